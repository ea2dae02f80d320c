"""Writing FRF tables and recordings as CSV."""

import logging
import math
import re
from itertools import islice
from pathlib import Path
from urllib.parse import quote

import numpy as np

from fleetform._files.table_output import writing_table
from fleetform._files.text import UNKNOWN, is_empty, open_text, tidy
from fleetform._files.times import utc_text
from fleetform._signals.conditions import TEMPERATURE, condition_key
from fleetform._signals.frf import Frf
from fleetform._signals.gaps import is_lost
from fleetform._signals.recording import Recording

FORMAT = 1
CONDITION_NOTE = "condition_"
_MOST_NOTES = 1000  # lines: a channel has two and a condition one
_MOST_GAP_ROWS = 2**16  # a logger that paused for a week would otherwise fill the disk with NaN
_log = logging.getLogger(__name__)


def _escaped(text: str) -> str:
    """Percent-encode whatever would end a cell or a line, so that no part of a name can become a formula."""
    return re.sub(r'[%,;|"\x00-\x1f\x85\u2028\u2029]', lambda match: quote(match[0], safe=""), text)


def escaped_cell(name: str) -> str:
    """A name that fills a cell: it begins no formula or comment, and is neither tidied nor taken for "n/a"."""
    if not name:
        return name
    text = "".join(
        quote(each) if each == UNKNOWN or tidy(f"a{each}a") != f"a{each}a" else each for each in _escaped(name)
    )
    edges = r"^." if is_empty(name) else r"^[=+@#\s-]|\s$"
    return re.sub(edges, lambda match: "".join(f"%{byte:02X}" for byte in match[0].encode()), text)


def is_derived(key: str) -> bool:
    """A condition with "@" in its key is worked out from the others, and so is not written."""
    return "@" in key


def noted_conditions(path: Path) -> set[str]:
    """The keys of the conditions that lines above an FRF table seem to give, without reading its numbers."""
    keys = set()
    with open_text(path) as file:
        for line in islice(file, _MOST_NOTES):
            if match := re.search(rf"#\s*(?:{CONDITION_NOTE}([^:=]+)|({TEMPERATURE})\s*)[:=]", line, re.I):
                keys.add(condition_key(match[1] or match[2]))
            elif re.match(r"[\d\s.,;eE+-]+$", line) and re.search(r"\d", line):
                break
    return keys


def write_frf_table(frf: Frf, path: Path) -> None:
    """The first channel's columns are real, imag and coherence; the second's real_2, imag_2, coherence_2, and so on."""
    notes = {
        "fleetform_table": str(FORMAT),
        "averages": f"{frf.averages:.6g}" if frf.averages else "",
        "window": frf.window,
        "member": frf.member,
        "group": frf.group,
        "time": utc_text(frf.time) if frf.time else "",
        "temperature_c": "" if frf.temperature_c is None else f"{frf.temperature_c:.6g}",
    }
    for key, value in frf.conditions.items():
        if not is_derived(key) and math.isfinite(value):
            notes[CONDITION_NOTE + condition_key(key)] = f"{value:.15g}"
    columns = {"frequency_hz": frf.frequency_hz}
    for row, values in enumerate(frf.values):
        suffix = f"_{row + 1}" if row else ""
        notes |= {f"channel{suffix}": frf.channels[row], f"unit{suffix}": frf.units[row]}
        columns |= {f"real{suffix}": values.real, f"imag{suffix}": values.imag}
        if frf.coherence is not None:
            columns[f"coherence{suffix}"] = frf.coherence[row]
    head = [f"# {key}: {_escaped(value)}" for key, value in notes.items() if value] + [",".join(columns)]
    with writing_table(path) as file:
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
    with writing_table(path) as file:
        file.write("\n".join([*head, ",".join(names), ""]).encode())
        for chunk in recording.chunks():
            rows = _shortened(chunk, recording, count) if is_lost(chunk) else chunk
            np.savetxt(file, rows, "%.15g", ",")
            count += len(rows)
    return count


def _shortened(gap: np.ndarray, recording: Recording, rows_before: int) -> np.ndarray:
    """The rows of NaN to write for lost samples."""
    rows = gap[:_MOST_GAP_ROWS]
    _log.warning(
        "%s has a gap of %d sample(s) after sample %d, which is written as %d row(s) of NaN",
        recording.source,
        len(gap),
        rows_before,
        len(rows),
    )
    return rows
