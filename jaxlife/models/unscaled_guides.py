"""The guides to families in which no one parameter stretches time."""

import jax.numpy as jnp
from jax import Array
from numpyro.distributions import Distribution, LogNormal, Normal

from jaxlife.distributions.base import LifetimeDistribution
from jaxlife.distributions.interface import Law, Params
from jaxlife.models.coordinates import Coordinate, shifted
from jaxlife.models.guide import Guide
from jaxlife.models.landmarks import Landmarks
from jaxlife.numerics.precision import Numeric, array_module, plain


class LocationScale(Guide):
    """On the whole line. The anchor is the standardised time."""

    remedy = 'fix the spread with fixed={"scale": ...}'
    anchored = "loc"

    def coordinate(self, name: str, marks: Landmarks) -> Coordinate:
        if name == "loc":
            return shifted(marks.time, marks.time * marks.spread)
        return super().coordinate(name, marks)

    def anchor(self, distribution: LifetimeDistribution, time: Numeric) -> Array:
        params = Law(distribution).params
        return (time - params["loc"]) / params["scale"]

    def value_at_anchor(self, others: Params, anchor: Numeric, marks: Landmarks) -> Array:
        return marks.time - anchor * others["scale"]

    def first_anchor(self, marks: Landmarks) -> Numeric:
        return Law(self.family(loc=0.0, scale=1.0)).log_quantile(marks.log_hazard_sum)

    def time_power(self, name: str) -> int:
        return int(name == "loc")

    def starting_values(self, marks: Landmarks, fixed: Params) -> list[Params]:
        xp = array_module(marks, fixed)
        last = xp.maximum(xp.exp(marks.log_last), marks.time * xp.exp(marks.spread / 2))
        width = xp.maximum(marks.time * marks.spread, (last - marks.time) / 2)
        if "loc" in fixed:
            width = xp.maximum(width, abs(fixed["loc"] - marks.time))
        return [{"scale": width}]

    def default_prior(self, name: str, marks: Landmarks) -> Distribution:
        if name == "loc":
            return Normal(
                plain(marks.time), self.scale_width * plain(array_module(marks).exp(marks.log_last))
            )
        return LogNormal(plain(marks.log_time), self.scale_width / 2)


class Gompertz(Guide):
    remedy = 'fix the growth with fixed={"growth": ...}, use the Exponential family'
    anchored = "rate"

    def coordinate(self, name: str, marks: Landmarks) -> Coordinate:
        if name == "growth":
            return shifted(0.0, array_module(marks).exp(-marks.log_last))
        return super().coordinate(name, marks)

    def value_at_anchor(self, others: Params, anchor: Numeric, marks: Landmarks) -> Array:
        unit = self.family(rate=1.0, growth=others["growth"])
        return jnp.exp(anchor - Law(unit).log_cumulative_hazard(marks.log_time))

    def time_power(self, name: str) -> int:
        return -int(name == "growth")

    def starting_values(self, marks: Landmarks, fixed: Params) -> list[Params]:
        return [{"growth": 0.0 * marks.spread}]

    def default_prior(self, name: str, marks: Landmarks) -> Distribution:
        # A narrow life has a steep hazard, which starts from far below its mean.
        steepness = 1 / plain(array_module(marks).minimum(marks.spread, 1.0))
        if name == "growth":
            return Normal(0.0, 5 * steepness / plain(marks.time))
        return LogNormal(-plain(marks.log_time), self.scale_width + 5 * (steepness - 1))


class InverseGaussian(Guide):
    remedy = 'fix the mean with fixed={"loc": ...}, use the LogNormal family'

    def starting_values(self, marks: Landmarks, fixed: Params) -> list[Params]:
        xp = array_module(marks)
        mean = marks.time * xp.exp(marks.spread * xp.maximum(-marks.log_hazard_sum / 2, 0.5))
        return [{"loc": mean, "concentration": marks.time / marks.spread**2}]

    def default_prior(self, name: str, marks: Landmarks) -> Distribution:
        # The likelihood levels off as the mean grows, so a wider prior would decide the answer.
        return LogNormal(plain(marks.log_time), self.scale_width / (4 if name == "loc" else 2))
