"""The simulator's weather. All of it is a function of time, so that sisters share it whenever each was started.

The numbers are assumptions. Durations are shares of a day, so that a short `day_s` hurries all the weather alike.
"""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Annotated, NamedTuple

import numpy as np
from msgspec import Meta, Struct

from fleetform import InputError

Celsius = Annotated[float, Meta(ge=-50, le=70)]
FiniteSeconds = Annotated[float, Meta(ge=0, le=1e12)]

_FRONT_DAYS = 1 / 8  # a cold front takes three hours to pass,
_FRONT_SHARE = 1 / 5  # or this much of a short spell, which leaves the ice time to build
_MEMORY_LAGS = 8  # air that is older than so many lags has a weight of e⁻⁸ in the blade's temperature
_LAG_AGES = np.linspace(0, _MEMORY_LAGS, 256, endpoint=False) + _MEMORY_LAGS / 512  # midpoints, in lags
_LAG_WEIGHTS = np.exp(-_LAG_AGES) / np.exp(-_LAG_AGES).sum()
_SEARCH_POINTS = 128  # finds the time of a frost or a thaw to within 1% of the span searched

_WIND_PERIODS_DAYS = np.array([0.037, 0.153, 0.59, 2.3])  # from an hour to days, and no multiples of each other
_WIND_SWING = 0.1  # of each period, as a share of the rated speed
_MEAN_SPEED, _LEAST_SPEED = 0.8, 0.5  # as shares of the rated speed, which the controller never lets it pass


class ColdSpell(Struct, frozen=True):
    """The air leaves its daily round at `after_s`, settles at `temperature_c`, and is back by `until_s`."""

    after_s: FiniteSeconds
    until_s: FiniteSeconds
    temperature_c: Celsius
    ice: Annotated[float, Meta(ge=0, le=0.3)] = 0.0  # the first mode's drop in frequency under the full load

    def __post_init__(self) -> None:
        if self.until_s <= self.after_s:
            raise InputError("a cold spell must end after it begins; raise its until_s above its after_s")
        if self.ice and self.temperature_c >= 0:
            raise InputError(f"no ice builds at {self.temperature_c:g} °C; give a temperature_c below 0, or no ice")


class _Icing(NamedTuple):
    """Ice that builds from `frost_s` until `warming_s`, and melts from `thaw_s`. A full load takes `change_s`."""

    full_load: float
    frost_s: float
    warming_s: float
    thaw_s: float
    change_s: float

    def load(self, time_s: float) -> float:
        built = min(1.0, (min(time_s, self.warming_s) - self.frost_s) / self.change_s)
        melted = max(0.0, time_s - self.thaw_s) / self.change_s
        return self.full_load * max(0.0, built - melted)


class Weather:
    """A daily sine about `mean_c`, with cold spells, as the air has it and as a blade that lags by `lag_s` does."""

    def __init__(self, mean_c: float, swing_c: float, day_s: float, lag_s: float, spells: Sequence[ColdSpell]) -> None:
        self._mean_c, self._swing_c, self._day_s, self._lag_s = mean_c, swing_c, day_s, lag_s
        self._spells = sorted(spells, key=lambda spell: spell.after_s)
        for earlier, later in pairwise(self._spells):
            if later.after_s < earlier.until_s:
                raise InputError(
                    f"the simulator's cold_spells overlap from {later.after_s:g} s; end each before the next begins"
                )
        self._icings = [self._icing(spell) for spell in self._spells if spell.ice]

    def air_c(self, time_s: float) -> float:
        return float(self._air_c(np.array(time_s)))

    def blade_c(self, time_s: float) -> float:
        """A first-order lag τ behind the air: T(t) = ∫ air(t − τ a) e⁻ᵃ da, over the ages a > 0."""
        if not self._lag_s:
            return self.air_c(time_s)
        return float(_LAG_WEIGHTS @ self._air_c(time_s - self._lag_s * _LAG_AGES))

    def ice(self, time_s: float) -> float:
        """The load of ice, as the share of its frequency that it takes from a typical blade's first mode."""
        return max((icing.load(time_s) for icing in self._icings), default=0.0)

    def _air_c(self, times_s: np.ndarray) -> np.ndarray:
        air_c = self._mean_c + self._swing_c * np.sin(2 * np.pi * times_s / self._day_s)
        first_s, last_s = float(times_s.min()), float(times_s.max())
        for spell in self._spells:
            if spell.after_s < last_s and first_s < spell.until_s:
                inside_s = np.minimum(times_s - spell.after_s, spell.until_s - times_s)
                grip = np.sin(np.pi / 2 * np.clip(inside_s / self._front_s(spell), 0, 1)) ** 2
                air_c = (1 - grip) * air_c + grip * spell.temperature_c
        return np.asarray(air_c)

    def _front_s(self, spell: ColdSpell) -> float:
        """How long the air takes to cool, and to warm again."""
        return min(_FRONT_DAYS * self._day_s, _FRONT_SHARE * (spell.until_s - spell.after_s))

    def _icing(self, spell: ColdSpell) -> _Icing:
        """Ice holds only while both the air and the blade are below 0 °C, and stays until the blade is above."""
        front_s = self._front_s(spell)
        warming_s = spell.until_s - front_s
        settled_s = min(warming_s, spell.after_s + front_s + _MEMORY_LAGS * self._lag_s)
        backwards = np.linspace(settled_s, spell.after_s, _SEARCH_POINTS).tolist()
        frost_s = next((each for each in backwards if max(self.air_c(each), self.blade_c(each)) >= 0), spell.after_s)
        thaw_s = next((each for each in self._times_to_thaw(spell) if self.blade_c(each) > 0), math.inf)
        return _Icing(spell.ice, frost_s, warming_s, thaw_s, front_s)

    def _times_to_thaw(self, spell: ColdSpell) -> Iterator[float]:
        """The end of this spell and of each later one, and the day that follows, after which the weather repeats."""
        spells = self._spells[self._spells.index(spell) :]
        for ending, next_s in zip(spells, [*(each.after_s for each in spells[1:]), math.inf], strict=True):
            settled_s = ending.until_s + _MEMORY_LAGS * self._lag_s
            for span in pairwise((ending.until_s - self._front_s(ending), settled_s, settled_s + self._day_s)):
                yield from (each for each in np.linspace(*span, _SEARCH_POINTS).tolist() if each <= next_s)


class Rotor:
    """Its speed follows a wind that `seed` decides."""

    def __init__(self, rated_rpm: float, seed: int, day_s: float) -> None:
        self._rated_rpm, self._periods_s = rated_rpm, day_s * _WIND_PERIODS_DAYS
        self._phases = np.random.default_rng(seed).random(_WIND_PERIODS_DAYS.size)

    def rpm(self, time_s: float) -> float:
        wind = _WIND_SWING * float(np.sin(2 * np.pi * (time_s / self._periods_s + self._phases)).sum())
        return self._rated_rpm * min(1.0, max(_LEAST_SPEED, _MEAN_SPEED + wind))
