"""What estimation needs to know of each family: coordinates, starts, priors and advice."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from jax import Array
from numpyro.distributions import Beta, Distribution, Normal
from numpyro.distributions import LogNormal as LogNormalPrior

from jaxlife import distributions as families
from jaxlife.distributions.base import Family, LifetimeDistribution
from jaxlife.distributions.interface import Form, Law, Params
from jaxlife.models.coordinates import Coordinate, coordinate_for
from jaxlife.models.landmarks import Landmarks
from jaxlife.numerics.precision import Numeric, array_module

_FIX_THE_SHAPE = 'fix the shape with fixed={"concentration": ...}'
_FIX_THE_POWER = 'fix the power with fixed={"power": ...}'


_LOG_CONCAVE = (
    families.Exponential,
    families.Rayleigh,
    families.Weibull,
    families.LogNormal,
    families.LogLogistic,
)


class Guide:
    """The guide to a family of which nothing is known but its ``Form``, such as a user's."""

    #: What to try when the likelihood has no maximum.
    remedy = "hold a parameter with fixed={...}, use a smaller family"
    #: A larger family, whose compiled search can serve this one too.
    lender: Family | None = None
    #: The standard deviation of the default prior on the log of a scale.
    scale_width = 10.0

    def __init__(self, family: Family) -> None:
        self.family, self.form = family, Form(family)

    def coordinate(self, name: str, marks: Landmarks) -> Coordinate:
        return coordinate_for(self.family.arg_constraints[name])

    def anchor(self, distribution: LifetimeDistribution, log_age: Numeric) -> Array:
        """A measure on the real line of how much has failed by an age."""
        return Law(distribution).log_cumulative_hazard(log_age)

    def log_age_at_anchor(self, distribution: LifetimeDistribution, anchor: Numeric) -> Array:
        return Law(distribution).log_quantile(anchor)

    def starting_values(self, marks: Landmarks, fixed: Params) -> list[Params]:
        """Where searches begin. The chart fills in the scale."""
        form = self.form
        if form.spread is not None:
            return [{form.spread: form.spread_value(marks.spread)}]
        # With units unknown, a parameter may be a pure number, a time or a rate.
        names = [name for name in form.names if name not in (*fixed, form.scale)]
        options = [self.coordinate(name, marks).candidates(marks.time) for name in names]
        return [dict(zip(names, values, strict=True)) for values in itertools.product(*options)]

    def default_prior(self, name: str, marks: Landmarks) -> Distribution:
        """A weak prior that moves with the time unit."""
        if name == self.form.scale:
            centre = float(np.log(self.form.scale_value(marks.log_time)))
            return LogNormalPrior(centre, self.scale_width)
        if name == self.form.spread:
            return LogNormalPrior(float(np.log(self.form.spread_value(1 / 1.5))), 1.5)
        raise ValueError(
            f"{self.family.__name__} has no default prior for {name}: give one in priors="
        )

    @property
    def log_concave(self) -> bool:
        """Whether log life is a location plus a spread times a variable with such a density."""
        return self.family in _LOG_CONCAVE

    @property
    def can_be_irregular(self) -> bool:
        return type(self).irregularity is not Guide.irregularity

    def irregularity(self, params: Params, free: Sequence[str]) -> str | None:
        """Why the usual large-sample theory fails at these parameter values, if it does."""
        return None


class _KnownShape(Guide):
    remedy = "test until some units have failed and some have lasted a while"
    lender = families.Weibull3


class _Weibull(Guide):
    remedy = f"{_FIX_THE_SHAPE}, use the Exponential family"


class _Weibull3(Guide):
    remedy = 'fix the threshold with fixed={"threshold": ...}, use the Weibull family'

    def coordinate(self, name: str, marks: Landmarks) -> Coordinate:
        if name != "threshold":
            return super().coordinate(name, marks)
        first, unit = marks.first_failure, marks.time * marks.spread
        return Coordinate(
            lambda position: first - unit * array_module(position).exp(-position),
            lambda threshold: -array_module(threshold, unit).log((first - threshold) / unit),
        )

    def starting_values(self, marks: Landmarks, fixed: Params) -> list[Params]:
        # An interior maximum can be shallow, so approach it from near and far.
        unit, xp = marks.time * marks.spread, array_module(marks, fixed)
        thresholds = [marks.first_failure - gap * unit for gap in (0.02, 0.3, 3.0)]
        if "threshold" in fixed:
            thresholds = [fixed["threshold"]]
        return [
            {"threshold": start, "concentration": xp.maximum((marks.time - start) / unit, 0.5)}
            for start in thresholds
        ]

    def default_prior(self, name: str, marks: Landmarks) -> Distribution:
        if name == "threshold":
            return Normal(0.0, float(marks.time))
        return super().default_prior(name, marks)

    def irregularity(self, params: Params, free: Sequence[str]) -> str | None:
        if "threshold" not in free or params["concentration"] > 2:
            return None
        return "the information about a free threshold is infinite when the shape is 2 or less"


class _Powered(Guide):
    lender: Family | None = families.ExponentiatedWeibull

    def starting_values(self, marks: Landmarks, fixed: Params) -> list[Params]:
        return [{"power": 1.0}]

    def default_prior(self, name: str, marks: Landmarks) -> Distribution:
        return LogNormalPrior(0.0, 1.0) if name == "power" else super().default_prior(name, marks)


