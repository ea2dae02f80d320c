"""Reading a TOML config into typed, checked settings."""

import os
import re
import tomllib
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar, get_args, get_origin

import msgspec

from fleetform._errors import InputError
from fleetform._files.text import UNKNOWN, open_text

T = TypeVar("T")
_MAX_CHARACTERS = 2**20


class Secret:
    """A password or token: a string, `{file = "path"}` or `{env = "NAME"}`. It never shows in a log or a repr."""

    def __init__(self, value: object, folder: Path = Path()) -> None:
        match value:
            case str():
                self._value = value
            case {"env": str(name)}:
                self._value = os.environ.get(name, "")
            case {"file": str(name)}:
                with open_text(folder / name) as file:
                    self._value = file.read(_MAX_CHARACTERS).strip()
            case _:
                raise ValueError('expected a string, {file = "path"} or {env = "NAME"}')
        if not self._value:
            raise ValueError(f"the secret {value} is empty or not set")

    def reveal(self) -> str:
        return self._value

    def __repr__(self) -> str:
        return "<secret>"


def read_toml(path: Path, overrides: Sequence[str] = ()) -> dict[str, Any]:
    """`overrides` are `--set` arguments: a dotted key, "=", and a TOML value or a bare word."""
    with open_text(path) as file:
        text = file.read(_MAX_CHARACTERS + 1)
    if len(text) > _MAX_CHARACTERS:
        raise InputError(f"{path} is over 1 MiB, too large for a config; check the path")
    try:
        table = tomllib.loads(text.lstrip("\ufeff").rstrip("\x1a"))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(
            f'{path} is not valid TOML: {error}; put text in plain "quotes", and write 0.5, not 0,5'
        ) from None
    if UNKNOWN in repr(table):
        raise InputError(f"{path} has text in an unknown code page; save it as UTF-8")
    for override in overrides:
        _override(table, override)
    return table


def load_config(path: Path, overrides: Sequence[str], parse: Callable[[dict[str, Any], Path], T]) -> T:
    """`parse` is given the table and its folder. Its errors gain the file's name."""
    table = read_toml(path, overrides)
    for key in ("fleet", "member"):
        if type(table.get(key)) is int:  # --set member=17
            table[key] = str(table[key])
    try:
        return parse(table, path.absolute().parent)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _override(table: dict[str, Any], override: str) -> None:
    key, equals, text = override.partition("=")
    *parents, name = key.strip().split(".")
    if not (equals and name):
        raise InputError("--set takes KEY=VALUE, such as --set frf.averages=10")
    for parent in parents:
        table = table.setdefault(parent, {})
        if not isinstance(table, dict):
            raise InputError(f"--set {key}: {parent} is not a table; set it whole")
    try:
        table[name] = tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        table[name] = text.strip()


def convert(
    table: Mapping[str, Any], kind: type[T], folder: Path, prefix: str = "", hints: Mapping[str, str] | None = None
) -> T:
    """Check `table` against the fields of `kind`. Paths are relative to `folder`; `prefix` is the table's own key.

    `hints` say where a misplaced key belongs, by its dotted name or by that of the table it is found in.
    """

    def build(wanted: type, value: object) -> object:
        if wanted is Secret:
            return value if isinstance(value, Secret) else Secret(value, folder)
        if not isinstance(value, str | Path):
            raise ValueError("expected a path in quotes")
        return folder / Path(value).expanduser()

    _refuse_unknown_keys(table, kind, prefix, hints or {})
    try:
        return msgspec.convert(table, kind, dec_hook=build, strict=False)
    except msgspec.ValidationError as error:
        problem, _, place = str(error).partition(" - at `$")
        key = (prefix + place.rstrip("`")).strip(".")
        problem = re.sub(r"Object missing required field (.*)", r"the key \1 is missing; add it", problem)
        if problem.startswith("Expected `array"):
            problem += '; write a list in brackets, such as ["force", "tip"], [48, 56] or [[48, 56], [72, 81]]'
        raise InputError(f"{key}: {problem}" if key else problem) from None


def _refuse_unknown_keys(value: object, kind: Any, prefix: str, hints: Mapping[str, str]) -> None:
    if isinstance(value, list):
        for item in value:
            _refuse_unknown_keys(item, kind, prefix, hints)
    elif isinstance(value, Mapping):
        is_struct = isinstance(kind, type) and issubclass(kind, msgspec.Struct)
        if get_origin(kind) is dict:
            for key, inner in value.items():
                _refuse_unknown_keys(inner, get_args(kind)[1], f"{prefix}.{key}", hints)
            return
        if not is_struct:
            for inner in get_args(kind):
                _refuse_unknown_keys(value, inner, prefix, hints)
            return
        fields = {field.encode_name: field.type for field in msgspec.structs.fields(kind)}
        for key, inner in value.items():
            place = f"{prefix}.{key}".strip(".")
            if key not in fields:
                remedy = _likely_keys(key, list(fields))
                if hint := hints.get(place) or hints.get(prefix):
                    remedy = f"{remedy} ({hint})"
                raise InputError(f"unknown key {place}; {remedy}")
            _refuse_unknown_keys(inner, fields[key], place, hints)


def _likely_keys(key: str, known: Sequence[str]) -> str:
    import difflib

    close = difflib.get_close_matches(key.lower(), known, 1)
    return f"did you mean {close[0]}?" if close else f"the keys there are {', '.join(known)}"
