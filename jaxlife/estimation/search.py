"""The search for a scaled model's maximum: traceable, with a status in place of an exception."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlife.estimation.newton import MAX_STEPS, Minimum, descend
from jaxlife.models.interface import ScaledModel
from jaxlife.models.optimum import TIE, Optimum, verdict
from jaxlife.models.status import Status
from jaxlife.numerics.blocks import batching_last
from jaxlife.numerics.linear import solve_modified
from jaxlife.runtime.effort import computed_once
from jaxlife.runtime.float32 import in_float32, to_float32
from jaxlife.runtime.precision import Numeric, array_module

_ROUGH_STEPS, _LONGEST, _AT_REST, _NEARLY_AT_REST = 8, 0.8, 2e-3, 0.1
# A smaller batch is taken for a short run, which would not repay compiling a second loop.
_WORTH_COMPILING = 512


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
    best = jax.tree.map(lambda field: field[chosen], found)
    if starts.dtype == np.float32:
        # A climb that rounding has stopped might have gone on to beat this one.
        doubtful = (found.status != Status.CONVERGED.value).any()
        best = best._replace(status=jnp.where(doubtful, Status.NOT_CONVERGED.value, best.status))
    return conclude(model, best)


def _settle(model: ScaledModel, start: Array) -> tuple[Minimum, Array | None]:
    """A climb, and whether it ended on a spike, which is no maximum."""
    found = climb(model, start)
    if (spike := model.collapsed(found.point)) is None:
        return found, None
    return found._replace(status=jnp.where(spike, Status.NO_MAXIMUM.value, found.status)), spike


def climb(model: ScaledModel, start: Array, max_steps: Numeric = MAX_STEPS) -> Minimum:
    """One Newton search for a minimum of the negative log-likelihood."""
    if (expansion := model.abreast()) is not None:
        # With one start there is no other branch for a careless step to fall into.
        hasty = start.dtype == np.float64 and len(model.starts()) == 1
        own = functools.partial(_climb_abreast, model.reach, max_steps, hasty)
        return own(expansion, start) if start.ndim > 1 else batching_last(own)(expansion, start)
    return descend(
        lambda point: (model.expansion(point).negated(), None),
        start,
        reach=model.reach,
        max_steps=max_steps,
        metric=model.metric,
    )


def _climb_abreast(
    reach: Numeric, max_steps: Numeric, hasty: bool, expansion: Any, start: Array
) -> Minimum:
    if hasty and start[0].size >= _WORTH_COMPILING:
        start = _approached(expansion, start)
    return descend(
        lambda point: (computed_once(expansion(point).negated()), None),
        start,
        reach=reach,
        max_steps=max_steps,
    )


def _approached(expansion: Any, start: Array) -> Array:
    """A better start, where a few plain steps in float32 come to rest. They are far cheaper."""

    def advance(carry: tuple[Any, Array, Array]) -> tuple[Any, Array, Array]:
        steps, point, last = carry
        gradient, hessian = computed_once(rough(point)[1:])
        step, definite = solve_modified(-hessian, gradient)
        size = functools.reduce(jnp.maximum, abs(step))
        moved = jnp.where(last < _AT_REST, point, point + step / jnp.maximum(size / _LONGEST, 1))
        size = jnp.where(definite, size, size + 1)
        return steps + 1, moved.astype(point.dtype), jnp.where(last < _AT_REST, last, size)

    rough, first = computed_once(to_float32((expansion, start)))
    with in_float32():
        _, point, last = jax.lax.while_loop(
            lambda carry: (carry[0] < _ROUGH_STEPS) & (carry[2] >= _AT_REST).any(),
            advance,
            (0, first, jnp.ones_like(first[0])),
        )
    return jnp.where(last < _NEARLY_AT_REST, point, start)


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
    return Optimum(params, covariance, model.omitted - found.value, status, found.travel)
