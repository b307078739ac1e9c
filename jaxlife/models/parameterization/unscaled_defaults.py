"""The defaults of families in which no one parameter stretches time."""

import jax.numpy as jnp
from numpyro.distributions import Distribution, LogNormal, Normal

from jaxlife.distributions.base import LifetimeDistribution
from jaxlife.distributions.interface import LogFunctions, Params
from jaxlife.models.parameterization.coordinates import Coordinate, shifted
from jaxlife.models.parameterization.data_summary import DataSummary
from jaxlife.models.parameterization.defaults import FamilyDefaults
from jaxlife.runtime.arrays import Array, Real
from jaxlife.runtime.precision import array_module, plain


class WholeLine(FamilyDefaults):
    """On the whole line. The anchor is the standardised time."""

    remedy = 'fix the spread with fixed={"scale": ...}'
    anchored = "loc"

    def coordinate(self, name: str, summary: DataSummary) -> Coordinate:
        if name == "loc":
            return shifted(summary.time, summary.time * summary.spread)
        return super().coordinate(name, summary)

    def anchor(self, distribution: LifetimeDistribution, time: Real) -> Array:
        params = LogFunctions(distribution).params
        return (time - params["loc"]) / params["scale"]

    def value_at_anchor(self, others: Params, anchor: Real, summary: DataSummary) -> Array:
        return summary.time - anchor * others["scale"]

    def first_anchor(self, summary: DataSummary) -> Real:
        return LogFunctions(self.family(loc=0.0, scale=1.0)).log_quantile(summary.log_hazard_sum)

    def time_power(self, name: str) -> int:
        return int(name == "loc")

    def initial_values(self, summary: DataSummary, fixed: Params) -> list[Params]:
        xp = array_module(summary, fixed)
        last = xp.maximum(xp.exp(summary.log_last), summary.time * xp.exp(summary.spread / 2))
        width = xp.maximum(summary.time * summary.spread, (last - summary.time) / 2)
        if "loc" in fixed:
            width = xp.maximum(width, abs(fixed["loc"] - summary.time))
        return [{"scale": width}]

    def default_prior(self, name: str, summary: DataSummary) -> Distribution:
        if name == "loc":
            return Normal(
                plain(summary.time),
                self.scale_width * plain(array_module(summary).exp(summary.log_last)),
            )
        return LogNormal(plain(summary.log_time), self.scale_width / 2)


class Gompertz(FamilyDefaults):
    remedy = 'fix the growth with fixed={"growth": ...}, use the Exponential family'
    anchored = "rate"

    def coordinate(self, name: str, summary: DataSummary) -> Coordinate:
        if name == "growth":
            return shifted(0.0, array_module(summary).exp(-summary.log_last))
        return super().coordinate(name, summary)

    def value_at_anchor(self, others: Params, anchor: Real, summary: DataSummary) -> Array:
        unit = self.family(rate=1.0, growth=others["growth"])
        return jnp.exp(anchor - LogFunctions(unit).log_cumulative_hazard(summary.log_time))

    def time_power(self, name: str) -> int:
        return -int(name == "growth")

    def initial_values(self, summary: DataSummary, fixed: Params) -> list[Params]:
        return [{"growth": 0.0 * summary.spread}]

    def default_prior(self, name: str, summary: DataSummary) -> Distribution:
        # A narrow life has a steep hazard, which starts from far below its mean.
        steepness = 1 / plain(array_module(summary).minimum(summary.spread, 1.0))
        if name == "growth":
            return Normal(0.0, 5 * steepness / plain(summary.time))
        return LogNormal(-plain(summary.log_time), self.scale_width + 5 * (steepness - 1))


class InverseGaussian(FamilyDefaults):
    remedy = 'fix the mean with fixed={"loc": ...}, use the LogNormal family'

    def initial_values(self, summary: DataSummary, fixed: Params) -> list[Params]:
        xp = array_module(summary)
        mean = summary.time * xp.exp(summary.spread * xp.maximum(-summary.log_hazard_sum / 2, 0.5))
        return [{"loc": mean, "concentration": summary.time / summary.spread**2}]

    def default_prior(self, name: str, summary: DataSummary) -> Distribution:
        # The likelihood levels off as the mean grows, so a wider prior would decide the answer.
        return LogNormal(plain(summary.log_time), self.scale_width / (4 if name == "loc" else 2))
