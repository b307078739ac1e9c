"""The defaults of each family."""

from collections.abc import Sequence
from typing import ClassVar

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import gammaln
from numpyro.distributions import Beta, Distribution, Normal
from numpyro.distributions import LogNormal as LogNormalPrior

from jaxlife import distributions as families
from jaxlife.distributions.base import Family, LifetimeDistribution
from jaxlife.distributions.composite import Recipe
from jaxlife.distributions.interface import LogFunctions, Params, Structure
from jaxlife.distributions.piecewise_exponential import PiecewiseExponential
from jaxlife.distributions.royston_parmar import RoystonParmar
from jaxlife.models.parameterization import knotted_defaults, unscaled_defaults
from jaxlife.models.parameterization.coordinates import Coordinate
from jaxlife.models.parameterization.data_summary import DataSummary
from jaxlife.models.parameterization.defaults import FamilyDefaults
from jaxlife.numerics.logspace import log_cdf_from
from jaxlife.numerics.normal_tails import normal_quantile
from jaxlife.runtime.arrays import Array, Real
from jaxlife.runtime.precision import array_module, plain

_FIX_THE_SHAPE = 'fix the shape with fixed={"concentration": ...}'
_FIX_THE_POWER = 'fix the power with fixed={"power": ...}'


class _KnownShape(FamilyDefaults):
    remedy = "test until some units have failed and some have lasted a while"
    lender = families.Weibull3


class _Weibull(FamilyDefaults):
    remedy = f"{_FIX_THE_SHAPE}, use the Exponential family"


class _Weibull3(FamilyDefaults):
    remedy = 'fix the threshold with fixed={"threshold": ...}, use the Weibull family'

    def coordinate(self, name: str, summary: DataSummary) -> Coordinate:
        if name != "threshold":
            return super().coordinate(name, summary)
        first, unit = summary.first_failure, summary.time * summary.spread
        return Coordinate(
            lambda position: first - unit * array_module(position).exp(-position),
            lambda threshold: -array_module(threshold, unit).log((first - threshold) / unit),
        )

    def initial_values(self, summary: DataSummary, fixed: Params) -> list[Params]:
        # An interior maximum can be shallow, so approach it from near and far.
        unit, xp = summary.time * summary.spread, array_module(summary, fixed)
        thresholds = [summary.first_failure - gap * unit for gap in (0.02, 0.3, 3.0)]
        if "threshold" in fixed:
            thresholds = [fixed["threshold"]]
        return [
            {"threshold": start, "concentration": xp.maximum((summary.time - start) / unit, 0.5)}
            for start in thresholds
        ]

    def default_prior(self, name: str, summary: DataSummary) -> Distribution:
        if name == "threshold":
            return Normal(0.0, plain(summary.time))
        return super().default_prior(name, summary)

    def irregularity(self, params: Params, free: Sequence[str]) -> str | None:
        if "threshold" not in free or params["concentration"] > 2:
            return None
        return "the information about a free threshold is infinite when the shape is 2 or less"


class _Powered(FamilyDefaults):
    lender: Family | None = families.ExponentiatedWeibull

    def initial_values(self, summary: DataSummary, fixed: Params) -> list[Params]:
        # The failures' logs spread 1.15 or so at a power and shape of 1, and less as either rises.
        narrowness = 1.15 / (summary.spread * self.structure.implied["concentration"])
        return [{"power": array_module(summary).clip(narrowness**1.5, 0.1, 10.0)}]

    def default_prior(self, name: str, summary: DataSummary) -> Distribution:
        return LogNormalPrior(0.0, 1.0) if name == "power" else super().default_prior(name, summary)


class _BurrX(_Powered):
    remedy = f"{_FIX_THE_POWER}, use the Rayleigh family"


class _ExponentiatedExponential(_Powered):
    remedy = f"{_FIX_THE_POWER}, use the Exponential family"


