"""Choosing the lines that a measurement's message holds: all, those of the watched bands, or none."""

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from fleetform._acquire.config import MeasuringConfig
from fleetform._daemon.sisterhood import Moment
from fleetform._messages.payloads import line_bytes
from fleetform._signals.lines import Bands, Runs, numbers_of, runs_around
from fleetform._units import DAY_S, HOUR_S

_MARGIN_LINES = 1  # a fit reads no line outside its band; this one puts a band's stated limits inside the data


class Ration(Struct, frozen=True):
    """What has been sent lately. It survives a restart, so that an agent which keeps restarting sends no more."""

    until_whole_s: float = 0.0
    turns: int = 0  # messages with bands that may still be sent: 1 at most, and below 0 after some that were needed
    clock_s: float = 0.0  # the time of the last measurement, but never going backwards

    @property
    def whole_is_due(self) -> bool:
        return self.until_whole_s <= 0


def lacks_bands(config: MeasuringConfig, bands: Bands, frequency_hz: np.ndarray) -> bool:
    """Whether a measurement on these lines was made for the other bands of an earlier form."""
    if not config.frf.whole_every_h or frequency_hz.size == len(config.lines):
        return False
    wanted_hz = numbers_of(_runs_to_send(config, bands)) * config.spacing_hz
    nearest = frequency_hz.searchsorted(wanted_hz - config.spacing_hz / 2).clip(max=frequency_hz.size - 1)
    return bool((np.abs(frequency_hz[nearest] - wanted_hz) > config.spacing_hz / 2).any())


def allot(
    config: MeasuringConfig, before: Ration, bands: Bands, frequency_hz: np.ndarray, moment: Moment, needed: bool
) -> tuple[Runs | None, Ration]:
    """The runs to send of a measurement on these lines, or None for the whole spectrum, and the new ration.

    The bands of one that is `needed` go even out of turn, and later ones make up for it.
    """
    if not config.frf.whole_every_h:
        return None, before
    period_s, runs = config.frf.whole_every_h * HOUR_S, _runs_to_send(config, bands)
    clock_s = _steady_clock_s(config, before.clock_s, moment)
    rationed = config.frf.bands_mb_per_day and runs
    turns = min(before.turns + _turns_between(config, runs, before.clock_s, clock_s), 1) if rationed else 1
    after = Ration(min(before.until_whole_s, period_s) - moment.step_s, turns, clock_s)
    if frequency_hz.size == len(config.lines) and (after.whole_is_due or not runs):
        return None, replace(after, until_whole_s=period_s, turns=min(turns, 0))  # it holds the bands too
    if (needed or turns > 0) and not lacks_bands(config, bands, frequency_hz):
        return runs, replace(after, turns=turns - 1)
    return (), after


def _steady_clock_s(config: MeasuringConfig, before_s: float, moment: Moment) -> float:
    """The measurement's time, but no sooner than measuring took. After a clock is set back, its steps are added up."""
    if moment.time_s < before_s - HOUR_S:
        return before_s + moment.step_s
    return max(moment.time_s, before_s + config.frf_duration_s)


def _turns_between(config: MeasuringConfig, runs: Runs, from_s: float, to_s: float) -> int:
    """Turns come at fixed times of the clock, so that sisters send the same moments, which training compares."""
    assert config.frf.bands_mb_per_day
    message_mb = sum(map(len, runs)) * line_bytes(len(config.responses), config.ambient) / 1e6
    every_s = DAY_S * message_mb / config.frf.bands_mb_per_day
    return int(to_s // every_s - from_s // every_s)


def _runs_to_send(config: MeasuringConfig, bands: Bands) -> Runs:
    return runs_around(bands, config.spacing_hz, config.lines, _MARGIN_LINES)
