"""Families of a user's whose lives start late or end, with formulas that are NaN outside."""

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from numpyro.distributions import Normal, TruncatedDistribution, constraints
from scipy import integrate, stats

import jaxlife as jl


class Kumaraswamy(jl.LifetimeDistribution):
    arg_constraints = {"a": constraints.positive, "b": constraints.positive}
    support = constraints.unit_interval

    def _log_prob(self, log_age):
        rest = jnp.log1p(-jnp.exp(self.a * log_age))
        return jnp.log(self.a * self.b) + (self.a - 1) * log_age + (self.b - 1) * rest

    def _log_survival(self, log_age):
        return self.b * jnp.log1p(-jnp.exp(self.a * log_age))


class Undeclared(jl.LifetimeDistribution):
    """The generalised Pareto, whose lives end if ``xi`` is negative."""

    arg_constraints = {"xi": constraints.real, "scale": constraints.positive}

    def _log_hazard(self, log_age):
        return -jnp.log(self.scale + self.xi * jnp.exp(log_age))

    def _log_survival(self, log_age):
        return -jnp.log1p(self.xi * jnp.exp(log_age) / self.scale) / self.xi


class GeneralizedPareto(Undeclared):
    @property
    def support(self):
        return constraints.interval(0.0, jnp.where(self.xi < 0, -self.scale / self.xi, jnp.inf))


class Pareto(jl.LifetimeDistribution):
    arg_constraints = {"power": constraints.positive, "least": constraints.positive}

    @property
    def support(self):
        return constraints.greater_than(self.least)

    def _log_hazard(self, log_age):
        return jnp.log(self.power) - log_age

    def _log_cumulative_hazard(self, log_age):
        return jnp.log(self.power * (log_age - jnp.log(self.least)))


LIVES = stats.genpareto(-0.2, scale=50).ppf((np.arange(48) + 0.5) / 60)
CENSORED = jl.Lifetimes.type_i(LIVES, n=60, end=70.0)


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (Kumaraswamy(a=1.0, b=1.5), stats.beta(1.0, 1.5)),
        (GeneralizedPareto(xi=-0.3, scale=0.1), stats.genpareto(-0.3, scale=0.1)),
        (GeneralizedPareto(xi=0.3, scale=0.1), stats.genpareto(0.3, scale=0.1)),
        (Pareto(power=2.5, least=0.3), stats.pareto(2.5, scale=0.3)),
    ],
    ids=["fixed end", "moving end", "no end", "late start"],
)
def test_functions_hold_at_any_time(ours, theirs):
    times, shares = np.array([0.1, 0.3, 0.32, 0.9, 1.0, 7.0]), np.array([0.0, 0.4, 1.0])
    assert_allclose(ours.log_survival(times), theirs.logsf(times), rtol=1e-12)
    assert_allclose(ours.cdf(times), theirs.cdf(times), rtol=1e-12)
    assert_allclose(ours.log_prob(times), theirs.logpdf(times), rtol=1e-12)
    assert_allclose(ours.icdf(shares), theirs.ppf(shares), rtol=1e-12)


def test_an_interval_outside_one_component_has_the_chance_of_the_other():
    parts = [Kumaraswamy(a=1.0, b=1.5), Pareto(power=2.5, least=3.0)]
    lower, upper = np.array([0.2, 0.5, 4.0]), np.array([0.4, 3.5, 5.0])
    chances = [
        each.cdf(upper) - each.cdf(lower)
        for each in (stats.beta(1, 1.5), stats.pareto(2.5, scale=3))
    ]
    found = jl.log_likelihood(jl.Mixture(parts, np.array([0.5, 0.5])), jl.Lifetimes(lower, upper))
    assert_allclose(found, np.log(sum(chances) / 2).sum(), rtol=1e-12)


def test_a_base_class_may_hold_the_support_alone():
    class OnUnit(jl.LifetimeDistribution):
        arg_constraints = {"power": constraints.positive}
        support = constraints.unit_interval

    class Power(OnUnit):
        def _log_prob(self, log_age):
            return jnp.log(self.power) + (self.power - 1) * log_age

        def _log_survival(self, log_age):
            return jnp.log(-jnp.expm1(self.power * log_age))

    assert_allclose(Power(power=2.0).survival(np.array([0.5, 2.0])), [0.75, 0.0], rtol=1e-6)
    with pytest.raises(TypeError, match="OnUnit must define _log_hazard or _log_prob"):
        OnUnit(power=2.0)


