"""Censored data as an observed site of a NumPyro model."""

import math

import jax
import numpy as np
import numpyro
from numpyro import handlers

from jaxlife.data.guards import require_lifetimes
from jaxlife.data.lifetimes import Lifetimes
from jaxlife.distributions.base import LifetimeDistribution
from jaxlife.distributions.foreign import as_lifetime
from jaxlife.distributions.interface import LogFunctions
from jaxlife.models.likelihood import require_row_parameters
from jaxlife.models.numpyro.bounded import BoundedLifetimes
from jaxlife.models.numpyro.shapes import open_plates
from jaxlife.runtime.arrays import Array
from jaxlife.runtime.precision import array_module
from jaxlife.runtime.unstable import active_handlers
from jaxlife.simulation.site_replicas import replica_bounds


def observe(name: str, distribution: LifetimeDistribution, data: Lifetimes | None) -> Array:
    """Add the likelihood of ``data`` to a model, as a sample site with one term for each row.

    Args:
        name: The site's name.
        distribution: One of jaxlife's or of NumPyro's. Its parameters broadcast against the rows.
        data: The lifetimes, or ``None`` to draw uncensored ones.

    Returns:
        The ``(lower, upper)`` bounds. Under ``numpyro.infer.Predictive`` they are those of a
        replica, with a row for each unit, censored as the data were.

    Raises:
        TypeError: If ``data`` is neither ``Lifetimes`` nor ``None``.
        ValueError: If the parameters' shape does not match the rows.

    Examples:
        >>> import numpyro
        >>> import numpyro.distributions as dist
        >>> import jaxlife as jl
        >>> def model(data):
        ...     rate = numpyro.sample("rate", dist.Gamma(1.0, 1000.0))
        ...     jl.observe("life", jl.Exponential(rate), data)
        >>> print(f"{jl.fit_model(model, jl.datasets.fans()).log_likelihood:.2f}")
        -135.18
    """
    life = as_lifetime(distribution)
    if data is None:
        return numpyro.sample(name, distribution)
    require_lifetimes(data)
    require_row_parameters(life, data.lower.shape)
    if _predicting():
        return numpyro.deterministic(name, _replica_for_each_plate(name, life, data))
    bounds = array_module(data).stack([data.lower, data.upper], axis=-1)
    return numpyro.sample(name, BoundedLifetimes(life, data), obs=bounds)


def _replica_for_each_plate(name: str, life: LifetimeDistribution, data: Lifetimes) -> Array:
    """No plate expands a deterministic site, so that is done here."""
    key, shape, outer = numpyro.prng_key(), LogFunctions(life).shape, open_plates()[:-1]
    if shape[:-1]:
        life = life.expand(np.broadcast_shapes(shape, (*outer, 1)))
    if shape[:-1] or not outer:
        return replica_bounds(key, life, data, name)
    keys = jax.random.split(key, math.prod(outer))
    bounds = jax.vmap(lambda each: replica_bounds(each, life, data, name))(keys)
    return bounds.reshape(*outer, *bounds.shape[1:])


def _predicting() -> bool:
    """``Predictive`` shows itself by a seed, and a mask of ``False`` round the whole model."""
    stack = active_handlers()
    masked = any(isinstance(h, handlers.mask) and h.mask is False and h.fn for h in stack)
    return masked and any(isinstance(h, handlers.seed) for h in stack)
