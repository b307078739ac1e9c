import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import jaxlife as jl
from tests import reference


def by_group(groups, count, data):
    rates = numpyro.sample("rates", dist.LogNormal(0.0, 3.0).expand([count]))
    numpyro.deterministic("first", rates[0])
    jl.observe("life", jl.Exponential(rates[groups]), data)


@pytest.mark.long
@pytest.mark.parametrize("count", [250, 2000])
def test_many_parameters(count):
    rng, groups = np.random.default_rng(0), np.repeat(np.arange(count), 5)
    times = rng.exponential(np.exp(rng.normal(0, 2, count))[groups])
    fit = jl.fit_model(by_group, groups, count, jl.Lifetimes.complete(times))
    rates = 5 / np.bincount(groups, times)
    assert_allclose(fit.params["rates"], rates, rtol=1e-8)
    assert_allclose(fit.std_errors["rates"], rates / np.sqrt(5), rtol=1e-7)
    ratios = np.array(fit.interval("first")[1:3]) / rates[0]
    assert_allclose(10 * (ratios - 1 - np.log(ratios)), stats.chi2.ppf(0.95, 1), rtol=1e-6)
    assert fit.interval("rates").method == "log_wald"


@pytest.mark.long
def test_one_of_many_parameters_with_no_maximum():
    groups = np.repeat(np.arange(250), 5)
    data = jl.Lifetimes.right_censored(np.arange(1.0, 1251), failed=groups != 7)
    with pytest.raises(jl.NoMaximumError, match="no single maximum in rates"):
        jl.fit_model(by_group, groups, 250, data)


BATCH = np.repeat(np.arange(12), 10)
_RNG = np.random.default_rng(3)
_LIVES = np.exp(7 + _RNG.normal(0, 0.5, 12))[BATCH] * _RNG.weibull(2, 120)
TIMES, FAILED = np.minimum(_LIVES, 1500), _LIVES < 1500
DATA = jl.Lifetimes.right_censored(TIMES, failed=FAILED)


def batches(centred):
    centre = numpyro.sample("centre", dist.Normal(7.0, 3.0))
    spread = numpyro.sample("spread", dist.HalfNormal(1.0))
    shape = numpyro.sample("shape", dist.LogNormal(0.5, 1.0))
    with numpyro.plate("batches", 12):
        effect = numpyro.sample("effect", dist.Normal(centre, spread) if centred else dist.Normal())
    scale = numpyro.deterministic("scale", jnp.exp(effect if centred else centre + spread * effect))
    jl.observe("life", jl.Weibull(scale[BATCH], shape), DATA)


def by_quadrature(params):
    z = np.linspace(-8, 8, 801)
    law = stats.weibull_min(params[2], scale=np.exp(params[0] + params[1] * z)[:, None])
    terms = np.where(FAILED, law.logpdf(TIMES), law.logsf(TIMES)).reshape(-1, 12, 10).sum(axis=-1)
    return special.logsumexp(terms + stats.norm.logpdf(z)[:, None], axis=0, b=z[1] - z[0]).sum()


@pytest.mark.long
@pytest.mark.parametrize("centred", [True, False])
def test_batch_effects_against_quadrature(centred):
    with pytest.raises(jl.NoMaximumError, match="integrate_out"):
        jl.fit_model(batches, centred)
    fit = jl.fit_model(jl.integrate_out(batches, "effect"), centred)
    exact = optimize.minimize(
        lambda p: -by_quadrature(p), [7, 0.5, 2], method="Nelder-Mead", tol=1e-8
    )
    found, errors = (np.array([*each.values()]) for each in (fit.params, fit.std_errors))
    assert list(fit.params) == ["centre", "spread", "shape"]
    assert (np.abs(found - exact.x) < 1e-3 * errors).all()
    assert fit.log_likelihood == pytest.approx(-exact.fun, abs=1e-7)
    for step in np.linalg.cholesky(fit.covariance).T * 0.05:
        bend = 2 * -exact.fun - by_quadrature(exact.x + step) - by_quadrature(exact.x - step)
        assert bend / 0.05**2 == pytest.approx(1, abs=0.02)
    assert fit.effects["scale"].shape == (12,)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::jaxlife.AccuracyWarning")
def test_the_integral_is_exact_for_normal_effects_that_depend_on_each_other():
    y = np.cumsum(np.random.default_rng(1).normal(size=20)) + np.random.default_rng(2).normal(
        size=20
    )

    def model():
        drift = numpyro.sample("drift", dist.HalfNormal(2.0))
        level = numpyro.sample("level", dist.GaussianRandomWalk(drift, 20))
        numpyro.sample("y", dist.Normal(level, 1.0), obs=y)

    def height(drift):
        covariance = drift**2 * np.minimum.outer(*[np.arange(1, 21)] * 2) + np.eye(20)
        return stats.multivariate_normal.logpdf(y, cov=covariance)

    fit = jl.fit_model(jl.integrate_out(model, "level"))
    best = optimize.minimize_scalar(lambda x: -height(x), (0.3, 1.5), tol=1e-12)
    assert_allclose([fit.params["drift"], fit.log_likelihood], [abs(best.x), -best.fun], rtol=1e-6)
    deviances = [2 * (-best.fun - height(limit)) for limit in fit.interval("drift")[1:3]]
    assert_allclose(deviances, stats.chi2.ppf(0.95, 1), rtol=1e-6)
    post = jl.posterior(model, chains=1, warmup=200, draws=200)
    assert list(jl.compare(fit, post).rows) == ["drift"]
    with pytest.raises(ValueError, match="no sample site 'levels'"):
        jl.fit_model(jl.integrate_out(model, "levels"))


