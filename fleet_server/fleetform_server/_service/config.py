"""The server's config. docs/config.md explains each key."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from pathlib import Path
from typing import Annotated, Any

from msgspec import Meta, Struct, field
from msgspec.structs import asdict
from nacl.signing import SigningKey

from fleetform._errors import InputError
from fleetform._files.config import Secret, convert, load_config
from fleetform._messages.broker import BrokerConfig
from fleetform._messages.payloads import now
from fleetform._messages.signed import key_bytes
from fleetform._messages.topics import check_name
from fleetform_server._store.database import Database
from fleetform_server._store.history import FIRST_FRFS
from fleetform_server._training.settings import Settings

Positive = Annotated[float, Meta(gt=0, le=1e8)]
Days = Annotated[float, Meta(gt=0, le=100_000)]


class HttpConfig(Struct, frozen=True):
    host: str = "127.0.0.1"
    port: Annotated[int, Meta(ge=0, le=65535)] = 0  # 0: any that is free
    token: Secret | None = None


class ServerFile(Struct, frozen=True):
    fleet: str
    signing_key: Secret
    database: Secret = Secret("sqlite:///state/fleet.db")  # a URL may hold a password
    broker: BrokerConfig = BrokerConfig()
    training: Settings = field(default_factory=Settings)
    silent_after_s: Positive = 600.0
    retention_days: Days | None = None
    thin_scores_after_days: Days | None = None
    retrain_days: Days | None = None
    first_form_frfs: Annotated[int, Meta(ge=10, le=100_000)] = FIRST_FRFS  # with fewer, too few can be held out
    share_intake: bool = False
    http: HttpConfig = HttpConfig()
    sinks: tuple[dict[str, Any], ...] = ()


class ServerConfig(ServerFile, frozen=True, kw_only=True):
    folder: Path

    def open_database(self) -> Database:
        return Database(self.database.reveal(), self.folder, self.fleet)

    def private_key(self) -> SigningKey:
        return SigningKey(key_bytes(self.signing_key.reveal(), "signing_key"))

    def silent_before(self) -> datetime:
        return now() - timedelta(seconds=self.silent_after_s)


def load_server_config(path: Path, overrides: Sequence[str] = ()) -> ServerConfig:
    return load_config(path, overrides, parse_server_config)


def parse_server_config(table: dict[str, Any], folder: Path) -> ServerConfig:
    config = ServerConfig(**asdict(convert(table, ServerFile, folder)), folder=folder)
    check_name(config.fleet, "fleet")
    config.private_key()
    if config.thin_scores_after_days and not config.retention_days:
        raise InputError(
            "thin_scores_after_days would do nothing, since a score stays for as long as its spectrum; set "
            "retention_days too, or leave both out"
        )
    return config
