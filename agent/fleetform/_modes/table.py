"""Modes that were tracked over many measurements, by any tool."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass

import numpy as np

from fleetform._modes.features import Estimate

UNNAMED = "unnamed"  # the member of a history that names none


@dataclass(frozen=True, eq=False, kw_only=True)
class ModeTable:
    """n measurements of M modes, in the order of their file. NaN stands for an empty cell.

    Its fields are public, and its methods private.
    """

    natural_hz: np.ndarray  # (n, M)
    sd_hz: np.ndarray  # (n, M): the standard deviation of each frequency's estimate
    damping: np.ndarray  # (n, M), as ratios
    members: np.ndarray  # (n,) of str, with "" where none is named
    groups: np.ndarray  # (n,), likewise
    time_s: np.ndarray  # (n,): seconds since 1970
    conditions: Mapping[str, np.ndarray]  # (n,) each, by `condition_key`; the temperature is one of them
    source: str  # the file
    lines: np.ndarray  # (n,): where each row stands in that file, from 1

    def __len__(self) -> int:
        return len(self.natural_hz)

    @property
    def named_members(self) -> np.ndarray:
        return np.where(self.members == "", UNNAMED, self.members)

    def estimates(self, natural_hz: np.ndarray, damping: np.ndarray) -> list[Estimate]:
        """The factor `frequency` about these nominal modes, and `damping` too unless that is empty: each (n, 1, M).

        Var log f = (sd / f)². It is 0 where a row states no deviation, and `_form.service.model.with_usual_noise` then
        fills it in. A damping ratio's is always 0, so its noise counts as scatter.
        """
        relative_sd = np.nan_to_num(self.sd_hz / self.natural_hz)
        factors = [_estimate(self.natural_hz / natural_hz, relative_sd**2)]
        if damping.size:
            found = np.where(np.isnan(self.natural_hz), np.nan, self.damping)
            factors.append(_estimate(found / damping, np.zeros(found.shape)))
        return factors


def conditions_besides(table: ModeTable, used: Collection[str]) -> list[str]:
    """Its other columns of numbers whose value changes, and which may so be worth allowing for."""
    others = {name: values for name, values in table.conditions.items() if name not in used and "@" not in name}
    return [name for name, values in others.items() if np.unique(values[~np.isnan(values)]).size > 1]


def _estimate(ratio: np.ndarray, variance: np.ndarray) -> Estimate:
    """What was not found has an infinite variance, as a missing channel has."""
    found = ratio > 0
    return Estimate(np.log(np.where(found, ratio, 1.0))[:, None], np.where(found, variance, np.inf)[:, None])