@pytest.mark.long
def test_pairs_are_exact_by_quadrature_and_poor_by_laplace():
    """Quadrature of each effect with 641 points puts the centre at 3.072, with an error of 0.31."""
    data = reference.near_an_edge("integrate_out_small_censored_groups")
    groups = np.asarray(data.covariates["g"], int)

    def pairs(data, lumped):
        centre = numpyro.sample("centre", dist.Normal(0.0, 10.0))
        spread = numpyro.sample("spread", dist.HalfNormal(2.0))
        shape = numpyro.sample("shape", dist.LogNormal(0.0, 1.0))
        effect = numpyro.sample("effect", dist.Normal(centre, spread).expand([30]))
        life = jl.Weibull(jnp.exp(effect[groups]), shape)
        if lumped:
            numpyro.factor("life", jl.log_likelihood(life, data))
        else:
            jl.observe("life", life, data)

    fit = jl.fit_model(jl.integrate_out(pairs, "effect"), data, False)
    assert fit.params["centre"] == pytest.approx(3.072, abs=5e-4)
    with pytest.warns(jl.AccuracyWarning, match=r"Laplace.* off by roughly \d\.\d standard"):
        fit = jl.fit_model(jl.integrate_out(pairs, "effect"), data, True)
    assert abs(fit.params["centre"] - 3.072) > 0.31


def by_batch(data, effect=True):
    x, batch = data.covariates["x"], np.asarray(data.covariates["batch"], int) - 1
    link = (
        numpyro.sample("intercept", dist.Normal(5.0, 3.0)) + numpyro.sample("x", dist.Normal()) * x
    )
    shape = numpyro.sample("concentration", dist.LogNormal(0.5, 1.0))
    if effect:
        sd = numpyro.sample("sd", dist.HalfNormal(1.0))
        link += numpyro.sample("effect", dist.Normal(0.0, sd).expand([10]).to_event(1))[batch]
    jl.observe("life", jl.Weibull(jnp.exp(link), shape), data)


@pytest.mark.long
def test_a_spread_of_zero_is_an_answer(tmp_path):
    case, data = reference.effects_case("weibull_random_intercept_sd_zero")
    expected = case["expected"]
    with pytest.warns(jl.AccuracyWarning, match="sd is estimated as 0"):
        fit = jl.fit_model(jl.integrate_out(by_batch, "effect"), data)
    assert fit.params["sd"] == 0
    assert fit.log_likelihood == pytest.approx(expected["log_likelihood"], abs=1e-5)
    assert fit.params["x"] == pytest.approx(expected["params"]["x"], abs=1e-4)
    assert fit.std_errors["x"] == pytest.approx(expected["std_errors"]["x"], rel=1e-3)
    lost = expected["log_likelihood"] - expected["profile_log_likelihood"]["value"][2]
    level = stats.chi2.cdf(2 * lost, 1)
    fit.save(tmp_path / "fit.json")
    for each in fit, jl.load(tmp_path / "fit.json", model=by_batch):
        assert_allclose(each.interval("sd", level)[:3], [0, 0, 0.2], atol=1e-5)
    assert "estimated as 0" in jl.load(tmp_path / "fit.json").summary()
    assert jl.likelihood_ratio_test(jl.fit_model(by_batch, data, False), fit) == (0, 1, 1)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:.*is estimated as 0")
def test_spreads_of_zero_in_a_vector_of_nested_ones(tmp_path):
    """Pairs within lots, in normal data, whose likelihood is that of one normal vector."""
    rng, lot, pair = np.random.default_rng(0), np.arange(48) // 6, np.arange(48) // 2
    noise = rng.normal(size=48)
    y = 1.3 * noise - (np.bincount(pair, noise) / 2)[pair]

    def nested():
        centre = numpyro.sample("centre", dist.Normal(0.0, 3.0))
        sd = numpyro.sample("sd", dist.HalfNormal(1.0).expand([3]))
        lots = numpyro.sample("lots", dist.Normal(0.0, sd[1]).expand([8]))
        pairs = numpyro.sample("pairs", dist.Normal(0.0, sd[2]).expand([24]))
        numpyro.sample("y", dist.Normal(centre + lots[lot] + pairs[pair], sd[0]), obs=y)

    def depth(p):
        shared = p[2] ** 2 * (lot[:, None] == lot) + p[3] ** 2 * (pair[:, None] == pair)
        return -stats.multivariate_normal.logpdf(y - p[0], cov=p[1] ** 2 * np.eye(48) + shared)

    fit = jl.fit_model(jl.integrate_out(nested, "lots", "pairs"))
    best = optimize.minimize(depth, [0.0, 1.0, 0.5, 0.5], tol=1e-10)
    assert_allclose(fit.params["sd"], abs(best.x[1:]), atol=1e-4)
    fit.save(tmp_path / "fit.json")
    for each in fit, jl.load(tmp_path / "fit.json"):
        assert np.isnan(each.std_errors["sd"]).tolist() == [False, True, True]
    assert "sd[2] is estimated as 0" in jl.load(tmp_path / "fit.json").summary()
    for place, limit in enumerate(fit.interval("sd", side="upper").upper, 1):
        rest = optimize.minimize(lambda p, i=place, x=limit: depth(np.insert(p, i, x)), np.ones(3))
        assert 2 * (rest.fun - best.fun) == pytest.approx(stats.norm.ppf(0.95) ** 2, abs=1e-3)
