"""Bayes estimates, highest-density limits and the prior's sway, against conjugate posteriors."""

import pickle

import numpy as np
import numpyro.distributions as dist
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import jaxlife as jl
from jaxlife.bayes.estimates import Choice
from jaxlife.numerics.pareto import tail_shape

LAW, PLAN, PRIORS = jl.Exponential(0.01), jl.TypeII(10, 4), {"rate": dist.Gamma(3.0, 100.0)}
POSITIVE = 0.0, np.inf
# With no noise, so that only the method's own error is left.
GAMMA_DRAWS = stats.gamma(7).ppf((np.arange(40_000) + 0.5) / 40_000)


def shortest(law, level=0.95):
    below = optimize.minimize_scalar(
        lambda p: law.ppf(p + level) - law.ppf(p), bounds=(0, 1 - level), options={"xatol": 1e-10}
    ).x
    return law.ppf([below, below + level])


def rates(batch):
    """Each posterior is the gamma with the shape 7 and this rate."""
    return 100 + (batch.lower * batch.count).sum(axis=-1)


@pytest.mark.parametrize("shape", [-0.3, 0.2, 1.1])
def test_the_tails_shape(shape):
    draws = stats.genpareto(shape).ppf((np.arange(4000) + 0.5) / 4000)
    assert tail_shape(draws) == pytest.approx(shape, abs=0.03)


@pytest.mark.parametrize(
    ("loss", "exact"),
    [
        ("squared", 7),
        ("linex(0.5)", 14 * np.log(1.5)),
        ("linex(-0.1)", -70 * np.log(0.9)),
        ("entropy(1)", 6),
        ("entropy(-2)", 56**0.5),
    ],
)
def test_estimates_from_draws(loss, exact):
    found = Choice(loss, True).of_draws(GAMMA_DRAWS, POSITIVE, 0.95, "both", ["x"])
    assert found.value == pytest.approx(exact, rel=1e-4)
    assert_allclose(found[1:3], shortest(stats.gamma(7)), rtol=1e-3)


def test_draws_show_an_expectation_that_does_not_exist():
    for loss, draws in (
        ("linex(-1)", GAMMA_DRAWS),
        ("entropy(7)", GAMMA_DRAWS),
        ("entropy(1)", GAMMA_DRAWS - 3),
        ("squared", GAMMA_DRAWS**-7),
    ):
        with pytest.warns(jl.AccuracyWarning, match="for x: the expectation does not exist"):
            found = Choice(loss).of_draws(draws, (-np.inf, np.inf), 0.95, "both", ["x"])
        assert np.isnan(found.value)
        assert found.lower < found.upper


def test_bad_requests_are_named():
    batch = [jl.Lifetimes.complete([1.0, 2.0])]
    for loss in "linex", "linex(0)", "entropy(nan)", "linex(a)", ("linex", 1):
        with pytest.raises(ValueError, match="loss must be"):
            jl.posterior_many(jl.Exponential, batch, loss=loss)
    with pytest.raises(ValueError, match="two sides"):
        jl.posterior_many(jl.Exponential, batch, side="lower", highest_density=True)
    with pytest.raises(ValueError, match="no use for a loss"):
        jl.study(0, LAW, PLAN, 10, by="mle", loss="squared")
    with pytest.raises(ValueError, match="also may list"):
        jl.compare_estimators(0, LAW, PLAN, 10, also=["map"])


@pytest.mark.long
def test_one_posterior():
    data = PLAN.sample(2, LAW, 8)[0]
    post, rate = jl.posterior(jl.Exponential, data, PRIORS), rates(data)
    # Each tolerance is about four Monte Carlo errors.
    assert post.interval("rate", loss="entropy(1)").value == pytest.approx(6 / rate, rel=0.04)
    found = post.reliability([20.0, 50.0], loss="squared", highest_density=True)
    assert_allclose(found.value, (1 + np.array([20, 50]) / rate) ** -7, atol=0.015)
    life = post.quantile(0.1, highest_density=True)
    assert_allclose(life[1:3], shortest(stats.invgamma(7, scale=-np.log(0.9) * rate)), rtol=0.12)
    assert life.method == "highest_density"
    with pytest.warns(jl.AccuracyWarning, match="for mean life: the expectation does not exist"):
        assert np.isnan(post.mean_life(loss="linex(-0.1)").value)
    with pytest.raises(ValueError, match="this fit is by maximum product of spacings"):
        jl.compare(jl.fit(jl.Exponential, data, method="mps"), post)


