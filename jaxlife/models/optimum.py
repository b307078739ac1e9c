"""The end of a search, as arrays."""

import functools
import operator
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxlife.models.status import Status
from jaxlife.numerics.linear import product
from jaxlife.runtime.arrays import Array, Real, Scalar
from jaxlife.runtime.precision import array_module

#: Log-likelihoods closer than this are the same height.
TIE = 1e-7
# A standard error below this share of its estimate is too near the rounding of float32.
_FINEST_IN_FLOAT32 = 2e-4


class Optimum(NamedTuple):
    """The end of a search. Unless the status is ``CONVERGED``, it is only where the search was.

    The solver gives it in its own coordinates, and ``transformed`` carries it to any others.
    """

    params: Array
    covariance: Array
    log_likelihood: Scalar
    status: Scalar
    #: How far the search went in each of the solver's coordinates, which names what diverges.
    travel: Array

    def transformed(self, params: Array, jacobian: Array, failures: Real) -> "Optimum":
        """By the delta method. Further axes hold a batch."""
        covariance = product(product(jacobian, self.covariance), jacobian.swapaxes(0, 1))
        status = verdict(params, covariance, self.status, failures)
        return Optimum(params, covariance, self.log_likelihood, status, self.travel)

    def pack(self) -> Array:
        """One vector, because each array fetched from a device costs as much as a small fit."""
        batch = jnp.shape(self.status)
        return jnp.concatenate([jnp.reshape(field, (-1, *batch)).astype(float) for field in self])

    @staticmethod
    def length(size: int) -> int:
        """Of the packed vector, with ``size`` free parameters."""
        return size * (size + 2) + 2

    @classmethod
    def unpack(cls, packed: Array, size: int) -> "Optimum":
        end = size + size * size
        covariance = packed[..., size:end].reshape(*packed.shape[:-1], size, size)
        status = packed[..., end + 1].astype(int)
        return cls(packed[..., :size], covariance, packed[..., end], status, packed[..., end + 2 :])


def verdict(params: Array, covariance: Array, status: Array, failures: Real) -> Array:
    """A search's status, unless nothing failed or its figures overflow or are mere rounding."""
    xp = array_module(params)
    variances = xp.stack([row[i] for i, row in enumerate(covariance)])
    least = (_FINEST_IN_FLOAT32 * params) ** 2 if params.dtype == np.float32 else 0.0
    usable = functools.reduce(operator.and_, xp.isfinite(params + variances) & (variances > least))
    unusable = ~usable & (status == Status.CONVERGED.value)
    status = xp.where(unusable, Status.NOT_CONVERGED.value, status)
    return xp.where(failures > 0, status, Status.NO_FAILURES.value)
