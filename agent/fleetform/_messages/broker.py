"""How to reach the broker: the `[broker]` table of every config."""

import hashlib
import ipaddress
import ssl
from pathlib import Path
from typing import Annotated

from msgspec import Meta, Struct

from fleetform._errors import InputError
from fleetform._files.config import Secret


class BrokerConfig(Struct, frozen=True):
    host: Annotated[str, Meta(min_length=1)] = "127.0.0.1"
    port: Annotated[int, Meta(ge=1, le=65535)] = 8883
    tls: bool = True
    ca: Path | None = None  # without it, the system's authorities are trusted
    certificate: Path | None = None
    key: Path | None = None
    username: str | None = None
    password: Secret | None = None
    keepalive_s: Annotated[int, Meta(ge=5, le=3600)] = 60

    def __str__(self) -> str:
        return f"{self.host}:{self.port}"

    def private_id(self, name: str) -> str:
        """A client id that is the same at each start, and that no one else can guess, since a twin evicts the first."""
        self.tls_context()
        key = self.key.read_bytes() if self.tls and self.key else b""
        password = self.password.reveal().encode() if self.password else b""
        return f"{name}:{hashlib.sha256(key + password).hexdigest()[:16]}"

    def tls_context(self) -> ssl.SSLContext | None:
        if not self.tls:
            return None
        try:
            context = ssl.create_default_context(cafile=self.ca)
            if self.certificate:
                context.load_cert_chain(self.certificate, self.key, password="")
        except OSError as error:
            files = ", ".join(str(path) for path in (self.ca, self.certificate, self.key) if path)
            raise InputError(
                f"cannot load the TLS files ({error}); check that these exist and can be read: {files}"
            ) from None
        return context


def parse_address(text: str) -> tuple[str, int]:
    host, _, port = text.rpartition(":")
    if not (host and port.isdecimal() and 0 < int(port) < 65536):
        raise InputError(f"--broker takes HOST:PORT, such as 127.0.0.1:1883, found {text!r}")
    return host.strip("[]"), int(port)


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
