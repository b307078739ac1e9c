"""What estimation needs to know of a family: coordinates, starts, priors and advice."""

import itertools
from collections.abc import Sequence
from typing import ClassVar

import numpy as np
from numpyro.distributions import Distribution
from numpyro.distributions import LogNormal as LogNormalPrior

from jaxlife import distributions as families
from jaxlife.data.lifetimes import Lifetimes
from jaxlife.distributions.base import Family, LifetimeDistribution
from jaxlife.distributions.interface import LogFunctions, Params, Structure
from jaxlife.models.parameterization.coordinates import Coordinate, coordinate_for
from jaxlife.models.parameterization.data_summary import DataSummary
from jaxlife.runtime.arrays import Array, Real
from jaxlife.runtime.precision import array_module, plain

_LOG_CONCAVE = (
    families.Exponential,
    families.Rayleigh,
    families.Weibull,
    families.LogNormal,
    families.LogLogistic,
    families.Frechet,
)


class FamilyDefaults:
    """For a family of which nothing is known but its ``Structure``, such as a user's."""

    #: What to try when the likelihood has no maximum.
    remedy = "hold a parameter with fixed={...}, use a smaller family"
    #: A larger family, whose compiled search can serve this one too.
    lender: Family | None = None
    #: The standard deviation of the default prior on the log of a scale.
    scale_width: Real = 10.0
    #: In a family with no scale, a parameter that ``value_at_anchor`` gives.
    anchored: str | None = None
    #: For a real shape, the size beyond which the family is all but its limit at infinity.
    extreme_sizes: ClassVar[dict[str, float]] = {}

    def __init__(self, family: Family) -> None:
        self.family, self.structure = family, Structure(family)

    def coordinate(self, name: str, summary: DataSummary) -> Coordinate:
        return coordinate_for(self.family.arg_constraints[name])

    def anchor(self, distribution: LifetimeDistribution, log_age: Array) -> Array:
        """A measure on the real line of how much has failed by an age."""
        return LogFunctions(distribution).log_cumulative_hazard(log_age)

    def log_age_at_anchor(self, distribution: LifetimeDistribution, anchor: Array) -> Array:
        return LogFunctions(distribution).log_quantile(anchor)

    def rough_log_quantile(self, distribution: LifetimeDistribution, level: Array) -> Array:
        """The log age at a log cumulative hazard, as nearly as a start needs it."""
        return LogFunctions(distribution).log_quantile(level)

    def value_at_anchor(self, others: Params, anchor: Real, summary: DataSummary) -> Array:
        """The ``anchored`` parameter, given the anchor at the summary's time."""
        raise NotImplementedError

    def first_anchor(self, summary: DataSummary) -> Real:
        """Where that anchor starts."""
        return summary.log_hazard_sum

    def time_power(self, name: str) -> int:
        """The power of time in the unit of a parameter's link: 1 for a threshold, 0 for a log."""
        return int(name == self.structure.origin)

    @property
    def is_blind(self) -> bool:
        """Whether the starts are a grid of guesses at each parameter's unit."""
        return type(self) is FamilyDefaults and self.structure.spread is None

    @property
    def powers_of_time(self) -> tuple[str, ...]:
        """The positive parameters whose unit may be any power of time, as λ's is in λ t^β."""
        if not self.is_blind or self.structure.scale is not None:
            return ()
        return tuple(n for n in self.structure.names if self.structure.ends(n) == (0, np.inf))

    def initial_values(self, summary: DataSummary, fixed: Params) -> list[Params]:
        """Where searches begin. The parameterization fills in the scale."""
        structure = self.structure
        if structure.spread is not None:
            return [{structure.spread: structure.spread_value(summary.spread)}]
        # With units unknown, a parameter may be a pure number, a time or a rate.
        names = [name for name in structure.names if name not in (*fixed, structure.scale)]
        options = [self.coordinate(name, summary).candidates(summary.time) for name in names]
        return [dict(zip(names, values, strict=True)) for values in itertools.product(*options)]

    def default_prior(self, name: str, summary: DataSummary) -> Distribution:
        """A weak prior that moves with the time unit. Traceable."""
        if name == self.structure.scale:
            centre = plain(array_module(summary).log(self.structure.scale_value(summary.log_time)))
            return LogNormalPrior(centre, self.scale_width)
        if name == self.structure.spread:
            return LogNormalPrior(float(np.log(self.structure.spread_value(1 / 1.5))), 1.5)
        raise ValueError(
            f"{self.family.__name__} has no default prior for {name}: give one in priors="
        )

    @property
    def log_concave(self) -> bool:
        """Whether log life is a location plus a spread times a variable with such a density."""
        return self.family in _LOG_CONCAVE

    @property
    def can_be_irregular(self) -> bool:
        return type(self).irregularity is not FamilyDefaults.irregularity

    def irregularity(self, params: Params, free: Sequence[str]) -> str | None:
        """Why the usual large-sample theory fails at these parameter values, if it does."""
        return None

    def obstacle(self, data: Lifetimes, free: Sequence[str]) -> str:
        """What in the data alone rules out a maximum, if anything."""
        return ""
