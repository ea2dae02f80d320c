"""Choosing the lines that a measurement's message holds: all, those of the watched bands, or none."""

import numpy as np
from msgspec import Struct

from fleetform._acquire.config import MeasuringConfig
from fleetform._messages.payloads import line_bytes
from fleetform._signals.lines import Bands, Runs, numbers_of, runs_around

_HOUR_S, _DAY_S = 3600.0, 86400.0
_MARGIN_LINES = 1  # a fit reads no line outside its band; this one puts a band's stated limits inside the data


class Ration(Struct, frozen=True):
    """What has been sent lately. It survives a restart, so that an agent which keeps restarting sends no more."""

    until_whole_s: float = 0.0
    credit_bytes: float = 0.0  # for the lines of bands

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
    config: MeasuringConfig, before: Ration, bands: Bands, frequency_hz: np.ndarray, step_s: float, needed: bool
) -> tuple[Runs | None, Ration]:
    """The runs to send of a measurement that came `step_s` after the last, or None for the whole, and the new ration.

    The bands of one that is `needed` go even if there is no credit for them, and later ones make up for it.
    """
    if not config.frf.whole_every_h:
        return None, before
    period_s, runs = config.frf.whole_every_h * _HOUR_S, _runs_to_send(config, bands)
    until_whole_s = min(before.until_whole_s, period_s) - step_s
    if frequency_hz.size == len(config.lines) and (until_whole_s <= 0 or not runs):
        return None, Ration(period_s, before.credit_bytes)
    if lacks_bands(config, bands, frequency_hz):
        return (), Ration(until_whole_s, before.credit_bytes)
    if not config.frf.bands_mb_per_day:
        return runs, Ration(until_whole_s)
    size = sum(map(len, runs)) * line_bytes(len(config.responses), config.ambient)
    # No more than one message's worth is saved up, so a quiet week allows no burst.
    credit_bytes = min(before.credit_bytes, size) + config.frf.bands_mb_per_day * 1e6 * step_s / _DAY_S
    if needed or credit_bytes >= size:
        return runs, Ration(until_whole_s, credit_bytes - size)
    return (), Ration(until_whole_s, credit_bytes)


def _runs_to_send(config: MeasuringConfig, bands: Bands) -> Runs:
    return runs_around(bands, config.spacing_hz, config.lines, _MARGIN_LINES)
