"""Whole processes."""

import signal
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np

from fleetform import Score
from fleetform._form.score import FactorScore, ModeChange
from speed.timing import best_times
from support import fleet
from support.devices import Device, compile_sender, framed_bytes
from support.messages import encoded, frf_message
from support.processes import FLEETFORM, Daemon, fleetform, wait_for
from support.secure import Secure
from support.site import Site

MEMBERS, EACH = 10_000, 3
FRF_S, SPECTRUM_S = 409.6, 608.0
SPEED = 60  # as in real time, an FRF has been sent before the next block is transformed
BARE_SUBSCRIBER = """
import sys, paho.mqtt.client as mqtt
client, count = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, protocol=mqtt.MQTTv5), iter(range(1, 10**9))
client.on_connect = lambda *_: client.subscribe("fleetform/test/frf/+", 1)
client.on_subscribe = lambda *_: print("ready", flush=True)
client.on_message = lambda *_: next(count) == int(sys.argv[2]) and print("done", flush=True)
client.connect("127.0.0.1", int(sys.argv[1]))
client.loop_forever()
"""


def start_up():
    commands = ([FLEETFORM, "--help"], [sys.executable, "-c", "import numpy"])
    ours, numpy_s = best_times(
        *(lambda each=each: subprocess.run(each, capture_output=True, check=True) for each in commands)
    )
    yield f"{ours * 1e3:.0f} ms: {ours / numpy_s:.2f}× `import numpy` (at most 2)", ours <= 2 * numpy_s


def cpu_s(daemon):
    return (
        sum(
            int((task / "schedstat").read_text().split()[0])
            for task in Path(f"/proc/{daemon.process.pid}/task").iterdir()
        )
        / 1e9
    )


