"""What `train` tells its user about a `fleet` form: what the data was too thin for, and how small a change shows."""

from collections.abc import Mapping

import numpy as np

from fleetform._form.hierarchy import Level

LEAST_FRFS = 4  # below this, even a variance says next to nothing
LEAST_REPEATS = 8  # measurements beyond each member's first, in all, from which the scatter within members is learnt
LEAST_MEMBERS = 3  # from which the spread between members is learnt


def level_notes(repeats: bool, members: int) -> list[str]:
    """What the training data was too thin for."""
    notes = []
    if not repeats:
        notes.append(
            f"no baselines: all are judged against the fleet, until named members have {LEAST_REPEATS} repeats in all"
        )
    if members < LEAST_MEMBERS:
        notes.append(
            f"with fewer than {LEAST_MEMBERS} members the fleet's spread is unknown, so any newcomer will be novel"
        )
    return notes


def reach(levels: Mapping[str, Level | None], noise: np.ndarray, chance: float, what: str = "FRF") -> str:
    """The smallest change in all natural frequencies together that a typical FRF shows half the time.

    `levels` are keyed by words for what the FRF is held against.
    """
    shifts = {against: _smallest_shift(level, noise, chance) for against, level in levels.items() if level}
    words = ", ".join(f"{100 * shift:.2g}% against {against}" for against, shift in shifts.items())
    return f"the smallest change of all frequencies that one {what} shows is about {words}"


def _smallest_shift(level: Level, noise: np.ndarray, chance: float) -> float:
    """The δ, common to all M log frequencies, whose squared distance q = δ² 1ᵀ scatter⁻¹ 1 reaches the threshold.

    The threshold's q comes from Bartlett's M × deviance = (ν + M/2 − 1) log(1 + q/ν).
    """
    modes = noise.size
    critical_distance = level.dof * np.expm1(modes * level.tail.critical(chance) / (level.dof + modes / 2 - 1))
    return float(np.sqrt(critical_distance / np.linalg.inv(level.scatter(noise)[0]).sum()))
