"""Getting the newest form and baseline over a link of any speed.

Those that are published while the agent listens come whole, if the link and the broker allow. For the rest, the agent
asks the server in its status, and is sent one stretch of what it lacks for each question. If no server answers, it
takes the broker's retained ones.
"""

import math
import time

from fleetform._daemon.config import AgentConfig
from fleetform._daemon.download import Download
from fleetform._daemon.fallback import Fallback
from fleetform._daemon.form_keeper import FormKeeper
from fleetform._errors import InputError
from fleetform._messages import parts
from fleetform._messages.inbox import Inbox
from fleetform._messages.pace import MOMENT_S, Pace
from fleetform._messages.payloads import SignedKind, Want, fingerprint

_KINDS: tuple[SignedKind, ...] = ("baseline", "form")  # in this order, so that a form finds its baseline there
_FIRST_WAIT_S, _LAST_WAIT_S = 3 * MOMENT_S, 600.0  # for an answer, before asking again
_NEWS_S = 5.0  # between questions that news prompts, since a baseline that is refused is news again and again
_GRACE_S = 2 * MOMENT_S  # that the server has for its answer before the broker is turned to


class Fetcher:
    """The agent's thread calls all of it."""

    def __init__(self, config: AgentConfig, forms: FormKeeper, inbox: Inbox) -> None:
        self._forms, self._pace, self._fallback = forms, Pace(), Fallback(config, inbox)
        self._downloads = {kind: Download(config.state_dir, kind) for kind in _KINDS}
        self._in_doubt: set[SignedKind] = set()  # the kinds that may be out of date
        self._awaited: dict[SignedKind, int] = {}  # the answers still to come in full, and the offset where each ends
        self._asked_bytes = self._received_bytes = 0  # of each kind, and of all, since the latest question
        self._asked_s = self._last_part_s = -math.inf
        self._next_question_s, self._wait_s = math.inf, _FIRST_WAIT_S

    @property
    def topics(self) -> list[str]:
        return self._fallback.topics

    @property
    def busy(self) -> bool:
        """Parts are coming, and FRFs should leave the link to them."""
        begun = any(self._downloads[kind].data for kind in self._in_doubt)
        return begun and time.monotonic() - self._last_part_s < _FIRST_WAIT_S

    def close(self) -> None:
        self._fallback.stop()

    def connected(self) -> None:
        self._pace.broke(self._asked_bytes if self._awaited and not self._received_bytes else 0)
        self.may_have_missed()

    def may_have_missed(self) -> None:
        """A form may have been published that did not come, so the broker's is needed unless a server answers."""
        self._fallback.need(after_s=_GRACE_S if self._forms.form else 0)

    def start_over(self) -> None:
        self._in_doubt, self._awaited = set(_KINDS), {}
        self._next_question_s, self._wait_s = time.monotonic(), _FIRST_WAIT_S

    def hear_news(self) -> None:
        """The server has a baseline that may not have come whole."""
        if not self._in_doubt:
            self._next_question_s = self._asked_s + _NEWS_S
        self._in_doubt.add("baseline")

    def wants(self) -> tuple[Want, ...]:
        """What to ask of the server now, if anything. Call it only while connected."""
        self._fallback.turn()
        now_s = time.monotonic()
        if not self._in_doubt or now_s < self._next_question_s:
            return ()
        self._asked_bytes, self._received_bytes = min(self._pace.budget, parts.MOST_WINDOW_BYTES), 0
        self._asked_s, self._next_question_s = now_s, now_s + self._wait_s
        self._wait_s = min(2 * self._wait_s, _LAST_WAIT_S)
        wants = tuple(
            Want(kind, self._forms.known(kind), download.whole, len(download.data), self._asked_bytes)
            for kind, download in self._downloads.items()
            if kind in self._in_doubt
        )
        self._awaited = {want.kind: want.offset + want.length for want in wants}
        return wants

    def take_whole(self, kind: SignedKind, payload: bytes) -> None:
        """It may be the very one that is coming in parts, or a newer one. So the server is asked afresh."""
        known_before = self._forms.known(kind)
        self._forms.offer(kind, payload)
        accepted = kind not in self._forms.refusals and self._forms.known(kind) != known_before
        if accepted and kind in self._in_doubt:
            self._downloads[kind].drop()
            self._awaited.pop(kind, None)
            self._next_question_s = time.monotonic()

    def take_part(self, payload: bytes) -> None:
        part = parts.decode_part(payload)
        if part.kind == "frf" or part.kind not in self._awaited:
            return
        if part.kind == "form":  # if the server has none, a broker that holds one is given time to send it
            self._fallback.stop(after_s=0 if part.whole or self._forms.form else _GRACE_S)
        if part.size and part.whole not in self._forms.known(part.kind):
            self._add(part.kind, part)
        else:
            self._forms.hear_newest(part.kind, part.whole)
            self._in_doubt.discard(part.kind)
            self._downloads[part.kind].drop()
            self._note_answered(part.kind)

    def _add(self, kind: SignedKind, part: parts.Part) -> None:
        download, now_s = self._downloads[kind], time.monotonic()
        if part.offset == 0 and (part.whole != download.whole or len(download.data) >= part.size):
            download.begin(part.whole)
            self._awaited[kind] = self._asked_bytes
        if part.whole != download.whole or not part.offset <= len(download.data) < part.end:
            return
        download.extend(part.data[len(download.data) - part.offset :])
        self._received_bytes += len(part.data)
        self._last_part_s, self._next_question_s, self._wait_s = now_s, now_s + _FIRST_WAIT_S, _FIRST_WAIT_S
        if part.end == part.size:
            self._note_answered(kind)
            self._offer(kind, download)
        elif part.end + len(part.data) > self._awaited[kind]:  # no further part fits into what was asked for
            self._note_answered(kind)

    def _note_answered(self, kind: SignedKind) -> None:
        del self._awaited[kind]
        if not self._awaited:
            self._next_question_s = time.monotonic()
            self._pace.crossed(self._received_bytes, time.monotonic() - self._asked_s)

    def _offer(self, kind: SignedKind, download: Download) -> None:
        """The kind stays in doubt until the server says that there is nothing newer still."""
        payload, whole = bytes(download.data), download.whole
        download.drop()
        if fingerprint(payload) != whole:
            self._next_question_s = time.monotonic() + _FIRST_WAIT_S
            raise InputError(f"the parts of a {kind} do not add up to its fingerprint, so it is asked for again")
        self._forms.offer(kind, payload)
