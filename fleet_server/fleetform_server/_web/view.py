"""What pages, the API and the metrics all read from the server."""

from fleetform._files.form_file import decode_form, with_own_baseline
from fleetform._form.form import Form
from fleetform._messages.topics import is_name
from fleetform_server._service.server import Server
from fleetform_server._store import baselines, forms
from fleetform_server._store.members import Member, list_members


class NotFoundError(LookupError):
    pass


class View:
    def __init__(self, server: Server) -> None:
        self.server, self.config, self.database = server, server.config, server.database

    def members(self, search: str = "", offset: int = 0, limit: int | None = None) -> list[Member]:
        """Most urgent first."""
        with self.database.read() as connection:
            return list_members(connection, self.config.silent_before(), search=search, offset=offset, limit=limit)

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
