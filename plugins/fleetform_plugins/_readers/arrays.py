"""Making a recording or an FRF of named arrays, as MAT and NPZ files hold them."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from fleetform import Frf, InputError, Recording
from fleetform_plugins._readers.time_vectors import CHUNK as CHUNK
from fleetform_plugins._readers.time_vectors import chunks_of, find_time_vector, recording_by_times
from fleetform_plugins._readers.timing.rate import rate_from_step

MAX_BYTES = 2**31
_RATES = ("fs", "rate", "ratehz", "samplerate", "samplingrate", "samplingfrequency", "sampleratehz", "sr")
_FREQUENCIES = ("f", "freq", "freqs", "frequency", "frequencyhz")
_COHERENCES = ("coh", "coherence")


def require_size(path: Path, size: int = 0) -> None:
    """For formats that are read into memory whole. `size` is that after unpacking, if it is known."""
    if max(size, path.stat().st_size) > MAX_BYTES:
        raise InputError(f"{path} holds over {MAX_BYTES >> 30} GiB; split it, or save it as CSV, WAV, TDMS or NPY")


@contextmanager
def foreign_errors(path: Path, kind: str) -> Iterator[None]:
    """Other projects' parsers raise all sorts of errors on a damaged file."""
    try:
        yield
    except (InputError, PermissionError):
        raise
    except Exception as error:
        raise InputError(
            f"{path} is cut off, damaged or no {kind} file ({str(error)[:150]}); copy or export it again"
        ) from None


def recording_of(
    source: str, names: Sequence[str], columns: Sequence[np.ndarray], rate_hz: float | None, units: Sequence[str] = ()
) -> Recording:
    return Recording(source, tuple(names), lambda: chunks_of(columns), rate_hz=rate_hz, units=tuple(units))


def from_variables(source: str, variables: Mapping[str, np.ndarray]) -> Recording | list[Frf]:
    """A complex array with a frequency vector is an FRF. Otherwise the longest real arrays are the channels."""
    numbers = {
        name: np.squeeze(value) for name, value in variables.items() if value.dtype.kind in "iufc" and value.size
    }
    keys = {name.rpartition(".")[2].lower().replace("_", ""): name for name in numbers}
    curves = {name: value for name, value in numbers.items() if value.ndim in (1, 2)}

    def take(spellings: Sequence[str], dimensions: Sequence[int]) -> np.ndarray | None:
        name = next((keys[key] for key in spellings if key in keys and numbers[keys[key]].ndim in dimensions), None)
        curves.pop(name or "?", None)
        return None if name is None else numbers[name].real

    def rows(length: int, kinds: str) -> dict[str, np.ndarray]:
        found: dict[str, np.ndarray] = {}
        for name, value in curves.items():
            if value.dtype.kind in kinds and length in value.shape:
                table = np.atleast_2d(value if value.shape[-1] == length else value.T)
                found |= {
                    name if value.ndim == 1 and name else f"{name or 'ch'}{'_' * bool(name)}{n}": row
                    for n, row in enumerate(table[:1024], 1)
                }
        return found

    if any(value.dtype.kind == "c" for value in curves.values()):
        frequency_hz, coherence = take(_FREQUENCIES, [1]), take(_COHERENCES, [1, 2])
        if frequency_hz is None or not (responses := rows(frequency_hz.size, "c")):
            raise InputError(
                f"{source} holds complex values, but no frequencies for them; add a vector named frequency_hz"
            )
        if coherence is not None and coherence.shape[-1] != frequency_hz.size:
            coherence = coherence.T
        names: tuple[str, ...] = tuple(responses) if len(responses) > 1 else ()
        return [Frf(frequency_hz, np.array(list(responses.values())), coherence, channels=names, source=source)]
    rate, step, times = take(_RATES, [0]), take(["dt"], [0]), find_time_vector(source, variables)
    if times:
        curves.pop(times.clock.name, None)
    channels = rows(max((max(value.shape) for value in curves.values()), default=0), "iuf")
    if not channels:
        raise InputError(
            f"{source} holds no signal: no vector or matrix of numbers among {', '.join(variables)[:200] or 'nothing'}"
        )
    rate_hz = float(rate) if rate is not None else rate_from_step(float(step)) if step else None
    if rate_hz is not None and not 0 < rate_hz < np.inf:
        raise InputError(f"{source} gives a sample rate of {rate_hz:g} Hz; correct it")
    labels, units = (_texts(variables.get(key), len(channels)) for key in ("channels", "units"))
    names, columns = tuple(labels or channels), list(channels.values())
    if times:
        return recording_by_times(source, times, names, columns, rate_hz, units)
    return recording_of(source, names, columns, rate_hz, units)


def _texts(value: np.ndarray | None, count: int) -> list[str]:
    return (
        [str(each).strip() for each in value.ravel()]
        if value is not None and value.dtype.kind in "UO" and value.size == count
        else []
    )
