"""Time data that is read a chunk at a time, and its FRF."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from datetime import datetime
from typing import Literal

import numpy as np

from fleetform._errors import InputError
from fleetform._signals.frf import Frf
from fleetform._signals.gaps import SoundSamples
from fleetform._signals.h1 import FrfEstimator
from fleetform._signals.impulsive import ImpulseWatch

USUAL_BLOCK = 16384
RATE_TOLERANCE = 0.005  # headers round the time step, often to three digits


@dataclass(frozen=True)
class Recording:
    """Each call of `chunks` starts again and yields arrays of shape (n, channels), with NaN for a missing value.

    A sample that was lost is a row of NaN. `start` is the time of the first sample, with a zone, if the file tells it.
    """

    source: str
    channels: tuple[str, ...]
    chunks: Callable[[], Iterator[np.ndarray]]
    _: KW_ONLY
    rate_hz: float | None = None
    units: tuple[str, ...] = ()
    start: datetime | None = None


def find_column(recording: Recording, name: str) -> int:
    """Find a channel by its name; failing that in any letter case, without a unit, or by its number from 1."""
    for fold in (str, str.casefold, lambda text: re.sub(r"\s*[(\[].*", "", text).casefold()):
        found = [n for n, channel in enumerate(recording.channels) if fold(channel) == fold(name.strip())]
        if len(found) == 1:
            return found[0]
        if found:
            numbers = " or ".join(str(n + 1) for n in found)
            raise InputError(f"{recording.source}: several channels are named {name!r}; give its number, {numbers}")
    if name.isdecimal() and 1 <= int(name) <= len(recording.channels):
        return int(name) - 1
    raise InputError(f"{recording.source}: no channel {name!r}; it has {', '.join(map(repr, recording.channels))}")


def choose_rate(recording: Recording, given_hz: float | None) -> float:
    """The rate to use: the given one, unless the file contradicts it."""
    if given_hz is None:
        if recording.rate_hz is None:
            raise InputError(f"{recording.source} does not state its sample rate; give it with --rate")
        return recording.rate_hz
    if recording.rate_hz is not None and abs(given_hz / recording.rate_hz - 1) > RATE_TOLERANCE:
        raise InputError(
            f"{recording.source} was sampled at {recording.rate_hz:.7g} Hz, not {given_hz:g}; use the file's rate"
        )
    return given_hz


def estimate_frf(
    recording: Recording,
    force: str,
    responses: Sequence[str],
    rate_hz: float | None = None,
    *,
    block: int | None = None,
    overlap: float = 0.0,
    window: str = "hann",
    estimator: Literal["h1", "h2"] = "h1",
    hammer: bool = False,
) -> Frf:
    """Average every whole block of a recording that spans no gap. The keywords are as for `FrfEstimator`.

    With `hammer`, average one block for each good hit instead, under a hammer test's own windows, and log each hit that
    is rejected. The block is then chosen from the hits, unless it is given.
    """
    if hammer:
        from fleetform._signals.hammer.recordings import hammer_frf

        check_hammer_options(overlap, window)
        return hammer_frf([recording], force, responses, rate_hz, block, estimator)
    block = USUAL_BLOCK if block is None else block
    columns = frf_columns(recording, force, responses)
    names, rate_hz = [recording.channels[column] for column in columns], choose_rate(recording, rate_hz)
    stream = FrfEstimator(
        names, rate_hz, block=block, averages=None, overlap=overlap, window=window, estimator=estimator
    )
    samples, impulses = sound_samples(recording, columns), ImpulseWatch()
    for run in samples:
        if run.after_gap:
            stream.gap()
            impulses.gap()
        stream.feed(run.values)
        impulses.feed(run.values)
    if impulses.verdict() and window != "rectangular":
        raise InputError(
            f"{recording.source}: the force {names[0]!r} comes in short pulses, as in a hammer test, and a {window} "
            "window would give a wrong FRF; add --hammer"
        )
    samples.require_block(block)
    samples.require_alive()
    samples.warn_of_gaps(rate_hz, samples.cost_in_blocks(block, step=block - int(overlap * block)))
    return labelled_frf(stream.result(), recording, columns)


def check_hammer_options(overlap: float, window: str) -> None:
    if overlap or window != "hann":
        raise InputError(
            "--hammer takes one block for each hit, under its own windows; leave out --overlap and --window"
        )


def frf_columns(recording: Recording, force: str, responses: Sequence[str]) -> list[int]:
    """The force's column, and then each response's."""
    columns = [find_column(recording, name) for name in (force, *responses)]
    if len(set(columns)) < len(columns):
        names = ", ".join(recording.channels[column] for column in columns)
        raise InputError(f"a channel is named twice among {names}; name the force and each response once")
    return columns


def sound_samples(recording: Recording, columns: Sequence[int]) -> SoundSamples:
    names = [recording.channels[column] for column in columns]
    return SoundSamples(recording.source, recording.chunks(), columns, names)


def labelled_frf(frf: Frf, recording: Recording, columns: Sequence[int]) -> Frf:
    """With the units, the source and the start of the recording that it was made from."""
    units = [recording.units[column] if recording.units else "" for column in columns]
    return replace(frf, units=frf_units(units), source=recording.source, time=recording.start)


def frf_units(units: Sequence[str]) -> tuple[str, ...]:
    """The unit of each response's FRF, from the channels' units with the force first."""

    def factor(unit: str) -> str:
        return f"({unit})" if "/" in unit else unit

    return tuple(f"{factor(unit)}/{factor(units[0])}" if unit and units[0] else "" for unit in units[1:])
