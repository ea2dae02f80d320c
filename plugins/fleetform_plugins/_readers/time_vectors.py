"""Recordings whose samples and times are arrays, as in MAT, NPZ, HDF5 and UFF files."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from fleetform import Recording
from fleetform._files.times import UNIX_EPOCH
from fleetform_plugins._readers.notices import Notices
from fleetform_plugins._readers.timing.clock import Clock
from fleetform_plugins._readers.timing.headings import clock_named, counts_samples, may_be_times
from fleetform_plugins._readers.timing.stamped import Stamped
from fleetform_plugins._readers.timing.stamps import StampReader, as_stamps, is_time
from fleetform_plugins._readers.timing.timeline import timed_recording

CHUNK = 2**15
_SECOND = np.timedelta64(1, "s")


class TimeVector(NamedTuple):
    clock: Clock  # named after the variable
    times: np.ndarray


def chunks_of(columns: Sequence[np.ndarray]) -> Iterator[np.ndarray]:
    for start in range(0, len(columns[0]), CHUNK):
        with np.errstate(invalid="ignore"):
            chunk = np.column_stack([column[start : start + CHUNK] for column in columns]).astype(float)
        yield chunk


def find_time_vector(source: str, variables: Mapping[str, np.ndarray]) -> TimeVector | None:
    """The longest vector of times, or failing that of sample numbers."""
    vectors = {name: np.squeeze(value) for name, value in variables.items() if np.squeeze(value).ndim == 1}
    vectors = {name: vectors[name] for name in sorted(vectors, key=lambda name: -len(vectors[name]))}
    for name, vector in vectors.items():
        if len(vector) and (found := _time_vector(source, name, vector)):
            return found
    for name, vector in vectors.items():
        if name and vector.dtype.kind in "iuf" and counts_samples(_last_part(name), vector[:CHUNK].astype(float)):
            return TimeVector(Clock(name, counts_samples=True), vector)
    return None


def _last_part(name: str) -> str:
    return name.replace("/", ".").rpartition(".")[2]


def _time_vector(source: str, name: str, vector: np.ndarray) -> TimeVector | None:
    kind, clock = vector.dtype.kind, clock_named(_last_part(name))
    if kind == "M":
        return _of_datetimes(name, vector)
    if kind == "m":
        return TimeVector(Clock(name, 1.0), vector / _SECOND)
    if clock and kind in "USO":
        return _of_texts(source, name, vector)
    if clock and kind in "iuf" and may_be_times(vector[:CHUNK].astype(float)):
        return TimeVector(replace(clock, name=name), vector)
    return None


def _of_datetimes(name: str, vector: np.ndarray) -> TimeVector:
    """In seconds from a midnight close by, since a float cannot hold the nanoseconds since 1970."""
    midnight = vector[np.isnat(vector).argmin()].astype("datetime64[D]")
    zero = Clock(name, 1.0, lambda: UNIX_EPOCH).time_of(float(midnight.astype("datetime64[s]").astype(np.int64)))
    return TimeVector(Clock(name, 1.0, lambda: zero, is_text=True), (vector - midnight) / _SECOND)


def _of_texts(source: str, name: str, vector: np.ndarray) -> TimeVector:
    def texts(start: int) -> list[str]:
        cells = vector[start : start + CHUNK].tolist()
        return [(cell.decode("latin-1") if isinstance(cell, bytes) else str(cell)).strip() for cell in cells]

    def seconds(start: int) -> np.ndarray:
        return reader.seconds(as_stamps(texts(start)), lambda index: f"{source}, {name}[{start + index}]")

    reader = StampReader(next(filter(is_time, texts(0)), ""), name, Notices(source))
    times = np.concatenate([seconds(start) for start in range(0, len(vector), CHUNK)])
    return TimeVector(reader.clock(), times)


def recording_by_times(
    source: str,
    vector: TimeVector,
    names: Sequence[str],
    columns: Sequence[np.ndarray],
    stated_rate_hz: float | None,
    units: Sequence[str],
) -> Recording:
    if len(vector.times) != len(columns[0]):
        return _beside_other_times(source, vector, names, columns, stated_rate_hz, units)
    return timed_recording(
        Notices(source),
        vector.clock,
        lambda: (Stamped(table[:, 0], table[:, 1:]) for table in chunks_of([vector.times, *columns])),
        channels=names,
        units=units,
        stated_rate_hz=stated_rate_hz,
    )


def _beside_other_times(
    source: str,
    vector: TimeVector,
    names: Sequence[str],
    columns: Sequence[np.ndarray],
    rate_hz: float | None,
    units: Sequence[str],
) -> Recording:
    """Times of another length belong to another signal, unless they only have one end point more or less."""
    if rate_hz is None and abs(len(vector.times) - len(columns[0])) == 1:
        rate_hz = recording_by_times(source, vector, ["time"], [vector.times], None, ()).rate_hz
    elif rate_hz is None:
        Notices(source).warn(
            f"{vector.clock.name!r} has {len(vector.times)} times for {len(columns[0])} samples, so it gives no rate"
        )
    return Recording(source, tuple(names), lambda: chunks_of(columns), rate_hz=rate_hz, units=tuple(units))
