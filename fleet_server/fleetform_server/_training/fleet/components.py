"""Sorting members into components, such as production batches, by their natural frequencies."""

import warnings

import numpy as np

from fleetform._errors import InputError

_MOST = 8  # components that are tried unasked
_LEAST_MEMBERS = 3  # in a component; one or two are strangers, and no batch
_MEMBERS_TO_TRY_ONE_MORE = 4  # and one more for each mode, which its centre has to fit
_DECISIVE = 6.0  # a fall in BIC that is strong evidence (Kass and Raftery)


def assign_components(frequencies: np.ndarray, wanted: int | None, seed: int) -> np.ndarray:
    """A label for each row of (members, modes), from a Gaussian mixture whose components share one covariance."""
    count, size = frequencies.shape
    if wanted and wanted > 1 and count < wanted + 2:
        raise InputError(
            f"{wanted} components need at least {wanted + 2} members, and there are {count}; leave out --components, "
            "since the fleet method gives each member a baseline of its own anyway"
        )
    labels = np.zeros(count, dtype=int)
    most = wanted or min(_MOST, count // (_MEMBERS_TO_TRY_ONE_MORE + size))
    if most < 2:
        return labels
    from sklearn.mixture import GaussianMixture

    scaled = (frequencies - frequencies.mean(axis=0)) / (frequencies.std(axis=0) + 1e-12)
    best = np.inf
    for components in [wanted] if wanted else range(1, most + 1):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # fewer distinct members than components: the spare ones stay empty
            mixture = GaussianMixture(components, covariance_type="tied", n_init=3, random_state=seed).fit(scaled)
        found, criterion = mixture.predict(scaled), mixture.bic(scaled)
        all_filled = np.bincount(found, minlength=components).min() >= _LEAST_MEMBERS
        if criterion < best - _DECISIVE and (wanted or all_filled):
            labels, best = found, criterion
    return _in_rising_order(labels, scaled[:, 0])


def _in_rising_order(labels: np.ndarray, first_mode: np.ndarray) -> np.ndarray:
    """Renumbered by the first mode's frequency, so that a component keeps its number from one form to the next."""
    centres = [first_mode[labels == k].mean() if k in labels else np.inf for k in range(labels.max() + 1)]
    return np.asarray(np.argsort(centres).argsort()[labels])
