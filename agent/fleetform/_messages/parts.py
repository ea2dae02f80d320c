"""Messages that are too large for one packet, cut into parts, in MessagePack.

A part names its whole by fingerprint, and its place by offset. So parts may differ in size, come twice or come out of
order, and those of two messages cannot be mixed up.
"""

from collections.abc import Iterator
from typing import Annotated, Literal

from msgspec import Meta, Struct

from fleetform._files.packing import pack, unpack
from fleetform._messages.payloads import MAX_MESSAGE_BYTES

FORMAT = 3
_PREFIX = b"\xa6format\x03"  # follows the map's first byte, so that a part is told without decoding it
_OVERHEAD_BYTES = 100  # all of a part but its data
_LEAST_DATA_BYTES = 128  # but for a message's last part; it bounds the rows that a message can take
_MOST_DATA_BYTES = 120 * 2**10  # within the 128 KiB of AWS IoT
_PER_WINDOW = 4  # a break then loses little, and the link stays busy while the first is answered
MOST_WINDOW_BYTES = 2**19

Size = Annotated[int, Meta(ge=0, le=MAX_MESSAGE_BYTES)]
PartKind = Literal["frf", "form", "baseline"]


class Part(Struct, frozen=True, kw_only=True):
    """From the server, one of size 0 says that there is nothing new of its kind. It names the newest, if any."""

    format: int = FORMAT
    kind: PartKind
    whole: Annotated[str, Meta(pattern=r"\A([0-9a-f]{32})?\Z")] = ""  # the message's fingerprint
    size: Size = 0  # of the message
    offset: Size = 0
    data: bytes = b""

    def __post_init__(self) -> None:
        if self.end > self.size:
            raise ValueError("its data reach past the end of the message")
        if self.size and not (self.whole and self.data):
            raise ValueError("it needs data, and the fingerprint of its message")
        if len(self.data) < _LEAST_DATA_BYTES and self.end < self.size:
            raise ValueError(f"only the last part may hold under {_LEAST_DATA_BYTES} bytes")

    @property
    def end(self) -> int:
        return self.offset + len(self.data)


def is_part(payload: bytes) -> bool:
    return payload.startswith(_PREFIX, 1)


def decode_part(payload: bytes) -> Part:
    return unpack(payload, Part, "the part")


def data_bytes(window_bytes: int, room_bytes: int) -> int:
    """How much each part holds, if a packet has that room and so much may be under way."""
    return max(_LEAST_DATA_BYTES, min(window_bytes // _PER_WINDOW, room_bytes - _OVERHEAD_BYTES, _MOST_DATA_BYTES))


def cut(kind: PartKind, whole: str, size: int, offset: int, stretch: bytes, each_bytes: int) -> Iterator[bytes]:
    """The packed parts for a stretch of a message. It must be a multiple of `each_bytes` long, or reach the end."""
    for start in range(0, len(stretch), each_bytes):
        data = stretch[start : start + each_bytes]
        yield pack(Part(kind=kind, whole=whole, size=size, offset=offset + start, data=data))
