"""The factors: the kinds of feature that a measurement is judged by, each on its own.

One threshold on their sum would bury a shift in frequency under hundreds of entries of noise. Everything that sets one
factor apart from another stands in this table, except how `features` works it out. Forms store their factors in this
order, and a mode table or an ambient spectrum has only the first one or two.
"""

from typing import NamedTuple

_GROUPS, _ENTRIES = 0, 1  # the axes of a factor. Entries of one group are modelled as correlated, and groups are not


class Traits(NamedTuple):
    name: str
    words: str  # for it in an alarm's text
    band_axis: int  # along which the bands are joined
    share: float  # of the false-alarm rate
    least_sd: float  # keeps identical or noise-free training data from giving a zero variance
    outlier_chance: float  # that any of a healthy, Gaussian training set is named as an outlier for it


# Lost stiffness or mass shows first in frequency. So that gets most of the false alarms, and the boldest search for
# outliers: naming one wrongly costs an FRF, while absorbing one can halve the sensitivity.
TRAITS = (
    Traits("frequency", "frequency", _ENTRIES, share=0.7, least_sd=1e-5, outlier_chance=0.15),
    Traits("damping", "damping", _ENTRIES, share=0.15, least_sd=1e-3, outlier_chance=0.005),
    Traits("residue", "mode shape or gain", _GROUPS, share=0.05, least_sd=1e-3, outlier_chance=0.002),
    Traits("shape", "the shape of the FRF", _GROUPS, share=0.1, least_sd=1e-4, outlier_chance=0.002),
)
FREQUENCY, DAMPING, RESIDUE, SHAPE = 0, 1, 2, 3  # their places, here and in every list that runs over the factors

FACTORS = tuple(each.name for each in TRAITS)
SHARES = tuple(each.share for each in TRAITS)
LEAST_SD = tuple(each.least_sd for each in TRAITS)
