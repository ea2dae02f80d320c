"""Making an FRF from a table's columns: real and imaginary parts, or magnitude and phase."""

import contextlib
import logging
import re
from collections.abc import Sequence
from urllib.parse import unquote

import numpy as np

from fleetform import Frf, InputError, ReadOptions
from fleetform._files.tables import CONDITION_NOTE, FORMAT
from fleetform._files.text import is_empty
from fleetform._files.times import parse_times
from fleetform._signals.conditions import LARGEST_VALUE, TEMPERATURE, condition_key
from fleetform_plugins._readers.numbers import decimal_mark, parse_number

_ROLES = {
    "frequency": r"freq\w*|f|hz",
    "coherence": r"coh\w*",
    "real": r"real\w*|re",
    "imag": r"imag\w*|im",
    "phase": r"phase\w*|angle|arg",
    "magnitude": r"mag\w*|ampl?|amplitude|abs|modulus|gain|db",
}
_HERTZ = {"hz": 1.0, "khz": 1e3, "rad": 1 / (2 * np.pi), "rpm": 1 / 60, "cpm": 1 / 60}
_log = logging.getLogger(__name__)


def _words(text: str) -> list[str]:
    return re.findall(r"[a-z]+|°", re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z]|dB)", " ", text).lower())


def find_roles(names: Sequence[str]) -> dict[str, list[int]] | None:
    """The columns that play each role, or None if this is no FRF table."""
    roles: dict[str, list[int]] = {role: [] for role in _ROLES}
    for column, words in enumerate(map(_words, names)):
        order = sorted(_ROLES, key=lambda role: role == "frequency")  # "H(f) real" is a real part
        if role := next((role for role in order if any(re.fullmatch(_ROLES[role], word) for word in words)), None):
            roles[role].append(column)
    named = any(names[column].lower().startswith("freq") for column in roles["frequency"])
    paired = (roles["real"] and roles["imag"]) or (roles["magnitude"] and roles["phase"])
    return roles if roles["frequency"] and (paired or (named and roles["frequency"][0] == 0)) else None


def build_frf(
    source: str,
    names: Sequence[str],
    units: Sequence[str],
    table: np.ndarray,
    notes: dict[str, str],
    options: ReadOptions,
) -> Frf:
    """`notes` holds the metadata above the table."""
    roles = find_roles(names) or {}
    words = [set(_words(f"{name} {unit}")) for name, unit in zip(names, units, strict=True)]
    if (_number(source, notes, "fleetform_table") or FORMAT) > FORMAT:
        raise InputError(f"{source} was written by a newer fleetform; upgrade to read it")
    axis = roles["frequency"][0]
    if any(not np.array_equal(table[:, other], table[:, axis]) for other in roles["frequency"][1:]):
        raise InputError(f"{source} has frequency columns that differ; keep one frequency grid to a table")
    if (np.diff(table[:, axis]) < 0).any() and np.unique(table[:, axis]).size == len(table):
        table = table[table[:, axis].argsort()]
    with np.errstate(all="ignore"):  # what overflows is refused later, if it lies in a band
        if roles["real"] and len(roles["real"]) == len(roles["imag"]):
            first = roles["real"]
            values = table[:, first].T + 1j * table[:, roles["imag"]].T
        elif roles["magnitude"] and len(roles["magnitude"]) == len(roles["phase"]):
            first, phases = roles["magnitude"], roles["phase"]
            values = _magnitude(source, table[:, first].T, words[first[0]], options) * np.exp(
                1j * _phase(source, table[:, phases].T, words[phases[0]], options)
            )
        else:
            raise InputError(
                f"{source} has the columns {', '.join(names)}; an FRF needs real and imag, or magnitude and "
                "phase, in pairs"
            )
        frequency_hz = table[:, axis] * next((size for word, size in _HERTZ.items() if word in words[axis]), 1.0)
    coherence = table[:, roles["coherence"]].T if len(roles["coherence"]) == len(first) else None
    if coherence is not None and "%" in names[roles["coherence"][0]] + units[roles["coherence"][0]]:
        coherence = coherence / 100
    suffixes = ["", *(f"_{n}" for n in range(2, len(first) + 1))]
    time = None
    with contextlib.suppress(InputError):  # an analyser's "time" may be a duration or a time of day
        (time,) = parse_times([notes.get("time", "")], [source])
    return Frf(
        frequency_hz,
        values,
        coherence,
        channels=tuple(unquote(notes.get(f"channel{suffix}", "")) for suffix in suffixes),
        units=tuple(
            unquote(notes.get(f"unit{suffix}", ""))
            or (units[column] if "/" in units[column] and "db" not in words[column] else "")
            for suffix, column in zip(suffixes, first, strict=True)
        ),
        window=re.sub("hanning", "hann", unquote(notes.get("window", "")).lower()),
        averages=_number(source, notes, "averages"),
        member=unquote(notes.get("member", "")),
        time=time,
        temperature_c=_number(source, notes, "temperature_c"),
        source=source,
        group=unquote(notes.get("group", "")),
        conditions=_conditions(source, notes),
    )


def _conditions(source: str, notes: dict[str, str]) -> dict[str, float]:
    """An analyser may have a line such as "# condition_note: good", so one without a number is only warned of."""
    conditions = {}
    for note, text in notes.items():
        if not note.startswith(CONDITION_NOTE) or is_empty(text):
            continue
        key, value = condition_key(note.removeprefix(CONDITION_NOTE)), np.nan
        with contextlib.suppress(ValueError):
            if mark := decimal_mark([text]):
                value = parse_number(text, mark)
        if key == TEMPERATURE:
            _log.warning("%s: the line %s is passed over; begin it with `# temperature_c:`", source, note)
        elif key and abs(value) <= LARGEST_VALUE:
            conditions[key] = value
        else:
            _log.warning("%s: %s is passed over, since %r is no number written like 1234.5", source, note, text[:40])
    return conditions


def _number(source: str, notes: dict[str, str], key: str) -> float | None:
    try:
        return float(notes[key].replace(",", ".")) if notes.get(key) else None
    except ValueError:
        raise InputError(f"{source}: {key} is {notes[key]!r}, not a number; correct that line") from None


def _magnitude(source: str, magnitude: np.ndarray, words: set[str], options: ReadOptions) -> np.ndarray:
    negative = bool((magnitude < 0).any())
    linear = words & {"linear", "lin", "n", "lbf", "v"}
    scale = "db" if "db" in words else "linear" if linear else options.magnitude or ("db" if negative else None)
    if scale is None:
        raise InputError(
            f"{source}: its magnitudes could be dB or linear; say which with --magnitude db or --magnitude linear"
        )
    if scale == "linear" and negative:
        raise InputError(f"{source} has negative magnitudes, which cannot be linear; head the column Magnitude (dB)")
    return 10 ** (magnitude / 20) if scale == "db" else magnitude


def _phase(source: str, phase: np.ndarray, words: set[str], options: ReadOptions) -> np.ndarray:
    stated = (
        "deg" if words & {"deg", "degree", "degrees", "°"} else "rad" if words & {"rad", "radian", "radians"} else None
    )
    unit = stated or options.phase or ("deg" if (np.abs(phase) > 2 * np.pi + 0.01).any() else None)
    if unit is None:
        raise InputError(f"{source}: its phases could be degrees or radians; say which with --phase deg or --phase rad")
    return np.asarray(np.radians(phase)) if unit == "deg" else phase
