import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxlife as jl
from tests.reference import lifetimes, load

MOTORS = load("cases")["regression"]["motors"]
DATA, X = jl.datasets.motors().data, np.ravel(MOTORS["covariates"])


def regression(x, vagueness):
    coefficients = numpyro.sample("coefficients", dist.Normal(0.0, vagueness).expand([2]))
    shape = numpyro.sample("shape", dist.Gamma(1 / vagueness, 1 / vagueness))
    log_scale = coefficients[0] + coefficients[1] * x
    numpyro.deterministic("coolest", jnp.exp(log_scale[0]))
    jl.observe("life", jl.Weibull(jnp.exp(log_scale), shape), DATA)


@pytest.mark.parametrize(
    ("stretch", "shift", "vagueness"), [(1, 0, 10.0), (4e7, 0, 1e6), (1, 1e9, 1e3)]
)
def test_arrhenius_regression_whatever_the_covariate_and_the_prior(stretch, shift, vagueness):
    fit = jl.fit_model(regression, X * stretch + shift, vagueness=vagueness)
    intercept, slope = MOTORS["coefficients"]
    assert_allclose(
        fit.params["coefficients"], [intercept - slope * shift, slope / stretch], rtol=1e-5
    )
    assert fit.params["shape"] == pytest.approx(MOTORS["concentration"], rel=1e-5)
    assert fit.std_errors["shape"] == pytest.approx(MOTORS["concentration_std_error"], rel=1e-5)
    errors = np.array(MOTORS["coefficient_std_errors"]) / [1, stretch]
    assert_allclose(fit.std_errors["coefficients"][bool(shift) :], errors[bool(shift) :], rtol=1e-5)
    assert fit.log_likelihood == pytest.approx(MOTORS["log_likelihood"], abs=1e-5)
    assert fit.deterministic["coolest"] == pytest.approx(np.exp(intercept + slope * X[0]), rel=1e-5)


def test_a_limited_failure_population():
    known = load("cases")["limited_failure_population"]

    def model():
        scale, shape = (
            numpyro.sample(name, dist.LogNormal(0.0, 5.0)) for name in ("scale", "concentration")
        )
        fraction = numpyro.sample("fraction", dist.Uniform())
        jl.observe(
            "life", jl.LimitedFailure(jl.Weibull(scale, shape), fraction), lifetimes(known["data"])
        )

    fit = jl.fit_model(model)
    assert fit.params == pytest.approx(known["params"], rel=1e-5)
    assert fit.log_likelihood == pytest.approx(known["log_likelihood"], abs=1e-7)


@pytest.mark.long
def test_limits_and_information_for_any_likelihood_with_no_prior_or_jacobian():
    y = np.array([1.2, 0.4, 2.2, 1.9, 0.1, 1.4])

    def model():
        mean = numpyro.sample("mean", dist.Normal(50.0, 0.01))
        sigma = numpyro.sample("sigma", dist.Exponential(100.0))
        numpyro.deterministic("twice", 2 * mean - 2)
        numpyro.sample("y", dist.Normal(mean, sigma), obs=y)

    held = jax.jit(lambda x: y * x)
    held(1.0)
    fit, s = jl.fit_model(model), y.std()
    assert fit.params == pytest.approx({"mean": y.mean(), "sigma": s}, rel=1e-10)
    assert_allclose(fit.information, np.diag([6, 12]) / s**2, atol=1e-7)
    reach = s * np.sqrt(np.expm1(stats.chi2.ppf(0.9, 1) / 6)) * np.array([-1, 1])
    assert_allclose(fit.interval("mean", 0.9)[1:3], y.mean() + reach, rtol=1e-7)
    assert_allclose(fit.interval("twice", 0.9)[1:3], 2 * (y.mean() + reach) - 2, rtol=1e-7)
    assert_allclose(
        fit.interval("twice", 0.9, "wald")[1:3],
        stats.norm.interval(0.9, 2 * y.mean() - 2, 2 * s / 6**0.5),
    )
    ratios = (s / np.array(fit.interval("sigma", 0.9)[1:3])) ** 2
    assert_allclose(6 * (ratios - 1 - np.log(ratios)), stats.chi2.ppf(0.9, 1), rtol=1e-7)
    assert "twice" in fit.summary()
    # The user's own float32 work on the same array is not disturbed either.
    assert jax.jit(lambda x: y + x)(1.0).dtype == np.float32


def unused(a, b):
    return jl.Exponential(jnp.exp(a))


def only_a_sum(a, b):
    return jl.Exponential(jnp.exp(a) + jnp.exp(b))


def group_without_failures(a, b):
    return jl.Exponential(jnp.exp(jnp.where(DATA.upper < np.inf, a, b)))


@pytest.mark.long
@pytest.mark.parametrize(
    ("life", "names"), [(unused, "b"), (only_a_sum, "a, b"), (group_without_failures, "b")]
)
def test_a_parameter_that_the_data_do_not_pin_down_is_named(life, names):
    def model():
        jl.observe("life", life(*(numpyro.sample(name, dist.Normal(-5.0)) for name in "ab")), DATA)

    with pytest.raises(jl.NoMaximumError, match=f"maximum in {names}:"):
        jl.fit_model(model)


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (lambda: numpyro.sample("a", dist.Normal()), "observes no data"),
        (lambda: numpyro.param("a", 1.0), "param site"),
        (lambda: numpyro.sample("a", dist.Bernoulli(0.5)), "discrete"),
        (lambda: numpyro.plate("rows", 10, subsample_size=2), "subsamples"),
    ],
)
def test_models_that_cannot_be_fitted(model, message, monkeypatch):
    monkeypatch.setattr(jax, "clear_caches", lambda: None)
    with pytest.raises(ValueError, match=message):
        jl.fit_model(model)
