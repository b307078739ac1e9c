"""Groups side by side, and a forecast of returns."""

from __future__ import annotations

from typing import TYPE_CHECKING, cast

import numpy as np

from jaxlife.display.legends import add_legend
from jaxlife.display.styling import DATA, FIT, axes_or_new, label_axis, level_style, plain_text
from jaxlife.display.tables import percent
from jaxlife.distributions.base import LifetimeDistribution
from jaxlife.distributions.interface import LogFunctions, Structure
from jaxlife.errors import FitError
from jaxlife.inference.forecasts import Returns
from jaxlife.inference.groups import Groups
from jaxlife.models.quantities import Reliability
from jaxlife.models.quantity_values import values_at
from jaxlife.plots.bands import observed_steps
from jaxlife.plots.figures_box import figures_in_brief
from jaxlife.plots.paper import Dots, Paper
from jaxlife.runtime.progress import announced

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@announced("drawing")
def groups(compared: Groups, *, ax: Axes | None = None) -> Axes:
    """Each group's points and fitted line on one probability paper, with its figures.

    Args:
        compared: The result of ``compare_groups``.
        ax: The Matplotlib axes to draw on, by default those of a new figure.

    Returns:
        The Matplotlib axes.

    Raises:
        FitError: If no group has a fit.

    Examples:
        >>> import jaxlife as jl
        >>> fans = jl.datasets.fans()
        >>> groups = jl.compare_groups(jl.Weibull, {"east": fans[::2], "west": fans[1::2]})
        >>> ax = jl.plots.groups(groups)
    """
    if not isinstance(compared, Groups):
        raise TypeError("expected the result of jaxlife.compare_groups")
    members = {
        name: cast(LifetimeDistribution, fit.distribution)
        for name, fit in compared.fits.items()
        if fit is not None
    }
    if not members:
        raise FitError("No group has a fit to draw.")
    first = next(iter(members.values()))
    dots = {
        n: Dots.of(observed_steps(d, members.get(n, first))[0]) for n, d in compared.data.items()
    }
    # Each group has its own threshold, so the axis is time itself.
    straight = LogFunctions(first).replaced(dict.fromkeys(Structure(first).origins, 0.0))
    paper = Paper(axes_or_new(ax), straight, np.concatenate([d.heights for d in dots.values()]))
    paper.span(
        np.concatenate(
            [[d.last_time for d in compared.data.values()], *(d.times for d in dots.values())]
        )
    )
    times = paper.ages(256)
    for place, (name, own) in enumerate(dots.items()):
        colour, marker, dashes = level_style(place)
        figures = figures_in_brief(compared.fits[name], compared.data[name])
        paper.dots(own, f"{plain_text(name)}: {figures}", colour, marker)
        if name in members:
            failed = 1 - values_at(Reliability(), members[name], times)
            paper.ax.plot(times, failed, color=colour, ls=dashes, lw=1.2)
    samples = [(data, level_style(place)[0]) for place, data in enumerate(compared.data.values())]
    paper.suspensions(samples)
    add_legend(paper.ax)
    return paper.ax


@announced("drawing")
def returns(forecast: Returns, *, cumulative: bool = False, ax: Axes | None = None) -> Axes:
    """The returns expected in each period, or in all so far, with their prediction limits.

    Args:
        forecast: The result of a fit's or a posterior's ``returns``.
        cumulative: Whether to show the running total.
        ax: The Matplotlib axes to draw on, by default those of a new figure.

    Returns:
        The Matplotlib axes.

    Examples:
        >>> import jaxlife as jl
        >>> fit = jl.fit(jl.Weibull, jl.datasets.fans())
        >>> ax = jl.plots.returns(fit.returns(6, period=1000))
    """
    if not isinstance(forecast, Returns):
        raise TypeError("expected the result of a fit's or a posterior's returns(...)")
    ax, width = axes_or_new(ax), forecast.ends[0]
    mean, lower, upper, level, _ = forecast.cumulative if cumulative else forecast.by_period
    ax.bar(forecast.ends, mean, 0.8 * width, color=FIT, alpha=0.6, label="expected")
    ax.vlines(forecast.ends, lower, upper, color=DATA, label=f"{percent(level)} prediction limits")
    if len(mean) <= 12:
        ax.set_xticks(forecast.ends)
    ax.set_ylim(0, 1.05 * max(upper.max(), 1))
    label_axis(ax, "x", "time from now to the period's end", False)
    label_axis(ax, "y", "returns so far" if cumulative else "returns in the period", False)
    add_legend(ax)
    return ax
