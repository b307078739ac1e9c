"""Censored data as an observed site of a NumPyro model."""

from typing import Any

import jax.numpy as jnp
import numpy as np
import numpyro
from jax import Array
from numpyro.distributions import constraints

from jaxlife.data.lifetimes import Lifetimes, require_lifetimes
from jaxlife.data.rows import Rows
from jaxlife.distributions.base import LifetimeDistribution, StablePytree
from jaxlife.distributions.checks import require_distribution
from jaxlife.distributions.interface import Law
from jaxlife.models.likelihood import require_row_parameters, row_terms
from jaxlife.numerics.precision import Numeric, array_module, is_traced


def observe(name: str, distribution: LifetimeDistribution, data: Lifetimes | None) -> Numeric:
    """Add the likelihood of ``data`` to a model, as a sample site with one term for each row.

    The site's value is the ``(lower, upper)`` bounds. With ``data=None`` the site draws
    uncensored lifetimes instead, as ``numpyro.infer.Predictive`` expects.
    """
    require_distribution(distribution)
    if data is None:
        return numpyro.sample(name, distribution)
    require_lifetimes(data)
    require_row_parameters(distribution, data.lower.shape)
    bounds = array_module(data).stack([data.lower, data.upper], axis=-1)
    return numpyro.sample(name, BoundedLifetimes(distribution, data), obs=bounds)


class BoundedLifetimes(StablePytree):
    """The probability of each row's bounds, counted once for each of its units."""

    support = constraints.independent(constraints.greater_than_eq(-np.inf), 1)
    pytree_data_fields = ("base", "data")

    def __init__(self, base: LifetimeDistribution, data: Lifetimes) -> None:
        self.base, self.data = base, data
        shape = jnp.broadcast_shapes(Law(base).shape, data.lower.shape)
        super().__init__(batch_shape=shape, event_shape=(2,))

    def log_prob(self, value: Numeric, intermediates: Any = None) -> Array:
        rows = self.data.following(None)
        rows.lower, rows.upper = value[..., 0], value[..., 1]
        if not is_traced(rows):
            rows.kinds = rows.kinds_present()
        return row_terms(self.base, Rows.in_place(rows, Law(self.base).modes))

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        raise NotImplementedError(
            "the bounds depend on how units were watched; pass data=None to observe for "
            "uncensored draws, or use plan.sample"
        )
