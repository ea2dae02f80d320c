"""Commands that set a fleet up."""

from pathlib import Path
from typing import Annotated, Literal

import typer

from fleetform._cli.options import group
from fleetform._terminal import print_table
from fleetform_server._cli.shell import shell_word

app = group("Look after a fleet's certificates and broker rules. It must come from `fleetform init`.")
Folder = Annotated[Path, typer.Argument(metavar="DIR", help="The fleet's folder.")]
Names = Annotated[list[str], typer.Argument(metavar="NAME...")]
Group = Annotated[
    str | None, typer.Option("--group", metavar="NAME", help="Makes these members sisters, as on one rotor.")
]
_INPUT_HELP = "What shakes the members: a steady measured force, a hammer, or ambient forces such as the wind."
_FIRST_MEASUREMENT = {
    "force": "an FRF in 7 minutes",
    "hammer": "an FRF in 3 minutes",
    "ambient": "a spectrum in 10 minutes",
}
_AGENTS_SHOWN = 4
# Where Debian and Homebrew put Mosquitto, which a user's PATH may lack.
_DAEMON_FOLDERS = "/usr/sbin:/usr/local/sbin:/opt/homebrew/sbin"


def init(
    folder: Folder,
    fleet: Annotated[str, typer.Option(metavar="NAME", help="The fleet's name.")],
    member: Annotated[list[str], typer.Option(metavar="ID", help="A member's name. Repeats.")],
    broker: Annotated[str, typer.Option(metavar="HOST:PORT", help="Where agents reach Mosquitto.")] = "127.0.0.1:8883",
    group_name: Group = None,
    input_kind: Annotated[Literal["force", "hammer", "ambient"], typer.Option("--input", help=_INPUT_HELP)] = "force",
) -> None:
    """Set up a secure fleet. That is certificates, the signing key, and configs for Mosquitto, server and agents."""
    from fleetform._messages.broker import parse_address
    from fleetform_server._site.site import SUBSCRIBER, Site

    site = Site.create(folder, fleet, member, *parse_address(broker), group=group_name, input_kind=input_kind)
    mosquitto = _find_mosquitto()
    print(f"Wrote the fleet {fleet} to {folder}. Start each of these in a terminal of its own:\n")
    for command, path in (
        (f"{mosquitto or 'mosquitto'} -c", "mosquitto.conf"),
        ("fleetform server run", "server.toml"),
        *(("fleetform agent run", f"{name}/agent.toml") for name in member[:_AGENTS_SHOWN]),
        ("fleetform watch", f"{SUBSCRIBER}watch/subscriber.toml"),
    ):
        print(f"  {command} {shell_word(folder / path)}")
    if others := len(member[_AGENTS_SHOWN:]):
        print(f"\nStart the agents of the other {others} member(s) likewise.")
    if not mosquitto:
        print("\nThe broker was not found here; install it with `apt install mosquitto` or `brew install mosquitto`.")
    print(f"\nThe dashboard will be at http://127.0.0.1:{site.http_port}/")
    print("The server trains the first form by itself, and the dashboard says what it is waiting for.")
    print(
        f"A device needs only its member's folder. The simulator makes {_FIRST_MEASUREMENT[input_kind]}; --set "
        "sensor.speed=500 hurries it."
    )


def _find_mosquitto() -> str | None:
    """The word that starts it from the user's shell."""
    from shutil import which

    return "mosquitto" if which("mosquitto") else which("mosquitto", path=_DAEMON_FOLDERS)


@app.command()
def add(
    folder: Folder,
    names: Names,
    subscriber: Annotated[bool, typer.Option("--subscriber", help="Read-only.")] = False,
    group_name: Group = None,
    input_kind: Annotated[
        Literal["force", "hammer", "ambient"] | None,
        typer.Option("--input", help=f"{_INPUT_HELP} By default, as for the other members."),
    ] = None,
) -> None:
    """Add members, or subscribers."""
    from fleetform_server._site.site import Site

    print(*Site(folder).add(names, subscriber, group_name, input_kind), sep="\n")
    if subscriber:
        print("Restart Mosquitto, so that it reads the new rules.")


@app.command()
def revoke(folder: Folder, names: Names) -> None:
    """Shut members or subscribers out."""
    from fleetform_server._site.site import Site

    Site(folder).revoke(names)
    print("Revoked. Restart Mosquitto: that reads the new list, and ends connections that are open.")


@app.command()
def renew(folder: Folder, names: Annotated[list[str] | None, typer.Argument(metavar="[NAME]...")] = None) -> None:
    """Issue new certificates for the same keys: for these names, or for all."""
    from fleetform_server._site.site import Site

    print(*Site(folder).renew(names or ()), sep="\n")
    print("Copy each to its device, with the ca.crt beside it. Only Mosquitto needs a restart.")


@app.command()
def update(folder: Folder) -> None:
    """Write the broker rules of this version of fleetform. Keeps acl.extra, and every key and config."""
    from fleetform_server._site.site import Site

    print(f"Wrote {Site(folder).write_access_rules()}. Restart Mosquitto, so that it reads the new rules.")


@app.command("list")
def list_holders(folder: Folder) -> None:
    """Show who holds a certificate, and until when."""
    from fleetform_server._site.site import Site

    print_table([("name", "valid until"), *((name, expiry.date()) for name, expiry in Site(folder).holders().items())])
