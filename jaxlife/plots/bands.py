"""The curves and bands that a fit or a posterior puts on a plot."""

import dataclasses
import textwrap
import warnings
from typing import Any, NamedTuple

import numpy as np

from jaxlife.bayes.posterior_life import PosteriorLife
from jaxlife.data.lifetimes import Kind, Lifetimes
from jaxlife.display.styling import FIT, POSTERIOR, plain_text
from jaxlife.display.tables import percent
from jaxlife.distributions.base import LifetimeDistribution
from jaxlife.distributions.interface import Structure
from jaxlife.errors import AccuracyWarning, FitError
from jaxlife.estimation.nonparametric import Steps, nonparametric_cdf
from jaxlife.inference.fitted_life import FittedLife
from jaxlife.inference.spacings import SpacingsMaximum
from jaxlife.limits.estimate import Estimate, from_draws, stacked
from jaxlife.models.quantities import Quantile, Quantity, Reliability
from jaxlife.models.quantity_values import values_at
from jaxlife.models.scenario import Scenario
from jaxlife.runtime.arrays import Array, Floats, Real, RealLike

Result = FittedLife | PosteriorLife
# With so many rows, and failures for each parameter, no eye could tell the quick Wald band apart.
_MANY_ROWS, _MANY_FAILURES = 5000, 1000
_KINDS = {"exact": "exact", "spacings_profile": "spacings"} | dict.fromkeys(
    ["r_star", "profile", "r_star, profile", "profile_t"], "likelihood"
)
_MOST_BOUNDS = 2000
# Enough for the eye: a 95% limit from so many has an error of a twentieth of the half-width.
_DRAWS_FOR_A_BAND = 1000


class Band(NamedTuple):
    """A curve with pointwise limits, and how to show it."""

    estimate: Estimate
    colour: str
    curve_label: str
    band_label: str
    #: A later band is only outlined, since two that are filled would make a third colour.
    outlined: bool

    @property
    def style(self) -> dict[str, Any]:
        """For ``fill_between``."""
        if self.outlined:
            return {
                "facecolor": "none",
                "edgecolor": self.colour,
                "lw": 1,
                "ls": "--",
                "label": self.band_label,
            }
        return {"color": self.colour, "alpha": 0.15, "lw": 0, "label": self.band_label}


@dataclasses.dataclass(frozen=True)
class Hazard(Quantity):
    """The failure rate at the time ``at``."""

    def value(self, distribution: LifetimeDistribution, at: Real) -> Array:
        return distribution.hazard(at)

    def link(self, distribution: LifetimeDistribution, at: Real) -> Array:
        return distribution.log_hazard(at)

    def checked(self, at: RealLike | None) -> Floats:
        return np.asarray(at, float)


def require_results(results: tuple[object, ...]) -> None:
    """Refuse anything but fits and posteriors of lifetimes, each at no more than one condition."""
    lives = [result for result in results if isinstance(result, Result)]
    if not lives or len(lives) < len(results):
        raise TypeError("expected one or more results of jaxlife.fit or jaxlife.posterior")
    if any(life.scenario.shape for life in lives):
        raise ValueError(
            "give the plot one result for each condition, as in fit.at(...), fit.at(...)"
        )


def band_of(result: Result, quantity: Quantity, at: Floats, level: float, order: int) -> Band:
    """The band of the ``order``-th result on a plot."""
    scenario = result.scenario
    name = scenario.model.family.__name__
    if scenario.conditions or scenario.kept or scenario.model.batches:
        name = scenario.title.removeprefix(f"{scenario.model.specification.__name__}, ")

    def labelled(kind: str) -> str:
        # On one line, the name of a composite would make the legend hide the data.
        return textwrap.fill(f"{plain_text(name)}, {kind}", 36, break_long_words=False)

    colour = (
        (POSTERIOR if isinstance(result, PosteriorLife) else FIT)
        if order == 0
        else (POSTERIOR, "#009E73", "#CC79A7")[(order - 1) % 3]
    )
    if isinstance(result, PosteriorLife):
        return Band(
            _credible_band(result, quantity, at, level),
            colour,
            labelled("posterior median"),
            f"{percent(level)} credible band",
            order > 0,
        )
    data = scenario.model.data
    plentiful = len(data) > _MANY_ROWS and data.failures > _MANY_FAILURES * len(
        result.maximum.params
    )
    for method in ("auto", "log_wald", "wald")[plentiful or quantity == Hazard() :]:
        try:
            with warnings.catch_warnings():
                # A side with no limit shows as a band that runs off the plot.
                warnings.simplefilter("ignore", AccuracyWarning)
                found = result.estimate(quantity, at, level, method, "both", 0, for_plot=True)
        except FitError:
            continue
        kind = _KINDS.get(found.method, "Wald")
        by = "MPS" if isinstance(result.maximum, SpacingsMaximum) else "MLE"
        return Band(found, colour, labelled(by), f"{percent(level)} {kind} band", order > 0)
    raise FitError(f"No band could be found for the {name} fit.")


