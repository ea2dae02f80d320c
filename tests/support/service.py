"""A history of rotors in service, as a mode table: seasons, days, a lag, speed, shared and own wander, and ice."""

from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
from scipy import signal

from fleetform import ModeTable

START_S = datetime(2025, 4, 1, tzinfo=UTC).timestamp()
DAY_S = 86400.0
NATURAL_HZ = np.array([12.0, 27.0, 44.0])
SLOPE_PER_C = -5e-4
SPIN = np.array([0.02, 0.01, 0.004])  # at 12 rpm
LAG_H = 3.0


def wander(rng, step_s, lasts_s, *shape):
    """An Ornstein-Uhlenbeck process of variance 1 along the first axis."""
    kept = np.exp(-step_s / lasts_s)
    start = kept * rng.standard_normal((1, *shape[1:]))
    return signal.lfilter([np.sqrt(1 - kept**2)], [1, -kept], rng.standard_normal(shape), axis=0, zi=start)[0]


def history(days, seed=0, rotors=1, step_s=3600.0, grouped=True, cold=None, season_c=4.0, mean_c=15.0):
    """`cold` is the first and last day of a frost. Sisters measure a minute apart."""
    rng, day = np.random.default_rng(seed), np.arange(0, days, step_s / DAY_S)
    count, blades = day.size, 3 * rotors
    air_c = mean_c + season_c * np.sin(2 * np.pi * day / 365) + 4 * np.sin(2 * np.pi * day)
    air_c += 2 * wander(rng, step_s, 2 * DAY_S, count)
    if cold:
        frozen = np.interp(day, [cold[0] - 0.5, cold[0], cold[1], cold[1] + 0.5], [0, 1, 1, 0])
        air_c = air_c * (1 - frozen) - 4 * frozen
    kept = np.exp(-step_s / 3600 / LAG_H)
    soaked_c = air_c[0] + signal.lfilter([1 - kept], [1, -kept], air_c - air_c[0])
    rpm = np.repeat(np.clip(8 + 3 * wander(rng, step_s, 7200, count, rotors), 0, 12), 3, axis=1)
    change = (
        (SLOPE_PER_C * (soaked_c[:, None] - 15) * rng.normal(1, 0.05, blades))[..., None]
        + (rpm[..., None] / 12) ** 2 * SPIN * rng.normal(1, 0.03, (blades, 1))
        + 5e-4 * np.repeat(wander(rng, step_s, DAY_S / 3, count, rotors), 3, axis=1)[..., None]
        + 1.5e-4 * wander(rng, step_s, DAY_S / 3, count, blades, 3)
        + 1.5e-4 * rng.standard_normal((count, blades, 3))
    )
    natural_hz = (NATURAL_HZ * rng.lognormal(0, 0.01, (blades, 1)) * np.exp(change)).reshape(-1, 3)
    groups = [f"r{n // 3}" for n in range(blades)]
    return ModeTable(
        natural_hz=natural_hz,
        sd_hz=np.full(natural_hz.shape, np.nan),
        damping=np.full(natural_hz.shape, np.nan),
        members=np.array([f"{group}{'abc'[n % 3]}" for n, group in enumerate(groups)] * count, dtype=object),
        groups=np.array((groups if grouped else [""] * blades) * count, dtype=object),
        time_s=(START_S + np.round(day[:, None] * DAY_S) + np.arange(blades) % 3 * min(60, step_s // 4)).ravel(),
        conditions={"temperature_c": np.repeat(air_c, blades), "rotor_rpm": rpm.ravel()},
        source="history",
        lines=np.arange(count * blades) + 2,
    )


def days_of(table):
    return (table.time_s - START_S) / DAY_S


def day_of(event):
    return (event.time.timestamp() - START_S) / DAY_S


def lowered(table, members, days, drops, shape=(1, 1, 1)):
    """These members' frequencies fall by `drops`, interpolated over `days`."""
    drop = np.interp(days_of(table), days, drops) * np.isin(table.members, members)
    return replace(table, natural_hz=table.natural_hz * (1 - drop[:, None] * shape))


def cracked(table, member, day, drop):
    return lowered(table, [member], [day - 1e-6, day], [0, drop])


def iced(table, first_day, last_day):
    """Ice builds up for half a day, unevenly, and melts in two hours."""
    for blade, drop in zip("abc", (0.010, 0.012, 0.009), strict=True):
        days = [first_day, first_day + 0.5, last_day, last_day + 0.08]
        table = lowered(table, [f"r0{blade}"], days, [0, drop, drop, 0], (1, 0.8, 0.6))
    return table


def only(table, rows):
    arrays = ("natural_hz", "sd_hz", "damping", "members", "groups", "time_s", "lines")
    conditions = {name: values[rows] for name, values in table.conditions.items()}
    return replace(table, conditions=conditions, **{name: getattr(table, name)[rows] for name in arrays})
