"""An agent among its sisters: what it has heard from them, and what it tells them."""

import math
from typing import NamedTuple

import numpy as np

from fleetform._errors import InputError
from fleetform._form.score import Score
from fleetform._form.service.blame import MOST_SISTERS, Sister, apportion, in_order_of_hearing
from fleetform._form.service.excuses import excuses
from fleetform._form.service.model import ServiceModel
from fleetform._form.service.sisters import Aftermath, Readings, differences, readings
from fleetform._messages.readings import SisterMessage, decode_reading
from fleetform._signals.frf import Frf
from fleetform._signals.spectrum import Spectrum

_MOST_REMEMBERED = 64
_UNECHOED = 3  # readings that may go unheard before that is a problem
_SAME_MODE = 0.1  # two forms' nominal frequencies of one mode differ by less than this fraction


class Moment(NamedTuple):
    time_s: float
    step_s: float  # since the measurement before
    by_own_clock: bool  # the sensor gave no time


class _Heard(NamedTuple):
    message: SisterMessage
    arrived_s: float


class Sisterhood:
    def __init__(self, member: str) -> None:
        self._member = member
        self._heard: dict[str, _Heard] = {}
        self._unechoed = 0
        self._versions: tuple[int, ...] = ()  # of the present form and the one before: sisters change over in turn

    @property
    def problem(self) -> str | None:
        """A member hears its own readings too, unless the broker's rules are in the way."""
        if self._unechoed <= _UNECHOED:
            return None
        return "the broker passes nothing between sisters; run `fleetform site update`, and restart Mosquitto"

    def note_sent(self) -> None:
        self._unechoed += 1

    def hear(self, sender: str, payload: bytes, now_s: float) -> None:
        message = decode_reading(payload)
        if message.member != sender:
            raise InputError(f"it claims to be from {message.member!r}, under another member's topic")
        if sender == self._member:
            self._unechoed = 0
            return
        self._heard.pop(sender, None)
        self._heard[sender] = _Heard(message, now_s)
        if len(self._heard) > _MOST_REMEMBERED:
            del self._heard[next(iter(self._heard))]

    def judge(
        self, model: ServiceModel, version: int, frf: Frf | Spectrum, alone: Score, moment: Moment, before: Aftermath
    ) -> tuple[Score, SisterMessage, Aftermath]:
        """The score without what is shared, the reading to tell, and what that leaves for the next.

        `alone` is the scorer's verdict. It holds no covariances, so the modes are fitted and predicted again here.
        """
        if version not in self._versions:
            self._versions = (version, *self._versions[:1])
        found = model.assess(model.prepare(frf))
        mine = readings(model, found, np.array([moment.time_s]), np.array([moment.step_s]), before)
        sisters = self._compare(model, mine, alone, moment, found.setting.frosty)
        sound = [each for each in sisters if not self._heard[each.member].message.in_alarm]
        (excused,) = excuses(model, found, mine)
        score = apportion(alone, sound, excused, model.false_alarm_rate)
        return score, self._to_tell(model, version, mine, alone, moment), mine.aftermath()

    def _compare(
        self, model: ServiceModel, mine: Readings, alone: Score, moment: Moment, frosty: np.ndarray
    ) -> list[Sister]:
        """The first MOST_SISTERS whose last readings can be used, each with her difference from this member."""
        sisters: list[Sister] = []
        for name in in_order_of_hearing(self._member, self._heard):
            if len(sisters) == MOST_SISTERS:
                break
            message, arrived_s = self._heard[name]
            if not self._is_comparable(message, model, alone):
                continue
            # No two devices' clocks need agree: a reading is as old as its arrival.
            hers = _as_readings(message, arrived_s if moment.by_own_clock else message.time_s)
            disagreement, change, sd = (each[0].tolist() for each in differences(model, mine, hers, frosty))
            if not math.isnan(disagreement):
                sisters.append(Sister(name, message.surprises, disagreement, change, sd))
        return sisters

    def _to_tell(
        self, model: ServiceModel, version: int, mine: Readings, alone: Score, moment: Moment
    ) -> SisterMessage:
        return SisterMessage(
            member=self._member,
            form_version=version,
            in_alarm=False,  # the monitor sets it, once this measurement has moved the alarm on
            surprises=tuple(factor.surprise for factor in alone.factors),
            time_s=moment.time_s,
            step_s=moment.step_s,
            natural_hz=model.natural_hz,
            change=mine.change[0],
            swing=mine.swing[0],
            own=mine.own[0],
            unknown_weather=mine.unknown_weather[0],
            found=tuple(mine.present[0].tolist()),
        )

    def _is_comparable(self, message: SisterMessage, model: ServiceModel, alone: Score) -> bool:
        return (
            message.form_version >= self._versions[-1]
            and len(message.surprises) == len(alone.factors)
            and message.natural_hz.shape == model.natural_hz.shape
            and bool((np.abs(message.natural_hz / model.natural_hz - 1) < _SAME_MODE).all())
        )


def _as_readings(message: SisterMessage, time_s: float) -> Readings:
    """A sister's message, as a batch of one."""
    return Readings(
        time_s=np.array([time_s]),
        step_s=np.array([message.step_s]),
        change=message.change[None],
        present=np.array([message.found]),
        own=message.own[None],
        unknown_weather=message.unknown_weather[None],
        swing=message.swing[None],
        ice=np.zeros(1),  # it is not sent, and no comparison needs it
    )
