"""Finding the resonances that a sample of FRFs have in common, and the bands around them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fleetform._errors import InputError
from fleetform._signals.frf import Frf
from fleetform._signals.lines import ranges_hz
from fleetform_server._training.peaks import Peak, peaks_of

_SHARE = 0.75  # of the FRFs must show a resonance
_SCATTER = 0.08  # and lie within this fraction of each other

# What a resonance needs, to be chosen unasked.
_CLEAR_RISE = 2.5  # 8 dB
_CLEAR_COHERENCE = 0.6  # most of the response is then due to the force
_LEAST_HALF_WIDTH_LINES = 1.35  # a tone's peak is narrower, even after the window and the smoothing
_AMPLE_HALF_WIDTH_LINES = 2  # narrower ones are chosen last, since leakage distorts them
_MOST_DAMPING = 0.1  # a broader hump is placed too poorly to show a small change
_TURN_DEGREES = (60.0, 300.0)  # past a tone the phase comes back to where it was, or to a whole turn from there
_LEAST_SPREAD = 1 / 8  # of how far the other peaks differ between the FRFs; the rig and the mains are the same in all
_MOST_CHOSEN = 6  # each costs a fit in every FRF

# On each side of a resonance, whichever is most: room for its flanks, for weather and damage to move it, and for a fit.
_ROOM_HALF_WIDTHS, _ROOM_FRACTION, _ROOM_LINES = 4, 0.04, 8


class Resonance(NamedTuple):
    """The median of one peak over the FRFs, with the lowest and highest frequency that it had."""

    frequency_hz: float
    lowest_hz: float
    highest_hz: float
    half_width_hz: float
    rise: float
    coherence: float
    turn_degrees: float


def find_resonances(frfs: Sequence[Frf], low_hz: float = 0.0, high_hz: float = np.inf) -> list[Resonance]:
    """Peaks are found in each FRF and then matched: an average over members would show one mode as several."""
    by_frf = [[peak for peak in peaks_of(frf) if low_hz < peak.frequency_hz < high_hz] for frf in frfs]
    reference = sorted(by_frf, key=len)[len(by_frf) // 2]
    if not reference:
        return []
    matches: list[list[Peak]] = [[] for _ in reference]
    for peaks in filter(None, by_frf):
        for number, peak in _matched(peaks, reference).items():
            matches[number].append(peak)
    return [_resonance_of(match) for match in matches if len(match) >= _SHARE * len(frfs)]


def _matched(peaks: list[Peak], reference: list[Peak]) -> dict[int, Peak]:
    """By number in the `reference`: the peaks that are each other's nearest, once the member's common shift is off."""
    own_hz, reference_hz = ([peak.frequency_hz for peak in each] for each in (peaks, reference))
    offsets = np.log(np.divide.outer(own_hz, reference_hz))  # (peaks, reference)
    nearest = offsets[np.abs(offsets).argmin(axis=0), np.arange(len(reference))]
    distance = np.abs(offsets - np.clip(np.median(nearest), -_SCATTER, _SCATTER))
    return {
        number: peaks[own]
        for number, own in enumerate(distance.argmin(axis=0))
        if distance[own].argmin() == number and distance[own, number] < _SCATTER
    }


def _resonance_of(peaks: list[Peak]) -> Resonance:
    typical, found_hz = Peak(*np.median(peaks, axis=0)), [peak.frequency_hz for peak in peaks]
    return Resonance(lowest_hz=min(found_hz), highest_hz=max(found_hz), **typical._asdict())


def _is_clear(resonance: Resonance, spacing_hz: float) -> bool:
    return (
        resonance.rise >= _CLEAR_RISE
        and resonance.coherence >= _CLEAR_COHERENCE
        and _LEAST_HALF_WIDTH_LINES * spacing_hz <= resonance.half_width_hz < _MOST_DAMPING * resonance.frequency_hz
        and _turns_as_a_mode(resonance)
    )


def _has_room(resonance: Resonance, lines: np.ndarray) -> bool:
    """Whether the data reaches far enough on each side. Half of the flanks will do."""
    room_hz = max(_ROOM_HALF_WIDTHS / 2 * resonance.half_width_hz, _ROOM_FRACTION * resonance.frequency_hz)
    return bool(lines[0] <= resonance.lowest_hz - room_hz and resonance.highest_hz + room_hz <= lines[-1])


def _turns_as_a_mode(resonance: Resonance) -> bool:
    least, most = _TURN_DEGREES
    return bool(np.isnan(resonance.turn_degrees) or least <= resonance.turn_degrees <= most)


def _without_fixed_peaks(resonances: list[Resonance], spacing_hz: float) -> list[Resonance]:
    """A peak is placed only to the nearest line, so each comparison gives it the benefit of one."""
    hz = np.array([each.frequency_hz for each in resonances])
    spreads_hz = np.array([each.highest_hz - each.lowest_hz for each in resonances])
    moving = (spreads_hz + spacing_hz) / hz >= _LEAST_SPREAD * np.median((spreads_hz - spacing_hz) / hz)
    return [each for each, moves in zip(resonances, moving, strict=True) if moves]


def _shared_range(frfs: Sequence[Frf], hz: float) -> tuple[float, float] | None:
    """The stretch around a frequency that all the FRFs cover. Those that were sent as bands have gaps."""
    found = [part for frf in frfs for part in ranges_hz(frf.frequency_hz) if part[0] <= hz <= part[1]]
    return (max(low for low, _ in found), min(high for _, high in found)) if len(found) == len(frfs) else None


def choose_bands(frfs: Sequence[Frf]) -> list[tuple[float, float]]:
    """A band around each of the clearest resonances, with room for it to move. Close ones share a band."""
    lines = frfs[0].frequency_hz
    spacing_hz = float(np.median(np.diff(lines)))
    found = find_resonances(frfs)
    clear = [each for each in found if _is_clear(each, spacing_hz) and _shared_range(frfs, each.frequency_hz)]
    if not clear:
        raise InputError(
            "found no clear resonance (a peak of 8 dB, three lines wide, with a coherence of 0.6 and a turn of phase, "
            "in most FRFs); name a band with --band LO:HI, or measure with a longer block or more excitation"
        )
    clear = _without_fixed_peaks(clear, spacing_hz)
    # A mode at the edge of the data may leave it, and is then fitted anywhere.
    clear = [each for each in clear if _has_room(each, lines)] or clear
    bands: list[tuple[float, float]] = []
    clear.sort(key=lambda each: (each.half_width_hz < _AMPLE_HALF_WIDTH_LINES * spacing_hz, -each.rise))
    for each in sorted(clear[:_MOST_CHOSEN]):
        room_hz = max(
            _ROOM_HALF_WIDTHS * each.half_width_hz, _ROOM_FRACTION * each.frequency_hz, _ROOM_LINES * spacing_hz
        )
        first_hz, last_hz = _shared_range(frfs, each.frequency_hz) or (lines[0], lines[-1])
        low_hz, high_hz = max(each.lowest_hz - room_hz, first_hz), min(each.highest_hz + room_hz, last_hz)
        if bands and low_hz <= bands[-1][1]:
            low_hz = bands.pop()[0]
        bands.append((float(low_hz), float(high_hz)))
    return bands
