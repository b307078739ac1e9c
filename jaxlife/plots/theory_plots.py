"""Likelihood surfaces, the map of hazard shapes, and the precision of a test."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import ndtri

from jaxlife.bayes.comparison_plot import plot_comparison
from jaxlife.display.legends import add_legend
from jaxlife.display.styling import DATA, FIT, axes_or_new, label_axis
from jaxlife.display.tables import parameter_label, percent
from jaxlife.distributions.base import LifetimeDistribution
from jaxlife.distributions.hazard_shape import WeibullType
from jaxlife.inference.family_fit import Fit
from jaxlife.inference.fitted_life import FitView
from jaxlife.inference.program_fit import ModelFit
from jaxlife.limits.estimate import tail_probability
from jaxlife.models.quantities import Quantile
from jaxlife.models.quantity_values import values_at
from jaxlife.planning.precision import Estimand
from jaxlife.plans.type_i import TypeI
from jaxlife.runtime.progress import announced

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def contours(fit: Fit | ModelFit, *names: str, level: float = 0.95, ax: Axes | None = None) -> Axes:
    """Likelihood regions of two parameters, by default the first two, and the Wald ellipse.

    Args:
        fit: A result of ``jaxlife.fit``.
        *names: The two parameters.
        level: Of the bands or limits, such as 0.95.
        ax: The Matplotlib axes to draw on, by default those of a new figure.

    Returns:
        The Matplotlib axes.

    Examples:
        >>> import jaxlife as jl
        >>> fit = jl.fit(jl.Weibull, jl.datasets.fans())
        >>> ax = jl.plots.contours(fit)
    """
    return plot_comparison(fit, None, names, level, ax)


@announced("drawing")
def profile(fit: Fit, name: str, level: float = 0.95, *, ax: Axes | None = None) -> Axes:
    """A parameter's profile likelihood. Its limits are where the curve meets the cutoff.

    Args:
        fit: A result of ``jaxlife.fit``.
        name: The parameter.
        level: Of the bands or limits, such as 0.95.
        ax: The Matplotlib axes to draw on, by default those of a new figure.

    Returns:
        The Matplotlib axes.

    Examples:
        >>> import jaxlife as jl
        >>> fit = jl.fit(jl.Weibull, jl.datasets.fans())
        >>> ax = jl.plots.profile(fit, "concentration")
    """
    ax, curve = axes_or_new(ax), fit.profile(name)
    ax.plot(
        curve.values,
        np.exp(curve.log_likelihood - fit.log_likelihood),
        color=FIT,
        label="profile likelihood",
    )
    cutoff = np.exp(-(ndtri(tail_probability(level, "both")) ** 2) / 2)
    ax.axhline(cutoff, color=DATA, ls="--", lw=1, label=f"{percent(level)} cutoff")
    ax.set_ylim(0, 1.05)
    label = parameter_label(name, getattr(fit, "family", None))
    label_axis(ax, "x", label, fit.maximum.model.parameter(name).has_log)
    label_axis(ax, "y", "relative to the maximum", False)
    add_legend(ax)
    return ax


def hazard_shapes(*marked: Fit | FitView | LifetimeDistribution, ax: Axes | None = None) -> Axes:
    """Where the exponentiated Weibull's hazard takes each shape, with fits or members marked.

    Args:
        *marked: Fits of that family, or distributions of it.
        ax: The Matplotlib axes to draw on, by default those of a new figure.

    Returns:
        The Matplotlib axes.

    Raises:
        TypeError: If one is not the exponentiated Weibull or a special case of it.

    Examples:
        >>> import jaxlife as jl
        >>> ax = jl.plots.hazard_shapes(jl.ExponentiatedWeibull(1.0, 2.0, 0.3))
    """
    members = [each.distribution if hasattr(each, "scenario") else each for each in marked]
    points = [
        (float(m.concentration), float(m.power)) for m in members if isinstance(m, WeibullType)
    ]
    if len(points) < len(members):
        raise TypeError("only the exponentiated Weibull and its sub-families lie on this map")
    ax, reach = axes_or_new(ax), 2 * np.exp(np.abs(np.log([(5.0, 5.0), *points])).max())
    for shapes, edge, colour, name, place in (
        ([1, reach], reach, "#D6E8F5", "increasing", (0.5, 0.5)),
        ([1, reach], 1 / reach, "#FBE3CF", "bathtub", (0.3, -0.75)),
        ([1 / reach, 1], reach, "#D5F0E4", "unimodal", (-0.3, 0.75)),
        ([1 / reach, 1], 1 / reach, "#EEEEEE", "decreasing", (-0.5, -0.5)),
    ):
        ax.fill_between(shapes, 1 / np.array(shapes), edge, facecolor=colour, edgecolor="0.5")
        ax.text(reach ** place[0], reach ** place[1], name, ha="center", va="center")
    for member, point, marker in zip(members, points, "os^Dv" * len(points), strict=False):
        ax.plot(*point, marker, color=DATA, label=type(member).__name__)
    label_axis(ax, "x", parameter_label("concentration"), True)
    label_axis(ax, "y", parameter_label("power"), True)
    ax.set(xlim=(1 / reach, reach), ylim=(1 / reach, reach))
    if points:
        add_legend(ax)
    return ax


@announced("drawing")
def precision(
    distribution: LifetimeDistribution,
    n: int | Sequence[int],
    of: str,
    at: float | None = None,
    *,
    level: float = 0.95,
    fixed: Iterable[str] = (),
    ax: Axes | None = None,
) -> Axes:
    """The precision factor against the length of a Type I test, for each number of units.

    Args:
        distribution: The planning values.
        n: The numbers of units.
        of: A parameter, ``"quantile"``, ``"reliability"`` or ``"mean_life"``.
        at: The share of a quantile, or the time of a reliability.
        level: Of the bands or limits, such as 0.95.
        fixed: The names of parameters that the test need not estimate.
        ax: The Matplotlib axes to draw on, by default those of a new figure.

    Returns:
        The Matplotlib axes.

    Examples:
        >>> import jaxlife as jl
        >>> ax = jl.plots.precision(jl.Weibull(1000.0, 2.0), [20, 40], "quantile", 0.1)
    """
    ax, estimand = axes_or_new(ax), Estimand(distribution, of, at, fixed)
    best = []
    for units in np.ravel(n).tolist():
        # Start where about two failures can be expected.
        ends = values_at(
            Quantile(), distribution, np.geomspace(min(2 / TypeI(units, 1).n, 0.5), 0.995, 60)
        )
        found = [estimand.under(TypeI(units, end), level) for end in ends[ends > 0]]
        heights = [each.factor if estimand.logged else each.std_error for each in found]
        ax.plot(ends[ends > 0], heights, label=f"{units:,} units")
        best.append(heights[-1])
    floor, subject = float(estimand.logged), estimand.quantity.label(at or 0.0)
    ax.set_ylim(floor, floor + 5 * (max(best) - floor))
    label_axis(ax, "x", "length of the test", True)
    measure = f"{percent(level)} limits within a factor of" if estimand.logged else "standard error"
    label_axis(ax, "y", f"{subject}: {measure}", False)
    add_legend(ax)
    return ax
