"""What sisters tell each other after each measurement, in MessagePack."""

from typing import Annotated

import numpy as np
from msgspec import Meta, Struct

from fleetform._errors import InputError
from fleetform._files.packing import unpack
from fleetform._messages.payloads import FORMAT, Name, Version

_MAX_BYTES = 2**17  # the 72 modes of six full bands take 85,000
_LARGEST = 1e30  # anything can be said within that, and nothing overflows


class SisterMessage(Struct, frozen=True, eq=False, kw_only=True):
    """One row of `Readings`, for M modes."""

    format: int = FORMAT
    member: Name
    form_version: Version
    in_alarm: bool
    surprises: Annotated[tuple[Annotated[float, Meta(ge=0, le=1e300)], ...], Meta(max_length=16)]  # of each factor
    time_s: Annotated[float, Meta(ge=-1e12, le=1e12)]
    step_s: Annotated[float, Meta(ge=0, le=1e12)]
    natural_hz: np.ndarray  # (M,): nominal, to show that both watch the same modes
    change: np.ndarray  # (M,)
    swing: np.ndarray  # (M,)
    own: np.ndarray  # (M, M)
    unknown_weather: np.ndarray  # (M, M)
    found: tuple[bool, ...]  # (M,): which modes were measured

    def __post_init__(self) -> None:
        size, vectors, matrices = (
            len(self.found),
            (self.natural_hz, self.change, self.swing),
            (self.own, self.unknown_weather),
        )
        if (
            not size
            or {each.shape for each in vectors} != {(size,)}
            or {each.shape for each in matrices} != {(size, size)}
        ):
            raise ValueError("its arrays must have an entry for each mode")
        if any(each.dtype.kind != "f" or np.abs(each).max() > _LARGEST for each in (*vectors, *matrices)):
            raise ValueError("its numbers must be real, and of a possible size")
        for covariance in (self.own, self.own + self.unknown_weather):
            np.linalg.cholesky(covariance + covariance.T)  # raises a ValueError unless it is one


def decode_reading(payload: bytes) -> SisterMessage:
    if len(payload) > _MAX_BYTES:
        raise InputError(f"the sister's message has {len(payload)} bytes, over the limit of {_MAX_BYTES}")
    message = unpack(payload, SisterMessage, "the sister's message")
    if message.format > FORMAT:
        raise InputError(f"the sister's message has format {message.format}; upgrade this agent")
    return message
