"""The agent's main loop: samples → FRF → score → alarm → outbox."""

import logging
import threading
import time
from collections import deque
from contextlib import ExitStack, closing

import msgspec
from msgspec.structs import replace

from fleetform._acquire.acquisition import Acquisition, SensorTrouble
from fleetform._acquire.gauges import Gauges
from fleetform._acquire.measurer import Measurement, make_measurer
from fleetform._daemon.config import AgentConfig
from fleetform._daemon.fetcher import Fetcher
from fleetform._daemon.form_keeper import FormKeeper
from fleetform._daemon.identity import Identity
from fleetform._daemon.instruments import InstrumentKeeper
from fleetform._daemon.monitor import Monitor
from fleetform._daemon.systemd import Supervisor
from fleetform._deliver.courier import Courier
from fleetform._deliver.outbox import Item, Outbox
from fleetform._deliver.reporter import Reporter
from fleetform._deliver.sinks import make_sinks
from fleetform._errors import InputError
from fleetform._files import form_file
from fleetform._files.packing import pack
from fleetform._messages.complaints import Complaints
from fleetform._messages.events import new_alarm
from fleetform._messages.inbox import Inbox
from fleetform._messages.link import Connected, Link
from fleetform._messages.parts import is_part
from fleetform._messages.payloads import (
    MAX_CHANNELS,
    Advisory,
    Alarm,
    Receipt,
    SensorHealth,
    Status,
    decode_json,
    is_advisory,
)
from fleetform._messages.session import Message
from fleetform._messages.topics import TWIN_GONE, Topics, split_topic
from fleetform._upkeep import Upkeep

_INBOX_BYTES = 2**21
_log = logging.getLogger(__name__)


