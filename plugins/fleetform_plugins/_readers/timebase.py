"""The sample rate of a column of times, and the check that no samples are missing from it."""

from collections.abc import Iterator

import numpy as np

from fleetform import InputError

SECONDS = {
    "s": 1.0,
    "sec": 1.0,
    "second": 1.0,
    "seconds": 1.0,
    "ms": 1e-3,
    "us": 1e-6,
    "µs": 1e-6,
    "μs": 1e-6,
    "ns": 1e-9,
}


def time_step(times: np.ndarray) -> float | None:
    """A straight line's slope, which is exact even where each time is rounded. None unless the times rise."""
    if times.size < 2 or not (np.abs(times) < 1e30).all() or times[-1] <= times[0]:
        return None
    index = np.arange(times.size) - (times.size - 1) / 2
    step = float(index @ (times - times[0]) / (index @ index))
    return step if step > 0 else None


def even_step(times: np.ndarray, source: str) -> float:
    """The step of a whole column of times, which must advance evenly."""
    step = time_step(times)
    if step is None:
        raise InputError(f"{source}: its times do not rise; export it again")
    for _ in without_times(iter([times[:, None]]), 0, step, source):
        pass
    return step


def rate_from_step(step_s: float, tolerance: float = 2e-6) -> float:
    """1 / step, or a likelier rate within the step's rounding: a whole number, best of the factors 2 and 5 alone."""
    rate_hz = 1 / step_s
    if not 0 < rate_hz < 1e12:
        return rate_hz
    nearest = min(
        (2**twos * 5**fives for twos in range(24) for fives in range(9)), key=lambda each: abs(each - rate_hz)
    )
    candidates = ((round(rate_hz), 1e-12), (nearest, min(tolerance, 0.002)), (round(rate_hz), min(tolerance, 1e-5)))
    return next((float(each) for each, within in candidates if abs(each - rate_hz) <= within * rate_hz), rate_hz)


def refuse_missing_times(times: np.ndarray, source: str) -> None:
    if not (np.abs(times) < 1e30).all():
        raise InputError(f"{source}: a time is missing or not a number; export the recording again")


def without_times(chunks: Iterator[np.ndarray], column: int, step: float, source: str) -> Iterator[np.ndarray]:
    """The chunks less their time column, which must advance evenly."""
    last = np.empty(0)
    for chunk in chunks:
        times = np.concatenate([last, chunk[:, column]])
        refuse_missing_times(times, source)
        uneven = np.abs(np.diff(times) - step) > step / 2
        if uneven.any():
            digit = _last_digit(times)
            uneven &= np.abs(np.diff(times) - step) > digit * (1.01 if digit > 1.01 * step else 0.98)
        if uneven.any():
            at = int(uneven.argmax())
            raise InputError(
                f"{source}: the time jumps from {times[at]:.9g} to {times[at + 1]:.9g}, where samples are "
                f"{step:.6g} apart; split the recording there, or delete the time column and give --rate "
                "if the times are only rough"
            )
        last = times[-1:]
        yield np.delete(chunk, column, axis=1)


def _last_digit(times: np.ndarray) -> float:
    """The power of ten to which the later times were rounded."""
    later = times[-200:]
    return next((10.0**-n for n in range(10) if np.allclose(later * 10**n, np.round(later * 10**n), 0, 1e-4)), 0.0)
