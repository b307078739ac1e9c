"""Exact limits for the normal and the smallest extreme value."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxlife as jl

TIMES = np.array([8.1, 8.9, 9.2, 9.6, 9.7])


@pytest.mark.long
def test_a_complete_normal_sample_has_the_textbooks_limits():
    fit, sd = jl.fit(jl.Normal, jl.Lifetimes.complete(TIMES)), TIMES.std(ddof=1)
    mean, error, tails = TIMES.mean(), sd / np.sqrt(5), np.array([0.05, 0.95])
    for found in fit.interval("loc", 0.9, "exact"), fit.mean_life(0.9, "exact"):
        assert_allclose(np.subtract(found[1:3], mean), error * stats.t(4).ppf(tails), rtol=0.02)
    chi = stats.chi(4).isf(tails)
    assert_allclose(fit.interval("scale", 0.9, "exact")[1:3], 2 * sd / chi, rtol=0.02)
    factors = stats.nct(4, stats.norm.ppf(0.1) * np.sqrt(5)).ppf(tails)
    b10 = fit.quantile(0.1, 0.9, "exact")
    assert_allclose(np.subtract(b10[1:3], mean), error * factors, rtol=0.02)
    assert fit.reliability(b10.lower, 0.9, "exact").lower == pytest.approx(0.9, abs=0.002)


@pytest.mark.long
@pytest.mark.parametrize("family", [jl.Normal, jl.SmallestExtremeValue])
def test_the_default_keeps_its_level_in_a_test_that_stops_at_five_failures(family):
    assert jl.fit(family, jl.Lifetimes.type_ii(TIMES, n=20)).quantile(0.1).method == "exact"
    study = jl.study(1, family(50.0, 2.0), jl.TypeII(20, 5), 10_000)
    asked = [("loc",), ("scale",), ("quantile", 0.1), ("mean_life",), ("reliability", 48.0)]
    for quantity in asked:
        for side in "lower", "upper":
            assert study.coverage(*quantity, side=side).share == pytest.approx(0.95, abs=0.008)
