"""Families as a user would write them: two log functions, and no other hint."""

import jax.numpy as jnp
from numpyro.distributions import constraints

import jaxlife as jl
from benchmarks.model_table import Chen

_POSITIVE = constraints.positive


class BurrXII(jl.LifetimeDistribution):
    arg_constraints = {"c": _POSITIVE, "k": _POSITIVE}

    def _log_hazard(self, log_age):
        power = self.c * log_age
        return jnp.log(self.c * self.k) + power - log_age - jnp.logaddexp(0.0, power)

    def _log_cumulative_hazard(self, log_age):
        return jnp.log(self.k) + jnp.log(jnp.logaddexp(0.0, self.c * log_age))


class PowerLindley(jl.LifetimeDistribution):
    arg_constraints = {"power": _POSITIVE, "rate": _POSITIVE}

    def _log_prob(self, log_age):
        x, constant = jnp.exp(self.power * log_age), self.power * self.rate**2 / (self.rate + 1)
        return jnp.log(constant) + jnp.log1p(x) + (self.power - 1) * log_age - self.rate * x

    def _log_survival(self, log_age):
        x = jnp.exp(self.power * log_age)
        return jnp.log1p(self.rate * x / (self.rate + 1)) - self.rate * x


class NadarajahHaghighi(jl.LifetimeDistribution):
    arg_constraints = {"power": _POSITIVE, "rate": _POSITIVE}

    def _log_hazard(self, log_age):
        growth = jnp.log1p(self.rate * jnp.exp(log_age))
        return jnp.log(self.power * self.rate) + (self.power - 1) * growth

    def _log_cumulative_hazard(self, log_age):
        return jnp.log(jnp.expm1(self.power * jnp.log1p(self.rate * jnp.exp(log_age))))


class InverseLomax(jl.LifetimeDistribution):
    arg_constraints = {"power": _POSITIVE, "scale": _POSITIVE}

    def _log_prob(self, log_age):
        growth = jnp.log1p(self.scale * jnp.exp(-log_age))
        return jnp.log(self.power * self.scale) - 2 * log_age - (self.power + 1) * growth

    def _log_survival(self, log_age):
        return jnp.log(-jnp.expm1(-self.power * jnp.log1p(self.scale * jnp.exp(-log_age))))


LAWS = (
    Chen(rate=0.5, shape=0.8),
    BurrXII(c=2.0, k=1.5),
    PowerLindley(power=1.5, rate=0.7),
    NadarajahHaghighi(power=0.5, rate=2.0),
    InverseLomax(power=1.5, scale=2.0),
)
