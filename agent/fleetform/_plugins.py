"""Finding plugins. One that fails is reported, and the rest still run."""

import logging
from collections.abc import Callable, Iterator
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any, Literal, NamedTuple

import pluggy

from fleetform._contracts import hookspecs
from fleetform._errors import InputError

Kind = Literal["sensors", "readers", "scorers", "sinks"]
AGENT_ALONE = "fleetform-agent"  # the distribution for field devices
failures: dict[str, str] = {}
_log = logging.getLogger(__name__)


class Offer(NamedTuple):
    plugin: str
    thing: Any


def _fail(plugin: str, error: BaseException) -> None:
    why = f"{type(error).__name__}: {error}"
    if failures.get(plugin) != why:
        _log.warning("plugin %s failed and is left out (%s); repair or uninstall it", plugin, why)
    failures[plugin] = why


def _name_of(entry: EntryPoint) -> str:
    if entry.dist is None:
        return entry.name
    return f"{'fleetform' if entry.dist.name == AGENT_ALONE else entry.dist.name}:{entry.name}"


@cache
def _manager() -> pluggy.PluginManager:
    manager = pluggy.PluginManager("fleetform")
    manager.add_hookspecs(hookspecs)
    # Built-ins come first, so that they keep their names.
    entries = sorted(entry_points(group="fleetform"), key=lambda e: (not e.module.startswith("fleetform_"), e.name))
    # The complete install and the agent's alone offer the same built-ins, and a device may have been given both.
    for name, entry in {_name_of(entry): entry for entry in entries}.items():
        try:
            manager.register(entry.load(), name)
        except (Exception, SystemExit) as error:
            if manager.has_plugin(name):
                manager.unregister(name=name)
            _fail(name, error)
    return manager


def call_each(hook: str, take: Callable[[Any], Any] = lambda result: result, **arguments: object) -> Iterator[Offer]:
    for each in getattr(_manager().hook, f"fleetform_{hook}").get_hookimpls():
        try:
            yield Offer(each.plugin_name, take(each.function(*(arguments[name] for name in each.argnames))))
        except Exception as error:
            _fail(each.plugin_name, error)


@cache
def offers(kind: Kind) -> dict[str, Offer]:
    found: dict[str, Offer] = {}
    for plugin, things in call_each(kind, dict):
        for name, thing in things.items():
            if found.setdefault(name, Offer(plugin, thing)).plugin != plugin:
                _log.warning("%s of %s is left out, since %s has taken that name", name, plugin, found[name].plugin)
    return found


def find(kind: Kind, name: str) -> Any:
    if name not in offers(kind):
        broken = "".join(f"; the plugin {plugin} failed to load ({why})" for plugin, why in failures.items())
        raise InputError(f"no {kind[:-1]} named {name!r} is installed; choose one of {', '.join(offers(kind))}{broken}")
    return offers(kind)[name].thing
