"""The same search as one traceable kernel, for many data sets under ``vmap``."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from jaxlife.estimation.newton import NewtonState, maximize_from, minimize, optimum_at
from jaxlife.estimation.search import concluded, highest, lands_on
from jaxlife.models.lifetime import LifetimeLikelihood
from jaxlife.models.optimum import Optimum
from jaxlife.models.status import Status
from jaxlife.numerics.blocks import batching_last
from jaxlife.numerics.derivatives import Derivatives
from jaxlife.numerics.linear import invert_definite, solve_modified
from jaxlife.numerics.staging import staged
from jaxlife.runtime.arrays import Array, PyTree, Real, Scalar
from jaxlife.runtime.effort import computed_once
from jaxlife.runtime.float32 import in_float32, to_float32
from jaxlife.runtime.precision import is_traced

_ROUGH_STEPS, _LONGEST, _AT_REST, _NEARLY_AT_REST = 8, 0.8, 2e-3, 0.1
#: A smaller batch is taken for a short run, which would not repay compiling a second loop.
WORTH_ROUGH_STEPS = 512
# Climbs that end closer than this in log-likelihood have found the same peak.
_SAME_HEIGHT = 1e-6
#: In the search's coordinates, where 1 is a moderate change. Beyond it a peak is all but a ridge.
FLAT_VARIANCE = 25.0
# A climb joins a ridge only this far below its end. Any farther down, the slope toward a shallow
# peak looks just like that toward the ridge.
_JOINED = 1e-3
# The shares of a batch that a hasty search leaves behind in float32, and in float64.
_STRAGGLERS, _LEFT_BEHIND = 0.004, 0.06
# Its last step leaves about its square.
_HASTY_STEPS, _LAST_STEP = 3, 1e-5


class Doubts(NamedTuple):
    """Signs that a maximum may not be the highest, in the likelihood's coordinates."""

    variance: Array
    #: From the guess.
    travel: Array
    #: How far below it the best of the other peaks and ridges lies, if any was found.
    lead: Array


class KnownEnd(NamedTuple):
    """The highest place at which a climb has ended so far."""

    point: Array
    height: Array
    #: Of minus the log-likelihood.
    hessian: Array
    status: Array

    def joined(self, state: NewtonState) -> Array:
        """Whether another is about to land on that peak, or has only that ridge's end to come."""
        below = self.height + state.value
        toward = (state.step * (self.point - state.point)).sum(axis=0) > 0
        on_ridge = (below < _JOINED) & (state.decrement < 2 * _JOINED) & toward
        lands = lands_on(state, self.point, self.hessian)
        at_peak, diverged = (self.status == s.value for s in (Status.CONVERGED, Status.NO_MAXIMUM))
        return (below > 0) & ((at_peak & lands) | (diverged & on_ridge))


def climb_or_join(
    derivatives: Callable[[Array], Derivatives],
    start: Array,
    reach: Real,
    steps: Scalar,
    known: KnownEnd,
) -> Optimum:
    """One search, which is left ``NOT_CONVERGED`` once it has joined the known end."""
    state = minimize(
        lambda x: (derivatives(x).negated(), None),
        start,
        reach=reach,
        max_steps=steps,
        until=known.joined,
    )
    end = optimum_at(state, start, reach)
    # Else a climb that has come far would count as a rival ridge.
    status = jnp.where(known.joined(state), Status.NOT_CONVERGED.value, end.status)
    return end._replace(status=status)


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


def guided_search(
    likelihood: LifetimeLikelihood, guess: Array, from_all_starts: Array, steps: Array
) -> tuple[Optimum, Doubts]:
    """One climb from a guess, or else what ``traced_search`` finds, in the same compiled code.

    The likelihood must have no spike. A whole batch shares the last two arguments.
    """
    shape = jax.eval_shape(likelihood.initial_points).shape
    starts = jax.lax.cond(
        from_all_starts, likelihood.initial_points, lambda: jnp.broadcast_to(guess, shape)
    )

    def advance(place: Array, carry: tuple[Optimum, jax.Array]) -> tuple[Optimum, Array]:
        best, heights = carry
        hessian = invert_definite(best.covariance)
        known = KnownEnd(best.params, best.log_likelihood, hessian, best.status)
        found = _guided_climb(likelihood, starts[place], steps, known)
        both = jax.tree.map(lambda *fields: jnp.stack(fields), best, found)
        better = (place == 0) | (highest(both, jnp.zeros(2, bool), False) == 1)
        ended = found.status != Status.NOT_CONVERGED.value
        return (
            jax.tree.map(functools.partial(jnp.where, better), found, best),
            heights.at[place].set(jnp.where(ended, found.log_likelihood, -np.inf)),
        )

    zero = jnp.zeros_like(guess)
    blank = Optimum(
        zero, jnp.outer(zero, zero), zero[0], jnp.array(Status.NOT_CONVERGED.value, int), zero
    )
    best, heights = jax.lax.fori_loop(
        0,
        jnp.where(from_all_starts, len(starts), 1),
        advance,
        (blank, jnp.full(len(starts), -np.inf, guess.dtype)),
    )
    below = best.log_likelihood - heights
    return _with_doubts(
        likelihood, best, guess, jnp.where(below > _SAME_HEIGHT, below, np.inf).min()
    )


