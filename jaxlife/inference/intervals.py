"""The choice among methods for confidence limits."""

from __future__ import annotations

import functools
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
from scipy.special import ndtri

from jaxlife.distributions.base import LifetimeDistribution
from jaxlife.errors import FitError
from jaxlife.estimation.quantities import Parameter, Quantity
from jaxlife.inference.estimate import Estimate, one_sided, tail_probability
from jaxlife.inference.wald import wald_limits
from jaxlife.numerics.precision import Floats, run_kernel

if TYPE_CHECKING:
    from jaxlife.inference.fit import Fit


def estimate(
    fit: Fit, quantity: Quantity, at: Any, level: float, method: str, side: str
) -> Estimate:
    """A quantity of a fit, with limits by the named method."""
    tail, points = tail_probability(level, side), quantity.checked(at)
    method = "log_wald" if method == "auto" else method
    if method not in ("wald", "log_wald"):
        raise ValueError(f"unknown method {method!r}")
    if isinstance(quantity, Parameter) and not quantity.positive:
        method = "wald"
    value = run_kernel(functools.partial(values_at, quantity), fit.distribution, points.ravel())
    kernel = functools.partial(wald_limits, quantity, method == "log_wald", tuple(fit.params))
    limits = run_kernel(kernel, fit.distribution, fit.covariance, points.ravel(), -ndtri(tail))
    if np.isnan(limits).any():
        raise FitError("no Wald limits")
    lower, upper = one_sided(limits.reshape(2, *points.shape), quantity.range(fit.family), side)
    return Estimate.of(value.reshape(points.shape), lower, upper, level, method)


@functools.partial(jax.jit, static_argnums=0)
def values_at(quantity: Quantity, distribution: LifetimeDistribution, at: Floats) -> jax.Array:
    """The quantity at each of several points, along a new first axis."""
    return jax.vmap(lambda point: quantity.value(distribution, point))(at)
