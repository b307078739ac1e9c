"""Limits whose regions reach an edge, a plateau, a spike or a second branch.

The expected values are from likelihoods written in NumPy and maximised by SciPy's SLSQP from
several starts, with the quantity held; for r*, with Severini's formula; and for the forecast, by a
parametric bootstrap of 300 refits.
"""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import jaxlife as jl
from benchmarks import sweep
from benchmarks.own_families import NadarajahHaghighi
from tests.reference import near_an_edge

pytestmark = pytest.mark.filterwarnings("ignore::jaxlife.AccuracyWarning")

CURE = jl.LimitedFailure.of(jl.Weibull)
CURE_REGRESSION = jl.Regression(CURE, "z", fraction="z")


def _stopped(lives):
    end = np.quantile(lives, 0.8)
    return np.minimum(lives, end), lives < end


def _lowest(function, starts):
    options = {"xatol": 1e-9, "fatol": 1e-12}
    ends = (optimize.minimize(function, x, method="Nelder-Mead", options=options) for x in starts)
    return min(end.fun for end in ends)


def test_a_b_life_whose_limit_lies_at_the_end_of_a_ridge():
    time, failed = _stopped(((1 - np.log(np.random.default_rng(1).random(30))) ** 2 - 1) / 2)

    def depth(x):
        growth = np.log1p(np.exp(x[1]) * time)
        log_hazard = x[0] + x[1] + np.expm1(x[0]) * growth
        return np.sum(np.expm1(np.exp(x[0]) * growth) - failed * log_hazard)

    lowest = _lowest(depth, [[0, 0], [-1, 1], [2, -2]])

    def excess(b10):
        """As the power grows, the cumulative hazard tends to expm1(rate * time)."""
        rate = np.log1p(-np.log(0.9)) / b10
        at_end = np.sum(np.expm1(rate * time) - failed * (np.log(rate) + rate * time))
        return 2 * (at_end - lowest) - stats.chi2.ppf(0.95, 1)

    fit = jl.fit(NadarajahHaghighi, jl.Lifetimes.right_censored(time, failed=failed))
    expected = optimize.brentq(excess, 0.2, 1.0)
    assert fit.quantile(0.1, method="profile").upper == pytest.approx(expected, rel=1e-6)
    # Many surveyed points lead to that ridge, and it is followed only once.
    assert fit.maximum.model.compiled._calls < 1000


@pytest.mark.long
def test_a_generalised_gammas_limit_in_the_power_function():
    time, failed = _stopped(100 * np.random.default_rng(3).weibull(1.5, 30))
    fit = jl.fit(jl.GeneralizedGamma, jl.Lifetimes.right_censored(time, failed=failed))
    log_end = fit.interval("loc", method="profile").upper

    def depth(x):
        life = stats.powerlaw(np.exp(x[0]), scale=np.exp(log_end))
        return -np.where(failed, life.logpdf(time), life.logsf(time)).sum()

    deviance = 2 * (fit.log_likelihood + _lowest(depth, [[-1], [0], [1]]))
    assert deviance == pytest.approx(stats.chi2.ppf(0.95, 1), abs=1e-4)


def test_a_median_past_a_plateau_has_a_finite_lower_limit():
    fit = jl.fit(jl.Gompertz, near_an_edge("plateau_lower_limit_gompertz"))
    assert_allclose(fit.quantile(0.5, method="profile")[:3], [np.inf, 14.7088, np.inf], 1e-5)
    assert fit.reliability(fit.quantile(0.5).lower).lower == pytest.approx(0.5, abs=1e-5)


@pytest.mark.long
def test_a_cure_regression_has_limits_on_both_sides_of_its_fraction():
    life = jl.fit(CURE_REGRESSION, near_an_edge("cure_regression_lower_limit_is_inf")).at(z=-1)
    assert_allclose(life.quantile(0.4, method="profile")[:3], [np.inf, 85.3, np.inf], 1e-3)
    assert life.reliability(life.quantile(0.4).lower).lower == pytest.approx(0.6, abs=1e-5)
    life = jl.fit(CURE_REGRESSION, near_an_edge("cure_regression_upper_limit_is_finite")).at(z=-1)
    assert life.quantile(0.21, method="profile").upper == np.inf


