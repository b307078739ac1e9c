"""Parameters whose logs run into the hundreds, against SciPy's Weibull in its usual form."""

import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from numpyro.distributions import constraints
from scipy import optimize, stats

import jaxlife as jl

pytestmark = pytest.mark.long


class RateWeibull(jl.LifetimeDistribution):
    """The cumulative hazard is ``rate * t**power``."""

    arg_constraints = {"rate": constraints.positive, "power": constraints.positive}

    def _log_hazard(self, log_age):
        return jnp.log(self.rate * self.power) + (self.power - 1) * log_age

    def _log_cumulative_hazard(self, log_age):
        return jnp.log(self.rate) + self.power * log_age


def profile_of_shape(times, shape):
    scale = times.max() * np.mean((times / times.max()) ** shape) ** (1 / shape)
    return stats.weibull_min(shape, scale=scale).logpdf(times).sum()


def best_shape(times):
    options = {"bounds": (0.5, 200), "options": {"xatol": 1e-9}}
    return optimize.minimize_scalar(lambda b: -profile_of_shape(times, b), **options).x


@pytest.mark.parametrize(("scale", "shape"), [(1e4, 8), (500, 25), (1e-4, 10)])
def test_a_rate_in_any_unit_of_time(scale, shape):
    times = scale * np.random.default_rng(0).weibull(shape, 12)
    best = best_shape(times)

    def excess(b):
        return (
            profile_of_shape(times, b) - profile_of_shape(times, best) + stats.chi2(1).ppf(0.95) / 2
        )

    expected = best, optimize.brentq(excess, 0.5, best), optimize.brentq(excess, best, 200)
    found = jl.fit(RateWeibull, jl.Lifetimes.complete(times)).interval("power", method="profile")
    assert_allclose(found[:3], expected, rtol=1e-5)


def test_a_rate_beyond_the_floats_asks_for_another_unit():
    times = 500 * np.random.default_rng(0).weibull(100, 12)
    with pytest.raises(jl.FitError, match="a unit of time near the lives, so that rate stays"):
        jl.fit(RateWeibull, jl.Lifetimes.complete(times))


def test_a_study_in_hours_loses_no_test():
    law, plan = RateWeibull(rate=1e-32, power=8.0), jl.Complete(20)
    expected = [best_shape(times) for times in plan.sample(0, law, 30).lower]
    assert_allclose(jl.study(0, law, plan, 30).estimates["power"], expected, rtol=1e-6)


def test_each_component_starts_near_its_own_failures():
    rng = np.random.default_rng(0)
    early, late = 1e4 * rng.weibull(6, 40), 1e5 * rng.weibull(8, 60)
    fit = jl.fit(jl.Mixture.of(RateWeibull, RateWeibull), jl.Lifetimes.complete(np.r_[early, late]))
    # The two lie so far apart that each is fitted as if alone.
    found = [fit.params[name] for name in ("power_1", "power_2", "weight_1")]
    assert_allclose(found, [best_shape(early), best_shape(late), 0.4], rtol=1e-4)


def test_a_hazard_ratio_of_lives_that_scatter_little():
    x = np.repeat([0.0, 1.0, 2.0], 20)
    times = 1000 * np.exp(-x) * np.random.default_rng(0).weibull(60, 60)

    def depth(slope):
        rescaled = times * np.exp(slope * x)
        return -profile_of_shape(rescaled, best_shape(rescaled)) - slope * x.sum()

    slope = optimize.minimize_scalar(depth, bounds=(0.9, 1.1), options={"xatol": 1e-10}).x
    fit = jl.fit(
        jl.ProportionalHazards(jl.Weibull, "x"), jl.Lifetimes.complete(times, covariates={"x": x})
    )
    assert_allclose(fit.params["x"], slope * best_shape(times * np.exp(slope * x)), rtol=1e-5)
