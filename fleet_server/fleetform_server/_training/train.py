"""From healthy FRFs to a form."""

from collections.abc import Iterable, Sequence
from typing import Any

import msgspec

from fleetform._errors import InputError
from fleetform._form.form import Form, Training
from fleetform._signals.frf import Frf
from fleetform_server._training.fleet.recipe import train_fleet
from fleetform_server._training.paper.recipe import train_paper
from fleetform_server._training.settings import Progress, Settings, parse_settings
from fleetform_server._training.survey import survey
from fleetform_server._training.workers import workers


def train(frfs: Iterable[Frf], **settings: Any) -> Form:
    """Fit a form to healthy FRFs. The keywords are those of the server's `[training]` table (docs/config.md)."""
    chosen = parse_settings(settings)
    return fit_form(frfs if isinstance(frfs, Sequence) else list(frfs), chosen, lambda *_: None)


def fit_form(frfs: Sequence[Frf], settings: Settings, progress: Progress) -> Form:
    if not len(frfs):
        raise InputError("there are no FRFs to train on; give FRF files, a folder of them or a manifest")
    with workers(settings):
        found = survey(frfs, settings, one_channel=settings.method != "fleet")
        fitted = (train_fleet if settings.method == "fleet" else train_paper)(frfs, found, settings, progress)
    recorded = msgspec.json.decode(msgspec.json.encode(settings))
    training = Training(
        frfs=len(fitted.members),
        members=len(set(fitted.members) - {""}),
        digest=fitted.digest,
        settings={name: value for name, value in recorded.items() if name not in ("jobs", "dask")},
        metrics=fitted.metrics,
        notes=(*found.notes, *fitted.notes),
        outliers=fitted.outliers,
    )
    return Form(settings.method, fitted.model, training)
