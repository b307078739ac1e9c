"""A user's code, which the pickles name by these paths. It must not move or change."""

import jax.numpy as jnp
import numpyro
import numpyro.distributions as dist

import jaxlife as jl


class Linear(jl.LifetimeDistribution):
    """The hazard is ``slope * t``."""

    arg_constraints = {"slope": dist.constraints.positive}

    def __init__(self, slope):
        super().__init__(slope=slope)

    def _log_hazard(self, log_age):
        return jnp.log(self.slope) + log_age

    def _log_cumulative_hazard(self, log_age):
        return jnp.log(self.slope / 2) + 2 * log_age


def one_lot(data):
    jl.observe("life", jl.Exponential(numpyro.sample("rate", dist.Gamma(2.0, 1.0))), data)


def two_lots(first, second):
    rate = numpyro.sample("rate", dist.Gamma(2.0, 1.0))
    effect = numpyro.sample("effect", dist.Normal(0.0, 0.5))
    jl.observe("first", jl.Exponential(rate), first)
    jl.observe("second", jl.Exponential(rate * jnp.exp(effect)), second)


def mean_time(data):
    return {"mean": (data.lower * data.count).sum() / data.count.sum()}
