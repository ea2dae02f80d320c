"""False alarms and the smallest damage found, on rotors in service, through the backtest with its defaults.

The rotors are those of the acceptance trials, from the folder given (../shared): measured weather, assumed physics.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
import importlib
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed
from scipy import stats

from fleetform import ModeTable
from fleetform_server import backtest

HEALTHY_RUNS = {True: 9, False: 3}  # with sisters and without; a run is a year of twelve blades
STEPS = (0.0005, 0.001, 0.0015, 0.002, 0.003, 0.005)
STEP_DAYS = (40, 100, 170, 230)  # from 1 October: autumn, the frost of January, spring and early summer
STEP_FOUND_WITHIN_DAYS = 14
RAMP, RAMP_FROM_DAY, RAMP_DAYS = 0.01, 30, (60, 365, 1095)


def replay(shared, seed, grouped, cracks=(), **changes):
    """`cracks` are (day, drop, ramp days), each for one blade of a rotor of its own."""
    sys.path.insert(0, str(shared / "trials"))
    rotors, rng = importlib.import_module("rotors"), np.random.default_rng(seed)
    damage = [
        rotors.Crack(f"r{n + 1}-{'abc'[n % 3]}", day, (drop,) * 3, days) for n, (day, drop, days) in enumerate(cracks)
    ]
    service = rotors.simulate(replace(rotors.Farm(), **changes), damage, rng)
    count, blades = service.temperature_c.shape
    natural_hz = (service.natural_hz * rng.lognormal(0, 6e-5, service.natural_hz.shape)).reshape(count * blades, -1)
    time_s = np.array([each.timestamp() for each in service.times])
    table = ModeTable(
        natural_hz=natural_hz,
        sd_hz=natural_hz * np.nan,
        damping=natural_hz * np.nan,
        members=np.array(service.members * count, dtype=object),
        groups=np.array((service.groups if grouped else [""] * blades) * count, dtype=object),
        time_s=(time_s[:, None] + np.arange(blades) % 3 * 120).ravel(),
        conditions={"temperature_c": service.temperature_c.ravel(), "rotor_rpm": service.rotor_rpm.ravel()},
        source="rotors",
        lines=np.arange(count * blades),
    )
    result = backtest(table, conditions=["rotor_rpm"])

    def days_to_find(crack):
        raised = [each for each in result.events if each.member == crack.member and each.state == "raised"]
        days = [(each.time.timestamp() - time_s[0]) / 86400 - crack.day for each in raised]
        return min((each for each in days if each >= 0), default=np.inf)

    alarms = sum(each.alarms for each in result.members)
    return alarms, result.member_years, result.share_in_alarm, [days_to_find(each) for each in damage]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=100)
    parser.add_argument("--shared", type=Path, default=Path("../shared"))
    arguments, spread = parser.parse_args(), Parallel(n_jobs=-1)
    shared, seed, rates = arguments.shared.resolve(), arguments.seed, {}
    for grouped, runs in HEALTHY_RUNS.items():
        print("With sisters" if grouped else "Alone")
        results = spread(delayed(replay)(shared, seed + run, grouped, days=365) for run in range(runs))
        alarms, years, shares = (np.array([each[n] for each in results]) for n in range(3))
        low, high = (
            np.nan_to_num(stats.chi2.ppf([0.025, 0.975], [2 * alarms.sum(), 2 * alarms.sum() + 2])) / 2 / years.sum()
        )
        rates[grouped] = alarms.sum() / years.sum()
        print(
            f"  {alarms.sum()} false alarms in {years.sum():.0f} blade-years: {rates[grouped]:.3f} a blade-year "
            f"(95% Poisson interval {low:.3f} to {high:.3f}); in alarm for {shares.mean():.3%} of the time",
            flush=True,
        )

        length = STEP_FOUND_WITHIN_DAYS
        jobs = (
            delayed(replay)(
                shared, seed + day, grouped, [(day, step, 0) for step in STEPS], days=day + length, rotors=len(STEPS)
            )
            for day in STEP_DAYS
        )
        for step, days in zip(STEPS, np.transpose([each[3] for each in spread(jobs)]), strict=True):
            hours = ", ".join(f"{24 * each:.1f}" if each < length else "missed" for each in days)
            print(f"  a step of {step:.2%}, on days {STEP_DAYS}: hours to find {hours}", flush=True)

        ramps = [(RAMP_FROM_DAY, RAMP, days) for days in RAMP_DAYS]
        jobs = (delayed(replay)(shared, seed + run, grouped, ramps, days=730, rotors=len(ramps)) for run in range(2))
        for days, found in zip(RAMP_DAYS, np.transpose([each[3] for each in spread(jobs)]), strict=True):
            words = ", ".join(
                f"{RAMP * each / days:.2%} (day {each:.0f})" if each < np.inf else "missed" for each in found
            )
            print(f"  {RAMP:.0%} over {days} days: found at {words}", flush=True)
    raise SystemExit(bool(rates[True] > 0.1))


if __name__ == "__main__":
    main()
