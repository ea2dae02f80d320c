"""Topic names. A member publishes only under its own name, so one broker ACL pattern confines it."""

import re
from dataclasses import dataclass
from typing import Literal

from fleetform._errors import InputError

Kind = Literal["frf", "event", "alarm", "status", "baseline", "receipt", "silence", "advisory", "sisters"]
_NAME = re.compile(r"[A-Za-z0-9]([A-Za-z0-9._-]{0,62}[A-Za-z0-9])?")
TWIN_GONE = (
    "only one device has this name now, and it is not in alarm; if the other raised the alarm, inspect its member"
)


def is_name(text: str) -> bool:
    return _NAME.fullmatch(text) is not None


def check_name(text: str, what: str) -> str:
    """Names become topic levels, folder names and certificate subjects, so they must be safe as all three."""
    if not is_name(text):
        raise InputError(
            f"the {what} name {text[:80]!r} would break a topic or a path; use up to 64 letters, digits, dots, "
            "hyphens and underscores, with a letter or digit at each end"
        )
    return text


def twin_text(member: str) -> str:
    return (
        f"two devices share the name {member}, as after a copied SD card, so neither is learnt from; "
        "stop one, and add it to the site under a name of its own"
    )


@dataclass(frozen=True)
class Topics:
    fleet: str

    @property
    def form(self) -> str:
        return f"fleetform/{self.fleet}/form"

    @property
    def hello(self) -> str:
        """The server says here that it has connected, so that agents need not wait to send again."""
        return f"fleetform/{self.fleet}/hello"

    def of(self, kind: Kind, member: str = "+") -> str:
        return f"fleetform/{self.fleet}/{kind}/{member}"

    def sisters(self, group: str, member: str = "+") -> str:
        return self.of("sisters", f"{group}/{member}")


def split_topic(topic: str) -> tuple[str, str]:
    """The kind of message, and the member if the topic names one."""
    _, _, kind, member = [*topic.split("/", 3), "", "", ""][:4]
    return kind, member
