"""Noticing a hammer test that is treated as a steady drive. A tapered window would remove its force."""

import numpy as np

from fleetform._signals.pulses import RestingForce, median

_FRAME = 4096  # samples
_LEAST_FRAME = 64
_LEAST_CREST = 5.0  # peak over rms; noise, sweeps and multisines stay below, and cost nothing more
_LOUD_SDS = 8.0
_NEIGHBOURHOOD_WIDTHS = 16
_LOBE_SHARE = 0.45  # of the energy around it: a double hit leaves half to its main lobe, and a burst much less
_JUMP = 6.0  # in a response's power; a spike that is a glitch brings none
_JUMP_SPANS = (32, 128, 512)
_LEAST_BEFORE = 4  # samples
_FALL = 1.5  # in power from a frame's first eighth to its quietest, after a hit at its very start
_RESPONSE_SHARE = 0.8
_SURELY_A_HIT_SDS = 1000.0
_BAND_LINES, _LEAST_BANDS = 16, 4
_COHERENT, _COHERENT_BANDS = 0.5, 0.25  # noise is that coherent over a band about one time in 300


class ImpulseWatch:
    """Tells whether short pulses, which the structure answers, were most of the excitation."""

    def __init__(self) -> None:
        self._total, self._struck = np.zeros(2), np.zeros(2)  # energies: of the force, and of the first response
        self._waiting: list[np.ndarray] = []

    def feed(self, values: np.ndarray) -> None:
        """Take finite samples of shape (n, channels), force first, in chunks of any size."""
        self._waiting.append(values[:, :2].T.copy())
        if sum(piece.shape[1] for piece in self._waiting) >= _FRAME:
            joined = np.hstack(self._waiting)
            *frames, rest = np.split(joined, range(_FRAME, joined.shape[1] + 1, _FRAME), axis=1)
            self._waiting = [rest]
            for force, response in frames:
                self.add_frame(force, response)

    def gap(self) -> None:
        if self._waiting:
            self.add_frame(*np.hstack(self._waiting))
        self._waiting = []

    def add_frame(self, force: np.ndarray, response: np.ndarray) -> None:
        if force.size < _LEAST_FRAME:
            return
        variances = np.array([force.var(), response.var()])
        self._total += force.size * variances
        if np.ptp(force) > 0 and _crest(force) > _LEAST_CREST and _is_struck(force, response):
            self._struck += force.size * variances

    def verdict(self) -> bool:
        """For the samples since the last verdict."""
        self.gap()
        impulsive = bool((self._struck > self._total * (0.5, _RESPONSE_SHARE)).any())
        self._total[:] = self._struck[:] = 0
        return impulsive


def _crest(force: np.ndarray) -> float:
    mean = force.mean()
    return float(max(force.max() - mean, mean - force.min()) / force.std())


def _is_struck(force: np.ndarray, response: np.ndarray) -> bool:
    resting = RestingForce.of(force.astype(float))
    energy = resting.values**2
    loud = energy > (_LOUD_SDS * resting.noise_sd) ** 2
    if energy[loud].sum() < energy.sum() / 2:
        return False
    peak = int(energy.argmax())
    lobe, reach = resting.lobe(peak, 0.1), _NEIGHBOURHOOD_WIDTHS * (resting.width(peak) + 1)
    if energy[lobe].sum() < _LOBE_SHARE * energy[max(peak - reach, 0) : peak + reach].sum():
        return False
    if energy[peak] < (_SURELY_A_HIT_SDS * resting.noise_sd) ** 2 and _drives_between_pulses(force, response, loud):
        return False
    return _answers((response - median(response)) ** 2, lobe.start)


def _drives_between_pulses(force: np.ndarray, response: np.ndarray, loud: np.ndarray) -> bool:
    """Whether the response follows the force in the longest lull, as it does under a random force with a spike."""
    edges = np.flatnonzero(np.concatenate([[True], loud, [True]]))
    longest = int(np.diff(edges).argmax())
    lull = slice(edges[longest], edges[longest + 1] - 1)
    bands = (lull.stop - lull.start) // (2 * _BAND_LINES)
    if bands < _LEAST_BANDS:
        return False
    taper = np.hanning(lull.stop - lull.start)
    x, y = (
        np.fft.rfft((each - each.mean()) * taper)[: bands * _BAND_LINES].reshape(bands, -1)
        for each in (force[lull], response[lull])
    )
    cross, powers = np.abs(np.vecdot(x, y)) ** 2, (np.vecdot(x, x) * np.vecdot(y, y)).real
    return bool(np.mean(cross > _COHERENT * powers) > _COHERENT_BANDS)


def _answers(power: np.ndarray, onset: int) -> bool:
    before, after = power[:onset], power[onset:]
    if onset < _LEAST_BEFORE:
        first, *later = (part.mean() for part in np.array_split(after, 8))
        return bool(first > _FALL * min(later))
    return any(after[:span].mean() > _JUMP * before[-span:].mean() for span in _JUMP_SPANS)
