"""The posterior with the effects as coordinates, against the normal model's closed form."""

import dataclasses
import importlib

import numpy as np
import numpyro.distributions as dist
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import jaxlife as jl
from jaxlife.bayes import joint_density

pytestmark = pytest.mark.long

MODEL = jl.Regression(jl.LogNormal, "(1 | batch)")
BATCHES, UNITS, SHARES = 5, 6, np.array([0.025, 0.25, 0.5, 0.75, 0.975])
PRIORS = {"intercept": dist.Normal(0.0, 3.0), "sd(batch)": dist.HalfNormal(1.0)}


def sampled(sd):
    rng, batch = np.random.default_rng(0), np.repeat(np.arange(BATCHES), UNITS)
    logs = sd * rng.normal(size=BATCHES)[batch] + 0.2 * rng.normal(size=len(batch))
    data = jl.Lifetimes.complete(np.exp(logs), covariates={"batch": batch})
    with pytest.warns(jl.AccuracyWarning, match="Only 5 values of batch"):
        post = jl.posterior(MODEL, data, PRIORS, fixed={"scale": 0.2})
    return post, logs.reshape(BATCHES, UNITS)


def assert_exact(post, logs):
    """Each batch's mean log is normal, and the rest of its rows say nothing more."""
    middles, sds = np.linspace(-6, 6, 4801)[:, None], np.arange(0.001, 5, 0.002)
    spread = np.sqrt(sds**2 + 0.2**2 / UNITS)
    heights = sum(stats.norm.logpdf(mean, middles, spread) for mean in logs.mean(axis=1))
    shares = special.softmax(heights + stats.norm.logpdf(middles, 0, 3) + stats.norm.logpdf(sds))
    assert post.diagnostics.problems == []
    for name, grid, axis in ("intercept", middles.ravel(), 1), ("sd(batch)", sds, 0):
        own = shares.sum(axis=axis)
        below = np.interp(np.quantile(post.draws[name], SHARES), grid, own.cumsum() - own / 2)
        errors = np.sqrt(SHARES * (1 - SHARES) / 1000)
        assert_allclose((below - SHARES) / errors, 0, atol=3.5)


@pytest.fixture
def runs(monkeypatch):
    """The chains that had the effects as coordinates."""
    found, sample = [], joint_density.sample
    monkeypatch.setattr(joint_density, "sample", lambda *a: found.append(sample(*a)) or found[-1])
    return found


@pytest.mark.parametrize("sd", [0.0, 0.15, 1.5])
def test_there_is_no_funnel_at_any_spread(sd, runs):
    post, logs = sampled(sd)
    assert np.array_equal(post.draws["intercept"], runs[0].draws["intercept"])
    assert_exact(post, logs)


def test_doubtful_chains_give_way_to_the_integral(runs, monkeypatch):
    diagnose = joint_density.Diagnostics.of

    class OneDivergence:
        @staticmethod
        def of(*given):
            return dataclasses.replace(diagnose(*given), divergences=1)

    monkeypatch.setattr(joint_density, "Diagnostics", OneDivergence)
    post, logs = sampled(0.15)
    assert not np.array_equal(post.draws["intercept"], runs[0].draws["intercept"])
    assert_exact(post, logs)


def test_a_batch_with_two_peaks_is_left_to_the_integral(runs, monkeypatch):
    """Each unit is a batch of its own, and may be of either component."""

    def by_the_integral(*_):
        raise InterruptedError

    monkeypatch.setattr(importlib.import_module(jl.posterior.__module__), "sample", by_the_integral)
    lives = np.exp(np.random.default_rng(0).normal(size=20))
    data = jl.Lifetimes.complete(lives, covariates={"batch": np.arange(20)})
    fixed = {"scale_1.intercept": 0.0, "scale_2.intercept": 1.0, "weight_1": 0.5}
    fixed |= {"concentration_1": 20.0}
    model = jl.Regression(jl.Mixture.of(jl.Weibull, jl.Weibull), "(1 | batch)")
    assert jl.fit(model, data, fixed=fixed).params["sd(batch)"] > 0.5
    with pytest.raises(InterruptedError):
        jl.posterior(model, data, fixed=fixed)
    assert runs == []
