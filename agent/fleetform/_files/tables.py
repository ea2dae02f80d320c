"""Writing FRF tables and recordings as CSV."""

import re
from pathlib import Path
from urllib.parse import quote

import numpy as np

from fleetform._files.atomic import replacing
from fleetform._files.times import utc_text
from fleetform._signals.frf import Frf
from fleetform._signals.recording import Recording

FORMAT = 1


def _escaped(text: str) -> str:
    """Percent-encode whatever would end a cell or a line, so that no part of a name can become a formula."""
    return re.sub(r'[%,;|"\x00-\x1f\x85\u2028\u2029]', lambda match: quote(match[0], safe=""), text)


def write_frf_table(frf: Frf, path: Path) -> None:
    """The first channel's columns are real, imag and coherence; the second's real_2, imag_2, coherence_2, and so on."""
    notes = {
        "fleetform_table": str(FORMAT),
        "averages": f"{frf.averages:.6g}" if frf.averages else "",
        "window": frf.window,
        "member": frf.member,
        "time": utc_text(frf.time) if frf.time else "",
        "temperature_c": "" if frf.temperature_c is None else f"{frf.temperature_c:.6g}",
    }
    columns = {"frequency_hz": frf.frequency_hz}
    for row, values in enumerate(frf.values):
        suffix = f"_{row + 1}" if row else ""
        notes |= {f"channel{suffix}": frf.channels[row], f"unit{suffix}": frf.units[row]}
        columns |= {f"real{suffix}": values.real, f"imag{suffix}": values.imag}
        if frf.coherence is not None:
            columns[f"coherence{suffix}"] = frf.coherence[row]
    head = [f"# {key}: {_escaped(value)}" for key, value in notes.items() if value] + [",".join(columns)]
    with replacing(path) as file:
        file.write("\n".join([*head, ""]).encode())
        np.savetxt(file, np.column_stack(list(columns.values())), "%.15g", ",")


def write_recording(recording: Recording, path: Path) -> int:
    """One column for each channel, under lines with the rate and the units. Returns the number of samples."""
    head = [f"# fleetform_table: {FORMAT}"] + [f"# rate_hz: {recording.rate_hz!r}"] * (recording.rate_hz is not None)
    head += [f"# unit_{n}: {_escaped(unit)}" for n, unit in enumerate(recording.units, 1) if unit]
    # A heading must begin neither a formula nor a comment, nor read as a number.
    names = (
        re.sub(r"^[=+@#-]|^\d(?=[\d.]*$)", lambda match: f"%{ord(match[0]):02X}", _escaped(name))
        for name in recording.channels
    )
    count = 0
    with replacing(path) as file:
        file.write("\n".join([*head, ",".join(names), ""]).encode())
        for chunk in recording.chunks():
            np.savetxt(file, chunk, "%.15g", ",")
            count += len(chunk)
    return count