@pytest.mark.long
def test_a_test_cannot_outlast_the_lives():
    truncated = TruncatedDistribution(jl.Weibull(1.0, 2.0), high=1.2)
    for law, cdf, end in (
        (Kumaraswamy(a=1.0, b=1.5), stats.beta(1.0, 1.5).cdf, 1.0),
        (truncated, stats.truncweibull_min(2.0, 0.0, 1.2).cdf, 1.2),
    ):
        longest = integrate.quad(lambda t, cdf=cdf: 1 - cdf(t) ** 6, 0, end, epsabs=1e-12)[0]
        for plan in jl.Complete(6), jl.ProgressiveHybrid([0] * 6, end=5.0):
            assert_allclose(plan.expected_duration(law), longest, rtol=1e-7)


@pytest.mark.long
def test_information_outside_the_support():
    # With a held, -log(1 - t**a) is exponential at the rate b.
    found = jl.expected_information(Kumaraswamy(a=2.0, b=1.5), jl.TypeI(6, 5.0), fixed="a")
    assert_allclose(found, [[6 / 1.5**2]], rtol=1e-9)
    with pytest.warns(jl.AccuracyWarning, match="says nothing of power"):
        found = jl.expected_information(Pareto(power=2.5, least=10.0), jl.TypeI(6, 5.0), "least")
    assert found == 0


@pytest.mark.long
def test_limits_past_the_estimated_end_are_those_of_the_region():
    fit = jl.fit(GeneralizedPareto, CENSORED)
    xi, scale = np.meshgrid(np.linspace(-0.901, 0.7, 700), np.linspace(20, 100, 700))
    grid = stats.genpareto(xi, scale=scale)
    height = sum(map(grid.logpdf, LIVES)) + 12 * grid.logsf(70.0)
    inside = height > height.max() - stats.chi2(1).ppf(0.95) / 2
    region = stats.genpareto(xi[inside], scale=scale[inside])
    means = region.mean() * (1 - region.sf(200.0) ** (1 - xi[inside]))
    assert fit.reliability(500.0, method="profile").value == 0
    for found, values in (
        (fit.reliability(500.0, method="profile"), region.sf(500.0)),
        (fit.quantile(0.999, method="profile"), region.ppf(0.999)),
        (fit.restricted_mean(200.0, method="profile"), means),
    ):
        assert_allclose([found.lower, found.upper], [values.min(), values.max()], rtol=0.01)


@pytest.mark.long
def test_inspections_up_to_the_end_under_proportional_hazards():
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 1, 100)
    lives = np.sqrt(1 - rng.random(100) ** (1 / (1.5 * np.exp(x))))
    lower, upper = np.floor(lives * 5) / 5, np.ceil(lives * 5) / 5
    data = jl.Lifetimes(lower, upper, covariates={"x": x})
    fit = jl.fit(jl.ProportionalHazards(Kumaraswamy, "x"), data)
    a, b, slope = fit.params.values()
    start, end = ((1 - times**a) ** (b * np.exp(slope * x)) for times in (lower, upper))
    assert_allclose(fit.log_likelihood, np.log(start - end).sum(), rtol=1e-10)
    life = fit.at(x=0.5)
    assert life.reliability(1.5)[:3] == life.remaining_life(1.5)[:3] == (0, 0, 0)
    means = life.restricted_mean(3.0, method="wald"), life.mean_life(method="wald")
    assert_allclose(means[0][:3], means[1][:3], rtol=1e-6)


@pytest.mark.long
def test_an_end_that_is_not_declared_is_never_passed_in_silence():
    law = Undeclared(xi=-0.3, scale=1.0)
    with pytest.raises(ValueError, match=r"NaN at the plan's time 5\. .*support"):
        jl.ProgressiveHybrid([1, 1], end=5.0).sample(0, law)
    with pytest.warns(jl.AccuracyWarning, match="log functions give NaN"):
        assert np.isnan(jl.expected_information(law, jl.Hybrid(12, 5, 5.0, "last"))).all()
    with pytest.warns(jl.AccuracyWarning, match="NaN in part of the likelihood region"):
        jl.fit(Undeclared, CENSORED).restricted_mean(200.0, method="profile")
    priors = {"xi": Normal(0.0, 1.0), "scale": (10, 200)}
    post = jl.posterior(Undeclared, CENSORED, priors)
    with pytest.warns(jl.AccuracyWarning, match="draws give NaN for the reliability at 200"):
        post.reliability(200.0)


def test_times_outside_the_support_are_named_as_the_cause():
    with pytest.raises(jl.FitError, match=r"cannot begin.*times lie in the family's range"):
        jl.fit(Kumaraswamy, jl.Lifetimes.complete([0.2, 0.5, 0.7, 1.4]))
