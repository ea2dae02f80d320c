"""The demo's running commentary: one line on the weather, and on what each blade's agent last measured."""

from statistics import mean

import sqlalchemy as sa

from fleetform._form.score import Score
from fleetform._signals.spectrum import ROTOR_SPEED
from fleetform_server._store.members import Member
from fleetform_server._store.records import frf_records


def commentary(connection: sa.Connection, members: list[Member]) -> str:
    """Such as "3.1 °C, 28 rpm; frequency against the form: blade-1 -0.02%, blade-2 +0.01%, blade-3 -0.99%"."""
    members = sorted((each for each in members if each.frfs), key=lambda each: each.member)
    if not members:
        return "no FRF has arrived yet"
    (latest,) = frf_records(connection, members[0].member, offset=0, limit=1)
    weather = f"{latest.temperature_c:4.1f} °C, {latest.conditions[ROTOR_SPEED]:.0f} rpm"
    changes = [f"{each.member} {_mean_change_percent(each.score):+z.2f}%" for each in members if each.score]
    if changes:
        return f"{weather}; frequency against the form: {', '.join(changes)}"
    return f"{weather}; FRFs stored: {', '.join(f'{each.member} {each.frfs}' for each in members)}"


def _mean_change_percent(score: Score) -> float:
    return mean(mode.frequency_change_percent for mode in score.modes)
