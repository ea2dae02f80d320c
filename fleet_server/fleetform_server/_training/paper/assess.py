"""The threshold of a paper form, and the paper's two measures of fit."""

import numpy as np

from fleetform._form.paper import PaperModel

_RESAMPLES = 200  # their mean is then fourteen times as steady as one
_ENOUGH_BEYOND = 10  # scores beyond a quantile, for it to be read off
_TAIL_SCORES, _WIDEST_TAIL = 50, 0.2  # the exponential is fitted to so many of the largest, or to this share
_LEAST_SCALE_SDS = 0.25  # a normal tail is about that steep at a chance of 1 in 10,000


def bootstrap_threshold(scores: np.ndarray, rate: float, rng: np.random.Generator) -> tuple[float, float]:
    """The one-sided 1 − rate quantile of healthy scores, averaged over resamples, and the scale of their tail.

    Where fewer than ten scores would lie beyond it, the quantile is extrapolated along an exponential tail.
    """
    resamples = rng.choice(scores, (_RESAMPLES, scores.size))
    share = min(0.5, max(rate, min(_WIDEST_TAIL, _TAIL_SCORES / scores.size)))
    foot = np.quantile(resamples, 1 - share, axis=1, keepdims=True)
    mean_excess = float(np.maximum(resamples - foot, 0).mean() / share)
    scale = max(mean_excess, _LEAST_SCALE_SDS * float(scores.std()), 1e-6)
    if scores.size * rate >= _ENOUGH_BEYOND:
        return float(np.quantile(resamples, 1 - rate, axis=1).mean()), scale
    return float(foot.mean() + scale * np.log(share / rate)), scale


def fit_metrics(model: PaperModel, bands: list[np.ndarray]) -> dict[str, float]:
    """NMSE = 100 mean(e²) / var(y) and MSD = mean(e² / Σ_ii), where e is the error against the MAP component."""
    labels = model.map_labels(bands)
    found: dict[str, list[float]] = {}
    for curve, components, label in zip(model.curves, model.predictives, labels, strict=True):
        values = curve.trace.of(bands)
        squares = (values - np.array([each.mean for each in components])[label]) ** 2
        variance = np.array([each.variance for each in components])[label]
        found.setdefault(f"nmse_{curve.trace.part}", []).append(100 * squares.mean() / values.var())
        found.setdefault(f"msd_{curve.trace.part}", []).append((squares / variance).mean())
    return {name: float(np.mean(values)) for name, values in found.items()}
