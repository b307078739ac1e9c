"""The share of each competing mode among the failures of an interval."""

import itertools

import jax
import numpy as np
import numpyro
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import jaxlife as jl
from jaxlife.distributions.first_failures import log_chances_between
from jaxlife.distributions.foreign import as_lifetime
from jaxlife.distributions.interface import LogFunctions
from jaxlife.distributions.interval_shares import log_shares_between
from jaxlife.distributions.proportional import SteppedHazard
from jaxlife.numerics.derivatives import derivatives_of
from jaxlife.numerics.staging import staged

# Short and wide, from 0, across the threshold, far into a tail, very narrow, and without an end.
_ENDS = [
    (60, 70),
    (0, 30),
    (21, 400),
    (15, 25),
    (20.5, 23),
    (300, 320),
    (80, 80.00001),
    (90, np.inf),
]
LOWER, UPPER = np.tile(_ENDS, (5, 1)).T
SCALES = np.linspace(100.0, 200.0, len(LOWER))


def by_scipy(scale, spread, lower, upper):
    modes = stats.weibull_min(1.2, 20.0, scale), stats.lognorm(spread, scale=np.exp(4.6))
    options = {"epsabs": 0, "epsrel": 1e-12, "limit": 200}

    def chance(own, other, start):
        return integrate.quad(lambda t: own.pdf(t) * other.sf(t), start, upper, **options)[0]

    chances = np.array([chance(*modes, max(lower, 20.0)), chance(*modes[::-1], lower)])
    return np.log(chances / chances.sum())


@pytest.mark.long
def test_rows_of_every_rule_keep_their_own_parameters():
    def shares(spread):
        modes = jl.Weibull3(SCALES, 1.2, 20.0), jl.LogNormal(4.6, spread)
        return jax.numpy.stack(log_shares_between(modes, LOWER, UPPER), axis=1)

    with jax.enable_x64():
        slopes, found = jax.jit(jax.jacrev(lambda spread: (shares(spread),) * 2, has_aux=True))(0.4)
    rows = np.arange(0, len(LOWER), 5)
    expected, below, above = (
        np.array([by_scipy(SCALES[row], spread, LOWER[row], UPPER[row]) for row in rows])
        for spread in (0.4, 0.39999, 0.40001)
    )
    assert_allclose(np.asarray(found)[rows], expected, atol=1e-8)
    assert_allclose(np.asarray(slopes)[rows], (above - below) / 2e-5, rtol=1e-5, atol=1e-6)


def by_quadrature(laws, lower, upper, points):
    """Each mode's chance, between the given points."""
    edges = [lower, *(point for point in points if lower < point < upper), upper]

    def chance(own):
        def density(t):
            others = np.prod([law.sf(t) for law in laws if law is not own])
            return own.pdf(t) * others if own.sf(t) else 0.0

        pieces = itertools.pairwise(edges)
        return sum(integrate.quad(density, *p, epsabs=1e-16, epsrel=1e-12)[0] for p in pieces)

    return np.array([chance(own) for own in laws])


WIDE = np.array([(0, 7), (0, 8.1), (0, np.inf), (0.01, 8.1), (4, 7), (4, np.inf), (4.9, 5.1)])
BREAKS = -80, -20, 0, 0.1, 2, 5, 6, 7, 7.5, 7.8, 8, 8.2, 8.5, 9, 20, 100, 1000
HARD = {
    "a steep mode": (
        [jl.Weibull(10.0, 0.7), jl.Weibull(8.0, 200.0)],
        [stats.weibull_min(0.7, scale=10), stats.weibull_min(200, scale=8)],
    ),
    "two slow modes, a threshold and a steep mode": (
        [jl.Weibull(10.0, 0.7), jl.Gamma(2.0, 0.1), jl.Weibull3(2.0, 1.5, 5.0), jl.Weibull(8, 80)],
        [
            stats.weibull_min(0.7, scale=10),
            stats.gamma(2, scale=10),
            stats.weibull_min(1.5, 5, 2),
            stats.weibull_min(80, scale=8),
        ],
    ),
    "an infinite hazard at a threshold": (
        [jl.Weibull3(1.0, 0.8, 5.0), jl.Exponential(0.1)],
        [stats.weibull_min(0.8, 5), stats.expon(scale=10)],
    ),
    "negative lives": (
        [jl.Normal(5.0, 4.0), jl.SmallestExtremeValue(7.0, 2.0)],
        [stats.norm(5, 4), stats.gumbel_l(7, 2)],
    ),
    "a support with an end": (
        [as_lifetime(numpyro.distributions.Uniform(2.0, 7.0)), jl.Weibull(8.0, 2.0)],
        [stats.uniform(2, 5), stats.weibull_min(2, scale=8)],
    ),
}


@pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore::scipy.integrate.IntegrationWarning")
@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.long] * (i > 0)) for i, name in enumerate(HARD)]
)
def test_shares_of_wide_intervals_that_no_one_rule_resolves(name):
    modes, laws = HARD[name]
    with jax.enable_x64():
        found = np.exp(np.array(jax.jit(log_shares_between)(modes, *WIDE.T))).T
    for shares, (lower, upper) in zip(found, WIDE, strict=True):
        chances = by_quadrature(laws, lower or -200, min(upper, 1e4), BREAKS)
        assert_allclose(shares, chances / chances.sum(), rtol=1e-9, atol=1e-14)


