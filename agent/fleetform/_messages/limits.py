"""What a broker allows, as its CONNACK announces (MQTT 5, 3.2.2.3)."""

from typing import NamedTuple

MAX_PACKET_BYTES = 1_901_000  # that fleetform sends or takes; Mosquitto 2.1 limits a packet to 2,000,000
THIN_PACKET_BYTES = 2**17 + 1000  # that an agent takes on a thin link: a sister's longest message, with its topic
_HEADER_BYTES = 16  # of a PUBLISH: type, length, the topic's length, packet id and properties, rounded up
_MOST_IN_FLIGHT = 20
_LEAST_PACKET_BYTES = 2048  # an alarm with its longest text and names fits


class Limits(NamedTuple):
    packet_bytes: int = MAX_PACKET_BYTES
    in_flight: int = _MOST_IN_FLIGHT  # publishes that may await their answer
    qos: int = 1
    retain: bool = True
    keepalive_s: int = 60

    @classmethod
    def announced(cls, connack: object, keepalive_s: int) -> "Limits":
        """A property that is left out sets no limit."""
        return cls(
            min(getattr(connack, "MaximumPacketSize", MAX_PACKET_BYTES), MAX_PACKET_BYTES),
            min(getattr(connack, "ReceiveMaximum", _MOST_IN_FLIGHT), _MOST_IN_FLIGHT),
            min(getattr(connack, "MaximumQoS", 1), 1),
            bool(getattr(connack, "RetainAvailable", True)),
            getattr(connack, "ServerKeepAlive", 0) or keepalive_s,
        )

    def room(self, topic: str) -> int:
        """The largest payload that one packet can carry to the topic."""
        return self.packet_bytes - _HEADER_BYTES - len(topic.encode())

    def hindrances(self) -> list[str]:
        """The limits that cannot be kept without a loss."""
        found = []
        if not self.retain:
            found.append(
                "the broker retains nothing (Retain Available is 0), so a subscriber that connects late sees no "
                "standing alarm, and forms come only while the server runs; allow retained messages"
            )
        if self.packet_bytes < _LEAST_PACKET_BYTES:
            found.append(
                f"the broker's Maximum Packet Size of {self.packet_bytes:,} bytes is too small for some alarms; "
                f"raise it to {_LEAST_PACKET_BYTES:,} or more"
            )
        return found

    def differences(self, keepalive_s: int) -> list[str]:
        """Where the broker allows less than was asked for, in the standard's words."""
        notes = {
            f"Maximum Packet Size {self.packet_bytes:,}": self.packet_bytes < MAX_PACKET_BYTES,
            f"Receive Maximum {self.in_flight}": self.in_flight < _MOST_IN_FLIGHT,
            "Maximum QoS 0": not self.qos,
            "Retain Available 0": not self.retain,
            f"Server Keep Alive {self.keepalive_s} s": self.keepalive_s != keepalive_s,
        }
        return [note for note, differs in notes.items() if differs]