def _guided_climb(
    likelihood: LifetimeLikelihood, start: Array, steps: Array, known: KnownEnd
) -> Optimum:
    def search(derivatives: Partial, start: Array, steps: Array, known: KnownEnd) -> Optimum:
        # Each member has its own copy of the steps, and the batch takes them together.
        return climb_or_join(
            lambda x: computed_once(derivatives(x)), start, reach, steps.max(), known
        )

    reach = likelihood.reach
    if (derivatives := likelihood.batched_derivatives()) is None:
        return climb_or_join(staged()(likelihood.derivatives), start, reach, steps, known)
    return batching_last(search)(derivatives, start, steps, known)


def hasty_search(likelihood: LifetimeLikelihood, guess: Array) -> tuple[Optimum, Doubts]:
    """One climb from a guess, in a long batch that does not wait for its last few members."""

    def arrived(state: NewtonState) -> Array:
        return state.definite & (state.length < _LAST_STEP) & (state.decrement < _LAST_STEP**1.5)

    def awaited(state: NewtonState) -> Array:
        variances = jnp.stack([row[i] for i, row in enumerate(invert_definite(state.hessian))])
        return ~(arrived(state) | (state.definite & (variances >= FLAT_VARIANCE).any(axis=0)))

    def search(derivatives: Callable[[Array], Derivatives], start: Array) -> Optimum:
        # One that is still on its way stays there, where it may show itself to be on a ridge.
        point = _approached(derivatives, start, True, _STRAGGLERS)[0]
        start = jnp.where(jnp.isfinite(point).all(axis=0), point, start)
        state = minimize(
            lambda x: (computed_once(derivatives(x)).negated(), None),
            start,
            max_steps=_HASTY_STEPS,
            until=lambda state: arrived(state) | (awaited(state).mean() < _LEFT_BEHIND),
        )
        return optimum_at(state, start, likelihood.reach, arrived(state))

    if (derivatives := likelihood.batched_derivatives()) is None:
        return guided_search(likelihood, guess, jnp.array(False), jnp.array(_ROUGH_STEPS))
    found = batching_last(search)(derivatives, guess)
    return _with_doubts(likelihood, found, guess, jnp.array(np.inf))


def _with_doubts(
    likelihood: LifetimeLikelihood, found: Optimum, guess: Array, lead: Array
) -> tuple[Optimum, Doubts]:
    doubts = Doubts(found.covariance.diagonal().max(), jnp.abs(found.params - guess).max(), lead)
    return concluded(found, likelihood.report(found.params), likelihood.failures), doubts


def climb(likelihood: LifetimeLikelihood, start: Array, only_start: Scalar = False) -> Optimum:
    """One search, in the likelihood's coordinates."""
    reach = likelihood.reach
    if (derivatives := likelihood.batched_derivatives()) is None:
        return maximize_from(staged()(likelihood.derivatives), start, reach)

    def search(derivatives: Partial, start: Array, traced: Array | None) -> Optimum:
        # Each member has its own copy of a traced option, and the batch takes its steps together.
        shared = only_start if traced is None else traced.max()
        return climb_batch_last(derivatives, start, reach, shared)

    return batching_last(search)(derivatives, start, only_start if is_traced(only_start) else None)


def climb_batch_last(
    derivatives: Callable[[Array], Derivatives], start: Array, reach: Real, only_start: Scalar
) -> Optimum:
    """With any batch on the last axis, where many searches fill a processor's vectors."""
    # With one start there is no other branch for a careless step to fall into.
    if only_start is not False and start.dtype == np.float64 and start[0].size >= WORTH_ROUGH_STEPS:
        point, last = _approached(derivatives, start, only_start)
        start = jnp.where(last < _NEARLY_AT_REST, point, start)
    return maximize_from(lambda x: computed_once(derivatives(x)), start, reach)


def _approached(
    derivatives: Callable[[Array], Derivatives],
    start: Array,
    wanted: Scalar,
    stragglers: float = 0.0,
) -> tuple[Array, Array]:
    """Where a few plain steps in float32 lead, and the length of the last. They are far cheaper."""

    def advance(carry: PyTree) -> PyTree:
        steps, point, last = carry
        gradient, hessian = computed_once(rough(point)[1:])
        step, definite = solve_modified(-hessian, gradient)
        size = functools.reduce(jnp.maximum, abs(step))
        moved = jnp.where(last < _AT_REST, point, point + step / jnp.maximum(size / _LONGEST, 1))
        size = jnp.where(definite, size, size + 1)
        return steps + 1, moved.astype(point.dtype), jnp.where(last < _AT_REST, last, size)

    def going(carry: PyTree) -> Array:
        return wanted & (carry[0] < _ROUGH_STEPS) & ((carry[2] >= _AT_REST).mean() > stragglers)

    rough, first = computed_once(to_float32((derivatives, start)))
    with in_float32():
        _, point, last = jax.lax.while_loop(going, advance, (0, first, jnp.ones_like(first[0])))
    return point, last
