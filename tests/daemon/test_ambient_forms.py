import numpy as np
import pytest

from fleetform import InputError
from fleetform._daemon.config import parse_agent_config
from fleetform._daemon.form_keeper import FormKeeper
from fleetform._daemon.monitor import Monitor
from fleetform._files.form_file import encode_form
from fleetform._files.packing import pack
from fleetform._form.form import with_baselines
from fleetform._messages.payloads import decode_frf
from fleetform._messages.signed import Signed, sign
from fleetform._watch.learning import Standing
from fleetform_plugins._onnx.scorer import OnnxScorer
from support.ambient import ambient_config, spectra, trained
from support.site import KEY, agent_table


@pytest.fixture(scope="module")
def form(tmp_path_factory):
    return trained(ambient_config(tmp_path_factory.mktemp("ambient")), bands=((4.8, 6.5), (13.5, 18)))


def monitor_with(form, config):
    keeper = FormKeeper(config)
    keeper.offer("form", sign(Signed("form", "test", 1, encode_form(with_baselines(form, {}))), KEY))
    keeper.offer("baseline", sign(Signed("baseline", "test", 1, pack(form.model.baselines["a"]), "a", 0, 30), KEY))
    return keeper, Monitor(config, keeper, b"")


def test_a_spectrum_crosses_a_message_whole(form, tmp_path):
    config = ambient_config(tmp_path)
    (spectrum,) = spectra(config, 1)
    message = decode_frf(pack(monitor_with(form, config)[1].judge(spectrum, ()).message))
    np.testing.assert_allclose(message.frf().values, spectrum.values, rtol=1e-6)
    assert (message.format, message.frf().looks, message.score.novel) == (2, spectrum.looks, False)


def test_a_stronger_wind_is_no_change_and_a_drop_is(form, tmp_path):
    stormy = [form.score(each) for each in spectra(ambient_config(tmp_path, wind=10, noise_seed=1), 10)]
    assert sum(each.novel for each in stormy) <= 1
    (dropped,) = spectra(ambient_config(tmp_path, damage=[{"frequency_drop": 0.02}]), 1)
    assert form.score(dropped).explain().startswith("frequency of the 1")
    assert form.score(dropped.only([0])).novel
    assert OnnxScorer(form)(dropped).neg_log_evidence == pytest.approx(form.score(dropped).neg_log_evidence)


def test_a_calm_is_no_alarm_and_no_fault(form, tmp_path):
    config = ambient_config(tmp_path, wind=0)
    _, monitor = monitor_with(form, config)
    for message, events, _ in (monitor.judge(each, ()) for each in spectra(config, 6)):
        assert (message.score.explain(), events) == ("not judged, since no mode was measured", [])
        assert (message.faults, message.standing) == ((), Standing.UNFIT)


def test_one_accelerometer_is_enough_and_bands_are_proposed(tmp_path):
    (component,) = trained(ambient_config(tmp_path, channels=["tip"])).describe()["components"]
    assert [each["natural_frequency_hz"] for each in component["modes"]] == pytest.approx([5.65, 15.8], rel=0.04)


def test_a_form_for_one_kind_of_input_refuses_the_other(form, fleet_form, blades, rng, tmp_path):
    with pytest.raises(InputError, match="trained on ambient spectra, and the FRF of b0 has a measured force"):
        form.score(blades[0].measure(rng))
    with pytest.raises(InputError, match="trained on FRFs"):
        fleet_form.score(spectra(ambient_config(tmp_path), 1)[0])
    with_force, _ = monitor_with(form, parse_agent_config(agent_table(tmp_path), tmp_path))
    assert "this agent has a measured force" in with_force.refusals["form"]
    ambient = FormKeeper(ambient_config(tmp_path))
    ambient.offer("form", sign(Signed("form", "test", 1, encode_form(fleet_form)), KEY))
    assert "this agent is ambient" in ambient.refusals["form"]
