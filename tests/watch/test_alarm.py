from fleetform import Score
from fleetform._form.score import FactorScore, ModeChange
from fleetform._watch.alarm import AlarmRule, AlarmState, Story, advance, retell


def severities(surprises, rule="cusum", reference="member", state=None, **flags):
    state, found = state or AlarmState(), []
    for sequence, surprise in enumerate(surprises, 1):
        score = Score(
            neg_log_evidence=surprise,
            threshold=4.6,
            novel=surprise > 4.6,
            surprise=surprise,
            component=0,
            reference=reference,
            **flags,
        )
        state = advance(state, score, sequence, AlarmRule(rule), 0.01)
        found.append(state.severity)
    return found


def test_healthy_scores_raise_nothing(rng):
    assert set(severities(rng.exponential(size=200_000).tolist())) == {None}


def test_two_odd_frfs_raise_nothing_and_persistent_ones_escalate():
    assert set(severities([40, 40, 1, 1])) == {None}
    assert severities([12] * 5) == [None, None, "minor", "minor", "major"]


def test_gross_damage_raises_at_once_and_clears_slowly():
    assert severities([60] + [1] * 20) == ["critical"] * 20 + [None]


def test_an_alarm_does_not_flap_at_the_threshold():
    assert None not in severities([12] * 3 + [1, 6] * 50)[2:]


def test_a_widened_prediction_clears_nothing():
    raised = AlarmState(25.0, 1, "minor")
    assert severities([0] * 50, state=raised, temperature_outside_range=True)[-1] == "minor"


def test_an_unusual_newcomer_is_no_mounting_evidence():
    assert set(severities([4.0] * 100, reference="fleet")) == {None}
    assert severities([4.0] * 100)[-1] == "major"


def test_the_papers_rule_is_one_frf_one_alarm():
    assert severities([1, 5, 1, 60], "single") == [None, "major", None, "critical"]


def test_losing_a_channel_or_the_baseline_clears_nothing():
    raised = AlarmState(25.0, 1, "minor", against_itself=True)
    assert severities([0] * 50, state=raised, missing_channels=("tip",))[-1] == "minor"
    assert severities([0] * 50, state=raised, reference="fleet")[-1] == "minor"


def novel_in(*names):
    """The first stands worst."""
    factors = tuple(FactorScore(name, 9.0, 1.0, 9.0) for name in names)
    verdict = {"neg_log_evidence": 9.0, "threshold": 1.0, "novel": bool(names), "surprise": 9.0, "component": 0}
    modes = (ModeChange(49.5, -1.0, 0.03, 0.01, 0.0, 4.0),)
    return Score(**verdict, factor=names[0] if names else "shape", factors=factors, modes=modes)


def test_a_moved_mode_is_named_by_its_healthy_frequency_whichever_factor_stands_worst():
    assert novel_in("residue", "frequency").explain() == (
        "frequency of the 50 Hz mode is -1.00% ± 0.03% against the fleet; mode shape or gain differs too"
    )
    assert novel_in("residue").explain() == "mode shape or gain differs from the fleet"


def test_an_alarm_is_told_again_once_for_a_cause_that_holds_three_times_running():
    story, told = retell(Story(), novel_in("residue"), announced=True), []
    for names in [["frequency"]] * 2 + [[]] + [["frequency"]] * 3 + [["residue"]] * 3 + [["frequency"]] * 3:
        story = retell(story, novel_in(*names), announced=False)
        told.append(story.told)
    assert told == [("residue",)] * 5 + [("residue", "frequency")] * 7
