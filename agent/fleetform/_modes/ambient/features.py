"""An ambient spectrum as the factors `frequency` and `damping` of a form."""

from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from fleetform._errors import InputError
from fleetform._modes.ambient.band import AmbientBand
from fleetform._modes.ambient.identify import BandModes, identify
from fleetform._modes.features import Estimate
from fleetform._signals.spectrum import Spectrum


def identify_bands(channels: Sequence[str], bands: Sequence[AmbientBand], spectrum: Spectrum) -> list[BandModes]:
    """With those of a form's `channels` that the spectrum has. Its line spacing need not be the form's."""
    known, measured = shared_channels(channels, spectrum.channels, spectrum.label)
    check_coverage(bands, spectrum.frequency_hz, spectrum.label)
    return [identify(spectrum.only(measured), replace(band, shapes=band.shapes[:, known])) for band in bands]


def shared_channels(wanted: Sequence[str], measured: Sequence[str], label: str) -> tuple[list[int], list[int]]:
    """Their numbers among the `wanted`, and among the `measured`."""
    names = [name.casefold() for name in measured]
    pairs = {number: names.index(name.casefold()) for number, name in enumerate(wanted) if name.casefold() in names}
    if not pairs:
        raise InputError(
            f"{label} has the channels {list(measured)}, but the form needs {list(wanted)}; use the same sensors under "
            "the same names"
        )
    return list(pairs), list(pairs.values())


def check_coverage(bands: Sequence[AmbientBand], frequency_hz: np.ndarray, label: str) -> None:
    slack_hz = 1.001 * (frequency_hz[1] - frequency_hz[0])
    for band in bands:
        if band.low_hz < frequency_hz[0] - slack_hz or band.high_hz > frequency_hz[-1] + slack_hz:
            raise InputError(
                f"{label} covers {frequency_hz[0]:g} to {frequency_hz[-1]:g} Hz, and the band {band.low_hz:g}:"
                f"{band.high_hz:g} lies outside that; widen frf.range_hz, raise the sample rate, or choose another band"
            )


def ambient_estimates(channels: Sequence[str], bands: Sequence[AmbientBand], spectrum: Spectrum) -> list[Estimate]:
    """Each of shape (1, M). A mode that was not measured has an infinite variance, and so is not judged."""
    found = identify_bands(channels, bands, spectrum)
    ratios = np.hstack(
        [
            (each.natural_hz / band.natural_hz, each.damping / band.damping)
            for each, band in zip(found, bands, strict=True)
        ]
    )
    variances = np.hstack([each.log_variances for each in found])
    measured = np.isfinite(ratios).all(axis=0) & np.isfinite(variances).all(axis=0)
    return [
        Estimate(np.log(np.where(measured, ratio, 1.0))[None], np.where(measured, variance, np.inf)[None])
        for ratio, variance in zip(ratios, variances, strict=True)
    ]
