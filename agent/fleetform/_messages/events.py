"""Making a new alarm event, on an agent or on the server."""

import secrets
from datetime import datetime
from typing import Literal

from fleetform._form.score import Score
from fleetform._messages.payloads import Alarm, now
from fleetform._watch.alarm import Severity

LONGEST_TEXT = 900  # of the 1,000 characters that a message allows


def new_id() -> str:
    return secrets.token_hex(12)


def new_alarm(
    member: str,
    state: Literal["raised", "cleared"],
    severity: Severity,
    text: str,
    *,
    kind: Literal["structure", "silence"] = "structure",
    time: datetime | None = None,
    score: Score | None = None,
    form_version: int | None = None,
    sequence: int = 0,
    since_sequence: int = 0,
) -> Alarm:
    """`score` is that of the measurement that decided it, if one did."""
    return Alarm(
        id=new_id(),
        member=member,
        kind=kind,
        state=state,
        severity=severity,
        text=text[:LONGEST_TEXT],
        time=time or now(),
        neg_log_evidence=score.neg_log_evidence if score else None,
        threshold=score.threshold if score else None,
        form_version=form_version,
        sequence=sequence,
        since_sequence=since_sequence,
    )
