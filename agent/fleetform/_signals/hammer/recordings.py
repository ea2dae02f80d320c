"""The FRF of a hammer test: one long recording, or one for each hit."""

import logging
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

from fleetform._errors import InputError
from fleetform._signals.frf import Frf
from fleetform._signals.hammer.estimator import LEAST_BLOCK, HammerEstimator, Verdict
from fleetform._signals.hammer.finder import Hit, HitFinder
from fleetform._signals.recording import (
    RATE_TOLERANCE,
    USUAL_BLOCK,
    Recording,
    choose_rate,
    frf_columns,
    labelled_frf,
    sound_samples,
)

_LONG_BLOCK_S = 4.0  # at a high rate, a chosen block may be longer than the usual one, to last this long
_LONGEST_CHOSEN = 2**18
_LEAST_FILL = 0.75  # of a chosen block, by a usual hit's samples
_SLIGHT = 0.1  # of the strongest hit; smaller pulses have no say in the block
_HITS_SURVEYED = 200
_REJECTIONS_TO_NAME = 50
_log = logging.getLogger(__name__)


class _Take(NamedTuple):
    recording: Recording
    columns: list[int]
    rate_hz: float

    @property
    def units(self) -> list[str]:
        return [self.recording.units[column] if self.recording.units else "" for column in self.columns]


def hammer_frf(
    recordings: Sequence[Recording],
    force: str,
    responses: Sequence[str],
    rate_hz: float | None,
    block: int | None = None,
    estimator: Literal["h1", "h2"] = "h1",
) -> Frf:
    """Each rejected hit is logged. Without `block`, the recordings are read twice: first to choose one."""
    takes = [_Take(each, frf_columns(each, force, responses), choose_rate(each, rate_hz)) for each in recordings]
    first = takes[0]
    _check_alike(takes)
    block = _choose_block(takes) if block is None else block
    stream = HammerEstimator([first.recording.channels[n] for n in first.columns], first.rate_hz, block, estimator)
    flaws: Counter[str] = Counter()
    remedies: dict[str, str] = {}
    for take in takes:
        hits_before = stream.averaged + flaws.total()
        for verdict in _verdicts(stream, take):
            if flaw := verdict.flaw:
                flaws[flaw.kind] += 1
                remedies[flaw.kind] = flaw.text
                if flaws.total() <= _REJECTIONS_TO_NAME:
                    place = f"{take.recording.source}: hit {verdict.number}, at {verdict.sample / take.rate_hz:.6g} s"
                    _log.warning("%s, is rejected: %s", place, flaw.text)
        if len(takes) > 1 and stream.averaged + flaws.total() == hits_before:
            _log.warning("%s holds no hit", take.recording.source)
    label = first.recording.source + (f" and {len(takes) - 1} more" if len(takes) > 1 else "")
    if flaws and not stream.averaged:
        commonest = remedies[flaws.most_common(1)[0][0]]
        raise InputError(f"{label}: none of the {flaws.total()} hit(s) is good. Most often, {commonest}")
    if not stream.averaged:
        raise InputError(
            f"{label}: found no hit in {force!r}, which would be a short pulse of ten times the noise that a response "
            "follows; name the hammer's channel with --force, or leave out --hammer if the force is steady"
        )
    if flaws:
        _log.warning("%s: %d of %d hits are rejected", label, flaws.total(), flaws.total() + stream.averaged)
    return labelled_frf(stream.result(), first.recording, first.columns)


def _check_alike(takes: Sequence[_Take]) -> None:
    first = takes[0]
    for take in takes[1:]:
        one, other = take.recording.source, first.recording.source
        if abs(take.rate_hz / first.rate_hz - 1) > RATE_TOLERANCE:
            raise InputError(
                f"{one} was sampled at {take.rate_hz:.7g} Hz, and {other} at {first.rate_hz:.7g}; "
                "give only the hits of one test"
            )
        for unit, expected in zip(take.units, first.units, strict=True):
            if unit and expected and unit != expected:
                raise InputError(f"{one} has a channel in {unit}, which {other} has in {expected}; export them alike")


def _verdicts(stream: HammerEstimator, take: _Take) -> Iterator[Verdict]:
    samples = sound_samples(take.recording, take.columns)
    for run in samples:
        if run.after_gap:
            yield from stream.gap(run.first)
        yield from stream.feed(run.values)
    if samples.length > stream.position:
        yield from stream.gap(samples.length)
    yield from stream.end()
    samples.require_block(LEAST_BLOCK, "record for longer")
    samples.require_alive()
    samples.warn_of_gaps(take.rate_hz, "A hit whose block a gap cuts is rejected, and one inside a gap is lost")


def _choose_block(takes: Sequence[_Take]) -> int:
    """The longest power of two that a usual hit nearly fills, before the next one or the recording's end."""
    rate_hz = takes[0].rate_hz
    longest = _power_of_two(min(max(USUAL_BLOCK, 2 * _LONG_BLOCK_S * rate_hz), _LONGEST_CHOSEN))
    found: list[tuple[float, int]] = []
    for hit in (hit for take in takes for hit in _force_hits(take, longest)):
        if hit.ending != "gap":
            found.append((hit.peak, hit.force.values.size))
        if len(found) == _HITS_SURVEYED:
            break
    strongest = max((peak for peak, _ in found), default=0.0)
    lengths = sorted(length for peak, length in found if peak >= _SLIGHT * strongest) or [longest]
    return max(_power_of_two(lengths[len(lengths) // 2] / _LEAST_FILL), LEAST_BLOCK)


def _force_hits(take: _Take, block: int) -> Iterator[Hit]:
    finder = HitFinder(1, take.rate_hz, block)
    for run in sound_samples(take.recording, take.columns[:1]):
        if run.after_gap:
            yield from finder.interrupt("gap", run.first)
        yield from finder.feed(run.values)
    yield from finder.interrupt("end", 0)


def _power_of_two(most: float) -> int:
    return int(2 ** math.floor(math.log2(most)))
