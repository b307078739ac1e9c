"""The likelihood root at one value of a quantity, as a kernel for simulated tests.

A limit covers a value exactly when that root is within its cutoff. So coverage and the bootstrap
of the root need one constrained maximum from each sample, and no limit.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife.estimation.newton import NewtonState, minimize
from jaxlife.estimation.profile.adjustment import Adjustment
from jaxlife.estimation.profile.penalty import ConstrainedMaximum, first_goal, penalized
from jaxlife.models.lifetime import LifetimeLikelihood
from jaxlife.models.status import Status
from jaxlife.numerics.derivatives import Derivatives, derivatives_of
from jaxlife.numerics.linear import invert_definite, product
from jaxlife.numerics.staging import staged
from jaxlife.runtime.arrays import Array

# A batch waits for its slowest member, which is better left to be done alone.
_MOST_GOALS, _MOST_STEPS = 6, 30
# In standard errors. The last step is taken along the tangent, which leaves about its square.
_NEAR = 2e-3


class Roots(NamedTuple):
    """Positive for a link above the estimate's, and NaN if the value was not reached."""

    r: Array
    r_star: Array


@staged()
def roots_at(
    likelihood: LifetimeLikelihood,
    peak: Array,
    link: Callable[[Array], Array],
    held: Array,
    status: Array,
) -> Roots:
    """The roots where ``link(point)`` is ``held``, if the ``status`` of the peak says it is one."""
    most_steps = jnp.where(status == Status.CONVERGED.value, _MOST_STEPS, 0)
    (highest, _, hessian), at_peak = likelihood.derivatives_and_scores(peak)
    origin, gradient, _ = at_origin = derivatives_of(link, peak)
    variance = (gradient * product(invert_definite(-hessian), gradient)).sum()
    unit = jnp.minimum(jnp.sqrt(variance), 1.0)
    wanted = (held - origin) / unit

    def maximize(goal: Array, start: Array) -> tuple[ConstrainedMaximum, NewtonState]:
        def objective(point: Array) -> tuple[Derivatives, Derivatives]:
            constraint = derivatives_of(lambda x: (link(x) - origin) / unit, point)
            return penalized(likelihood.derivatives(point), [constraint], [goal]), constraint

        state = minimize(objective, start, extra=at_origin, max_steps=most_steps)
        step = jnp.where(state.converged, state.step, 0.0)
        return ConstrainedMaximum.at(state, step, [state.extra], [1.0], goal, highest), state

    def advance(carry: tuple[Array, Array, ConstrainedMaximum, NewtonState]) -> tuple:
        steps, goal, last, _ = carry
        found, state = maximize(goal, last.point)
        return steps + 1, goal + (wanted - found.position) / found.position_rate, found, state

    def far(carry: tuple[Array, Array, ConstrainedMaximum, NewtonState]) -> Array:
        steps, _, found, state = carry
        missed = abs(wanted - found.position) > _NEAR
        return (steps == 0) | ((steps < _MOST_GOALS) & missed & state.converged)

    blank, state = jax.tree.map(jnp.zeros_like, jax.eval_shape(maximize, wanted, peak))
    start = jnp.array(0), first_goal(wanted), blank._replace(point=peak), state
    found, state = jax.lax.while_loop(far, advance, start)[2:]
    miss, sign = wanted - found.position, jnp.where(wanted < 0, -1.0, 1.0)
    reached = (state.decrement < 1e-6) & (abs(miss) <= _NEAR)
    rest = jnp.nan_to_num(miss / found.position_rate * found.deviance_rate / (2 * found.root))
    r = jnp.where(reached, sign * (found.root + rest), np.nan)
    adjustment = Adjustment.about(at_peak, hessian, likelihood.failures)
    scores = likelihood.derivatives_and_scores(found.point)[1]
    shift = adjustment(scores, sign * found.root, state.extra.gradient, state.hessian)
    # On an edge the formula has no level point, so r stands as it is.
    shift = jnp.where(~state.converged | likelihood.on_edge(found.point), 0.0, shift)
    return Roots(r, jnp.where(likelihood.on_edge(peak), np.nan, r + shift))
