"""What tracking finds: in one band, in one measurement, and in all."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

import numpy as np

from fleetform._modes.table import ModeTable
from fleetform_server._tracking.request import Band

_FIRST_LINE = 3  # of a mode table's rows, under its format and its header


class Drawing(NamedTuple):
    """A curve that was fitted. Each array has the shape (lines,)."""

    quantity: str
    frequency_hz: np.ndarray
    measured: np.ndarray
    fitted: np.ndarray
    used: np.ndarray


class FoundMode(NamedTuple):
    """One that was not measured has NaN, and the reason in `missing`."""

    natural_hz: float = np.nan
    sd_hz: float = np.nan
    damping: float = np.nan
    missing: str | None = None


class BandFit(NamedTuple):
    band: Band
    modes: list[FoundMode]
    drawings: list[Drawing]


class Row(NamedTuple):
    source: str
    member: str
    group: str
    time: datetime | None
    conditions: Mapping[str, float]  # with the temperature
    fits: list[BandFit]

    @property
    def modes(self) -> list[FoundMode]:
        return [mode for fit in self.fits for mode in fit.modes]

    @property
    def is_drawn(self) -> bool:
        return any(fit.drawings for fit in self.fits)

    def without_drawings(self) -> "Row":
        return self._replace(fits=[fit._replace(drawings=[]) for fit in self.fits])


class ModeSummary(NamedTuple):
    """One column of the table. The figures are medians, and NaN if the mode was never measured."""

    name: str
    band: Band
    natural_hz: float
    sd_hz: float
    damping: float
    missing: Counter[str]
    rows: int

    def measured(self) -> str:
        """How often, and why not."""
        if not self.missing:
            return f"measured in all {self.rows}" if self.rows > 1 else "measured"
        reasons = ", ".join(f"{count} {reason}" for reason, count in self.missing.most_common())
        return f"not measured in {self.missing.total()} of {self.rows} ({reasons})"

    def __str__(self) -> str:
        if np.isnan(self.natural_hz):
            return f"{self.name}: in the band {self.band[0]:g}:{self.band[1]:g}, {self.measured()}"
        figures = f"{self.natural_hz:.5g} ± {self.sd_hz:.2g} Hz, {self.damping:.2%} damping"
        return f"{self.name}: {figures}, {self.measured()}"


@dataclass(frozen=True)
class Tracking:
    """`rows` is never empty. `problems` has a message for each input that got no row."""

    rows: Sequence[Row]
    problems: Sequence[str]

    @property
    def bands(self) -> list[Band]:
        return [fit.band for fit in self.rows[0].fits]

    def table(self) -> ModeTable:
        rows = self.rows
        natural_hz, sd_hz, damping = np.array(
            [[(mode.natural_hz, mode.sd_hz, mode.damping) for mode in row.modes] for row in rows]
        ).transpose(2, 0, 1)
        keys = dict.fromkeys(key for row in rows for key in row.conditions)
        return ModeTable(
            natural_hz=natural_hz,
            sd_hz=sd_hz,
            damping=damping,
            members=np.array([row.member for row in rows], dtype=object),
            groups=np.array([row.group for row in rows], dtype=object),
            time_s=np.array([row.time.timestamp() if row.time else np.nan for row in rows]),
            conditions={key: np.array([row.conditions.get(key, np.nan) for row in rows]) for key in keys},
            source=f"the modes of {rows[0].source}" + (f" and {len(rows) - 1} more" if len(rows) > 1 else ""),
            lines=np.arange(len(rows)) + _FIRST_LINE,
        )

    def summaries(self) -> Iterator[ModeSummary]:
        bands = [fit.band for fit in self.rows[0].fits for _ in fit.modes]
        for index, column in enumerate(zip(*(row.modes for row in self.rows), strict=True)):
            measured = [(mode.natural_hz, mode.sd_hz, mode.damping) for mode in column if not mode.missing]
            natural_hz, sd_hz, damping = np.median(measured or [(np.nan,) * 3], axis=0)
            missing = Counter(mode.missing for mode in column if mode.missing)
            yield ModeSummary(f"f{index + 1}", bands[index], natural_hz, sd_hz, damping, missing, len(column))
