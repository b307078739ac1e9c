"""The same search as one traceable kernel, for many data sets under ``vmap``."""

import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife.estimation.newton import maximize_from
from jaxlife.estimation.search import concluded, highest
from jaxlife.models.lifetime import LifetimeLikelihood
from jaxlife.models.optimum import Optimum
from jaxlife.models.status import Status
from jaxlife.numerics.blocks import batching_last
from jaxlife.numerics.derivatives import Derivatives
from jaxlife.numerics.linear import solve_modified
from jaxlife.numerics.staging import staged
from jaxlife.runtime.arrays import Array, PyTree, Real
from jaxlife.runtime.effort import computed_once
from jaxlife.runtime.float32 import in_float32, to_float32

_ROUGH_STEPS, _LONGEST, _AT_REST, _NEARLY_AT_REST = 8, 0.8, 2e-3, 0.1
# A smaller batch is taken for a short run, which would not repay compiling a second loop.
_WORTH_COMPILING = 512


def traced_search(likelihood: LifetimeLikelihood) -> Optimum:
    """Climb from each initial point, and keep the highest maximum."""
    starts = likelihood.initial_points()
    if len(starts) == 1:
        best = climb(likelihood, starts[0], only_start=True)
    else:

        def ending(start: Array) -> tuple[Optimum, Array]:
            found = climb(likelihood, start)
            return found, likelihood.report(found.params).collapsed

        found, collapsed = jax.lax.map(ending, starts)
        chosen = highest(found, collapsed, likelihood.unbounded)
        best = jax.tree.map(lambda field: field[chosen], found)
        if starts.dtype == np.float32:
            # A climb that rounding has stopped might have gone on to beat this one.
            doubtful = ((found.status != Status.CONVERGED.value) | collapsed).any()
            best = best._replace(
                status=jnp.where(doubtful, Status.NOT_CONVERGED.value, best.status)
            )
    return concluded(best, likelihood.report(best.params), likelihood.failures)


def climb(likelihood: LifetimeLikelihood, start: Array, only_start: bool = False) -> Optimum:
    """One search, in the likelihood's coordinates."""
    if (derivatives := likelihood.batched_derivatives()) is None:
        return maximize_from(staged()(likelihood.derivatives), start, likelihood.reach)
    search = functools.partial(climb_batch_last, reach=likelihood.reach, only_start=only_start)
    return batching_last(lambda *given: search(*given))(derivatives, start)


def climb_batch_last(
    derivatives: Callable[[Array], Derivatives], start: Array, reach: Real, only_start: bool
) -> Optimum:
    """With any batch on the last axis, where many searches fill a processor's vectors."""
    # With one start there is no other branch for a careless step to fall into.
    if only_start and start.dtype == np.float64 and start[0].size >= _WORTH_COMPILING:
        start = _approached(derivatives, start)
    return maximize_from(lambda point: computed_once(derivatives(point)), start, reach)


def _approached(derivatives: Callable[[Array], Derivatives], start: Array) -> Array:
    """A better start, where a few plain steps in float32 come to rest. They are far cheaper."""

    def advance(carry: PyTree) -> PyTree:
        steps, point, last = carry
        gradient, hessian = computed_once(rough(point)[1:])
        step, definite = solve_modified(-hessian, gradient)
        size = functools.reduce(jnp.maximum, abs(step))
        moved = jnp.where(last < _AT_REST, point, point + step / jnp.maximum(size / _LONGEST, 1))
        size = jnp.where(definite, size, size + 1)
        return steps + 1, moved.astype(point.dtype), jnp.where(last < _AT_REST, last, size)

    rough, first = computed_once(to_float32((derivatives, start)))
    with in_float32():
        _, point, last = jax.lax.while_loop(
            lambda carry: (carry[0] < _ROUGH_STEPS) & (carry[2] >= _AT_REST).any(),
            advance,
            (0, first, jnp.ones_like(first[0])),
        )
    return jnp.where(last < _NEARLY_AT_REST, point, start)
