"""Fitting a new form to the stored healthy FRFs, and checking it before it goes out."""

import itertools
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple, cast

import numpy as np
from msgspec.structs import replace

from fleetform._errors import InputError, WorkError
from fleetform._files.form_file import encode_form
from fleetform._files.packing import pack
from fleetform._form.form import Form, baselines_of, with_baselines
from fleetform._form.score import Score
from fleetform._messages.payloads import MAX_MESSAGE_BYTES, now
from fleetform._signals.conditions import MAX_CONDITIONS, TEMPERATURE, condition_name
from fleetform._signals.frf import Frf
from fleetform._signals.spectrum import Spectrum
from fleetform._watch.learning import choose
from fleetform_server._service.config import ServerConfig
from fleetform_server._service.training_bands import Usable, notes_on_edges, usable_frfs, with_bands
from fleetform_server._store import baselines, forms, history
from fleetform_server._store.baselines import StoredBaseline
from fleetform_server._store.coverage import whole_ids
from fleetform_server._store.database import Database
from fleetform_server._store.ledger import read_ledger
from fleetform_server._training.check import Validation, validate
from fleetform_server._training.settings import Progress, Settings
from fleetform_server._training.train import fit_form, fit_live_form

_HELD_OUT_EVERY = 5
_HELD_OUT_MOST = 2000
_LEAST_WHOLE_PILOTS = 8  # fewer would not show what is usual


class Retrained(NamedTuple):
    version: int
    form: Form
    validation: Validation
    notes: list[str]


class _Fit(NamedTuple):
    form: Form
    held_out: list[int]  # ids of FRFs
    commissions: dict[str, int]  # of the members, as they were when their FRFs were chosen


def retrain(config: ServerConfig, database: Database, progress: Progress) -> Retrained:
    """Store a new version, unpublished. One that fails its check raises WorkError and is not stored."""
    with database.lock("forms") as ours:
        if not ours:
            raise WorkError("another retrain is running on this database; wait for it to finish")
        members, setup, notes = _common_setup(database)
        settings = with_bands(config, database, members, setup)
        usable, lacking = usable_frfs(database, members, setup, settings)
        fit = _fit_fleet if config.training.method == "fleet" else _fit_paper
        form, held_out, commissions = fit(database, usable, setup, settings, progress)
        if not held_out:
            raise InputError("too few healthy FRFs are stored to hold some out and check a form; wait for more")
        sample = history.StoredFrfs(database, held_out[:: len(held_out) // _HELD_OUT_MOST + 1])
        scores = list(_scores(form, sample, progress))
        validation = validate(form.model, scores)
        if not config.training.bands:  # the form's own were kept, and its modes may have moved since
            notes += notes_on_edges(settings.bands, scores)
        body = encode_form(with_baselines(form, {}))
        if len(body) > MAX_MESSAGE_BYTES - 1000:
            raise WorkError(
                f"the form has {len(body):,} bytes, too many for a message; train on fewer bands or channels"
            )
        with database.write() as connection:
            version = forms.add_form(connection, body, validation, now())
            own = baselines_of(form).items()
            baselines.put(
                connection,
                (StoredBaseline(version, name, commissions[name], each.frfs, pack(each)) for name, each in own),
            )
    return Retrained(version, form, validation, notes + lacking)


def _common_setup(database: Database) -> tuple[list[str], str, list[str]]:
    """The members that measure the way that most do, that set-up, and a note on the others."""
    with database.read() as connection:
        setups = history.current_setups(connection)
    if not setups:
        raise InputError(
            "no healthy FRFs are stored yet; start the agents and `fleetform server run`, and wait for some"
        )
    common = Counter(setups.values()).most_common(1)[0][0]
    odd = sorted(name for name, setup in setups.items() if setup != common)
    notes = (
        [f"left out for another kind of input, grid, window, units or channels: {', '.join(odd[:20])}"] if odd else []
    )
    return [name for name, setup in setups.items() if setup == common], common, notes


def _fit_fleet(database: Database, usable: Usable, setup: str, settings: Settings, progress: Progress) -> _Fit:
    """Unless the config names the conditions, it takes those that the agents measure."""
    training, held_out, steps_s, commissions, measured = [], [], [], {}, Counter[str]()
    whole = []  # a peak is told by its surroundings, so these show best which modes a band has
    for member, own in usable.items():
        with database.read() as connection:
            stored, own_whole = read_ledger(connection, member, setup), whole_ids(connection, member, setup)
        commissions[member], ids, ledger = stored
        choice = choose(stored.among(own.tolist()))
        whole += ids[choose(stored.among(own_whole.intersection(own.tolist()))).training].tolist()
        training += ids[choice.training].tolist()
        held_out += ids[choice.held_out].tolist()
        steps_s += np.diff(ledger.age_s[choice.training], prepend=0).tolist()
        measured.update(name for name in ledger.conditions if name != TEMPERATURE and _is_a_key(name))
    if not settings.conditions:
        settings = replace(settings, conditions=tuple(sorted(name for name, _ in measured.most_common(MAX_CONDITIONS))))
    pilots = history.StoredFrfs(database, whole if len(whole) >= _LEAST_WHOLE_PILOTS else training)
    form = fit_live_form(history.StoredFrfs(database, training), np.array(steps_s), settings, progress, pilots)
    return _Fit(form, held_out, commissions)


def _is_a_key(name: str) -> bool:
    """A name comes from a device, and one that is junk must not stop the fleet's retrain."""
    try:
        return condition_name(name) == name
    except InputError:
        return False


def _fit_paper(database: Database, usable: Usable, setup: str, settings: Settings, progress: Progress) -> _Fit:
    """Held out are a member's latest FRFs that are no anchors; while it has few of those, every fifth anchor too."""
    training: list[int] = []
    held_out: list[int] = []
    turns = itertools.cycle([False] * (_HELD_OUT_EVERY - 1) + [True])
    for member, ids in usable.items():
        with database.read() as connection:
            own = history.candidates(connection, member, setup, set(ids.tolist()))
        held_out += own.others[-history.LATEST_FRFS :]
        for number in own.anchors:
            (held_out if len(own.others) < history.LATEST_FRFS / 2 and next(turns) else training).append(number)
    frfs = history.StoredFrfs(database, training)
    if frfs and isinstance(frfs[0], Spectrum):
        raise InputError("the paper's methods need FRFs, and these agents measure no force; leave out training.method")
    return _Fit(fit_form(cast(Sequence[Frf], frfs), settings, progress), held_out, {})


def _scores(form: Form, frfs: history.StoredFrfs, progress: Progress) -> Iterator[tuple[str, Score]]:
    for done, frf in enumerate(frfs, 1):
        yield frf.member, form.score(frf)
        progress("validation", done, len(frfs))
