"""Universal files: time data, FRFs and coherence."""

import codecs
import logging
import re
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from fleetform import Frf, InputError, ReadOptions, Recording
from fleetform._files.times import parse_times
from fleetform._signals.recording import frf_units
from fleetform_plugins._readers.arrays import recording_of, require_size
from fleetform_plugins._readers.time_vectors import TimeVector, recording_by_times
from fleetform_plugins._readers.timing.clock import Clock
from fleetform_plugins._readers.timing.headings import unit_seconds
from fleetform_plugins._readers.timing.rate import rate_from_step
from fleetform_plugins._readers.uff_datasets import Axis, Function, datasets

_TIME, _FRFS, _COHERENCE = 1, (4, 5), 6  # a transmissibility is an FRF from a reference accelerometer
_OTHERS = {
    2: "an auto-spectrum",
    3: "a cross-spectrum",
    6: "coherence",
    9: "a power spectral density",
    12: "a spectrum",
}
_SI_UNITS = {8: "m", 11: "m/s", 12: "m/s^2", 13: "N"}
_DIRECTIONS = ("", "X", "Y", "Z", "RX", "RY", "RZ")
_log = logging.getLogger(__name__)


def read_uff(path: Path, options: ReadOptions) -> Recording | list[Frf]:
    require_size(path)
    source, data = str(path), path.read_bytes()
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        data = data.decode("utf-16", "replace").encode()
    found = list(datasets(data.removeprefix(codecs.BOM_UTF8), source))
    functions = [content for _, content in found if isinstance(content, Function)]
    # Dataset 164 names the system of units; code 1, or none at all, means SI.
    is_si = all(
        content.lstrip()[:2].strip() in (b"1", b"1S")
        for number, content in found
        if number == "164" and isinstance(content, bytes)
    )
    if any(each.kind in _FRFS for each in functions):
        return [_frf(group, functions, source, is_si) for group in _measurements(functions)]
    if signals := [each for each in functions if each.kind == _TIME]:
        return _recording(signals, source, is_si)
    if functions:
        kinds = sorted({_OTHERS.get(each.kind, f"a function of type {each.kind}") for each in functions})
        raise InputError(f"{source} holds {' and '.join(kinds)} alone, and no FRF or time data; export one of those")
    if found:
        numbers = ", ".join(dict.fromkeys(number for number, _ in found))
        raise InputError(
            f"{source} holds no signal: it has the datasets {numbers[:100]}, and no 58; export the FRFs or the "
            "time data"
        )
    raise InputError(f"{source} is no universal file: no line holds just -1; check the file")


def _notes(function: Function) -> dict[str, str]:
    return {key: unquote(value) for key, value in re.findall(r"\b([a-z_]+)=(\S+)", " ".join(function.texts))}


def _name(function: Function) -> str:
    entity, node, direction = function.response
    if not direction:
        return (
            _notes(function).get("channel")
            or entity
            or (str(node) if node and "Frequency response function" not in function.texts else "")
        )
    point = f"{node or ''}{'+' if direction > 0 else '-'}{_DIRECTIONS[abs(direction) % 7]}"
    return f"{entity}:{point}" if entity else point


def _unit(axis: Axis, is_si: bool) -> str:
    return axis.unit or (_SI_UNITS.get(axis.kind, "") if is_si else "")


def _measurements(functions: list[Function]) -> list[list[Function]]:
    """FRFs with the same input and grid are the channels of one measurement, until a response comes again."""
    groups: list[list[Function]] = []
    for function in (each for each in functions if each.kind in _FRFS):
        group = next(
            (
                each
                for each in reversed(groups)
                if each[0].reference == function.reference and np.array_equal(each[0].x, function.x)
            ),
            None,
        )
        if group is None or any(each.response == function.response for each in group):
            groups.append(group := [])
        group.append(function)
    return groups


def _coherence(function: Function, functions: list[Function]) -> np.ndarray | None:
    """The n-th FRF between two points goes with the n-th coherence between them."""
    alike = [each for each in functions if (each.response, each.reference) == (function.response, function.reference)]
    number = [each is function for each in alike if each.kind in _FRFS].index(True)
    found = [each for each in alike if each.kind == _COHERENCE][number : number + 1]
    return found[0].values.real if found and np.array_equal(found[0].x, function.x) else None


def _frf(group: list[Function], functions: list[Function], source: str, is_si: bool) -> Frf:
    if not np.iscomplexobj(group[0].values):
        _log.warning("%s: the FRF has real values only, so its imaginary part is taken as 0", source)
    coherences, notes = [_coherence(each, functions) for each in group], _notes(group[0])
    units = []
    for each in group:
        top, bottom = (_unit(axis, is_si) for axis in each.axes[1:])
        units.append(frf_units([bottom, top])[0] or (top if "/" in top else ""))
    try:
        averages, temperature_c = (float(notes[key]) if key in notes else None for key in ("averages", "temperature_c"))
        (time,) = parse_times([notes.get("time", "")], [source])
    except ValueError:  # free text from another program
        averages = temperature_c = time = None
    return Frf(
        group[0].x * {"khz": 1e3, "rad/s": 1 / (2 * np.pi)}.get(group[0].axes[0].unit.lower(), 1.0),
        np.array([each.values for each in group]),
        None if any(each is None for each in coherences) else np.array(coherences),
        channels=tuple(map(_name, group)),
        units=tuple(units),
        window=notes.get("window", ""),
        averages=averages,
        member=notes.get("member", ""),
        time=time,
        temperature_c=temperature_c,
        source=source,
    )


def _recording(signals: list[Function], source: str, is_si: bool) -> Recording:
    first = signals[0]
    if not first.step and not (np.abs(first.x) < 1e30).all():
        raise InputError(f"{source}: a time is missing or not a number; export the recording again")
    step = first.step or float(np.ptp(first.x)) / max(first.x.size - 1, 1)
    for each in signals:
        if (
            np.iscomplexobj(each.values)
            or each.x.shape != first.x.shape
            or not np.allclose(each.x, first.x, 0, abs(step) / 100)
        ):
            raise InputError(
                f"{source}: its time records differ in length, start or rate, or are complex; export the "
                "channels of one test"
            )
    names = [_name(each) or each.axes[1].label or f"ch{n}" for n, each in enumerate(signals, 1)]
    columns, units = [each.values for each in signals], [_unit(each.axes[1], is_si) for each in signals]
    unit_s = unit_seconds(first.axes[0].unit) or 1.0
    if not first.step:
        return recording_by_times(source, TimeVector(Clock("time", unit_s), first.x), names, columns, None, units)
    rate_hz = rate_from_step(step * unit_s, 6e-6) if 0 < step < np.inf else None
    return recording_of(source, names, columns, rate_hz, units)
