"""What happens to the demo's rotor, and the check that the fleet answers as it should.

Each chapter waits for its goal and not for a time, and the rotor's clock stops between chapters. So a slow machine
tells the same story, more slowly.
"""

import threading
import time
from collections.abc import Callable, Mapping
from itertools import pairwise
from statistics import median

import sqlalchemy as sa

from fleetform._errors import WorkError
from fleetform._messages.payloads import Advisory, Alarm
from fleetform._messages.subscriber import SubscriberConfig, follow
from fleetform._units import HOUR_S
from fleetform_server._service.retrain import retrain
from fleetform_server._service.server import Server
from fleetform_server._site.demo_commentary import commentary
from fleetform_server._site.demo_rotor import BLADES, DAMAGED, Rotor
from fleetform_server._store.members import Member, list_members
from fleetform_server._store.schema import frfs

_TIMING_FRFS = 4  # of each blade; so many show how quickly this machine simulates
_TRAINING_FRFS = 32  # most of a day, with its warmest and coolest hours and the wind's range of speeds
_FROST_C = -2.0  # near the coldest that was learnt, since a prediction widens beyond that
_ICE = 0.016  # plain even to a young form, and about the most that the rules let build up in one front
_CRACK = 0.01
_FRONT_S = 3 * HOUR_S  # the simulator takes this long to cool or warm the air, and as long to build or melt the ice
_ICING_S = 2 * _FRONT_S
_ENDLESS_S = 1e9
_MOST_FRFS = 60  # of a blade in one chapter, which is several times what any goal takes
_SILENCE_S = 90.0  # on the wall clock, without one new FRF
_POLL_S = 0.2
_COMMENT_PERIOD_S = 2.0  # time to read a line


class StoppedError(Exception):
    """The user ended the story early."""


