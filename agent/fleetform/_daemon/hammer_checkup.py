"""`agent check` for whoever holds the hammer: a word on each hit, as it comes."""

from collections.abc import Callable

from msgspec.structs import replace

from fleetform._acquire.calibration import Calibration
from fleetform._acquire.hammer_measurer import HammerMeasurer
from fleetform._acquire.measurer import Measurement
from fleetform._contracts.sensor import Samples
from fleetform._daemon.config import AgentConfig
from fleetform._signals import quality
from fleetform._signals.frf import Frf
from fleetform._signals.hammer.estimator import Verdict

_WANTED_HITS = 3  # good ones; enough for a rough coherence
_LEAST_WAIT_S = 60.0
_SPARE_BLOCKS = 3  # for each good hit: time to take aim, and to miss


class HitCheck:
    """Measures one FRF of a few hits, just as the agent would."""

    def __init__(self, config: AgentConfig, tell: Callable[[str], None]) -> None:
        self._config, self._tell, self._block_s = config, tell, config.frf.block / config.sensor.rate_hz
        self._wanted = min(config.frf.averages, _WANTED_HITS)
        self._measurer = HammerMeasurer(
            replace(config, frf=replace(config.frf, averages=self._wanted)), on_hit=self._announce
        )
        self._calibration = Calibration(config.sensor.channels, config.sensor.calibration)
        self._measurement: Measurement | None = None
        self._force_unit, self._good, self._rejected = "", 0, 0

    @property
    def usual_seconds(self) -> float:
        return max(_LEAST_WAIT_S, _SPARE_BLOCKS * self._wanted * self._block_s)

    def invite(self) -> None:
        self._tell(
            f"Hit the structure {self._wanted} time(s). Each hit is judged {self._block_s:.3g} s later; "
            "wait for that before the next."
        )

    def hear(self, samples: Samples, now_s: float) -> bool:
        """Whether that was enough."""
        self._force_unit = self._calibration.units(samples.units)[0]
        for measurement in self._measurer.feed(samples, now_s):
            self._measurement = measurement
        return self._good >= self._wanted

    def _announce(self, verdict: Verdict) -> None:
        peak = f"{verdict.peak * abs(self._calibration.gains[0]):.4g} {self._force_unit}".strip()
        self._tell(f"hit {verdict.number}, {peak}: " + (f"REJECTED: {verdict.flaw.text}" if verdict.flaw else "good"))
        self._rejected += bool(verdict.flaw)
        self._good += not verdict.flaw

    @property
    def summary(self) -> str:
        return f"{self._good} good, {self._rejected} rejected"

    def coherences_and_faults(self) -> tuple[list[float | None], dict[int, str]]:
        """By channel. With too few hits for an FRF, the responses are not judged."""
        names, measurement = self._config.sensor.channels, self._measurement or Measurement(None)
        faults = {
            channel: fault.removeprefix(f"{name}: ")
            for channel, name in enumerate(names)
            for fault in measurement.faults
            if fault.startswith(f"{name}: ")
        }
        if not self._good:
            remedy = "see the reasons above" if self._rejected else "hit the structure, or check the hammer's cable"
            faults.setdefault(0, f"gave no good hit; {remedy}")
        frf = measurement.frf
        best = dict(zip(frf.channels, quality.best_coherence(frf), strict=True)) if isinstance(frf, Frf) else {}
        return [best.get(name) for name in names], faults
