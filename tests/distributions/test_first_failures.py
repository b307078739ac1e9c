"""The share of each competing mode among the failures of an interval."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, stats

import jaxlife as jl
from jaxlife.distributions.first_failures import log_chances_between
from jaxlife.distributions.interface import LogFunctions
from jaxlife.distributions.interval_shares import _over_wide_intervals, log_shares_between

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


def test_the_rule_for_wide_intervals_is_exact_where_it_says_so():
    ends = np.array([(0, 9), (2, 9), (0.01, 30), (0, 40), (0, 1e6), (9, np.inf)])
    with jax.enable_x64():
        modes = jl.Weibull(150.0, 0.6), jl.LogNormal(4.6, 0.4)
        (seal, wear), exact = jax.device_get(jax.jit(_over_wide_intervals)(modes, *ends.T))
        # Some of these lives are negative, where a rule in log time has no nodes.
        signed = jax.jit(_over_wide_intervals)((modes[0], jl.Normal(50.0, 20.0)), *ends.T)[1]
    assert exact.tolist() == [True] * 4 + [False] * 2
    assert signed.tolist()[:2] == [False, True]
    laws = stats.weibull_min(0.6, scale=150), stats.lognorm(0.4, scale=np.exp(4.6))
    for row in range(4):
        options = {"epsabs": 0, "epsrel": 1e-12}
        chance = integrate.quad(lambda t: laws[1].pdf(t) * laws[0].sf(t), *ends[row], **options)[0]
        whole = -np.diff(laws[0].sf(ends[row]) * laws[1].sf(ends[row]))[0]
        assert_allclose(
            wear[row] - seal[row], np.log(chance / (whole - chance)), rtol=0, atol=1e-11
        )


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
        # The second row takes every node that the rule has.
        found = jax.jit(log_chances_between)(modes, np.array([4.0, 4.0]), np.array([6.0, 20.0]))
    wear = stats.weibull_min(200, scale=8)
    chance = integrate.quad(lambda t: wear.pdf(t) * np.exp(-0.1 * t), 4, 6, epsabs=0)[0]
    assert np.array(found)[1, 0] == pytest.approx(np.log(chance), abs=1e-8)
