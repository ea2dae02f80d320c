"""`fleetform modes`, and `track_modes`."""

from datetime import UTC, datetime

import numpy as np
import pytest

from fleetform import Frf, InputError, read_modes
from fleetform._files.tables import write_frf_table
from fleetform_server import track_modes
from fleetform_server._tracking.blocks import block_for_bands
from fleetform_server._tracking.name_times import time_in_name
from support.processes import fleetform
from support.wind import BANDS, BLADE, RATE_HZ, blown, with_tone

TRUE_HZ = [mode.natural_hz for mode in BLADE]


def saved(path, samples):
    np.savez(path, **dict(zip(("root", "middle", "tip"), samples.T, strict=False)), fs=RATE_HZ)
    return path


def accelerance(hz, natural_hz):
    return hz**2 / (natural_hz**2 - hz**2 + 0.02j * hz * natural_hz)


def test_a_folder_becomes_a_table_despite_a_calm_and_a_bad_file(tmp_path, rng):
    for day, level in enumerate((1, 0, 2, 1), 1):
        saved(tmp_path / f"blade_2026-03-0{day}_09-30.npz", blown(rng, level=level) * [1, day != 4, 1])
    (tmp_path / "modes.csv").write_text("f1_hz\n1\n")
    done = fleetform("modes", tmp_path, "-o", tmp_path / "modes.csv", "--plot", tmp_path / "plots.html", code=2)
    for words in ("chose --band", "not measured in 1 of 3 (1 not excited)", "'middle' is dead", "1 of 4 inputs"):
        assert words in done.stderr
    table = read_modes(tmp_path / "modes.csv")
    np.testing.assert_allclose(table.natural_hz, [TRUE_HZ, [np.nan] * 3, TRUE_HZ], rtol=0.01)
    assert np.isfinite([table.sd_hz[0], table.damping[0]]).all()
    assert table.time_s[2] == datetime(2026, 3, 3, 9, 30, tzinfo=UTC).timestamp()
    assert (tmp_path / "plots.html").read_text("utf-8").count('data-packed="') == 9


def test_a_manifest_carries_over_and_a_hidden_mode_keeps_its_column(tmp_path, rng):
    for name in "ab":
        saved(tmp_path / f"{name}.npz", with_tone(rng, blown(rng), 2.5, size=5))
    rows = "b.npz,two,rotor,2026-03-14,4.5,50\na.npz,one,rotor,2026-03-15,,\n"
    (tmp_path / "list.csv").write_text("file,member,group,time,temperature_c,rotor_rpm\n" + rows)
    table = track_modes(tmp_path / "list.csv", bands=BANDS[::-1], rpm=50.01, responses=["tip"])
    assert (list(table.members), list(table.groups)) == (["two", "one"], ["rotor"] * 2)
    np.testing.assert_equal(dict(table.conditions), {"temperature_c": [4.5, np.nan], "rotor_rpm": [50, 50.01]})
    np.testing.assert_allclose(table.natural_hz, [[np.nan, *TRUE_HZ[1:]]] * 2, rtol=0.01)


def test_a_gap_in_an_ambient_record_is_told_once_and_costs_no_row(tmp_path, rng, caplog):
    table = track_modes(saved(tmp_path / "one.npz", np.insert(blown(rng), 6400, np.nan, axis=0)))
    np.testing.assert_allclose(table.natural_hz, [TRUE_HZ], rtol=0.01)
    assert caplog.text.count("1 gap(s): 1 sample(s) at 100 s") == 1


def test_recordings_with_a_force_and_frfs_go_together(tmp_path, rng):
    force, hz = rng.standard_normal(20000), np.fft.rfftfreq(20000, 1 / RATE_HZ)
    response = np.fft.irfft(np.fft.rfft(force) * accelerance(hz, 7.0)) + rng.standard_normal(force.size)
    saved(tmp_path / "1.npz", np.column_stack([force, response]))
    for number, natural_hz in ((2, 7.1), (3, 7.2), (4, 20)):
        values = accelerance(hz[::5], natural_hz) + 0.1 * rng.standard_normal(hz[::5].size)
        write_frf_table(Frf(hz[::5], values), tmp_path / f"{number}.csv")
    write_frf_table(Frf(hz[::5], accelerance(hz[::5], 7.05)), tmp_path / "5.csv")
    table = track_modes(tmp_path, bands=[(6, 8)], force="root")
    np.testing.assert_allclose(table.natural_hz[:, 0], [7.0, 7.1, 7.2, np.nan, 7.05], rtol=0.001)
    np.testing.assert_allclose(table.damping[:3], 0.01, rtol=0.1)


@pytest.mark.parametrize(
    ("spoil", "chosen", "message"),
    [
        (lambda x: x[:640], {"bands": BANDS}, r"lasts 10 s, too short for the band 2.15:2.85.*at least 38 s"),
        (lambda x: x[:100], {}, "too short.*record for longer"),
        (lambda x: x, {"bands": [(30, 40)]}, "half the sample rate; choose"),
        (lambda x: x, {"bands": [(20, 24)]}, "no mode between 20 and 24 Hz.*choose a band"),
        (lambda x: x, {"bands": [(2, 3), (2.5, 4)]}, "overlap.*join"),
        (lambda x: x, {"bands": [(3, 2)]}, "lower to a higher"),
        (lambda x: x, {"rpm": np.nan}, "--rpm must be"),
        (lambda x: x, {"responses": ["hub"]}, "no channel 'hub'"),
        (lambda x: x * [1, 1, 0], {}, "'tip' is dead.*--response"),
        (lambda x: x * [np.nan, 1, 1], {}, "'root' is empty, NaN or infinite throughout.*--response"),
        (lambda x: np.insert(x, slice(0, None, 640), np.nan, axis=0), {"bands": BANDS}, "has gaps.*lasts 10 s"),
    ],
)
def test_bad_input_gets_a_cause_and_a_remedy(tmp_path, rng, spoil, chosen, message):
    with pytest.raises(InputError, match=message):
        track_modes(saved(tmp_path / "one.npz", spoil(blown(rng, seconds=200))), **chosen)


def test_a_block_follows_the_lowest_band_and_stops_growing():
    def block_s(seconds, band):
        return block_for_bands("record", seconds * 100, 100, [band]) / 100

    assert block_s(600, (2, 3)) == 120
    assert block_s(600, (0.2, 0.3)) == 300
    assert block_s(36_000, (2, 3)) == block_s(360_000, (2, 3)) == 800


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("T07_20260314T093005Z", (2026, 3, 14, 9, 30, 5)),
        ("blade 2026.03.14 09h30", (2026, 3, 14, 9, 30)),
        ("2026-03-14_3", (2026, 3, 14)),
        ("20260314093005", (2026, 3, 14, 9, 30, 5)),
        ("14-03-2026", None),
        ("serial-20269914", None),
    ],
)
def test_a_time_is_read_from_a_name(name, expected):
    assert time_in_name(name) == (expected and datetime(*expected, tzinfo=UTC))
