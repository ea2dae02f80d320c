"""What the server may learn of a member that has begun to change, and is not yet in alarm."""

from datetime import timedelta

import numpy as np
import pytest
from msgspec.structs import replace

from fleetform import Frf
from fleetform._messages.payloads import now
from fleetform._watch.learning import Standing, choose
from fleetform_server._store import history
from fleetform_server._store.ledger import read_ledger
from support.messages import frf_message, put

BEFORE, CHANGED = [(1.0, Standing.QUIET)] * 128, [(12.0, Standing.QUIET)] * 80  # a day in all


@pytest.mark.parametrize(
    ("later", "is_learnt"),
    [([], False), ([(12.0, Standing.SUSPECT)] * 300, False), ([(1.0, Standing.QUIET)] * 25, True)],
    ids=["before the alarm", "under the alarm", "gone like sunshine"],
)
def test_a_young_members_change_is_learnt_only_once_it_has_gone(database, fleet_form, blades, rng, later, is_learnt):
    score, frf, start = fleet_form.score(blades[0].measure(rng)), Frf([1, 2], [1, 1], [1, 1]), now()
    messages = [
        frf_message(
            frf,
            member="a",
            sequence=n,
            time=start + timedelta(seconds=410 * n),
            score=replace(score, surprise=surprise),
            standing=int(standing),
            healthy=standing.healthy,
        )
        for n, (surprise, standing) in enumerate(BEFORE + CHANGED + later)
    ]
    put(database, messages)
    with database.read() as connection:
        choice = choose(read_ledger(connection, "a", history.current_setups(connection)["a"]).ledger)
    assert (np.concatenate(choice).max() >= len(BEFORE)) == (choice.training.max() >= len(BEFORE)) == is_learnt
    assert choice.training.size > 80
