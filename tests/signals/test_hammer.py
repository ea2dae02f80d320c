import tracemalloc

import numpy as np
import pytest
from scipy import signal

from fleetform import InputError, estimate_frf, read_frfs
from fleetform._signals.hammer.estimator import HammerEstimator
from fleetform._signals.windows import decay_per_s
from support.hits import BLOCK, DAMPED, LASTING, RATE_HZ, recorded, respond, save, spaced, struck, true_frf
from support.processes import fleetform

PULSES = {
    "one sample": np.ones(1),
    "two alike": np.ones(2),
    "half sine": np.sin(np.pi * np.arange(1, 6) / 6),
    "digital filter": np.sinc(0.9 * (np.arange(-60, 61) + 0.4)) * np.hanning(121),
    "analogue filter": signal.lfilter(*signal.ellip(8, 0.1, 80, 0.7), signal.unit_impulse(150)),
    "slow filter": signal.firwin(101, 0.2),
}


def hammer(values, block=BLOCK, chunk=1000):
    return estimate_frf(recorded(values, chunk), "force", ["tip"], block=block, hammer=True)


def error(frf, modes=DAMPED, high_hz=60):
    """The worst line's, as a share of the peak."""
    frf = frf.between(5, high_hz)
    true = true_frf(frf.frequency_hz, modes, decay_per_s(frf.window))
    return np.abs(frf.values[0] - true).max() / np.abs(true).max()


@pytest.mark.parametrize("name", PULSES)
@pytest.mark.parametrize(("scale", "offset", "noise"), [(1, 0, 0), (-1e-6, 3e-6, 1e-4), (1e5, -4e4, 1e-4)])
def test_any_pulse_of_any_sign_size_and_offset_gives_the_analytic_frf(name, scale, offset, noise, caplog):
    frf = hammer(scale * struck(spaced(4), 6500, pulse=PULSES[name], noise=noise) + offset)
    assert (frf.averages, frf.window, caplog.text) == (4, "hammer", "")
    assert error(frf, high_hz=23 if name == "slow filter" else 60) < 0.01


def test_a_response_that_outlasts_the_block_gets_an_exponential_window():
    frf = hammer(struck(spaced(3, 6000), 18000, LASTING) + 0.5)
    assert frf.averages == 3
    assert decay_per_s(frf.window) > 0
    assert error(frf, LASTING) < 0.01


def test_noise_and_hum_bring_no_exponential_window_and_reject_nothing():
    values = struck(spaced(6, BLOCK), 6400, noise=0.02)
    values[:, 1] += 0.03 * np.sin(2 * np.pi * 100 * np.arange(6400) / RATE_HZ)
    frf = hammer(values)
    assert (frf.averages, frf.window) == (6, "hammer")
    assert error(frf) < 0.05


def test_the_chunking_changes_no_digit_and_a_long_wait_takes_no_memory():
    values = struck({**spaced(4), 1720: 0.5}, 6500)
    np.testing.assert_array_equal(hammer(values, chunk=7).values, hammer(values, chunk=10**6).values)
    stream, idle = HammerEstimator(["force", "tip"], RATE_HZ, BLOCK), struck({}, 5000)
    tracemalloc.start()
    assert not [verdict for _ in range(40) for verdict in stream.feed(idle)]
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 200_000


@pytest.mark.parametrize("first", [0, 1, 5, 200])
@pytest.mark.parametrize("modes", [DAMPED, LASTING])
def test_a_file_of_one_block_with_its_hit_at_the_start(first, modes):
    values = struck({first: 1}, BLOCK, modes)
    frf = hammer(values, block=None)
    assert frf.frequency_hz[1] == RATE_HZ / BLOCK
    assert error(frf, modes) < 0.01
    with pytest.raises(InputError, match="--hammer"):
        estimate_frf(recorded(values), "force", ["tip"])


def test_a_block_longer_than_the_pauses_is_filled_with_zeros():
    frf = hammer(struck(spaced(4, 700), 3000), block=4096)
    assert frf.averages == 4
    assert error(frf) < 0.01


def clip(column):
    def spoil(values):
        values[1700:2500, column] = values[1700:2500, column].clip(-0.7, 0.7)

    return spoil


