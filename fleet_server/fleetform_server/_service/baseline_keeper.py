"""Giving a newcomer its own baseline as its healthy FRFs arrive, and any agent the one that it lacks."""

import logging
from collections.abc import Sequence
from typing import cast

from fleetform._errors import InputError
from fleetform._files.form_file import decode_form
from fleetform._files.packing import pack
from fleetform._form.bands import watched_bands
from fleetform._form.fleet import Baseline, FleetModel
from fleetform._form.paper import PaperModel
from fleetform._form.service.model import ServiceModel, check_input
from fleetform._form.service.prediction import ServiceBaseline
from fleetform._messages.complaints import Complaints
from fleetform._messages.payloads import Alarm, FrfMessage, Status
from fleetform._signals.frf import Frf
from fleetform._signals.spectrum import Spectrum
from fleetform_server._store import baselines, forms, history
from fleetform_server._store.baselines import Standing, StoredBaseline
from fleetform_server._store.coverage import Coverage
from fleetform_server._store.database import Database
from fleetform_server._training.fleet.baselines import baseline_of
from fleetform_server._training.service.history import Modes, aged, history_of_frfs
from fleetform_server._training.service.recipe import baseline_in_service
from fleetform_server._training.settings import Settings

_FIRST = 2  # FRFs, fewer than an alarm takes
_GROWTH = 1.4  # a baseline is made again when it can have this many times the FRFs
_LOOKED_AT, _BUILT = 2000, 10  # members in one go, so that publishing never waits long
_BELIEVABLE_LEAD = 1000
_log = logging.getLogger(__name__)


class BaselineKeeper:
    """`notice` only jots down, on the intake's thread. `update` does the work, on another."""

    def __init__(self, database: Database) -> None:
        self._database, self._complaints = database, Complaints(_log)
        self._measured: dict[str, None] = {}  # members with new healthy FRFs, in order
        self._reports: dict[str, Status] = {}
        self._version = 0
        self._model: FleetModel | ServiceModel | None = None
        self._coverage = Coverage(())

    def notice(self, content: FrfMessage | Alarm | Status) -> None:
        if isinstance(content, FrfMessage) and content.healthy:
            self._measured[content.member] = None
        elif isinstance(content, Status) and content.online:
            self._reports[content.member] = content
            if content.state == "alarm" and not content.baseline_frfs:  # it sends no healthy FRF to prompt one
                self._measured[content.member] = None

    def update(self) -> None:
        """Store what has changed, unpublished."""
        if not (self._measured or self._reports):
            return
        self._load_form()
        reports = [self._reports.pop(name) for name in list(self._reports)[:_LOOKED_AT]]
        measured = list(self._measured)[:_LOOKED_AT] if self._model else []
        if not self._model:
            self._measured.clear()
        with self._database.read() as connection:
            standings = baselines.standings(connection, self._version, [*measured, *(each.member for each in reports)])
        self._repair([(each, standings[each.member]) for each in reports if each.member in standings])
        budget = _BUILT
        for name in measured:
            # Beyond the first FRFs, retraining takes over.
            if name in standings and (standings[name].frf_count or 0) * _GROWTH <= history.FIRST_FRFS:
                if not (budget := budget - 1):
                    return
                self._build(name, standings[name])
            del self._measured[name]

    def _load_form(self) -> None:
        with self._database.read() as connection:
            version = forms.latest_version(connection)
            stored = forms.get_form(connection, version) if version != self._version else None
        if stored:
            model = decode_form(stored.body).model
            self._version, self._coverage = stored.version, Coverage(watched_bands(model))
            self._model = model if not isinstance(model, PaperModel) and model.factors[0].member else None

    def _repair(self, reports: list[tuple[Status, Standing]]) -> None:
        """An agent may be behind (a lost message, a wiped disk), or ahead (this database came from a backup)."""
        ahead = [status for status, due in reports if 0 < status.commission - due.commission < _BELIEVABLE_LEAD]
        behind = [
            StoredBaseline(self._version, status.member, due.commission, 0, b"")
            for status, due in reports
            if status.commission < due.commission
            or (status.form_version == self._version and status.baseline_frfs < (due.frf_count or 0))
        ]
        if ahead or behind:
            with self._database.write() as connection:
                for status in ahead:
                    baselines.set_commission(connection, status.member, status.commission)
                baselines.put(connection, behind)
                baselines.publish_again(connection, self._version, [each.member for each in behind])

    def _build(self, member: str, standing: Standing) -> None:
        with self._database.read() as connection:
            setup = history.current_setups(connection, member).get(member, "")
            with_the_bands = self._coverage.ids(connection, member, setup)
            commission, anchors, _ = history.candidates(connection, member, setup, with_the_bands)
        if not self._model or len(anchors) < max(_FIRST, _GROWTH * (standing.frf_count or 0)):
            return
        try:
            baseline = _baseline(self._model, history.StoredFrfs(self._database, anchors))
        except InputError as error:
            self._complaints.add(f"{member} can have no baseline: {error}")
            return
        if baseline:
            with self._database.write() as connection:
                baselines.put(
                    connection, [StoredBaseline(self._version, member, commission, len(anchors), pack(baseline))]
                )


def _baseline(model: FleetModel | ServiceModel, frfs: history.StoredFrfs) -> Baseline | ServiceBaseline | None:
    check_input(isinstance(model, ServiceModel) and bool(model.ambient), isinstance(frfs[0], Spectrum), "it")
    if isinstance(model, FleetModel):
        return baseline_of(model, cast(Sequence[Frf], frfs))
    modes = Modes(model.grid, model.bands, model.natural_hz, model.damping, model.ambient)
    own = history_of_frfs(modes, frfs, Settings(jobs=1), lambda *_: None)
    return baseline_in_service(model, aged(own, next(frfs.messages()).duration_s))
