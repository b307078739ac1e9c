"""Limits from the normal approximation, by the delta method."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlife.distributions.base import LifetimeDistribution
from jaxlife.errors import FitError
from jaxlife.estimation.quantities import Quantity
from jaxlife.inference.limits.request import Request
from jaxlife.information.observed import parameter_vector, with_vector
from jaxlife.numerics.logspace import log_cdf_from
from jaxlife.numerics.precision import Floats, Numeric, run_kernel


def wald(request: Request) -> Floats:
    """Limits that are symmetric about the estimate; for a reliability, on the logit scale."""
    return _limits(request, linked=False)


def log_wald(request: Request) -> Floats:
    """Limits that are symmetric in the log; for a reliability, of the cumulative hazard."""
    if not request.quantity.falling and (request.values <= 0).any():
        raise FitError('log-Wald limits need a positive estimate; use method="wald" or "profile".')
    return _limits(request, linked=True)


def _limits(request: Request, linked: bool) -> Floats:
    fit = request.fit
    kernel = functools.partial(wald_limits, request.quantity, linked, tuple(fit.params))
    limits = run_kernel(kernel, fit.distribution, fit.covariance, request.at, request.z)
    if fit.family._origin_name in fit.params and request.quantity.falling:
        # Up to the estimated threshold the reliability is flat at 1, but far from certain.
        limits = np.where(request.at > fit.distribution._origin, limits, np.nan)
    if not np.isfinite(request.values).all() or np.isnan(limits).any():
        raise FitError(
            "The estimate is at the end of its range, where the delta method says nothing; "
            'use method="profile".'
        )
    return limits


def standard_error(
    function: Numeric, distribution: LifetimeDistribution, free: tuple[str, ...], covariance: Array
) -> tuple[Array, Array]:
    """A function of the distribution, and its standard error."""
    value, gradient = jax.value_and_grad(lambda v: function(with_vector(distribution, free, v)))(
        parameter_vector(distribution, free)
    )
    return value, jnp.sqrt((gradient[:, None] * covariance * gradient[None]).sum())


@functools.partial(jax.jit, static_argnums=(0, 1, 2))
def wald_limits(
    quantity: Quantity,
    linked: bool,
    free: tuple[str, ...],
    distribution: LifetimeDistribution,
    covariance: Array,
    at: Array,
    z: Numeric,
) -> Array:
    """Lower and upper limits for each ``at``, symmetric on the link or on the natural scale.

    A reliability has no natural scale that stays within [0, 1], so there it is the logit.
    """

    def scaled(candidate: LifetimeDistribution, at: Array) -> Array:
        if linked:
            return quantity.link(candidate, at)
        if not quantity.falling:
            return quantity.value(candidate, at)
        level = quantity.link(candidate, at)
        safe = jnp.where(level > -np.inf, level, 0.0)
        return jnp.where(level > -np.inf, log_cdf_from(safe) + jnp.exp(safe), -np.inf)

    def limits(at: Array) -> Array:
        centre, error = standard_error(lambda d: scaled(d, at), distribution, free, covariance)
        ends = centre + jnp.array([-1.0, 1.0]) * (-z if quantity.falling else z) * error
        if linked:
            return quantity.unlink(ends)
        return jax.nn.sigmoid(-ends) if quantity.falling else ends

    return jax.vmap(limits, out_axes=1)(at)
