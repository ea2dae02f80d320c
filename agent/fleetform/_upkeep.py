"""Warnings of what will stop a daemon one day unless someone sees to it: a certificate's expiry, and a full disk."""

import binascii
import logging
import math
import re
import shutil
import time
from collections import deque
from datetime import UTC, datetime, timedelta
from operator import attrgetter
from pathlib import Path
from typing import NamedTuple

from fleetform._messages.broker import BrokerConfig
from fleetform._units import DAY_S, HOUR_S

_NOTICE = timedelta(days=90)  # a remote device may be visited once a season
_NOTICE_SHARE = 0.25  # of a short life: tools that renew by themselves do so when a third is left
_LOOK_EVERY_S = 60.0
_LOW_SHARE, _LOW_BYTES = 0.1, 5 * 2**30  # a disk is low under both: a tenth of a large one is still a lot
_FULL_WITHIN_DAYS = 30
_TREND_HOURS = 48  # of which half must have passed, so that a daily rhythm is not taken for a trend
_PEM_CERTIFICATE = re.compile(rb"-----BEGIN CERTIFICATE-----([^-]*)-----END CERTIFICATE-----")
_DER_VERSION, _DER_SHORT_TIME = 0xA0, 0x17  # the tags of X.509's optional first field, and of a time with no century
_log = logging.getLogger(__name__)


class Validity(NamedTuple):
    """Of a certificate. `issuer` is its authority's name, still encoded."""

    start: datetime
    end: datetime
    issuer: bytes

    def ending(self, now: datetime) -> str | None:
        """In words, if the end is near or past."""
        if self.end <= now:
            return f"expired on {self.end:%Y-%m-%d}"
        if self.end - now < min(_NOTICE, _NOTICE_SHARE * (self.end - self.start)):
            return f"expires on {self.end:%Y-%m-%d}, in {(self.end - now).days} day(s)"
        return None


class Upkeep:
    """`folder` is where the daemon writes, if that is on this machine. It need not exist yet."""

    def __init__(self, broker: BrokerConfig, folder: Path | None) -> None:
        self._broker, self._disk = broker, DiskWatch(folder) if folder else None
        self._warnings: dict[str, str] = {}
        self._looked_s = -math.inf
        self._logged_s: dict[str, float] = {}

    def look(self) -> dict[str, str]:
        """The warnings as of now, by subject."""
        found = {"disk": self._disk.warning(time.monotonic()) if self._disk else None}
        found |= certificate_warnings(self._broker, datetime.now(UTC))
        return {subject: text for subject, text in found.items() if text}

    def look_again_soon(self) -> None:
        self._looked_s = -math.inf

    def warnings(self) -> list[str]:
        """For a daemon's loop: it looks once a minute, and logs each subject once a day."""
        if (now_s := time.monotonic()) - self._looked_s >= _LOOK_EVERY_S:
            self._looked_s, self._warnings = now_s, self.look()
            for subject, text in self._warnings.items():
                if now_s - self._logged_s.get(subject, -math.inf) >= DAY_S:
                    self._logged_s[subject] = now_s
                    _log.warning("%s", text)
        return list(self._warnings.values())


class DiskWatch:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._hourly: deque[tuple[float, int]] = deque(maxlen=_TREND_HOURS + 1)  # times, and free bytes

    def warning(self, now_s: float) -> str | None:
        try:
            total, _, free = shutil.disk_usage(next(filter(Path.exists, (self._folder, *self._folder.parents)), "."))
        except OSError:  # whoever writes there reports that
            return None
        if not self._hourly or now_s - self._hourly[-1][0] >= HOUR_S:
            self._hourly.append((now_s, free))
        loss = self._loss_per_day()
        if free < _FULL_WITHIN_DAYS * loss:
            state = f"will be full in about {math.ceil(free / loss)} day(s)"
        elif free < min(_LOW_SHARE * total, _LOW_BYTES):
            state = "is nearly full"
        else:
            return None
        return f"the disk of {self._folder} {state}, with {free / 2**20:,.0f} MiB free; make room, or fit a larger one"

    def _loss_per_day(self) -> float:
        """In bytes. It is the lesser of two halves' rates, so that one large file does not count as a trend."""
        if len(self._hourly) <= _TREND_HOURS // 2:
            return 0.0
        first, middle, last = self._hourly[0], self._hourly[len(self._hourly) // 2], self._hourly[-1]
        halves = ((*first, *middle), (*middle, *last))
        return min(DAY_S * (before - after) / (end_s - start_s) for start_s, before, end_s, after in halves)


def certificate_warnings(broker: BrokerConfig, now: datetime) -> dict[str, str]:
    """A chain fails with its first certificate to expire. A bundle of authorities may well hold some that are over."""
    if not broker.tls:
        return {}
    found = {}
    own = min(validities(broker.certificate), key=attrgetter("end"), default=None)
    if own and (ending := own.ending(now)):
        found["certificate"] = (
            f"the certificate {broker.certificate} {ending}; issue a new one, as `fleetform site renew` does, and "
            "copy it there"
        )
    authority = max(validities(broker.ca), key=attrgetter("end"), default=None)
    if authority and (ending := authority.ending(now)):
        found["authority"] = (
            f"the authority's certificate {broker.ca} {ending}; extend it, as `fleetform site renew` does, and copy "
            "it to the broker, the server and every device"
        )
    return found


def validities(path: Path | None) -> list[Validity]:
    """Of the certificates in a PEM file. A file that can't be read has none: connecting reports that."""
    try:
        blocks = _PEM_CERTIFICATE.findall(path.read_bytes()) if path else []
        return [validity_of(binascii.a2b_base64(block)) for block in blocks]
    except (OSError, ValueError, IndexError):
        return []


def validity_of(der: bytes) -> Validity:
    """By RFC 5280, section 4.1. `ssl` tells this only of a peer or an authority, and an agent has no X.509 library."""
    _, certificate = _elements(der)[0]
    _, signed_part = _elements(certificate)[0]
    fields = [content for tag, content in _elements(signed_part) if tag != _DER_VERSION]
    _serial, _algorithm, issuer, period, *_ = fields
    start, end = (_time(*each) for each in _elements(period))
    return Validity(start, end, issuer)


def _time(tag: int, digits: bytes) -> datetime:
    century = "" if tag != _DER_SHORT_TIME else "19" if digits >= b"50" else "20"
    text = century + digits.decode()
    return datetime.fromisoformat(f"{text[:8]}T{text[8:14]}Z")


def _elements(der: bytes) -> list[tuple[int, bytes]]:
    """Each tag and content. A length over 127 instead counts, beyond 128, the bytes that hold the length."""
    found = []
    while der:
        tag, length, start = der[0], der[1], 2
        if length > 127:
            start += length - 128
            length = int.from_bytes(der[2:start])
        found.append((tag, der[start : start + length]))
        der = der[start + length :]
    return found
