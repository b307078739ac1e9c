"""Uncertain planning values, and removals that weigh their duration."""

import itertools

import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import special, stats

import jaxlife as jl


def test_the_chance_of_reaching_a_precision():
    """An exponential's log rate has the variance 1 / (n F(end))."""
    priors = {"rate": dist.LogNormal(0.0, 0.5)}
    found = jl.precision(jl.Exponential, jl.TypeI(50, 0.5), "rate", priors=priors)
    factor = np.exp(stats.norm.ppf(0.975) / np.sqrt(-50 * np.expm1(-0.5 * found.value)))
    assert found.factor == pytest.approx(factor, 1e-8)
    least = -2 * np.log1p(-((stats.norm.ppf(0.975) / np.log(1.6)) ** 2) / 50)
    assert found.chance(factor=1.6) == pytest.approx(stats.lognorm.sf(least, 0.5), abs=0.07)
    assert "400 draws" in found.summary()
    with pytest.raises(ValueError, match="concentration too"):
        jl.precision(jl.Weibull, jl.TypeI(50, 0.5), "scale", priors={"scale": (1, 2)})


@pytest.mark.long
def test_assurance():
    test = jl.demonstration(0.9, 0.9)
    exact = np.exp(special.betaln(50 + 22, 2) - special.betaln(50, 2))
    assert test.pass_chance(dist.Beta(50, 2)) == pytest.approx(exact, abs=0.01)
    found = test.pass_chance(jl.Exponential, priors={"rate": dist.Gamma(2.0, 50.0)})
    assert found == pytest.approx((50 / 72) ** 2, abs=0.01)


@pytest.mark.long
def test_a_posterior_as_planning_values():
    data = jl.Lifetimes.complete([10.0, 30.0])
    post = jl.posterior(jl.Exponential, data, {"rate": dist.Gamma(1.0, 10.0)})
    assert jl.demonstration(0.9, 0.9).pass_chance(post) == pytest.approx((50 / 72) ** 3, abs=0.03)
    found = jl.precision(post, jl.TypeII(40, 25), "rate")
    assert found.chance(std_error=0.012) == pytest.approx(stats.gamma.cdf(3, 3), abs=0.08)


@pytest.mark.long
def test_removals_by_each_criterion_and_by_cost():
    law = jl.Weibull(1.0, 2.0)
    plans = [jl.Progressive(r) for r in itertools.product(range(5), repeat=3) if sum(r) == 4]
    spreads = [np.linalg.inv(jl.expected_information(law, plan)) for plan in plans]
    traces, durations = (
        np.trace(spreads, axis1=1, axis2=2),
        np.array([p.expected_duration(law) for p in plans]),
    )
    assert jl.best_removals(law, 7, 3, "trace") == plans[traces.argmin()]
    allowed = np.where(durations <= 0.9, traces, np.inf)
    assert jl.best_removals(law, 7, 3, "trace", longest=0.9) == plans[allowed.argmin()]
    priced = np.sqrt(np.linalg.det(spreads)) * (1 + 5 * durations)
    assert jl.best_removals(law, 7, 3, cost=1, cost_per_time=5) == plans[priced.argmin()]
    assert priced.argmin() != np.linalg.det(spreads).argmin()
    with pytest.raises(ValueError, match="even the quickest"):
        jl.best_removals(law, 7, 3, longest=0.1)
