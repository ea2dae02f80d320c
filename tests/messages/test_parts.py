"""The parts of large messages. The samples are never regenerated."""

import hashlib

import pytest

from fleetform import InputError
from fleetform._files.packing import pack
from fleetform._messages import parts
from fleetform._messages.limits import Limits
from fleetform._messages.pace import MOMENT_S, THIN_BYTES, Ceiling, Pace
from fleetform._messages.payloads import MAX_MESSAGE_BYTES, Receipt, Status, decode_json
from support.needs import SAMPLES

V3 = SAMPLES / "v3"
MARK = "0" * 32


@pytest.mark.parametrize(("kind", "original"), [("frf", "v2/spectrum.msgpack"), ("form", "v1/agent/form.signed")])
def test_the_sample_parts_add_up_to_their_message(kind, original):
    payloads = [(V3 / f"{kind}-part-{n}.msgpack").read_bytes() for n in (1, 2)]
    whole = (SAMPLES / original).read_bytes()
    first, second = map(parts.decode_part, payloads)
    assert [parts.is_part(each) for each in (*payloads, whole)] == [True, True, False]
    assert (first.data + second.data, second.offset) == (whole, len(first.data))
    assert (first.kind, first.size, first.whole) == (kind, len(whole), hashlib.sha256(whole).hexdigest()[:32])


def test_the_sample_question_and_answers_open():
    form, frf = (parts.decode_part((V3 / f"{kind}-part-1.msgpack").read_bytes()) for kind in ("form", "frf"))
    status = decode_json((V3 / "status.json").read_bytes(), Status)
    (want,) = status.wants
    assert (status.run, want.kind, want.whole, want.offset) == ("0123456789abcdef", "form", form.whole, form.end)
    receipt = decode_json((V3 / "receipt.json").read_bytes(), Receipt)
    assert (receipt.held, receipt.news, receipt.twin) == ({frf.whole: frf.end}, True, True)
    nothing_new = parts.decode_part((V3 / "nothing-new.msgpack").read_bytes())
    assert (nothing_new.size, nothing_new.whole) == (0, form.whole)


@pytest.mark.parametrize("packet_bytes", [2048, 2**17])
def test_a_part_fits_the_packet_under_the_longest_names(packet_bytes):
    topic = f"fleetform/{'f' * 64}/receipt/{'m' * 64}"
    each = parts.data_bytes(parts.MOST_WINDOW_BYTES, Limits(packet_bytes).room(topic))
    (part,) = parts.cut("baseline", MARK, MAX_MESSAGE_BYTES, MAX_MESSAGE_BYTES - each, bytes(each), each)
    header = 1 + 4 + 2 + 2 + 1  # MQTT 5, 3.3: type, the longest length, topic length, packet id, no properties
    assert 0.8 * packet_bytes < header + len(topic) + len(part) <= packet_bytes


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"size": MAX_MESSAGE_BYTES + 1}, r"\$\.size"),
        ({"offset": 900}, "past the end"),
        ({"data": b"x"}, "only the last part"),
        ({"whole": "../form"}, r"\$\.whole"),
        ({"whole": ""}, "fingerprint"),
    ],
)
def test_a_bad_part_is_refused(fields, cause):
    good = {"format": 3, "kind": "frf", "whole": MARK, "size": 1000, "offset": 0, "data": bytes(200)}
    with pytest.raises(InputError, match=cause):
        parts.decode_part(pack(good | fields))


@pytest.mark.parametrize("bytes_per_s", [4000, 8000, 100_000])
def test_the_budget_settles_at_what_the_link_carries_in_a_moment(bytes_per_s):
    pace = Pace()
    for _ in range(5):
        pace.crossed(pace.budget, pace.budget / bytes_per_s)
    assert pace.budget == pytest.approx(bytes_per_s * MOMENT_S, rel=0.01)
    pace.broke(0)
    assert pace.budget <= THIN_BYTES


def test_only_two_large_losses_running_lower_the_ceiling():
    ceiling = Ceiling()
    assert not ceiling.lost(500_000)
    ceiling.arrived(500_000)
    assert [ceiling.lost(size) for size in (500_000, 1000, 500_000)] == [False, False, True]
    assert ceiling.payload_bytes == 250_000
