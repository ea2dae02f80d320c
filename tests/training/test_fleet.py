from dataclasses import replace

import msgspec
import numpy as np
import pytest

from fleetform import Frf, InputError, read_frfs
from fleetform._files.form_file import decode_form, encode_form
from fleetform_server import train
from fleetform_server._training.fleet.baselines import baseline_of
from support.curves import noise
from support.fleet import BANDS, LINES, SHAPES, build, measure
from support.needs import shared


def flagged(form, frfs):
    return np.mean([form.score(frf).novel for frf in frfs])


def test_the_false_alarm_rate_holds_and_loudness_does_not_move_it(fleet_form, blades, rng):
    surprises = [
        [fleet_form.score(frf).surprise for frf in measure(blades, 50, rng, drive=drive)] for drive in (0.4, 1, 2.5)
    ]
    assert 0.004 < np.mean(np.array(surprises) > -np.log(0.01)) < 0.02
    assert np.mean(surprises, axis=1) == pytest.approx([0.75] * 3, abs=0.4)


@pytest.mark.parametrize(
    ("change", "factor"),
    [
        ({"drop": 0.0025}, "frequency"),
        ({"damping": 1.3}, "damping"),
        ({"shapes": SHAPES * [[1], [1.15]]}, "residue"),
        ({"extra": 0.002}, "shape"),
    ],
)
def test_each_kind_of_damage_is_found_and_named(fleet_form, blades, rng, change, factor):
    scores = [fleet_form.score(frf) for frf in measure(blades, 2, rng, **change)]
    assert all(
        score.novel and score.neg_log_evidence > score.threshold and score.reference == "member" for score in scores
    )
    assert np.mean([score.factor == factor for score in scores]) > 0.8


def test_a_score_gives_each_modes_change_with_its_uncertainty(fleet_form, blades, rng):
    score = fleet_form.score(blades[0].measure(rng, drop=[0, 0.005]))
    assert [mode.frequency_change_percent for mode in score.modes] == pytest.approx([0, -0.5], abs=0.12)
    assert [mode.frequency_sd_percent for mode in score.modes] == pytest.approx([0.035, 0.035], abs=0.015)
    assert score.explain().startswith("frequency of the 7")


def test_a_blade_on_its_sisters_peak_is_novel(fleet_form, blades, rng):
    assert fleet_form.score(replace(blades[1].measure(rng), member=blades[0].name)).novel


def test_a_resonance_that_has_left_the_band_is_novel(fleet_form, blades, rng):
    assert flagged(fleet_form, [replace(frf, member="new") for frf in measure(blades, 1, rng, drop=0.15)]) == 1


def test_a_newcomer_is_judged_against_the_fleet_until_it_has_a_baseline(fleet_form, rng):
    newcomers = build(100, rng, "new")
    assert flagged(fleet_form, measure(newcomers, 1, rng)) < 0.06
    assert flagged(fleet_form, measure(newcomers[:20], 1, rng, damping=3)) == 1
    baseline = baseline_of(fleet_form.model, measure(newcomers[:1], 5, rng, temperature_c=20))
    model = msgspec.structs.replace(fleet_form.model, baselines={"new0": baseline})
    assert flagged(model, measure(newcomers[:1], 20, rng, temperature_c=5)) < 0.15  # by the fleet's law
    assert flagged(model, measure(newcomers[:1], 20, rng, temperature_c=18, drop=0.0025)) > 0.9


def test_an_untrained_or_unknown_temperature_widens_the_prediction(fleet_form, blades, rng):
    usual, cold = (fleet_form.score(blades[0].measure(rng, temperature_c=each)) for each in (10, -30))
    unknown = fleet_form.score(replace(blades[0].measure(rng), temperature_c=None))
    assert (usual.temperature_outside_range, cold.temperature_outside_range, unknown.temperature_missing) == (
        False,
        True,
        True,
    )
    assert not cold.novel
    assert not unknown.novel
    assert (
        min(cold.modes[0].frequency_sd_percent, unknown.modes[0].frequency_sd_percent)
        > 3 * usual.modes[0].frequency_sd_percent
    )


def test_one_channel_alone_still_sees(fleet_form, blades, rng):
    assert flagged(fleet_form, [frf.only([1]) for frf in measure(blades, 10, rng)]) < 0.05
    score = fleet_form.score(blades[0].measure(rng, drop=0.004).only([1]))
    assert (score.novel, score.missing_channels) == (True, ("tip",))


def test_a_round_trip_changes_no_score(fleet_form, blades, rng):
    frf = blades[0].measure(rng)
    assert decode_form(encode_form(fleet_form)).score(frf) == fleet_form.score(frf)


