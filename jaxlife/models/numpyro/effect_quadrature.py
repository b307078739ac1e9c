"""The integral over effects that are independent numbers, whatever their distribution is.

Each effect is its centre plus a sinh of the rule's node. So a tail that falls only as a power, as
Student's t does in a batch of survivors, needs few nodes, and a second peak is seen from afar.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife.numerics import marginal
from jaxlife.numerics.derivatives import FEW
from jaxlife.runtime.arrays import Array

#: Of a point, and of effects shaped (node, effect): the log-likelihood and the log prior of each.
LogParts = Callable[[Array, Array], tuple[Array, Array]]

# In standard deviations at the centre: how far the nodes are about evenly spaced.
_EVEN = 3.0
# The first look reaches about 370 of them.
_FIRST_REACH = 5.5
# Beyond the first distance, the slopes of an effect's exponential would soon overflow.
_FAR = np.outer([150.0, 600.0, 1e12], [-1.0, 1.0])
# A mode is sought among these multiples of a step, and then so often among ever finer ones.
_AROUND, _REFINEMENTS = np.linspace(-1.0, 1.0, 21)[:, None], 8


class _Axes(NamedTuple):
    log_parts: LogParts
    centre: Array
    unit: Array
    #: The effects beyond which the likelihood no longer changes, or else infinities.
    level_beyond: Array

    @classmethod
    def about(cls, log_parts: LogParts, point: Array, centre: Array, curvature: Array) -> "_Axes":
        far = centre + _FAR[..., None]
        heights = log_parts(point, far.reshape(-1, len(centre)))[0].reshape(far.shape)
        # Farther out a formula may overflow, and NaN is no sign of a change.
        level = jnp.isfinite(heights[0]) & ~(jnp.abs(heights - heights[0]) > 1e-14).any(axis=0)
        unit = _EVEN / jnp.sqrt(jnp.where(curvature != 0, jnp.abs(curvature), 1.0))
        return cls(log_parts, centre, unit, jnp.where(level, far[0], np.inf * _FAR[0, :, None]))

    def effects(self, nodes: Array) -> Array:
        return self.centre + self.unit * jnp.sinh(nodes)

    def log_density(self, point: Array, nodes: Array) -> Array:
        """Of the data and the effects, per unit of an effect."""
        effects = self.effects(nodes)
        log_likelihood = self.log_parts(point, jnp.clip(effects, *self.level_beyond))[0]
        return log_likelihood + self.log_parts(point, effects)[1]

    def grid(self, log_integrand: marginal.LogIntegrand) -> marginal.Grid:
        reach = jnp.full_like(self.centre, _FIRST_REACH)
        return marginal.adapted(log_integrand, -reach, reach, several_peaks=True)


def log_integral(log_parts: LogParts, point: Array, centre: Array, curvature: Array) -> Array:
    """Summed over the effects. Their ``centre`` and ``curvature`` need only be near a peak's."""
    held = jax.lax.stop_gradient(point)
    axes = _Axes.about(log_parts, held, centre, curvature)

    def integrand(point: Array, nodes: Array) -> Array:
        return axes.log_density(point, nodes) + jnp.log(axes.unit * jnp.cosh(nodes))

    grid = axes.grid(functools.partial(integrand, held))
    if len(point) <= FEW:
        return marginal.log_integrals(functools.partial(integrand, point), grid).sum()
    # Reverse mode, which takes over here, cannot enter the quadrature's loop.
    found = marginal.derivatives_of_integrals(integrand, held, grid)[0]
    return found.value + found.change(point - held)


def modes(log_parts: LogParts, point: Array, centre: Array, curvature: Array) -> Array:
    """The likeliest value of each effect."""
    axes = _Axes.about(log_parts, point, centre, curvature)
    grid = axes.grid(functools.partial(axes.log_density, point))

    def refine(done: Array, best: Array) -> Array:
        nodes = best + _AROUND * grid.step * (_AROUND[1] - _AROUND[0]) ** done
        highest = jnp.nanargmax(axes.log_density(point, nodes), axis=0, keepdims=True)
        return jnp.take_along_axis(nodes, highest, axis=0)[0]

    return axes.effects(jax.lax.fori_loop(0, _REFINEMENTS, refine, grid.highest_node))
