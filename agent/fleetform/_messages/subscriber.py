"""Following a fleet's alarms and statuses."""

import logging
import secrets
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from msgspec import Struct

from fleetform._errors import InputError
from fleetform._files.config import convert
from fleetform._messages.broker import BrokerConfig
from fleetform._messages.inbox import Inbox
from fleetform._messages.link import Link
from fleetform._messages.payloads import Advisory, Alarm, Status, decode_json
from fleetform._messages.session import Message
from fleetform._messages.topics import Topics, check_name, split_topic

_log = logging.getLogger(__name__)


class SubscriberConfig(Struct, frozen=True):
    """The keys that an agent's, a server's and a subscriber's config have in common."""

    fleet: str
    broker: BrokerConfig = BrokerConfig()


def parse_subscriber_config(table: dict[str, Any], folder: Path) -> SubscriberConfig:
    if "member" in table:
        _log.warning("the broker rules from `init` show a member no alarms; use _subscriber.watch/subscriber.toml")
    return convert({key: table[key] for key in ("fleet", "broker") if key in table}, SubscriberConfig, folder)


def follow(
    config: SubscriberConfig, stop: threading.Event, advisories: bool = False
) -> Iterator[Alarm | Status | InputError]:
    """Each member's retained alarm and status, and then each new one. A bad message is yielded as its error."""
    topics, inbox = Topics(check_name(config.fleet, "fleet")), Inbox(2**24)
    subscriptions = [topics.of("alarm"), topics.of("status"), topics.of("silence")]
    subscriptions += [topics.of("advisory")] * advisories
    with Link(config.broker, f"{config.fleet}:watch:{secrets.token_hex(6)}", inbox, subscriptions):
        while not stop.is_set():
            for message in inbox.take(0.2):
                if isinstance(message, Message):
                    yield _decode(message)


def _decode(message: Message) -> Alarm | Status | InputError:
    kind, member = split_topic(message.topic)
    try:
        if kind == "advisory":  # which the server alone can publish
            return decode_json(message.payload, Advisory)
        content = decode_json(message.payload, Status) if kind == "status" else decode_json(message.payload, Alarm)
    except InputError as error:
        return InputError(f"{message.topic}: {error}")
    if content.member != member:
        return InputError(f"{message.topic}: it claims to be from {content.member}")
    return content
