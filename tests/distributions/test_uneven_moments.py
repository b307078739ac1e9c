"""Moments of lives with gaps and kinks, against SciPy's quadrature of SciPy's distributions."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import jaxlife as jl

pytestmark = [pytest.mark.long, pytest.mark.usefixtures("x64")]

EARLY, LATE = stats.weibull_min(8, scale=1), stats.weibull_min(8, scale=10)


def mixed():
    return jl.Mixture.of(jl.Weibull, jl.Weibull)(1.0, 8.0, 10.0, 8.0, 0.5)


def of_mixed(t):
    """Like each of the following, the reliability and the density."""
    return (EARLY.sf(t) + LATE.sf(t)) / 2, (EARLY.pdf(t) + LATE.pdf(t)) / 2


def of_weak_units_and_wear(t):
    spared = 1 - EARLY.cdf(t) / 2
    return spared * LATE.sf(t), EARLY.pdf(t) / 2 * LATE.sf(t) + spared * LATE.pdf(t)


def of_scaled_hazard(t):
    alive, density = of_mixed(t)
    return alive**1.5, 1.5 * alive**0.5 * density


def of_pieces(t):
    alive = np.exp(-0.5 * min(t, 2) - 0.005 * np.clip(t - 2, 0, 3) - 1.5 * max(t - 5, 0))
    return alive, alive * (0.5 if t < 2 else 0.005 if t < 5 else 1.5)


def of_truncated(t):
    return np.divide(of_mixed(t), of_mixed(0.9)[0]) if t > 0.9 else (1.0, 0.0)


def of_normals(t):
    first, second = stats.norm(1, 0.2), stats.norm(8, 2)
    spared = 1 - first.cdf(t) / 2
    return spared * second.sf(t), first.pdf(t) / 2 * second.sf(t) + spared * second.pdf(t)


def with_weak_units(weak, wear):
    return jl.CompetingRisks([jl.LimitedFailure(weak, 0.5), wear])


CASES = {
    of_weak_units_and_wear: lambda: with_weak_units(jl.Weibull(1.0, 8.0), jl.Weibull(10.0, 8.0)),
    of_normals: lambda: with_weak_units(jl.Normal(1.0, 0.2), jl.Normal(8.0, 2.0)),
    of_scaled_hazard: lambda: jl.ProportionalHazards(mixed(), ratio=1.5),
    of_truncated: lambda: dist.TruncatedDistribution(mixed(), low=0.9),
    of_pieces: lambda: jl.ProportionalHazards(
        jl.PiecewiseExponential.of([2.0, 5.0])(1.0, 0.01, 3.0), ratio=0.5
    ),
}


def integral(function):
    points = 0, 0.9, 1.5, 2, 5, 10, 15
    return integrate.quad(function, -12, 40, points=points, limit=200, epsabs=1e-12)[0]


@pytest.mark.parametrize("formulas", CASES)
def test_the_mean_the_variance_and_the_entropy(formulas):
    def density(t):
        return formulas(t)[1] if t > 0 or formulas is of_normals else 0.0

    mean = integral(lambda t: t * density(t))
    variance = integral(lambda t: (t - mean) ** 2 * density(t))
    found = jax.jit(lambda life: (life.mean, life.variance, life.entropy()))(CASES[formulas]())
    assert_allclose(found, [mean, variance, integral(lambda t: special.entr(density(t)))], 1e-8)


def test_the_mean_follows_a_kink_that_moves():
    """One hazard is 0.05 throughout, and another of 1 joins it at the threshold."""

    def mean(threshold):
        return jl.CompetingRisks([jl.Weibull3(1.0, 1.0, threshold), jl.Exponential(0.05)]).mean

    found = jax.jit(lambda at: (mean(at), jax.jacfwd(jax.jacfwd(mean))(at)))(2.0)
    lost = np.exp(-0.1) * (20 - 1 / 1.05)
    assert_allclose(found, [20 - lost, -(0.05**2) * lost], rtol=1e-8)


def test_tails_that_are_heavy_or_never_end():
    shapes = jnp.array([0.45, 0.55, 1.5])
    life = jl.CompetingRisks([jl.LogLogistic(1.0, shapes)] * 2)
    # The reliability is (1 + t ** shape) ** -2, so that each moment is a beta function.
    mean, square = ([k / b * special.beta(k / b, 2 - k / b) for b in (0.55, 1.5)] for k in (1, 2))
    assert_allclose(life.mean, [np.inf, *mean], rtol=1e-7)
    assert_allclose(life.variance, [np.inf, np.inf, square[1] - mean[1] ** 2], rtol=1e-7)
    spared = jl.CompetingRisks([jl.LimitedFailure(jl.Weibull(1.0, 2.0), 0.5)] * 2)
    assert spared.mean == np.inf
    assert np.isnan(spared.entropy())