class Story:
    def __init__(self, server: Server, rotor: Rotor, say: Callable[[str], None], stop: threading.Event) -> None:
        self._server, self._rotor, self._say, self._stop = server, rotor, say, stop
        self._heard: dict[str, Alarm] = {}  # by id, since an event may come twice
        self._may_alarm: set[str] = set()
        self._thaw: Mapping[str, float] | None = None

    def listen(self, stop: threading.Event) -> None:
        """Tell each alarm and advisory as a subscriber hears it."""
        config = self._server.config
        for event in follow(SubscriberConfig(config.fleet, config.broker), stop, advisories=True):
            if isinstance(event, Alarm) and event.id not in self._heard:
                self._say(f"  {event.group if isinstance(event, Advisory) else event.member} {event.summary()}")
                self._heard[event.id] = event

    def play(self) -> None:
        """Raises WorkError if the story goes any other way."""
        self._collect()
        self._train()
        self._ice_up()
        self._melt()
        self._crack()

    def _collect(self) -> None:
        self._say("A simulated rotor of three blades turns at a changing speed, in air that warms and cools.")
        self._say("Each blade has an agent, which measures a frequency response function (FRF) every half hour.")
        self._rotor.resume()
        self._wait("the first FRFs", lambda members: min(each.frfs for each in members) >= _TIMING_FRFS)
        self._pause()
        self._rotor.resume()
        self._say(f"An hour of its life passes in {HOUR_S / self._rotor.speed:.1f} s.")
        self._say("The server must see the healthy rotor in changing weather, before it can tell what is normal.")
        self._wait(
            f"{_TRAINING_FRFS} healthy FRFs of each blade",
            lambda members: min(each.frfs for each in members) >= _TRAINING_FRFS,
        )
        self._pause()

    def _train(self) -> None:
        self._say(f"From those {self._rotor.time_s / HOUR_S:.0f} hours it trains a form: a model of a healthy blade.")
        version, form, validation, _ = retrain(self._server.config, self._server.database, lambda *_: None)
        self._say(
            f"Trained form {version} ({form.method}) on {form.training.frfs} FRFs. "
            f"It flags {validation.flagged} of {validation.frfs} that were held out."
        )
        for note in form.training.notes:
            self._say(f"  {note}")
        self._rotor.resume()
        self._wait("each agent to get the form, and to hear both of its sisters", _all_among_sisters)
        self._pause()

    def _ice_up(self) -> None:
        began_s = self._rotor.time_s
        self._say(f"The air cools to {_FROST_C:g} °C, and ice lowers every blade's frequencies by up to {_ICE:.1%}.")
        self._rotor.resume(_cold_spell(began_s, _ENDLESS_S))
        self._wait("an advisory", lambda _: self._advisory_stands() and self._rotor.time_s >= began_s + _ICING_S)
        self._say("The whole rotor has changed in a frost, so there is an advisory and no alarm.")
        self._pause()

    def _melt(self) -> None:
        self._say("The air warms, and the ice melts.")
        # A spell that is old enough to have its full load of ice, and whose warm front begins now.
        self._thaw = _cold_spell(0.0, self._rotor.time_s + _FRONT_S)
        self._rotor.resume(self._thaw)
        self._wait("the advisory to clear", lambda _: not self._advisory_stands())
        self._pause()

    def _crack(self) -> None:
        self._say(f"{DAMAGED} cracks: its natural frequencies drop by {_CRACK:.0%}, which is less than under the ice.")
        self._may_alarm = {DAMAGED}
        self._rotor.resume(self._thaw, crack=_CRACK)  # the warm front may not be over, and the air must not leap
        self._wait("its alarm", lambda members: bool(self._alarmed()) and any(each.alarm for each in members))
        self._say(f"{DAMAGED} alone is in alarm.")

    def _pause(self) -> None:
        self._rotor.pause()
        steps_s = []
        with self._server.database.read() as connection:
            for blade in BLADES:
                latest = sa.select(frfs.c.time).where(frfs.c.member == blade).order_by(frfs.c.id.desc())
                times = connection.scalars(latest.limit(_TIMING_FRFS))
                steps_s += [abs(later - earlier).total_seconds() for later, earlier in pairwise(times)]
        self._rotor.match_speed(median(steps_s))

    def _advisories(self) -> list[Advisory]:
        return [each for each in list(self._heard.values()) if isinstance(each, Advisory)]

    def _advisory_stands(self) -> bool:
        return any(each.state == "raised" for each in self._advisories()[-1:])

    def _alarmed(self) -> set[str]:
        return {each.member for each in list(self._heard.values()) if not isinstance(each, Advisory)}

    def _check(self) -> None:
        if healthy := self._alarmed() - self._may_alarm:
            raise WorkError(f"healthy blades raised an alarm: {', '.join(sorted(healthy))}")
        for advisory in self._advisories():
            if advisory.cause not in (None, "ice"):
                raise WorkError(f"an advisory did not put the change down to ice: {advisory.text}")

    def _members(self) -> list[Member]:
        with self._server.database.read() as connection:
            return list_members(connection, self._server.config.silent_before())

    def _comment(self, members: list[Member]) -> None:
        with self._server.database.read() as connection:
            self._say(f"    hour {self._rotor.time_s / HOUR_S:2.0f}: {commentary(connection, members)}")

    def _wait(self, goal: str, reached: Callable[[list[Member]], bool]) -> None:
        self._say(f"  Waiting for {goal}...")
        first = last = sum(each.frfs for each in self._members())
        progress_s = commented_s = time.monotonic()
        while not self._stop.wait(_POLL_S):
            members = self._members()
            done = len(members) == len(BLADES) and reached(members)
            self._check()
            if done:
                return
            if time.monotonic() - commented_s > _COMMENT_PERIOD_S:
                commented_s = time.monotonic()
                self._comment(members)
            if (count := sum(each.frfs for each in members)) > last:
                last, progress_s = count, time.monotonic()
            if last - first > _MOST_FRFS * len(BLADES) or time.monotonic() - progress_s > _SILENCE_S:
                remarks = [self._server.link.problem, *(remark for each in members for remark in each.remarks())]
                cause = "; ".join(filter(None, remarks)) or f"it did not come in {last - first} FRFs"
                raise WorkError(f"the demo got stuck while waiting for {goal}: {cause}")
        raise StoppedError


def _all_among_sisters(members: list[Member]) -> bool:
    return all(each.score and len(each.score.sisters) == len(BLADES) - 1 for each in members)


def _cold_spell(after_s: float, until_s: float) -> Mapping[str, float]:
    return {"after_s": after_s, "until_s": until_s, "temperature_c": _FROST_C, "ice": _ICE}
