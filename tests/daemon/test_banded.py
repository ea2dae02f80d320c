from functools import cache

import msgspec
import numpy as np
import pytest
from msgspec.structs import asdict

from fleetform import InputError, load_form
from fleetform._daemon.monitor import Monitor
from fleetform._files.packing import pack
from fleetform._messages.payloads import NewerFormatError, decode_frf
from fleetform._watch.learning import Standing
from fleetform_server._training.settings import Settings
from fleetform_server._training.train import fit_live_form
from support.banded import Member
from support.needs import SAMPLES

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


@pytest.mark.parametrize(("kind", "bands", "day_s"), [("force", HIGH, 96 * 30), ("ambient", AMBIENT, 608 * 30)])
def test_past_the_days_allowance_only_scores_are_sent(form_for, tmp_path, kind, bands, day_s):
    allowed = 10 * {"force": 83 * 24, "ambient": 798 * 36}[kind]  # a third of the 30
    member = Member(tmp_path, kind=kind, **BANDED, bands_mb_per_day=allowed / 1e6 * 86400 / day_s)
    member.adopt(form_for(bands, kind))
    messages = member.send(31)[1:]
    assert all(each.score for each in messages)
    assert 0.85 * allowed < sum(each.values.nbytes + each.coherence.nbytes for each in messages) <= allowed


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
