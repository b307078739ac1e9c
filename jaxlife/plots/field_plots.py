"""Groups side by side, and a forecast of returns."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from jaxlife.display.styling import DATA, FIT, LEVELS, MARKERS, axes_or_new, label_axis, plain_text
from jaxlife.display.tables import percent
from jaxlife.distributions.interface import LogFunctions, Structure
from jaxlife.errors import FitError
from jaxlife.inference.forecasts import Returns
from jaxlife.inference.groups import Groups
from jaxlife.models.quantities import Reliability, values_at
from jaxlife.plots.bands import observed_steps
from jaxlife.plots.paper import Dots, Paper
from jaxlife.runtime.progress import announced

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@announced("drawing")
def groups(compared: Groups, *, ax: Axes | None = None) -> Axes:
    """Each group's points and fitted line on one probability paper."""
    if not isinstance(compared, Groups):
        raise TypeError("expected the result of jaxlife.compare_groups")
    members = {name: fit.distribution for name, fit in compared.fits.items() if fit is not None}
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
        colour, label = (
            LEVELS[place % len(LEVELS)],
            plain_text(name) + " (no fit)" * (name not in members),
        )
        paper.dots(own, label, colour, MARKERS[place % len(MARKERS)])
        if name in members:
            paper.ax.plot(
                times, 1 - values_at(Reliability(), members[name], times), color=colour, lw=1.2
            )
    paper.ax.legend(fontsize="small", loc="upper left", ncols=1 + len(dots) // 9)
    return paper.ax


@announced("drawing")
def returns(forecast: Returns, *, cumulative: bool = False, ax: Axes | None = None) -> Axes:
    """The returns expected in each period, or in all so far, with their prediction limits."""
    if not isinstance(forecast, Returns):
        raise TypeError("expected the result of a fit's or a posterior's returns(...)")
    ax, width = axes_or_new(ax), forecast.ends[0]
    mean, lower, upper, level, _ = forecast.cumulative if cumulative else forecast.by_period
    ax.bar(forecast.ends, mean, 0.8 * width, color=FIT, alpha=0.6, label="expected")
    ax.vlines(forecast.ends, lower, upper, color=DATA, label=f"{percent(level)} prediction limits")
    if len(mean) <= 12:
        ax.set_xticks(forecast.ends)
    ax.set_ylim(0, 1.25 * max(upper.max(), 1))
    label_axis(ax, "x", "time from now to the period's end", False)
    label_axis(ax, "y", "returns so far" if cumulative else "returns in the period", False)
    ax.legend(fontsize="small", loc="upper left", ncols=2)
    return ax
