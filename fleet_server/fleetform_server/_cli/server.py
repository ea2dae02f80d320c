"""`fleetform server`."""

import gc
import logging
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from fleetform._cli.lifetime import as_daemon
from fleetform._cli.options import ConfigFile, Json, Output, Overrides, group
from fleetform._terminal import print_table, printable
from fleetform_server._cli.progress import progress_bar

if TYPE_CHECKING:
    from fleetform_server._service.actions import Order
    from fleetform_server._service.config import ServerConfig
    from fleetform_server._store.database import Database

app = group("The fleet server.")
Member = Annotated[str, typer.Argument(metavar="MEMBER", help="A member's name.")]
Note = Annotated[str, typer.Option(metavar="TEXT", help="Why; kept in the record of actions.")]


@contextmanager
def _opened(path: Path, overrides: list[str] | None) -> Iterator[tuple["ServerConfig", "Database"]]:
    from fleetform_server._service.config import load_server_config

    config = load_server_config(path, overrides or ())
    with closing(config.open_database()) as database:
        yield config, database


def _order(note: str) -> "Order":
    import os

    from fleetform_server._service.actions import Order

    return Order(f"{os.environ.get('SUDO_USER') or os.environ.get('USER') or 'someone'} (command)", note)


@app.command()
def run(config: ConfigFile, overrides: Overrides = None) -> None:
    """Store what the agents send, keep them supplied with forms and serve the dashboard, until stopped."""
    stop = as_daemon()
    from fleetform_server._service.server import Server
    from fleetform_server._web.app import serving

    with _opened(config, overrides) as opened, serving(server := Server(*opened), "--set http.port=PORT") as address:
        logging.getLogger(__name__).info("the dashboard is at %s", address)
        gc.set_threshold(50_000)  # at its default, the collector's passes over each batch take a fifth of intake's time
        server.run(stop)


@app.command()
def retrain(config: ConfigFile, note: Note = "", overrides: Overrides = None) -> None:
    """Fit a form to the stored healthy measurements, check it on others, and publish it."""
    from fleetform._cli.description import print_description
    from fleetform_server._service import actions
    from fleetform_server._service.publisher import publish_now
    from fleetform_server._web.nouns import nouns_for

    with _opened(config, overrides) as opened:
        with progress_bar() as progress:
            version, form, validation, notes = actions.retrain(*opened, _order(note), progress)
        print_description(description := form.describe())
        if not opened[0].training.bands:
            edges = [_edges(**band) for band in description["bands"]]
            print(f"later forms keep these bands; to change them, edit this under [training]: bands = {edges}")
        held_out = nouns_for(description["input"]).many
        print(*notes, f"form {version} flags {validation.flagged} of {validation.frfs} held-out {held_out}", sep="\n")
        publish_now(*opened)
        print(f"published form {version}")


def _edges(low_hz: float, high_hz: float, spacing_hz: float, **_: object) -> list[float]:
    """Between the lines, so that rounding loses none."""
    return [float(f"{hz:.7g}") for hz in (low_hz - spacing_hz / 2, high_hz + spacing_hz / 2)]


@app.command()
def commission(config: ConfigFile, member: Member, note: Note = "", overrides: Overrides = None) -> None:
    """Declare a member healthy as it is now, as after a repair. Its alarm clears, and it gains a new baseline."""
    from fleetform_server._service import actions
    from fleetform_server._service.publisher import publish_now

    with _opened(config, overrides) as opened:
        print(actions.commission(opened[1], member, _order(note)))
        publish_now(*opened)


@app.command()
def rollback(
    config: ConfigFile,
    to: Annotated[int | None, typer.Option(metavar="VERSION", min=1, help="Default: the one before.")] = None,
    note: Note = "",
    overrides: Overrides = None,
) -> None:
    """Publish an earlier form again, as a new version."""
    from fleetform_server._service import actions
    from fleetform_server._service.publisher import publish_now

    with _opened(config, overrides) as opened:
        print(actions.rollback(opened[1], to, _order(note)))
        publish_now(*opened)


@app.command()
def acknowledge(config: ConfigFile, member: Member, note: Note = "", overrides: Overrides = None) -> None:
    """Record that a member's alarm has been seen."""
    from fleetform_server._service import actions

    with _opened(config, overrides) as (_, database):
        print(actions.acknowledge(database, member, _order(note)))


@app.command()
def retire(config: ConfigFile, member: Member, note: Note = "", overrides: Overrides = None) -> None:
    """Take a member that has left service off the list, and out of training."""
    from fleetform_server._service import actions

    with _opened(config, overrides) as (_, database):
        print(actions.retire(database, member, _order(note)))


@app.command()
def backup(config: ConfigFile, output: Output, overrides: Overrides = None) -> None:
    """Copy the SQLite database to a new file, safely, while the server runs."""
    with _opened(config, overrides) as (_, database):
        database.back_up(output)
    print(f"wrote {output}")


@app.command()
def status(config: ConfigFile, overrides: Overrides = None, as_json: Json = False) -> None:
    """Show the members, most urgent first, what training is waiting for, and any warnings of upkeep."""
    import msgspec

    from fleetform._files.times import utc_text
    from fleetform_server._service.schedule import training_note
    from fleetform_server._service.server_upkeep import ServerUpkeep
    from fleetform_server._store.forms import latest_version
    from fleetform_server._store.members import list_members

    with _opened(config, overrides) as (settings, database):
        with database.read() as connection:
            version, members = latest_version(connection), list_members(connection, settings.silent_before())
        training = training_note(settings, database)
        warnings = list(ServerUpkeep(settings.broker, database).look().values())
    if as_json:
        about = {"fleet": settings.fleet, "form_version": version, "training": training, "warnings": warnings}
        print(msgspec.json.encode({**about, "members": members}).decode())
        return
    print(f"fleet {settings.fleet}: {len(members)} member(s), {f'form {version}' if version else 'no form yet'}")
    if training:
        print(printable(training.text))
    for warning in warnings:
        print(f"warning: {printable(warning)}")
    rows = [
        (
            each.member,
            each.state.upper() if each.state == "alarm" else each.state,
            each.form_version or "-",
            each.frfs,
            each.status.backlog if each.status else "-",
            utc_text(each.last_contact),
            "; ".join(each.remarks()),
        )
        for each in members
    ]
    if rows:
        print_table([("member", "state", "form", "measurements", "backlog", "last contact", ""), *rows])


@app.command()
def export(
    config: ConfigFile,
    output: Output,
    modes: Annotated[bool, typer.Option("--modes", help="Write the whole history as one mode table.")] = False,
    overrides: Overrides = None,
) -> None:
    """Write the stored FRFs to a folder, as FRF tables with a manifest. With --modes, -o names a CSV file."""
    from fleetform_server._service.export import export_frfs
    from fleetform_server._service.mode_export import export_modes

    with _opened(config, overrides) as (_, database):
        if modes:
            print(f"wrote the modes of {export_modes(database, output)} measurements to {output}")
        else:
            print(f"wrote {export_frfs(database, output)} FRFs, listed in {output / 'manifest.csv'}")
