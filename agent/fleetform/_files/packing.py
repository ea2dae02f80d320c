"""MessagePack with NumPy arrays. An array is [dtype, shape, little-endian bytes]; nothing in it is ever run."""

from functools import cache
from typing import Any, TypeVar

import msgspec
import numpy as np

from fleetform._errors import InputError

T = TypeVar("T")
_DTYPES = ("<f4", "<f8", "<c8", "<c16")


def _pack_array(value: object) -> object:
    if isinstance(value, np.generic):
        return value.item()
    if not isinstance(value, np.ndarray):
        raise NotImplementedError(type(value))
    dtype = value.dtype.newbyteorder("<") if value.dtype.kind in "fc" else np.dtype("<f8")
    return [dtype.str, value.shape, np.ascontiguousarray(value, dtype).reshape(-1).view(np.uint8).data]


def _unpack_array(_: type, packed: Any) -> np.ndarray:
    dtype, shape, data = packed
    if dtype not in _DTYPES or len(shape) > 4 or min(shape, default=0) < 0:
        raise ValueError(f"expected an array of {' or '.join(_DTYPES)} with at most 4 dimensions")
    array = np.frombuffer(data, dtype).reshape(shape)  # raises unless the bytes fit
    if np.count_nonzero(np.isfinite(array)) < array.size:  # a third of the time of `all`, on a small FRF
        raise ValueError("an array holds NaN or infinity")
    return array


@cache
def _decoder(kind: Any) -> "msgspec.msgpack.Decoder[Any]":
    return msgspec.msgpack.Decoder(kind, dec_hook=_unpack_array)


def pack(value: object) -> bytes:
    return msgspec.msgpack.encode(value, enc_hook=_pack_array)


def unpack(data: bytes, kind: type[T], what: str) -> T:
    """Decode and check `data`. `what` names it in the error."""
    try:
        value: T = _decoder(kind).decode(data)  # type: ignore[arg-type]
    except (msgspec.DecodeError, ValueError, TypeError, RecursionError, OverflowError) as error:
        raise InputError(f"{what} is malformed: {str(error)[:200]}") from None
    return value