@pytest.mark.long
def test_the_mean_life_has_a_lower_limit_where_all_units_may_fail():
    fit = jl.fit(CURE, near_an_edge("cure_mean_life_lower_limit_is_inf"))
    assert_allclose(fit.mean_life(method="profile")[:3], [np.inf, 0.01614, np.inf], 1e-3)
    assert fit.mean_life().lower < np.inf


def test_a_limit_is_named_for_the_method_that_gave_it():
    fit = jl.fit(CURE, near_an_edge("cure_b_life_beyond_fraction_is_not_r_star"))
    assert fit.quantile(0.387, method="profile").lower == pytest.approx(16744, rel=1e-4)
    # By r* the fraction is at most 0.374, so that so many never fail.
    assert fit.quantile(0.387) == (np.inf, np.inf, np.inf, 0.95, "r_star")


@pytest.mark.long
def test_a_forecast_keeps_the_refits_in_which_all_units_fail():
    fit = jl.fit(CURE, near_an_edge("cure_forecast_drops_refits_at_fraction_1"))
    assert fit.fleet_failures(4000.0).upper == pytest.approx(143, rel=0.1)


@pytest.mark.long
def test_no_limit_rests_on_a_spike():
    modes = jl.CompetingRisks.of(jl.Weibull, jl.Weibull)
    fit = jl.fit(modes, near_an_edge("limit_rests_on_a_spike"))
    # With the shape held to 200 the limit is 2.730, and to 250 it is 2.792. The wall lies between.
    assert fit.quantile(0.1, method="profile").upper == pytest.approx(2.74, rel=0.01)


@pytest.mark.long
def test_a_mixtures_band_rises():
    fit = jl.fit(jl.Mixture.of(jl.Weibull, jl.Weibull), near_an_edge("mixture_band_not_monotone"))
    band = fit.quantile([0.01, 0.02, 0.4, 0.5])
    assert (np.diff(band[1:3]) > 0).all()
    # The region is known to reach this far.
    assert (band.upper > [0.477, 0.961, 22.2, 27.7]).all()


@pytest.mark.long
def test_r_star_of_a_generalised_gammas_quantile():
    model = jl.Regression(jl.GeneralizedGamma, "arrhenius(T) + log(V)")
    fit = jl.fit(model, near_an_edge("generalized_gamma_regression_r_star_quantile"))
    assert fit.at(T=70, V=8).quantile(0.1).lower == pytest.approx(2.8703e7, rel=1e-4)


@pytest.mark.long
def test_r_star_keeps_to_one_branch_under_step_stress():
    fit = jl.fit(jl.Regression(jl.Weibull, "log(V)"), near_an_edge("step_stress_r_star_not_nested"))
    life = fit.at(V=8)
    assert life.quantile(0.1, method="profile").lower == pytest.approx(2.240, rel=1e-3)
    usual, wider = (life.quantile(0.1, level).lower for level in (0.95, 0.99))
    assert wider < usual
    assert life.reliability(usual).lower == pytest.approx(0.9, abs=1e-5)


@pytest.mark.long
def test_a_generalised_gamma_that_tends_to_a_pareto_has_no_maximum():
    with pytest.raises(jl.NoMaximumError, match=r"\bq\b"):
        jl.fit(jl.GeneralizedGamma, near_an_edge("gengamma_runs_to_pareto"))


@pytest.mark.long
def test_a_profile_that_is_lost_on_a_ridge_is_taken_up_again():
    verdicts = [word for word, _ in sweep.verdicts(jl.LogLogisticPoisson, 22)]
    assert set(verdicts) == {"fits", "limits"}
