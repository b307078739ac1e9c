"""The search for a scaled model's maximum: traceable, with a status in place of an exception."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlife.estimation.newton import MAX_STEPS, Minimum, descend
from jaxlife.models.interface import ScaledModel
from jaxlife.models.optimum import TIE, Optimum, verdict
from jaxlife.models.status import Status
from jaxlife.numerics.precision import Numeric, array_module


def optimum_of(model: ScaledModel) -> Optimum:
    """By the model's shortcut where it has one, and otherwise by the search."""
    shortcut = model.shortcut()
    return search(model) if shortcut is None else shortcut.route(search)


def search(model: ScaledModel) -> Optimum:
    """Climb from each of the model's starts, and keep the highest maximum."""
    starts = model.starts()
    if len(starts) == 1:
        return conclude(model, _settle(model, starts[0])[0])
    if array_module(starts) is np:
        found, spikes = jax.tree.map(
            lambda *each: np.stack(each), *(_settle(model, s) for s in starts)
        )
    else:
        found, spikes = jax.lax.map(functools.partial(_settle, model), starts)
    chosen = _highest(found, spikes, model.unbounded)
    return conclude(model, jax.tree.map(lambda field: field[chosen], found))


def _settle(model: ScaledModel, start: Array) -> tuple[Minimum, Array | None]:
    """A climb, and whether it ended on a spike, which is no maximum."""
    found = climb(model, start)
    if (spike := model.collapsed(found.point)) is None:
        return found, None
    return found._replace(status=jnp.where(spike, Status.NO_MAXIMUM.value, found.status)), spike


def climb(model: ScaledModel, start: Array, max_steps: Numeric = MAX_STEPS) -> Minimum:
    """One Newton search for a minimum of the negative log-likelihood."""
    return descend(
        lambda point: (model.expansion(point).negated(), None),
        start,
        reach=model.reach,
        max_steps=max_steps,
        metric=model.metric,
    )


def _highest(found: Minimum, spikes: Array | None, interior: bool) -> Array:
    """A maximum counts only if no other search climbed higher.

    Where the likelihood is unbounded at a singularity, any interior maximum does.
    """
    xp = array_module(found.value)
    converged = found.status == Status.CONVERGED.value
    lost = found.status == Status.NO_MAXIMUM.value
    rank = found.value - xp.where(converged, TIE, xp.where(lost, TIE / 2, 0.0))
    if interior:
        rank = xp.where(converged.any() & ~converged, np.inf, rank)
    if spikes is not None:
        # A start from which the numbers overflow has not climbed at all.
        useless = spikes | (rank == np.inf)
        rank = xp.where(useless & ~useless.all(), np.inf, rank)
    return xp.argmin(rank)


def conclude(model: ScaledModel, found: Minimum) -> Optimum:
    """Carry the end of a climb from the model's coordinates over to its parameters."""
    params, jacobian = model.slopes(found.point)
    product = (jacobian[:, :, None] * found.covariance[None]).sum(axis=1)
    covariance = (product[:, None, :] * jacobian[None]).sum(axis=2)
    status = verdict(params, covariance, found.status, model.failures)
    # A climb that only overflow has stopped was running away.
    stopped = (status == Status.NOT_CONVERGED.value) & model.strayed(found.point, params)
    status = array_module(status).where(stopped, Status.NO_MAXIMUM.value, status)
    return Optimum(params, covariance, -found.value, status, found.travel)