class _ExponentiatedWeibull(_Powered):
    remedy = f"{_FIX_THE_SHAPE}, use a smaller family such as Weibull or ExponentiatedExponential"
    lender = None

    def initial_values(self, summary: DataSummary, fixed: Params) -> list[Params]:
        # The second start finds out whether the power-function limit, where the shape is
        # infinite, beats the maximum near the Weibull.
        powers = [fixed["power"]] if "power" in fixed else [1.0, 0.01]
        shape, xp = 1 / summary.spread, array_module(fixed)
        return [{"power": each, "concentration": shape / xp.minimum(each, 1.0)} for each in powers]


class _Standardized(FamilyDefaults):
    """Log time in units of its spread is a cheaper anchor, where the cumulative hazard is not."""

    def _spread(self, distribution: LifetimeDistribution) -> Real:
        return self.structure.spread_value(getattr(distribution, str(self.structure.spread)))

    def anchor(self, distribution: LifetimeDistribution, log_age: Real) -> Array:
        return (log_age - LogFunctions(distribution).log_scale) / self._spread(distribution)

    def log_age_at_anchor(self, distribution: LifetimeDistribution, anchor: Real) -> Array:
        return LogFunctions(distribution).log_scale + anchor * self._spread(distribution)


class _LogNormal(_Standardized):
    remedy = 'fix the spread with fixed={"scale": ...}, use the Exponential family'

    def default_prior(self, name: str, summary: DataSummary) -> Distribution:
        if name == "loc":
            return Normal(plain(summary.log_time), self.scale_width)
        return super().default_prior(name, summary)


class _LogLogistic(_Standardized):
    remedy = _Weibull.remedy
    lender = families.LogLogisticPoisson


class _LogLogisticPoisson(FamilyDefaults):
    remedy = 'fix the rate with fixed={"rate": ...}, use the LogLogistic or Weibull family'

    def initial_values(self, summary: DataSummary, fixed: Params) -> list[Params]:
        # Rate 0 is always stationary when the scale is free, so start on both sides of it.
        # With the scale held, the likelihood can also peak at several shapes.
        rates = [fixed["rate"]] if "rate" in fixed else [-30.0, -3.0, -0.5, 0.5, 3.0, 30.0]
        factors = [1.0]
        if "scale" in fixed and "concentration" not in fixed:
            factors = [0.1, 0.3, 1.0, 2.0, 4.0, 10.0]
        return [
            {"rate": rate, "concentration": factor / summary.spread}
            for rate in rates
            for factor in factors
        ]

    def default_prior(self, name: str, summary: DataSummary) -> Distribution:
        return Normal(0.0, 3.0) if name == "rate" else super().default_prior(name, summary)

    def irregularity(self, params: Params, free: Sequence[str]) -> str | None:
        if "scale" not in free or "rate" not in free or abs(params["rate"]) > 1e-4:
            return None
        return "the information is singular at rate 0, where rate and scale have the same effect"


class _GeneralizedGamma(_LogNormal):
    remedy = 'fix q with fixed={"q": ...}, use the Weibull or LogNormal family'
    extreme_sizes: ClassVar = {"q": 20.0}

    def _spread(self, distribution: LifetimeDistribution) -> Real:
        """Of log time. It stays finite as q grows, so the ridge to either limit is straight."""
        return distribution.scale * (1 + distribution.q**2) ** 0.5

    def initial_values(self, summary: DataSummary, fixed: Params) -> list[Params]:
        # The outer starts find out whether a limit, the power function or the Pareto, is higher.
        shapes = [fixed["q"]] if "q" in fixed else [0.5, -1.0, 6.0, -6.0]
        xp = array_module(fixed)
        return [{"q": q, "scale": summary.spread / xp.maximum(abs(q), 1.0)} for q in shapes]

    def default_prior(self, name: str, summary: DataSummary) -> Distribution:
        return Normal(0.0, 1.0) if name == "q" else super().default_prior(name, summary)


class _Shaped(FamilyDefaults):
    """A scale, and a ``shape`` that is this power of the spread of log time, roughly."""

    shape, power = "concentration", -1.0

    def initial_values(self, summary: DataSummary, fixed: Params) -> list[Params]:
        return [{self.shape: summary.spread**self.power}]

    def default_prior(self, name: str, summary: DataSummary) -> Distribution:
        if name != self.shape:
            return super().default_prior(name, summary)
        return LogNormalPrior(-self.power * float(np.log(1.5)), 1.5 * abs(self.power) ** 0.5)


