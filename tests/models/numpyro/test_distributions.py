"""NumPyro's distributions in ours, and ours in NumPyro's."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpy.testing import assert_allclose
from numpyro.infer.util import log_density
from scipy import integrate, stats

import jaxlife as jl

pytestmark = pytest.mark.usefixtures("x64")
TWINS = {
    "Weibull": (lambda: dist.Weibull(3.0, 1.5), stats.weibull_min(1.5, scale=3)),
    "Exponential": (lambda: dist.Exponential(0.4).expand([4]), stats.expon(scale=2.5)),
    "LogNormal": (lambda: dist.LogNormal(1.0, 0.3), stats.lognorm(0.3, scale=np.e)),
    "Gamma": (lambda: dist.Gamma(2.0, 0.8), stats.gamma(2, scale=1.25)),
    "Chi2": (lambda: dist.Chi2(3.0), stats.chi2(3)),
    "InverseGamma": (lambda: dist.InverseGamma(3.0, 5.0), stats.invgamma(3, scale=5)),
    "Gompertz": (lambda: dist.Gompertz(2.0, 0.02), stats.gompertz(2, scale=50)),
    "Normal": (lambda: dist.Normal(2.0, 1.5), stats.norm(2, 1.5)),
}
OTHERS = {
    "Pareto": (lambda: dist.Pareto(1.2, 1.5), stats.pareto(1.5, scale=1.2)),
    "Uniform": (lambda: dist.Uniform(1.0, 3.5), stats.uniform(1, 2.5)),
    "Logistic": (lambda: dist.Logistic(2.0, 1.5), stats.logistic(2, 1.5)),
    "HalfNormal": (lambda: dist.HalfNormal(2.0), stats.halfnorm(scale=2)),
}


def cases(table):
    """The gamma's relatives compile for long."""
    return [
        pytest.param(*pair, id=name, marks=[pytest.mark.long] * ("Gamma" in name or name == "Chi2"))
        for name, pair in table.items()
    ]


@pytest.mark.parametrize(("make", "law"), cases(TWINS | OTHERS))
def test_observe_censored_and_the_combinators(make, law):
    data = jl.Lifetimes([2, 0.5, 0, 1.1], [2, np.inf, 1.5, 4], [2, 3, 1, 4], entry=[1.3, 0, 0, 0])
    other, times = stats.weibull_min(2, scale=4), np.array([0.5, 2.0, 3.0, 4.0])

    @jax.jit
    def compute():
        parts = [make(), jl.Weibull(4.0, 2.0)]
        return (
            log_density(lambda: jl.observe("life", make(), data), (), {}, {})[0],
            jl.Censored(make(), upper=3.0).log_prob(np.array([2.0, 3.0, 3.0, 2.0])),
            jl.CompetingRisks(parts).survival(times),
            jnp.exp(jl.Mixture(parts, [0.3, 0.7]).log_prob(times)),
            jl.LimitedFailure(make(), 0.5).icdf(0.2),
        )

    observed, censored, first, mixed, limited = compute()
    expected = 2 * (law.logpdf(2) - law.logsf(1.3)) + 3 * law.logsf(0.5) + law.logcdf(1.5)
    assert observed == pytest.approx(expected + 4 * np.log(law.cdf(4) - law.cdf(1.1)), rel=1e-10)
    assert_allclose(censored[:2], [law.logpdf(2), law.logsf(3)], rtol=1e-10)
    assert_allclose(first, law.sf(times) * other.sf(times), rtol=1e-10)
    assert_allclose(mixed, 0.3 * law.pdf(times) + 0.7 * other.pdf(times), rtol=1e-10)
    assert_allclose(limited, law.ppf(0.4), rtol=1e-9)


@pytest.mark.parametrize(("make", "law"), cases(TWINS))
def test_a_twin_keeps_the_far_tail(make, law):
    far = law.isf(1e-40)
    assert_allclose(jl.Censored(make(), upper=far).log_prob(far), np.log(1e-40), rtol=1e-8)


def test_a_censored_normal_may_be_negative():
    censored = jl.Censored(dist.Normal(0.0, 1.0), upper=1.0)
    assert censored.log_prob(-0.5) == pytest.approx(stats.norm.logpdf(-0.5))
    assert np.mean(censored.sample(jax.random.key(0), (4000,)) < 0) == pytest.approx(0.5, abs=0.03)


def test_a_fit_by_way_of_the_cdf():
    times = np.array([1.3, 1.5, 2.0, 4.0, 0.5, 6.0, 6.0])
    data = jl.Lifetimes.right_censored(times, failed=np.arange(7) < 4)

    def model():
        jl.observe("life", dist.Pareto(1.2, numpyro.sample("alpha", dist.LogNormal())), data)

    exposure = np.log(np.maximum(times / 1.2, 1)).sum()
    assert jl.fit_model(model).params["alpha"] == pytest.approx(4 / exposure, rel=1e-9)


