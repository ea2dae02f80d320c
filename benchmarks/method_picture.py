"""The picture of docs/method.md: how a crack that the weather hides becomes an alarm.

The frequencies of a rotor's three blades are simulated. All else that is drawn is what a backtest makes of them.
"""

import argparse
from pathlib import Path
from unittest import mock

import matplotlib.pyplot as plt
import numpy as np
from PIL import Image

from fleetform import ModeTable
from fleetform._watch.alarm import AlarmRule
from fleetform._watch.vigil import observe
from fleetform_plugins._sensors.blade import Blade
from fleetform_plugins._sensors.weather import ColdSpell, Weather
from fleetform_server import backtest

DAY_S, STEP_S, START_S = 86400.0, 1800.0, 1_767_225_600.0  # from 1 January 2026
DAYS, LEARN_DAYS, FIRST_DAY_SHOWN = 34, 14, 14
MEMBERS = ("blade-1", "blade-2", "blade-3")
CRACKED, CRACK_DAY, CRACK_DAYS, CRACK_DROP = 1, 28, 4, 0.004  # which blade, from when, growing how long, and how far
FROST = ColdSpell(20 * DAY_S, 22.5 * DAY_S, temperature_c=-5, ice=0.012)
MODES, SHOWN_MODE = [1, 2, 3], 1  # the blade's modes at 5.7, 16 and 31 Hz, of which the second is drawn
NOISE_SD = 2e-4  # of a measured frequency, as a share of it
FRONT_C, FRONT_DAYS = 5.0, 9.0  # the swing and the period of the weather, on top of the daily round
SUN_C = 5.0  # by which the noon sun of a clear day warms the blades beyond the thermometer
COLOURS = ("0.6", "tab:red", "0.35")


def simulate(days, rng, frost=(), drop=0.0):
    """A mode table with a row for each blade every half hour."""
    weather = Weather(mean_c=12, swing_c=5, day_s=DAY_S, lag_s=3600, spells=frost)
    blades = [Blade(name, seed=0, sensors=1, rate_hz=200) for name in MEMBERS]
    times_s, clearness = np.arange(0, days * DAY_S, STEP_S), rng.random(days)
    natural_hz, air_c = [], []
    for time_s in times_s:
        day = time_s / DAY_S
        front_c = FRONT_C * np.sin(2 * np.pi * day / FRONT_DAYS) * np.clip(weather.air_c(time_s) / 7, 0, 1)
        sun_c = SUN_C * clearness[int(day)] * max(np.sin(2 * np.pi * day), 0)
        for number, blade in enumerate(blades):
            hz, _ = blade.poles_at(weather.blade_c(time_s) + front_c + sun_c, 0, weather.ice(time_s))
            crack = drop * np.clip((day - CRACK_DAY) / CRACK_DAYS, 0, 1) * (number == CRACKED)
            natural_hz.append(hz[MODES] * (1 - crack) * rng.lognormal(0, NOISE_SD, len(MODES)))
            air_c.append(weather.air_c(time_s) + front_c)
    natural_hz = np.array(natural_hz)
    return ModeTable(
        natural_hz=natural_hz,
        sd_hz=NOISE_SD * natural_hz,
        damping=natural_hz * np.nan,
        members=np.array(MEMBERS * times_s.size, dtype=object),
        groups=np.full(len(natural_hz), "rotor", dtype=object),
        time_s=START_S + times_s.repeat(len(MEMBERS)),
        conditions={"temperature_c": np.array(air_c)},
        source="rotor",
        lines=np.arange(len(natural_hz)),
    )


def replay(table):
    """The backtest, and for each row its change from the prediction and from a sister, in percent, and its sum S."""
    steps = np.full((len(table), 3), np.nan)

    def observe_and_note(before, score, row, *rule):
        seen, mode = observe(before, score, row, *rule), score.modes[SHOWN_MODE]
        steps[row] = mode.frequency_change_percent, mode.against_sisters_percent, seen.vigil.alarm.evidence
        return seen

    with mock.patch("fleetform_server._backtest.replay.observe", observe_and_note):
        return backtest(table, learn_days=LEARN_DAYS), steps


def draw(table, result, steps):
    figure, plots = plt.subplots(4, sharex=True, figsize=(9, 7.2), layout="constrained")
    measured, from_law, from_sisters, running_sum = plots
    days = (table.time_s - START_S) / DAY_S
    for number in np.argsort(np.arange(len(MEMBERS)) == CRACKED):  # the cracked blade on top
        rows, style = table.members == MEMBERS[number], {"color": COLOURS[number], "linewidth": 0.9}
        measured.plot(days[rows], table.natural_hz[rows, SHOWN_MODE], label=MEMBERS[number], **style)
        for plot, values in zip(plots[1:], steps[rows].T, strict=True):
            plot.plot(days[rows], values, **style)
    for plot, title, unit in (
        (measured, "1. As measured, the weather hides the crack", "Frequency (Hz)"),
        (from_law, "2. Less the baseline and the law, sun and ice remain", "Change (%)"),
        (from_sisters, "3. Against a sister, those nearly cancel and the crack does not", "Difference (%)"),
        (running_sum, "4. The running sum of surprise raises the alarm", "Sum S"),
    ):
        plot.set_title(title, loc="left", fontsize=11)
        plot.set(ylabel=unit, xlim=(FIRST_DAY_SHOWN, DAYS))
        plot.spines[["top", "right"]].set_visible(False)
        plot.axvline(CRACK_DAY, color="tab:red", linestyle=":", linewidth=1)
    measured.legend(ncols=3, loc="lower right", bbox_to_anchor=(1, 0.97), frameon=False)
    from_law.text(CRACK_DAY + 0.1, -0.95, "blade-2 begins to crack", color="tab:red")
    running_sum.axhline(AlarmRule().raise_at, color="black", linestyle="--", linewidth=0.8)
    running_sum.text(FIRST_DAY_SHOWN + 0.1, AlarmRule().raise_at + 1.5, "alarm level")
    running_sum.set(xlabel="Day", xticks=range(FIRST_DAY_SHOWN, DAYS + 1, 2))
    mark_events(result.events, running_sum)
    return figure


def mark_events(events, plot):
    def day_of_first(kind, state):
        first = next(each for each in events if (each.kind, each.state) == (kind, state))
        return (first.time.timestamp() - START_S) / DAY_S

    advised = day_of_first("shared", "raised"), day_of_first("shared", "cleared")
    plot.axvspan(*advised, color="tab:blue", alpha=0.15, linewidth=0)
    plot.text(np.mean(advised), 28, "advisory:\nice", color="tab:blue", ha="center")
    alarm_day = day_of_first("structure", "raised")
    plot.axvspan(alarm_day, DAYS, color="tab:red", alpha=0.12, linewidth=0)
    plot.text((alarm_day + DAYS) / 2, 28, "alarm", color="tab:red", ha="center")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-o", "--output", type=Path, default=Path("docs/pictures/method.png"))
    output = parser.parse_args().output
    table = simulate(DAYS, np.random.default_rng(0), [FROST], CRACK_DROP)
    result, steps = replay(table)
    for event in result.events:
        print(f"day {(event.time.timestamp() - START_S) / DAY_S:.2f}: {event.member or event.group}: {event.summary()}")
    draw(table, result, steps).savefig(output, dpi=100)
    Image.open(output).convert("RGB").quantize(128).save(output, optimize=True)  # a palette keeps the file small


if __name__ == "__main__":
    main()
