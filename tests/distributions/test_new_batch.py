"""A new batch's life under a composite whose parts are far steeper than the batches differ."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.testing import assert_allclose
from numpyro.distributions import constraints
from scipy import integrate, stats

import jaxlife as jl
from jaxlife.distributions.batches import NormalEffect
from jaxlife.distributions.exposure import Exposed
from jaxlife.distributions.interface import LogFunctions

TIMES = np.array([0.01, 0.3, 1.0, 3.0, 10.0, 50.0])
SCORES, STEP = np.linspace(-10, 10, 20_001, retstep=True)
WEIGHTS = stats.norm.pdf(SCORES) * STEP


def weibull(scale, shape, threshold=0.0):
    """The survival and the density, at each time and score."""
    ages = np.maximum(TIMES - threshold, 1e-200)[:, None]
    logs = np.minimum(shape * (np.log(ages / scale) - SCORES), 50)
    return np.exp(-np.exp(logs)), shape / ages * np.exp(logs - np.exp(logs))


def cases():
    early, late, broad = jl.Weibull(1.0, 25.0), jl.Weibull3(5.0, 40.0, 0.5), jl.Weibull(5.0, 0.8)
    (a, fa), (b, fb), (c, fc) = weibull(1, 25), weibull(5, 40, 0.5), weibull(5, 0.8)
    return {
        "mixture": (jl.Mixture([early, late], [0.4, 0.6]), 0.4 * a + 0.6 * b, 0.4 * fa + 0.6 * fb),
        "cure": (jl.LimitedFailure(early, 0.1), 0.9 + 0.1 * a, 0.1 * fa),
        "modes": (jl.CompetingRisks([broad, early]), a * c, fa * c + fc * a),
    }


@pytest.mark.long
@pytest.mark.parametrize("name", ["mixture", "cure", "modes"])
def test_the_cdf_and_the_density(name, x64):
    within, alive, density = cases()[name]
    found = jax.jit(lambda life: (life.cdf(TIMES), life.log_prob(TIMES)))(NormalEffect(within, 1.0))
    assert_allclose(found[0], (1 - alive) @ WEIGHTS, rtol=1e-6)
    assert_allclose(found[1], np.log(density @ WEIGHTS), atol=1e-5)


@pytest.mark.long
def test_each_modes_failures_by_a_time(x64):
    def by_steep_mode(level, time):
        """Its life before the effect is exp(level / 25), and the effect has to bring that in."""
        other = (np.exp(level / 25) / 5) ** 0.8
        return np.exp(level - np.exp(level) - other) * stats.norm.cdf(np.log(time) - level / 25)

    life, times = NormalEffect(cases()["modes"][0], 1.0), np.array([0.3, 1.0, 3.0, np.inf])
    found = jax.jit(lambda at: LogFunctions(life).log_chances_by(at)[1])(times)
    expected = [integrate.quad(by_steep_mode, -60, 5, (t,), points=[0])[0] for t in times]
    assert_allclose(np.exp(found), expected, rtol=1e-6)


@pytest.mark.long
def test_the_mean_under_a_step_in_the_load(x64):
    def of_level(level):
        """Beyond the time 1, a lognormal exposure is used up twenty times as fast."""
        beyond = np.exp(level / 15 + 0.5) * stats.norm.cdf(level / 15 + 1)
        mean = np.exp(level / 15 + 0.5) - 0.95 * (beyond - stats.norm.cdf(level / 15))
        return np.exp(level - np.exp(level)) * mean

    stepped = Exposed(jl.Weibull(1.0, 15.0), np.array([0.0, 1.0]), np.log([1.0, 0.05]))
    found = jax.jit(lambda life: life.mean)(NormalEffect(stepped, 1.0))
    assert found == pytest.approx(integrate.quad(of_level, -60, 5, points=[0])[0], rel=2e-5)


class TwoSteepKinds(jl.LifetimeDistribution):
    arg_constraints = {"scale": constraints.positive, "gap": constraints.positive}
    _scale_name = "scale"

    def _levels(self, log_age):
        first = 25 * (log_age - jnp.log(self.scale))
        return first, first - 25 * self.gap

    def _log_prob(self, log_age):
        logs = (level - jnp.exp(level) for level in self._levels(log_age))
        return jnp.logaddexp(*logs) + np.log(25 / 2) - log_age

    def _log_survival(self, log_age):
        first, second = (-jnp.exp(level) for level in self._levels(log_age))
        return second + jnp.log1p(jnp.expm1(first - second) / 2)


@pytest.mark.long
def test_one_formula_with_two_steep_kinds_is_warned_of():
    rng, batch = np.random.default_rng(0), np.repeat(np.arange(12), 4)
    lives = np.exp(rng.normal(size=12)[batch]) * rng.weibull(25, 48)
    model = jl.Regression(TwoSteepKinds, "(1 | batch)")

    def fit(gap):
        times = lives * np.exp(gap * (np.arange(48) % 2))
        data = jl.Lifetimes.complete(times, covariates={"batch": batch})
        return jl.fit(model, data, fixed={"gap": gap})

    assert not any("new batch" in note for note in fit(0.01).notes)
    with pytest.warns(jl.AccuracyWarning, match="In a new batch, the share that has failed is off"):
        fit(1.5)
