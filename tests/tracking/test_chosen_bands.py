"""Bands that are chosen unasked for FRFs."""

import numpy as np

from fleetform import Frf
from fleetform_server._training.resonances import choose_bands

HZ = np.arange(1, 4000) / 20


def resonance(natural_hz):
    return HZ**2 / (natural_hz**2 - HZ**2 + 0.01j * HZ * natural_hz)


def peaks_in_bands(frfs, peaks_hz):
    bands = choose_bands(frfs)
    return [hz for hz in peaks_hz if any(low_hz < hz < high_hz for low_hz, high_hz in bands)]


def test_a_peak_with_no_turn_of_phase_is_passed_over():
    hum = 1 + 8 * np.exp(-(((HZ - 50) / 0.4) ** 2))
    assert peaks_in_bands([Frf(HZ, resonance(30) * hum)], (30, 50)) == [30]


def test_a_peak_that_is_the_same_in_all_members_is_passed_over():
    frfs = [Frf(HZ, resonance(30 * own) + resonance(90) + resonance(150 * own)) for own in np.linspace(0.98, 1.02, 6)]
    assert peaks_in_bands(frfs, (30, 90, 150)) == [30, 150]
    assert peaks_in_bands(frfs[2:3] * 6, (30, 90, 150)) == [30, 90, 150]
