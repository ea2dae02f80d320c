"""Messages as an agent would send them."""

import secrets

import msgspec
import numpy as np

from fleetform._files.packing import pack
from fleetform._messages.payloads import Alarm, FrfMessage, fingerprint, now
from fleetform_server._store.intake import Arrival, store


def frf_message(frf, **changes):
    spacing_hz = round(frf.frequency_hz[1] - frf.frequency_hz[0], 9)
    fields = {
        "id": secrets.token_hex(8),
        "member": frf.member,
        "sequence": 1,
        "time": now(),
        "window": "hann",
        "averages": 20.0,
        "first_line": round(frf.frequency_hz[0] / spacing_hz),
        "spacing_hz": float(spacing_hz),
        "channels": frf.channels,
        "values": frf.values.astype(np.complex64),
        "coherence": frf.coherence.astype(np.float32),
        "units": frf.units,
        "temperature_c": frf.temperature_c,
    }
    return FrfMessage(**fields | changes)


def alarm(member, state="raised", **changes):
    fields = {
        "id": secrets.token_hex(8),
        "member": member,
        "state": state,
        "severity": "major",
        "text": "it changed",
        "time": now(),
    }
    return Alarm(**fields | {"neg_log_evidence": 9.0, "threshold": 1.0, "form_version": 1} | changes)


def encoded(message):
    return pack(message) if isinstance(message, FrfMessage) else msgspec.json.encode(message)


def put(database, messages, received=None):
    with database.write() as connection:
        store(
            connection,
            [Arrival(each, encoded(each), fingerprint(encoded(each))) for each in messages],
            received or now(),
        )


def put_frfs(database, frfs, received=None, **changes):
    put(database, [frf_message(frf, **changes) for frf in frfs], received)