class _BurrX(_Powered):
    remedy = f"{_FIX_THE_POWER}, use the Rayleigh family"


class _ExponentiatedExponential(_Powered):
    remedy = f"{_FIX_THE_POWER}, use the Exponential family"


class _ExponentiatedWeibull(_Powered):
    remedy = f"{_FIX_THE_SHAPE}, use a smaller family such as Weibull or ExponentiatedExponential"
    lender = None

    def starting_values(self, marks: Landmarks, fixed: Params) -> list[Params]:
        # The second start finds out whether the power-function limit, where the shape is
        # infinite, beats the maximum near the Weibull.
        powers = [fixed["power"]] if "power" in fixed else [1.0, 0.01]
        shape, xp = 1 / marks.spread, array_module(fixed)
        return [{"power": each, "concentration": shape / xp.minimum(each, 1.0)} for each in powers]


class _Standardized(Guide):
    """Log time in units of its spread is a cheaper anchor, where the cumulative hazard is not."""

    def _spread(self, distribution: LifetimeDistribution) -> Numeric:
        return self.form.spread_value(getattr(distribution, str(self.form.spread)))

    def anchor(self, distribution: LifetimeDistribution, log_age: Numeric) -> Array:
        return (log_age - Law(distribution).log_scale) / self._spread(distribution)

    def log_age_at_anchor(self, distribution: LifetimeDistribution, anchor: Numeric) -> Array:
        return Law(distribution).log_scale + anchor * self._spread(distribution)


class _LogNormal(_Standardized):
    remedy = 'fix the spread with fixed={"scale": ...}, use the Exponential family'

    def default_prior(self, name: str, marks: Landmarks) -> Distribution:
        if name == "loc":
            return Normal(float(marks.log_time), self.scale_width)
        return super().default_prior(name, marks)


class _LogLogistic(_Standardized):
    remedy = _Weibull.remedy
    lender = families.LogLogisticPoisson


class _LogLogisticPoisson(Guide):
    remedy = 'fix the rate with fixed={"rate": ...}, use the LogLogistic or Weibull family'

    def starting_values(self, marks: Landmarks, fixed: Params) -> list[Params]:
        # Rate 0 is always stationary when the scale is free, so start on both sides of it.
        # With the scale held, the likelihood can also peak at several shapes.
        rates = [fixed["rate"]] if "rate" in fixed else [-30.0, -3.0, -0.5, 0.5, 3.0, 30.0]
        factors = [1.0]
        if "scale" in fixed and "concentration" not in fixed:
            factors = [0.1, 0.3, 1.0, 2.0, 4.0, 10.0]
        return [
            {"rate": rate, "concentration": factor / marks.spread}
            for rate in rates
            for factor in factors
        ]

    def default_prior(self, name: str, marks: Landmarks) -> Distribution:
        return Normal(0.0, 3.0) if name == "rate" else super().default_prior(name, marks)

    def irregularity(self, params: Params, free: Sequence[str]) -> str | None:
        if "scale" not in free or "rate" not in free or abs(params["rate"]) > 1e-4:
            return None
        return "the information is singular at rate 0, where rate and scale have the same effect"


class _Composite(Guide):
    """The parts' own guides answer for their parameters."""

    remedy = "hold a parameter with fixed={...}, use fewer components"

    def default_prior(self, name: str, marks: Landmarks) -> Distribution:
        recipe: Any = self.form.recipe
        if name in recipe.own:
            # Independent flat priors on the weights are flat on their simplex.
            return Beta(1.0, 1.0)
        form, inner = self.form.owner(name)
        guide = guide_for(form.family)  # type: ignore[arg-type]
        if not recipe.recorded:
            # Under a wider prior, a component that drifts out of sight would take most of the mass.
            guide.scale_width = 3 * max(float(marks.spread), 1.0)
        return guide.default_prior(inner, marks)

    def irregularity(self, params: Params, free: Sequence[str]) -> str | None:
        recipe: Any = self.form.recipe
        reasons = (
            guide_for(part.family).irregularity(
                part.inner(params), [*part.inner(dict.fromkeys(free))]
            )
            for part in recipe.parts
        )
        return next(filter(None, reasons), None)


_GUIDES: dict[type, type[Guide]] = {
    families.Exponential: _KnownShape,
    families.Rayleigh: _KnownShape,
    families.Weibull: _Weibull,
    families.Weibull3: _Weibull3,
    families.BurrX: _BurrX,
    families.ExponentiatedExponential: _ExponentiatedExponential,
    families.ExponentiatedWeibull: _ExponentiatedWeibull,
    families.LogNormal: _LogNormal,
    families.LogLogistic: _LogLogistic,
    families.LogLogisticPoisson: _LogLogisticPoisson,
}


def guide_for(family: Family) -> Guide:
    """The family's own guide, or that of the built-in family which it extends."""
    if Form(family).recipe is not None:
        return _Composite(family)
    return next((_GUIDES[base] for base in family.__mro__ if base in _GUIDES), Guide)(family)
