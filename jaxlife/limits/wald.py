"""Limits from the normal approximation, by the delta method."""

import functools

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife.distributions.base import LifetimeDistribution
from jaxlife.distributions.interface import LogFunctions, Structure
from jaxlife.errors import FitError
from jaxlife.limits.request import Request
from jaxlife.models.predictors import Predictor
from jaxlife.models.quantities import Quantity
from jaxlife.numerics.logspace import log_cdf_from
from jaxlife.runtime.arrays import Array, Floats, Real
from jaxlife.runtime.compiling import cached_jit
from jaxlife.runtime.padding import bucket_size
from jaxlife.runtime.precision import run_kernel


def wald(request: Request) -> Floats:
    """Limits that are symmetric about the estimate; for a reliability, on the logit scale."""
    return _limits(request, linked=False)


def log_wald(request: Request) -> Floats:
    """Limits that are symmetric in the log; for a reliability, of the cumulative hazard."""
    if not request.quantity.falling and (request.values <= 0).any():
        raise FitError('log-Wald limits need a positive estimate; use method="wald" or "profile".')
    return _limits(request, linked=True)


def _limits(request: Request, linked: bool) -> Floats:
    maximum = request.maximum
    if (places := request.places) is not None:
        if maximum.on_edge and places[0] == maximum.model.geometry.spread:
            raise FitError(f'{maximum.on_edge} is 0, so it has no Wald limits; use "profile".')
        value, reach = (
            request.values,
            np.array([[-1.0], [1.0]]) * request.z * maximum.errors[places],
        )
        with np.errstate(over="ignore"):
            return value * np.exp(reach / value) if linked else value + reach
    compute = functools.partial(wald_limits, request.quantity, linked)
    at = np.resize(request.at, bucket_size(len(request.at)))
    limits = run_kernel(compute, maximum.predictor, maximum.values, maximum.root, at, request.z)
    limits = limits[:, : len(request.at)]
    origin = Structure(maximum.distribution).origin
    if request.quantity.falling and origin and origin not in maximum.model.fixed:
        # Up to the estimated threshold the reliability is flat at 1, but far from certain.
        limits = np.where(request.at > LogFunctions(maximum.distribution).origin, limits, np.nan)
    if not np.isfinite(request.values).all() or np.isnan(limits).any():
        raise FitError(
            "The estimate is at the end of its range, where the delta method says nothing; "
            'use method="profile".'
        )
    return limits


@cached_jit(static=2)
def wald_limits(
    quantity: Quantity,
    linked: bool,
    life: Predictor,
    parameters: Array,
    root: Array,
    at: Array,
    z: Real,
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
        centre, gradient = jax.value_and_grad(lambda v: scaled(life(v), at))(parameters)
        error = jnp.sqrt(((gradient[:, None] * root).sum(axis=0) ** 2).sum())
        ends = centre + jnp.array([-1.0, 1.0]) * (-z if quantity.falling else z) * error
        if linked:
            return quantity.unlink(ends)
        return jax.nn.sigmoid(-ends) if quantity.falling else ends

    return jax.vmap(limits, out_axes=1)(at)
