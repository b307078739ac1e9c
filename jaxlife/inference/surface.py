"""The likelihood surface about a fit: profiles of one parameter, and regions for two."""

from __future__ import annotations

import dataclasses
from typing import NamedTuple

import numpy as np

from jaxlife.distributions.interface import Structure
from jaxlife.errors import FitError
from jaxlife.estimation.maximize import solve
from jaxlife.estimation.maximum import Maximum
from jaxlife.estimation.profile.regions import trace_region
from jaxlife.inference.fitted import Fitted
from jaxlife.inference.limit_methods import estimate
from jaxlife.limits.estimate import tail_probability
from jaxlife.models.choice import checked_model
from jaxlife.models.collapse import can_collapse
from jaxlife.models.status import Status
from jaxlife.runtime.arrays import Floats
from jaxlife.runtime.precision import as_floats
from jaxlife.runtime.progress import announced


class Profile(NamedTuple):
    """The highest log-likelihood at each value of a parameter; NaN where none was found."""

    values: Floats
    log_likelihood: Floats


def height_at(maximum: Maximum, values: dict[str, float]) -> float:
    """The supremum of the log-likelihood with these parameters held."""
    model = maximum.model
    family, held = model.family, {**model.fixed, **values}
    if any(
        held.get(name, -np.inf) >= model.data.first_failure for name in Structure(family).origins
    ):
        return -np.inf
    if values.keys() == model.sites.keys():
        return model.height_at(np.array([values[name] for name in model.sites]))
    optimum = solve(checked_model(model.specification, held, model.data))
    # A search that runs along a ridge still ends at the supremum, unless that is infinite.
    spiked = can_collapse(family) or Structure(family).origin not in (None, *held)
    on_ridge = optimum.status == Status.NO_MAXIMUM and not spiked
    return (
        float(optimum.log_likelihood) if optimum.status == Status.CONVERGED or on_ridge else np.nan
    )


@announced("following the profile")
def profile_of(maximum: Maximum, name: str, values: object) -> Profile:
    """The profile likelihood, by default over about the 99.5% interval."""
    parameter = maximum.model.parameter(name)
    if values is None:
        centre, *ends = estimate(maximum, parameter, None, 0.995, "profile", "both", 0)[:3]
        reach = 8 * maximum.errors[maximum.model.places(name)]
        if maximum.on_edge == name:
            values = np.linspace(0.0, ends[1], 81)
        elif parameter.has_log:
            factor = np.exp(min(reach / centre, 8))
            values = np.geomspace(max(ends[0], centre / factor), min(ends[1], centre * factor), 81)
        else:
            # The upper end is left out, since a threshold's can be the first failure itself.
            low, high = max(ends[0], centre - reach), min(ends[1], centre + reach)
            values = np.linspace(low, high, 81, endpoint=False)
    values = np.array(as_floats(values, name), ndmin=1)
    heights = [height_at(maximum, {name: value}) for value in values.ravel()]
    return Profile(values, np.reshape(heights, values.shape))


@dataclasses.dataclass(frozen=True, eq=False)
class Region:
    """The joint likelihood-ratio region of two parameters, with any other profiled out."""

    names: tuple[str, str]
    level: float
    #: A closed curve with one column for each name; NaN in directions with no limit.
    boundary: Floats = dataclasses.field(repr=False)
    _fit: Fitted = dataclasses.field(repr=False)

    @property
    def bounded(self) -> bool:
        """Whether the region has an edge in every direction."""
        return not np.isnan(self.boundary).any()

    def contains(self, first: float, second: float) -> bool:
        """Whether a pair of values, in the order of ``names``, lies inside.

        Args:
            first: The first parameter's value.
            second: The second's.

        Returns:
            True if the likelihood there, at its highest over any other parameters, reaches the
            cutoff.

        Raises:
            FitError: If the other parameters have no maximum at this pair.

        Examples:
            >>> import jaxlife as jl
            >>> region = jl.fit(jl.Weibull, jl.datasets.fans()).region()
            >>> region.contains(30_000, 1.0), region.contains(30_000, 2.0)
            (True, False)
        """
        first, second = float(as_floats(first)), float(as_floats(second))
        height = height_at(self._fit.maximum, dict(zip(self.names, (first, second), strict=True)))
        if np.isnan(height):
            raise FitError("The likelihood has no maximum over the other parameters at this pair.")
        return bool(height >= self._fit.log_likelihood + np.log1p(-self.level))


@announced("tracing the region")
def region_of(fit: Fitted, names: tuple[str, ...], level: float) -> Region:
    """Trace the region's edge. With no names, the fit must have just two parameters."""
    maximum = fit.maximum
    free = tuple(maximum.params)
    names = names or free
    if len(names) != 2 or names[0] == names[1]:
        raise ValueError(f"name two of the free parameters: {', '.join(free)}")
    places = [free.index(maximum.model.parameter(name).name) for name in names]
    boundary, failed = trace_region(maximum, places, 1 - tail_probability(level, "lower"))
    if failed.mean() > 0.25:
        raise FitError("The edge of the likelihood region could not be followed.")
    # The other points still lie on the edge, so a few failed walks only coarsen the curve.
    return Region((names[0], names[1]), level, boundary[~failed], fit)
