"""A short look at an agent's config, sensor and broker, for whoever sets it up."""

import contextlib
import secrets
import time
from collections import Counter, deque
from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from fleetform._acquire.calibration import Calibration
from fleetform._acquire.gauges import Gauges
from fleetform._acquire.readings import fault_text, sensor_failures, sensor_readings
from fleetform._contracts.sensor import Samples, checked_values, failure_text
from fleetform._daemon.config import AgentConfig
from fleetform._daemon.form_keeper import FormKeeper
from fleetform._deliver.sinks import make_sinks
from fleetform._errors import WorkError
from fleetform._messages.link import Link
from fleetform._signals import quality
from fleetform._signals.conditions import TEMPERATURE
from fleetform._signals.frf import Frf
from fleetform._signals.h1 import FrfEstimator
from fleetform._signals.impulsive import ImpulseWatch
from fleetform._upkeep import Upkeep

if TYPE_CHECKING:
    from fleetform._daemon.hammer_checkup import HitCheck

_USUAL_SECONDS = 5.0
_BLOCKS = 8
_LEAST_SAMPLES = 64 * _BLOCKS
_LEAST_AMBIENT_SAMPLES = 32  # no coherence is estimated, and a few seconds at a low rate must do
_MOST_VALUES = 2**22


class ChannelReport(NamedTuple):
    name: str
    unit: str
    rms: float
    peak: float
    coherence: float | None
    fault: str | None


class Checkup(NamedTuple):
    findings: dict[str, object]  # by subject
    channels: list[ChannelReport]
    faulty: bool  # the sensor, or a gauge
    ready: bool


def check_agent(config: AgentConfig, seconds: float | None, tell: Callable[[str], None]) -> Checkup:
    """Changes nothing, and publishes nothing. `tell` is given a line for each hit of a hammer, as it comes."""
    make_sinks(config.sinks, config.fleet, config.folder)
    hits = None
    if config.hammer:
        from fleetform._daemon.hammer_checkup import HitCheck

        hits = HitCheck(config, tell)
    else:
        config.make_estimator()
    seconds = seconds or (hits.usual_seconds if hits else _USUAL_SECONDS)
    forms, meter, counters = FormKeeper(config), quality.RateMeter(), Counter[str]()
    gauges = Gauges(config.gauge_configs())
    link = Link(config.broker, f"{config.fleet}:{config.member}:check:{secrets.token_hex(4)}", quiet=True)
    with link, gauges:
        runs = _listen(config, seconds, meter, counters, hits)
        no_broker = None if link.settle(1) else link.problem

    channels = _channel_reports(config, runs, hits)
    wrong_rate = meter.fault(config.sensor.rate_hz, config.quality.rate_tolerance)
    gauge_faults = _gauge_faults(gauges, runs)
    faulty = bool(wrong_rate or gauge_faults) or any(each.fault for each in channels)
    troubles = [name for name, has in (("sensor", faulty), ("form", forms.refusals), ("broker", no_broker)) if has]
    measurement = "an ambient spectrum" if config.ambient else "an FRF"
    pace = f"{config.frf.averages} good hit(s)" if hits else f"{config.frf_duration_s:.4g} s"
    findings: dict[str, object] = {
        "config": f"valid: {config.member} of {config.fleet}, {measurement} every {pace}",
        "form": "; ".join(forms.refusals.values()) or forms.version or f"none yet in {config.state_dir}",
        "broker": no_broker or f"connected to {config.broker}",
        **Upkeep(config.broker, config.state_dir).look(),
        **_condition_findings(gauges, runs, gauge_faults),
        "rate": wrong_rate or f"{config.sensor.rate_hz:g} Hz configured, {_measured_rate(meter)}",
        **({"hits": hits.summary} if hits else {}),
        **{name.replace("_", " "): count for name, count in counters.items()},
        "verdict": f"NOT READY: see to the {' and the '.join(troubles)}" if troubles else "ready",
    }
    return Checkup(findings, channels, faulty, ready=not troubles)


def _measured_rate(meter: quality.RateMeter) -> str:
    if meter.rate_hz is None:
        return "not measured (not a live sensor, or under 2 s)"
    return f"{meter.rate_hz:.5g} Hz measured, to within {meter.doubt():.1%}; more --seconds narrow that"


def _gauge_faults(gauges: Gauges, runs: list[Samples]) -> dict[str, str]:
    """Failure values alone: a short look shows neither a stuck gauge nor a jump."""
    causes = gauges.overrule_failures({name: cause for run in runs for name, cause in sensor_failures(run).items()})
    return {name: fault_text(name, gauges.config_of(name), cause) for name, cause in causes.items()}


