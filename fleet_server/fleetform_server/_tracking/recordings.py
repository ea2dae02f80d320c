"""From a recording to its spectrum or its FRF. It is read twice, in constant memory: to check it, and to average."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from fleetform._errors import InputError
from fleetform._signals.cross_spectra import SpectrumEstimator
from fleetform._signals.frf import Frf
from fleetform._signals.recording import Recording, choose_rate, estimate_frf, find_column
from fleetform._signals.spectrum import Spectrum
from fleetform_server._tracking import blocks
from fleetform_server._tracking.request import Band, Request

_USUAL_FRF_BLOCK = 16384  # as in `fleetform frf`
_LEAST_FRF_BLOCKS = 4  # without overlap: fewer give too rough a coherence to tell a clear resonance


def spectrum_of(recording: Recording, request: Request) -> Spectrum:
    """With bands, it has only the lines from the lowest to the highest."""
    columns, rate_hz = _response_columns(recording, request), _checked_rate(recording, request)
    samples = _count_sound_samples(recording, columns)
    if request.bands:
        block = blocks.block_for_bands(recording.source, samples, rate_hz, request.bands)
        lines = _lines_over(request.bands, rate_hz, block)
    else:
        block, lines = blocks.block_for_search(recording.source, samples, len(columns)), None
    names = [recording.channels[column] for column in columns]
    estimator = SpectrumEstimator(names, rate_hz, block=block, overlap=blocks.OVERLAP, lines=lines)
    for chunk in recording.chunks():
        estimator.feed(chunk[:, columns])
    units = tuple(recording.units[column] for column in columns) if recording.units else ()
    return replace(estimator.result(), units=units, source=recording.source)


def frf_of(recording: Recording, force: str, request: Request) -> Frf:
    """Its block is a power of two if it can be, so that records of about one length share their lines."""
    columns, rate_hz = _response_columns(recording, request), _checked_rate(recording, request)
    samples = _count_sound_samples(recording, [find_column(recording, force), *columns])
    if request.bands:
        longest = blocks.block_for_bands(recording.source, samples, rate_hz, request.bands)
        least = blocks.least_block(rate_hz, request.bands)
    else:
        longest = blocks.block_for_search(recording.source, samples, len(columns))
        longest, least = min(longest, samples // _LEAST_FRF_BLOCKS, _USUAL_FRF_BLOCK), 0
    block = max(2 ** math.floor(math.log2(longest)), least)
    responses = request.responses or [recording.channels[column] for column in columns]
    return estimate_frf(recording, force, responses, rate_hz, block=block, overlap=blocks.OVERLAP)


def _response_columns(recording: Recording, request: Request) -> list[int]:
    """Those that are named, or else all but the force."""
    force = [] if request.force is None else [find_column(recording, request.force)]
    named = [find_column(recording, name) for name in request.responses]
    if len({*force, *named}) < len(force) + len(named):
        raise InputError(f"{recording.source}: a channel is named twice; name each once")
    columns = named or [column for column in range(len(recording.channels)) if column not in force]
    if not columns:
        raise InputError(f"{recording.source} has no channel besides the force; leave out --force if it is a response")
    return columns


def _checked_rate(recording: Recording, request: Request) -> float:
    rate_hz = choose_rate(recording, request.rate_hz)
    for low_hz, high_hz in request.bands:
        if high_hz > rate_hz / 2:
            raise InputError(
                f"{recording.source}: the band {low_hz:g}:{high_hz:g} reaches above {rate_hz / 2:g} Hz, which is half "
                "the sample rate; choose a band below that, or record at a higher rate"
            )
    return rate_hz


def _count_sound_samples(recording: Recording, columns: list[int]) -> int:
    """A gap or a dead channel is refused."""
    count, low, high = 0, np.full(len(columns), np.inf), np.full(len(columns), -np.inf)
    for chunk in recording.chunks():
        samples = chunk[:, columns]
        if not np.isfinite(samples).all():
            row, column = np.argwhere(~np.isfinite(samples))[0]
            raise InputError(
                f"{recording.source}: sample {count + row + 1} of {recording.channels[columns[column]]!r} is empty, "
                "NaN or infinite; cut the recording before it, export it again, or name other channels with --response"
            )
        if len(samples):
            low, high = np.minimum(low, samples.min(axis=0)), np.maximum(high, samples.max(axis=0))
        count += len(samples)
    for column, lowest, highest in zip(columns, low, high, strict=True):
        if lowest == highest and count > 1:
            raise InputError(
                f"{recording.source}: channel {recording.channels[column]!r} is dead (always {lowest:g}); "
                "check its sensor and cable, or name the others with --response"
            )
    return count


def _lines_over(bands: Sequence[Band], rate_hz: float, block: int) -> range:
    first, last = (hz * block / rate_hz for hz in (bands[0][0], bands[-1][1]))
    return range(math.floor(first), min(math.ceil(last), block // 2) + 1)
