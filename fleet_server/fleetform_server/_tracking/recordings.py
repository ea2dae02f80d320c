"""From a recording to its spectrum or its FRF. It is read twice, in constant memory: to check it, and to average."""

import math
from collections.abc import Sequence
from dataclasses import replace

from fleetform._errors import InputError
from fleetform._signals.cross_spectra import SpectrumEstimator
from fleetform._signals.frf import Frf
from fleetform._signals.recording import USUAL_BLOCK, Recording, choose_rate, estimate_frf, find_column, sound_samples
from fleetform._signals.spectrum import Spectrum
from fleetform_server._tracking import blocks
from fleetform_server._tracking.request import Band, Request

_LEAST_FRF_BLOCKS = 4  # without overlap: fewer give too rough a coherence to tell a clear resonance


def spectrum_of(recording: Recording, request: Request) -> Spectrum:
    """With bands, it has only the lines from the lowest to the highest."""
    columns, rate_hz = _response_columns(recording, request), _checked_rate(recording, request)
    what, samples = _longest_stretch(recording, columns)
    if request.bands:
        block = blocks.block_for_bands(what, samples, rate_hz, request.bands)
        lines = _lines_over(request.bands, rate_hz, block)
    else:
        block, lines = blocks.block_for_search(what, samples, len(columns)), None
    names = [recording.channels[column] for column in columns]
    estimator = SpectrumEstimator(names, rate_hz, block=block, overlap=blocks.OVERLAP, lines=lines)
    sound = sound_samples(recording, columns)
    for run in sound:
        if run.after_gap:
            estimator.gap()
        estimator.feed(run.values)
    sound.warn_of_gaps(rate_hz, sound.cost_in_blocks(block, step=block // blocks.STEPS_IN_A_BLOCK))
    units = tuple(recording.units[column] for column in columns) if recording.units else ()
    return replace(estimator.result(), units=units, source=recording.source, time=recording.start)


def frf_of(recording: Recording, force: str, request: Request) -> Frf:
    """Its block is a power of two if it can be, so that records of about one length share their lines."""
    columns, rate_hz = _response_columns(recording, request), _checked_rate(recording, request)
    responses = request.responses or [recording.channels[column] for column in columns]
    if request.hammer:
        return estimate_frf(recording, force, responses, rate_hz, hammer=True)
    what, samples = _longest_stretch(recording, [find_column(recording, force), *columns])
    if request.bands:
        longest = blocks.block_for_bands(what, samples, rate_hz, request.bands)
        least = blocks.least_block(rate_hz, request.bands)
    else:
        longest = blocks.block_for_search(what, samples, len(columns))
        longest, least = min(longest, samples // _LEAST_FRF_BLOCKS, USUAL_BLOCK), 0
    block = max(2 ** math.floor(math.log2(longest)), least)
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


def _longest_stretch(recording: Recording, columns: list[int]) -> tuple[str, int]:
    """What to call the longest stretch without a gap, and its number of samples. A dead channel is refused."""
    sound = sound_samples(recording, columns)
    sound.read_through()
    sound.require_values("export it again, or name other channels with --response")
    sound.require_alive("check its sensor and cable, or name the others with --response")
    what = f"{recording.source} has gaps, and its longest stretch without one" if sound.gap_count else recording.source
    return what, sound.longest


def _lines_over(bands: Sequence[Band], rate_hz: float, block: int) -> range:
    first, last = (hz * block / rate_hz for hz in (bands[0][0], bands[-1][1]))
    return range(math.floor(first), min(math.ceil(last), block // 2) + 1)
