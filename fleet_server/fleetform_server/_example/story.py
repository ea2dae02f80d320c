"""What happens to the example's rotor. Every file is a view of this one winter."""

import math
from datetime import UTC, datetime, timedelta

from fleetform._units import DAY_S, HOUR_S
from fleetform_plugins._sensors.weather import ColdSpell, Weather

SEED = 0
GROUP = "rotor"
BLADES = ("blade-1", "blade-2", "blade-3")
START = datetime(2025, 12, 1, tzinfo=UTC)
TODAY = datetime(2026, 2, 28, 12, tzinfo=UTC)

CRACKED = "blade-3"
CRACK_TIME = datetime(2026, 2, 10, 9, tzinfo=UTC)
CRACK_DROP = 0.005  # of every natural frequency: less than the blades differ by, and less than the ice takes

ICY_SPELLS = (
    (datetime(2026, 1, 5, tzinfo=UTC), datetime(2026, 1, 8, tzinfo=UTC)),
    (datetime(2026, 1, 22, tzinfo=UTC), datetime(2026, 1, 27, tzinfo=UTC)),
)
ICE_DROP = 0.015  # of the lowest natural frequency, under the full load
_FROST_C = -6.0

# Between the icy spells, the daily round and the passing weather together stay above freezing.
_MEAN_C, _DAILY_SWING_C = 7.0, 3.0
_PASSING_SWING_C, _PASSING_DAYS = 1.5, (4.3, 11.0)
_THERMAL_LAG_S = HOUR_S
_MORNING_S = 9 * HOUR_S  # the daily sine rises through its mean then, so that afternoons are warmest


def _seconds(time: datetime) -> float:
    """On the simulator's clock."""
    return (time - START).total_seconds() + DAY_S - _MORNING_S


_WEATHER = Weather(
    _MEAN_C,
    _DAILY_SWING_C,
    DAY_S,
    _THERMAL_LAG_S,
    [ColdSpell(_seconds(first), _seconds(last), _FROST_C, ICE_DROP) for first, last in ICY_SPELLS],
)


def _passing_c(time: datetime) -> float:
    days = (time - START) / timedelta(days=1)
    return _PASSING_SWING_C * sum(math.sin(2 * math.pi * days / period) for period in _PASSING_DAYS)


def air_c(time: datetime) -> float:
    return _WEATHER.air_c(_seconds(time)) + _passing_c(time)


def blade_c(time: datetime) -> float:
    return _WEATHER.blade_c(_seconds(time)) + _passing_c(time)


def ice(time: datetime) -> float:
    return _WEATHER.ice(_seconds(time))


def crack(blade: str, time: datetime) -> float:
    """The share of its natural frequencies that a blade has lost."""
    return CRACK_DROP if blade == CRACKED and time >= CRACK_TIME else 0.0
