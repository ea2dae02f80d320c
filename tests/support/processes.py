"""The installed command, Mosquitto, and an MQTT client that is not the product's."""

import atexit
import contextlib
import json
import socket
import subprocess
import sys
import time
from pathlib import Path

import paho.mqtt.client as mqtt

from fleetform._messages.parts import is_part
from support.needs import program

FLEETFORM = str(Path(sys.executable).with_name("fleetform"))


def fleetform(*arguments, code=0, **options):
    done = subprocess.run([FLEETFORM, *map(str, arguments)], capture_output=True, text=True, timeout=200, **options)
    assert "Traceback" not in done.stderr, done.stderr
    assert done.returncode == code, done.stderr
    return done


def wait_for(condition, timeout_s=60, what="", pause_s=0.05):
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting {what() if callable(what) else what}"
        time.sleep(pause_s)
    return result


_RESERVATIONS = contextlib.ExitStack()
atexit.register(_RESERVATIONS.close)


def reserve_port():
    """A port that stays this run's own, also while its server is down.

    Linux gives a bound port to no other caller, yet lets a server with SO_REUSEADDR listen on it.
    The holder must never listen: a listener blocks the server for as long as any forked child has a copy.
    """
    holder = _RESERVATIONS.enter_context(socket.socket())
    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    holder.bind(("127.0.0.1", 0))
    port = holder.getsockname()[1]
    if sys.platform != "linux":  # the BSDs would refuse the server too
        holder.close()
    return port


def listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


class Daemon:
    """A process that can be killed and started again, with one log for all its lives."""

    def __init__(self, command, log, **options):
        self.command, self.log_path, self.options, self.process = [str(word) for word in command], log, options, None

    def start(self):
        with self.log_path.open("ab") as log:
            self.process = subprocess.Popen(self.command, stdout=log, stderr=log, **self.options)
        return self

    @property
    def alive(self):
        return self.process is not None and self.process.poll() is None

    @property
    def log(self):
        return self.log_path.read_text(errors="replace")

    def memory_mib(self, field="VmHWM"):
        lines = Path(f"/proc/{self.process.pid}/status").read_text().splitlines()
        return next(int(line.split()[1]) for line in lines if line.startswith(field)) / 1024

    def stop(self):
        self.process.terminate()
        return self.process.wait(30)

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()


class Mosquitto(Daemon):
    def __init__(self, config, port, **options):
        super().__init__([program("mosquitto"), "-c", config], config.with_suffix(".log"), **options)
        self.port = port

    @classmethod
    def open_to_all(cls, folder):
        port, config = reserve_port(), folder / "open.conf"
        config.write_text(f"listener {port} 127.0.0.1\nallow_anonymous true\nset_tcp_nodelay true\n")
        return cls(config, port)

    def restart_with(self, *settings):
        config = Path(self.command[-1])
        config.write_text(config.read_text() + "".join(f"{each}\n" for each in settings))
        self.kill()
        self.start()

    def start(self):
        super().start()
        wait_for(lambda: listens(self.port), 20, lambda: self.log)
        return self


class Spy:
    """Hears a topic filter, and publishes what it is told to."""

    def __init__(self, port, topic=None, tls=None, wait=True, on_end=None):
        self.messages, self.codes, self.ready = [], [], False
        self.client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2, protocol=mqtt.MQTTv5)
        if tls:
            self.client.tls_set_context(tls)
        self.client.on_connect = lambda client, *_: client.subscribe(topic or "nothing", 1)
        self.client.on_subscribe = lambda *_: setattr(self, "ready", True)
        self.client.on_message = lambda _client, _data, message: self.messages.append(message)
        self.client.on_publish = lambda _client, _data, _mid, code, _properties: self.codes.append(code)
        self.client.on_disconnect = lambda *_: on_end and on_end()
        self.client.connect("127.0.0.1", port)
        self.client.loop_start()
        wait_for(lambda: self.ready or not wait, 20)

    def publish(self, topic, payload, retain=False):
        self.client.publish(topic, payload, 1, retain).wait_for_publish(20)
        return self.codes[-1]

    def payloads(self, ending):
        return [message.payload for message in list(self.messages) if message.topic.endswith(ending)]

    def frfs(self, member):
        """Those that went whole. On a fast link all do, although a large first one starts in parts.

        Each is listed once, although an agent sends it again if its receipt is late.
        """
        return [each for each in dict.fromkeys(self.payloads(f"frf/{member}")) if not is_part(each)]

    def json(self, ending):
        return [json.loads(payload) for payload in self.payloads(ending)]

    def last(self, ending):
        return (self.json(ending) or [{}])[-1]

    def close(self):
        self.client.disconnect()
        self.client.loop_stop()
