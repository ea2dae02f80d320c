"""Fitting a new form to the stored healthy FRFs, and checking it before it goes out."""

import itertools
from collections import Counter
from typing import NamedTuple

from msgspec.structs import replace
from scipy import stats

from fleetform._errors import InputError, WorkError
from fleetform._files.form_file import encode_form
from fleetform._files.packing import pack
from fleetform._form.fleet import FleetModel
from fleetform._form.form import Form
from fleetform._messages.payloads import MAX_MESSAGE_BYTES, now
from fleetform_server._service.config import ServerConfig
from fleetform_server._store import baselines, forms, history
from fleetform_server._store.baselines import StoredBaseline
from fleetform_server._store.database import Database
from fleetform_server._store.forms import Validation
from fleetform_server._training.settings import Progress
from fleetform_server._training.train import fit_form

_HELD_OUT_EVERY = 5
_HELD_OUT_MOST = 2000


class Retrained(NamedTuple):
    version: int
    form: Form
    validation: Validation
    notes: list[str]


def retrain(config: ServerConfig, database: Database, progress: Progress) -> Retrained:
    """Store a new version, unpublished. One that fails its check raises WorkError and is not stored."""
    with database.lock("forms") as ours:
        if not ours:
            raise WorkError("another retrain is running on this database; wait for it to finish")
        chosen, notes = _choose(database)
        training, held_out = _split(chosen)
        form = fit_form(history.StoredFrfs(database, training), config.training, progress)
        validation = _validate(form, history.StoredFrfs(database, held_out), progress)
        own = form.model.baselines if isinstance(form.model, FleetModel) else {}
        body = encode_form(replace(form, model=replace(form.model, baselines={})) if own else form)
        if len(body) > MAX_MESSAGE_BYTES - 1000:
            raise WorkError(
                f"the form has {len(body):,} bytes, too many for a message; train on fewer bands or channels"
            )
        with database.write() as connection:
            version = forms.add_form(connection, body, validation, now())
            rows = (
                StoredBaseline(version, name, chosen[name].commission, each.frfs, pack(each))
                for name, each in own.items()
            )
            baselines.put(connection, rows)
    return Retrained(version, form, validation, notes)


def _choose(database: Database) -> tuple[dict[str, history.Candidates], list[str]]:
    """The FRFs of the members that measure the way that most do."""
    with database.read() as connection:
        setups = history.current_setups(connection)
        if not setups:
            raise InputError(
                "no healthy FRFs are stored yet; start the agents and `fleetform server run`, and wait for some"
            )
        common = Counter(setups.values()).most_common(1)[0][0]
        chosen = {
            name: history.candidates(connection, name, common) for name, setup in setups.items() if setup == common
        }
    odd = sorted(setups.keys() - chosen.keys())
    return chosen, [f"left out for another grid, window, units or channels: {', '.join(odd[:20])}"] if odd else []


def _split(chosen: dict[str, history.Candidates]) -> tuple[list[int], list[int]]:
    """Held out are a member's latest FRFs that are no anchors; while it has few of those, every fifth anchor too."""
    training: list[int] = []
    held_out: list[int] = []
    turns = itertools.cycle([False] * (_HELD_OUT_EVERY - 1) + [True])
    for each in chosen.values():
        held_out += each.others[-history.LATEST_FRFS :]
        for number in each.anchors:
            (held_out if len(each.others) < history.LATEST_FRFS / 2 and next(turns) else training).append(number)
    return training, held_out[:: len(held_out) // _HELD_OUT_MOST + 1]


def _validate(form: Form, held_out: history.StoredFrfs, progress: Progress) -> Validation:
    """Refuse if so many are flagged that three times the false-alarm rate would do so less than once in 1,000."""
    if not held_out:
        raise InputError("too few healthy FRFs are stored to hold some out and check a form; wait for more")
    flagged: Counter[str] = Counter()
    for done, frf in enumerate(held_out, 1):
        if form.score(frf).novel:
            flagged[frf.member] += 1
        progress("validation", done, len(held_out))
    allowed = int(stats.binom.isf(1e-3, len(held_out), min(3 * form.model.false_alarm_rate, 0.9)))
    if flagged.total() > allowed:
        worst = ", ".join(f"{name} ({count})" for name, count in flagged.most_common(5))
        raise WorkError(
            f"the new form is refused: it flags {flagged.total()} of {len(held_out)} held-out healthy FRFs, and "
            f"at most {allowed} may be. Most are from {worst}. Inspect those members, and commission any that "
            "has rightly changed"
        )
    return Validation(len(held_out), flagged.total(), allowed)
