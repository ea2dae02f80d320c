import pytest

from fleetform import InputError
from fleetform._acquire.measurer import Measurer
from fleetform._daemon.config import load_agent_config
from fleetform_server._site.ports import free_port
from fleetform_server._site.site import Site
from support.processes import fleetform


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    made = tmp_path_factory.mktemp("ambient") / "site"
    broker = f"127.0.0.1:{free_port()}"
    said = fleetform("init", made, "--fleet", "farm", "--member", "a", "--input", "ambient", "--broker", broker).stdout
    assert "a spectrum in 10 minutes" in said
    return made


def test_the_config_from_init_gives_a_fine_spectrum_every_ten_minutes(folder):
    config = load_agent_config(folder / "a/agent.toml", ["sensor.speed=1e9"])
    sensor, measurer = config.make_sensor(), Measurer(config)
    while not (done := measurer.feed(sensor.read(), 0)):
        pass
    spectrum, faults = done[0]
    assert (faults, spectrum.units) == ((), ("m/s^2",) * 3)
    assert spectrum.spacing_hz < 0.01
    assert config.frf_duration_s == pytest.approx(600, rel=0.05)


def test_agent_check_speaks_of_no_force_and_no_coherence(folder):
    shown = fleetform(
        "agent", "check", folder / "a/agent.toml", "--seconds", 0.7, "--set", 'sensor.channels=["tip"]'
    ).stdout
    assert "an ambient spectrum every 608 s" in shown
    assert shown.split()[-9:-4] == ["channel", "rms", "peak", "unit", "tip"]
    assert "coherence" not in shown


def test_a_new_member_measures_as_the_others_do_unless_told_otherwise(folder):
    site = Site(folder)
    configs = site.add(["b"], subscriber=False) + site.add(["c"], subscriber=False, input_kind="force")
    assert [load_agent_config(each).frf.input for each in configs] == ["ambient", "force"]
    site.revoke(["c"])
    with pytest.raises(InputError, match="kept as it is"):
        site.add(["c"], subscriber=False, input_kind="ambient")
    with pytest.raises(InputError, match="a subscriber measures nothing"):
        site.add(["d"], subscriber=True, input_kind="ambient")
