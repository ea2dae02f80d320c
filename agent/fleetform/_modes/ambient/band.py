"""What a form knows of an ambient band. It stands apart so that an agent with a force gauge need not load the fit."""

import numpy as np
from msgspec import Struct


class AmbientBand(Struct, frozen=True, eq=False):
    """Where a band's M modes usually lie. If they are `separable`, the channels can tell them apart."""

    low_hz: float
    high_hz: float
    natural_hz: np.ndarray  # (M,)
    damping: np.ndarray  # (M,)
    shapes: np.ndarray  # (M, S)
    separable: bool
