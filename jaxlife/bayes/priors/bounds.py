"""Priors with narrower limits than their sites, at which NUTS would diverge.

Such a parameter gets a coordinate that respects the limits. A coefficient has no coordinate to
itself, so it is clamped smoothly instead.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray
from numpyro.distributions import Distribution, biject_to, constraints
from numpyro.distributions.transforms import Transform

from jaxlife.distributions.base import Family
from jaxlife.distributions.interface import Structure, ends_of
from jaxlife.models.regression.layout import Layout
from jaxlife.numerics.linear import product, solve_modified
from jaxlife.runtime.arrays import Array, Floats, Real


class Bounds(NamedTuple):
    """Of a parameter or a B-life. An open end is ``None``, which a kernel can tell."""

    low: float | Array | None
    high: float | Array | None

    @property
    def transform(self) -> Transform:
        """From a coordinate to a value within them."""
        if self.low is None:
            return biject_to(constraints.less_than(self.high))
        if self.high is None:
            return biject_to(constraints.greater_than(self.low))
        return biject_to(constraints.interval(self.low, self.high))

    def below(self, limit: Real) -> "Bounds":
        """Cut off at a traced limit. If nothing is left, every value within them is NaN."""
        high = limit if self.high is None else jnp.minimum(self.high, limit)
        return Bounds(
            None if self.low is None else jnp.where(self.low < high, self.low, np.nan), high
        )

    def hold(self, value: Array) -> Array:
        """Whether a value lies strictly within them."""
        low = -np.inf if self.low is None else self.low
        high = np.inf if self.high is None else self.high
        return (value > low) & (value < high)


def parameter_bounds(
    family: Family, priors: Mapping[str, Distribution], first_failure: float
) -> dict[str, Bounds]:
    """For those of these priors, on parameters or a B-life, that have limits of their own."""
    structure, bounds = Structure(family), {}
    for name, prior in priors.items():
        low, high = structure.ends(name) if name in structure.names else (0.0, math.inf)
        if name in structure.origins:
            high = first_failure
        support = ends_of(prior.support)
        if support[0] >= high:
            raise ValueError(f"the prior on {name} allows no value below the first failure")
        if support[0] > low or support[1] < high:
            ends = max(low, support[0]), min(high, support[1])
            bounds[name] = Bounds(*(end if math.isfinite(end) else None for end in ends))
    return bounds


class SoftClamp(NamedTuple):
    """Some coefficients' slots and limits, and over what distance each limit is rounded off."""

    slots: NDArray[np.intp]
    low: Floats
    high: Floats
    softness: Floats

    @classmethod
    def of(cls, limits: Mapping[int, tuple[float, float]], errors: Floats) -> "SoftClamp":
        """Both the limits and the rough standard errors are by slot."""
        slots, (low, high) = np.array([*limits]), np.array([*limits.values()]).T
        softness = np.minimum(errors[slots], (high - low) / 4)
        # An open end is a limit so far away that it is never felt.
        far = 1e100 * softness
        return cls(slots, np.maximum(low, -far), np.minimum(high, far), softness)

    def apply(self, layout: Layout, inner: Array) -> tuple[Array, Array]:
        """The layout's inner vector moved within the limits, and the log Jacobian of the move."""
        rows = jnp.asarray(layout.mixing)[self.slots]
        values = product(rows, inner) + jnp.asarray(layout.shift)[self.slots]
        above, beyond = (values - self.low) / self.softness, (values - self.high) / self.softness
        move = self.softness * (jax.nn.softplus(-above) - jax.nn.softplus(beyond))
        log_slopes = jax.nn.log_sigmoid(above) + jax.nn.log_sigmoid(-beyond)
        log_slopes += jnp.log(-jnp.expm1((self.low - self.high) / self.softness))
        return inner + rows.T @ solve_modified(rows @ rows.T, jnp.asarray(move))[
            0
        ], log_slopes.sum()
