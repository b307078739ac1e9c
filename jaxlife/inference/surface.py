"""The likelihood surface about a fit: profiles of one parameter, and regions for two."""

from __future__ import annotations

import dataclasses
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxlife.distributions.checks import fixed_values
from jaxlife.errors import FitError
from jaxlife.estimation import family_profile
from jaxlife.estimation.quantities import Parameter
from jaxlife.estimation.single import solve
from jaxlife.estimation.status import Status
from jaxlife.inference.estimate import tail_probability
from jaxlife.likelihood.censored import log_likelihood
from jaxlife.numerics.precision import Floats, float64_scope

if TYPE_CHECKING:
    from jaxlife.inference.fit import Fit


class Profile(NamedTuple):
    """The highest log-likelihood at each value of a parameter; NaN where none was found."""

    values: Floats
    log_likelihood: Floats


def height_at(fit: Fit, values: dict[str, float]) -> float:
    """The supremum of the log-likelihood with these parameters held."""
    family, held = fit.family, {**fit.fixed, **values}
    if held.get(str(family._origin_name), -np.inf) >= fit.data._first_failure:
        return -np.inf
    if len(held) == len(family._names()):
        return float(log_likelihood(family(**held), fit.data))
    optimum = solve(family, fixed_values(family, held), fit.data)
    # A search that runs along a ridge still ends at the supremum, unless a threshold's is infinite.
    on_ridge = optimum.status == Status.NO_MAXIMUM and family._origin_name in (None, *held)
    return (
        float(optimum.log_likelihood) if optimum.status == Status.CONVERGED or on_ridge else np.nan
    )


def profile_of(fit: Fit, name: str, values: Any) -> Profile:
    """The profile likelihood, by default over about the 99.5% interval."""
    parameter = Parameter.of(fit.family, tuple(fit.params), name)
    if values is None:
        centre, *ends = fit.interval(name, 0.995, "profile")[:3]
        reach = 8 * fit.std_errors[name]
        if parameter.has_log:
            factor = np.exp(min(reach / centre, 8))
            values = np.geomspace(max(ends[0], centre / factor), min(ends[1], centre * factor), 81)
        else:
            # The upper end is left out, since a threshold's can be the first failure itself.
            low, high = max(ends[0], centre - reach), min(ends[1], centre + reach)
            values = np.linspace(low, high, 81, endpoint=False)
    values = np.array(values, dtype=float, ndmin=1)
    heights = [height_at(fit, {name: value}) for value in values.ravel()]
    return Profile(values, np.reshape(heights, values.shape))


@dataclasses.dataclass(frozen=True, eq=False)
class Region:
    """The joint likelihood-ratio region of two parameters, with any other profiled out."""

    names: tuple[str, str]
    level: float
    #: A closed curve with one column for each name; NaN in directions with no limit.
    boundary: Floats = dataclasses.field(repr=False)
    _fit: Fit = dataclasses.field(repr=False)

    @property
    def bounded(self) -> bool:
        """Whether the region has an edge in every direction."""
        return not np.isnan(self.boundary).any()

    def contains(self, first: float, second: float) -> bool:
        """Whether a pair of values, in the order of ``names``, lies inside."""
        height = height_at(self._fit, dict(zip(self.names, (first, second), strict=True)))
        if np.isnan(height):
            raise FitError("The likelihood has no maximum over the other parameters at this pair.")
        return bool(height >= self._fit.log_likelihood + np.log1p(-self.level))


def region_of(fit: Fit, names: tuple[str, ...], level: float) -> Region:
    """Trace the region's edge. With no names, the fit must have just two parameters."""
    free = tuple(fit.params)
    names = names or free
    if len(names) != 2 or names[0] == names[1]:
        raise ValueError(f"name two of the free parameters: {', '.join(free)}")
    places = np.array([free.index(Parameter.of(fit.family, free, name).name) for name in names])
    root = np.sqrt(-2 * np.log(tail_probability(level, "lower")))
    peak, angles = np.array(list(fit.params.values())), np.linspace(0, 2 * np.pi, 121)
    with float64_scope():
        traced = family_profile.region_kernel(
            fit.family,
            fit.fixed,
            fit._rows,
            peak,
            fit.covariance,
            fit.log_likelihood,
            places,
            root,
            angles,
        )
        boundary, outcome = map(np.asarray, traced)
    if (outcome == family_profile.FAILED).mean() > 0.25:
        raise FitError("The edge of the likelihood region could not be followed.")
    boundary = np.where((outcome == family_profile.FOUND)[:, None], boundary, np.nan)
    # The other points still lie on the edge, so a few failed walks only coarsen the curve.
    return Region((names[0], names[1]), level, boundary[outcome != family_profile.FAILED], fit)
