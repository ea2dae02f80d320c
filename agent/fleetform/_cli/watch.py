"""`fleetform watch`."""

import logging
from typing import Annotated

import typer

from fleetform._cli.lifetime import as_daemon
from fleetform._cli.options import ConfigFile, Json, Overrides
from fleetform._terminal import printable

_log = logging.getLogger(__name__)


def watch(
    config: ConfigFile,
    overrides: Overrides = None,
    as_json: Json = False,
    advisories: Annotated[bool, typer.Option("--advisories", help="Print advisories too.")] = False,
) -> None:
    """Print the fleet's alarms and changes of status as they come. Takes a subscriber's or the server's config."""
    stop = as_daemon()
    import msgspec

    from fleetform._files.config import load_config
    from fleetform._files.times import utc_text
    from fleetform._messages.complaints import Complaints
    from fleetform._messages.payloads import Alarm, Status, now, subject_of
    from fleetform._messages.subscriber import follow, parse_subscriber_config

    shown: dict[tuple[str, str], str] = {}
    complaints = Complaints(_log)
    for event in follow(load_config(config, overrides or (), parse_subscriber_config), stop, advisories):
        if not isinstance(event, Alarm | Status):
            complaints.add(str(event))
            continue
        text, name = event.summary(), subject_of(event)
        kind, identity = (event.kind, event.id) if isinstance(event, Alarm) else ("status", text)
        if shown.get((kind, name)) != identity:
            shown[kind, name] = identity
            line = f"{utc_text(event.time or now())}  {name}  {text}"
            print(msgspec.json.encode(event).decode() if as_json else printable(line), flush=True)
