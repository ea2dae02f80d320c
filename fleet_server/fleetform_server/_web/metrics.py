"""Prometheus metrics."""

from collections import Counter
from collections.abc import Iterator

from prometheus_client import generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from fleetform_server._service.schedule import training_note
from fleetform_server._store.forms import newest_stamp
from fleetform_server._store.members import URGENCY, advised_groups
from fleetform_server._web.view import View


def _by(label: str, name: str, text: str, values: dict[str, float]) -> Metric:
    family = GaugeMetricFamily(f"fleetform_{name}", text, labels=[label])
    for key, value in values.items():
        family.add_metric([key], value)
    return family


class Metrics(Collector):
    def __init__(self, view: View) -> None:
        self._view = view

    def text(self) -> bytes:
        return generate_latest(self)

    def collect(self) -> Iterator[Metric]:
        server, members = self._view.server, self._view.members()
        states = Counter(each.state for each in members)
        with self._view.database.read() as connection:
            newest, under_advisory = newest_stamp(connection), advised_groups(connection)
        note = training_note(self._view.config, self._view.database)
        yield _by("state", "members", "Members in each state.", {state: states[state] for state in URGENCY})
        advised = {each.advisory.group: 1.0 for each in under_advisory}
        groups = {each.group: 0.0 for each in members if each.group}
        yield GaugeMetricFamily("fleetform_advisories", "Groups under an advisory.", len(advised))
        yield _by("group", "group_advisory", "1 while an advisory stands.", groups | advised)
        yield GaugeMetricFamily("fleetform_form_version", "The newest form, or 0.", newest.version if newest else 0)
        yield GaugeMetricFamily(
            "fleetform_form_timestamp_seconds",
            "When the newest form was stored, or 0.",
            newest.created.timestamp() if newest else 0,
        )
        yield GaugeMetricFamily(
            "fleetform_training_failing",
            "1 if the last training failed, or its form was refused.",
            bool(note and note.trouble),
        )
        yield GaugeMetricFamily(
            "fleetform_upkeep_warnings", "The server's certificates and disk that need seeing to.", len(server.warnings)
        )
        yield GaugeMetricFamily("fleetform_broker_connected", "1 while connected.", server.link.connected)
        yield GaugeMetricFamily(
            "fleetform_failing_sinks", "Sinks whose last delivery failed.", len(server.sink_problems())
        )
        yield CounterMetricFamily(
            "fleetform_frfs_stored", "Measurements of the listed members.", sum(each.frfs for each in members)
        )
        yield CounterMetricFamily(
            "fleetform_messages_malformed", "Refused by this process.", server.receiver.complaints.total
        )
        yield CounterMetricFamily(
            "fleetform_messages_over_rate", "Refused by this process.", server.gate.rate_limit.refused
        )
        for name, text, values in (
            ("alarm", "1 while a structural alarm stands.", {each.member: float(bool(each.alarm)) for each in members}),
            (
                "surprise",
                "Of the latest measurement; about 1 if healthy.",
                {each.member: each.score.surprise for each in members if each.score},
            ),
            (
                "backlog",
                "Messages in the agent's outbox.",
                {each.member: float(each.status.backlog) for each in members if each.status},
            ),
            (
                "problems",
                "What its agent complains of, such as a certificate near its end or a filling disk.",
                {each.member: float(len(each.problems())) for each in members},
            ),
            (
                "last_contact_timestamp_seconds",
                "When it was last heard.",
                {each.member: each.last_contact.timestamp() for each in members},
            ),
        ):
            yield _by("member", f"member_{name}", text, values)
