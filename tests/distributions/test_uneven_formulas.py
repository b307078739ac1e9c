"""A user's formulas that hide a gap, a step or a plateau, against SciPy's quadrature."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from numpy.testing import assert_allclose
from numpyro.distributions import constraints
from scipy import integrate, special, stats

import jaxlife as jl

pytestmark = pytest.mark.long


class TwoPopulations(jl.LifetimeDistribution):
    """Equal shares of two Weibulls of shape 8."""

    arg_constraints = {"early": constraints.positive, "late": constraints.positive}

    def _levels(self, log_age):
        return [8 * (log_age - jnp.log(scale)) for scale in (self.early, self.late)]

    def _log_prob(self, log_age):
        return np.log(4) - log_age + jnp.logaddexp(*(z - jnp.exp(z) for z in self._levels(log_age)))

    def _log_survival(self, log_age):
        return jnp.logaddexp(*(-jnp.exp(z) for z in self._levels(log_age))) - np.log(2)


class TwoPopulationsWithin(jl.LifetimeDistribution):
    """The same lives begin at 5, and the time after that is squeezed so that they end at 30."""

    arg_constraints = TwoPopulations.arg_constraints
    support = constraints.interval(5.0, 30.0)

    def _plain(self):
        return TwoPopulations(early=self.early, late=self.late)

    def _stretched(self, log_age):
        return jnp.log(jnp.exp(log_age) - 5) - jnp.log(30 - jnp.exp(log_age))

    def _log_prob(self, log_age):
        log_pace = np.log(25) - 2 * jnp.log(30 - jnp.exp(log_age))
        return self._plain()._log_prob(self._stretched(log_age)) + log_pace

    def _log_survival(self, log_age):
        return self._plain()._log_survival(self._stretched(log_age))


class RareFreaks(jl.LifetimeDistribution):
    """A share of the lives is a Weibull of shape 10 and scale 1, and the rest one of scale 100."""

    arg_constraints = {"share": constraints.unit_interval}

    def _log_prob(self, log_age):
        early, late = (z - jnp.exp(z) for z in (10 * log_age, 10 * (log_age - np.log(100))))
        mixed = jnp.logaddexp(jnp.log(self.share) + early, jnp.log1p(-self.share) + late)
        return np.log(10) - log_age + mixed

    def _log_survival(self, log_age):
        early, late = (jnp.expm1(-jnp.exp(10 * (log_age - np.log(scale)))) for scale in (1, 100))
        return jnp.log1p(self.share * early + (1 - self.share) * late)


class Seasons(jl.LifetimeDistribution):
    """The hazard is ``rate`` up to 1 and from 2.5 to 4, and 0.5 at all other times."""

    arg_constraints = {"rate": constraints.positive}

    def _log_hazard(self, log_age):
        age = jnp.exp(log_age)
        return jnp.log(jnp.where((age < 1) | ((age > 2.5) & (age < 4)), self.rate, 0.5))

    def _log_cumulative_hazard(self, log_age):
        age = jnp.exp(log_age)
        own = jnp.minimum(age, 1) + jnp.clip(age - 2.5, 0, 1.5)
        return jnp.log(self.rate * own + 0.5 * (age - own))


class Power(jl.LifetimeDistribution):
    """A Weibull, whose evenly spaced log quantiles could coincide with a halved panel's ends."""

    arg_constraints = {"shape": constraints.positive}

    def _log_hazard(self, log_age):
        return jnp.log(self.shape) + (self.shape - 1) * log_age - np.log(4)

    def _log_cumulative_hazard(self, log_age):
        return self.shape * log_age - np.log(4)

    def _log_quantile(self, level):
        return (level + np.log(4)) / self.shape


class Fading(jl.LifetimeDistribution):
    """The hazard is ``rate * exp(-t)``."""

    arg_constraints = {"rate": constraints.positive}

    def _log_hazard(self, log_age):
        return jnp.log(self.rate) - jnp.exp(log_age)

    def _log_survival(self, log_age):
        return self.rate * jnp.expm1(-jnp.exp(log_age))


class InverseWeibull(jl.LifetimeDistribution):
    arg_constraints = {"power": constraints.positive}

    def _log_prob(self, log_age):
        return jnp.log(self.power) - (self.power + 1) * log_age - jnp.exp(-self.power * log_age)

    def _log_survival(self, log_age):
        return jnp.log(1 - jnp.exp(-jnp.exp(-self.power * log_age)))


def area(function, end, points=()):
    return integrate.quad(function, 0, end, points=points, limit=200, epsabs=1e-12)[0]


@pytest.mark.usefixtures("x64")
def test_a_gap_between_two_populations():
    law = TwoPopulations(early=10.0, late=100.0)
    early, late = (stats.weibull_min(8, scale=scale) for scale in (10, 100))
    assert_allclose(law.mean, 55 * special.gamma(1.125), rtol=1e-9)
    assert_allclose(law.variance, 5050 * special.gamma(1.25) - law.mean**2, rtol=1e-9)

    def running(t):
        return stats.binom(20, (early.cdf(t) + late.cdf(t)) / 2).cdf(9)

    found = jl.TypeII(20, 10).expected_duration(law)
    assert_allclose(found, area(running, 200, (10, 15, 100)), rtol=1e-8)

    def square(t):
        slope = early.pdf(t) * 0.8 * ((t / 10) ** 8 - 1) / 2
        return slope**2 / ((early.pdf(t) + late.pdf(t)) / 2)

    found = jl.expected_information(law, jl.Complete(20), fixed="late")
    assert_allclose(found, 20 * area(square, 20, (10, 14)), rtol=1e-8)


