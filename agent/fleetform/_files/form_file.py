"""The form file: magic, format version, length, SHA-256 of the body, and then the body in MessagePack."""

import hashlib
import struct
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from fleetform._errors import InputError
from fleetform._files.atomic import write_file
from fleetform._files.packing import pack, unpack
from fleetform._form.fleet import Baseline
from fleetform._form.form import Form, with_baselines
from fleetform._form.service.assessment import Batch
from fleetform._form.service.model import ServiceModel
from fleetform._form.service.prediction import ServiceBaseline
from fleetform._modes.features import Estimate
from fleetform._signals.frf import Frf

FORMAT = 2
_FORMAT_BEFORE_SERVICE = 1  # still written for the forms that fit it, so that older agents can use them
MAX_BYTES = 2**30
_MAGIC = b"FLEETFORM\n"
_HEADER = struct.Struct(f"<{len(_MAGIC)}sHQ32s")


def encode_form(form: Form) -> bytes:
    body = pack(form)
    version = FORMAT if isinstance(form.model, ServiceModel) else _FORMAT_BEFORE_SERVICE
    return _HEADER.pack(_MAGIC, version, len(body), hashlib.sha256(body).digest()) + body


def decode_form(data: bytes, what: str = "the form") -> Form:
    if not _MAGIC.startswith(data[: len(_MAGIC)]):
        raise InputError(f"{what} is not a form; make one with `fleetform train`")
    if len(data) < _HEADER.size:
        raise InputError(f"{what} is cut off after {len(data)} bytes; copy it again")
    _, version, length, digest = _HEADER.unpack_from(data)
    body = data[_HEADER.size :]
    if version > FORMAT:
        raise InputError(f"{what} has format {version}, and this fleetform reads up to {FORMAT}; upgrade fleetform")
    if len(body) < length:
        raise InputError(f"{what} is cut off: {len(body)} of {length} bytes; copy it again")
    if hashlib.sha256(body).digest() != digest:
        raise InputError(f"{what} is damaged: its checksum does not match; copy it again")
    form = unpack(body, Form, what)
    try:
        rehearse(form)
    except (ArithmeticError, LookupError, TypeError, ValueError) as error:
        raise InputError(
            f"{what} cannot score, because its parts do not fit together ({error}); train it again"
        ) from None
    return form


def with_own_baseline(form: Form, member: str, body: bytes) -> Form:
    """The form with this packed baseline alone, or with none if `body` is empty."""
    kind = ServiceBaseline if isinstance(form.model, ServiceModel) else Baseline
    own: dict[str, Any] = {member: unpack(body, kind, "the baseline")} if body else {}
    return with_baselines(form, own)


def rehearse(form: Form, member: str = "") -> None:
    """Score an arbitrary measurement, so that an inconsistent form fails now and not in service."""
    model, grid = form.model, form.model.grid
    if isinstance(model, ServiceModel) and not model.bands:
        nominal = [Estimate(*np.zeros((2, 1, 1, model.natural_hz.size)))] * len(model.factors)
        (score,) = model.scores(model.assess(Batch(member, nominal, {})))
    else:
        frequency_hz = np.concatenate(grid.bands)
        values = np.tile(np.exp(1j * np.arange(frequency_hz.size)), (len(grid.channels), 1))
        score = form.score(Frf(frequency_hz, values, channels=grid.channels, member=member))
    if not np.isfinite(score.neg_log_evidence):
        raise ArithmeticError("the evidence is not finite")


def save_form(form: Form, path: str | PathLike[str]) -> None:
    """Write a form file. An existing one is replaced only by a complete new one."""
    write_file(Path(path), encode_form(form))


def load_form(path: str | PathLike[str]) -> Form:
    """Read and check a form file. No code in it is run."""
    path = Path(path)
    if not path.is_file():
        raise InputError(
            f"no form file at {path}; name the form before the FRFs, check its path, or make one with `fleetform train`"
        )
    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"{path} is larger than a form can be ({MAX_BYTES >> 20} MiB); check the path")
    return decode_form(path.read_bytes(), str(path))
