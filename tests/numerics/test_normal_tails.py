"""The standard normal's tails and two derivatives, against mpmath."""

import jax
import mpmath
import numpy as np
from numpy.testing import assert_allclose

from jaxlife.numerics.normal_tails import log_normal_tails


def by_mpmath(z):
    with mpmath.workdps(100):
        z = mpmath.mpf(z)
        tail = mpmath.ncdf(-z)
        hazard = mpmath.npdf(z) / tail
        found = mpmath.log(tail), mpmath.log(hazard), hazard - z, hazard * (hazard - z) - 1
        return [*map(float, found)]


def test_the_hazard_keeps_its_digits_and_those_of_its_slopes_however_far_out():
    points = np.r_[np.linspace(-5, 40, 91), np.geomspace(50, 1e8, 12)]

    def figures(z):
        def log_hazard(x):
            return log_normal_tails(x).log_hazard

        slope = jax.grad(log_hazard)
        return log_normal_tails(z).log_survival, log_hazard(z), slope(z), jax.grad(slope)(z)

    with jax.enable_x64():
        found = np.array(jax.jit(jax.vmap(figures))(points)).T
    assert_allclose(found, [by_mpmath(z) for z in points], rtol=1e-14)
