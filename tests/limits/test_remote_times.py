"""Limits at times far from the lives, against the likelihood region on a grid of SciPy's."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxlife as jl

SCORES = stats.norm.ppf((np.arange(30) + 0.5) / 30)
TIGHT = 100 * np.exp(0.02 * SCORES)


@pytest.mark.parametrize("family", [jl.LogNormal, pytest.param(jl.Frechet, marks=pytest.mark.long)])
@pytest.mark.parametrize("method", ["auto", "profile"])
def test_a_reliability_long_before_any_failure_is_certain(family, method):
    fit = jl.fit(family, jl.Lifetimes.right_censored(TIGHT, failed=np.arange(30) < 29))
    found = fit.reliability([1e-6, 1.0, 30.0, 60.0], method=method)
    assert_allclose(found[:3], 1.0, rtol=1e-12)


@pytest.mark.long
def test_a_reliability_long_after_all_have_failed_is_zero():
    fit = jl.fit(jl.SmallestExtremeValue, jl.Lifetimes.complete(TIGHT))
    assert_allclose(fit.reliability([1e3, 1e8], method="profile")[:3], 0.0)


@pytest.mark.long
def test_a_restricted_mean_to_a_time_by_which_few_fail():
    fit = jl.fit(jl.LogNormal, jl.Lifetimes.complete(TIGHT))
    loc, scale = np.meshgrid(
        np.log(100) + np.linspace(-0.01, 0.01, 500), np.linspace(0.014, 0.028, 500)
    )
    height = sum(stats.norm(loc, scale).logpdf(each) for each in np.log(TIGHT))
    inside = height > height.max() - stats.chi2(1).ppf(0.95) / 2
    loc, scale = loc[inside], scale[inside]
    for horizon in 1e-3, 60.0, 90.0:
        score = (np.log(horizon) - loc) / scale
        lost = horizon * stats.norm.cdf(score) - np.exp(loc + scale**2 / 2) * stats.norm.cdf(
            score - scale
        )
        found = fit.restricted_mean(horizon, method="profile")
        assert_allclose(
            horizon - np.array(found[1:3]),
            [lost.max(), lost.min()],
            rtol=0.05,
            atol=1e-12 * horizon,
        )


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:With a free threshold")
def test_a_restricted_mean_before_the_estimated_threshold_allows_for_an_earlier_one():
    lives = 50 + stats.weibull_min(3, scale=100).ppf((np.arange(60) + 0.5) / 60)
    fit = jl.fit(jl.Weibull3, jl.Lifetimes.complete(lives))
    threshold = fit.interval("threshold", method="profile")
    horizon = threshold.value - 1
    found = fit.restricted_mean(horizon, method="profile")
    least_alive = fit.reliability(horizon, method="profile").lower
    assert_allclose([found.value, found.upper], horizon, rtol=1e-12)
    assert horizon * least_alive < found.lower < horizon * (1 - 1e-6)
