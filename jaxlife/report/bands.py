"""The curves and bands that a fit or a posterior puts on a plot."""

import dataclasses
import warnings
from typing import Any, NamedTuple

import numpy as np
from jax import Array

from jaxlife.bayes.family_posterior import Posterior
from jaxlife.data.lifetimes import Kind, Lifetimes
from jaxlife.distributions.base import LifetimeDistribution
from jaxlife.errors import AccuracyWarning, FitError
from jaxlife.estimation.nonparametric import Steps, nonparametric_cdf
from jaxlife.inference.family_fit import Fit
from jaxlife.inference.limit_methods import estimate
from jaxlife.limits.estimate import Estimate
from jaxlife.models.quantities import Quantity, Reliability, values_at
from jaxlife.numerics.precision import Floats, Numeric
from jaxlife.styling import FIT, POSTERIOR
from jaxlife.tables import percent

Result = Fit | Posterior
# Beyond this many rows profile and Wald bands cannot be told apart, and only one is quick.
_PROFILE_ROWS = 5000
_MOST_BOUNDS = 2000


class Band(NamedTuple):
    """A curve with pointwise limits, and how to show it."""

    estimate: Estimate
    colour: str
    curve_label: str
    band_label: str


@dataclasses.dataclass(frozen=True)
class Hazard(Quantity):
    """The failure rate at the time ``at``."""

    def value(self, distribution: LifetimeDistribution, at: Numeric) -> Array:
        return distribution.hazard(at)

    def link(self, distribution: LifetimeDistribution, at: Numeric) -> Array:
        return distribution.log_hazard(at)

    def checked(self, at: Any) -> Floats:
        return np.asarray(at, float)


def require_results(results: tuple[Any, ...]) -> None:
    """Refuse anything but fits and posteriors of families."""
    if not results or not all(isinstance(result, Result) for result in results):
        raise TypeError("expected one or more results of jaxlife.fit or jaxlife.posterior")


def band_of(result: Result, quantity: Quantity, at: Floats, level: float, order: int) -> Band:
    """The band of the ``order``-th result on a plot."""
    name = result.family.__name__
    colour = (
        (POSTERIOR if isinstance(result, Posterior) else FIT)
        if order == 0
        else (POSTERIOR, "#009E73", "#CC79A7")[(order - 1) % 3]
    )
    if isinstance(result, Posterior):
        found = result.estimate(quantity, at, level, "both")
        return Band(found, colour, f"{name}, posterior median", f"{percent(level)} credible band")
    profiled = len(result.data) <= _PROFILE_ROWS and quantity != Hazard()
    for method in ("profile", "log_wald", "wald")[not profiled :]:
        try:
            with warnings.catch_warnings():
                # A side with no limit shows as a band that runs off the plot.
                warnings.simplefilter("ignore", AccuracyWarning)
                found = estimate(result.maximum, quantity, at, level, method, "both", 0)
        except FitError:
            continue
        kind = "likelihood" if method == "profile" else "Wald"
        return Band(found, colour, f"{name}, MLE", f"{percent(level)} {kind} band")
    raise FitError(f"No band could be found for the {name} fit.")


def typical_member(result: Result) -> LifetimeDistribution:
    """The fitted distribution, or the draw nearest the middle of the posterior."""
    if isinstance(result, Fit):
        return result.distribution
    ranks = [np.argsort(np.argsort(draws.ravel())) / draws.size for draws in result.draws.values()]
    middle = np.argmin(np.sum((np.array(ranks) - 0.5) ** 2, axis=0))
    return result.member(middle)


def observed_steps(result: Result) -> tuple[Steps, str]:
    """The nonparametric cdf and its name. What failed before any entry is taken from the result."""
    data, name = result.data, "Kaplan-Meier" if result.data.kinds == Kind.POINTS else "Turnbull"
    steps = nonparametric_cdf(data if name == "Kaplan-Meier" else _coarsened(data), tolerance=1e-6)
    if steps.origin > 0:
        alive = values_at(Reliability(), typical_member(result), np.array([steps.origin]))[0]
        steps = steps._replace(
            before=1 - alive * (1 - steps.before), after=1 - alive * (1 - steps.after)
        )
    return steps, name


def _coarsened(data: Lifetimes) -> Lifetimes:
    """Bounds moved outward to a grid finer than a plot shows, so that Turnbull stays quick."""
    bounds = np.unique(np.concatenate([data.lower, data.upper[data.upper < np.inf]]))
    if len(bounds) <= _MOST_BOUNDS:
        return data
    grid = np.concatenate(
        [[0.0], bounds[np.linspace(0, len(bounds) - 1, _MOST_BOUNDS // 5).astype(int)], [np.inf]]
    )

    def down(times: Floats) -> Floats:
        return grid[np.searchsorted(grid, times, "right") - 1]

    entry = None if data.entry is None else down(data.entry)
    return Lifetimes(down(data.lower), grid[np.searchsorted(grid, data.upper)], data.count, entry)


def thinned(*columns: Floats, most: int = 400) -> Numeric:
    """The places of points spread evenly along a rising curve, so that its sparse tails stay."""
    if len(columns[0]) <= most:
        return np.arange(len(columns[0]))
    length = sum((c - c[0]) / (np.ptp(c) or 1.0) for c in columns) / len(columns)
    return np.unique(
        np.append(np.unique(np.floor(length * most), return_index=True)[1], len(columns[0]) - 1)
    )
