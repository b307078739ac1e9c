"""A climb stops on its way to a known end, but not on its way to a peak that is barely higher."""

import jax
import jax.numpy as jnp
import numpy as np
from numpy.testing import assert_allclose

from jaxlife.estimation.batched import KnownEnd, climb_or_join
from jaxlife.models.status import Status
from jaxlife.numerics.derivatives import Derivatives

STARTS = [np.array([x, y]) for x in np.linspace(-2.0, -0.5, 4) for y in (-1.0, 0.0, 0.5)]
RIDGE = KnownEnd(np.array([25.0, 0.0]), np.array(0.0), np.eye(2), np.array(Status.NO_MAXIMUM))


def ends(slope, known):
    """Of ``slope * u - u**2 - 5 * y**2`` for u = exp(-x), which tends to 0 as x grows.

    A positive slope gives a peak of ``slope**2 / 4`` where u is half the slope.
    """

    def derivatives(point):
        first, second, y = slope * jnp.exp(-point[0]), jnp.exp(-2 * point[0]), point[1]
        hessian = jnp.array([[first - 4 * second, 0 * y], [0 * y, 0 * y - 10]])
        gradient = jnp.stack([2 * second - first, -10 * y])
        return Derivatives(first - second - 5 * y**2, gradient, hessian)

    batch = KnownEnd(*(each[..., None] for each in known))
    climb = jax.jit(lambda starts: climb_or_join(derivatives, starts, 30.0, 300, batch))
    return jax.device_get(climb(np.array(STARTS).T))


def test_a_climb_stops_short_of_a_known_ridge_or_peak(x64):
    peak = KnownEnd(np.zeros(2), np.array(1.0), np.diag([2.0, 10.0]), np.array(Status.CONVERGED))
    for slope, known in (-1.0, RIDGE), (2.0, peak):
        found = ends(slope, known)
        assert (found.status == Status.NOT_CONVERGED).all()
        assert (known.height - found.log_likelihood > 1e-9).all()


def test_a_shallow_peak_before_a_known_ridge_is_found(x64):
    found = ends(0.2, RIDGE)
    assert (found.status == Status.CONVERGED).all()
    assert_allclose(found.params[0], np.log(10), rtol=1e-9)
