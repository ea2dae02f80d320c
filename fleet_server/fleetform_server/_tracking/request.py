"""What a user may choose about tracking modes."""

import math
from dataclasses import dataclass
from itertools import pairwise

from fleetform._contracts.reader import ReadOptions
from fleetform._errors import InputError

Band = tuple[float, float]  # in Hz


@dataclass(frozen=True, kw_only=True)
class Request:
    """The flags of `fleetform modes`. The bands are in rising order."""

    bands: tuple[Band, ...] = ()
    force: str | None = None
    hammer: bool = False
    responses: tuple[str, ...] = ()
    rate_hz: float | None = None
    rpm: float | None = None
    options: ReadOptions | None = None

    def __post_init__(self) -> None:
        for low_hz, high_hz in self.bands:
            if not 0 <= low_hz < high_hz < math.inf:
                raise InputError(f"the band {low_hz:g}:{high_hz:g} must run from a lower to a higher frequency")
        for lower, upper in pairwise(self.bands):
            if upper[0] < lower[1]:
                raise InputError(f"two bands overlap from {upper[0]:g} to {lower[1]:g} Hz; join them into one")
        if self.hammer and self.force is None:
            raise InputError("--hammer needs the hammer's channel; name it with --force")
        if self.rate_hz is not None and not 0 < self.rate_hz < math.inf:
            raise InputError(f"--rate must be above 0 Hz, found {self.rate_hz:g}")
        if self.rpm is not None and not 0 <= self.rpm < math.inf:
            raise InputError(f"--rpm must be 0 (parked) or more, found {self.rpm:g}")
