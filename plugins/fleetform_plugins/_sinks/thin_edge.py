"""The `thin-edge` sink: a retained alarm on te/device/<id>///a/<type>, which an empty message clears."""

import secrets

import msgspec

from fleetform import Alarm, SinkSettings
from fleetform._files.times import utc_text
from fleetform._messages.broker import BrokerConfig
from fleetform._messages.link import Link
from fleetform._messages.payloads import subject_of
from fleetform._messages.topics import check_name


class Options(msgspec.Struct):
    device: str | None = None  # by default, the member
    broker: BrokerConfig = BrokerConfig(port=1883, tls=False)


class ThinEdgeSink:
    def __init__(self, settings: SinkSettings) -> None:
        self._options = settings.parse(Options)
        check_name(self._options.device or "main", "device")

    def __call__(self, alarm: Alarm) -> None:
        whose = subject_of(alarm)
        device = self._options.device or whose
        # Members that share one device must not clear each other's alarms.
        kind = f"fleetform_{alarm.kind}" + (f"_{whose}" if self._options.device else "")
        content = {"text": f"{whose}: {alarm.text}", "severity": alarm.severity, "time": utc_text(alarm.time)}
        payload = msgspec.json.encode(content) if alarm.state == "raised" else b""
        with Link(self._options.broker, f"fleetform:{secrets.token_hex(6)}", quiet=True) as link:
            sent = (
                link.settle(3)
                and link.publish(f"te/device/{device}///a/{kind}", payload, retain=True)
                and link.settle(10)
            )
            if link.denial or not sent:
                raise OSError(link.denial or link.problem or "the broker did not answer")
