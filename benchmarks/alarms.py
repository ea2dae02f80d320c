"""False alarms and time to alarm: the simulator, the agent's measuring and alarm code, and the server's retraining.

Every setting of training and alarms is the default. So are the line spacing, window and averages. To fit the
FRFs into minutes, the rate is a quarter of the paper's and there are two accelerometers; --full uses 800 Hz and ten.
"""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import argparse
import math
import tempfile
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed
from nacl.signing import SigningKey

from fleetform._acquire.measurer import Measurer
from fleetform._daemon.config import parse_agent_config
from fleetform._daemon.form_keeper import FormKeeper
from fleetform._daemon.monitor import Monitor
from fleetform._errors import WorkError
from fleetform._files.packing import pack
from fleetform._messages.payloads import fingerprint, now
from fleetform._messages.signed import Signed, sign
from fleetform_server._service.config import parse_server_config
from fleetform_server._service.retrain import retrain
from fleetform_server._store import baselines, forms
from fleetform_server._store.intake import Arrival, store

KEY = SigningKey(bytes(32))
MEMBERS = [f"blade-{n}" for n in range(16)]
FRF_S = 409.6
FIRST_DAY = 211
SUDDEN_DROPS = (0.0025, 0.005, 0.01)  # the last must be found in every blade; the others show where the limit lies


class Member:
    """An agent without its threads and its link."""

    def __init__(self, name, stream, arguments, folder, signed=(), **damage):
        simulator = {"seed": arguments.seed, "noise_seed": 1000 * arguments.seed + stream, "damage": [damage]}
        small = {} if arguments.full else {"rate_hz": 200, "channels": ["force", "tip", "root"]}
        table = {
            "fleet": "bench",
            "member": name,
            "form": {"public_key": "form.pub"},
            "sensor": {"plugin": "simulator", "speed": 1e9, "simulator": simulator, **small},
            "frf": {} if arguments.full else {"block": 4096},
        }
        config = parse_agent_config(table, folder)
        self.sensor, self.measurer, self.forms = config.make_sensor(), Measurer(config), FormKeeper(config)
        self.monitor = Monitor(config, self.forms, b"")
        self.count, self.start_s = 0, stream * 86400.0
        self.take(signed)

    def take(self, signed):
        for kind, payload in signed:
            self.forms.offer(kind, payload, save=False)

    def next(self):
        """The next FRF's message, and the alarm event that it caused, if any."""
        while not ((done := self.measurer.feed(self.sensor.read(), 0)) and done[0].frf):
            pass
        self.count += 1
        frf = replace(done[0].frf, time=datetime.fromtimestamp(self.start_s + self.count * FRF_S, UTC))
        message, events, _ = self.monitor.judge(frf, done[0].faults)
        return message, next((each for each in events if each.kind == "structure"), None)


class Centre:
    """The server without its link."""

    def __init__(self, folder):
        (folder / "form.pub").write_text(KEY.verify_key.encode().hex())
        self.config = parse_server_config({"fleet": "bench", "signing_key": bytes(32).hex()}, folder)
        self.database = self.config.open_database()

    def store(self, messages):
        with self.database.write() as connection:
            store(connection, [Arrival(each, pack(each), fingerprint(pack(each))) for each in messages], now())

    def retrain(self):
        """The signed baseline and form for each member."""
        version, form, _, _ = retrain(self.config, self.database, lambda *_: None)
        with self.database.read() as connection:
            body, rows = forms.get_form(connection, version).body, baselines.of_version(connection, version)
        shared = ("form", sign(Signed("form", "bench", version, body), KEY))
        own = {row.member: Signed("baseline", "bench", version, row.body, row.member, 0, row.frf_count) for row in rows}
        return form, {name: [("baseline", sign(each, KEY)), shared] for name, each in own.items()}


def first_day(name, arguments, folder):
    member = Member(name, 0, arguments, folder)
    return [member.next()[0] for _ in range(FIRST_DAY)]


