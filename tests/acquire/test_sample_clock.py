"""A clock that is off, behind buffers. With `-s`, this prints the figures of docs/sensors.md."""

import shutil

import numpy as np
import pytest
from scipy import optimize

from fleetform import InputError, Samples
from fleetform._acquire.measurer import make_measurer
from fleetform._acquire.sample_clock import ClockState, SampleClock
from fleetform._daemon.config import parse_agent_config
from fleetform._daemon.instruments import InstrumentKeeper
from fleetform._signals.arrivals import Arrival, _envelope_slope
from fleetform._signals.resampling import REACH, Resampler
from support.instruments import receptance, shaken
from support.needs import SAMPLES
from support.site import agent_table

RATE_HZ, NATURAL_HZ, READ = 256, 51.3, 16


@pytest.fixture
def configure(tmp_path):
    def configured(kind="force", **changes):
        sensor = {"plugin": "serial", "rate_hz": RATE_HZ, "channels": ["force", "tip"]}
        frf = {"input": kind, "block": 4096, "averages": {"force": 4, "hammer": 2, "ambient": 13}[kind]}
        return parse_agent_config(agent_table(tmp_path, sensor=sensor, frf=frf, **changes), tmp_path)

    return configured


def arrival_times(link, sampled_s, rng):
    """When each read reaches the host, given when its last sample was taken."""
    arrived_s = sampled_s + rng.exponential(0.02 if link == "busy host" else 0.002, sampled_s.size)
    if link == "bursts":  # a buffer that is emptied about twice a second
        flushes_s = np.cumsum(rng.uniform(0.3, 0.7, 4 * int(sampled_s[-1])))
        arrived_s = flushes_s[np.searchsorted(flushes_s, arrived_s)]
    if link == "stalls":  # five seconds in every forty
        arrived_s = np.where(arrived_s % 40 > 35, np.ceil(arrived_s / 40) * 40, arrived_s)
    return np.maximum.accumulate(arrived_s)


