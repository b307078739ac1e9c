"""Our models under NumPyro's own samplers, against posteriors that are known exactly."""

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from numpyro.infer import MCMC, NUTS, SVI, Predictive, Trace_ELBO, autoguide
from scipy import stats

import jaxlife as jl

pytestmark = pytest.mark.long

# Twelve failures in a total time of 24,000.
DATA = jl.Lifetimes.complete([1000.0, 3000.0] * 6, covariates={"lot": [*"ab"] * 6})
PRIORS, EXACT = {"rate": dist.Gamma(3.0, 6000.0)}, stats.gamma(15, scale=1 / 30_000)
SHARES = [0.1, 0.5, 0.9]


def sampled(model):
    sampler = MCMC(NUTS(model), num_warmup=500, num_samples=6000, progress_bar=False)
    sampler.run(jax.random.key(0))
    return sampler.get_samples()


def test_it_can_be_extended_sampled_and_replicated():
    model = jl.as_numpyro(jl.Exponential, DATA, PRIORS)

    def extended():
        numpyro.sample("field", dist.Poisson(10_000 * model()["rate"]), obs=9)

    draws = sampled(extended)
    wanted = stats.gamma(24, scale=1 / 40_000).ppf(SHARES)
    assert_allclose(np.quantile(draws["rate"], SHARES), wanted, rtol=0.025)
    some = {"coordinates": draws["coordinates"][:5]}
    assert Predictive(model, some)(jax.random.key(0))["life"].shape == (5, 12, 2)


def test_it_runs_under_svi():
    model = jl.as_numpyro(jl.Exponential, DATA, PRIORS)
    guide = autoguide.AutoNormal(model)
    svi = SVI(model, guide, numpyro.optim.Adam(0.01), Trace_ELBO(8))
    params = svi.run(jax.random.key(0), 2000, progress_bar=False).params
    draws = guide.sample_posterior(jax.random.key(1), params, sample_shape=(4000,))
    assert np.mean(draws["rate"]) == pytest.approx(EXACT.mean(), rel=0.05)


def test_a_regression_has_our_posterior():
    model, priors = jl.Regression(jl.Weibull, "lot"), {"lot[b]": dist.Uniform(0.0, 1.2)}
    arguments, fixed = (model, DATA, priors), {"concentration": 1.5}
    ours, theirs = (
        jl.posterior(*arguments, fixed=fixed),
        sampled(jl.as_numpyro(*arguments, fixed=fixed)),
    )
    for name, draws in ours.draws.items():
        assert_allclose(np.quantile(theirs[name], SHARES), np.quantile(draws, SHARES), atol=0.04)


def test_a_posterior_predicts_and_has_restricted_means():
    post = jl.posterior(jl.Exponential, DATA, PRIORS)
    rates = EXACT.ppf([0.5, 0.9, 0.1])
    assert_allclose(post.restricted_mean(2000, 0.8)[:3], -np.expm1(-2000 * rates) / rates, 0.02)
    found = post.predict(pd.DataFrame({"any": [1, 2]}), [], [2000], level=0.8)
    assert_allclose(found, [np.exp(-2000 * rates)] * 2, 0.04)
