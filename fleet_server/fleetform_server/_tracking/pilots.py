"""A first look at some of the inputs: which kind they are, which bands they have, and how to fit those."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fleetform._errors import InputError
from fleetform._files.manifest import Entry
from fleetform._signals.frf import Frf
from fleetform._signals.spectrum import Spectrum
from fleetform_server._tracking.ambient import AmbientTracker, alike_spectra
from fleetform_server._tracking.forced import ForcedTracker, alike_frfs, check_usable
from fleetform_server._tracking.measurements import Measurement, measure
from fleetform_server._tracking.request import Band, Request
from fleetform_server._training.ambient_bands import propose_bands
from fleetform_server._training.resonances import choose_bands
from fleetform_server._training.settings import Progress

_PILOTS = 12  # enough for a vote on the number of modes to outlast some calms and harmonics


class Pilots(NamedTuple):
    """The inputs that were looked at, by their place among all."""

    measurements: dict[int, list[Measurement]]

    def bands(self) -> tuple[Band, ...]:
        """Around their clear modes."""
        spectra, frfs = self._commoner_kind()
        if spectra:
            return tuple(propose_bands(spectra))
        return tuple((float(f"{low_hz:.5g}"), float(f"{high_hz:.5g}")) for low_hz, high_hz in choose_bands(frfs))

    def tracker(self, bands: Sequence[Band], proposed: bool) -> AmbientTracker | ForcedTracker:
        spectra, frfs = self._commoner_kind()
        return AmbientTracker(spectra, bands, proposed) if spectra else ForcedTracker(frfs, bands)

    def _commoner_kind(self) -> tuple[list[Spectrum], list[Frf]]:
        """One of the two lists is empty."""
        found = [each for measurements in self.measurements.values() for each in measurements]
        spectra = [each for each in found if isinstance(each, Spectrum)]
        frfs = [each for each in found if isinstance(each, Frf)]
        return (alike_spectra(spectra), []) if len(spectra) > len(frfs) else ([], alike_frfs(frfs))


def spread(count: int, most: int) -> list[int]:
    """Up to `most` places among `count`, evenly from the first to the last."""
    return [round(place) for place in np.linspace(0, count - 1, min(count, most))]


def read_pilots(entries: Sequence[Entry], request: Request, stage: str, progress: Progress) -> Pilots:
    """Other inputs stand in for bad ones. If all are bad, that is an error."""
    chosen = spread(len(entries), _PILOTS)
    found: dict[int, list[Measurement]] = {}
    problems: list[str] = []
    progress(stage, 0, len(chosen))
    for place in dict.fromkeys([*chosen, *range(len(entries))]):
        try:
            found[place] = [_usable(each, request) for each in measure(entries[place], request)]
        except InputError as error:
            problems.append(str(error))
        progress(stage, len(found), len(chosen))
        if len(found) == len(chosen):
            break
    if not found:
        others = f" (and none of the other {len(problems) - 1} input(s) can be used)" if len(problems) > 1 else ""
        raise InputError(problems[0] + others)
    return Pilots(found)


def _usable(measurement: Measurement, request: Request) -> Measurement:
    if isinstance(measurement, Frf):
        check_usable(measurement, request.bands)
    return measurement