@pytest.mark.long
def test_in_bulk():
    batch = PLAN.sample(2, LAW, 8)
    rate, asked = rates(batch), {"quantiles": [0.1], "times": [50], "highest_density": True}
    found = jl.posterior_many(jl.Exponential, batch, PRIORS, loss="entropy(2)", **asked)
    unit = -np.log(0.9) * rate
    assert_allclose(found.estimate["rate"], 30**0.5 / rate, rtol=1e-6)
    assert_allclose(found.estimate["B10"], unit / 56**0.5, rtol=1e-6)
    assert_allclose(found.estimate["reliability at 50"], (1 - 100 / rate) ** 3.5, rtol=1e-5)
    for name, law, scale in ("rate", stats.gamma(7), 1 / rate), ("B10", stats.invgamma(7), unit):
        limits = np.array([found.lower[name], found.upper[name]]) / scale
        assert (abs(limits.T - shortest(law)) < 0.01 * law.std()).all()
    # At these limits the density of the reliability is level.
    ends = np.array([found.lower["reliability at 50"], found.upper["reliability at 50"]])
    heights = stats.gamma(7).logpdf(-np.log(ends) * rate / 50) - np.log(ends)
    assert_allclose(*heights, atol=0.05)
    assert_allclose(pickle.loads(pickle.dumps(found)).estimate["rate"], found.estimate["rate"])

    with pytest.warns(jl.AccuracyWarning, match="for rate in 8"):
        found = jl.posterior_many(jl.Exponential, batch, PRIORS, loss="entropy(7)", **asked)
    assert found.converged.all()
    assert np.isnan(found.estimate["rate"]).all()
    assert_allclose(found.estimate["B10"], unit * special.poch(7, 7) ** (-1 / 7), rtol=1e-6)


@pytest.mark.long
def test_a_study_under_a_loss_fails_just_the_tests_with_no_expectation():
    with pytest.warns(jl.AccuracyWarning, match="expectation does not exist"):
        study = jl.study(2, LAW, PLAN, 8, priors=PRIORS, loss="linex(-350)")
    rate = rates(PLAN.sample(2, LAW, 8))
    assert ((study.status == jl.Status.UNDEFINED) == (rate <= 350)).all()
    kept = rate > 350
    assert_allclose(study.estimates["rate"][kept], -np.log1p(-350 / rate[kept]) / 50, rtol=1e-5)


@pytest.mark.long
def test_members_are_flagged_where_the_prior_decides_a_limit():
    def slope(failures, exposure):
        """Of the log chance above the upper limit, in the power of the prior on the log rate."""
        upper = stats.gamma(3 + failures).isf(0.05) / (100 + exposure)
        low, high = (
            stats.gamma(3 * power + failures).logsf(upper * (100 * power + exposure))
            for power in (0.999, 1.001)
        )
        return (high - low) / 0.002

    tests = [(1, 10.0), (4, 1500.0), (30, 1000.0), (31, 1100.0), (20, 100.0), (0, 100.0)]
    datasets = [jl.Lifetimes([t / (k + 1)] * 2, [t / (k + 1), np.inf], [k, 1]) for k, t in tests]
    found = jl.posterior_many(jl.Exponential, datasets, PRIORS, side="upper")
    expected = [abs(slope(k, t)) > 0.35 or not k for k, t in tests]
    assert 0 < sum(expected) < len(tests)
    assert found.prior_decides["rate"].tolist() == expected
    assert f"the prior decides a limit in {sum(expected)}" in repr(found)


@pytest.mark.long
def test_a_divergence_beyond_the_draws_is_warned_of():
    """As the shape falls, Γ(1 + 1 / shape) outgrows every power, and so the likelihood."""
    post = jl.posterior(jl.Weibull, jl.datasets.carbon_fibres())
    for ask in (
        lambda: post.mean_life(loss="squared"),
        lambda: post.quantile(0.1, loss="linex(-1)"),
        lambda: post.interval("scale", loss="linex(-1)"),
    ):
        with pytest.warns(jl.AccuracyWarning, match="does not exist unless"):
            assert np.isfinite(ask().value)
    assert post.mean_life(loss="entropy(1)").value < post.mean_life().upper
    assert (
        post.interval("concentration", loss="linex(-1)").value > post.interval("concentration")[0]
    )


def log_mean_scale(data):
    """By a grid on the logs of a Weibull's scale and shape, under ``WIDE``."""
    log_scale, log_shape = np.meshgrid(np.linspace(4, 200, 3000), np.linspace(-7, 3, 400))
    logs = stats.norm(7, 10).logpdf(log_scale) + stats.norm(0.4, 1.5).logpdf(log_shape)
    for time, failed, count in zip(data.lower, data.upper < np.inf, data.count, strict=True):
        level = np.exp(log_shape) * (np.log(time) - log_scale)
        logs += count * (failed * (log_shape + level) - np.exp(level))
    return special.logsumexp(logs + log_scale) - special.logsumexp(logs)


WIDE = {"scale": dist.LogNormal(7.0, 10.0), "concentration": dist.LogNormal(0.4, 1.5)}


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:The prior decides")
@pytest.mark.parametrize("seed", [1, 4])
def test_a_mean_that_lies_beyond_every_draw_is_not_given(seed):
    few, many = (jl.TypeII(30, r).sample(seed, jl.Weibull(1000.0, 2.0)) for r in (6, 26))
    post = jl.posterior(jl.Weibull, few, WIDE)
    assert log_mean_scale(few) > np.log(post.draws["scale"].max())
    for ask in (
        lambda: post.interval("scale", loss="squared"),
        lambda: post.quantile(0.1, loss="entropy(1)"),
    ):
        with pytest.warns(jl.AccuracyWarning, match="too far a tail"):
            assert np.isnan(ask().value)
    found = jl.posterior(jl.Weibull, many, WIDE).interval("scale", loss="squared")
    assert np.log(found.value) == pytest.approx(log_mean_scale(many), abs=0.02)
