"""Probability paper: axes on which one distribution, and those like it, are straight lines."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxlife.data.lifetimes import Lifetimes
from jaxlife.display.styling import DATA, label_axis
from jaxlife.distributions.base import LifetimeDistribution
from jaxlife.distributions.interface import LogFunctions, Structure
from jaxlife.distributions.proportional import OnBaseline
from jaxlife.distributions.weibull import Weibull
from jaxlife.estimation.nonparametric import Steps
from jaxlife.models.quantities import Quantile
from jaxlife.models.quantity_values import values_at
from jaxlife.plots.bands import thinned
from jaxlife.runtime.arrays import Floats, RealLike

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# In order of preference: a tick is left out where an earlier one is too near.
_PERCENT_TICKS = [50, 10, 90, 1, 99, 0.1, 99.9, *(10.0**-k for k in range(2, 10)), 99.99, 99.9999]
_PERCENT_TICKS += [20, 5, 2, 70, 30, 0.5, 0.2, 0.05, 0.02]


def shares_between(low: float, high: float, count: int) -> Floats:
    """Spaced evenly on Weibull paper."""
    return -np.expm1(-np.geomspace(-np.log1p(-low), -np.log1p(-high), count))


class Dots(NamedTuple):
    """A failure lies at the middle of its step in the estimate, and an interval at its end."""

    times: Floats
    heights: Floats

    @classmethod
    def of(cls, steps: Steps) -> Dots:
        heights = np.where(steps.start == steps.end, (steps.before + steps.after) / 2, steps.after)
        shown = (heights < 1 - 1e-9) & (heights > 0)
        return cls(steps.end[shown], heights[shown])


class Paper:
    """The paper of a member, or of a composite's first component, tall enough for some heights."""

    def __init__(
        self, ax: Axes, member: LifetimeDistribution, heights: Floats, reach: float = 0.6
    ) -> None:
        member = member.baseline if isinstance(member, OnBaseline) else member
        composite = Structure(member).recipe is not None
        while hasattr(member, "components"):
            member = LogFunctions(member).components[0]
            member = member.baseline if isinstance(member, OnBaseline) else member
        own = float(LogFunctions(member).origin)
        self.ax, self.origin = ax, 0.0 if composite else own
        self.low = min(heights.min(initial=0.02) / 2, 0.01)
        self.high = max(1 - (1 - heights.max(initial=0.0)) / 2, reach)
        if reach < 0.5:
            self.high = min(self.high, 3 * reach)
        self._grid = grid = shares_between(self.low / 100, 1 - (1 - self.high) / 100, 401)
        #: Whether the time axis is a log, as it is unless the member lies on the whole line.
        self.logged = not Structure(member).whole_line
        if Structure(member).lasts_for_ever or Structure(member).knots:
            # Its own quantiles straighten no other member of its family, and can be infinite.
            member = Weibull(1.0, 1.0)
        self._paper = paper = self.across(values_at(Quantile(), member, grid) - own)
        ax.set_yscale("function", functions=(self.place, lambda y: np.interp(y, paper, grid)))
        less = f"time less the threshold ({self.origin:.4g})"
        label_axis(ax, "x", less if self.origin else "time", self.logged)
        label_axis(ax, "y", f"failed, on {type(member).__name__} paper", False)
        ax.set_ylim(self.low, self.high)
        self._mark_percentages()

    def across(self, ages: RealLike) -> Floats:
        """How far along the time axis these lie."""
        return np.log(np.maximum(ages, 1e-300)) if self.logged else np.asarray(ages)

    def ages(self, count: int) -> Floats:
        """Spaced evenly along the time axis."""
        left, right = self.across(self.ax.get_xlim())
        ages = np.linspace(left, right, count)
        return np.exp(ages) if self.logged else ages

    def place(self, shares: Floats | Sequence[float]) -> Floats:
        """The height on the paper, which is the log age at which its member reaches these."""
        return np.interp(shares, self._grid, self._paper)

    def span(self, times: Floats) -> None:
        """Make the time axis hold these."""
        ages = times[(times > self.origin) & (times < np.inf)] - self.origin
        left, right = self.across([ages.min(), ages.max()])
        margin = 0.05 * (right - left) or 0.5
        ends = np.array([left - margin, right + margin])
        self.ax.set_xlim(np.exp(ends) if self.logged else np.maximum(ends, 0.0))

    def dots(self, dots: Dots, label: str, colour: str, marker: str = "o") -> None:
        shown = dots.times > self.origin
        ages, heights = dots.times[shown] - self.origin, dots.heights[shown]
        chosen = thinned(self.across(ages), self.place(heights))
        label += f", {len(chosen)} of {len(ages):,} points" * (len(chosen) < len(ages))
        size = 4.5 if len(chosen) < 60 else 2.5
        self.ax.plot(
            ages[chosen], heights[chosen], marker, color=colour, ms=size, label=label, zorder=3
        )

    def suspensions(self, samples: Sequence[tuple[Lifetimes, str]]) -> None:
        """Marks along the foot of the paper, with a row for each sample, in its colour."""
        style: dict[str, Any] = {"marker": ">", "ls": "none", "ms": 4.5, "mfc": "none", "mew": 0.8}
        censored = [(data, colour) for data, colour in samples if data.survivors]
        earlier, spacing = 0, min(0.022, 0.12 / max(len(censored), 1))
        for row, (data, colour) in enumerate(censored):
            working = (data.upper == np.inf) & (data.count > 0)
            ages = data.lower[working] - self.origin
            shown = ages >= self.ax.get_xlim()[0]
            earlier += int(data.count[working][~shown].sum())
            ages = np.unique(ages[shown])
            ages = ages[thinned(self.across(ages), most=150)]
            heights, foot = np.full(len(ages), 0.02 + spacing * row), self.ax.get_xaxis_transform()
            self.ax.plot(ages, heights, color=colour, transform=foot, gid="suspensions", **style)
        if censored:
            label = "suspensions" + f" ({earlier:,} before the axis starts)" * bool(earlier)
            self.ax.plot([], [], color=DATA, label=label, **style)

    def _mark_percentages(self) -> None:
        ticks: list[float] = []
        least_gap = np.ptp(self.place([self.low, self.high])) / 20
        for share in np.array(_PERCENT_TICKS) / 100:
            gaps = np.abs(self.place(ticks) - self.place(share))
            if self.low <= share <= self.high and (gaps > least_gap).all():
                ticks.append(share)
        labels = [f"{np.format_float_positional(100 * share, 10, trim='-')}%" for share in ticks]
        self.ax.set_yticks(ticks, labels)
