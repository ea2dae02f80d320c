"""Tracking modes through ambient spectra."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from fleetform._errors import InputError
from fleetform._modes.ambient.band import AmbientBand
from fleetform._modes.ambient.curve import HIDDEN
from fleetform._modes.ambient.excerpt import excerpt_of
from fleetform._modes.ambient.identify import identify
from fleetform._signals.spectrum import Spectrum
from fleetform_server._tracking.measurements import Measurement
from fleetform_server._tracking.request import Band
from fleetform_server._tracking.result import BandFit, Drawing, FoundMode
from fleetform_server._training.ambient_modes import HiddenModeError, usual_modes

_QUANTITY = "Power (relative)"


def alike_spectra(spectra: Sequence[Spectrum]) -> list[Spectrum]:
    """Those with the commonest channels."""
    ((channels, _),) = Counter(each.channels for each in spectra).most_common(1)
    return [each for each in spectra if each.channels == channels]


class AmbientTracker:
    """A band whose mode lies under a harmonic in all the `pilots` keeps its column, and later records may fill it.

    A band that was `proposed`, and shows no mode at this closer look, is dropped.
    """

    def __init__(self, pilots: Sequence[Spectrum], bands: Sequence[Band], proposed: bool) -> None:
        self._channels = pilots[0].channels
        self._usual: dict[Band, AmbientBand | None] = {}
        refusals = []
        for band in bands:
            try:
                self._usual[band] = usual_modes(pilots, *band)
            except InputError as error:
                refusals.append(error)
                if proposed:
                    continue
                if not isinstance(error, HiddenModeError):
                    raise
                self._usual[band] = None
        if len(refusals) == len(bands):
            raise refusals[0]

    def fit(self, measurement: Measurement) -> list[BandFit]:
        if not isinstance(measurement, Spectrum):
            raise InputError(
                f"{measurement.label} holds an FRF, but most inputs are ambient recordings; "
                "give it in a run of its own, or name the recordings' force with --force"
            )
        spectrum = self._with_usual_channels(measurement)
        return [
            _fit(spectrum, band, usual) if usual else _fit_if_uncovered(spectrum, band)
            for band, usual in self._usual.items()
        ]

    def _with_usual_channels(self, spectrum: Spectrum) -> Spectrum:
        """By name if it can be, and otherwise in their order."""
        if spectrum.channels != self._channels and set(self._channels) <= set(spectrum.channels):
            return spectrum.only([spectrum.channels.index(name) for name in self._channels])
        if len(spectrum.channels) != len(self._channels):
            raise InputError(
                f"{spectrum.label} has the channels {list(spectrum.channels)}, but most inputs have "
                f"{list(self._channels)}; name those that all have with --response"
            )
        return spectrum


def _fit(spectrum: Spectrum, band: Band, usual: AmbientBand) -> BandFit:
    found = identify(spectrum, usual)
    sd_hz = found.natural_hz * np.sqrt(found.log_variances[0])
    return BandFit(
        band,
        [FoundMode(*each) for each in zip(found.natural_hz, sd_hz, found.damping, found.missing, strict=True)],
        [Drawing(_QUANTITY, lines.frequency_hz, lines.power, fit.model, used) for lines, used, fit in found.curves],
    )


def _fit_if_uncovered(spectrum: Spectrum, band: Band) -> BandFit:
    """The band has one column, so only a lone mode can fill it.

    A band that was `proposed`, and shows no mode at this closer look, is dropped.
    """
    total = excerpt_of(spectrum, *band).total
    try:
        own = usual_modes([spectrum], *band)
    except InputError:
        own = None
    if own and own.natural_hz.size == 1:
        return _fit(spectrum, band, own)
    unfitted, used = np.full(total.power.size, np.nan), np.ones(total.power.size, dtype=bool)
    drawing = Drawing(_QUANTITY, total.frequency_hz, total.power, unfitted, used)
    return BandFit(band, [FoundMode(missing=HIDDEN)], [drawing])
