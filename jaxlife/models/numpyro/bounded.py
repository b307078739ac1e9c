"""The distribution of a site that observes censored data."""

import jax.numpy as jnp
import numpy as np
from numpyro.distributions import Distribution, constraints

from jaxlife.data.lifetimes import Lifetimes
from jaxlife.data.rows import Rows
from jaxlife.distributions.base import LifetimeDistribution
from jaxlife.distributions.interface import LogFunctions
from jaxlife.distributions.stable_pytree import StablePytree
from jaxlife.models.likelihood import row_terms
from jaxlife.runtime.arrays import Array
from jaxlife.runtime.precision import is_traced
from jaxlife.runtime.settings import usual_promotion


class BoundedLifetimes(StablePytree):
    """The probability of each row's bounds, counted once for each of its units."""

    support = constraints.independent(constraints.greater_than_eq(-np.inf), 1)
    pytree_data_fields = ("base", "data")

    def __init__(self, base: LifetimeDistribution, data: Lifetimes) -> None:
        self.base, self.data = base, data
        shape = jnp.broadcast_shapes(LogFunctions(base).shape, data.lower.shape)
        super().__init__(batch_shape=shape, event_shape=(2,))

    @usual_promotion()
    def log_prob(self, value: Array, intermediates: object = None) -> Array:
        rows = self.data.following(None)
        rows.lower, rows.upper = value[..., 0], value[..., 1]
        if not is_traced(rows):
            rows.kinds = rows.kinds_present()
        return row_terms(self.base, Rows.in_place(rows, LogFunctions(self.base).modes))

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        raise NotImplementedError(
            "the bounds depend on how units were watched; use Predictive for replicas, or pass "
            "data=None to observe for uncensored draws"
        )


def innermost(
    distribution: Distribution, kind: type | tuple[type | tuple[()], ...]
) -> Distribution:
    """The distribution of this kind that a plate or a mask has wrapped, if there is one."""
    while distribution is not None and not isinstance(distribution, kind):
        distribution = getattr(distribution, "base_dist", None)
    return distribution