def _credible_band(result: PosteriorLife, quantity: Quantity, at: Floats, level: float) -> Estimate:
    """Where each B-life is searched for, the band takes only some of the draws."""
    scenario, family = result.scenario, result.scenario.model.family
    if quantity != Quantile() or not (Structure(family).recipe or scenario.model.batches):
        return result.estimate(quantity, at, level, "both")
    table = result.table[:, :: max(result.table.shape[1] // _DRAWS_FOR_A_BAND, 1)]

    def of_one(life: Scenario) -> Estimate:
        values = values_at(quantity, life.distribution(table), np.ravel(at))
        values = values.reshape(*np.shape(at), -1)
        return from_draws(values, quantity.range(family), level, "both", "posterior")

    return stacked([*map(of_one, scenario.each())], scenario.shape)


def typical_values(result: Result) -> Array:
    """The estimates, or the draw nearest the middle of the posterior."""
    if isinstance(result, FittedLife):
        return result.maximum.values
    ranks = result.table.argsort(axis=1).argsort(axis=1) / result.table.shape[1]
    return result.table[:, np.argmin(((ranks - 0.5) ** 2).sum(axis=0))]


def typical_member(result: Result) -> LifetimeDistribution:
    """The life at ``typical_values``."""
    return result.scenario.distribution(typical_values(result))


def observed_steps(data: Lifetimes, member: LifetimeDistribution) -> tuple[Steps, str]:
    """The nonparametric cdf and its name. What truncation hid is taken from the member."""
    plain = data.kinds == Kind.POINTS and data.cutoff is None
    steps = nonparametric_cdf(data if plain else _coarsened(data), tolerance=1e-6)
    if steps.origin > 0 or steps.horizon < np.inf:
        ends = np.array([steps.origin, steps.horizon])
        first, last = np.where(
            [steps.origin > 0, steps.horizon < np.inf],
            1 - values_at(Reliability(), member, ends),
            [0, 1],
        )
        steps = steps._replace(
            before=first + (last - first) * steps.before, after=first + (last - first) * steps.after
        )
    return steps, "Kaplan-Meier" if plain else "Turnbull"


def _coarsened(data: Lifetimes) -> Lifetimes:
    """Bounds moved outward to a grid finer than a plot shows, so that Turnbull stays quick."""
    bounds = np.unique(np.concatenate([data.lower, data.upper[data.upper < np.inf]]))
    if len(bounds) <= _MOST_BOUNDS:
        return data
    grid = np.concatenate(
        [[0.0], bounds[np.linspace(0, len(bounds) - 1, _MOST_BOUNDS // 5).astype(int)], [np.inf]]
    )

    def down(times: Array) -> Floats:
        return grid[np.searchsorted(grid, times, "right") - 1]

    def up(times: Array) -> Floats:
        return grid[np.searchsorted(grid, times)]

    return data.replaced(
        lower=down(data.lower),
        upper=up(data.upper),
        entry=None if data.entry is None else down(data.entry),
        cutoff=None if data.cutoff is None else up(data.cutoff),
    )


def thinned(*columns: Floats, most: int = 400) -> Array:
    """The places of points spread evenly along a rising curve, so that its sparse tails stay."""
    if len(columns[0]) <= most:
        return np.arange(len(columns[0]))
    length = sum((c - c[0]) / (np.ptp(c) or 1.0) for c in columns) / len(columns)
    return np.unique(
        np.append(np.unique(np.floor(length * most), return_index=True)[1], len(columns[0]) - 1)
    )


def step_curve(steps: Steps, last: float) -> tuple[Floats, Floats]:
    """Times and shares failed. Within an interval the estimate is undefined, so it is a slope."""
    chosen = thinned(steps.end, steps.after, most=1000)
    times = np.concatenate([[steps.origin], np.c_[steps.start, steps.end][chosen].ravel(), [last]])
    first = steps.before[:1] if len(chosen) else 0.0
    return times, np.repeat(np.append(first, steps.after[chosen]), 2)
