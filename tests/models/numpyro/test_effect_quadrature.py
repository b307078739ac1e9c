"""Effects that are not normal, against a dense rule on SciPy's densities."""

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import jaxlife as jl

pytestmark = pytest.mark.long

COUNT = 24
BATCH = np.repeat(np.arange(COUNT), np.resize([1, 2, 8], COUNT))
STEPS, STEP = np.linspace(-22, 22, 40_001, retstep=True)
EFFECTS = np.sinh(STEPS) / 10


def two_kinds(centre, gap):
    return dist.MixtureSameFamily(
        dist.Categorical(jnp.array([0.8, 0.2])), dist.Normal(centre + jnp.array([0.0, gap]), 0.1)
    )


def log_two_kinds(effects, gap):
    first, second = stats.norm.logpdf(effects, [[0.0], [gap]], 0.1)
    return np.logaddexp(np.log(0.8) + first, np.log(0.2) + second)


_RNG = np.random.default_rng(1)
LAWS = {
    "t": (lambda c, s: dist.StudentT(3, c, s), lambda e, s: stats.t.logpdf(e, 3, 0, s)),
    "Laplace": (dist.Laplace, lambda e, s: -abs(e) / s - np.log(2 * s)),
    "two peaks": (two_kinds, log_two_kinds),
}
HEAVY = 0.6 * _RNG.standard_t(3, COUNT)
APART = -3.0 * (np.arange(COUNT) % 5 != 0) + _RNG.normal(0, 0.1, COUNT)
Y = np.linspace(-4.0, 4.0, 9)
UNITS = _RNG.weibull(4, len(BATCH))


def observed(effects, share):
    """Some whole batches survive."""
    lives = 100 * np.exp(effects[BATCH]) * UNITS
    end = np.quantile(lives, share)
    return np.minimum(lives, end), lives < end


def model_with(law):
    def model(data):
        centre = numpyro.sample("centre", dist.Normal(3.0, 2.0))
        shape = numpyro.sample("shape", dist.LogNormal(1.0, 1.0))
        spread = numpyro.sample("spread", dist.LogNormal(0.5, 1.0))
        with numpyro.plate("batches", COUNT):
            effect = numpyro.sample("effect", law(centre, spread))
        jl.observe("life", jl.Weibull(jnp.exp(effect[BATCH]), shape), data)

    return jl.integrate_out(model, "effect")


@pytest.mark.parametrize("name", LAWS)
def test_the_peak_its_curvature_and_the_effects(name):
    law, log_prior = LAWS[name]
    times, failed = observed(APART, 0.9) if name == "two peaks" else observed(HEAVY, 0.7)

    def log_densities(centre, shape, spread):
        logs = np.minimum(shape * (np.log(times)[:, None] - centre - EFFECTS), 50)
        terms = failed[:, None] * (logs + np.log(shape / times)[:, None]) - np.exp(logs)
        return np.eye(COUNT)[BATCH].T @ terms + log_prior(EFFECTS, spread)

    def height(params):
        return special.logsumexp(log_densities(*params), 1, STEP * np.cosh(STEPS) / 10).sum()

    fit = jl.fit_model(model_with(law), jl.Lifetimes.right_censored(times, failed=failed))
    peak = np.array([*fit.params.values()])
    assert fit.log_likelihood == pytest.approx(height(peak), abs=1e-6)
    for step in np.linalg.cholesky(fit.covariance).T * 0.02:
        falls = [height(peak) - height(peak + sign * step) for sign in (-1, 1)]
        assert_allclose(falls, 0.02**2 / 2, rtol=0.03)
    likeliest = peak[0] + EFFECTS[log_densities(*peak).argmax(axis=1)]
    assert_allclose(fit.effects["effect"], likeliest, rtol=STEP, atol=STEP)


def test_a_density_with_a_jump_is_named_as_the_cause():
    def model(y):
        spread = numpyro.sample("spread", dist.HalfNormal(1.0))
        effect = numpyro.sample("effect", dist.Normal(0.0, spread).expand([len(y)]))
        numpyro.sample("y", dist.Normal(effect + (effect > 0.3), 1.0), obs=y)

    with pytest.raises(jl.FitError, match=r"integral over effect also fails where .* a jump"):
        jl.fit_model(jl.integrate_out(model, "effect"), Y)


def test_effects_in_small_units():
    def model():
        spread = numpyro.sample("spread", dist.HalfNormal(1e-7))
        effect = numpyro.sample("effect", dist.Normal(0.0, spread).expand([len(Y)]))
        numpyro.sample("y", dist.LogNormal(jnp.log(jnp.exp(1e7 * effect)), 1.0), obs=np.exp(Y))

    fit = jl.fit_model(jl.integrate_out(model, "effect"))
    assert 1e7 * fit.params["spread"] == pytest.approx(np.sqrt(Y.var() - 1), rel=1e-8)


def test_a_dependence_that_no_prior_draw_shows_is_refused():
    def model():
        level = numpyro.sample("level", dist.Normal(0.0, 1.0))
        numpyro.sample("gauge", dist.Normal(level, 0.1), obs=20.0)
        effect = numpyro.sample("effect", dist.Normal(0.0, 1.0).expand([len(Y)]))
        numpyro.sample("y", dist.Normal(jnp.clip(level - 10, 0, 1e-3) * effect, 1.0), obs=Y + 1)

    with pytest.raises(jl.FitError, match="no draw from the priors showed"):
        jl.fit_model(jl.integrate_out(model, "effect"))
