import os
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest

from fleetform import InputError, Samples
from fleetform._acquire.gauges import Gauges
from fleetform._acquire.measurer import Measurer
from fleetform._acquire.readings import GaugeConfig, parse_reading
from fleetform._daemon.config import parse_agent_config
from fleetform._signals.conditions import MAX_CONDITIONS
from support.processes import fleetform, wait_for
from support.site import agent_table

COUNT, RATE_HZ = 1024 * 12, 128  # one FRF's samples
TOPIC = {"topic": "t"}


@pytest.fixture
def values(rng):
    return rng.normal(size=(COUNT, 1)) * [1, 2, 3] + rng.normal(0, 0.005, (COUNT, 3))


@pytest.fixture
def configure(tmp_path):
    return lambda **changes: parse_agent_config(agent_table(tmp_path, **changes), tmp_path)


def frfs(config, *runs, gauges=None):
    measurer = Measurer(config, gauges)
    return [each.frf for run in runs for each in measurer.feed(run, 0)]


@pytest.mark.parametrize(
    "table", [{"temperature": {"file": "w1_slave"}}, {"conditions": {"temperature_c": {"file": "w1_slave"}}}]
)
def test_temperature_from_a_one_wire_file(tmp_path, configure, values, table):
    (tmp_path / "w1_slave").write_text("5e ff 4b 46 7f ff 0c 10 1c : crc=1c YES\n5e ff 4b 46 7f ff 0c 10 1c t=-10125\n")
    config = configure(**table)
    with Gauges(config.gauge_configs()) as gauges:
        wait_for(lambda: not gauges.problems)
        (frf,) = frfs(config, Samples(values, temperature_c=20), gauges=gauges)
    assert (frf.temperature_c, frf.conditions) == (-10.125, {})


@pytest.mark.parametrize(
    "content",
    [b"", b"warm", b"nan", b"-127", b'{"t": 3}', b"00 : crc=00 NO\n00 t=21000", b"50 : crc=1c YES\n50 t=85000"],
)
def test_a_bad_temperature_is_refused(content):
    with pytest.raises(InputError):
        parse_reading("temperature_c", content, GaugeConfig(topic="t"))


@pytest.mark.parametrize("content", [b"", b"fast", b"nan", b"-inf", b"1e13", b'{"rpm": 3}', b'{"load": null}'])
def test_a_bad_reading_is_refused(content):
    with pytest.raises(InputError, match="load"):
        parse_reading("load", content, GaugeConfig(topic="t"))


def test_the_rules_of_temperature_bind_no_other_condition(tmp_path):
    kernel = GaugeConfig(file=tmp_path / "/sys/class/hwmon/hwmon0/input")
    assert [parse_reading("load", content, kernel) for content in (b"85", b"-127", b"1500")] == [85, -127, 1500]
    assert parse_reading("temperature_c", b"1500", kernel) == 1.5


def test_a_file_that_no_one_writes_any_more_goes_stale_and_a_missing_one_is_named(tmp_path):
    (tmp_path / "t").write_text("20")
    os.utime(tmp_path / "t", (0, 0))
    expected = [
        f"no temperature from {tmp_path / 't'}: it has gone stale",
        f"no load from {tmp_path / 'lost'}: No such file or directory",
    ]
    configs = {"temperature_c": GaugeConfig(file=tmp_path / "t"), "load": GaugeConfig(file=tmp_path / "lost")}
    with Gauges(configs) as gauges:
        wait_for(lambda: gauges.problems == expected)
        assert gauges.overrule({"load": 1}) == {}


@pytest.mark.parametrize("source", [TOPIC, {"file": "scada.json"}])
def test_conditions_share_a_source_and_overrule_the_sensor(tmp_path, configure, values, source):
    content = b'{"temperature_c": 4, "rotor_rpm": 12.5, "P": 1500}'
    (tmp_path / "scada.json").write_bytes(content)
    conditions = {"Rotor RPM": source, "power_mw": source | {"key": "P", "scale": 0.001}, "pitch": {"topic": "silent"}}
    config = configure(temperature=source, conditions=conditions, group="rotor-1")
    with Gauges(config.gauge_configs()) as gauges:
        gauges.offer("t", content)
        wait_for(lambda: gauges.problems == ["no pitch from silent: nothing has come"])
        (frf,) = frfs(config, Samples(values, conditions={"rotor_rpm": 1, "pitch": 2, "load": 3}), gauges=gauges)
    assert (frf.group, frf.temperature_c) == ("rotor-1", 4)
    assert frf.conditions == {"rotor_rpm": 12.5, "power_mw": 1.5, "load": 3}


