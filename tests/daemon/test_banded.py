import threading
from functools import cache

import msgspec
import numpy as np
import pytest
from msgspec.structs import asdict, replace

from fleetform import InputError, load_form
from fleetform._daemon.agent import Agent
from fleetform._daemon.monitor import Monitor
from fleetform._daemon.ration import Ration, allot
from fleetform._daemon.sisterhood import Moment
from fleetform._files.packing import pack
from fleetform._messages.payloads import NewerFormatError, decode_frf
from fleetform._watch.learning import Standing
from fleetform_server._training.settings import Settings
from fleetform_server._training.train import fit_live_form
from support.banded import Member
from support.needs import SAMPLES
from support.processes import reserve_port

HIGH, LOW, AMBIENT = ((46, 56),), ((13, 19),), ((4.8, 6.5), (13.5, 18))
BANDED = {"whole_every_h": 25}


@pytest.fixture(scope="module")
def form_for(tmp_path_factory):
    @cache
    def make(bands, kind="force"):
        frfs = [each.frf() for each in Member(tmp_path_factory.mktemp("form"), kind=kind).send(20)]
        return fit_live_form(frfs, np.zeros(len(frfs)), Settings(bands=bands), lambda *_: None)

    return make


@pytest.mark.parametrize(
    ("kind", "bands", "frf"),
    [
        ("force", LOW + HIGH, {}),
        ("force", HIGH, {"overlap": 0.5, "range_hz": [10, 56]}),
        ("force", HIGH, {"averaging": "exponential"}),
        ("hammer", HIGH, {}),
        ("ambient", AMBIENT, {}),
    ],
)
def test_bands_score_as_the_whole_spectrum_does_on_the_agent_and_on_the_server(form_for, tmp_path, kind, bands, frf):
    form = form_for(bands, kind)
    plain, banded = Member(tmp_path / "1", kind=kind, **frf), Member(tmp_path / "2", kind=kind, **frf, **BANDED)
    for member in (plain, banded):
        member.send(1)
        member.adopt(form)
    for whole, part in zip(plain.send(4), banded.send(4), strict=True):
        assert (whole.format, part.format) == (2 if kind == "ambient" else 1, 4)
        assert (part.whole_shape, part.first_line, part.faults) == (whole.values.shape, whole.first_line, ())
        assert part.values.shape[1] <= sum((high - low) / part.spacing_hz + 4 for low, high in bands)
        assert part.score.neg_log_evidence == pytest.approx(whole.score.neg_log_evidence, rel=1e-9)
        on_server = [form.score(each.frf()).neg_log_evidence for each in (whole, part)]
        assert on_server[0] == pytest.approx(on_server[1], rel=1e-9)


def test_the_whole_spectrum_is_worked_out_only_when_it_is_due_even_after_a_restart(form_for, tmp_path):
    member = Member(tmp_path, whole_every_h=0.1)  # 3.75 FRFs
    member.adopt(form_for(HIGH))
    measured = []
    for _ in range(12):
        measurement = member.measure()
        measured.append((measurement.frf.frequency_hz.size, member.message_of(measurement).format))
        member.monitor = Monitor(member.config, member.forms, msgspec.json.encode(member.monitor.memory))
    assert measured == ([(513, 1)] + [(115, 4)] * 4) * 2 + [(513, 1), (115, 4)]
    member.monitor.commission()
    assert member.send(1)[0].format == 1


def test_a_form_with_other_bands_costs_at_most_one_score_and_is_no_fault(form_for, tmp_path):
    member = Member(tmp_path, **BANDED)
    member.adopt(form_for(HIGH))
    member.send(2)
    waiting = member.measure()  # in the inbox, as the form comes
    while not member.measurer._estimator._weight:  # and the next average is under way
        assert not member.read()
    member.adopt(form_for(LOW))
    late = member.message_of(waiting)
    assert (late.score, late.faults, late.standing, member.monitor.problem) == (None, (), Standing.UNFIT, None)
    for message in member.send(2):
        assert (message.form_version, message.faults, message.runs) == (2, (), ((103, 51),))


def test_a_mode_that_drifts_out_of_its_band_is_judged_as_on_whole_spectra_and_stays_in_those(form_for, tmp_path):
    drift = [{"after_s": 200, "ramp_s": 1000, "frequency_drop": 0.12}]  # from 51.3 to 45.1 Hz
    plain, banded = Member(tmp_path / "1", damage=drift), Member(tmp_path / "2", damage=drift, whole_every_h=0.35)
    for member in (plain, banded):
        member.adopt(form_for(HIGH))
    expected, found = plain.send(16), banded.send(16)
    assert [each.format for each in found] == [1] + [4] * 14 + [1]
    for whole, part in zip(expected, found, strict=True):
        assert (part.standing, part.faults) == (whole.standing, whole.faults)
        assert part.score.surprise == pytest.approx(whole.score.surprise, rel=1e-6)
    above_40_hz = found[-1].frf().between(40, 60)
    assert above_40_hz.frequency_hz[np.abs(above_40_hz.values[0]).argmax()] == pytest.approx(45.1, abs=0.3)


