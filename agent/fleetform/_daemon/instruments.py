"""Keeping what is known of the sample clock and the gauges across a restart, in `instruments.json`."""

import logging
import math
import time

import msgspec
from msgspec import Struct

from fleetform._acquire.measurer import BaseMeasurer
from fleetform._acquire.sample_clock import ClockState
from fleetform._acquire.track import Track
from fleetform._daemon.config import AgentConfig
from fleetform._errors import InputError
from fleetform._files.atomic import write_file

_FORMAT = 1
_SAVE_EVERY_S = 300.0  # spares an SD card
_log = logging.getLogger(__name__)


class _Saved(Struct, frozen=True):
    format: int
    clock: ClockState
    gauges: dict[str, Track]


class _AnyFormat(Struct):
    format: int


class InstrumentKeeper:
    """`has_measured` tells an upgraded member, whose samples were never corrected, from a new one."""

    def __init__(self, config: AgentConfig, measurer: BaseMeasurer, has_measured: bool) -> None:
        self._path, self._measurer = config.state_dir / "instruments.json", measurer
        self._saved_s, self._saved_reference = -math.inf, measurer.clock.state.reference
        self._content = b""
        if saved := self._load():
            measurer.clock.restore(saved.clock)
            measurer.conditions.restore(saved.gauges)
        elif has_measured:
            measurer.clock.restore(ClockState(config.sensor.rate_hz, reference=None))

    def _load(self) -> _Saved | None:
        try:
            content = self._path.read_bytes()
            if (found := msgspec.json.decode(content, type=_AnyFormat).format) <= _FORMAT:
                return msgspec.json.decode(content, type=_Saved)
        except FileNotFoundError:
            return None
        except (OSError, ValueError, msgspec.DecodeError) as error:
            _log.error("%s is damaged (%s), and starts afresh; check the disk", self._path, error)
            return None
        raise InputError(f"{self._path} has format {found}, and this fleetform reads up to {_FORMAT}; upgrade it")

    def save_if_due(self) -> None:
        is_news = self._measurer.clock.state.reference != self._saved_reference
        if is_news or time.monotonic() - self._saved_s > _SAVE_EVERY_S:
            self.save()

    def save(self) -> None:
        saved = _Saved(_FORMAT, self._measurer.clock.state, self._measurer.conditions.tracks)
        self._saved_s, self._saved_reference = time.monotonic(), saved.clock.reference
        if (content := msgspec.json.encode(saved)) == self._content:
            return
        try:
            write_file(self._path, content)
            self._content = content
        except (OSError, InputError) as error:
            _log.error("cannot save %s (%s); check the disk", self._path, error)