def follow(clock, link, rng):
    """Ten minutes: when the clock was first corrected, and the worst error in the second half, in ppm."""
    count = 600 * RATE_HZ // READ
    ratio = np.linspace(1, 1.003, count) if link == "warming" else np.full(count, 1.003)
    lost = rng.random(count) < {"gaps": 1 / 128, "unnoticed losses": 1 / 1000}.get(link, 0)  # every 8 s, or 60 s
    sampled_s = np.cumsum((READ + lost * rng.integers(1, 200, count)) / (RATE_HZ * ratio))
    steps, told = [], set()
    for now_s, is_lost in zip(arrival_times(link, sampled_s, rng).tolist(), lost, strict=True):
        if is_lost and link == "gaps":
            clock.gap()
        clock.hear(READ, now_s)
        steps.append(clock.step)
        told |= set(clock.counters.values())
    assert link == "warming" or len(told) <= 20  # of 200 estimates; each would send a status
    return sampled_s[np.argmax(np.array(steps) != 1)], 1e6 * np.abs(steps - ratio)[count // 2 :].max()


@pytest.mark.parametrize("link", ["prompt", "busy host", "bursts", "stalls", "gaps", "unnoticed losses", "warming"])
def test_the_rate_is_found_whatever_the_link(configure, link):
    runs = [follow(SampleClock(configure()), link, np.random.default_rng(seed)) for seed in range(4)]
    found_s, error_ppm = np.max(runs, axis=0)
    print(f"\n{link}: found within {found_s:.0f} s, and then off by at most {error_ppm:.0f} ppm")
    assert found_s < 60  # while measurements are still doubted
    assert error_ppm < 200  # half of what a healthy blade's frequencies wander by


def test_a_clock_that_leaps_is_followed_within_half_a_minute(configure, rng):
    for leap in (0.997, 1.003):
        sampled_s = np.cumsum(READ / (RATE_HZ * np.repeat([1, leap], [120 * RATE_HZ // READ, 30 * RATE_HZ // READ])))
        clock = SampleClock(configure())
        for now_s in arrival_times("prompt", sampled_s, rng):
            clock.hear(READ, now_s)
        assert clock.step == pytest.approx(leap, abs=1e-4)


def test_the_envelope_is_the_linear_programs(rng):
    times = [np.sort(rng.uniform(100 * run, 100 * run + size, size)) for run, size in enumerate((9, 30, 14))]
    times = [np.linspace(each[0], each[-1], each.size) for each in times]
    runs = [[Arrival(n, t, n + 0.003 * t + rng.exponential(0.01)) for t in each] for n, each in enumerate(times)]
    points = [each for run in runs for each in run]
    lines = np.array([[each.nominal_s, *(np.arange(3) == each.run)] for each in points])
    best = optimize.linprog(-lines.sum(axis=0), lines, [each.late_s for each in points], bounds=(None, None))
    assert _envelope_slope(runs) == pytest.approx(best.x[0], rel=1e-6)


def test_a_sender_that_no_clock_paces_is_left_alone(configure, rng):
    for times_s in (np.cumsum(rng.uniform(0.5, 1.5, 5000)) * READ / RATE_HZ, np.arange(5000) * 0.01, np.zeros(5000)):
        clock = SampleClock(configure())
        for now_s in times_s:
            clock.hear(READ, now_s)
        assert clock.step == 1


def test_the_resampler_reads_a_sine_between_its_samples_whatever_the_stretches(rng):
    cycles = np.array([[0.0], [0.01], [0.2], [0.42]])
    raw, resampler, read, position = np.cos(2 * np.pi * cycles * np.arange(50_000)), Resampler(), 0, 0.0
    for count, step in zip(rng.integers(1, 3000, 20), rng.uniform(0.95, 1.05, 20), strict=True):
        needed, buffer = resampler.needed(count, step), np.full((4, 4000), np.nan)
        buffer[:, :needed] = raw[:, read : read + needed]
        resampler.convert(buffer, needed, count, step)
        positions = position + step * np.arange(count)
        errors = buffer[:, :count] - np.cos(2 * np.pi * cycles * positions)
        assert np.abs(errors[:, positions > REACH]).max() < 3e-4
        read, position = read + needed, position + count * step


def record(kind, rng, ratio, natural_hz=NATURAL_HZ):
    """160 s. The hammer's and the ambient record have nothing random, so that any error is the clock's."""
    count, rate_hz = 160 * RATE_HZ, RATE_HZ * ratio
    if kind == "force":
        return shaken(rng, count, rate_hz, natural_hz)
    if kind == "ambient":
        return np.sin(2 * np.pi * natural_hz * np.arange(count)[:, None] / rate_hz + [0, 1])
    force = np.convolve(np.arange(count) % 5000 == 200, [0.3, 1, 0.3], "same")
    response = np.fft.irfft(np.fft.rfft(force) * receptance(np.fft.rfftfreq(count, 1 / rate_hz), natural_hz))
    return np.column_stack([force, response]) + rng.normal(0, 1e-4, (count, 2))


def play(measurer, values, ratio, rng):
    firsts = np.arange(0, len(values), READ)
    times_s = arrival_times("prompt", (firsts + READ) / (RATE_HZ * ratio), rng)
    reads = zip((Samples(values[n : n + READ], live=True) for n in firsts), times_s, strict=True)
    return [each.frf for samples, now_s in reads for each in measurer.feed(samples, now_s)]


def natural_hz_of(measured, kind="force"):
    near = np.abs(measured.frequency_hz - NATURAL_HZ) < 2
    hz = measured.frequency_hz[near]
    if kind == "ambient":
        power = measured.powers[near, 0]
        return (hz * power).sum() / power.sum()
    values = measured.values[0, near]
    return optimize.minimize_scalar(lambda fn: np.abs(values - receptance(hz, fn)).sum(), bounds=(50, 52)).x


@pytest.mark.parametrize("kind", ["force", "hammer", "ambient"])
@pytest.mark.parametrize(("ratio", "drop"), [(1.003, 0), (0.997, 0.01), (1.011, 0)])
def test_every_input_shows_the_true_frequency(configure, rng, kind, ratio, drop):
    true_hz = NATURAL_HZ * (1 - drop)
    values = record(kind, rng, ratio, true_hz)
    corrected = play(make_measurer(configure(kind, quality={"rate_tolerance": 0.02})), values, ratio, rng)[-1]
    left = play(
        make_measurer(configure(kind, quality={"rate_tolerance": 0.02, "correct_rate": False})), values, ratio, rng
    )
    error_ppm = 1e6 * (natural_hz_of(corrected, kind) / true_hz - 1)
    print(f"\n{kind} at {ratio}: {error_ppm:.0f} ppm")
    assert abs(error_ppm) < 100
    assert natural_hz_of(left[-1], kind) == pytest.approx(true_hz / ratio, rel=1e-4)


def test_a_rate_that_is_only_just_let_through_by_the_gate_is_corrected_too(configure, rng):
    last = play(make_measurer(configure()), record("force", rng, 1.011), 1.011, rng)[-1]
    assert natural_hz_of(last) == pytest.approx(NATURAL_HZ, rel=1e-4)


def test_a_good_clock_leaves_the_samples_as_they_are(configure, rng):
    values = record("force", rng, 1)
    live, played = play(make_measurer(configure()), values, 1, rng), make_measurer(configure()).feed(Samples(values), 0)
    assert np.array_equal([each.values for each in live], [each.frf.values for each in played])
    assert [each.conditions for each in live] == [{"@rate@doubtful": 1}, {}]


@pytest.fixture
def run(configure, rng):
    def natural_hz_in_one_life(ratio, has_measured=True, **changes):
        config = configure(**changes)
        measurer = make_measurer(config)
        keeper = InstrumentKeeper(config, measurer, has_measured)
        frfs = play(measurer, record("force", rng, ratio), ratio, rng)
        keeper.save()
        return [natural_hz_of(each) for each in frfs]

    return natural_hz_in_one_life


def test_an_upgraded_member_has_no_rate_to_wait_for(configure, rng):
    measurer = make_measurer(configure())
    InstrumentKeeper(configure(), measurer, has_measured=True)
    assert [each.conditions for each in play(measurer, record("force", rng, 1.003), 1.003, rng)] == [{}, {}]


def test_commissioning_again_drops_the_old_error(configure, rng):
    measurer = make_measurer(configure())
    measurer.clock.restore(ClockState(RATE_HZ, measured=1.003, reference=1.003))
    measurer.clock.aim_at_nominal()
    last = play(measurer, record("force", rng, 1.003), 1.003, rng)[-1]
    assert natural_hz_of(last) == pytest.approx(NATURAL_HZ, rel=1e-4)


def test_a_restart_makes_no_step(run):
    assert run(1.003, has_measured=False)[-1:] + run(1.003) == pytest.approx([NATURAL_HZ] * 3, rel=1e-4)


@pytest.mark.parametrize("was_switched_off", [False, True])
def test_an_upgrade_makes_no_step_and_later_drift_is_corrected(run, was_switched_off):
    if was_switched_off:
        run(1.003, has_measured=False, quality={"correct_rate": False})
    as_learnt_hz = NATURAL_HZ / 1.003
    assert run(1.003) + run(1.003) + run(1.0)[-1:] == pytest.approx([as_learnt_hz] * 5, rel=1e-4)


def test_the_stored_sample_opens_whole(configure, tmp_path):
    (tmp_path / "a").mkdir()
    shutil.copy(SAMPLES / "v1/instruments.json", tmp_path / "a")
    measurer = make_measurer(configure())
    InstrumentKeeper(configure(), measurer, has_measured=True).save()
    assert (tmp_path / "a/instruments.json").read_bytes() == (SAMPLES / "v1/instruments.json").read_bytes()
    assert measurer.clock.state == ClockState(RATE_HZ, 1.003, 1.001)
    measurer.feed(Samples(np.ones((1, 2)), temperature_c=0.0), 0)
    assert "jumped from 18.5 to 0 °C" in measurer.conditions.faults["temperature_c"]


def test_a_damaged_file_is_named_and_a_newer_one_refused(configure, tmp_path, caplog):
    (tmp_path / "a").mkdir()
    (tmp_path / "a/instruments.json").write_bytes(b'{"format": 1, "clock": {"nom\0\0')
    measurer = make_measurer(configure())
    InstrumentKeeper(configure(), measurer, has_measured=True)
    assert ("is damaged" in caplog.text, measurer.clock.state.reference) == (True, None)
    (tmp_path / "a/instruments.json").write_bytes(b'{"format": 2}')
    with pytest.raises(InputError, match="upgrade"):
        InstrumentKeeper(configure(), measurer, has_measured=True)
