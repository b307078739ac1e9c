"""How often one-sided 95% bounds hold the truth, on each side."""

import jax.numpy as jnp
import numpy as np

import jaxlife as jl
from jaxlife.data.lifetimes import Kind
from jaxlife.data.rows import Rows
from jaxlife.distributions.interface import Law
from jaxlife.plans.base import exponential_draws


class LateEntry(jl.TypeI):
    """The units are first seen, still working, at ages spread evenly over the first half."""

    def _draw_times(self, key, distribution):
        entry = self.end * (np.arange(self.n) + 0.5) / (2 * self.n)
        hazard_sum = distribution.cumulative_hazard(entry) + exponential_draws(key, self.n)
        life = Law(distribution).time_at(jnp.log(hazard_sum))
        bounds = jnp.minimum(life, self.end), jnp.where(life < self.end, life, np.inf)
        data = jl.Lifetimes.unchecked(Kind.POINTS, *bounds, jnp.ones(self.n), entry)
        return Rows.in_place(data)._replace(whole=data)
