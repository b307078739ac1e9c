"""What a method for confidence limits is asked."""

from __future__ import annotations

import dataclasses
import functools
from typing import TYPE_CHECKING

import jax
from scipy.special import ndtri

from jaxlife.distributions.base import LifetimeDistribution
from jaxlife.estimation.quantities import Quantity
from jaxlife.numerics.precision import Floats, run_kernel

if TYPE_CHECKING:
    from jaxlife.inference.fit import Fit


@dataclasses.dataclass(frozen=True)
class Request:
    """A method answers with the lower and the upper limits, one for each of ``at``.

    It may leave out, as NaN, a side that is not wanted.
    """

    fit: Fit
    quantity: Quantity
    at: Floats
    #: The chance that each limit leaves beyond it.
    tail: float
    side: str
    seed: int

    @property
    def z(self) -> float:
        return -float(ndtri(self.tail))

    @functools.cached_property
    def values(self) -> Floats:
        """The quantity at the fit."""
        return values_at(self.quantity, self.fit.distribution, self.at)


def values_at(quantity: Quantity, distribution: LifetimeDistribution, at: Floats) -> Floats:
    """The quantity at each of several points, along a new first axis."""
    return run_kernel(functools.partial(_values, quantity), distribution, at)


@functools.partial(jax.jit, static_argnums=0)
def _values(quantity: Quantity, distribution: LifetimeDistribution, at: Floats) -> jax.Array:
    return jax.lax.map(lambda point: quantity.value(distribution, point), at)
