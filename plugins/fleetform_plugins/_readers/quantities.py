"""Units, as they stand in a heading, in a row of their own or behind a number."""

import re

from fleetform_plugins._readers.numbers import is_number

_ATOM = (
    r"(?:[kmcnµμu]?(?:hz|s|m|n|v|g|gn|pa)|[mnuµμ]?secs?|seconds?|deg|degrees?|rad|radians?|db|°c?|lbf?|in|volts?"
    r"|newtons?|counts?|eu|rpm|cpm|kgf|kips?|psi|m?bar|mils?|ips|gal|lsb|ustrain|[µμ]ε|deg ?c)"
)
_UNIT = re.compile(rf"(?:[\s()\[\]/*^²·1-2%-]|{_ATOM}(?![a-z])\.?)+", re.I)
_QUANTITY = re.compile(r"([+-]?[\d.,]*\d(?:[eE][+-]?\d+)?)([ _]?)((?:[^\W\d_]|[°%])[^\s,;_]{0,11})")
_PREFIXES = {"": 1.0, "k": 1e3, "M": 1e6, "m": 1e-3, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "n": 1e-9}
_PREFIXED = re.compile(rf"([{''.join(_PREFIXES)}]?)((?i:hz)|s|N|V|g|Pa)")


def is_unit(text: str) -> bool:
    return len(text) < 40 and _UNIT.fullmatch(text) is not None and not text.isdigit()


def bare(unit: str) -> str:
    """Without brackets around it."""
    return match[1] if (match := re.fullmatch(r"[(\[]([^()]*)[)\]]", unit)) else unit


def split_unit(heading: str) -> tuple[str, str]:
    """ "Force [N]" and "Force (N)" give the name and the unit. "Force (raw)" is all name."""
    match = re.fullmatch(r"(.+?)\s*(?:\[(.*)\]|\((.*)\))", heading[:200])
    if match and (match[2] is not None or is_unit(match[3])):
        return match[1], (match[2] or match[3] or "").strip()
    return heading, ""


def split_quantity(cell: str) -> tuple[str, str]:
    """ "0.625 Hz" gives the number and the unit. Any other cell is given back, with no unit."""
    match = _QUANTITY.fullmatch(cell) if len(cell) < 60 else None
    return (match[1], match[3]) if match and is_number(match[1]) and is_unit(match[3]) else (cell, "")


def unit_ratio(unit: str, other: str) -> float | None:
    """How many of `other` make one `unit`, if they differ at most by a prefix, as kHz and Hz do."""
    if unit == other:
        return 1.0
    one, two = _PREFIXED.fullmatch(unit), _PREFIXED.fullmatch(other)
    return _PREFIXES[one[1]] / _PREFIXES[two[1]] if one and two and one[2].lower() == two[2].lower() else None