@pytest.mark.usefixtures("x64")
def test_a_gap_within_a_support():
    law, points = TwoPopulationsWithin(early=0.2, late=2.0), (5, 8, 10, 20, 23)
    parts = [stats.weibull_min(8, scale=scale) for scale in (0.2, 2)]

    def survival(t):
        return sum(part.sf((t - 5) / (30 - t)) for part in parts) / 2

    assert_allclose(law.mean, area(survival, 30, points), rtol=1e-8)
    square = area(lambda t: 2 * t * survival(t), 30, points)
    assert_allclose(law.variance, square - law.mean**2, rtol=1e-8)
    running = area(lambda t: stats.binom(20, 1 - survival(t)).cdf(9), 30, points)
    assert_allclose(jl.TypeII(20, 10).expected_duration(law), running, rtol=1e-8)


@pytest.mark.usefixtures("x64")
def test_a_rare_early_population():
    # The populations do not overlap, so the share is a binomial's.
    found = jl.expected_information(RareFreaks(share=1e-4), jl.TypeI(20, 10.0))
    assert_allclose(found, 20 / (1e-4 * (1 - 1e-4)), rtol=1e-6)


@pytest.mark.usefixtures("x64")
def test_steps_in_the_hazard():
    law, hazards = Seasons(rate=0.1), np.array([0.1, 0.5, 0.1, 0.5])
    failing = -np.diff(np.exp(-np.cumsum([0, *(hazards * [1, 1.5, 1.5, np.inf])])))
    assert_allclose(law.mean, (failing / hazards).sum(), rtol=1e-9)
    found = jl.expected_information(law, jl.Complete(1))
    assert_allclose(found, failing[::2].sum() / 0.1**2, rtol=1e-8)


@pytest.mark.usefixtures("x64")
def test_a_gap_in_one_of_numpyros_distributions():
    shares, scales, shapes = np.array([[0.4, 0.6], [1.0, 30.0], [6.0, 8.0]])
    baseline = dist.MixtureSameFamily(dist.Categorical(shares), dist.Weibull(scales, shapes))
    mean = area(lambda t: (shares @ np.exp(-((t / scales) ** shapes))) ** 2, 80, (1, 2, 30))
    assert_allclose(jl.ProportionalHazards(baseline, 2.0).mean, mean, rtol=1e-9)


@pytest.mark.usefixtures("x64")
def test_the_limits_of_a_truncated_mode():
    mode = dist.TruncatedDistribution(jl.Exponential(0.5), low=0.7, high=1.6)
    same = stats.truncexpon(0.45, loc=0.7, scale=2)
    mean = area(lambda t: same.sf(t) * np.exp(-0.3 * t), 1.6, (0.7,))
    assert_allclose(jl.CompetingRisks([mode, jl.Exponential(0.3)]).mean, mean, rtol=1e-9)


@pytest.mark.usefixtures("x64")
def test_a_duration_counts_times_below_zero_as_a_single_normal_does():
    law = jl.Mixture([jl.Normal(-5.0, 1.0), jl.Normal(2.0, 0.3)], [0.5, 0.5])
    for plan in jl.Complete(1), jl.TypeI(1, 9.0), jl.RandomCensoring(1, jl.Weibull(1e3, 8.0)):
        assert_allclose(plan.expected_duration(law), -1.5, rtol=1e-8)


@pytest.mark.usefixtures("x64")
def test_the_slope_of_a_mean():
    shapes = np.array([0.5, 1.0, 2.0, 3.0, 4.0])
    found = jax.jit(jax.grad(lambda shape: Power(shape=shape).mean.sum()))(shapes)
    means = 4 ** (1 / shapes) * special.gamma(1 + 1 / shapes)
    assert_allclose(
        found, -means * (np.log(4) + special.digamma(1 + 1 / shapes)) / shapes**2, 1e-10
    )


@pytest.mark.usefixtures("x64")
def test_a_plateau():
    law = Fading(rate=1.0)
    assert law.mean == np.inf
    running = area(lambda t: 1 - (1 - np.exp(np.expm1(-t))) ** 20, 100, (1, 5))
    assert_allclose(jl.TypeI(20, 100.0).expected_duration(law), running, rtol=1e-8)
    with pytest.warns(jl.AccuracyWarning, match=r"never fail.*might never end"):
        jl.TypeII(20, 15).expected_failures(law)


@pytest.mark.usefixtures("x64")
def test_a_heavy_tail_that_is_written_as_one_less_the_cdf():
    assert InverseWeibull(power=0.7).mean == np.inf
    assert_allclose(InverseWeibull(power=2.0).mean, special.gamma(0.5), rtol=1e-7)
    # The last of n lives is the same family with a scale of n**(1 / power).
    assert jl.Complete(20).expected_duration(InverseWeibull(power=0.7)) == np.inf
    longest = jl.Complete(20).expected_duration(InverseWeibull(power=3.0))
    assert_allclose(longest, 20 ** (1 / 3) * special.gamma(2 / 3), rtol=1e-7)
