"""Replicas, prior draws and leave-one-out."""

import functools

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from numpyro.infer import Predictive
from scipy import stats

import jaxlife as jl
from jaxlife.bayes.draws import import_arviz

FANS = jl.datasets.fans()
UNITS = FANS.one_by_one()
FAILED = UNITS.upper < np.inf
LAW = stats.weibull_min(2, scale=3)


def replicas(data, life=None):
    def model():
        jl.observe("life", jl.Weibull(3.0, 2.0) if life is None else life, data)

    return np.asarray(Predictive(model, num_samples=2000)(jax.random.key(0))["life"])


def test_predictive_repeats_a_test_that_stops_by_time():
    for data in (
        jl.Lifetimes.type_i([1.0, 2.0], n=10, end=2.5),
        jl.Lifetimes([1, 2.5], [1, np.inf], [2, 8]),
    ):
        lower, upper = np.moveaxis(replicas(data), -1, 0)
        assert lower.shape == (2000, 10)
        assert_array_equal(lower[upper == np.inf], 2.5)
        assert (
            stats.kstest(lower[upper < np.inf], lambda t: LAW.cdf(t) / LAW.cdf(2.5)).pvalue > 0.01
        )
        assert np.mean(upper < np.inf) == pytest.approx(LAW.cdf(2.5), abs=0.012)


@pytest.mark.long
def test_predictive_with_a_life_for_each_row():
    data = jl.Lifetimes([2.0, 2.0], [np.inf, np.inf], [3, 5], entry=[0, 1])
    failed = (replicas(data, dist.Exponential(np.array([0.1, 1.0])))[..., 1] < np.inf).mean(axis=0)
    assert_allclose(failed, -np.expm1(-np.repeat([0.2, 1.0], [3, 5])), atol=0.035)
    by_count = jl.Lifetimes.type_ii([1.0, 2.0, 3.0], n=9)
    for life in None, jl.Weibull(np.arange(1.0, 1 + len(by_count)), 2.0):
        assert_array_equal((replicas(by_count, life)[..., 1] < np.inf).sum(axis=1), 3)


def test_predictive_keeps_the_inspections():
    bounds = replicas(jl.Lifetimes([0, 2, 4], [2, 4, np.inf], [3, 4, 3]))
    shares = [np.mean(bounds[..., 1] == end) for end in (2, 4, np.inf)]
    assert_allclose(shares, np.diff(LAW.cdf([0, 2, 4, np.inf])), atol=0.012)
    with pytest.warns(jl.AccuracyWarning, match="no replicas"):
        assert np.isnan(replicas(jl.Lifetimes([1, 2, 1.5], [1, 4, 3]))).all()


def life():
    return jl.Exponential(numpyro.sample("rate", dist.Gamma(2.0, 3e4)))


def observed():
    with numpyro.handlers.scope(prefix="fan"):
        jl.observe("life", life(), FANS)


def with_a_factor():
    law = life()
    numpyro.sample("failures", law, obs=UNITS.lower[FAILED])
    numpyro.factor("survivors", law.log_survival(UNITS.lower[~FAILED]))


def with_masks():
    law = life()
    with numpyro.plate("units", 70):
        with numpyro.handlers.mask(mask=FAILED):
            numpyro.sample("failures", law, obs=UNITS.lower)
        with numpyro.handlers.mask(mask=~FAILED):
            numpyro.factor("survivors", law.log_survival(UNITS.lower))


def by_hazards():
    law = life()
    with numpyro.plate("units", 70):
        numpyro.factor("hazards", FAILED * law.log_hazard(UNITS.lower))
        numpyro.factor("survival", law.log_survival(UNITS.lower))


def in_two_sites():
    law = life()
    jl.observe("first", law, UNITS[:30])
    jl.observe("second", law, UNITS[30:])


def censored():
    numpyro.sample(
        "life", jl.Censored(life(), upper=np.where(FAILED, 2e4, UNITS.lower)), obs=UNITS.lower
    )


@functools.cache
def sampled(model):
    return jl.posterior(model, chains=2)


@pytest.mark.long
@pytest.mark.parametrize("model", [observed, with_a_factor, with_masks, by_hazards, in_two_sites])
def test_leave_one_out_counts_every_fan_once(model):
    tree = sampled(model).to_arviz("joined" if model is in_two_sites else True)
    (terms,) = tree["log_likelihood"].data_vars.values()
    rate = sampled(model).draws[next(iter(sampled(model).draws))][1, 5]
    assert_allclose(np.sort(terms[1, 5]), np.sort(FAILED * np.log(rate) - rate * UNITS.lower))
    trees = {"this": tree, "other": sampled(censored).to_arviz()}
    table = import_arviz().compare(trees)
    assert np.ptp(table.filter(regex="^elpd(_loo)?$").to_numpy()) < 0.3
    if model is not with_a_factor:
        assert table["dse"].max() < 0.2


@pytest.mark.long
def test_a_summed_factor_is_warned_of():
    def model():
        numpyro.factor("all", jl.log_likelihood(life(), FANS))

    with pytest.warns(jl.AccuracyWarning, match="'all' is one number"):
        sampled(model).to_arviz()


@pytest.mark.long
@pytest.mark.parametrize("model", [observed, censored])
def test_a_models_predictive_and_prior_groups(model):
    tree = sampled(model).to_arviz(posterior_predictive=True, prior=True)
    (rates,), (drawn,), (seen,) = (
        tree[g].data_vars.values() for g in ("prior", "posterior_predictive", "observed_data")
    )
    assert stats.kstest(rates.values.ravel(), stats.gamma(2, scale=1 / 3e4).cdf).pvalue > 0.01
    assert drawn.shape == (2, 1000, *seen.shape)
    data, found = sampled(model).replicated(400)
    assert (data.units, data.failures) == (70, 12)
    # Under ``observe`` a failed fan is watched as long as the survivors after it were.
    watched = np.where(FAILED, 2e4 if model is censored else 6e3, UNITS.lower)
    expected = (1 - (1 + watched / (3e4 + UNITS.lower.sum())) ** -14).sum()
    assert np.mean([each.failures for each in found]) == pytest.approx(expected, abs=0.9)
    assert len(jl.plots.predictive(sampled(model), replications=5).lines) == 6


