"""Time data that is read a chunk at a time, and its FRF."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Literal

import numpy as np

from fleetform._errors import InputError
from fleetform._signals.frf import Frf
from fleetform._signals.h1 import FrfEstimator

_RATE_TOLERANCE = 0.005  # headers round the time step, often to three digits


@dataclass(frozen=True)
class Recording:
    """Each call of `chunks` starts again and yields arrays of shape (n, channels), with NaN for a missing value."""

    source: str
    channels: tuple[str, ...]
    chunks: Callable[[], Iterator[np.ndarray]]
    _: KW_ONLY
    rate_hz: float | None = None
    units: tuple[str, ...] = ()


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
    if recording.rate_hz is not None and abs(given_hz / recording.rate_hz - 1) > _RATE_TOLERANCE:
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
    block: int = 16384,
    overlap: float = 0.0,
    window: str = "hann",
    estimator: Literal["h1", "h2"] = "h1",
) -> Frf:
    """Average every whole block of a recording. The keywords are as for `FrfEstimator`."""
    columns = [find_column(recording, name) for name in (force, *responses)]
    names = [recording.channels[column] for column in columns]
    if len(set(columns)) < len(columns):
        raise InputError(f"a channel is named twice among {', '.join(names)}; name the force and each response once")
    rate_hz, count = choose_rate(recording, rate_hz), 0
    stream = FrfEstimator(
        names, rate_hz, block=block, averages=None, overlap=overlap, window=window, estimator=estimator
    )
    low, high = np.full(len(columns), np.inf), np.full(len(columns), -np.inf)
    for chunk in recording.chunks():
        samples = chunk[:, columns]
        if not np.isfinite(samples).all():
            row, column = np.argwhere(~np.isfinite(samples))[0]
            raise InputError(
                f"{recording.source}: sample {count + row + 1} of {names[column]!r} is empty, NaN or infinite; "
                "cut the recording before it, or export it again"
            )
        low, high = np.minimum(low, samples.min(0, initial=np.inf)), np.maximum(high, samples.max(0, initial=-np.inf))
        count += len(samples)
        stream.feed(samples)
    if count < block:
        raise InputError(
            f"{recording.source} holds {count} samples, fewer than a block of {block}; use a smaller --block"
        )
    for name, lowest, highest in zip(names, low, high, strict=True):
        if lowest == highest:
            raise InputError(
                f"{recording.source}: channel {name!r} is dead (always {lowest:g}); check its sensor and cable"
            )
    units = [recording.units[column] if recording.units else "" for column in columns]
    return replace(stream.result(), units=frf_units(units), source=recording.source)


def frf_units(units: Sequence[str]) -> tuple[str, ...]:
    """The unit of each response's FRF, from the channels' units with the force first."""

    def factor(unit: str) -> str:
        return f"({unit})" if "/" in unit else unit

    return tuple(f"{factor(unit)}/{factor(units[0])}" if unit and units[0] else "" for unit in units[1:])
