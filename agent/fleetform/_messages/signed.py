"""What the server signs with Ed25519: a marker, the signature, and then the signed content in MessagePack."""

from pathlib import Path
from typing import Literal

from msgspec import Struct
from nacl.exceptions import CryptoError
from nacl.signing import SigningKey, VerifyKey  # libsodium takes an agent 8 MiB less than `cryptography`

from fleetform._errors import InputError
from fleetform._files.packing import pack, unpack
from fleetform._files.text import open_text
from fleetform._messages.payloads import Count, Version

_MARKER = b"FFSIGN1\n"
_SIGNATURE_BYTES = 64


class Signed(Struct, frozen=True):
    """The signature covers whom the body is for and how new it is, so it cannot be redirected or replayed."""

    kind: Literal["form", "baseline"]
    fleet: str
    version: Version  # of the form
    body: bytes  # empty for a member that has no baseline yet
    member: str = ""
    commission: Version = 0
    frfs: Count = 0  # in the baseline


def sign(content: Signed, key: SigningKey) -> bytes:
    packed = pack(content)
    return _MARKER + key.sign(_MARKER + packed).signature + packed


def verify(payload: bytes, key: VerifyKey, kind: str, fleet: str, member: str = "") -> Signed:
    """Nothing is parsed before the signature has been checked."""
    start = len(_MARKER) + _SIGNATURE_BYTES
    if not payload.startswith(_MARKER):
        raise InputError(f"the {kind} is unsigned; publish forms with `fleetform server retrain`")
    try:
        key.verify(_MARKER + payload[start:], payload[len(_MARKER) : start])
    except CryptoError:
        raise InputError(
            f"the {kind}'s signature is wrong: it was altered, cut off or signed with another key; check "
            "form.public_key"
        ) from None
    content = unpack(payload[start:], Signed, f"the {kind}")
    for what, found, expected in (
        ("kind", content.kind, kind),
        ("fleet", content.fleet, fleet),
        ("member", content.member, member),
    ):
        if found != expected:
            raise InputError(f"the {kind} was signed for another {what}: {found!r}, not {expected!r}")
    return content


def key_bytes(text: str, what: str) -> bytes:
    """Keys are kept as 64 hexadecimal digits."""
    try:
        key = bytes.fromhex(text.strip())
    except ValueError:
        key = b""
    if len(key) != 32:
        raise InputError(f"{what} is not a key of 64 hexadecimal digits; use the one that `fleetform init` wrote")
    return key


def load_public_key(path: Path) -> VerifyKey:
    with open_text(path) as file:
        return VerifyKey(key_bytes(file.read(200), str(path)))
