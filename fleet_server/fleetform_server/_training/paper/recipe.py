"""The paper's training recipe, from FRFs to a model with a threshold."""

from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from fleetform._errors import InputError
from fleetform._form.paper import PaperModel, cut_alike, stack
from fleetform._signals.frf import Frf
from fleetform._signals.windows import decay_per_s
from fleetform_server._training.paper import starts
from fleetform_server._training.paper.assess import bootstrap_threshold, fit_metrics
from fleetform_server._training.paper.fit import Fitter, Task
from fleetform_server._training.result import Fitted, digest
from fleetform_server._training.settings import Progress, Settings
from fleetform_server._training.survey import Survey

_FRESH_COPIES = 4000  # forty of them lie beyond a threshold of 1%
_FOLDS = 5
_DEFAULT_COMPONENTS = 4  # as in the paper, which has four blades
_MAX_POINTS = 2 * 10**7  # their copies and labels then fill some gigabytes


def train_paper(frfs: Sequence[Frf], found: Survey, settings: Settings, progress: Progress) -> Fitted:
    rng = np.random.default_rng(settings.seed)
    size = (
        len(frfs) * (settings.replicate or 1) * len(found.grid.channels) * sum(band.size for band in found.grid.bands)
    )
    if size > _MAX_POINTS:
        raise InputError(
            f"{size:,} points are more than the paper's methods take ({_MAX_POINTS:,}); use fewer FRFs or copies"
        )
    found = _as_windowed(found)
    members, excerpts = zip(*((frf.member, cut_alike(found.grid, frf)) for frf in frfs), strict=True)
    clean = stack(list(excerpts))
    components, labels = _components(members, settings)
    if settings.noise is None and len(frfs) < max(_FOLDS, 2 * components):
        raise InputError(
            f"{len(frfs)} FRFs are too few to set a threshold for {components} component(s): give at least "
            f"{max(_FOLDS, 2 * components)}, or add noisy copies with --replicate 20 --noise 0.05"
        )
    rows = np.tile(np.arange(len(frfs)), settings.replicate or 1)
    bands = _noisy(clean, rows, settings.noise, rng) if settings.noise else clean
    labels = None if labels is None else labels[rows]
    tasks = [
        Task(band, channel, starts.guess(lines, clean[band][:, channel], found.poles[band]), *points)
        for band, lines in enumerate(found.grid.bands)
        for channel in range(len(found.grid.channels))
        for points in [_choose_points(rows.size, lines.size, settings.points, labels, rng)]
    ]
    groups = [[task] for task in tasks] if settings.points else [tasks]
    fitters = [Fitter(group, bands, components, labels, settings) for group in groups]
    curves = tuple(curve for fitter in fitters for curve in fitter.fit(rng, progress))
    model = PaperModel(found.grid, curves, settings.points is None, settings.false_alarm_rate)
    if settings.noise:
        scores, metrics = _score_fresh_copies(model, clean, settings.noise, rng)
    else:
        scores, metrics = _score_held_out(model, fitters, clean, members, progress)
    threshold, tail_scale = bootstrap_threshold(scores, settings.false_alarm_rate, rng)
    return Fitted(replace(model, threshold=threshold, tail_scale=tail_scale), members, digest(clean), metrics)


def _as_windowed(found: Survey) -> Survey:
    """These methods model the curves as they are, with the damping that an exponential window adds."""
    if not (decay := decay_per_s(found.grid.window)):
        return found
    poles = [np.array([hz, damping + decay / (2 * np.pi * hz)]) for hz, damping in found.poles]
    return found._replace(poles=poles)


def _components(members: Sequence[str], settings: Settings) -> tuple[int, np.ndarray | None]:
    """The number of components, and each FRF's label if the method knows it."""
    if settings.method == "omgp":
        distinct = len(set(members)) if all(members) else len(members)
        return settings.components or min(distinct, _DEFAULT_COMPONENTS), None
    if settings.method == "supervised" and not all(members):
        raise InputError(
            "the supervised method needs each FRF's member: list the files in a manifest with a member column"
        )
    names, index = np.unique(members if settings.method == "supervised" else [""] * len(members), return_inverse=True)
    if settings.components not in (None, names.size):
        raise InputError(f"the {settings.method} method has {names.size} component(s) here; leave out --components")
    return names.size, np.eye(names.size)[index]


def _noisy(bands: list[np.ndarray], rows: np.ndarray, fraction: float, rng: np.random.Generator) -> list[np.ndarray]:
    """Copies of the given rows. Each part gets Gaussian noise of `fraction` times that FRF's peak magnitude."""
    copies = [band[rows] for band in bands]
    return [
        copy + fraction * np.abs(copy).max(axis=-1, keepdims=True) * (rng.standard_normal((*copy.shape, 2)) @ [1, 1j])
        for copy in copies
    ]


def _choose_points(
    rows: int, lines: int, count: int | None, labels: np.ndarray | None, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """All points, or `count` at random: for each component if the labels are known, as in the paper."""
    chosen = np.arange(rows * lines)
    if count is not None:
        pools = [chosen] if labels is None else [chosen[np.repeat(label > 0, lines)] for label in labels.T]
        if (smallest := min(pool.size for pool in pools)) < count:
            raise InputError(f"--points {count} is more than the {smallest} there are; lower it, or use --replicate")
        chosen = np.concatenate([rng.choice(pool, count, replace=False) for pool in pools])
    return chosen // lines, chosen % lines


def _score_fresh_copies(
    model: PaperModel, clean: list[np.ndarray], fraction: float, rng: np.random.Generator
) -> tuple[np.ndarray, dict[str, float]]:
    rows = np.resize(rng.permutation(len(clean[0])), _FRESH_COPIES)
    scores = []
    for batch in np.split(rows, 4):
        copies = _noisy(clean, batch, fraction, rng)
        scores.append(model.evidence(copies)[0])
    return np.concatenate(scores), fit_metrics(model, copies)


def _score_held_out(
    model: PaperModel, fitters: list[Fitter], bands: list[np.ndarray], members: Sequence[str], progress: Progress
) -> tuple[np.ndarray, dict[str, float]]:
    """Each fold is scored by a refit without it. A member's FRFs are spread over the folds."""
    folds = np.argsort(np.argsort(members, kind="stable")) % _FOLDS
    scores = np.empty(len(members))
    for fold in range(_FOLDS):
        refitted = replace(model, curves=tuple(curve for fitter in fitters for curve in fitter.refit(folds != fold)))
        scores[folds == fold] = refitted.evidence([band[folds == fold] for band in bands])[0]
        progress("threshold", fold + 1, _FOLDS)
    return scores, fit_metrics(model, bands)
