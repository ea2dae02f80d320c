"""Agents with large FRFs, and large forms that fit them."""

import hashlib
import random
import struct
from contextlib import closing

import msgspec

from fleetform._messages.payloads import now
from fleetform._messages.signed import Signed, sign
from fleetform_server._service.config import load_server_config
from fleetform_server._store import forms
from support.needs import SAMPLES
from support.site import KEY

_HEADER = struct.Struct("<10sHQ32s")  # of a form file
_SPACING_HZ = 0.1  # of the sample form


def measuring(block, responses=2, **sensor):
    """An agent's settings for FRFs of 6 × block × responses bytes, from a blade that the sample form finds damaged."""
    channels = ["force", "tip", "mid", *(f"acc{n}" for n in range(responses - 2))]
    damage = {"damage": [{"frequency_drop": 0.05}]}
    return {
        "sensor": {"rate_hz": block * _SPACING_HZ, "channels": channels, "simulator": damage, **sensor},
        "frf": {"block": block, "averages": 4},
        "quality": {"min_coherence": 0},
    }


def form_body(padding_bytes):
    """The sample form, with a field of random bytes that a reader skips."""
    sample = (SAMPLES / "v1/fleet.form").read_bytes()
    fields = msgspec.msgpack.decode(sample[_HEADER.size :])
    body = msgspec.msgpack.encode(fields | {"padding": random.randbytes(padding_bytes)})
    magic, version, _, _ = _HEADER.unpack_from(sample)
    return _HEADER.pack(magic, version, len(body), hashlib.sha256(body).digest()) + body


def signed_form(padding_bytes, version=1):
    return sign(Signed("form", "test", version, form_body(padding_bytes)), KEY)


def store_form(site, padding_bytes):
    """As a retrain would. The running server publishes it."""
    with closing(load_server_config(site.server_config).open_database()) as database, database.write() as connection:
        return forms.add_form(connection, form_body(padding_bytes), None, now())
