"""From what a sensor gives to physical units: the `[sensor.calibration.<channel>]` tables."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Literal

import numpy as np
from msgspec import Meta, Struct

from fleetform._errors import InputError
from fleetform._signals import quality, units
from fleetform._signals.frf import Frf
from fleetform._signals.recording import frf_units

if TYPE_CHECKING:
    from fleetform._signals.spectrum import Spectrum

_SENSITIVITY = re.compile(r"\s*(\d*\.?\d+(?:e[+-]?\d+)?)\s*(mV|[uµ]V|V|counts?)\s*/\s*(\S.{0,30}?)\s*")
_VOLTS = {"mV": 1e-3, "uV": 1e-6, "µV": 1e-6, "V": 1.0}


class Channel(Struct, frozen=True):
    sensitivity: str | None = None  # such as "100 mV/g" or "4096 counts/g"
    volts_per_count: Annotated[float, Meta(gt=0, le=1e6)] = 1.0
    unit: Annotated[str, Meta(max_length=32)] | None = None
    polarity: Literal[1, -1] = 1
    delay_s: Annotated[float, Meta(ge=-10, le=10)] = 0.0  # how much later than the others it shows an event
    full_scale: Annotated[float, Meta(gt=0)] | None = None  # as the sensor gives it

    def __post_init__(self) -> None:
        self.gain_and_unit()

    def gain_and_unit(self) -> tuple[float, str | None]:
        if self.sensitivity is None:
            return self.polarity * self.volts_per_count, self.unit
        match = _SENSITIVITY.fullmatch(self.sensitivity)
        if not match or not 0 < float(match[1]) < np.inf:
            raise InputError(
                f'cannot read the sensitivity {self.sensitivity!r}; write it as "100 mV/g" or "4096 counts/g"'
            )
        per_unit = float(match[1]) * (_VOLTS[match[2]] / self.volts_per_count if match[2] in _VOLTS else 1)
        unit = match[3][1:-1] if match[3].startswith("(") and match[3].endswith(")") else match[3]
        return self.polarity * units.factor(unit, self.unit or unit) / per_unit, self.unit or unit


class Calibration:
    """Applied to the FRF or spectrum, where it costs least, and where a delay need not be a whole number of samples."""

    def __init__(self, names: Sequence[str], channels: Mapping[str, Channel]) -> None:
        each = [channels.get(name, Channel()) for name in names]
        gains, self._units = zip(*(channel.gain_and_unit() for channel in each), strict=True)
        self.gains = np.array(gains)
        self._full_scales = np.array([channel.full_scale or np.inf for channel in each])
        self._delays_s = np.array([channel.delay_s for channel in each])

    def sample_faults(self, samples: np.ndarray, min_force_rms: float, ambient: bool) -> dict[int, str]:
        """For samples of shape (channels, n) as the sensor gives them, and a least force in its physical unit."""
        return quality.sample_faults(samples, min_force_rms / abs(self.gains[0]), self._full_scales, ambient)

    def beyond_full_scale(self, peaks: np.ndarray) -> list[int]:
        """The channels that reach their `full_scale` with these magnitudes, as the sensor gives them."""
        return [int(channel) for channel in np.flatnonzero(peaks >= self._full_scales)]

    def units(self, given: Sequence[str]) -> list[str]:
        """Each channel's unit. `given` are those that the sensor states, if any."""
        return [own or theirs for own, theirs in zip(self._units, given or [""] * len(self._units), strict=True)]

    def apply(self, frf: Frf, given_units: Sequence[str]) -> Frf:
        scale = (self.gains[1:] / self.gains[0])[:, None]
        if self._delays_s.any():
            scale = scale * np.exp(2j * np.pi * np.outer(self._delays_s[1:] - self._delays_s[0], frf.frequency_hz))
        return replace(
            frf,
            values=frf.values if (scale == 1).all() else frf.values * scale,
            units=frf_units(self.units(given_units)),
        )

    def apply_to_spectrum(self, spectrum: "Spectrum", given_units: Sequence[str]) -> "Spectrum":
        """G_ij becomes c_i G_ij conj(c_j), with c = gain exp(2πi f delay). In place, to spare an agent's memory."""
        scales = self.gains * np.exp(2j * np.pi * np.outer(spectrum.frequency_hz, self._delays_s))
        values = spectrum.values
        values *= scales[:, :, None]
        values *= scales.conj()[:, None, :]
        return replace(spectrum, units=tuple(self.units(given_units)))
