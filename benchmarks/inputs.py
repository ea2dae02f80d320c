"""False alarms and the smallest change found, with a force and without, from time signals.

One simulated rotor of three sisters turns in changing wind, speed and temperature. Its samples go through the agent's
measuring, the modal fit and the backtest. Both kinds of input watch the same two modes with three accelerometers, and
give a measurement every ten minutes.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed

from fleetform._acquire.measurer import Measurer
from fleetform._daemon.config import parse_agent_config
from fleetform._modes.features import Estimate
from fleetform._watch.alarm import AlarmRule
from fleetform_server._backtest.replay import Replay, Schedule
from fleetform_server._training.service.history import History, aged, history_of_frfs
from fleetform_server._training.service.survey import survey_history
from fleetform_server._training.settings import Settings

MEMBERS = ("a", "b", "c")
SETTINGS = Settings(bands=((4.8, 6.5), (13.5, 18)), conditions=("rotor_rpm",), jobs=1)
FRF = {"force": {"block": 2048, "averages": 19}, "ambient": {"block": 8192, "averages": 19}}
STEP_S, A_DAY = 608, 142
LEARN_DAYS = 2
CRACK_S = LEARN_DAYS * 86400 + 3600
DROPS = (0.001, 0.002, 0.003, 0.005, 0.01)


def measurements(kind, member, seed, count, **simulator):
    channels = ["force"] * (kind == "force") + ["tip", "mid", "root"]
    options = {"seed": seed, "noise_seed": seed, "rotor_rpm": 15, "thermal_lag_s": 3600, **simulator}
    sensor = {"plugin": "simulator", "rate_hz": 64, "channels": channels, "speed": 1e9, "simulator": options}
    frf = {"input": kind, "range_hz": [4, 19], **FRF[kind]}
    table = {"fleet": "bench", "member": member, "group": "rotor", "form": {"public_key": "none"}}
    config = parse_agent_config(table | {"sensor": sensor, "frf": frf}, Path())
    sensor, measurer, found = config.make_sensor(), Measurer(config), []
    while len(found) < count:
        found += [each.frf for each in measurer.feed(sensor.read(), 0)]
    times = (datetime.fromtimestamp(STEP_S * n + 60 * MEMBERS.index(member), UTC) for n in range(count))
    return [replace(each, time=time) for each, time in zip(found, times, strict=False) if each]


def features(modes, *given, **simulator):
    return history_of_frfs(modes, measurements(*given, **simulator), SETTINGS, lambda *_: None)


def alarms(modes, histories):
    """The member and time of each alarm that is raised anew."""

    def joined(take):
        return np.concatenate([take(each) for each in histories])

    factors = zip(*(each.estimates for each in histories), strict=True)
    estimates = [Estimate(*map(np.concatenate, zip(*factor, strict=True))) for factor in factors]
    conditions = {
        name: joined(lambda each, name=name: each.conditions[name]) for name in ("temperature_c", "rotor_rpm")
    }
    time_s = joined(lambda each: each.time_s)
    history = History(
        estimates, joined(lambda each: each.members), joined(lambda each: each.groups), time_s, time_s, conditions
    )
    replay = Replay(
        modes, aged(history.only(time_s.argsort())), SETTINGS, AlarmRule(), Schedule(LEARN_DAYS * 86400, 86400)
    )
    replay.run(lambda *_: None)
    standing, raised = set(), []
    for event in (each for each in replay.events if each.kind == "structure"):
        raised += [(event.member, event.time.timestamp())] * (event.state == "raised" and event.member not in standing)
        standing = standing | {event.member} if event.state == "raised" else standing - {event.member}
    return raised


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--days", type=int, default=9)
    arguments, spread = parser.parse_args(), Parallel(n_jobs=-1)
    for kind in FRF:
        modes, _ = survey_history(measurements(kind, "a", arguments.seed, 16), SETTINGS)
        healthy = spread(
            delayed(features)(modes, kind, name, arguments.seed, A_DAY * arguments.days) for name in MEMBERS
        )
        lost = np.mean([np.isinf(each.estimates[0].variance) for each in healthy])
        blade_days = len(MEMBERS) * (arguments.days - LEARN_DAYS)
        print(
            f"{kind}: {len(alarms(modes, healthy))} false alarms in {blade_days} blade-days; "
            f"{lost:.1%} of modes not measured"
        )
        until = A_DAY * (LEARN_DAYS + 1)
        sisters = [each.only(each.time_s < STEP_S * until) for each in healthy[1:]]
        damages = ([{"after_s": CRACK_S, "frequency_drop": drop}] for drop in DROPS)
        cracked = spread(delayed(features)(modes, kind, "a", arguments.seed, until, damage=each) for each in damages)
        for drop, history in zip(DROPS, cracked, strict=True):
            found = [
                f"{member} after {(time_s - CRACK_S) / 3600:.1f} h"
                for member, time_s in alarms(modes, [history, *sisters])
            ]
            print(f"  a drop of {drop:.1%} in a: {', '.join(found) or 'no alarm within a day'}", flush=True)


if __name__ == "__main__":
    main()
