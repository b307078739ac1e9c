"""Posterior draws over the likelihood's contours and the Wald ellipse."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from jaxlife.bayes.draws import Draws
from jaxlife.display.legends import add_legend
from jaxlife.display.styling import DATA, FIT, POSTERIOR, axes_or_new, label_axis
from jaxlife.display.tables import element_labels, parameter_label, percent
from jaxlife.distributions.checks import require_names
from jaxlife.estimation.maximum import Maximum
from jaxlife.estimation.profile.regions import trace_region, values_at_roots
from jaxlife.inference.fitted import Fitted
from jaxlife.inference.spacings import require_likelihood
from jaxlife.limits.estimate import tail_probability
from jaxlife.models.lifetime import LifetimeModel
from jaxlife.runtime.arrays import Floats
from jaxlife.runtime.progress import announced

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DOTS = 2000


class _Element(NamedTuple):
    """One number among the parameters, and its place in the covariance."""

    name: str
    offset: int
    place: int
    value: float
    logged: bool


def _elements(maximum: Maximum) -> dict[str, _Element]:
    found: dict[str, _Element] = {}
    for name, value in maximum.params.items():
        logged = maximum.model.sites[name].ends[0] >= 0
        for index, label in enumerate(element_labels(name, value)):
            found[label] = _Element(name, index, len(found), np.ravel(value)[index], logged)
    return found


@announced("drawing")
def plot_comparison(
    fit: Fitted, posterior: Draws | None, names: Sequence[str], level: float, ax: Axes | None
) -> Axes:
    """Draw two parameters against each other, or the only one against its density."""
    tail_probability(level, "both")
    maximum = fit.maximum
    require_likelihood(maximum, "a plot of the likelihood's contours")
    elements = _elements(maximum)
    # An intercept and its slope would only make a sliver.
    telling = [name for name in elements if not name.endswith("intercept")]
    names = list(names) or (telling if len(telling) > 1 else list(elements))[:2]
    require_names("the fit", elements, names)
    if len(set(names)) != min(len(elements), 2):
        raise ValueError(f"name two of {', '.join(elements)}")
    pair, ax = [elements[name] for name in names], axes_or_new(ax)
    places, centre = [each.place for each in pair], np.array([each.value for each in pair])
    logged = np.array([each.logged for each in pair])
    unit = np.where(logged, centre, 1.0)
    covariance = maximum.covariance[np.ix_(places, places)] / np.outer(unit, unit)
    pooled = [] if posterior is None else [posterior._pooled(each.name) for each in pair]
    draws = [
        values.reshape(-1, values.shape[-1])[each.offset]
        for values, each in zip(pooled, pair, strict=False)
    ]
    family = maximum.model.specification if isinstance(maximum.model, LifetimeModel) else None
    label_axis(ax, "x", parameter_label(names[0], family), pair[0].logged)
    if len(pair) == 1:
        return _plot_one(ax, maximum, pair[0], float(np.sqrt(covariance[0, 0])), draws)
    label_axis(ax, "y", parameter_label(names[1], family), pair[1].logged)
    if draws:
        every = max(len(draws[0]) // _DOTS, 1)
        ax.scatter(
            draws[0][::every],
            draws[1][::every],
            s=5,
            alpha=0.3,
            color=POSTERIOR,
            linewidths=0,
            label="posterior draws",
        )
    for share, width in (0.5, 0.9), (level, 1.8):
        ax.plot(
            *trace_region(maximum, places, share, count=73)[0].T,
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
    add_legend(ax)
    return ax


def _plot_one(
    ax: Axes, maximum: Maximum, element: _Element, error: float, draws: list[Floats]
) -> Axes:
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
    likely = values_at_roots(maximum, element.place, scores)
    ax.plot(likely, np.exp(-(scores**2) / 2), color=FIT, label="likelihood")
    ax.plot(grid, np.exp(-(scores**2) / 2), "--", color=DATA, label="normal approximation")
    ax.set_ylabel("relative to the peak")
    add_legend(ax)
    return ax
