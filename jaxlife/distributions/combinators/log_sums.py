"""Sums of components' chances in log space, where a component may have none."""

import functools
from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np

from jaxlife.numerics.logspace import (
    LOG_ZERO,
    floored,
    softplus,
)
from jaxlife.runtime.arrays import Array


def _log_add(first: Array, second: Array) -> Array:
    ordered = first > second
    larger, smaller = jnp.where(ordered, first, second), jnp.where(ordered, second, first)
    return larger + softplus(jnp.where(smaller == np.inf, 0.0, smaller - larger))


def log_sum(terms: Sequence[Array]) -> Array:
    return functools.reduce(_log_add, map(floored, terms))


def log_chance_from(log_chance: Array, complement: Array) -> Array:
    """A log chance, taken near 0 from its complement, which still has its digits there."""
    likely = complement < 0.5
    return jnp.where(likely, jnp.log1p(-jnp.where(likely, complement, 0.0)), log_chance)


def or_impossible(log_value: Array) -> Array:
    return jnp.where(log_value < LOG_ZERO / 2, -np.inf, log_value)
