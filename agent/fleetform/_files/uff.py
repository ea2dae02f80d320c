"""Writing FRFs as universal files: an ASCII dataset 58 for each channel, and another for its coherence."""

from collections.abc import Iterator
from pathlib import Path
from urllib.parse import quote

import numpy as np

from fleetform._files.atomic import write_file
from fleetform._files.times import utc_text
from fleetform._signals.frf import Frf

_FRF, _COHERENCE, _FREQUENCY = 4, 6, 18


def write_uff(frf: Frf, path: Path) -> None:
    lines: list[str] = []
    for row, values in enumerate(frf.values):
        lines += _dataset(frf, row, _FRF, values)
        if frf.coherence is not None:
            lines += _dataset(frf, row, _COHERENCE, frf.coherence[row])
    write_file(path, "\n".join([*lines, ""]).encode("latin-1", "replace"))


def _dataset(frf: Frf, row: int, function: int, values: np.ndarray) -> Iterator[str]:
    """What the format has no field for stands in its lines of free text, as key=value."""
    notes = (
        {"channel": frf.channels[row]},
        {"time": utc_text(frf.time) if frf.time else "", "temperature_c": frf.temperature_c},
        {"averages": frf.averages and round(frf.averages, 4), "window": frf.window},
        {"member": frf.member},
    )
    hz, is_complex = frf.frequency_hz, function == _FRF
    step_hz = (hz[-1] - hz[0]) / (hz.size - 1)
    even = np.allclose(hz, hz[0] + step_hz * np.arange(hz.size), rtol=0, atol=1e-4 * step_hz)
    yield from ("    -1", "    58", "Frequency response function" if is_complex else "Coherence")
    for note in notes:
        pairs = (f"{key}={quote(str(value), safe=':')}" for key, value in note.items() if value not in (None, ""))
        yield " ".join(pairs)[:80] or "NONE"
    yield f"{function:5}{row + 1:10}{0:5}{0:10} {'NONE':10}{row + 1:10}{0:4} {'NONE':10}{0:10}{0:4}"
    yield f"{6 if is_complex else 4:10}{hz.size:10}{even:10d}{hz[0] * even:13.6E}{step_hz * even:13.6E}{0:13.5E}"
    unit = " ".join(frf.units[row].split())[:20] if is_complex else ""
    for kind, label in ((_FREQUENCY, "Hz"), (0, unit), (0, ""), (0, "")):
        yield f"{kind:10}{0:5}{0:5}{0:5} {'NONE':20} {label or 'NONE':20}"
    points = [
        ("" if even else f"{x:13.6E}") + f"{y.real:20.11E}" + (f"{y.imag:20.11E}" if is_complex else "")
        for x, y in zip(hz, values, strict=True)
    ]
    per_line = (4 if even else 2) // (1 + is_complex)
    yield from ("".join(points[start : start + per_line]) for start in range(0, len(points), per_line))
    yield "    -1"
