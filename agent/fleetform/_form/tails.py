"""How rare a deviance is among healthy FRFs.

The cube root of a chi-square variable is close to normal (Wilson and Hilferty). Its centre and spread are fitted to
held-out FRFs, since real factors are neither Gaussian nor independent. A Student-t tail allows for the fit's error.

    t = (∛deviance − centre) / spread,      surprise = −ln P(Student's t with `dof` > t)

`fleetform_server._training.tails` does the fitting.
"""

import math
from functools import cache

from msgspec import Struct

_AS_GOOD_AS_NORMAL = 1e6  # degrees of freedom
_LARGEST_Z_FOR_ERFC = 30.0  # it underflows near 38, and from here its asymptote is right to 0.1%


class Tail(Struct, frozen=True):
    """Of the cube root of the deviance per entry, for a factor with `size` entries."""

    centre: float
    spread: float
    dof: float
    size: int

    @classmethod
    def chi_square(cls, size: int) -> "Tail":
        """What theory gives for Gaussian entries: the variance 2 / 9d, and a centre that far below 1."""
        variance = 2 / (9 * size)
        return cls(1 - variance, math.sqrt(variance), _AS_GOOD_AS_NORMAL, size)

    def for_size(self, size: int) -> "Tail":
        """For a measurement that has only `size` of the entries, as when a channel or a mode is missing."""
        return Tail(self.centre, self.spread * math.sqrt(self.size / size), self.dof, size)

    def surprise(self, deviance: float) -> float:
        """−ln of the chance of a larger one."""
        t = (max(deviance, 0.0) ** (1 / 3) - self.centre) / self.spread
        return _normal_surprise(_normal_from_student(t, self.dof))

    def critical(self, chance: float) -> float:
        """The deviance that is passed with this chance, which is below a half."""
        return (self.centre + self.spread * _student_from_normal(_normal_quantile(chance), self.dof)) ** 3


def _normal_from_student(t: float, dof: float) -> float:
    """The z that is as rare as this t, by Wallace's approximation: z² = (ν − ½) ln(1 + t² / ν)."""
    return math.copysign(math.sqrt((dof - 0.5) * math.log1p(t * t / dof)), t)


def _student_from_normal(z: float, dof: float) -> float:
    """The inverse of that, for z above 0."""
    return math.sqrt(dof * math.expm1(z * z / (dof - 0.5)))


def _normal_surprise(z: float) -> float:
    """−ln of the chance that a standard normal variable passes z."""
    if z > _LARGEST_Z_FOR_ERFC:
        return z * z / 2 + math.log(z * math.sqrt(2 * math.pi))
    return -math.log(math.erfc(z / math.sqrt(2)) / 2)


@cache
def _normal_quantile(chance: float) -> float:
    """The z that is passed with this chance, by bisection. Importing `statistics` would cost an agent over a MiB."""
    z, step = 0.0, 20.0
    while step > 1e-15:
        z, step = z + math.copysign(step, math.erfc(z / math.sqrt(2)) / 2 - chance), step / 2
    return z