def agent():
    """The config that `init` writes: eleven channels at 800 Hz, over mutual TLS."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        site = Secure(folder)
        stack.callback(lambda: [each.kill() for each in (*site.running, site.broker)])
        site.broker.start()
        site.run("server", "run", site.folder / "server.toml")
        hurried = site.run("agent", "run", site.folder / "a/agent.toml", "--set", "sensor.speed=2000")
        wait_for(lambda: "FRF 20:" in hurried.log)
        fleetform("server", "retrain", site.folder / "server.toml")
        wait_for(lambda: "its own baseline" in hurried.log)
        hurried.stop()
        hurried = site.run("agent", "run", site.folder / "a/agent.toml", "--set", f"sensor.speed={SPEED}")
        wait_for(lambda: "its own baseline" in hurried.log)
        count, before_s = hurried.log.count(" FRF "), cpu_s(hurried)
        sizes = []
        wait_for(lambda: sizes.append(hurried.memory_mib("VmRSS")) or hurried.log.count(" FRF ") >= count + 5, 120)
        work = (cpu_s(hurried) - before_s) / 5 / FRF_S
        resident, peak = float(np.median(sizes)), hurried.memory_mib()
        yield f"{resident:.1f} MiB resident and {peak:.1f} MiB at its peak, while scoring (at most 64)", peak <= 64
        hurried.stop()

        stream = framed_bytes(compile_sender(folder), np.random.default_rng(0).normal(0, 999, (40_000, 11)))
        device = stack.enter_context(closing(Device(folder / "tty", stream, len(stream) / 50)))
        wired = ["--set=sensor.plugin=serial", "--set=sensor.protocol=framed", f"--set=sensor.port={device.path}"]
        agents = {
            "simulator": site.run("agent", "run", site.folder / "a/agent.toml"),
            "framed serial": site.run("agent", "run", site.folder / "b/agent.toml", *wired),
        }
        wait_for(lambda: all("is connected" in each.log for each in agents.values()))
        device.sending = True
        time.sleep(2)
        before = {name: cpu_s(each) for name, each in agents.items()}
        time.sleep(25)
        for name, each in agents.items():
            # An FRF takes seven minutes, so all the work of one, from the hurried run, is added to the running cost.
            share = (cpu_s(each) - before[name]) / 25 + work
            yield f"{name}: {share:.2%} of a core in real time (at most 1%)", share <= 0.01


def ambient_agent():
    """The config that `init --input ambient` writes. All the work of a spectrum is taken from a hurried run."""
    with ExitStack() as stack:
        site = Secure(Path(stack.enter_context(tempfile.TemporaryDirectory())), "--input", "ambient")
        stack.callback(lambda: [each.kill() for each in (*site.running, site.broker)])
        site.broker.start()
        site.run("server", "run", site.folder / "server.toml")
        hurried = site.run("agent", "run", site.folder / "a/agent.toml", "--set", "sensor.speed=2000")
        wait_for(lambda: "spectrum 25:" in hurried.log)
        fleetform("server", "retrain", site.folder / "server.toml")
        wait_for(lambda: "its own baseline" in hurried.log)
        count, before_s = hurried.log.count(" spectrum "), cpu_s(hurried)
        wait_for(lambda: hurried.log.count(" spectrum ") >= count + 20)
        work, peak = (cpu_s(hurried) - before_s) / 20 / SPECTRUM_S, hurried.memory_mib()
        with_scipy = "scipy" in Path(f"/proc/{hurried.process.pid}/maps").read_text().replace("libscipy_openblas", "")
        yield (
            f"{peak:.1f} MiB at its peak (at most 64), {'WITH' if with_scipy else 'without'} SciPy",
            peak <= 64 and not with_scipy,
        )
        hurried.stop()
        steady = site.run("agent", "run", site.folder / "a/agent.toml")
        wait_for(lambda: "is connected" in steady.log)
        time.sleep(2)
        before_s = cpu_s(steady)
        time.sleep(15)
        share = (cpu_s(steady) - before_s) / 15 + work
        yield f"{share:.2%} of a core in real time (at most 1%)", share <= 0.01


def intake():
    frf = fleet.build(1, rng := np.random.default_rng(0))[0].measure(rng).between(44, 60)
    factors = tuple(FactorScore(name, 1.5, 2.5, 0.5) for name in ("frequency", "damping", "residue", "shape"))
    verdict = {"neg_log_evidence": 1.5, "threshold": 2.5, "novel": False, "surprise": 0.5, "component": 0}
    mode = ModeChange(51.3, 0.01, 0.03, 0.008, 1.5, 3.5)
    score = Score(**verdict, reference="member", factor="frequency", factors=factors, modes=(mode,))
    names = [f"m{number}" for number in range(MEMBERS)] * EACH
    messages = [
        (name, encoded(frf_message(frf, member=name, sequence=1 + n // MEMBERS, score=score)))
        for n, name in enumerate(names)
    ]
    bare_rates, rates, intact = zip(*(intake_rates(messages) for _ in range(3)), strict=True)
    ours, bare, whole = max(rates), max(bare_rates), all(intact)
    text = f"{ours:,.0f} FRFs of {len(messages[0][1]):,} bytes a second, against {bare:,.0f}: {ours / bare:.2f}"
    yield f"{text} (at least 0.25); {'none' if whole else 'SOME'} lost", whole and ours >= bare / 4


def intake_rates(messages):
    """The subscriber is paused while the broker queues everything, so that the publisher's speed plays no part."""
    with tempfile.TemporaryDirectory() as folder, closing(Site(Path(folder))) as site:
        site.broker.kill()
        with (site.folder / "open.conf").open("a") as config:
            config.write("max_queued_messages 100000\nmax_inflight_messages 200\n")
        site.broker.start()
        publisher = site.spy("nothing").client

        def rate(daemon, done):
            daemon.process.send_signal(signal.SIGSTOP)
            for number, (name, payload) in enumerate(messages, 1):
                sent = publisher.publish(f"fleetform/test/frf/{name}", payload, 1)
                if number % 100 == 0:
                    sent.wait_for_publish(30)
            started = time.perf_counter()
            daemon.process.send_signal(signal.SIGCONT)
            wait_for(done, 200)
            elapsed = time.perf_counter() - started
            daemon.kill()
            return len(messages) / elapsed

        bare = Daemon(
            [sys.executable, "-c", BARE_SUBSCRIBER, site.broker.port, len(messages)], site.folder / "bare.log"
        ).start()
        wait_for(lambda: "ready" in bare.log)
        bare_rate = rate(bare, lambda: "done" in bare.log)
        ours = rate(site.server(), lambda: site.sql("SELECT max(id) FROM frfs")[0][0] == len(messages))
        whole = site.sql("SELECT count(*), min(frf_count), max(frf_count) FROM members") == [(MEMBERS, EACH, EACH)]
    return bare_rate, ours, whole
