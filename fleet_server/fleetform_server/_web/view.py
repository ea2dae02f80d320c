"""What pages, the API and the metrics all read from the server."""

import threading
import time
from collections.abc import Iterable
from typing import NamedTuple

from fleetform._files.form_file import decode_form, with_own_baseline
from fleetform._form.form import Form
from fleetform._messages.payloads import Advisory
from fleetform._messages.topics import is_name
from fleetform_server._service.server import Server
from fleetform_server._store import baselines, forms
from fleetform_server._store.members import Member, list_members


class NotFoundError(LookupError):
    pass


class Advised(NamedTuple):
    advisory: Advisory
    members: list[str]


def advised_groups(members: Iterable[Member]) -> list[Advised]:
    """The advisories that stand over these members, once for each group. Those that ice does not explain come first."""
    found: dict[str, Advised] = {}
    for each in members:
        if each.advisory:
            found.setdefault(each.advisory.group, Advised(each.advisory, [])).members.append(each.member)
    in_order = sorted(found.values(), key=lambda each: (each.advisory.cause == "ice", each.advisory.group))
    return [Advised(advisory, sorted(names)) for advisory, names in in_order]


def matching(members: Iterable[Member], search: str) -> list[Member]:
    """By part of a name, or by state."""
    wanted = search.strip().casefold()
    return [each for each in members if wanted in each.member.casefold() or wanted == each.state]


class View:
    def __init__(self, server: Server) -> None:
        self.server, self.config, self.database = server, server.config, server.database
        self._members: list[Member] = []
        self._stale_s, self._lock = 0.0, threading.Lock()

    def members(self, search: str = "") -> list[Member]:
        """Most urgent first. A large fleet's list is kept for ten times as long as it took, whoever else is looking."""
        with self._lock:
            if (started_s := time.monotonic()) >= self._stale_s:
                with self.database.read() as connection:
                    self._members = list_members(connection, self.config.silent_before())
                self._stale_s = started_s + min(10 * (time.monotonic() - started_s), 5.0) * (len(self._members) > 500)
        return matching(self._members, search)

    def member(self, name: str) -> Member:
        with self.database.read() as connection:
            found = list_members(connection, self.config.silent_before(), name) if is_name(name) else []
        if not found:
            raise NotFoundError(f"No member named {name[:80]} has reported to this server.")
        return found[0]

    def form_for(self, member: str, version: int | None) -> Form | None:
        """That version, with the member's baseline under it."""
        with self.database.read() as connection:
            stored, own = forms.get_form(connection, version), baselines.of_version(connection, version or 0, member)
        return with_own_baseline(decode_form(stored.body), member, own[0].body if own else b"") if stored else None
