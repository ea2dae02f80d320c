"""What a member remembers of the weather: the temperature that has soaked in, and how long ago it froze.

A structure lags its thermometer. Each lag of time constant τ follows the temperature T over a step of Δt as

    T_τ ← T + (T_τ − T) exp(−Δt / τ)

The lags travel with a measurement as conditions whose names hold an "@", which no user's name can.
"""

import math

from msgspec import Struct

from fleetform._signals.conditions import TEMPERATURE
from fleetform._units import DAY_S, HOUR_S

LAGS_H = (1, 3, 8, 24)  # about a factor of three apart, so that a mix of them fits any lag in between
LAGGED = tuple(f"{TEMPERATURE}@{hours}h" for hours in LAGS_H)
THAW = f"{TEMPERATURE}@thaw"
FROST_C = 1.0  # a thermometer may read a degree above the surface that freezes
THAWED_DEGREE_HOURS = 24.0  # ice is gone after so much warmth above FROST_C: a day at 2 °C, or three hours at 9 °C

_LONGEST_GAP_S = 12 * HOUR_S  # after half a day unseen, nothing is known of what has soaked in
_LONGEST_UNSEEN_FROST_S = 7 * DAY_S  # a thermometer that stops in frost is no thaw, until so long has passed
_SETTLING_S = 3 * HOUR_S  # from a fresh start, until the lags that matter most mean something
_MAY_HAVE_FROZEN_C = 5.0  # at a fresh start below this, the hours before may have been frosty


class Exposure(Struct, frozen=True):
    lagged_c: tuple[float, ...] = ()  # for each of LAGS_H; empty at a fresh start
    thaw_degree_hours: float = THAWED_DEGREE_HOURS  # since the last frost
    watched_s: float = 0.0  # since the fresh start
    unseen_s: float = 0.0  # since the last temperature

    def after(self, step_s: float, temperature_c: float | None) -> "Exposure":
        """The exposure at a measurement that comes `step_s` after the last."""
        step_s += self.unseen_s
        lost = not self.lagged_c or step_s > _LONGEST_GAP_S
        if temperature_c is None:
            thaw = self.thaw_degree_hours if step_s < _LONGEST_UNSEEN_FROST_S else THAWED_DEGREE_HOURS
            return Exposure(() if lost else self.lagged_c, thaw, 0.0 if lost else self.watched_s, step_s)
        if lost:
            thaw = 0.0 if temperature_c < _MAY_HAVE_FROZEN_C else THAWED_DEGREE_HOURS
            return Exposure((temperature_c,) * len(LAGS_H), thaw)
        step_h, warmth_c = step_s / HOUR_S, temperature_c - FROST_C
        lagged_c = [
            temperature_c + (before_c - temperature_c) * math.exp(-step_h / lag_h)
            for before_c, lag_h in zip(self.lagged_c, LAGS_H, strict=True)
        ]
        thaw = min(self.thaw_degree_hours + warmth_c * step_h, THAWED_DEGREE_HOURS) if warmth_c > 0 else 0.0
        return Exposure(tuple(lagged_c), thaw, self.watched_s + step_s)

    def conditions(self) -> dict[str, float]:
        """Those that are known."""
        if not self.lagged_c and self.thaw_degree_hours == THAWED_DEGREE_HOURS:
            return {}
        known = dict(zip(LAGGED, self.lagged_c, strict=True)) if self.watched_s >= _SETTLING_S else {}
        known[THAW] = self.thaw_degree_hours
        return known