class _Gamma(_Shaped):
    remedy, power = _Weibull.remedy, -2.0

    def initial_values(self, summary: DataSummary, fixed: Params) -> list[Params]:
        # The shape whose width, as below, is the spread.
        square = summary.spread**2
        return [{"concentration": (1 + (1 + 4 * square) ** 0.5) / (2 * square)}]

    def _centre_and_width(self, distribution: LifetimeDistribution) -> tuple[Array, Array]:
        """Roughly those of log time."""
        shape = distribution.concentration
        return LogFunctions(distribution).log_scale + jnp.log(shape), jnp.sqrt(shape + 1) / shape

    def anchor(self, distribution: LifetimeDistribution, log_age: Real) -> Array:
        centre, width = self._centre_and_width(distribution)
        return (log_age - centre) / width

    def log_age_at_anchor(self, distribution: LifetimeDistribution, anchor: Real) -> Array:
        centre, width = self._centre_and_width(distribution)
        return centre + anchor * width

    def rough_log_quantile(self, distribution: LifetimeDistribution, level: Array) -> Array:
        # Wilson and Hilferty's normal cube root, or for a small shape the cdf's leading power.
        shape = distribution.concentration
        root = 1 - 1 / (9 * shape) + normal_quantile(level) / (3 * jnp.sqrt(shape))
        by_root = jnp.log(shape) + 3 * jnp.log(jnp.maximum(root, 0.0))
        by_power = (log_cdf_from(level) + gammaln(shape + 1)) / shape
        return LogFunctions(distribution).log_scale + jnp.maximum(by_root, by_power)


class _BirnbaumSaunders(_Shaped):
    remedy = 'fix the spread with fixed={"spread": ...}, use the LogNormal family'
    shape, power = "spread", 1.0


class _Frechet(_Standardized):
    remedy = _Weibull.remedy


class _Composite(FamilyDefaults):
    """The parts' own defaults answer for their parameters."""

    remedy = "hold a parameter with fixed={...}, use fewer components"

    @property
    def _recipe(self) -> Recipe:
        assert self.structure.recipe is not None
        return self.structure.recipe

    def default_prior(self, name: str, summary: DataSummary) -> Distribution:
        if name in self._recipe.own:
            # Independent flat priors on the weights are flat on their simplex.
            return Beta(1.0, 1.0)
        structure, inner = self.structure.owner(name)
        defaults = defaults_for(structure.family)
        if not self._recipe.recorded:
            # Under a wider prior, a component that drifts out of sight would take most of the mass.
            defaults.scale_width = 3 * plain(array_module(summary).maximum(summary.spread, 1.0))
        return defaults.default_prior(inner, summary)

    def irregularity(self, params: Params, free: Sequence[str]) -> str | None:
        reasons = (
            defaults_for(part.family).irregularity(
                part.inner(params), [*part.inner(dict.fromkeys(free))]
            )
            for part in self._recipe.parts
        )
        return next(filter(None, reasons), None)


_DEFAULTS: dict[type, type[FamilyDefaults]] = {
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
    families.Gamma: _Gamma,
    families.GeneralizedGamma: _GeneralizedGamma,
    families.BirnbaumSaunders: _BirnbaumSaunders,
    families.Frechet: _Frechet,
    families.Gompertz: unscaled_defaults.Gompertz,
    families.InverseGaussian: unscaled_defaults.InverseGaussian,
    PiecewiseExponential: knotted_defaults.PiecewiseExponential,
    RoystonParmar: knotted_defaults.RoystonParmar,
    families.Normal: unscaled_defaults.WholeLine,
    families.SmallestExtremeValue: unscaled_defaults.WholeLine,
}


def defaults_for(family: Family) -> FamilyDefaults:
    """The family's own defaults, or those of the built-in family which it extends."""
    if Structure(family).recipe is not None:
        return _Composite(family)
    return next((_DEFAULTS[base] for base in family.__mro__ if base in _DEFAULTS), FamilyDefaults)(
        family
    )