def add_pulse(first, height):
    def spoil(values):
        values += struck({first: height}, len(values), noise=0)

    return spoil


def lose(values):
    values[1800] = np.nan


@pytest.mark.parametrize(
    ("spoil", "why", "good"),
    [
        (add_pulse(1720, 0.3), "a double hit", 3),
        (add_pulse(1750, 3), "a double hit", 3),
        (add_pulse(1800, 1), "came before the last had died away", 3),
        (clip(0), "overload (clipping) of 'force'", 3),
        (clip(1), "overload (clipping) of 'tip'", 3),
        (lose, "a gap", 3),
    ],
)
def test_a_bad_hit_is_named_and_left_out(spoil, why, good, caplog):
    values = struck(spaced(4), 6500, pulse=PULSES["half sine"])
    spoil(values)
    frf = hammer(values)
    assert why in caplog.text
    assert "hit 2, at 6." in caplog.text
    assert frf.averages == good
    assert error(frf) < 0.01


@pytest.mark.parametrize("every", [BLOCK, 2000])
def test_hits_on_a_structure_that_still_rings_are_rejected(every, caplog):
    frf = hammer(struck(spaced(4, every), 200 + 4 * every, LASTING))
    assert caplog.text.count("before the last had died away") == 3
    assert error(frf, LASTING) < 0.01


def test_a_coarse_converter_shows_no_overload_and_its_flicker_no_hit(caplog):
    values = np.round(300 * struck(spaced(4), 6500, pulse=PULSES["half sine"], noise=6e-4))
    assert hammer(values).averages == 4
    assert not caplog.text


def test_no_good_hit_is_an_error_with_its_remedy():
    with pytest.raises(InputError, match=r"none of the 1 hit.*let the hammer spring back"):
        hammer(struck({100: 1, 120: 1}, 2000))
    with pytest.raises(InputError, match=r"found no hit.*leave out --hammer"):
        hammer(struck({}, 2000))


def steady_forces():
    rng, n = np.random.default_rng(1), np.arange(8192)
    lines = np.arange(1, 300)[:, None]
    yield "burst", rng.normal(size=n.size) * (n % 1024 < 500)
    yield "short burst", rng.normal(size=n.size) * (n % 2048 < 60)
    yield "burst chirp", signal.chirp(n % 2048, 0.01, 100, 0.4) * (n % 2048 < 100)
    yield "sweep", signal.chirp(n, 0.001, n.size, 0.45)
    yield "multisine", np.cos(2 * np.pi * lines * n / 1024 + np.pi * lines**2 / 300).sum(axis=0)
    yield "glitch", rng.normal(size=n.size)
    yield "spike", rng.normal(size=n.size) + 200 * (n == 3000)


@pytest.mark.parametrize(("name", "force"), list(steady_forces()))
def test_other_forces_are_not_taken_for_a_hammer(name, force):
    values = np.column_stack([force, respond(force)])
    values[5000, 0] += 500 * (name == "glitch")
    assert estimate_frf(recorded(values), "force", ["tip"], block=BLOCK).averages == 8


def test_blocks_that_an_analyser_triggered_keep_working_under_a_rectangular_window():
    recording = recorded(struck(spaced(4, BLOCK), 4 * BLOCK))
    assert error(estimate_frf(recording, "force", ["tip"], block=BLOCK, window="rectangular")) < 0.01
    with pytest.raises(InputError, match="--hammer"):
        estimate_frf(recording, "force", ["tip"], block=BLOCK)


@pytest.mark.parametrize("name", ["frf.csv", "frf.uff"])
def test_the_command_takes_a_folder_of_hits_and_the_file_keeps_the_decay(name, tmp_path):
    for n, hits in enumerate([{3: 1}, {10: 1, 30: 0.5}, {20: -2}]):
        save(struck(hits, BLOCK, LASTING, seed=n), tmp_path / f"hit-{n}.csv")
    done = fleetform("frf", tmp_path, "--hammer", "--force", "force", "--response", "tip", "-o", tmp_path / name)
    assert "hit-1.csv: hit 2, at 0.04" in done.stderr
    (frf,) = read_frfs(tmp_path / name)
    assert frf.averages == 2
    assert error(frf, LASTING) < 0.01
