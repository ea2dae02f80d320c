"""The demo's rotor: an agent for each blade, on one simulated clock that runs only while they do."""

import time
from collections.abc import Mapping
from datetime import UTC, datetime
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from fleetform._daemon.agent import Agent
from fleetform._daemon.config import parse_agent_config
from fleetform._units import HOUR_S
from fleetform_server._site.worker import Worker, stop_all

GROUP = "rotor"
BLADES = ("blade-1", "blade-2", "blade-3")
DAMAGED = "blade-3"
PUBLIC_KEY_FILE = "form.pub"

# The rules count simulated hours, and every sample of those has to be made. So there is one accelerometer, at a rate
# that just holds the modes at 31 and 51 Hz, and an FRF takes about half an hour.
_RATE_HZ, _BLOCK, _AVERAGES = 128, 2048, 96
_CHANNELS, _RANGE_HZ = ("force", "tip"), (24, 58)
_FRF_S = _BLOCK * _AVERAGES / _RATE_HZ

_TOP_SPEED = HOUR_S  # times real time: any faster, and nobody could follow the story
_LONGEST_STEP_S = 1.5 * _FRF_S  # between FRFs. An agent that is behind skips ahead, and that smears the weather's peaks
# The days stay above freezing, so that the form meets its first frost with the ice.
_SITE = {"rotor_rpm": 30, "thermal_lag_s": HOUR_S / 2, "temperature_c": 6.5, "temperature_swing_c": 4.5}


class Rotor:
    def __init__(self, common: Mapping[str, Any], folder: Path) -> None:
        """`common` holds the keys that every config of the fleet has."""
        self.speed = _TOP_SPEED
        self._common, self._folder = common, folder
        self._agents: list[Worker] = []
        self._paused_at_s = 0.0
        self._start_s = 0.0  # the wall-clock time at which simulated time was 0, had it always run at this speed

    @property
    def time_s(self) -> float:
        """Simulated."""
        return (time.time() - self._start_s) * self.speed if self._agents else self._paused_at_s

    def pause(self) -> None:
        self._paused_at_s = self.time_s
        stop_all(self._agents)
        self._agents = []

    def match_speed(self, step_s: float) -> None:
        """While paused, choose a speed that this machine keeps up with, given how far apart the last FRFs came."""
        self.speed = min(_TOP_SPEED, self.speed * _LONGEST_STEP_S / step_s)

    def resume(self, cold_spell: Mapping[str, float] | None = None, crack: float = 0.0) -> None:
        """`crack` is the drop in the frequencies of the DAMAGED blade. The agents keep their state."""
        self._start_s = time.time() - self._paused_at_s / self.speed
        start = datetime.fromtimestamp(self._start_s, UTC)
        shared = {**_SITE, "start": start.isoformat(), "cold_spells": [cold_spell] if cold_spell else []}
        cracked = {**shared, "damage": [{"frequency_drop": crack}]}
        agents = [self._agent(blade, cracked if blade == DAMAGED else shared) for blade in BLADES]
        self._agents = [Worker(agent.run) for agent in agents]

    def _agent(self, blade: str, simulator: dict[str, Any]) -> Agent:
        sensor = {"plugin": "simulator", "rate_hz": _RATE_HZ, "channels": _CHANNELS, "speed": self.speed}
        scorer = "onnx" if blade == DAMAGED and find_spec("onnxruntime") else "numpy"
        table = {
            **self._common,
            "member": blade,
            "group": GROUP,
            "state_dir": blade,
            "form": {"public_key": PUBLIC_KEY_FILE, "scorer": scorer},
            "sensor": {**sensor, "simulator": simulator},
            "frf": {"block": _BLOCK, "averages": _AVERAGES, "range_hz": _RANGE_HZ},
        }
        return Agent(parse_agent_config(table, self._folder))
