"""A fleet's folder: its keys, certificates and configs. Names that begin with "_" can be no member's."""

import contextlib
import getpass
import re
import secrets
import shutil
import string
from collections.abc import Sequence
from datetime import datetime
from functools import cached_property
from importlib.resources import files
from pathlib import Path

from nacl.signing import SigningKey

from fleetform._contracts.sensor import InputKind
from fleetform._errors import InputError
from fleetform._files.atomic import write_file
from fleetform._files.config import convert, read_toml
from fleetform._messages.broker import is_loopback
from fleetform._messages.limits import MAX_PACKET_BYTES
from fleetform._messages.subscriber import SubscriberConfig
from fleetform._messages.topics import check_name
from fleetform_server._site.authority import SECRET_MODE, Authority
from fleetform_server._site.ports import dashboard_port

SERVER, BROKER, SUBSCRIBER = "_server", "_broker", "_subscriber."
_FILES = ("server.toml", "mosquitto.conf")
_AGENT_TEMPLATES = {"force": "agent.toml", "hammer": "hammer_agent.toml", "ambient": "ambient_agent.toml"}


def _render(template: str, **values: object) -> str:
    return string.Template((files(__package__) / "templates" / template).read_text()).substitute(values)


class Site:
    """Each holder of a certificate has a folder of its name, which is all that its device needs."""

    def __init__(self, folder: Path) -> None:
        if not (folder / "server.toml").is_file():
            raise InputError(f"{folder / 'server.toml'} is not there; name a folder that `fleetform init` made")
        self.folder = folder
        table = read_toml(folder / "server.toml")
        self.http_port = table.get("http", {}).get("port")
        address = {key: value for key, value in table.get("broker", {}).items() if key in ("host", "port")}
        self._config = convert({"fleet": table.get("fleet"), "broker": address}, SubscriberConfig, folder)

    @cached_property
    def _authority(self) -> Authority:
        """Opened only when it is needed, since its key may be kept elsewhere."""
        return Authority(self.folder / "_ca")

    @classmethod
    def create(
        cls,
        folder: Path,
        fleet: str,
        members: Sequence[str],
        host: str,
        port: int,
        group: str | None = None,
        input_kind: InputKind = "force",
    ) -> "Site":
        check_name(fleet, "fleet")
        _check_group(group, subscriber=False)
        _check_new(members, ())
        if not re.fullmatch(r"[A-Za-z0-9.-]{1,253}|[0-9A-Fa-f:]{2,45}", host) or host in ("0.0.0.0", "::"):
            raise InputError(
                f"{host!r} is no address that an agent can reach; give the broker's host name or IP address"
            )
        if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
            raise InputError(
                f"{folder} is not an empty folder, and keys are never overwritten; name a new one, or use "
                "`fleetform site add`"
            )
        if not str(folder.resolve()).isprintable():
            raise InputError("Mosquitto's config cannot hold a path with control characters; name another folder")
        folder.mkdir(parents=True, exist_ok=True)
        authority, signing_key = Authority.create(folder / "_ca"), SigningKey.generate()
        for name in (SERVER, BROKER):
            (folder / name).mkdir(0o700)
        write_file(folder / SERVER / "signing.key", f"{signing_key.encode().hex()}\n".encode(), SECRET_MODE)
        write_file(folder / SERVER / "http.token", f"{secrets.token_urlsafe(24)}\n".encode(), SECRET_MODE)
        write_file(folder / SERVER / "form.pub", f"{signing_key.verify_key.encode().hex()}\n".encode())
        broker = _render("broker.toml", host=host, port=port, keys=f"{SERVER}/")
        write_file(
            folder / "server.toml",
            _render("server.toml", fleet=fleet, broker=broker, http_port=dashboard_port(folder, port)).encode(),
        )
        bind = ("127.0.0.1" if host == "localhost" else host) if is_loopback(host) else ""
        about = {
            "port": port,
            "bind": bind,
            "keys": folder.resolve() / BROKER,
            "user": _user(),
            "max_packet": MAX_PACKET_BYTES,
        }
        write_file(folder / "mosquitto.conf", _render("mosquitto.conf", **about).replace(" \n", "\n").encode())
        authority.issue(SERVER, folder / SERVER)
        site = cls(folder)
        site._issue(BROKER)
        site.add(members, subscriber=False, group=group, input_kind=input_kind)
        site.add(["watch"], subscriber=True)
        return site

    def holders(self) -> dict[str, datetime]:
        return self._authority.holders()

    def add(
        self, names: Sequence[str], subscriber: bool, group: str | None = None, input_kind: InputKind | None = None
    ) -> list[Path]:
        """Returns the new configs. A name that was revoked gets a new key, and keeps its config and state.

        Without `input_kind`, new members measure as the others do.
        """
        _check_group(group, subscriber)
        if subscriber and input_kind:
            raise InputError("a subscriber measures nothing; leave out --input or --subscriber")
        prefix, kind = (SUBSCRIBER, "subscriber") if subscriber else ("", "agent")
        _check_new(names, [each.removeprefix(prefix) for each in self.holders() if each.startswith(prefix)], prefix)
        broker = _render("broker.toml", host=self._config.broker.host, port=self._config.broker.port, keys="")
        configs = [self.folder / (prefix + name) / f"{kind}.toml" for name in names]
        for config in configs:
            if group and config.exists() and read_toml(config).get("group") != group:
                raise InputError(
                    f'{config} is kept as it is; write group = "{group}" in it yourself, or leave --group out'
                )
            if input_kind and config.exists() and _input_of(config) != input_kind:
                raise InputError(
                    f'{config} is kept as it is; set frf.input = "{input_kind}" in it yourself, or leave --input out'
                )
        template = "subscriber.toml" if subscriber else _AGENT_TEMPLATES[input_kind or self._usual_input()]
        group_line = f'group = "{group}"' if group else '# group = "rotor-1"'
        for name, config in zip(names, configs, strict=True):
            config.parent.mkdir(0o700, exist_ok=True)
            (config.parent / "tls.key").unlink(missing_ok=True)
            if not config.exists():
                text = _render(template, fleet=self._config.fleet, name=name, broker=broker, group=group_line)
                write_file(config, text.encode())
            if not subscriber:
                shutil.copy(self.folder / SERVER / "form.pub", config.parent)
            self._issue(prefix + name)
        self._write_broker_rules()
        return configs

    def revoke(self, names: Sequence[str]) -> None:
        if own := {SERVER, BROKER}.intersection(names := self._known(names)):
            raise InputError(
                f"{min(own)} cannot be revoked; if its key has leaked, make a new fleet with `fleetform init`"
            )
        for name in names:
            self._authority.revoke(name)
        self._write_broker_rules()

    def renew(self, names: Sequence[str]) -> list[Path]:
        """New certificates for the same keys: for these names, or for all. Each gets the authority's too."""
        names = self._known(names) or list(self.holders())
        self._authority.extend_if_due()
        for name in names:
            self._issue(name)
        self._write_broker_rules()
        return [self.folder / name / "tls.crt" for name in names]

    def write_access_rules(self) -> Path:
        """Write this version's access rules, and nothing else. It needs no key. Returns their file."""
        issued = self.folder / "_ca" / "issued"
        for needed in (issued, self.folder / BROKER):
            if not needed.is_dir():
                raise InputError(f"{needed} is not there; put it back, or name the folder that `fleetform init` made")
        subscribers = sorted({path.parent.name for path in issued.glob(f"{SUBSCRIBER}*/*.crt")})
        fleet, acl, extra = self._config.fleet, self.folder / BROKER / "acl", self.folder / BROKER / "acl.extra"
        rules = [_render("acl", fleet=fleet)]
        rules += [_render("subscriber.acl", fleet=fleet, name=name) for name in subscribers]
        rules += ["\n" + extra.read_text()] if extra.is_file() else []
        write_file(acl, "".join(rules).encode(), SECRET_MODE)
        return acl

    def _usual_input(self) -> InputKind:
        """Hammer or ambient only if every member's config that is still in the folder says so."""
        kinds = set()
        for config in self.folder.glob("*/agent.toml"):
            with contextlib.suppress(InputError, OSError):  # one member's broken config need not keep another out
                kinds.add(_input_of(config))
        return "ambient" if kinds == {"ambient"} else "hammer" if kinds == {"hammer"} else "force"

    def _known(self, names: Sequence[str]) -> Sequence[str]:
        """A subscriber may go by the name that it was added under."""
        holders = self.holders()
        for name in names:
            if name not in holders and SUBSCRIBER + name not in holders:
                raise InputError(f"{name!r} holds no certificate; `fleetform site list` shows who does")
        return [name if name in holders else SUBSCRIBER + name for name in names]

    def _issue(self, name: str) -> None:
        # "mosquitto" is the broker's name in deploy/compose.yaml.
        hosts = (
            list(dict.fromkeys([self._config.broker.host, "localhost", "127.0.0.1", "mosquitto"]))
            if name == BROKER
            else []
        )
        self._authority.issue(name, self.folder / name, hosts)

    def _write_broker_rules(self) -> None:
        self.write_access_rules()
        write_file(self.folder / BROKER / "crl.pem", self._authority.revocation_list())


def _input_of(config: Path) -> str:
    frf = read_toml(config).get("frf")
    return str(frf.get("input", "force")) if isinstance(frf, dict) else "force"


def _check_new(names: Sequence[str], taken: Sequence[str], prefix: str = "") -> None:
    seen = {each.casefold() for each in (*taken, *_FILES)}  # some file systems ignore letter case
    for name in names:
        if check_name(name, "subscriber" if prefix else "member").casefold() in seen:
            raise InputError(f"the name {name!r} is taken; choose another")
        if len(prefix + name) > 64:
            raise InputError(
                f"the name {name!r} is too long for a certificate; use at most {64 - len(prefix)} characters"
            )
        seen.add(name.casefold())


def _check_group(group: str | None, subscriber: bool) -> None:
    if group is None:
        return
    if subscriber:
        raise InputError("a subscriber belongs to no group; leave out --group or --subscriber")
    check_name(group, "group")


def _user() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):  # a container may run under a number that has no name
        return "mosquitto"
