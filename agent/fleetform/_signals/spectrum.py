"""The cross-spectra of responses to a force that nobody measured, such as the wind."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime

import numpy as np

from fleetform._errors import InputError

ROTOR_SPEED = "rotor_rpm"  # the condition whose multiples are harmonics
ROTOR_SPEED_SD = "rotor_rpm@sd"  # how much it wandered during the measurement, if that is known


@dataclass(frozen=True, eq=False, kw_only=True)
class Spectrum:
    """One ambient measurement of one member. `values[line, i, j]` is the density ⟨Y_i conj(Y_j)⟩, under a Hann window.

    `averages` is the effective number of independent blocks behind one line. Neighbouring lines share their errors,
    so a sum over many gains only `looks` independent ones for each. The other fields are as for an `Frf`.
    """

    frequency_hz: np.ndarray
    values: np.ndarray
    averages: float
    looks: float
    channels: tuple[str, ...]
    units: tuple[str, ...] = ()
    member: str = ""
    time: datetime | None = None
    temperature_c: float | None = None
    source: str = ""
    group: str = ""
    conditions: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        shape = (self.frequency_hz.size, len(self.channels), len(self.channels))
        if self.values.shape != shape or shape[0] < 2:
            raise InputError(f"{self.label}: expected cross-spectra of shape {shape}, found {self.values.shape}")
        object.__setattr__(self, "units", tuple(self.units) or ("",) * len(self.channels))

    @property
    def label(self) -> str:
        """What to call it in a message."""
        return self.source or (f"the spectrum of {self.member}" if self.member else "the spectrum")

    @property
    def spacing_hz(self) -> float:
        return float(self.frequency_hz[1] - self.frequency_hz[0])

    @property
    def powers(self) -> np.ndarray:
        """Each channel's own spectrum: shape (lines, channels)."""
        return np.asarray(self.values.diagonal(axis1=1, axis2=2).real)

    def only(self, rows: Sequence[int]) -> "Spectrum":
        """The same measurement with just these channels."""
        if (rows := list(rows)) == list(range(len(self.channels))):
            return self
        channels, units = (tuple(names[row] for row in rows) for names in (self.channels, self.units))
        return replace(self, values=self.values[:, rows][:, :, rows], channels=channels, units=units)
