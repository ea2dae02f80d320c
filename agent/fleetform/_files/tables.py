"""Writing FRF tables."""

import re
from pathlib import Path
from urllib.parse import quote

import numpy as np

from fleetform._files.atomic import replacing
from fleetform._files.times import utc_text
from fleetform._signals.frf import Frf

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