def test_each_condition_is_averaged_over_the_samples_that_knew_it(configure, values):
    first, second = frfs(
        configure(),
        Samples(values[: COUNT // 4], conditions={"rotor_rpm": 8, "Temperature C": 5}),
        Samples(values[COUNT // 4 :], conditions={"Rotor-RPM": np.float32(12), "pitch": 3}),
        Samples(values),
    )
    assert (first.temperature_c, first.conditions) == (5, {"rotor_rpm": 11, "pitch": 3})
    assert (second.temperature_c, second.conditions, second.time, second.group) == (None, {}, None, "")


@pytest.mark.parametrize(
    "junk",
    [
        None,
        [1, 2],
        {"": 1, "?": 1, "x" * 100: 1, 7: 1},
        {"a": np.nan, "b": np.inf, "c": 10**400, "d": "3", "e": None, "f": 1j, "g": np.ones(2), "temperature_c": -127},
    ],
)
def test_junk_from_a_plugin_is_passed_over(configure, values, junk):
    (frf,) = frfs(configure(), Samples(values, conditions=junk, time=junk))
    assert (frf.temperature_c, frf.conditions, frf.time) == (None, {}, None)


def test_a_plugin_with_too_many_conditions_crowds_out_no_gauge(configure, values):
    config = configure(conditions={"late": TOPIC})
    gauges = Gauges(config.gauge_configs())
    measurer, many = Measurer(config, gauges), {f"c{n}": n for n in range(100)}
    measurer.feed(Samples(values[:100], conditions=many), 0)
    gauges.offer("t", b"7")
    ((frf, _),) = measurer.feed(Samples(values[100:], conditions=many, temperature_c=3), 0)
    assert (len(frf.conditions), frf.conditions["late"], frf.temperature_c) == (MAX_CONDITIONS, 7, 3)


@pytest.mark.parametrize(
    "end", [datetime(2030, 1, 1, 12), datetime(2030, 1, 1, 14, tzinfo=timezone(timedelta(hours=2)))]
)
def test_an_frf_has_the_time_of_its_last_sample(configure, values, end):
    done = frfs(configure(), Samples(np.vstack([values, values, values[:RATE_HZ]]), time=end))
    noon = datetime(2030, 1, 1, 12, tzinfo=UTC)
    assert [(noon - frf.time).total_seconds() for frf in done] == [1 + COUNT / RATE_HZ, 1]


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ({"temperature": TOPIC, "conditions": {"temperature_c": TOPIC}}, "both give temperature_c; keep one"),
        ({"conditions": {"rotor_rpm": TOPIC, "Rotor RPM": TOPIC}}, "both give rotor_rpm"),
        ({"conditions": {"?": TOPIC}}, "cannot name a condition"),
        ({"conditions": {"load": {}}}, "conditions.load: give either a file or a topic"),
        ({"temperature": {"file": "f", "topic": "t"}}, "temperature: give either a file or a topic"),
        ({"conditions": {"load": {"topik": "t"}}}, "conditions.load.topik; did you mean topic"),
        ({"conditions": {f"c{n}": TOPIC for n in range(MAX_CONDITIONS + 1)}}, f"at most {MAX_CONDITIONS}"),
    ],
)
def test_a_bad_table_is_named(configure, table, cause):
    with pytest.raises(InputError, match=cause):
        configure(**table)


def test_check_lists_each_condition(site):
    (site.folder / "load").write_text("42.5")
    conditions = {"load": {"file": "load"}, "pitch": {"file": "lost"}, "rotor_rpm": TOPIC}
    output = fleetform("agent", "check", site.agent_config("a", conditions=conditions), "--seconds", 0.3).stdout
    for expected in ("°C condition load 42.5", "condition pitch no pitch from", "condition rotor_rpm from the topic t"):
        assert expected in " ".join(output.split())


def test_a_running_agent_reports_a_silent_topic_until_it_speaks(site):
    spy = site.spy("fleetform/test/status/a")
    site.agent("a", conditions={"rotor_rpm": {"topic": "scada"}, "pitch": {"topic": "scada"}}, heartbeat_s=0.2)
    wait_for(lambda: spy.messages and b"no rotor_rpm from scada" in spy.messages[-1].payload, what=site.logs)
    spy.publish("scada", b'{"rotor_rpm": 12, "pitch": 3}')
    wait_for(lambda: b"from scada" not in spy.messages[-1].payload, what=site.logs)
