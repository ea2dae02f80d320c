"""Scoring a stretch of a history at once, which is possible because the form stands still between two retrains."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from fleetform._form.score import Score
from fleetform._form.service.assessment import Assessment, Batch
from fleetform._form.service.blame import MOST_SISTERS, Sister, in_order_of_hearing
from fleetform._form.service.excuses import Excuses, excuses
from fleetform._form.service.model import ServiceModel
from fleetform._form.service.sisters import Aftermath, Readings, differences, readings
from fleetform._modes.features import Estimate
from fleetform_server._training.service.history import History


class Told(NamedTuple):
    """What a member told its sisters at n rows of the history."""

    rows: np.ndarray
    readings: Readings
    surprises: list[list[float]]  # of each factor, alone

    def latest(self) -> "Told":
        return Told(self.rows[-1:], self.readings.only(slice(-1, None)), self.surprises[-1:])

    def after(self, earlier: "Told | None") -> "Told":
        if earlier is None:
            return self
        joined = Readings(*map(np.concatenate, zip(earlier.readings, self.readings, strict=True)))
        return Told(np.concatenate([earlier.rows, self.rows]), joined, earlier.surprises + self.surprises)


class Stretch(NamedTuple):
    """One member's rows, each judged alone."""

    told: Told
    scores: list[Score]
    excuses: list[Excuses]
    frosty: np.ndarray


def assess(model: ServiceModel, history: History, member: str, rows: np.ndarray) -> Assessment:
    estimates = [Estimate(value[rows].astype(float), noise[rows].astype(float)) for value, noise in history.estimates]
    return model.assess(Batch(member, estimates, {name: each[rows] for name, each in history.conditions.items()}))


def score_stretch(
    model: ServiceModel, history: History, rows: np.ndarray, step_s: np.ndarray, last: Told | None
) -> Stretch:
    """`rows` are of one member that has a baseline, and `last` is what it told before them."""
    found = assess(model, history, history.members[rows[0]], rows)
    before = last.readings.aftermath() if last else Aftermath()
    own, scores = readings(model, found, history.time_s[rows], step_s, before), model.scores(found)
    told = Told(rows, own, [[factor.surprise for factor in score.factors] for score in scores])
    return Stretch(told, scores, excuses(model, found, own), found.setting.frosty)


def sisters_heard(
    model: ServiceModel, groups: np.ndarray, member: str, mine: Stretch, heard: Mapping[str, Told]
) -> list[list[Sister]]:
    """For each row of a member's stretch, the latest that each sister had told by then, if that is still of use."""
    rows, own_groups = mine.told.rows, set(groups[mine.told.rows].tolist()) - {""}
    related = [
        name
        for name, told in heard.items()
        if groups[told.rows[0]] in own_groups or groups[told.rows[-1]] in own_groups
    ]
    sisters: list[list[Sister]] = [[] for _ in rows]
    counts = np.zeros(rows.size, dtype=int)
    for name in in_order_of_hearing(member, related):
        if counts.min() == MOST_SISTERS:
            break
        hers = heard[name]
        latest = np.searchsorted(hers.rows, rows) - 1
        found = differences(model, mine.told.readings, hers.readings.only(latest), mine.frosty)
        same_group = (groups[rows] == groups[hers.rows[latest]]) & (groups[rows] != "")
        usable = np.flatnonzero((latest >= 0) & same_group & ~np.isnan(found.surprise) & (counts < MOST_SISTERS))
        counts[usable] += 1
        columns = (usable, latest[usable], found.surprise[usable], found.change[usable], found.sd[usable])
        for turn, her_turn, difference, change, sd in zip(*(each.tolist() for each in columns), strict=True):
            sisters[turn].append(Sister(name, hers.surprises[her_turn], difference, change, sd))
    return sisters
