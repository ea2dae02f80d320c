"""What a training method hands back."""

import hashlib
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from fleetform._form.form import Model


class Fitted(NamedTuple):
    model: Model
    members: Sequence[str]  # of each FRF
    digest: str
    metrics: dict[str, float]
    notes: tuple[str, ...] = ()
    outliers: tuple[str, ...] = ()


def digest(arrays: Iterable[np.ndarray]) -> str:
    """A fingerprint of the training data."""
    total = hashlib.sha256()
    for array in arrays:
        total.update(array.tobytes())
    return total.hexdigest()
