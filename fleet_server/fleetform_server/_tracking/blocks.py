"""How long a block to cut a recording into."""

import math
from collections.abc import Sequence

from fleetform._errors import InputError
from fleetform._modes.grid import MIN_LINES
from fleetform._signals.h1 import MAX_BLOCK
from fleetform_server._tracking.request import Band

STEPS_IN_A_BLOCK = 4  # so blocks overlap by 75%, at which Hann windows weigh every sample alike
OVERLAP = 1 - 1 / STEPS_IN_A_BLOCK
_USUAL_SHARE, _LARGEST_SHARE = 1 / 5, 1 / 2  # of the record; the longer the block, the less its two ends count
_COARSEST, _FINEST = 0.005, 0.0005  # line spacings, as fractions of a mode's frequency: half a usual damping, and less
_WANTED_LINES = 30  # in a band
_SPARE_LINES = 3  # a band may lose one at its edge, and two near 0 Hz
_SEARCH_SHARE = 1 / 3  # of the record, while the lowest mode is not yet known
_SEARCH_BLOCKS = (2**10, 2**16)
_SEARCH_VALUES = 2**21  # block × channels², which keeps a spectrum to 16 MiB
_SHORTEST_SEARCH = 512  # samples


def block_for_bands(source: str, samples: int, rate_hz: float, bands: Sequence[Band]) -> int:
    """A fifth of the record, unless the lowest or narrowest band needs finer lines, or can do with far coarser ones."""
    low_hz, high_hz = min(bands, key=lambda band: band[1] - band[0])
    if samples * _LARGEST_SHARE < (least := least_block(rate_hz, bands)):
        raise InputError(
            f"{source} lasts {samples / rate_hz:.3g} s, too short for the band {low_hz:g}:{high_hz:g}, which needs at "
            f"least {math.ceil(least / _LARGEST_SHARE / rate_hz)} s; record for longer, or widen the band"
        )
    lowest_mode_hz = sum(min(bands)) / 2
    needed = rate_hz / min(_COARSEST * lowest_mode_hz, (high_hz - low_hz) / _WANTED_LINES)
    usual = min(samples * _USUAL_SHARE, rate_hz / (_FINEST * lowest_mode_hz))
    return _filling(samples, min(max(usual, needed), samples * _LARGEST_SHARE, MAX_BLOCK / 2))


def least_block(rate_hz: float, bands: Sequence[Band]) -> int:
    """With which every band can still be fitted."""
    return math.ceil((MIN_LINES + _SPARE_LINES) * rate_hz / min(high_hz - low_hz for low_hz, high_hz in bands))


def block_for_search(source: str, samples: int, channels: int) -> int:
    """For a first look at all frequencies."""
    if samples < _SHORTEST_SEARCH:
        raise InputError(f"{source} holds {samples} samples, too short to show a mode; record for longer")
    shortest, longest = _SEARCH_BLOCKS
    return _filling(samples, min(samples * _SEARCH_SHARE, longest, max(_SEARCH_VALUES / channels**2, shortest)))


def _filling(samples: int, block: float) -> int:
    """The next longer block whose steps fill the record, so that its end is not lost."""
    steps = math.floor(samples * STEPS_IN_A_BLOCK / block + 1e-9)
    return STEPS_IN_A_BLOCK * (samples // steps)
