"""The damping that an exponential window adds never shows as the structure's."""

from dataclasses import replace

import numpy as np
import pytest

from fleetform import InputError, estimate_frf
from fleetform._signals.windows import decay_per_s
from fleetform_server import track_modes, train
from support.hits import BLOCK, LASTING, recorded, save, spaced, struck

MODE = (21.0, 0.008)
NEIGHBOUR = (27.0, 0.01)  # outside the band, so the fit cannot follow its flank exactly


def measured(seed, decay, monkeypatch, mode=MODE):
    monkeypatch.setattr("fleetform._signals.hammer.estimator.needed_decay_per_s", lambda *_: decay)
    values = struck(spaced(5, 2500), 12500, [mode, NEIGHBOUR], noise=0.004, seed=seed)
    return replace(estimate_frf(recorded(values), "force", ["tip"], block=2 * BLOCK, hammer=True), member="a")


def test_modes_gives_the_true_damping_of_a_response_that_outlasts_its_file(tmp_path):
    path = save(struck({10: 1}, BLOCK, LASTING), tmp_path / "hit.csv")
    table = track_modes(path, force="force", hammer=True, bands=[(17, 25), (50, 60)])
    np.testing.assert_allclose(np.column_stack([table.natural_hz[0], table.damping[0]]), LASTING, rtol=0.01)
    with pytest.raises(InputError, match="--hammer"):
        track_modes(path, force="force", bands=[(17, 25)])


@pytest.mark.parametrize("trained_under", [(0.0,), (0.5756,), (0.0, 0.2878, 0.5756)])
def test_a_form_judges_frfs_under_any_decay_alike(trained_under, monkeypatch):
    frfs = [measured(n, trained_under[n % len(trained_under)], monkeypatch) for n in range(18)]
    form = train(frfs, bands=[(18, 24)])
    assert form.describe()["components"][0]["modes"][0]["damping_ratio"] == pytest.approx(MODE[1], rel=0.02)
    for decay in (0.0, 0.2878, 0.8635):
        scores = [form.score(measured(seed, decay, monkeypatch)) for seed in range(100, 104)]
        assert not any(score.novel for score in scores)
        assert scores[0].modes[0].damping_ratio == pytest.approx(MODE[1], rel=0.02)
        assert form.score(measured(100, decay, monkeypatch, mode=(20.8, 0.008))).novel


def test_the_papers_method_takes_the_decay_off_and_refuses_another(monkeypatch):
    frfs = [measured(n, 0.5756, monkeypatch) for n in range(6)]
    form = train(frfs, bands=[(18, 24)], method="single")
    assert decay_per_s(form.describe()["window"]) == 0.5756
    assert form.describe()["components"][0]["modes"][0]["damping_ratio"] == pytest.approx(MODE[1], rel=0.03)
    with pytest.raises(InputError, match="--method fleet"):
        form.score(measured(9, 0.0, monkeypatch))