class Agent:
    """Making one checks the config and opens the state. One thread then owns that state, in `run`."""

    def __init__(self, config: AgentConfig) -> None:
        self._config, self._topics, member = config, Topics(config.fleet), config.member
        self._inbox, self._complaints = Inbox(_INBOX_BYTES), Complaints(_log)
        self._gauges = Gauges(config.gauge_configs())
        self._measurer = make_measurer(config, self._gauges)
        self._acquisition = Acquisition(config.make_sensor(), self._measurer, self._inbox)
        self._sinks = make_sinks(config.sinks, config.fleet, config.folder)
        self._forms, self._identity = FormKeeper(config), Identity(member)
        self._fetcher = Fetcher(config, self._forms, self._inbox)
        topics = [
            *self._fetcher.topics,
            self._topics.hello,
            self._topics.of("receipt", member),
            *self._gauges.topics,
            *([self._topics.sisters(config.group)] if config.group else []),
        ]
        will = Message(self._topics.of("status", member), msgspec.json.encode(Status(member=member, online=False)))
        client_id = config.broker.private_id(f"{config.fleet}:{member}")
        self._link = Link(config.broker, client_id, self._inbox, topics, will, bulky=self._fetcher.topics)
        self._outbox = Outbox(config.state_dir / "agent.db", config.outbox.max_mib * 2**20)
        self._monitor = Monitor(config, self._forms, self._outbox.state)
        self._instruments = InstrumentKeeper(config, self._measurer, self._monitor.memory.sequence > 0)
        self._courier = Courier(self._outbox, self._link, self._topics, member, config.outbox.resend_s)
        self._reporter = Reporter(self._link, will.topic, config.heartbeat_s)
        self._unannounced: deque[bytes] = deque(maxlen=1000)  # alarm events that subscribers have yet to see
        self._upkeep = Upkeep(config.broker, config.state_dir)
        self._trouble: str | None = None
        self._faults: tuple[str, ...] = ()

    def run(self, stop: threading.Event) -> None:
        supervisor = Supervisor()
        with ExitStack() as stack:
            stack.enter_context(closing(self._outbox))
            for sink in self._sinks:
                stack.enter_context(sink)
            stack.enter_context(self._gauges)
            stack.enter_context(self._link)
            stack.enter_context(closing(self._fetcher))
            self._resume()
            with self._acquisition:
                supervisor.ready()
                hurry = False
                while not stop.is_set():
                    hurry = self._turn(0.01 if hurry else 0.5)
                    supervisor.progress(self._acquisition.last_turn_s)
                supervisor.stopping()
            self._turn(0)
            self._instruments.save()
            self._reporter.report(replace(self._status(), online=False))  # a clean disconnect sends no will
            self._link.settle(1 if self._link.connected else 0)

    def _resume(self) -> None:
        if self._forms.form is None:
            _log.info("%s has no form yet, and is collecting FRFs", self._config.member)
        waiting = filter(None, map(self._outbox.payload, self._outbox.waiting("event", 1000)))
        self._unannounced.extend(each for each in waiting if not is_advisory(each))
        self._follow_commission()
        last = self._monitor.memory.last_event
        if last and last.state == "raised":
            _log.warning("%s is still in alarm: %s", last.member, last.text)
        for event in self._monitor.memory.last_events:
            for sink in self._sinks:  # a relay may have forgotten it, or never have heard it
                sink.put(event)

    def _turn(self, wait_s: float) -> bool:
        self._measurer.bands = self._monitor.bands
        self._measurer.whole_wanted = self._monitor.wants_whole
        self._instruments.save_if_due()
        self._take(self._inbox.take(wait_s))
        self._announce()
        self._reporter.report(self._status(), self._fetcher.wants() if self._link.connected else ())
        return self._courier.send(events_only=self._fetcher.busy)

    def _announce(self) -> None:
        """An alarm that the broker's packets cannot hold must not block those behind it."""
        topic, waiting = self._topics.of("alarm", self._config.member), self._unannounced
        while waiting and (self._link.publish(topic, waiting[0], True) or len(waiting[0]) > self._link.room(topic)):
            waiting.popleft()

    def _take(self, events: list[object]) -> None:
        for event in events:
            match event:
                case Measurement():
                    self._take_measurement(event)
                case SensorTrouble(fault):
                    self._trouble = fault
                    _log.warning("%s: %s", self._config.member, fault or "the sensor gives samples again")
                case Connected():
                    _log.info("%s is connected to the broker at %s", self._config.member, self._config.broker)
                    self._fetcher.connected()
                    self._start_over()
                    self._announce_again()
                    self._upkeep.look_again_soon()  # the certificate may have been renewed
                case Message():
                    self._take_message(event)

    def _announce_again(self) -> None:
        """The broker may have lost the retained alarm. An old clearing must not overwrite a twin's alarm, though."""
        last = self._monitor.memory.last_event
        if last and not self._unannounced and (last.state == "raised" or not self._identity.has_twin):
            self._unannounced.append(msgspec.json.encode(last))

    def _start_over(self) -> None:
        """The server may have lost an alarm or its clearing, as in a restore. It stores nothing twice."""
        if items := [Item("event", msgspec.json.encode(each)) for each in self._monitor.memory.last_events]:
            self._outbox.save(msgspec.json.encode(self._monitor.memory), items)
        self._courier.start_over()
        self._fetcher.start_over()
        self._reporter.start_over()

    def _take_message(self, message: Message) -> None:
        kind, name = split_topic(message.topic)
        if message.topic in self._gauges.topics:
            if not message.retained:  # its age is unknown
                self._gauges.offer(message.topic, message.payload)
        elif kind == "hello":
            if self._link.thin:
                self._fetcher.may_have_missed()
            self._start_over()
        elif kind in ("receipt", "sisters") or (kind == "baseline" and is_part(message.payload)):
            try:
                if kind == "baseline":
                    self._fetcher.take_part(message.payload)
                    self._follow_commission()
                elif kind == "receipt":
                    self._take_receipt(decode_json(message.payload, Receipt))
                elif not message.retained:
                    self._monitor.sisterhood.hear(name.partition("/")[2], message.payload, time.time())
            except InputError as error:
                self._complaints.add(f"{message.topic}: {error}")
        else:
            self._fetcher.take_whole("form" if kind == "form" else "baseline", message.payload)
            self._follow_commission()

    def _take_receipt(self, receipt: Receipt) -> None:
        self._courier.take_receipt(receipt)
        if receipt.news:
            self._fetcher.hear_news()
        if receipt.twin:
            self._identity.hear_of_twin()
        if receipt.alone:
            self._overwrite_twins_alarm()

    def _overwrite_twins_alarm(self) -> None:
        """A clearing must be a new one, since a subscriber passes over an id that it has seen."""
        own = self._monitor.memory.last_event
        if own is None or own.state == "cleared":
            own = new_alarm(self._config.member, "cleared", "warning", TWIN_GONE)
        self._unannounced.append(msgspec.json.encode(own))

    def _follow_commission(self) -> None:
        if self._forms.commission > self._monitor.memory.commission:
            self._measurer.clock.aim_at_nominal()
            self._commit(self._monitor.commission())

    def _take_measurement(self, measurement: Measurement) -> None:
        for fault in (each for each in measurement.faults if each not in self._faults):
            _log.warning("%s has a sensor fault: %s", self._config.member, fault)
        self._faults = measurement.faults
        if measurement.frf is None:
            return
        message, events, reading = self._monitor.judge(measurement.frf, measurement.faults)
        if reading and self._config.group and self._link.connected:  # one that is lost is soon out of date anyway
            self._link.notify(self._topics.sisters(self._config.group, message.member), pack(reading))
            self._monitor.sisterhood.note_sent()
        verdict = message.score.explain() if message.score else "not scored" if self._forms.form else "collecting"
        _log.info("%s %s %d: %s", message.member, message.noun, message.sequence, verdict)
        payload = pack(message)
        del message  # a megabyte, which storing and sending would otherwise come on top of
        self._commit(events, Item("frf", payload))

    def _commit(self, events: list[Alarm], *items: Item) -> None:
        """An advisory goes to the server alone, which joins the sisters' views and publishes the group's."""
        payloads = [msgspec.json.encode(each) for each in events]
        self._outbox.save(
            msgspec.json.encode(self._monitor.memory), [*(Item("event", each) for each in payloads), *items]
        )
        for event, payload in zip(events, payloads, strict=True):
            if isinstance(event, Advisory):
                _log.warning("%s advisory %s: %s", event.member, event.state, event.text)
            else:
                _log.warning("%s alarm %s (%s): %s", event.member, event.state, event.severity, event.text)
                self._unannounced.append(payload)
            for sink in self._sinks:
                sink.put(event)

    def _status(self) -> Status:
        memory, faults = self._monitor.memory, (self._trouble,) if self._trouble else self._faults
        faults = tuple(dict.fromkeys([*faults, *self._measurer.conditions.faults.values()]))[: 2 * MAX_CHANNELS]
        problems = (
            self._identity.problem,
            *self._forms.refusals.values(),
            self._monitor.problem,
            self._monitor.sisterhood.problem,
            self._outbox.trouble,
            self._outbox.set_aside,
            self._link.denial,
            self._link.hindrance,
            self._courier.problem,
            *(sink.problem for sink in self._sinks),
            *self._gauges.problems,
            *self._upkeep.warnings(),
        )
        counts = [*self._measurer.clock.counters.items(), *self._measurer.counters.items()]
        counters = {name[:64]: count for name, count in counts[:32]}
        return Status(
            member=self._config.member,
            online=True,
            state="alarm" if memory.alarm.severity else "monitoring" if self._forms.form else "collecting",
            sensor=SensorHealth(not faults, faults, counters),
            form_version=self._forms.version,
            commission=memory.commission,
            baseline_frfs=self._forms.baseline_frfs,
            sequence=memory.sequence,
            backlog=len(self._outbox),
            shed=self._outbox.shed,
            group=self._config.group or "",
            form_format=form_file.FORMAT,
            run=self._identity.run,
            problems=tuple(problem[:1000] for problem in problems if problem)[:16],
        )