@pytest.mark.parametrize(
    ("count", "each", "labelled", "temperature"),
    [(4, 1, False, False), (4, 8, True, True), (1, 20, True, False), (60, 1, False, True)],
)
def test_it_works_with_little(rng, count, each, labelled, temperature):
    def strip(frfs):
        return [
            replace(frf, member=frf.member * labelled, temperature_c=frf.temperature_c if temperature else None)
            for frf in frfs
        ]

    members = build(count, rng)
    form = train(strip(measure(members, each, rng)), bands=BANDS)
    assert flagged(form, strip(measure(members, 60 // count, rng))) < 0.1
    assert flagged(form, strip(measure(members[:4], 2, rng, drop=0.05, damping=3))) == 1


def test_a_large_fleet_shows_its_batches(rng):
    frfs = measure(build(1000, rng, batches=(0.98, 1.0, 1.025), scatter=0.002), 1, rng)
    components = train(frfs, bands=BANDS[:1]).describe()["components"]
    assert [each["modes"][0]["natural_frequency_hz"] for each in components] == pytest.approx(
        [50.32, 51.35, 52.63], abs=0.05
    )
    assert len(train(frfs[:50], bands=BANDS[:1], components=2).describe()["components"]) == 2


def test_bands_are_found_and_may_hold_several_modes(blades, rng):
    frfs = measure(blades, 4, rng)
    form = train(frfs)
    assert "chose the bands" in form.training.notes[0]
    assert [
        band["low_hz"] < hz < band["high_hz"] for band, hz in zip(form.describe()["bands"], (51.3, 78), strict=True)
    ] == [True] * 2
    wide = train(frfs, bands=[(42, 88)])
    assert [mode["natural_frequency_hz"] for mode in wide.describe()["components"][0]["modes"]] == pytest.approx(
        [51.3, 78], rel=0.01
    )
    assert flagged(wide, measure(blades, 1, rng, drop=[0, 0.004])) == 1


def test_outliers_are_named_and_not_absorbed(blades, rng):
    cracked = [replace(frf, source=f"cracked-{n}") for n, frf in enumerate(measure(blades[:3], 3, rng, drop=0.01))]
    stranger = measure([replace(blades[0], name="odd", damping=np.array([0.04, 0.04]))], 20, rng)
    form = train(measure(blades, 20, rng) + cracked + stranger, bands=BANDS)
    named = {each.split(":")[0] for each in form.training.outliers}
    assert {frf.source for frf in cracked} | {"member odd"} <= named
    assert len(named) <= 12
    assert flagged(form, measure(blades[:3], 5, rng, drop=0.0025)) == 1


@pytest.mark.parametrize("state", ["loss-3", "loss-6", "loss-9"])
def test_a_damaged_beam_among_the_healthy_ones_is_named(state):
    beam = shared("data/beam")
    form = train(
        list(read_frfs(beam / "healthy", beam / state / "P-7.txt")),
        bands=[(128, 152), (360, 412), (700, 800), (1100, 1215)],
    )
    assert [each.split(":")[0] for each in form.training.outliers] == [str(beam / state / "P-7.txt")]
    assert flagged(form, read_frfs(beam / "loss-3")) >= 0.85


def test_too_little_says_what_is_needed(blades, rng):
    with pytest.raises(InputError, match="at least 4"):
        train(measure(blades[:3], 1, rng), bands=BANDS)
    with pytest.raises(InputError, match="at least 6 members"):
        train(measure(blades[:4], 5, rng), bands=BANDS, components=4)
    with pytest.raises(InputError, match="no resonance"):
        train(measure(blades, 1, rng), bands=[(60, 68)])
    with pytest.raises(InputError, match="no clear resonance"):
        train([Frf(LINES, noise(rng, LINES.size)) for _ in range(10)])
    with pytest.raises(InputError, match="--method omgp"):
        train(measure(blades, 1, rng), points=600)


def test_train_takes_an_iterator_and_numpy_values_and_names_a_wrong_keyword(blades, rng):
    frfs = measure(blades, 1, rng)
    form = train(iter(frfs), bands=np.array(BANDS, dtype=float), seed=np.int64(0))
    assert form.describe() == train(frfs, bands=BANDS).describe()
    with pytest.raises(InputError, match="unknown field `band`"):
        train(frfs, band=(48, 56))


def test_a_mode_at_the_edge_of_the_data_is_not_chosen(blades, rng):
    frfs = measure(blades, 1, rng)
    first, second = train(frfs).describe()["components"][0]["modes"]
    cut = train(frf.between(0, 1.03 * second["natural_frequency_hz"]) for frf in frfs)
    (only,) = cut.describe()["components"][0]["modes"]
    assert only == pytest.approx(first, rel=0.01)
