"""The likelihood root at one value of a quantity, as a kernel for simulated tests.

A limit covers a value exactly when that root is within its cutoff. So coverage and the bootstrap
of the root need one constrained maximum from each sample, and no limit.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxlife.estimation import spring
from jaxlife.estimation.adjustment import scores_at
from jaxlife.models.interface import ScaledModel
from jaxlife.models.status import Status
from jaxlife.numerics.linear import invert_definite, log_volumes

# A batch waits for its slowest member, which is better left to be done alone.
_MOST_GOALS, _MOST_STEPS = 6, 30
# In standard errors. The last step is taken along the tangent, which leaves about its square.
_NEAR = 2e-3


class Roots(NamedTuple):
    """Positive for a link above the estimate's, and NaN if the value was not reached."""

    r: Array
    r_star: Array


def roots_at(
    model: ScaledModel, peak: Array, link: Callable[[Array], Array], held: Array, status: Array
) -> Roots:
    """The roots where ``link(point)`` is ``held``, if the ``status`` of the peak says it is one."""
    most_steps = jnp.where(status == Status.CONVERGED.value, _MOST_STEPS, 0)
    height, _, hessian = model.expansion(peak)
    origin, slope = jax.value_and_grad(link)(peak)
    unit = jnp.minimum(jnp.sqrt(slope @ invert_definite(-hessian) @ slope), 1.0)
    wanted, first = (held - origin) / unit, np.array([1.0, 0.0])
    pull = spring.Pull(origin * first, np.diag(first) / unit, first, None)

    def walled(point: Array) -> list[Array]:
        return [] if model.concave else model.positions(point)

    def measures(point: Array) -> list[Array]:
        return [link(point), jnp.zeros(()), *walled(point)]

    def advance(carry: tuple[Array, Array, spring.Rest]) -> tuple[Array, Array, spring.Rest]:
        steps, goal, last = carry
        rest = spring.balance(
            measures, model, pull, jnp.array(walled(peak)), -height, goal, last.point, most_steps
        )
        return steps + 1, goal + (wanted - rest.position) / rest.give, rest

    def far(carry: tuple[Array, Array, spring.Rest]) -> Array:
        steps, _, rest = carry
        return (steps == 0) | (
            (steps < _MOST_GOALS) & (abs(wanted - rest.position) > _NEAR) & rest.converged
        )

    start = jnp.array(0), spring.first_goal(wanted), spring.Rest.at(peak)
    rest = jax.lax.while_loop(far, advance, start)[2]
    miss = wanted - rest.position
    reached = rest.settled & (abs(miss) <= _NEAR) & (rest.walled_off < spring.MOST_WALLED_OFF)
    r = jnp.where(reached, rest.root + jnp.nan_to_num(miss / rest.give * rest.rise), np.nan)
    at_peak, here = scores_at(model, peak), scores_at(model, rest.point)
    return Roots(r, r + spring.adjustment_at(model, at_peak, log_volumes(-hessian), here, rest))