def test_the_chances_of_random_modes_add_up_to_the_intervals():
    """Each is found on its own, so nothing makes them."""
    rng, count = np.random.default_rng(0), 300

    def between(low, high):
        return np.exp(rng.uniform(np.log(low), np.log(high), count))

    shapes, scales = (between(0.05, 1e6), between(0.05, 20)), (between(1, 100), between(1, 100))
    thresholds = between(0.1, 10), np.zeros(count)
    lower = between(1e-3, 1) * (rng.random(count) < 0.6)
    upper = np.where(rng.random(count) < 0.3, np.inf, lower + between(1e-2, 1e3))
    with jax.enable_x64():
        modes = [*map(jl.Weibull3, scales, shapes, thresholds)]
        found = np.exp(np.array(jax.jit(log_chances_between)(modes, lower, upper)))
    laws = [*map(stats.weibull_min, shapes, thresholds, scales)]
    with np.errstate(over="ignore"):
        gain = sum(law.logsf(lower) - law.logsf(upper) for law in laws)
    assert_allclose(found.sum(axis=0), -np.expm1(-gain), rtol=1e-10)


STEPS = np.tile([0.0, 3.0, 5.5], (len(WIDE), 1))
MOVING = {
    "a threshold": (lambda x: jl.Weibull3(1.0, x[0], x[1]), [0.4, 5.0]),
    "a plateau after a steep rise": (
        lambda x: jl.LimitedFailure(jl.Weibull(5.0, x[0]), x[1]),
        [150.0, 0.5],
    ),
    "steps": (
        lambda x: SteppedHazard(jl.Weibull(x[0], 2.0), STEPS, (STEPS - 3) * x[1]),
        [5.0, 0.3],
    ),
    "NumPyro's, row by row": (
        lambda x: as_lifetime(numpyro.distributions.Logistic(x[0] + STEPS[:, 0], x[1])),
        [5.0, 2.0],
    ),
}


@pytest.mark.long
@pytest.mark.parametrize("name", MOVING)
def test_both_modes_of_autodiff_follow_the_panels(name):
    make, point = MOVING[name][0], np.array(MOVING[name][1])

    def total(x):
        return log_shares_between([make(x), jl.Weibull(30.0, 0.3)], *WIDE.T)[1].sum()

    with jax.enable_x64():
        forward = jax.jit(staged()(lambda x: derivatives_of(total, x)))
        found, backward = forward(point), jax.jit(jax.grad(total))(point)
        for place, step in enumerate(np.diag(1e-6 * point)):
            above, below = forward(point + step), forward(point - step)
            slope, bend = ((above[i] - below[i]) / (2 * step[place]) for i in (0, 1))
            assert_allclose([found.gradient[place], backward[place]], slope, rtol=1e-6, atol=1e-8)
            assert_allclose(found.hessian[place], bend, rtol=1e-6, atol=1e-8)


def test_a_limited_population_has_slopes_long_after_its_last_failure():
    def log_survival(x):
        return jl.LimitedFailure(jl.Weibull(5.0, x[0]), x[1]).log_survival(1e4)

    with jax.enable_x64():
        found = jax.jit(lambda x: derivatives_of(log_survival, x))(np.array([150.0, 0.5]))
    assert_allclose(found.gradient, [0, -2])
    assert_allclose(found.hessian, [[0, 0], [0, -4]])


@pytest.mark.long
@pytest.mark.parametrize(
    ("wear", "law"),
    [
        (jl.Weibull(8.0, 30.0), stats.weibull_min(30, scale=8)),
        (jl.Weibull3(1.0, 1.0, 5.0), stats.expon(5)),
    ],
)
def test_a_rare_mode_beside_one_that_sets_in_suddenly(wear, law):
    """A constant hazard's chance is that rate times the mean time on test."""
    life = jl.CompetingRisks([jl.Exponential(1e-4), wear])
    for time in 7.0, np.inf:
        with jax.enable_x64():
            found = jax.jit(lambda life, by: LogFunctions(life).log_chances_by(by))(life, time)
        alive = integrate.quad(
            lambda t: np.exp(-1e-4 * t) * law.sf(t), 0, min(time, 60), points=[5, 7], epsrel=1e-12
        )[0]
        failed = 1 - np.exp(-1e-4 * time) * law.sf(time)
        assert_allclose(np.exp(np.array(found)), [1e-4 * alive, failed - 1e-4 * alive], rtol=1e-8)


def test_a_mode_whose_chance_is_below_the_rounding_of_one():
    with jax.enable_x64():
        modes = jl.Exponential(0.1), jl.Weibull(8.0, 200.0)
        found = jax.jit(log_chances_between)(modes, np.array([4.0, 4.0]), np.array([6.0, 20.0]))
    wear = stats.weibull_min(200, scale=8)
    chance = integrate.quad(lambda t: wear.pdf(t) * np.exp(-0.1 * (t - 4)), 4, 6, epsabs=0)[0]
    assert np.array(found)[1, 0] == pytest.approx(np.log(chance), abs=1e-8)
