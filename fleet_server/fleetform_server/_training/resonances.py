"""Finding the resonances that a sample of FRFs have in common, and the bands around them."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage, signal

from fleetform._errors import InputError
from fleetform._signals.frf import Frf
from fleetform._signals.lines import ranges_hz
from fleetform._signals.noise import coherence_variance

_RISE = 1.5  # a peak stands this many times above the higher of the valleys beside it
_CLEAR_RISE = 2.5  # and this many to be chosen unasked
_NOISE_SDS = 5.0
_SHARE = 0.75  # of the FRFs must show it
_SCATTER = 0.08  # and lie within this fraction of each other
_MAX_CHOSEN = 6
_TURN_HALF_WIDTHS = 3.0  # on each side of a mode, over which its phase turns by 143°
_TURN_DEGREES = (60.0, 300.0)  # past a tone the phase comes back to where it was, or to a whole turn from there
_LEAST_SPREAD = 1 / 8  # of how far the other peaks differ between the FRFs; the rig and the mains are the same in all


class Resonance(NamedTuple):
    frequency_hz: float
    lowest_hz: float
    highest_hz: float
    half_width_hz: float
    rise: float
    coherence: float
    turn_degrees: float  # of the phase across it; NaN if the FRFs have none


def _peaks(frf: Frf) -> np.ndarray:
    """Rows of frequency, half-width, rise, coherence and turn, for the peaks of the magnitude over all channels."""
    return np.vstack([_peaks_between_gaps(frf.between(*part)) for part in ranges_hz(frf.frequency_hz)])


def _peaks_between_gaps(frf: Frf) -> np.ndarray:
    values = np.where(np.abs(frf.values) < 1e30, frf.values, 0)
    values = values / (np.median(np.abs(values), axis=1, keepdims=True) + 1e-12 * np.abs(values).max() + 1e-300)
    variance = coherence_variance(values, frf.coherence, frf.averages)
    if variance is None:
        roughness = np.abs(np.diff(values, 2, prepend=values[:, :1], append=values[:, -1:])) ** 2
        variance = ndimage.median_filter(roughness, (1, 41), mode="reflect") / (12 * np.log(2))
    power = np.abs(values) ** 2
    magnitude = np.sqrt(ndimage.gaussian_filter1d(power.sum(axis=0), 1.0))
    noise_sd = np.sqrt((power * variance).sum(axis=0) / (power.sum(axis=0) + 1e-300))
    noise_sd = np.minimum(noise_sd, ndimage.median_filter(noise_sd, 21))  # leakage at a peak is not noise
    lines, found = signal.find_peaks(magnitude, prominence=_NOISE_SDS * noise_sd + 1e-9 * magnitude.max())
    rise = magnitude[lines] / (magnitude[lines] - found["prominences"] + 1e-9 * magnitude.max())
    lines, rise = lines[rise >= _RISE], rise[rise >= _RISE]
    half_width_hz = signal.peak_widths(magnitude**2, lines)[0] * np.gradient(frf.frequency_hz)[lines] / 2
    coherence = np.ones_like(power) if frf.coherence is None else np.nan_to_num(frf.coherence, nan=1.0)
    around = ndimage.uniform_filter1d((power * coherence).sum(axis=0) / (power.sum(axis=0) + 1e-300), 15)
    turns = [_turn_degrees(frf.frequency_hz, values, *peak) for peak in zip(lines, half_width_hz, strict=True)]
    return np.column_stack([frf.frequency_hz[lines], half_width_hz, rise, around[lines], turns])


def _turn_degrees(frequency_hz: np.ndarray, values: np.ndarray, line: int, half_width_hz: float) -> float:
    """From one side of a peak to the other, with the channels combined as they move at the peak."""
    near = values[:, np.abs(frequency_hz - frequency_hz[line]) <= _TURN_HALF_WIDTHS * half_width_hz]
    if not near.imag.any():
        return np.nan
    phase = np.unwrap(np.angle(values[:, line].conj() @ near))
    return float(np.degrees(abs(phase[-1] - phase[0])))


def find_resonances(frfs: Sequence[Frf], low_hz: float = 0.0, high_hz: float = np.inf) -> list[Resonance]:
    """Peaks are found in each FRF and then matched: an average over members would show one mode as several."""
    peaks = [found[(found[:, 0] > low_hz) & (found[:, 0] < high_hz)] for found in map(_peaks, frfs)]
    reference = sorted(peaks, key=len)[len(peaks) // 2]
    if not len(reference):
        return []
    matches: list[list[np.ndarray]] = [[] for _ in reference]
    for found in filter(len, peaks):
        distance = np.log(found[:, :1] / reference[:, 0])
        nearest = distance[np.abs(distance).argmin(axis=0), np.arange(len(reference))]
        distance = np.abs(distance - np.clip(np.median(nearest), -_SCATTER, _SCATTER))  # the member's common shift
        for mode, row in enumerate(distance.argmin(axis=0)):
            if distance[row].argmin() == mode and distance[row, mode] < _SCATTER:
                matches[mode].append(found[row])
    resonances = []
    for rows in (np.array(match) for match in matches if len(match) >= _SHARE * len(frfs)):
        frequency_hz, *others = np.median(rows, axis=0)
        resonances.append(Resonance(frequency_hz, rows[:, 0].min(), rows[:, 0].max(), *others))
    return resonances


def _has_room(resonance: Resonance, lines: np.ndarray) -> bool:
    room_hz = max(2 * resonance.half_width_hz, 0.04 * resonance.frequency_hz)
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
    clear = [
        each
        for each in find_resonances(frfs)
        if each.rise >= _CLEAR_RISE
        and each.coherence >= 0.6
        and 1.35 * spacing_hz <= each.half_width_hz < 0.1 * each.frequency_hz
        and _turns_as_a_mode(each)
        and _shared_range(frfs, each.frequency_hz)
    ]
    if not clear:
        raise InputError(
            "found no clear resonance (a peak of 8 dB, three lines wide, with a coherence of 0.6 and a turn of phase, "
            "in most FRFs); name a band with --band LO:HI, or measure with a longer block or more excitation"
        )
    clear = _without_fixed_peaks(clear, spacing_hz)
    # A mode at the edge of the data may leave it, and is then fitted anywhere.
    clear = [each for each in clear if _has_room(each, lines)] or clear
    bands: list[tuple[float, float]] = []
    clear.sort(key=lambda each: (each.half_width_hz < 2 * spacing_hz, -each.rise))  # leakage distorts narrow peaks
    for each in sorted(clear[:_MAX_CHOSEN]):
        room_hz = max(4 * each.half_width_hz, 0.04 * each.frequency_hz, 8 * spacing_hz)
        first_hz, last_hz = _shared_range(frfs, each.frequency_hz) or (lines[0], lines[-1])
        low_hz, high_hz = max(each.lowest_hz - room_hz, first_hz), min(each.highest_hz + room_hz, last_hz)
        if bands and low_hz <= bands[-1][1]:
            low_hz = bands.pop()[0]
        bands.append((float(low_hz), float(high_hz)))
    return bands
