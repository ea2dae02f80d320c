"""Keeping the latest reading of each condition that comes from a file or an MQTT topic."""

import math
import threading
import time
from collections.abc import Mapping
from pathlib import Path

from fleetform._acquire.readings import MAX_READING_BYTES, FailureValueError, GaugeConfig, parse_reading, spoken_name
from fleetform._errors import InputError

_POLL_S = 10.0
_POLLS_PER_MAX_AGE = 3  # so that one failed read leaves no hole
_NO_TABLE = GaugeConfig()


class Gauge:
    """One condition's latest reading, or why there is none."""

    def __init__(self, name: str, config: GaugeConfig) -> None:
        self.name, self.config = name, config
        self.error = "nothing has come"
        self._reading = (0.0, -math.inf)  # and its time
        self._failure = ("", -math.inf)  # likewise, if the latest was a failure value

    @property
    def value(self) -> float | None:
        value, then_s = self._reading
        return value if math.isfinite(then_s) and time.monotonic() - then_s <= self.config.max_age_s else None

    @property
    def failure(self) -> str | None:
        cause, then_s = self._failure
        return cause if math.isfinite(then_s) and time.monotonic() - then_s <= self.config.max_age_s else None

    @property
    def problem(self) -> str | None:
        """Why there is no reading. A failure value is more than that: it is a fault."""
        if self.value is not None or self.failure:
            return None
        return f"no {spoken_name(self.name)} from {self.config.file or self.config.topic}: {self.error}"

    def offer(self, content: bytes, age_s: float = 0.0) -> None:
        try:
            self._reading = parse_reading(self.name, content, self.config), time.monotonic() - age_s
            self.error, self._failure = "it has gone stale", ("", -math.inf)
        except FailureValueError as error:
            self.error, self._failure = str(error), (str(error), time.monotonic() - age_s)
        except InputError as error:
            self.error = str(error)


class Gauges:
    """An agent's gauges. Each file is read on a thread of its own, since a 1-Wire read takes most of a second."""

    def __init__(self, configs: Mapping[str, GaugeConfig]) -> None:
        self.configs = configs
        self.by_name = {name: Gauge(name, config) for name, config in configs.items() if not config.only_sets_limits}
        self.topics = sorted({config.topic for config in configs.values() if config.topic})
        self._files = {config.file for config in configs.values() if config.file}
        self._stopping = threading.Event()

    def __enter__(self) -> "Gauges":
        for path in self._files:
            threading.Thread(target=self._keep_reading, args=(path,), name="gauge", daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._stopping.set()

    @property
    def problems(self) -> list[str]:
        return [problem for gauge in self.by_name.values() if (problem := gauge.problem)]

    def offer(self, topic: str, payload: bytes) -> None:
        for gauge in self.by_name.values():
            if gauge.config.topic == topic:
                gauge.offer(payload)

    def overrule(self, from_sensor: Mapping[str, float]) -> dict[str, float]:
        """The conditions now. One that has a gauge comes from that gauge or not at all: two sources may disagree."""
        gauged = {name: value for name, gauge in self.by_name.items() if (value := gauge.value) is not None}
        return gauged | {name: value for name, value in from_sensor.items() if name not in self.by_name}

    def overrule_failures(self, from_sensor: Mapping[str, str]) -> dict[str, str]:
        """Likewise, the cause for each condition whose latest reading is one that only a broken gauge gives."""
        gauged = {name: cause for name, gauge in self.by_name.items() if (cause := gauge.failure)}
        return gauged | {name: cause for name, cause in from_sensor.items() if name not in self.by_name}

    def config_of(self, name: str) -> GaugeConfig:
        return self.configs.get(name, _NO_TABLE)

    def _keep_reading(self, path: Path) -> None:
        gauges = [gauge for gauge in self.by_name.values() if gauge.config.file == path]
        poll_s = min(_POLL_S, *(gauge.config.max_age_s / _POLLS_PER_MAX_AGE for gauge in gauges))
        while True:
            try:
                content, age_s = _content_and_age(path)
                for gauge in gauges:
                    gauge.offer(content, age_s)
            except OSError as error:
                for gauge in gauges:
                    gauge.error = str(error.strerror)
            if self._stopping.wait(poll_s):
                return


def _content_and_age(path: Path) -> tuple[bytes, float]:
    """A file that some program writes is as old as its last change; the kernel's are made on reading."""
    with path.open("rb") as file:
        content = file.read(MAX_READING_BYTES)
    written = path.is_file() and not path.resolve().is_relative_to("/sys")
    return content, max(0.0, time.time() - path.stat().st_mtime) if written else 0.0