def stay_healthy(name, arguments, folder, signed):
    member, surprises, alarms, most = Member(name, 1, arguments, folder, signed), [], 0, 0
    for _ in range(math.ceil(arguments.healthy / len(MEMBERS))):
        message, event = member.next()
        surprises.append(message.score.surprise)
        alarms += bool(event and event.state == "raised")
        most = max(most, member.monitor.memory.alarm.evidence)
    return surprises, alarms, most


def sudden_drop(name, stream, arguments, folder, signed, drop):
    """The number of FRFs until the alarm, or infinity if none comes within a day."""
    member = Member(name, stream, arguments, folder, signed, frequency_drop=drop)
    return next((count for count in range(1, FIRST_DAY + 1) if member.next()[1]), math.inf)


def describe(counts):
    found = [count for count in counts if count < math.inf]
    after = f", after {min(found)} to {max(found)} FRFs" if found else ""
    return f"{len(found)} of {len(counts)} alarm within a day{after}"


def slow_drop(name, stream, arguments, folder, centre, signed):
    """The drop at which the alarm comes, with a retrain every 50 FRFs."""
    member = Member(name, stream, arguments, folder, signed, frequency_drop=0.01, ramp_s=500 * FRF_S)
    for count in range(1, 501):
        message, event = member.next()
        centre.store([message])
        if event:
            return 0.01 * count / 500
        if count % 50 == 0:
            try:
                member.take(centre.retrain()[1][name])
            except WorkError as refusal:
                print(f"  ({refusal})")
    return math.inf


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--healthy", type=int, default=20_000)
    parser.add_argument("--full", action="store_true")
    arguments, spread = parser.parse_args(), Parallel(n_jobs=-1)
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        centre = Centre(folder)
        for messages in spread(delayed(first_day)(name, arguments, folder) for name in MEMBERS):
            centre.store(messages)
        form, signed = centre.retrain()
        print(
            f"{len(MEMBERS)} blades, trained on {form.training.frfs} FRFs of their first day",
            *form.training.notes,
            sep="\n  ",
        )

        for drop in SUDDEN_DROPS:
            sudden = spread(delayed(sudden_drop)(name, 2, arguments, folder, signed[name], drop) for name in MEMBERS)
            print(f"{drop:.2%} drop: {describe(sudden)}", flush=True)
        fifth_hz = {name: Member(name, 3, arguments, folder).sensor.blade.natural_hz[4] for name in MEMBERS}
        order = sorted(MEMBERS, key=fifth_hz.get)
        drops = {name: 1 - fifth_hz[order[n // 2]] / fifth_hz[name] for n, name in enumerate(order) if n >= 8}
        landed = spread(
            delayed(sudden_drop)(name, 3, arguments, folder, signed[name], float(drop)) for name, drop in drops.items()
        )
        print(
            f"onto another blade's peak (drops of {min(drops.values()):.2%} to {max(drops.values()):.2%}): "
            f"{describe(landed)}"
        )
        slow = [slow_drop(name, 4, arguments, folder, centre, signed[name]) for name in MEMBERS[:3]]
        print(
            f"1% over 500 FRFs, retraining every 50: alarm at {min(slow):.2%} to {max(slow):.2%} (limit 0.5%)",
            flush=True,
        )

        results = spread(delayed(stay_healthy)(name, arguments, folder, signed[name]) for name in MEMBERS)
        surprises, alarms = np.concatenate([each[0] for each in results]), sum(each[1] for each in results)
        print(
            f"{surprises.size} healthy FRFs: {alarms} alarms; the evidence reached "
            f"{max(each[2] for each in results):.1f} of 20"
        )
        shares = {rate: float(np.mean(surprises > -np.log(rate))) for rate in (0.01, 0.001)}
        for rate, share in shares.items():
            print(f"flagged at a false-alarm rate of {rate:.1%}: {share:.3%}")
        centre.database.close()
    calibrated = all(share <= 2 * rate for rate, share in shares.items())
    raise SystemExit(not (calibrated and not alarms and max(sudden) <= FIRST_DAY and max(slow) < 0.005))


if __name__ == "__main__":
    main()
