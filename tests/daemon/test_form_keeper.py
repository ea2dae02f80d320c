import pytest
from msgspec.structs import replace
from nacl.signing import SigningKey

from fleetform._daemon.config import parse_agent_config
from fleetform._daemon.form_keeper import FormKeeper
from fleetform._daemon.monitor import Monitor
from fleetform._files.form_file import encode_form
from fleetform._files.packing import pack
from fleetform._messages.signed import Signed, sign
from support.site import KEY, agent_table


def keeper(folder, **changes):
    fitting = {"sensor": {"rate_hz": 204.8}, "frf": {"block": 2048}}
    return FormKeeper(parse_agent_config(agent_table(folder, "b0", **fitting | changes), folder))


@pytest.fixture
def form(fleet_form):
    return Signed("form", "test", 5, encode_form(replace(fleet_form, model=replace(fleet_form.model, baselines={}))))


@pytest.fixture
def baseline(fleet_form):
    return Signed("baseline", "test", 5, pack(fleet_form.model.baselines["b0"]), "b0", 0, 30)


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda form: form.body, "unsigned"),
        (lambda form: sign(form, KEY)[:-1] + b"?", "signature is wrong"),
        (lambda form: sign(form, KEY)[:500], "signature is wrong"),
        (lambda form: sign(form, SigningKey.generate()), "signature is wrong"),
        (lambda form: sign(replace(form, version=4), KEY), "replay"),
        (lambda form: sign(replace(form, fleet="other"), KEY), "another fleet"),
        (lambda form: sign(replace(form, kind="baseline"), KEY), "another kind"),
        (lambda form: sign(replace(form, body=form.body[:900]), KEY), "cut off"),
    ],
)
def test_a_bad_form_is_refused_and_the_last_good_one_kept_across_a_restart(tmp_path, form, spoil, cause):
    keeper(tmp_path).offer("form", sign(form, KEY))
    restarted = keeper(tmp_path)
    restarted.offer("form", spoil(replace(form, version=6)))
    assert cause in restarted.refusals["form"]
    assert restarted.version == keeper(tmp_path).version == 5


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"frf": {"block": 1024}}, "frequency grid"),
        ({"sensor": {"rate_hz": 204.8, "channels": ["f", "x", "y"]}}, "channels"),
    ],
)
def test_a_form_for_another_set_up_is_refused(tmp_path, form, changes, cause):
    unfit = keeper(tmp_path, **changes)
    unfit.offer("form", sign(form, KEY))
    assert (unfit.form, cause in unfit.refusals["form"]) == (None, True)


@pytest.mark.parametrize("order", [1, -1])
def test_form_and_baseline_may_come_in_either_order_and_again(tmp_path, form, baseline, blades, rng, order):
    kept = keeper(tmp_path)
    for each in [form, baseline][::order] * 2:
        kept.offer(each.kind, sign(each, KEY))
    assert (kept.refusals, keeper(tmp_path).scorer(blades[0].measure(rng)).reference) == ({}, "member")


@pytest.mark.parametrize(
    ("changes", "cause"),
    [({"member": "b1"}, "another member"), ({"frfs": 29}, "replay"), ({"frfs": 31, "body": b"\x80"}, "malformed")],
)
def test_a_bad_baseline_is_refused(tmp_path, form, baseline, changes, cause):
    kept = keeper(tmp_path)
    for each in (form, baseline, replace(baseline, **changes)):
        kept.offer(each.kind, sign(each, KEY))
    assert (cause in kept.refusals["baseline"], kept.baseline_frfs) == (True, 30)


def test_a_baseline_whose_form_has_not_come_does_not_displace_the_one_in_use(tmp_path, form, baseline):
    for each in (form, baseline, replace(baseline, version=6, frfs=31)):
        keeper(tmp_path).offer(each.kind, sign(each, KEY))
    assert keeper(tmp_path).baseline_frfs == 30
    keeper(tmp_path).offer("form", sign(replace(form, version=6), KEY))
    assert (keeper(tmp_path).baseline_frfs, keeper(tmp_path).refusals) == (31, {})


def test_a_commission_clears_an_alarm_that_a_wiped_agent_has_forgotten(tmp_path):
    monitor = Monitor(parse_agent_config(agent_table(tmp_path), tmp_path), keeper(tmp_path), b"")
    assert [(each.kind, each.state) for each in monitor.commission()] == [
        ("structure", "cleared"),
        ("shared", "cleared"),
    ]
    assert monitor.commission() == []
