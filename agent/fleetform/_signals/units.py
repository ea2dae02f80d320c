"""Units of motion and force, and conversion between receptance, mobility and accelerance."""

import re
from dataclasses import replace
from typing import Literal, get_args

import numpy as np

from fleetform._errors import InputError
from fleetform._signals.frf import Frf
from fleetform._signals.recording import frf_units

Quantity = Literal["receptance", "mobility", "accelerance"]  # in order of the time derivative
_G = 9.80665
_METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "um": 1e-6, "µm": 1e-6, "in": 0.0254}
_PER_TIME = ("", "/s", "/s^2")
_SI = {
    **{
        f"{length}{time.replace('^', '')}": (size, f"m{time}") for length, size in _METRES.items() for time in _PER_TIME
    },
    **{"g": (_G, "m/s^2"), "gn": (_G, "m/s^2"), "n": (1.0, "N"), "kn": (1e3, "N"), "lbf": (4.4482216152605, "N")},
}
_MOTION_PER_INPUT = re.compile(r"(gn?|(?:[cmuµ]?m|in)(?:/s2?)?)/([^/]+)", re.I)


def plain(unit: str) -> str:
    """One spelling for (m/s²)/N, m/s^2/N and (1/N)*(m/s²). Letter case is kept."""
    unit = unit.replace("²", "2").replace("/s/s", "/s2").translate(str.maketrans("", "", " ^()"))
    return re.sub(r"^1/(\w+)\*(.+)", r"\2/\1", unit)


def factor(source: str, target: str) -> float:
    """What a value in `source` units is multiplied by to be in `target` units."""
    one, other = (_SI.get(plain(unit).casefold(), (1.0, plain(unit))) for unit in (source, target))
    if one[1] != other[1]:
        raise InputError(f"cannot convert {source} to {target}; give a unit of the same kind")
    return one[0] / other[0]


def as_quantity(frf: Frf, target: Quantity, source: Quantity | None = None) -> Frf:
    """Multiply by a power of iω. `source` is needed where the units do not tell it. g becomes m/s²."""
    goal, powers, gains, units = get_args(Quantity).index(target), [], [], []
    for unit in frf.units:
        match = _MOTION_PER_INPUT.fullmatch(plain(unit))
        order = _PER_TIME.index(_SI[match[1].casefold()][1][1:]) if match else None
        if source and order not in (None, get_args(Quantity).index(source)):
            raise InputError(f"{frf.label} is in {unit}, which is no {source}; leave out --from")
        if order is None and source is None:
            raise InputError(
                f"{frf.label} does not say what it measures; say so with --from receptance, mobility or accelerance"
            )
        powers.append(goal - (get_args(Quantity).index(source) if order is None else order))
        length = match[1].casefold().split("/")[0] if match else ""
        converted = match is not None and powers[-1] != 0
        gains.append(_G if converted and length not in _METRES else 1.0)
        motion = f"{length if length in _METRES else 'm'}{_PER_TIME[goal]}"
        units.append(frf_units([match[2], motion])[0] if match and converted else "" if powers[-1] else unit)
    if min(powers) < 0:
        frf = frf.between(1e-300, np.inf)  # nothing can be divided by 0 Hz
    scale = np.array(gains)[:, None] * (2j * np.pi * frf.frequency_hz) ** np.array(powers)[:, None]
    return replace(frf, values=frf.values * scale, units=tuple(units))