@pytest.mark.long
def test_a_familys_predictive_and_prior_groups():
    priors = {"B10": dist.LogNormal(8.0, 1.0), "concentration": dist.Normal(1.0, 1.0)}
    post = jl.posterior(jl.Weibull, FANS, priors, chains=2)
    tree = post.to_arviz(posterior_predictive=True, prior=True)
    scale, shape = (tree["prior"][name].values[0] for name in ("scale", "concentration"))
    assert stats.kstest(shape, stats.truncnorm(-1, np.inf, 1).cdf).pvalue > 0.01
    log_b10 = (np.log(scale) + np.log(-np.log(0.9)) / shape)[scale < np.inf]
    assert stats.kstest(log_b10, stats.norm(8, 1).cdf).pvalue > 0.01
    bounds = tree["posterior_predictive"]["life"].values
    assert (bounds[..., 1] < np.inf).sum(axis=-1).mean() == pytest.approx(12, abs=1.5)
    assert jl.plots.predictive(post, replications=5).get_ylabel() == "reliability"


@pytest.mark.long
def test_a_regressions_prior_group():
    data = jl.Lifetimes.complete(
        np.arange(1.0, 13), covariates={"x": np.tile([1.0, 5.0], 6), "z": np.arange(12) % 3}
    )
    post = jl.posterior(
        jl.Regression(jl.Weibull, "x + z"), data, {"x": dist.Normal(0.5, 0.2)}, chains=2
    )
    drawn = {
        name: each.values[0] for name, each in post.to_arviz(prior=True)["prior"].data_vars.items()
    }
    assert stats.kstest(drawn["x"], stats.norm(0.5, 0.2).cdf).pvalue > 0.01
    assert stats.kstest(drawn["concentration"], stats.lognorm(1.5, scale=1.5).cdf).pvalue > 0.01
    # The documented defaults: 5 for a standard deviation of a term, and 10 at the data's centre.
    assert drawn["z"].std() == pytest.approx(5 / np.std([0, 1, 2]), rel=0.06)
    assert (drawn["intercept"] + 3 * drawn["x"] + drawn["z"]).std() == pytest.approx(10, rel=0.06)


@pytest.mark.long
def test_masked_rows_are_no_units():
    def model():
        rate = numpyro.sample("rate", dist.Gamma(2.0, 3e4))
        with numpyro.handlers.mask(mask=np.arange(70) % 2 == 0):
            jl.observe("life", jl.Exponential(rate), UNITS)

    post = sampled(model)
    rate = post.draws["rate"][1, 5]
    terms = post.to_arviz()["log_likelihood"]["life"]
    assert_allclose(terms[1, 5], (FAILED * np.log(rate) - rate * UNITS.lower)[::2])
    data, (replica,) = post.replicated(1)
    assert (data.units, data.failures, replica.units) == (35, FAILED[::2].sum(), 35)


@pytest.mark.long
@pytest.mark.skipif(not hasattr(dist, "RightCensoredDistribution"), reason="from NumPyro 0.20")
@pytest.mark.parametrize("kind", ["right", "left", "interval"])
def test_numpyros_censored_distributions_keep_their_censoring(kind):
    """Forty units are watched until, or inspected at, the age of 4."""
    ended = np.arange(40) < 15
    times = np.where(ended, np.linspace(0.2, 3.8, 40)[np.arange(40) * 2 % 40], 4.0)

    def model():
        law = jl.Exponential(numpyro.sample("rate", dist.Gamma(1e4, 1e5)))
        if kind == "right":
            numpyro.sample("life", dist.RightCensoredDistribution(law, ~ended), obs=times)
        elif kind == "left":
            numpyro.sample("life", dist.LeftCensoredDistribution(law, True), obs=np.full(40, 4.0))
        else:
            flagged = dist.IntervalCensoredDistribution(law, ended, ~ended)
            numpyro.sample("life", flagged, obs=np.full((40, 2), 4.0))

    data, found = sampled(model).replicated(300)
    assert (data.units, data.survivors) == (40, 0 if kind == "left" else 25)
    assert all((each.lower[each.upper == np.inf] == 4).all() for each in found)
    failures = np.mean([each.failures for each in found])
    assert failures == pytest.approx(40 * -np.expm1(-0.4), abs=0.6)
    tree = sampled(model).to_arviz(posterior_predictive=True)
    assert tree["posterior_predictive"]["life"].shape[2:] == tree["observed_data"]["life"].shape


@pytest.mark.parametrize("rates", [1.0, np.array([[1.0], [2.0]])], ids=["shared", "by plate"])
def test_predictive_draws_for_each_member_of_an_outer_plate(rates):
    def model():
        with numpyro.plate("copies", 4, dim=-3), numpyro.plate("groups", 2, dim=-2):
            jl.observe("life", jl.Exponential(rates), jl.Lifetimes.complete([1.0, 2.0, 3.0]))

    lives = np.asarray(Predictive(model, num_samples=500)(jax.random.key(0))["life"])
    assert lives.shape == (500, 4, 2, 3, 2)
    assert len(np.unique(lives[0, ..., 0])) == 24
    assert_allclose(lives.mean(axis=(0, 1, 3, 4)), np.ones(2) / np.ravel(rates), rtol=0.05)
