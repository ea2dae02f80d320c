from dataclasses import replace

import numpy as np
import pytest

from fleetform import Frf, InputError
from fleetform._modes.grid import Grid
from support.curves import LINES, blade_frf

GRID = Grid((LINES[5:-5],), ("tip", "mid"), ("g/N", "g/N"), "hann")
GOOD = Frf(LINES, [blade_frf(0).values[0], blade_frf(1).values[0]], channels=("tip", "mid"), units=("g/N", "g/N"))


def spoilt(value, line=slice(None)):
    values = GOOD.values.copy()
    values[1, line] = value
    return replace(GOOD, values=values)


@pytest.mark.parametrize(
    ("frf", "cause"),
    [
        (spoilt(np.nan, 40), "'mid' is NaN"),
        (spoilt(0), "'mid' is dead"),
        (replace(GOOD, frequency_hz=LINES + 0.04), "another frequency grid"),
        (replace(GOOD, frequency_hz=LINES + 3), "covers"),
        (replace(GOOD, window="flattop"), "flattop window"),
        (replace(GOOD, units=("g/N", "g/lbf")), "g/lbf"),
        (GOOD.only([0]), "needs"),
    ],
)
def test_an_frf_that_does_not_fit_is_refused(frf, cause):
    with pytest.raises(InputError, match=cause):
        GRID.cut(frf)


@pytest.mark.parametrize("frf", [GOOD.only([1, 0]), spoilt(np.nan, 0), replace(GOOD, frequency_hz=LINES.round(2))])
def test_channel_order_rounding_and_lines_outside_the_band_do_not_matter(frf):
    assert np.array_equal(GRID.cut(frf)[0].values, GOOD.values[:, 5:-5])
