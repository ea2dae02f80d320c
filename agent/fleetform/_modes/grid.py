"""What a form expects of an FRF, and the check that an FRF meets it."""

from typing import NamedTuple

import numpy as np
from msgspec import Struct

from fleetform._errors import InputError
from fleetform._signals import windows
from fleetform._signals.frf import Frf
from fleetform._signals.lines import in_words, ranges_hz, stretches
from fleetform._signals.units import plain

MIN_LINES = 10
_LINE_TOLERANCE = 0.15  # of the spacing; tables round their frequencies


class Excerpt(NamedTuple):
    """One band of one FRF. `values` and `coherence` have a row for each of the grid's channels in `present`."""

    values: np.ndarray
    coherence: np.ndarray | None
    present: np.ndarray
    decay_per_s: float = 0.0  # of the FRF's exponential window


class Grid(Struct, frozen=True, eq=False):
    """Leakage depends on the resolution and the window, so a form holds for its own alone."""

    bands: tuple[np.ndarray, ...]  # the frequency lines of each band, in Hz
    channels: tuple[str, ...]
    units: tuple[str, ...]
    window: str

    def cut(self, frf: Frf, partial: bool = False) -> list[Excerpt]:
        """The FRF's part in each band. With `partial`, it may lack some of the channels."""
        if frf.window and self.window and windows.family(frf.window) != windows.family(self.window):
            raise InputError(
                f"{frf.label} was measured under a {frf.window} window, but the form holds for {self.window}; "
                "measure with that window, or train another form"
            )
        present, rows = self._match_channels(frf, partial)
        excerpts = []
        for band in self.bands:
            lines = _match_lines(frf, band)
            values = frf.values[rows, lines]
            _check_values(frf, rows, band, values)
            coherence = None if frf.coherence is None else frf.coherence[rows, lines]
            excerpts.append(Excerpt(values, coherence, present, windows.decay_per_s(frf.window)))
        return excerpts

    def _match_channels(self, frf: Frf, partial: bool) -> tuple[np.ndarray, list[int]]:
        if len(frf.channels) == len(self.channels) and not (any(frf.channels) and any(self.channels)):
            pairs = {n: n for n in range(len(self.channels))}
        else:
            names = [name.casefold() for name in frf.channels]
            wanted = [name.casefold() for name in self.channels]
            pairs = {n: names.index(name) for n, name in enumerate(wanted) if name and name in names}
        if len(pairs) < (1 if partial else len(self.channels)):
            raise InputError(
                f"{frf.label} has the channels {list(frf.channels)}, but the form needs {list(self.channels)}; "
                "use the same sensors under the same names"
            )
        for n, row in pairs.items():
            if frf.units[row] and self.units[n] and plain(frf.units[row]).lower() != plain(self.units[n]).lower():
                raise InputError(
                    f"{frf.label} is in {frf.units[row]}, but the form is in {self.units[n]}; measure in that "
                    "unit, or see `fleetform convert --to`"
                )
        return np.array(list(pairs)), list(pairs.values())


def _match_lines(frf: Frf, band: np.ndarray) -> slice:
    tolerance = _LINE_TOLERANCE * np.diff(band).min()
    have = frf.frequency_hz
    start = int(np.searchsorted(have, band[0] - tolerance))
    found = have[start : start + band.size]
    if found.size == band.size and np.abs(found - band).max() <= tolerance:
        return slice(start, start + band.size)
    covered = ranges_hz(have)
    if not any(low_hz - tolerance <= band[0] and band[-1] <= high_hz + tolerance for low_hz, high_hz in covered):
        raise InputError(
            f"{frf.label} covers {in_words(covered)}, but the form's frequency grid has a band from "
            f"{band[0]:g} to {band[-1]:g} Hz; measure over that band"
        )
    raise InputError(
        f"{frf.label} has another frequency grid: lines {np.median(np.diff(have)):.6g} Hz apart with one at "
        f"{found[0]:.6g} Hz, where {np.diff(band).mean():.6g} Hz apart with one at {band[0]:.6g} Hz are expected; "
        "measure with the same sample rate and block size"
    )


def _check_values(frf: Frf, rows: list[int], band: np.ndarray, values: np.ndarray) -> None:
    def channel(row: int) -> str:
        name = frf.channels[rows[row]]
        return f"channel {name!r}" if name else "the response"

    usable = np.abs(values) < 1e30
    if not usable.all():
        row, line = np.argwhere(~usable)[0]
        raise InputError(
            f"{frf.label}: {channel(row)} is NaN or infinite at {band[line]:g} Hz; measure or export it again"
        )
    dead = np.abs(values - values[:, :1]).max(axis=1) < 1e-30
    if dead.any():
        raise InputError(
            f"{frf.label}: {channel(int(dead.argmax()))} is dead (constant from {band[0]:g} to {band[-1]:g} Hz); "
            "check its sensor and cable"
        )


def band_lines(frf: Frf, low_hz: float, high_hz: float) -> np.ndarray:
    """The lines of `frf` in a band that a user asked for."""
    have, covered = frf.frequency_hz, ranges_hz(frf.frequency_hz)
    slack = 1.001 * max(np.diff(have[part]).max() for part in stretches(have))
    if not 0 <= low_hz < high_hz:
        raise InputError(f"the band {low_hz:g}:{high_hz:g} must run from a lower to a higher frequency")
    if not all(any(first - slack <= hz <= last + slack for first, last in covered) for hz in (low_hz, high_hz)):
        raise InputError(
            f"the band {low_hz:g}:{high_hz:g} lies outside the data: {frf.label} covers {in_words(covered)}; "
            "choose a band inside that"
        )
    lines = have[(have >= low_hz) & (have <= high_hz) & (have > 0)]
    if lines.size < MIN_LINES:
        raise InputError(
            f"the band {low_hz:g}:{high_hz:g} holds {lines.size} lines, and needs {MIN_LINES}; "
            "widen it, or measure with a longer block"
        )
    return np.asarray(lines)
