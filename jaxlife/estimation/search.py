"""The search for a scaled model's maximum: traceable, with a status in place of an exception."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlife.estimation.newton import MAX_STEPS, Minimum, descend
from jaxlife.models.interface import ScaledModel
from jaxlife.models.optimum import TIE, Optimum, verdict
from jaxlife.models.status import Status
from jaxlife.numerics.derivatives import Expansion, slopes_of_each
from jaxlife.numerics.precision import Numeric


def optimum_of(model: ScaledModel) -> Optimum:
    """By the model's shortcut where it has one, and otherwise by the search."""
    shortcut = model.shortcut()
    return search(model) if shortcut is None else shortcut.route(search)


def search(model: ScaledModel) -> Optimum:
    """Climb from each of the model's starts, and keep the highest maximum."""
    starts, count = model.starts()
    if len(starts) == 1:
        return conclude(model, climb(model, starts[0]))

    def climb_from(index: Array, table: Array) -> Array:
        found = climb(model, starts[index])
        ending = jnp.stack([found.value, found.status])
        parts = [ending, found.point, found.travel, found.covariance.ravel()]
        return table.at[index].set(jnp.concatenate(parts))

    size = starts.shape[1]
    unused = jnp.full((len(starts), 2 + size * (size + 2)), np.inf)
    table = jax.lax.fori_loop(0, count, climb_from, unused)
    best = table[_highest(model, table[:, 0], table[:, 1])]
    value, status, point, travel, covariance = jnp.split(best, np.cumsum([1, 1, size, size]))
    return _in_parameters(
        model, point, value[0], covariance.reshape(size, size), status[0].astype(int), travel
    )


def climb(model: ScaledModel, start: Array, max_steps: Numeric = MAX_STEPS) -> Minimum:
    """One Newton search for a minimum of the negative log-likelihood."""

    def expansion(point: Array) -> tuple[Expansion, None]:
        value, gradient, hessian = model.expansion(point).negated()
        if (moving := model.moving) is not None:
            gradient = jnp.where(moving, gradient, 0.0)
            hessian = jnp.where(moving[:, None] & moving[None], hessian, np.eye(len(point)))
        return Expansion(value, gradient, hessian), None

    return descend(expansion, start, reach=model.reach, max_steps=max_steps, metric=model.metric)


def _highest(model: ScaledModel, values: Array, statuses: Array) -> Array:
    """A maximum counts only if no other search climbed higher.

    Where the likelihood has a singularity, any interior maximum does.
    """
    converged = statuses == Status.CONVERGED.value
    lost = statuses == Status.NO_MAXIMUM.value
    rank = values - jnp.where(converged, TIE, jnp.where(lost, TIE / 2, 0.0))
    if (place := model.singularity) is not None:
        reachable = True if model.moving is None else model.moving[place]
        rank = jnp.where(converged.any() & ~converged & reachable, np.inf, rank)
    return jnp.argmin(rank)


def conclude(model: ScaledModel, found: Minimum) -> Optimum:
    """Carry the end of a climb from the model's coordinates over to its parameters."""
    return _in_parameters(
        model, found.point, found.value, found.covariance, found.status, found.travel
    )


def _in_parameters(
    model: ScaledModel, point: Array, value: Array, spread: Array, status: Array, travel: Array
) -> Optimum:
    if model.brief:
        params, jacobian = slopes_of_each(model.values, point)
    else:
        both = jax.jacfwd(lambda p: (jnp.stack(model.values(p)),) * 2, has_aux=True)
        jacobian, params = both(point)
    if model.moving is not None:
        jacobian = jnp.where(model.moving[None], jacobian, 0.0)
    product = (jacobian[:, :, None] * spread[None]).sum(axis=1)
    covariance = (product[:, None, :] * jacobian[None]).sum(axis=2)
    status = verdict(params, covariance, status, model.failures, model.moving)
    return Optimum(params, covariance, -value, status, travel)
