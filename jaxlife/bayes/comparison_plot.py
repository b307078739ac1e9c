"""Posterior draws over the likelihood's contours and the Wald ellipse."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxlife.bayes.draws import Draws
from jaxlife.distributions.checks import require_names
from jaxlife.distributions.fitting import ends_of
from jaxlife.inference.fit import Fit
from jaxlife.inference.model_fit import ModelFit
from jaxlife.numerics.precision import Floats
from jaxlife.styling import DATA, FIT, POSTERIOR, axes_or_new, label_axis
from jaxlife.tables import element_labels, parameter_label, percent

_DOTS = 2000


class _Element(NamedTuple):
    """One number among the parameters, and its place in the covariance."""

    name: str
    offset: int
    place: int
    value: float
    logged: bool


def _elements(fit: Fit | ModelFit) -> dict[str, _Element]:
    found: dict[str, _Element] = {}
    for name, value in fit.params.items():
        ends = (
            ends_of(fit.family.arg_constraints[name])
            if isinstance(fit, Fit)
            else fit._model.ends[name]
        )
        for index, label in enumerate(element_labels(name, value)):
            found[label] = _Element(name, index, len(found), np.ravel(value)[index], ends[0] >= 0)
    return found


def _boundary(fit: Fit | ModelFit, pair: Sequence[_Element], level: float) -> Floats:
    if isinstance(fit, Fit):
        return fit.region(*(each.name for each in pair), level=level).boundary
    root, places = np.sqrt(-2 * np.log1p(-level)), [(each.name, each.offset) for each in pair]
    walks = [
        fit._walk(places, np.array([np.cos(a), np.sin(a)]), root)
        for a in np.linspace(0, 2 * np.pi, 73)
    ]
    return np.array([values if limit.found else values * np.nan for values, limit in walks])


def plot_comparison(
    fit: Fit | ModelFit, posterior: Draws | None, names: Sequence[str], level: float, ax: Any
) -> Any:
    """Draw two parameters against each other, or the only one against its density."""
    elements = _elements(fit)
    names = list(names or elements)[: None if names else 2]
    require_names("the fit", elements, names)
    if len(set(names)) != min(len(elements), 2):
        raise ValueError(f"name two of {', '.join(elements)}")
    pair, ax = [elements[name] for name in names], axes_or_new(ax)
    places, centre = [each.place for each in pair], np.array([each.value for each in pair])
    logged = np.array([each.logged for each in pair])
    unit = np.where(logged, centre, 1.0)
    covariance = fit.covariance[np.ix_(places, places)] / np.outer(unit, unit)
    pooled = [] if posterior is None else [posterior._pooled(each.name) for each in pair]
    draws = [
        values.reshape(-1, values.shape[-1])[each.offset]
        for values, each in zip(pooled, pair, strict=False)
    ]
    label_axis(ax, "x", parameter_label(names[0]), pair[0].logged)
    if len(pair) == 1:
        return _plot_one(ax, fit, pair[0], float(np.sqrt(covariance[0, 0])), draws)
    label_axis(ax, "y", parameter_label(names[1]), pair[1].logged)
    if draws:
        every = max(len(draws[0]) // _DOTS, 1)
        ax.scatter(
            *(d[::every] for d in draws),
            s=5,
            alpha=0.3,
            color=POSTERIOR,
            linewidths=0,
            label="posterior draws",
        )
    for share, width in (0.5, 0.9), (level, 1.8):
        ax.plot(
            *_boundary(fit, pair, share).T,
            color=FIT,
            lw=width,
            label=f"{percent(share)} likelihood region",
        )
    angles = np.linspace(0, 2 * np.pi, 200)
    values, vectors = np.linalg.eigh(covariance)
    offsets = (
        np.sqrt(-2 * np.log1p(-level) * np.abs(values))
        * np.c_[np.cos(angles), np.sin(angles)]
        @ vectors.T
    )
    ellipse = np.where(logged, centre * np.exp(offsets * logged), centre + offsets)
    ax.plot(*ellipse.T, "--", color=DATA, lw=1.2, label=f"{percent(level)} Wald ellipse")
    ax.plot(*centre, "+", color=DATA, ms=12, mew=2, label="MLE")
    ax.legend(fontsize="small")
    return ax


def _plot_one(
    ax: Any, fit: Fit | ModelFit, element: _Element, error: float, draws: list[Floats]
) -> Any:
    scores = np.linspace(-4, 4, 81)
    grid = (
        element.value * np.exp(error * scores) if element.logged else element.value + error * scores
    )
    if draws:
        # A firm prior can put the draws far from the likelihood, so they get their own bins.
        spaced = np.geomspace if element.logged else np.linspace
        counts, edges = np.histogram(draws[0], spaced(draws[0].min(), draws[0].max(), 36))
        ax.stairs(
            counts / counts.max(),
            edges,
            fill=True,
            alpha=0.4,
            color=POSTERIOR,
            label="posterior draws",
        )
    if isinstance(fit, Fit):
        heights = fit.profile(element.name, grid).log_likelihood - fit.log_likelihood
    else:
        heights = -(scores**2) / 2
        walks = [
            fit._walk([element[:2]], np.array([np.copysign(1, s)]), max(abs(s), 1e-3))
            for s in scores
        ]
        likely = np.array([values[0] if limit.found else np.nan for values, limit in walks])
    ax.plot(
        grid if isinstance(fit, Fit) else likely, np.exp(heights), color=FIT, label="likelihood"
    )
    ax.plot(grid, np.exp(-(scores**2) / 2), "--", color=DATA, label="normal approximation")
    ax.set_ylabel("relative to the peak")
    ax.legend(fontsize="small")
    return ax
