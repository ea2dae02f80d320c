"""A first look at the measurements of a history, of either kind: which channels, bands and modes its form will have."""

from collections.abc import Sequence
from itertools import pairwise
from typing import cast

import numpy as np

from fleetform._errors import InputError
from fleetform._modes.ambient.band import AmbientBand
from fleetform._modes.ambient.features import check_coverage
from fleetform._modes.features import poles_of
from fleetform._modes.grid import Grid
from fleetform._signals.frf import Frf
from fleetform._signals.spectrum import Spectrum
from fleetform_server._training.ambient_bands import propose_bands
from fleetform_server._training.ambient_modes import usual_modes
from fleetform_server._training.fleet.data import band_models
from fleetform_server._training.service.history import Modes, band_modes
from fleetform_server._training.settings import Settings
from fleetform_server._training.survey import select_channels, survey

_AMBIENT_PILOTS = 16  # spectra that the modes are sought in: enough to hold some with wind, and at several speeds


def survey_history(measurements: Sequence[Frf | Spectrum], settings: Settings) -> tuple[Modes, list[str]]:
    """The modes, and notes on what was chosen unasked. All measurements are of the first one's kind."""
    if isinstance(measurements[0], Spectrum):
        return _survey_ambient(cast(Sequence[Spectrum], measurements), settings)
    found = survey(cast(Sequence[Frf], measurements), settings, one_channel=False)
    return band_modes(found.grid, band_models(found)), found.notes


def _survey_ambient(spectra: Sequence[Spectrum], settings: Settings) -> tuple[Modes, list[str]]:
    if settings.modes:
        raise InputError("ambient spectra show their own number of modes; leave out training.modes")
    chosen = sorted(np.random.default_rng(0).permutation(len(spectra))[:_AMBIENT_PILOTS].tolist())
    pilots = [select_channels(spectra[number], settings.channels) for number in chosen]
    first, hz = pilots[0], pilots[0].frequency_hz
    limits = sorted(settings.bands or propose_bands(pilots))
    for (_, high_hz), (low_hz, _) in pairwise(limits):
        if low_hz < high_hz:
            raise InputError(f"two bands overlap from {low_hz:g} to {high_hz:g} Hz; join them into one")
    nothing = np.zeros(0)
    check_coverage([AmbientBand(*limit, nothing, nothing, nothing, False) for limit in limits], hz, first.label)
    bands = tuple(usual_modes(pilots, *limit) for limit in limits)
    grid = Grid(tuple(hz[(hz >= low) & (hz <= high)] for low, high in limits), first.channels, first.units, "hann")
    words = (
        f"{band.low_hz:.4g}:{band.high_hz:.4g} ({', '.join(f'{f:.4g}' for f in band.natural_hz)} Hz)" for band in bands
    )
    notes = [] if settings.bands else [f"chose the bands {', '.join(words)}"]
    return Modes(grid, (), *poles_of(bands), bands), notes