def _condition_findings(gauges: Gauges, runs: list[Samples], faults: dict[str, str]) -> dict[str, str]:
    readings = gauges.overrule({name: value for run in runs for name, value in sensor_readings(run).items()})
    texts = {name: f"{value:.1f} °C" if name == TEMPERATURE else f"{value:g}" for name, value in readings.items()}
    for name, gauge in gauges.by_name.items():
        if gauge.config.topic:
            texts[name] = f"from the topic {gauge.config.topic}, which is not checked"
        elif problem := gauge.problem:
            texts[name] = problem
    texts |= faults
    temperature = texts.pop(TEMPERATURE, "none from the sensor")
    return {"temperature": temperature, **{f"condition {name}": texts[name] for name in sorted(texts)}}


def _channel_reports(config: AgentConfig, runs: list[Samples], hits: "HitCheck | None") -> list[ChannelReport]:
    names = config.sensor.channels
    calibration = Calibration(names, config.sensor.calibration)
    values = np.concatenate([run.values for run in runs]).T.astype(float)
    coherences, faults = hits.coherences_and_faults() if hits else _judge_steady(config, calibration, runs, values)
    levels = (values - values.mean(axis=1, keepdims=True)) * calibration.gains[:, None]
    rows = zip(names, calibration.units(runs[-1].units), levels, coherences, strict=True)
    return [
        ChannelReport(name, unit, row.std(), np.abs(row).max(), coherence, faults.get(n))
        for n, (name, unit, row, coherence) in enumerate(rows)
    ]


def _judge_steady(
    config: AgentConfig, calibration: Calibration, runs: list[Samples], values: np.ndarray
) -> tuple[list[float | None], dict[int, str]]:
    """Each channel's coherence and fault."""
    faults = calibration.sample_faults(values, config.quality.min_force_rms, config.ambient)
    faults |= {channel: quality.clipping(config.ambient) for run in runs for channel in run.clipped}
    if config.minds_impulses:
        impulses = ImpulseWatch()
        impulses.feed(values.T)
        if impulses.verdict():
            faults[0] = quality.IMPULSIVE
    coherences: list[float | None] = [None] * len(values)
    if not config.ambient:
        frf = _rough_frf(config, values)
        coherences[1:] = quality.best_coherence(frf)
        if 0 not in faults:
            faults = quality.coherence_faults(frf, (), config.quality.min_coherence) | faults
    return coherences, faults


def _rough_frf(config: AgentConfig, values: np.ndarray) -> Frf:
    block = min(config.frf.block, values.shape[1] // 4)
    estimator = FrfEstimator(config.sensor.channels, config.sensor.rate_hz, block=block, overlap=0.75, averages=None)
    estimator.feed(values.T)  # a gap shifts all channels alike, which a rough coherence can bear
    return estimator.result()


def _listen(
    config: AgentConfig, seconds: float, meter: quality.RateMeter, counters: Counter[str], hits: "HitCheck | None"
) -> list[Samples]:
    """A hammer is listened to until it has hit often enough, and the latest of its samples are kept."""
    sensor, runs, room, enough = config.make_sensor(), deque[Samples](), _MOST_VALUES, False
    try:
        with contextlib.closing(sensor), contextlib.suppress(EOFError):
            sensor.open()
            if hits:
                hits.invite()
            deadline_s = time.monotonic() + seconds
            while time.monotonic() < deadline_s and not enough:
                samples = sensor.read()
                counters.update({**samples.counts, "gaps": 1} if samples.gap else samples.counts)
                if samples.gap:
                    meter.interrupt()
                if len(checked_values(samples, len(config.sensor.channels))):
                    runs.append(samples)
                    room -= samples.values.size
                    if samples.live:
                        meter.add(len(samples.values), time.monotonic())
                enough = hits.hear(samples, time.monotonic()) if hits else room <= 0
                while hits and room < 0 and len(runs) > 1:
                    room += runs.popleft().values.size
    except Exception as error:  # a driver may raise anything
        raise WorkError(failure_text(error)) from None
    needed = _LEAST_AMBIENT_SAMPLES if config.ambient or hits else _LEAST_SAMPLES
    if (count := sum(len(run.values) for run in runs)) < needed:
        heard = "".join(f", {number} {name.replace('_', ' ')}" for name, number in counters.items())
        raise WorkError(
            f"the sensor gave {count} samples in {seconds:g} s{heard}, and {needed} are needed; "
            "check its power, baud rate, protocol and channels, or raise --seconds"
        )
    return list(runs)
