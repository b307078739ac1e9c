"""The adaptive trapezoid rule, on integrals with closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
from numpy.testing import assert_allclose
from scipy import special, stats

from jaxlife.numerics import marginal
from jaxlife.runtime.precision import float64_scope


def integrals(log_integrand, count, rule=marginal.EXACT):
    with float64_scope():
        ends = np.full(count, 8.0)
        return np.asarray(
            jax.jit(lambda: marginal.adapted(log_integrand, -ends, ends, rule))().log_integral
        )


def test_peaks_that_are_narrow_remote_or_on_a_cliff():
    shapes, centres = np.array([0.05, 1.0, 1e6, 3.0]), np.array([0.0, 300.0, -2.0, -500.0])
    found = integrals(lambda x: shapes * (x - centres) - jnp.exp(x - centres), 4)
    assert_allclose(found, special.gammaln(shapes), rtol=1e-14, atol=1e-8)
    steepness = np.array([1.0, 10.0, 100.0])
    found = integrals(lambda x: jax.scipy.special.log_ndtr(steepness * (x - 1)) - x**2 / 2, 3)
    exact = stats.norm.logcdf(-steepness / np.hypot(1, steepness)) + np.log(2 * np.pi) / 2
    assert_allclose(found, exact, atol=1e-8)


def test_the_samplers_rule_wherever_its_nodes_fall():
    """One at a time, since a hard integral refines the grids of all."""
    rng = np.random.default_rng(0)
    shapes, rates = np.exp(rng.uniform([[-2], [-1]], [[4], [3]], (2, 3000)))
    centres, ends = rng.uniform(-3, 3, 3000), np.array([5.85])

    def one(shape, rate, centre):
        def log_integrand(x):
            return shape * rate * (x - centre) - jnp.exp(rate * (x - centre))

        return marginal.adapted(log_integrand, -ends, ends, marginal.FOR_SAMPLING).log_integral[0]

    with float64_scope():
        found = jax.lax.map(lambda each: one(*each), (shapes, rates, centres))
    assert_allclose(found, special.gammaln(shapes) - np.log(rates), rtol=0, atol=1.2e-5)


def test_a_narrow_peak_beside_another_or_on_a_broad_one():
    """One at a time, since a hard integral refines the grids of all."""
    rng, ends = np.random.default_rng(0), np.array([8.0])
    centres = rng.uniform(-2, 2, (300, 2, 1, 1))
    widths = np.exp(rng.uniform(np.log(0.005), np.log(0.5), centres.shape))

    def one(centre, width):
        def log_integrand(x):
            return jnp.logaddexp(*jax.scipy.stats.norm.logpdf(x, centre, width))

        return marginal.adapted(log_integrand, -ends, ends, several_peaks=True).log_integral[0]

    with float64_scope():
        found = jax.lax.map(lambda each: one(*each), (centres, widths))
    assert_allclose(found, np.log(2), rtol=1e-7)


def test_what_no_grid_resolves_is_not_a_number():
    assert np.isnan(integrals(lambda x: jnp.where(x > 0.123, -(x**2), -np.inf), 1))
