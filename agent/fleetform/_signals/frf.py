"""The frequency response function, as every other part sees it."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from datetime import datetime

import numpy as np

from fleetform._errors import InputError


@dataclass(frozen=True, eq=False)
class Frf:
    """One measurement of one member: the response of each channel per unit of force.

    `values` (complex) and `coherence` have the shape (channels, lines); a single channel may be given flat.
    `averages` is the effective number of independent blocks. An empty name, unit or window means "not known".
    Members of one `group`, such as the blades of a rotor, are sisters. `conditions` holds named numbers other than
    the temperature, such as `rotor_rpm`; one that was not measured is left out.
    """

    frequency_hz: np.ndarray
    values: np.ndarray
    coherence: np.ndarray | None = None
    _: KW_ONLY
    channels: tuple[str, ...] = ()
    units: tuple[str, ...] = ()
    window: str = ""
    averages: float | None = None
    member: str = ""
    time: datetime | None = None
    temperature_c: float | None = None
    source: str = ""
    group: str = ""
    conditions: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        values = np.atleast_2d(np.asarray(self.values, dtype=complex))
        tidy = {
            "frequency_hz": np.asarray(self.frequency_hz, dtype=float),
            "values": values,
            "coherence": None if self.coherence is None else np.atleast_2d(np.asarray(self.coherence, dtype=float)),
            "channels": tuple(self.channels) or ("",) * len(values),
            "units": tuple(self.units) or ("",) * len(values),
        }
        for name, value in tidy.items():
            object.__setattr__(self, name, value)
        if problem := self._problem():
            raise InputError(f"{self.label}: {problem}")

    def _problem(self) -> str | None:
        lines = self.frequency_hz
        if lines.ndim != 1 or lines.size < 2:
            return "an FRF needs at least two frequency lines"
        if self.values.shape != (len(self.channels), lines.size) or len(self.units) != len(self.channels):
            return (
                f"expected values for {len(self.channels)} channels and {lines.size} lines, found {self.values.shape}"
            )
        if self.coherence is not None and self.coherence.shape != self.values.shape:
            return f"expected coherence of shape {self.values.shape}, found {self.coherence.shape}"
        if not (np.isfinite(lines).all() and lines[0] >= 0 and (lines[1:] > lines[:-1]).all()):
            return "frequencies must be numbers that rise from line to line; keep one FRF to a table"
        if self.coherence is not None and ((self.coherence < 0) | (self.coherence > 1.001)).any():
            return "coherence must lie between 0 and 1; convert it if it is in percent or dB"
        if self.temperature_c is not None and not -150 <= self.temperature_c <= 200:
            return f"a temperature of {self.temperature_c:g} °C is outside -150 to 200; give degrees Celsius"
        if self.averages is not None and not 1 <= self.averages < np.inf:
            return f"averages must be at least 1, found {self.averages:g}"
        return None

    @property
    def label(self) -> str:
        """What to call this FRF in a message."""
        return self.source or (f"the FRF of {self.member}" if self.member else "the FRF")

    def only(self, rows: Sequence[int]) -> "Frf":
        """The same measurement with just these channels."""
        if (rows := list(rows)) == list(range(len(self.channels))):
            return self
        return replace(
            self,
            values=self.values[rows],
            coherence=None if self.coherence is None else self.coherence[rows],
            channels=tuple(self.channels[row] for row in rows),
            units=tuple(self.units[row] for row in rows),
        )

    def between(self, low_hz: float, high_hz: float) -> "Frf":
        """The same measurement with just the lines in this range."""
        lines = slice(self.frequency_hz.searchsorted(low_hz), self.frequency_hz.searchsorted(high_hz, "right"))
        coherence = None if self.coherence is None else self.coherence[:, lines]
        return replace(self, frequency_hz=self.frequency_hz[lines], values=self.values[:, lines], coherence=coherence)