@pytest.mark.parametrize(
    ("spoil", "fault"),
    [
        (lambda rng, row: rng.normal(size=row.size), "poor coherence"),
        (lambda rng, row: row * np.nan, "NaN"),
        (lambda rng, row: row.clip(-row.std(), row.std()), "clipping"),
    ],
)
def test_the_quality_gate_works_on_bands(form_for, tmp_path, rng, spoil, fault):
    member = Member(tmp_path, **BANDED)
    member.adopt(form_for(HIGH))
    member.send(1)
    read = member.sensor.read

    def read_spoilt():
        samples = read()
        samples.values[:, 2] = spoil(rng, samples.values[:, 2])
        return samples

    member.sensor.read = read_spoilt
    message = member.send(2)[-1]
    assert (message.format, message.channels, message.healthy) == (4, ("tip",), False)
    assert fault in message.faults[0]
    assert member.monitor.memory.last_event is None


def test_a_running_agent_works_out_only_the_bands(form_for, tmp_path, monkeypatch):
    member = Member(tmp_path, **BANDED)
    member.adopt(form_for(HIGH))  # which the agent finds in its state folder
    sizes, judge, stop = [], Monitor.judge, threading.Event()

    def note_size(monitor, frf, faults):
        sizes.append(frf.frequency_hz.size)
        if sizes[-1] < sizes[0] or len(sizes) > 200:
            stop.set()
        return judge(monitor, frf, faults)

    monkeypatch.setattr(Monitor, "judge", note_size)
    no_broker = replace(member.config.broker, host="127.0.0.1", port=reserve_port(), tls=False)
    Agent(replace(member.config, broker=no_broker)).run(stop)
    assert (sizes[0], sizes[-1]) == (513, 115)


def lines_sent(config, start_s, count, needed=(), step_s=96, clock_s=0):
    """The times of those of so many measurements in a row whose bands are sent."""
    ration, hz, sent = Ration(1e9, clock_s=clock_s), np.arange(513) / 8, []
    for number in range(count):
        moment = Moment(start_s + number * step_s, step_s, False)
        runs, ration = allot(config, ration, HIGH, hz, moment, number in needed)
        sent += [moment.time_s] * bool(runs)
    return np.array(sent)


def test_past_the_allowance_sisters_send_bands_at_the_same_times_and_an_alarms_are_made_up_for(tmp_path):
    config = Member(tmp_path, **BANDED, bands_mb_per_day=24 * 83 * 2 * 12 / 1e6).config  # 83 lines, once an hour
    start_s, day = 3600 * 500_000, 900  # FRFs of 96 s
    mine, hers = lines_sent(config, start_s + 100, day), lines_sent(config, start_s + 1750, day)
    assert len(mine) == len(hers) == 25  # the first, and one after each full hour
    assert np.abs(mine[1:] - hers[1:]).max() < config.frf_duration_s
    alarmed = lines_sent(config, start_s + 100, day, needed=(5, 6, 7))
    assert (len(alarmed), *(alarmed[1:4] - alarmed[0]) / 96) == (25, 5, 6, 7)
    assert len(lines_sent(config, start_s, day // 3, step_s=3 * 96, clock_s=2 * start_s)) == 24  # a clock was set back


def test_an_allowance_needs_bands(tmp_path):
    with pytest.raises(InputError, match="give whole_every_h too"):
        Member(tmp_path, bands_mb_per_day=1)


def test_the_sample_of_format_4_opens_and_scores_as_its_whole_spectrum():
    banded = decode_frf((SAMPLES / "v4/banded.msgpack").read_bytes())
    whole = decode_frf((SAMPLES / "v2/spectrum.msgpack").read_bytes())
    form = load_form(SAMPLES / "v2/ambient.form")
    assert (banded.format, banded.whole_shape) == (4, whole.values.shape)
    assert banded.values.size < whole.values.size
    assert form.score(banded.frf()).neg_log_evidence == pytest.approx(form.score(whole.frf()).neg_log_evidence)


def test_runs_that_do_not_fit_and_a_newer_format_are_refused():
    fields = asdict(decode_frf((SAMPLES / "v4/banded.msgpack").read_bytes()))
    first, count = fields["first_line"], fields["values"].shape[1]
    for runs in (
        [(first - 1, count)],
        [(first, count - 1)],
        [(first, 5), (first + 4, count - 5)],
        [(2**30, count)],
        [],
    ):
        with pytest.raises(InputError, match=r"malformed: .*runs"):
            decode_frf(pack(fields | {"runs": runs}))
    with pytest.raises(NewerFormatError, match="reads up to 4"):
        decode_frf(pack(fields | {"format": 5}))
