"""Modes from simulated wind, against the truth."""

from dataclasses import replace

import numpy as np
import pytest

from fleetform._errors import InputError
from fleetform._modes.ambient.curve import HIDDEN, NOT_EXCITED
from fleetform._modes.ambient.identify import identify
from fleetform_server._training.ambient_bands import propose_bands
from fleetform_server._training.ambient_modes import HiddenModeError, usual_modes
from support.wind import BANDS, BLADE, Mode, blown, spectrum_of, with_tone

LOWEST = BLADE[:1]


@pytest.fixture(scope="module")
def band():
    rng = np.random.default_rng(0)
    return usual_modes([spectrum_of(blown(rng, LOWEST)) for _ in range(4)], *BANDS[0])


def errors_in_sds(found, modes):
    """Of log f and log ζ: shape (records, 2, modes)."""
    truth = np.array([mode[:2] for mode in modes]).T
    return np.array([np.log([each.natural_hz, each.damping] / truth) / np.sqrt(each.log_variances) for each in found])


def turning(spectrum, rpm):
    return replace(spectrum, conditions={} if rpm is None else {"rotor_rpm": rpm})


def test_variances_are_honest_whatever_the_wind(band, rng):
    winds = [blown(rng, LOWEST, level=10 ** rng.uniform(-1, 1), slope=rng.uniform(-2, 0)) for _ in range(50)]
    found = [identify(spectrum_of(each), band) for each in winds]
    errors = errors_in_sds(found, LOWEST)
    np.testing.assert_allclose(np.sqrt(np.mean(errors**2, axis=0)), 1, atol=0.3)
    assert abs(errors[:, 0].mean()) < 0.5
    shape_errors = [(each.shapes[0, :2].real - LOWEST[0].shape[:2]) / each.shape_sds[0, :2] for each in found]
    assert np.sqrt(np.mean(np.square(shape_errors))) == pytest.approx(1, abs=0.35)


@pytest.mark.parametrize(
    ("pair", "separable"),
    [
        ((Mode(5.0, 0.01, (1.0, 0.3)), Mode(5.05, 0.01, (-0.3, 1.0))), True),
        ((Mode(5.0, 0.01, (1.0, 0.5)), Mode(5.3, 0.01, (1.0, 0.5))), False),
        ((Mode(5.0, 0.01, (1.0,)), Mode(5.3, 0.01, (0.7,))), False),
    ],
    ids=["distinct shapes", "one shape", "one channel"],
)
def test_a_close_pair_is_told_apart(pair, separable, rng):
    spectra = [spectrum_of(blown(rng, pair)) for _ in range(10)]
    usual = usual_modes(spectra[:4], 4.4, 5.9)
    assert (usual.natural_hz.size, usual.separable) == (2, separable)
    errors = errors_in_sds([identify(each, usual) for each in spectra], pair)
    assert np.sqrt(np.mean(errors[:, 0] ** 2)) < 1.6


@pytest.mark.parametrize("rpm", [46, None])
def test_a_harmonic_beside_a_mode_is_left_out(band, rng, rpm):
    found = [identify(turning(spectrum_of(with_tone(rng, blown(rng, LOWEST), 2.3)), rpm), band) for _ in range(8)]
    assert np.abs(errors_in_sds(found, LOWEST)[:, 0]).max() < 3.5
    for lines, used, _ in (each.curves[0] for each in found):
        assert not used[np.abs(lines.frequency_hz - 2.3).argmin()]


@pytest.mark.parametrize("rpm", [50.4, None])
def test_a_harmonic_on_a_mode_gives_no_confident_wrong_value(band, rng, rpm):
    spectra = [turning(spectrum_of(with_tone(rng, blown(rng, LOWEST), 2.52, size=3)), rpm) for _ in range(8)]
    found = [identify(each, band) for each in spectra]
    assert {each.missing[0] for each in found} <= {HIDDEN, None}
    assert not (np.abs(errors_in_sds(found, LOWEST)[:, 0]) > 3.5).any()


def test_a_calm_leaves_a_mode_not_excited(band, rng):
    found = [identify(spectrum_of(blown(rng, LOWEST, level=0)), band) for _ in range(8)]
    assert all(each.missing == [NOT_EXCITED] and np.isnan(each.natural_hz).all() for each in found)


def test_an_antiresonance_beside_a_mode_does_not_rule_the_fit(rng):
    force = np.fft.rfft(rng.standard_normal(38400))
    ratio = np.fft.rfftfreq(38400, 1 / 64) / 7
    response = np.fft.irfft(force * (1 / (1 - ratio**2 + 0.02j * ratio) - 8))
    assert usual_modes([spectrum_of(response[:, None])], 6.3, 7.7).natural_hz == pytest.approx([7], rel=0.005)


def test_bands_are_proposed_around_modes_and_not_tones(rng):
    records = [with_tone(rng, with_tone(rng, blown(rng), 4.4), 25, wander=0) for _ in range(2)]
    bands = propose_bands([spectrum_of(each) for each in records])
    assert len(bands) == len(BLADE)
    for (low_hz, high_hz), mode in zip(bands, BLADE, strict=True):
        assert low_hz < 0.95 * mode.natural_hz < 1.05 * mode.natural_hz < high_hz


def test_noise_and_a_tone_are_no_modes(rng):
    spectra = [spectrum_of(with_tone(rng, blown(rng, level=0), 4.4, size=5))]
    with pytest.raises(InputError, match=r"no clear mode.*--band"):
        propose_bands(spectra)
    with pytest.raises(HiddenModeError, match="may be a harmonic"):
        usual_modes(spectra, 4, 5)
    with pytest.raises(InputError, match="clear of the noise"):
        usual_modes(spectra, 8, 9)
