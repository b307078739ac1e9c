"""Float32 gives the replications of float64, or hands them over to it."""

import re
import warnings

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxlife as jl
from jaxlife.models.family import family_template
from jaxlife.simulation.repeated_tests import likelihood_measure, replication_kernel

LAW, PLAN = jl.Weibull(1000.0, 2.0), jl.TypeII(30, 22)
MODES = jl.CompetingRisks.of(a=jl.Weibull, b=jl.Exponential)
STRESSED = jl.Regression(jl.Weibull, "log(volts)")(
    {"intercept": 8.0, "log(volts)": -1.5, "concentration": 2.0}
)


def long(*case):
    return pytest.param(*case, marks=pytest.mark.long)


def both(law, plan, replications):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jl.AccuracyWarning)
        return [jl.study(0, law, plan, replications, dtype=d) for d in ("float64", np.float32)]


@pytest.mark.parametrize(
    ("law", "plan"),
    [
        (LAW, PLAN),
        long(LAW, jl.TypeI(30, 300.0)),
        long(LAW, jl.Inspection(30, [300.0, 600.0, 900.0])),
        long(jl.LogNormal(7.0, 0.5), jl.RandomCensoring(30, dist.Gamma(3.0, 0.002))),
        long(jl.LogLogistic(1.0, 3.0), jl.Hybrid(30, 20, 1.0)),
        long(jl.ExponentiatedWeibull(1.0, 2.0, 1.5), jl.TypeII(100, 90)),
        long(MODES(scale_a=100.0, concentration_a=3.0, rate_b=0.01), jl.TypeI(60, 120.0)),
        long(STRESSED, jl.AcceleratedPlan([jl.TypeI(20, 500.0)] * 2, volts=[3, 6])),
    ],
    ids=lambda each: type(each).__name__,
)
def test_the_difference_is_far_below_the_monte_carlo_error(law, plan):
    wide, narrow = both(law, plan, 1000)
    assert_array_equal(narrow.status, wide.status)
    for name, values in wide.estimates.items():
        assert_allclose(narrow.estimates[name], values, rtol=2e-3)
        assert abs(narrow.mean[name] - wide.mean[name]) < 0.01 * wide.bias_error[name]
        assert narrow.estimates[name].dtype == np.float64


@pytest.mark.parametrize(
    "law", [jl.Weibull(1e25, 2.0), jl.Weibull(1e60, 2.0), jl.Weibull(9.0, 1e6)]
)
def test_what_float32_cannot_settle_is_redone(law):
    wide, narrow = both(law, PLAN, 1000)
    assert narrow.redone == 1000
    assert "1,000 that float32 could not settle" in str(narrow)
    assert_array_equal([*narrow.estimates.values()], [*wide.estimates.values()])


def test_a_batch_redoes_only_the_data_that_rounding_would_spoil():
    times = np.random.default_rng(0).weibull(2, 20)
    kinds = times, 1e45 * times, 1 + 1e-7 * times, 3 * times
    datasets = [*map(jl.Lifetimes.complete, kinds), jl.Lifetimes.type_i([], 5, 1.0)]
    wide, narrow = (jl.fit_many(jl.Weibull, datasets, dtype=d) for d in ("float64", "float32"))
    assert narrow.redone == 2
    assert_array_equal(narrow.status, wide.status)
    for name in wide.params:
        assert_allclose(narrow.params[name], wide.params[name], rtol=1e-5)
        assert_allclose(narrow.std_errors[name], wide.std_errors[name], rtol=1e-2)


@pytest.mark.long
def test_intervals_too_narrow_for_float32_keep_their_likelihood():
    times = np.random.default_rng(0).weibull(2, 20)
    datasets = [jl.Lifetimes(times, times * (1 + width)) for width in (1e-9, 1e-5, 0.5)]
    wide, narrow = (jl.fit_many(jl.Weibull, datasets, dtype=d) for d in ("float64", "float32"))
    assert narrow.redone == 2
    assert_allclose(narrow.log_likelihood, wide.log_likelihood, atol=1e-3)


@pytest.mark.parametrize("law", [LAW, long(jl.LogNormal(0.0, 1.0))], ids=repr)
def test_no_array_of_the_kernel_is_float64(law, x64):
    measure = likelihood_measure(family_template(type(law), {}), np.zeros(0))
    numbers = np.arange(128, dtype=np.uint32)
    program = jax.jit(replication_kernel.__wrapped__, static_argnums=(0, 1)).lower(
        64, True, jax.random.key(0), law, jl.TypeI(30, 900.0), measure, numbers
    )
    assert not re.search(r"tensor<[1-9][\dx]*xf64>", program.as_text())
