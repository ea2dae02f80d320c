"""The fleet page of a large fleet, against that of a small one."""

import tempfile
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from urllib.request import urlopen

import msgspec
import sqlalchemy as sa

from fleetform import Frf
from fleetform._form.score import Score
from fleetform._messages.payloads import Advisory, Status
from fleetform_server._service.config import parse_server_config
from fleetform_server._service.server import Server
from fleetform_server._web.app import serving
from speed.timing import best_times
from support.messages import alarm, frf_message, put
from support.site import server_table

SMALL, LARGE = 100, 10_000
FRFS_EACH = 24  # a whole trend


def fill(database, count):
    """Rotors of three blades, of which every tenth is iced and the rest have been. One blade in 100 is in alarm."""
    frf = Frf([1, 2], [1, 1], [1, 1])  # the page reads no spectrum
    score = Score(neg_log_evidence=1.5, threshold=2.5, novel=False, surprise=0.5, component=0, reference="member")
    groups = {f"blade-{number}": number // 3 for number in range(count)}
    for _ in range(FRFS_EACH):
        put(database, [frf_message(frf, member=name, score=score) for name in groups])
    state = {"online": True, "state": "monitoring", "form_version": 1, "form_format": 2}
    put(database, [Status(member=name, group=f"rotor-{group}", run=name, **state) for name, group in groups.items()])
    put(database, [alarm(name) for name in list(groups)[::100]])
    for name, group in list(groups.items())[::3]:
        for cause in ("ice", None)[: 2 if group % 10 else 1]:
            fields = msgspec.structs.asdict(alarm(name, "raised" if cause else "cleared")) | {"kind": "shared"}
            put(database, [Advisory(**fields, group=f"rotor-{group}", cause=cause)])
    with database.read() as connection:
        assert connection.scalar(sa.text("SELECT count(*) FROM members")) == count


def fetch(address):
    with urlopen(address) as response:
        assert b"blade-0" in response.read()


def fleet_page():
    """Over HTTP. Nothing is cached."""
    with ExitStack() as stack:
        addresses = []
        for count in (SMALL, LARGE):
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            config = parse_server_config(server_table(broker={"tls": False}, silent_after_s=3600), folder)
            fill(database := stack.enter_context(closing(config.open_database())), count)
            addresses.append(stack.enter_context(serving(Server(config, database), "--set")))
        small_s, large_s = best_times(*(partial(fetch, each) for each in addresses), rounds=30)
    text = f"{LARGE:,} members in {1e3 * large_s:.0f} ms, and {SMALL} in {1e3 * small_s:.0f} ms"
    yield f"{text}: {large_s / small_s:.1f} times as long (at most 5)", large_s <= 5 * small_s
