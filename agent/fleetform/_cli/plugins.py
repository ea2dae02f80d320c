"""`fleetform plugins`."""

from typing import get_args

from fleetform import _plugins
from fleetform._cli.options import group
from fleetform._terminal import print_table


def plugins() -> None:
    """List what is installed. That is sensors, readers, scorers, sinks and commands, and any plugin that failed."""
    rows = [("kind", "name", "from", "")]
    for kind in get_args(_plugins.Kind):
        for name, (plugin, thing) in _plugins.offers(kind).items():
            rows.append((kind[:-1], name, plugin, " ".join(thing.suffixes) if kind == "readers" else ""))
    app = group()
    for plugin, _ in _plugins.call_each("commands", app=app):
        names = [each.name or getattr(each.callback, "__name__", "") for each in app.registered_commands]
        names += [str(each.name) for each in app.registered_groups]
        rows += [("command", name.replace("_", "-"), plugin, "") for name in names]
        app.registered_commands, app.registered_groups = [], []
    print_table(rows + [("FAILED", "", plugin, why) for plugin, why in _plugins.failures.items()])
