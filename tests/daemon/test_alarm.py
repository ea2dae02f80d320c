from fleetform import Score
from fleetform._daemon.alarm import AlarmRule, AlarmState, advance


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
