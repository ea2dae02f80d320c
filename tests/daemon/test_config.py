import pytest
import tomli_w

from fleetform import InputError
from fleetform._daemon.agent import Agent
from fleetform._daemon.config import load_agent_config
from support.site import agent_table


@pytest.fixture
def path(tmp_path):
    (tmp_path / "agent.toml").write_text(tomli_w.dumps(agent_table(tmp_path)))
    return tmp_path / "agent.toml"


def test_set_takes_toml_values_and_bare_words(path):
    config = load_agent_config(
        path, ["frf.overlap=0.5", "sensor.port=/dev/ttyACM0", 'sensor.channels=["f","a"]', "member=17"]
    )
    assert (config.frf.overlap, config.sensor.port, config.sensor.channels, config.member) == (
        0.5,
        "/dev/ttyACM0",
        ("f", "a"),
        "17",
    )
    assert config.state_dir == path.parent / "a"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_the_encoding_does_not_matter(path, encoding):
    expected = load_agent_config(path)
    path.write_text("# at 20 °C\n" + path.read_text(), encoding=encoding, newline="\r\n")
    assert load_agent_config(path) == expected


@pytest.mark.parametrize(
    ("override", "cause"),
    [
        ("frf.avrages=3", "unknown key frf.avrages; did you mean averages"),
        ("sensor.baud=9600", r"plugin's own stand in .sensor.simulator"),
        ("sensor.chanels=3", "unknown key sensor.chanels; did you mean channels"),
        ("sensor.simulator.speed=2", "write sensor.speed"),
        ("sensor.channels=force,tip", "write a list in brackets"),
        ("colour=red", "unknown key colour"),
        ("sensor.simulator.noise=1", "unknown key sensor.simulator.noise"),
        ("sensor.simulator.damage=[{drop=1}]", "unknown key sensor.simulator.damage.drop"),
        ("sensor.simulatr.seed=1", "unknown key sensor.simulatr"),
        ("sensor.plugin=laser", "no sensor named 'laser'"),
        ("sensor.rate_hz=nan", "sensor.rate_hz"),
        ("frf.block=many", "frf.block: Expected `int`"),
        ("frf.block=4000000", "frf.range_hz"),
        ("frf.window=kaiser", "unknown window"),
        ('sensor.channels=["f","F"]', "name of its own"),
        ("member=a/b", "would break a topic"),
        ("fleet=#", "would break a topic"),
        ("form.public_key=nowhere", "does not exist"),
        ('sinks=[{plugin="file"}]', "`path` is missing"),
        ("frf", "KEY=VALUE"),
    ],
)
def test_a_bad_config_is_named(path, override, cause):
    with pytest.raises(InputError, match=cause):
        Agent(load_agent_config(path, [override]))
