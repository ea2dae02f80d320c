"""From healthy FRFs to a form."""

from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any

import msgspec
from threadpoolctl import threadpool_limits

from fleetform._errors import InputError
from fleetform._form.form import Form, Training
from fleetform._signals.frf import Frf
from fleetform_server._training.fleet.recipe import train_fleet
from fleetform_server._training.paper.recipe import train_paper
from fleetform_server._training.settings import Progress, Settings
from fleetform_server._training.survey import survey


def train(frfs: Sequence[Frf], **settings: Any) -> Form:
    """Fit a form to healthy FRFs. The keywords are those of the server's `[training]` table (docs/config.md)."""
    return fit_form(frfs, Settings(**settings), lambda *_: None)


def fit_form(frfs: Sequence[Frf], settings: Settings, progress: Progress) -> Form:
    if not len(frfs):
        raise InputError("there are no FRFs to train on; give FRF files, a folder of them or a manifest")
    # The matrices are small, so more threads only slow the work, and make its rounding depend on the machine.
    with threadpool_limits(1):
        found = survey(frfs, settings, one_channel=settings.method != "fleet")
        fitted = (train_fleet if settings.method == "fleet" else train_paper)(frfs, found, settings, progress)
    training = Training(
        time=datetime.now(UTC).replace(microsecond=0),
        frfs=len(fitted.members),
        members=len(set(fitted.members) - {""}),
        digest=fitted.digest,
        settings=msgspec.json.decode(msgspec.json.encode(settings, enc_hook=lambda number: number.tolist())),
        metrics=fitted.metrics,
        notes=(*found.notes, *fitted.notes),
        outliers=fitted.outliers,
    )
    return Form(settings.method, fitted.model, training)