@pytest.mark.parametrize(
    ("given", "message"),
    [(lambda: dist.Poisson(2.0), "continuous"), (lambda: dist.VonMises(0.0, 1.0), "has no cdf")],
)
def test_what_has_no_survival_is_refused_at_once(given, message):
    with pytest.raises(TypeError, match=message):
        jl.Censored(given(), upper=1.0)


CENSORING = {
    "Pareto": (lambda: dist.Pareto(500.0, 1.0), stats.pareto(1, scale=500)),
    "Weibull": (lambda: dist.Weibull(900.0, 3.0), stats.weibull_min(3, scale=900)),
    "Gamma": (lambda: dist.Gamma(0.7, 1e-3), stats.gamma(0.7, scale=1000)),
    "LogUniform": (lambda: dist.LogUniform(300.0, 2000.0), stats.loguniform(300, 2000)),
}


@pytest.mark.long
@pytest.mark.parametrize(("make", "law"), cases(CENSORING))
def test_random_censoring_by_numpyros_distributions(make, law):
    plan, life, own = (
        jl.RandomCensoring(30, make()),
        jl.Weibull(1000.0, 1.5),
        stats.weibull_min(1.5, scale=1000),
    )

    def mean(function):
        return (
            30
            * integrate.quad(
                lambda t: function(t) * own.pdf(t) * law.sf(t),
                0,
                2e4,
                points=[300, 500, 2000],
                limit=200,
            )[0]
        )

    assert plan.expected_failures(life) == pytest.approx(mean(np.ones_like), rel=1e-6)
    by_shape = mean(lambda t: (1 / 1.5 + np.log(t / 1000)) ** 2)
    assert jl.expected_information(life, plan)[1, 1] == pytest.approx(by_shape, rel=1e-6)


@pytest.mark.long
def test_ours_in_mixture_general():
    parts = [
        jl.Weibull(1.0, 2.0),
        jl.LogNormal(2.0, 0.3),
        dist.Gamma(3.0, 1.0),
        jl.Mixture([jl.Exponential(1.0)], [1.0]),
    ]
    laws = [
        stats.weibull_min(2),
        stats.lognorm(0.3, scale=np.exp(2)),
        stats.gamma(3),
        stats.expon(),
    ]
    weights = np.array([0.2, 0.4, 0.3, 0.1])
    mixture = dist.MixtureGeneral(dist.Categorical(jnp.array(weights)), parts)
    log_prob, mean, draws = jax.jit(
        lambda d: (d.log_prob(2.5), d.mean, d.sample(jax.random.key(0), (2000,)))
    )(mixture)
    assert np.exp(log_prob) == pytest.approx(weights @ [law.pdf(2.5) for law in laws])
    assert mean == pytest.approx(weights @ [law.mean() for law in laws])
    assert stats.kstest(draws, lambda t: weights @ [law.cdf(t) for law in laws]).pvalue > 0.01


@pytest.mark.parametrize(("low", "high"), [(1.0, None), (None, 2.0), (1.0, 2.0), (40.0, 40.2)])
def test_ours_in_truncated_distribution(low, high):
    law = stats.truncweibull_min(2, (low or 0) / 2, (high or 60) / 2, scale=2)
    times = law.ppf([0.01, 0.5, 0.99])

    def truncated(scale):
        return dist.TruncatedDistribution(jl.Weibull(scale, 2.0), low=low, high=high)

    @jax.jit
    def compute(d):
        slope = jax.grad(lambda scale: truncated(scale).log_prob(times[1]))(2.0)
        return (
            d.log_prob(times),
            d.cdf(times),
            d.icdf(0.5),
            d.mean,
            d.sample(jax.random.key(0), (999,)),
            slope,
        )

    log_prob, cdf, median, mean, draws, slope = compute(truncated(2.0))
    assert_allclose(log_prob, law.logpdf(times), rtol=1e-9)
    assert_allclose([*cdf, median], [0.01, 0.5, 0.99, times[1]], rtol=1e-9)
    assert mean == pytest.approx(
        integrate.quad(lambda t: t * law.pdf(t), *law.support())[0], rel=1e-7
    )
    assert stats.kstest(draws, law.cdf).pvalue > 0.01
    nearby = [
        stats.truncweibull_min.logpdf(times[1], 2, (low or 0) / s, (high or 60) / s, scale=s)
        for s in (2 - 1e-6, 2 + 1e-6)
    ]
    assert slope == pytest.approx(np.diff(nearby)[0] / 2e-6, rel=1e-5)


def test_the_entropy_of_a_mixture_with_a_gap():
    mixture = jl.Mixture([jl.Weibull(1.0, 9.0), jl.LogNormal(8.0, 0.1)], [0.3, 0.7])
    parts = (
        0.3 * stats.weibull_min(9).entropy() + 0.7 * stats.lognorm(0.1, scale=np.exp(8)).entropy()
    )
    assert jax.jit(lambda d: d.entropy())(mixture) == pytest.approx(
        parts + stats.entropy([0.3, 0.7])
    )
