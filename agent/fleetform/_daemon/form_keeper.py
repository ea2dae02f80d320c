"""The form and baseline that an agent scores with: checked on arrival, kept on disk, never swapped for bad ones."""

import logging
from collections.abc import Callable

import numpy as np

from fleetform import _plugins
from fleetform._daemon.config import AgentConfig
from fleetform._errors import InputError
from fleetform._files.atomic import write_file
from fleetform._files.form_file import decode_form, rehearse, with_own_baseline
from fleetform._form.form import Form, input_of
from fleetform._form.score import Score
from fleetform._form.service.model import ServiceModel, check_input
from fleetform._messages.complaints import Complaints
from fleetform._messages.payloads import fingerprint
from fleetform._messages.signed import Signed, load_public_key, verify
from fleetform._signals.frf import Frf
from fleetform._signals.spectrum import Spectrum

_log = logging.getLogger(__name__)


class FormKeeper:
    def __init__(self, config: AgentConfig) -> None:
        self.form: Form | None = None
        self.version: int | None = None
        self.commission = self.baseline_frfs = 0
        self.scorer: Callable[[Frf | Spectrum], Score] | None = None
        self.refusals: dict[str, str] = {}  # by kind of message
        self._config, self._key = config, load_public_key(config.form.public_key)
        self._make_scorer = _plugins.find("scorers", config.form.scorer)
        self._complaints = Complaints(_log)
        self._accepted: dict[str, str] = {}  # the fingerprint of each kind's latest payload
        self._refused: dict[str, str] = {}
        self._baseline: Signed | None = None  # the latest, which may be for a form that is still on its way
        self._baseline_payload = b""
        for name in ("form", "baseline", "baseline.next"):
            if (path := config.state_dir / f"{name}.signed").is_file():
                self.offer(name.partition(".")[0], path.read_bytes(), save=False)

    def known(self, kind: str) -> tuple[str, ...]:
        """The fingerprints of what need not be sent again."""
        return tuple(marks[kind] for marks in (self._accepted, self._refused) if kind in marks)

    def hear_newest(self, kind: str, mark: str) -> None:
        """If the server's newest is the one in use, then whatever was refused is of no concern any more."""
        if mark == self._accepted.get(kind):
            self._forget_refusal(kind)

    def offer(self, kind: str, payload: bytes, save: bool = True) -> None:
        """Take a signed message if it is good and new, or note why not."""
        mark = fingerprint(payload)
        try:
            if mark != self._accepted.get(kind):
                (self._take_form if kind == "form" else self._take_baseline)(payload)
                self._accepted[kind] = mark
                if kind == "baseline":
                    self._baseline_payload = payload
                if save:
                    self._save(payload if kind == "form" else None)
            self._forget_refusal(kind)
        except Exception as error:  # a scorer plugin may raise anything
            self._refused[kind] = mark
            kept = f"keeps form {self.version}" if self.form else "has no form"
            self.refusals[kind] = f"refused a {kind}, and {kept}: {error}"[:900]
            self._complaints.add(f"{self._config.member} {self.refusals[kind]}")

    def _forget_refusal(self, kind: str) -> None:
        self.refusals.pop(kind, None)
        self._refused.pop(kind, None)

    def _save(self, form: bytes | None) -> None:
        """A baseline whose form has not come must not take the place of the one in use."""
        folder = self._config.state_dir
        try:
            if form:
                write_file(folder / "form.signed", form)
            if self._baseline:
                write_file(folder / "baseline.next.signed", self._baseline_payload)
                if self._baseline.version <= (self.version or 0):
                    (folder / "baseline.next.signed").replace(folder / "baseline.signed")
        except OSError as error:
            _log.error("cannot save the form or baseline (%s), so it lasts only until a restart; check the disk", error)

    def _take_form(self, payload: bytes) -> None:
        signed = verify(payload, self._key, "form", self._config.fleet)
        if self.version is not None and signed.version <= self.version:
            raise InputError(
                f"version {signed.version} is a replay; `fleetform server retrain` or `rollback` publishes a newer one"
            )
        form = decode_form(signed.body)
        self._check_fit(form)
        self._adopt(form, signed.version, self._baseline)
        _log.info("%s scores with form %d (%s)", self._config.member, signed.version, form.method)

    def _take_baseline(self, payload: bytes) -> None:
        signed, last = verify(payload, self._key, "baseline", self._config.fleet, self._config.member), self._baseline
        if last and _age(signed) <= _age(last):
            raise InputError(f"it is a replay: no newer than the one for form {last.version}")
        if self.form and self.version and (signed.version == self.version or signed.commission > self.commission):
            self._adopt(self.form, self.version, signed)
        self._baseline, self.commission = signed, signed.commission

    def _adopt(self, form: Form, version: int, signed: Signed | None) -> None:
        own = signed if signed and signed.version == version and signed.body else None
        form = with_own_baseline(form, self._config.member, own.body if own else b"")
        rehearse(form, self._config.member)
        self.scorer = self._make_scorer(form)
        self.form, self.version, self.baseline_frfs = form, version, own.frfs if own else 0

    def _check_fit(self, form: Form) -> None:
        """Raises InputError unless the form can judge what this agent measures."""
        config, model, label = self._config, form.model, "this agent"
        frequency_hz = np.array(config.lines) * (config.sensor.rate_hz / config.frf.block)
        check_input(input_of(form) == "ambient", config.ambient, label)
        if isinstance(model, ServiceModel) and model.ambient:
            from fleetform._modes.ambient.features import check_coverage, shared_channels

            shared_channels(model.grid.channels, config.sensor.channels, label)
            check_coverage(model.ambient, frequency_hz, label)
        else:
            responses = config.responses
            values = np.broadcast_to(frequency_hz + 0j, (len(responses), frequency_hz.size))
            model.grid.cut(Frf(frequency_hz, values, channels=responses, window=config.window, source=label))


def _age(baseline: Signed) -> tuple[int, int, int]:
    return baseline.commission, baseline.version, baseline.frfs
