"""Slips in a user's formulas, each of which would give ordinary-looking estimates."""

import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro.distributions import constraints

import jaxlife as jl

DATA = jl.Lifetimes.type_i(3 * np.sqrt(-np.log1p(-np.arange(1, 25) / 31)), n=30, end=4.0)


class Power(jl.LifetimeDistribution):
    arg_constraints = {"rate": constraints.positive, "shape": constraints.positive}

    def _log_hazard(self, log_age):
        return jnp.log(self.rate * self.shape) + (self.shape - 1) * log_age

    def _log_cumulative_hazard(self, log_age):
        return jnp.log(self.rate) + self.shape * log_age


class PerLogTime(Power):
    def _log_hazard(self, log_age):
        return super()._log_hazard(log_age) + log_age


class FactorLeftOut(Power):
    def _log_hazard(self, log_age):
        return jnp.log(self.rate) + (self.shape - 1) * log_age


class WrongQuantile(Power):
    def _log_quantile(self, level):
        return (level + jnp.log(self.rate)) / self.shape


class TwiceTheWeibull(jl.Weibull):
    def _log_prob(self, log_age):
        return np.log(2) + super()._log_hazard(log_age) + self._log_survival(log_age)

    def _log_survival(self, log_age):
        return -2 * jnp.exp(self._log_cumulative_hazard(log_age))


class ParentsMean(jl.Exponential):
    def _log_hazard(self, log_age):
        return super()._log_hazard(log_age) + np.log(2)

    def _log_cumulative_hazard(self, log_age):
        return super()._log_cumulative_hazard(log_age) + np.log(2)

    def _log_quantile(self, level):
        return super()._log_quantile(level - np.log(2))


@pytest.mark.parametrize(
    ("law", "fault"),
    [
        (PerLogTime(rate=0.1, shape=2.0), "per unit of time, is not the slope"),
        pytest.param(WrongQuantile(rate=0.1, shape=2.0), "do not invert", marks=pytest.mark.long),
        pytest.param(
            TwiceTheWeibull(3.0, 2.0), "disagree. Some are Weibull's", marks=pytest.mark.long
        ),
        pytest.param(ParentsMean(0.3), "its mean is not", marks=pytest.mark.long),
    ],
)
def test_the_fault_is_named(law, fault):
    with pytest.warns(jl.AccuracyWarning, match=f"No result for {type(law).__name__}.*{fault}"):
        jl.expected_information(law, jl.TypeII(20, 15))


@pytest.mark.long
def test_every_way_of_using_the_family_warns():
    regression = jl.Lifetimes(
        DATA.lower, DATA.upper, DATA.count, covariates={"x": np.arange(25) % 2}
    )
    priors = {"rate": (0.01, 1), "shape": (0.5, 4)}

    def model():
        rate = numpyro.sample("rate", dist.LogNormal(-2.0, 1.0))
        jl.observe("life", FactorLeftOut(rate=rate * np.linspace(1, 2, 25), shape=2.0), DATA)

    for use in (
        lambda: str(jl.fit(FactorLeftOut, DATA, fixed={"shape": 2.0})),
        lambda: jl.fit(jl.ProportionalHazards(FactorLeftOut, "x"), regression, {"shape": 2.0}),
        lambda: jl.posterior(FactorLeftOut, DATA, priors),
        lambda: jl.fit_many(FactorLeftOut, [DATA, DATA], fixed={"shape": 2.0}),
        lambda: jl.posterior_many(FactorLeftOut, [DATA, DATA], priors),
        lambda: jl.fit_model(model),
        lambda: jl.posterior(model),
        lambda: jl.study(
            0, FactorLeftOut(rate=0.1, shape=2.0), jl.TypeII(20, 15), 16, fixed="shape"
        ),
        lambda: jl.expected_information(
            jl.LimitedFailure.of(FactorLeftOut)(0.1, 2.0, 0.5), jl.TypeI(20, 5.0)
        ),
    ):
        with pytest.warns(jl.AccuracyWarning, match="FactorLeftOut.*not the slope"):
            use()


@pytest.mark.long
def test_formulas_that_agree_get_no_note():
    assert jl.fit(Power, DATA).notes == ()


@pytest.mark.long
def test_a_family_that_needs_more_than_its_parameters_still_serves_in_a_model():
    class Loaded(jl.LifetimeDistribution):
        arg_constraints = {"rate": constraints.positive}

        def __init__(self, rate, load):
            self.load = load
            super().__init__(rate=rate)

        def _log_hazard(self, log_age):
            return jnp.log(self.rate * self.load) + 0 * log_age

        def _log_cumulative_hazard(self, log_age):
            return jnp.log(self.rate * self.load) + log_age

    def model():
        jl.observe("life", Loaded(numpyro.sample("rate", dist.LogNormal()), 2.0), DATA)

    exposure = 2 * DATA.lower @ DATA.count
    assert jl.fit_model(model).params["rate"] == pytest.approx(24 / exposure)
