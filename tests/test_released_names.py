"""A program written against a release must keep working. The list only ever gains lines, and each is a promise."""

import inspect
from importlib import import_module
from typing import get_args

import msgspec
import typer

import fleetform
from fleetform import _plugins
from fleetform._cli.root import build
from fleetform._contracts import hookspecs
from fleetform._daemon.config import AgentFile
from fleetform._messages import payloads, topics
from fleetform._messages.readings import SisterMessage
from fleetform_server import backtest, track_modes, train
from fleetform_server._backtest.result import Event
from fleetform_server._backtest.summary import Backtest, MemberSummary
from fleetform_server._service.config import ServerFile
from fleetform_server._web.api import ENDPOINTS, PREFIX
from support.needs import ROOT, SAMPLES

PRIVATE = (
    "Form.model",
    "Form.training",
    "ModeTable.estimates",
    "ModeTable.named_members",
    "Backtest.history",
    "Backtest.trace",
)


def parameters(name, function):
    for number, each in enumerate(inspect.signature(function).parameters.values()):
        yield f"python {name}({f'{number}: ' * (each.kind == each.POSITIONAL_OR_KEYWORD)}{each.name})"


def python_names():
    hooks = {name: hook for name, hook in vars(hookspecs).items() if name.startswith("fleetform_")}
    for name, thing in ({name: getattr(fleetform, name) for name in fleetform.__all__} | hooks).items():
        yield f"python {name}"
        if name not in ("Form", "InputError", "Sensor", "hookimpl"):
            yield from parameters(name, thing)
        for member in vars(thing) if isinstance(thing, type) else ():
            if not member.startswith("_") and f"{name}.{member}" not in PRIVATE:
                yield f"python {name}.{member}"
    yield from parameters("train", train)
    yield from parameters("backtest", backtest)
    yield from parameters("track_modes", track_modes)
    yield from (
        f"python Backtest.{name}"
        for name in (*Backtest.__annotations__, *vars(Backtest))
        if name[0] != "_" and f"Backtest.{name}" not in PRIVATE
    )
    yield from fields(Event, "python Backtest.events.")
    yield from (f"python Backtest.members.{name}" for name in MemberSummary._fields)


def flags(command, path):
    yield f"command {path}"
    for each in command.params:
        yield from (f"command {path} {flag}" for flag in each.opts if flag.startswith("-"))
    for name, inner in getattr(command, "commands", {}).items():
        yield from flags(inner, f"{path} {name}")


def fields(kind, prefix):
    if isinstance(kind, type) and issubclass(kind, msgspec.Struct):
        for each in msgspec.structs.fields(kind):
            yield prefix + each.name
            yield from fields(each.type, f"{prefix}{each.name}.")
    for inner in get_args(kind):
        yield from fields(inner, prefix)


def config_keys():
    yield from fields(AgentFile, "key agent ")
    yield from fields(ServerFile, "key server ")
    yield "key sinks.advisories"
    for kind, prefix in (("sensors", "key agent sensor"), ("sinks", "key sinks")):
        for name, (plugin, thing) in _plugins.offers(kind).items():
            if plugin == "fleetform:builtin":
                module = import_module(thing.module) if kind == "sensors" else inspect.getmodule(thing)
                yield from fields(module.Options, f"{prefix}.{name}.")


def wire_names():
    yield from (f"topic {kind}" for kind in (*get_args(topics.Kind), "form", "hello"))
    yield from (f"route {each.method} {PREFIX}{each.path}" for each in ENDPOINTS)
    for kind in (
        payloads.Alarm,
        payloads.Advisory,
        payloads.Status,
        payloads.Receipt,
        payloads.FrfMessage,
        SisterMessage,
    ):
        yield from fields(kind, f"message {kind.__name__}.")


def offered():
    return {*python_names(), *flags(typer.main.get_command(build()), "fleetform"), *config_keys(), *wire_names()}


def test_no_name_is_withdrawn_and_none_is_offered_unawares():
    released, present = set((SAMPLES / "names.txt").read_text().splitlines()), offered()
    assert not released - present, "these were released, and must keep working"
    assert not present - released, "add these to tests/samples/names.txt, if they deserve to be kept for ever"


def test_the_manual_has_every_config_key():
    manual = "".join(page.read_text() for page in (ROOT / "docs").glob("*.md"))
    names = {key.replace(" ", ".").rpartition(".")[2] for key in config_keys()}
    assert not {name for name in names if name not in manual}
