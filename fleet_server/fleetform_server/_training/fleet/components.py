"""Sorting members into components, such as production batches, by their natural frequencies."""

import warnings

import numpy as np

from fleetform._errors import InputError

_MOST = 8
_LEAST_MEMBERS = 3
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
    most = wanted or min(_MOST, count // (4 + size))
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
        if criterion < best - _DECISIVE and (
            wanted or np.bincount(found, minlength=components).min() >= _LEAST_MEMBERS
        ):
            labels, best = found, criterion
    order = np.argsort([scaled[labels == k, 0].mean() if k in labels else np.inf for k in range(labels.max() + 1)])
    return np.asarray(order.argsort()[labels])
