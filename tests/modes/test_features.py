import numpy as np
import pytest
from scipy import optimize

from fleetform._modes import modal
from fleetform._modes.factors import FACTORS
from fleetform._modes.features import extract
from fleetform._modes.search import locate
from support.curves import LINES, accelerance, noise
from support.fleet import measure


def test_the_modal_fit_is_the_least_squares_optimum(rng):
    values = (0.3 - 0.9j) * accelerance(LINES, (50.3, 0.007, 0.015), (53, 0.012, -0.01)) + 0.02 * noise(rng, LINES.size)
    weights = rng.uniform(0.5, 2, LINES.size)

    def misfit(x):
        terms = x[4:8] + 1j * x[8:]
        model = accelerance(LINES, *zip(x[:2], x[2:4], terms[:2], strict=True)) + terms[2] + terms[3] * (LINES - 52)
        return (np.sqrt(weights) * (values - model)).view(float)

    start = [50.3, 53, 0.007, 0.012, 0.004, -0.003, 0, 0, -0.013, 0.009, 0, 0]  # zero residues would free the poles
    best = optimize.least_squares(misfit, start, x_scale="jac", xtol=1e-14)
    nominal = np.array([51.0, 53.9]), np.array([0.01, 0.01])
    fit = modal.refine(LINES, values[None], weights[None], locate(LINES, values[None], *nominal), nominal[1])
    np.testing.assert_allclose([*fit.natural_hz, *fit.damping], best.x[:4], rtol=2e-3)
    assert fit.misfit == pytest.approx(2 * best.cost, rel=1e-4)


def test_the_variances_are_the_scatter_that_noise_causes(fleet_form, blades):
    class OnlyNoise:
        """Holds the blade's wander still."""

        rng = np.random.default_rng(0)
        standard_normal = rng.standard_normal
        normal = staticmethod(lambda size=(): np.zeros(size))
        lognormal = staticmethod(lambda *_: 1.0)

    model = fleet_form.model
    found = [
        extract(model.grid, model.bands, model.grid.cut(frf), 20)
        for frf in measure(blades[:1], 400, OnlyNoise, temperature_c=15)
    ]
    for name, estimates in zip(FACTORS, zip(*found, strict=True), strict=True):
        ratio = np.var([each.value for each in estimates], axis=0) / np.mean(
            [each.variance for each in estimates], axis=0
        )
        assert np.median(ratio) == pytest.approx(1, abs=0.15), name
        assert 0.65 < ratio.min() < ratio.max() < 1.35, name


def test_a_weak_mode_is_not_taken_for_its_neighbour_nor_given_no_width(rng):
    lines, nominal = np.arange(26, 55) * 3.125, (np.array([106.5, 141.7]), np.array([0.02, 0.02]))
    values = accelerance(lines, (81.5, 0.02, 0.02), (106.5, 0.02, 0.02), (141.7, 0.02, 0.004))[None]
    assert locate(lines, values, *nominal) == pytest.approx(nominal[0], rel=0.02)
    spike = accelerance(lines, (107, 1e-4, 0.02), (141.7, 0.02, 0.02))[None]
    assert modal.refine(lines, spike, np.ones(spike.shape), *nominal).damping[0] == pytest.approx(0.02 / 3)
