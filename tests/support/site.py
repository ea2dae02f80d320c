"""A fleet of real processes on an open Mosquitto."""

import json
import sqlite3
from contextlib import closing

import msgspec
import tomli_w
from nacl.signing import SigningKey

from fleetform_server._service.config import load_server_config
from fleetform_server._store.members import list_members
from support.processes import FLEETFORM, Daemon, Mosquitto, Spy, fleetform, wait_for

KEY = SigningKey(bytes(range(32)))
SMALL = {
    "sensor": {"plugin": "simulator", "rate_hz": 128, "channels": ["force", "tip", "mid"], "speed": 1500},
    "frf": {"block": 1024, "averages": 12},
}
STEADY = {"temperature_swing_c": 0}


def merged(table, changes):
    both = {key: merged(table[key], value) for key, value in changes.items() if isinstance(table.get(key), dict)}
    return table | changes | both


def agent_table(folder, member="a", **changes):
    (folder / "form.pub").write_text(KEY.verify_key.encode().hex())
    table = {"fleet": "test", "member": member, "state_dir": member, "form": {"public_key": "form.pub"}, **SMALL}
    return merged(merged(table, {"sensor": {"simulator": STEADY}}), changes)


def server_table(**changes):
    return merged({"fleet": "test", "signing_key": KEY.encode().hex(), "training": {"bands": [[46, 56]]}}, changes)


class Site:
    def __init__(self, folder):
        self.folder, self.server_config = folder, folder / "server.toml"
        self.broker = Mosquitto.open_to_all(folder).start()
        self.address = {"host": "127.0.0.1", "port": self.broker.port, "tls": False}
        self.daemons, self.spies = [self.broker], []
        self.configure_server()

    def configure_server(self, **changes):
        self.server_config.write_text(tomli_w.dumps(server_table(broker=self.address, **changes)))

    def start(self, name, *arguments, **options):
        self.daemons.append(Daemon([FLEETFORM, *arguments], self.folder / f"{name}.log", **options))
        return self.daemons[-1].start()

    def server(self, name="server", **options):
        server = self.start(name, "server", "run", self.server_config, **options)
        wait_for(lambda: "serving the fleet" in server.log, what=lambda: server.log)
        return server

    def agent_config(self, member, **changes):
        path = self.folder / f"{member}.toml"
        path.write_text(tomli_w.dumps(agent_table(self.folder, member, broker=self.address, **changes)))
        return path

    def agent(self, member, **changes):
        return self.start(member, "agent", "run", self.agent_config(member, **changes))

    def spy(self, topic="fleetform/test/#"):
        self.spies.append(Spy(self.broker.port, topic))
        return self.spies[-1]

    def command(self, name, *arguments, code=0):
        return fleetform("server", name, self.server_config, *arguments, code=code)

    def members(self):
        """As `server status --json` lists them. Tests poll this, and starting the command takes a second each time."""
        config = load_server_config(self.server_config)
        with closing(config.open_database()) as database, database.read() as connection:
            members = list_members(connection, config.silent_before())
        return {each["member"]: each for each in json.loads(msgspec.json.encode(members))}

    def sql(self, query, *values):
        with closing(sqlite3.connect(self.folder / "state" / "fleet.db", timeout=30)) as db:
            return db.execute(query, values).fetchall()

    def count(self, member, condition="1"):
        return self.sql(f"SELECT count(*) FROM frfs WHERE member = ? AND {condition}", member)[0][0]

    def wait_for_frfs(self, count, *members, condition="1"):
        wait_for(lambda: all(self.count(member, condition) >= count for member in members), 120, self.logs)

    def logs(self):
        return "\n".join(daemon.log[-1500:] for daemon in self.daemons)

    def close(self):
        for spy in self.spies:
            spy.close()
        for daemon in self.daemons:
            daemon.kill()
        for daemon in self.daemons:
            assert "Traceback" not in daemon.log, daemon.log[-3000:]
