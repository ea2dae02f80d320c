"""How rare a deviance is among healthy FRFs.

The cube root of a chi-square variable is close to normal (Wilson and Hilferty). Its centre and spread are fitted to
held-out FRFs, since real factors are neither Gaussian nor independent. A Student-t tail allows for the fit's error.
"""

import math
from functools import cache

from msgspec import Struct


class Tail(Struct, frozen=True):
    """Of the cube root of the deviance per entry, for a factor with `size` entries."""

    centre: float
    spread: float
    dof: float
    size: int

    @classmethod
    def chi_square(cls, size: int) -> "Tail":
        return cls(1 - 2 / (9 * size), math.sqrt(2 / (9 * size)), 1e6, size)

    def for_size(self, size: int) -> "Tail":
        """With some channels missing."""
        return Tail(self.centre, self.spread * math.sqrt(self.size / size), self.dof, size)

    def surprise(self, deviance: float) -> float:
        """−ln of the chance of a larger one."""
        t = (max(deviance, 0.0) ** (1 / 3) - self.centre) / self.spread
        z = math.copysign(math.sqrt((self.dof - 0.5) * math.log1p(t * t / self.dof)), t)  # Wallace's t to normal
        if z > 30:
            return z * z / 2 + math.log(z * math.sqrt(2 * math.pi))
        return -math.log(math.erfc(z / math.sqrt(2)) / 2)

    def critical(self, chance: float) -> float:
        """The deviance that is passed with this chance, which is below a half."""
        z = _normal_quantile(chance)
        return (self.centre + self.spread * math.sqrt(self.dof * math.expm1(z * z / (self.dof - 0.5)))) ** 3


@cache
def _normal_quantile(chance: float) -> float:
    """The z that is passed with this chance, by bisection. Importing `statistics` would cost an agent over a MiB."""
    z, step = 0.0, 20.0
    while step > 1e-15:
        z, step = z + math.copysign(step, math.erfc(z / math.sqrt(2)) / 2 - chance), step / 2
    return z
