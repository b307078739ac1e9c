"""Long runs draw their lives from a table of quantiles."""

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxlife as jl
from benchmarks.own_families import InverseLomax
from jaxlife.plans.source import Source

LEVELS = np.random.default_rng(0).uniform(-30, 5, 2000)


@pytest.mark.parametrize(
    ("law", "scipys"),
    [
        (jl.Gamma(3.0, 0.5), stats.gamma(3.0, scale=2.0)),
        (jl.Gamma(0.2, 1.0), stats.gamma(0.2)),
        (jl.LogNormal(7.0, 0.5), stats.lognorm(0.5, scale=np.exp(7.0))),
        (jl.Frechet(3.0, 2.0), stats.invweibull(2.0, scale=3.0)),
        (jl.Normal(1000.0, 10.0), stats.norm(1000.0, 10.0)),
    ],
    ids=["gamma", "wide gamma", "lognormal", "Frechet", "normal"],
)
def test_a_table_gives_scipys_quantiles(law, scipys, x64):
    source = Source.tabulated(law)
    assert source.table is not None
    found = np.asarray(jax.jit(source.log_age_at)(LEVELS))
    times = found if isinstance(law, jl.Normal) else np.exp(found)
    early = LEVELS < 0
    assert_allclose(scipys.cdf(times[early]), -np.expm1(-np.exp(LEVELS[early])), rtol=1e-11)
    assert_allclose(scipys.logsf(times[~early]), -np.exp(LEVELS[~early]), rtol=1e-11)


def test_a_formula_that_loses_its_tails_still_gets_a_table(x64):
    source = Source.tabulated(InverseLomax(power=1.5, scale=2.0))
    times = np.exp(jax.jit(source.log_age_at)(levels := LEVELS[LEVELS < 3]))
    expected = -np.expm1(-np.exp(levels))
    assert_allclose(stats.betaprime(1.5, 1, scale=2).cdf(times), expected, rtol=1e-11, atol=2e-14)


def test_beyond_its_range_a_table_gives_no_number(x64):
    source = Source.tabulated(jl.LogNormal(7.0, 0.5))
    assert np.isnan(source.log_age_at(np.array([-61.0, 8.0, -np.inf, np.inf, np.nan]))).all()


class Kinked(jl.LogNormal):
    def _log_quantile(self, level):
        return level + 1e-6 * abs(level - 0.3)


@pytest.mark.parametrize("law", [Kinked(0.0, 1.0), jl.Gompertz(1.0, -1.0)], ids=["kink", "no end"])
def test_what_no_polynomial_follows_gets_no_table(law):
    assert Source.tabulated(law).table is None


def _total_time(data):
    return {"total": (data.count * data.lower).sum()}


@pytest.mark.parametrize(
    ("law", "plan"),
    [
        (jl.LogNormal(7.0, 0.5), jl.TypeII(30, 22)),
        (
            jl.Regression(jl.LogNormal, "volts")({"intercept": 7.0, "volts": -0.5, "scale": 0.5}),
            jl.AcceleratedPlan([jl.TypeI(20, 900.0), jl.TypeI(10, 300.0)], volts=[1.0, 3.0]),
        ),
    ],
    ids=["one sample", "two stresses"],
)
@pytest.mark.long
def test_a_long_study_runs_the_tests_that_the_plan_samples(law, plan):
    batch = plan.sample(4, law, 50)
    found = jl.study(4, law, plan, 5000, _total_time).estimates["total"]
    assert_allclose(found[:50], (batch.count * batch.lower).sum(axis=1), rtol=1e-12)
