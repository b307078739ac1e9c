"""Proportional hazards and odds on recorded modes, each with ratios of its own."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, optimize, special, stats

import jaxlife as jl

MODES = jl.CompetingRisks.of(seal=jl.Weibull, wear=jl.Exponential)
ROWS, BATCHES = 120, 12
X, BATCH = np.resize([0.0, 1.0, 2.0], ROWS), np.repeat(np.arange(BATCHES), ROWS // BATCHES)
pytestmark = pytest.mark.long


def hazards(p, x, t):
    shape = p["concentration_seal"]
    seal = shape / p["scale_seal"] * (t / p["scale_seal"]) ** (shape - 1)
    return seal * np.exp(p["seal.x"] * x), p["rate_wear"] * np.exp(p["wear.x"] * x) + 0 * t


def hazard_sum(p, x, t):
    seal, wear = hazards(p, x, t)
    return (seal / p["concentration_seal"] + wear) * t


def simulated(sd=0.0):
    rng = np.random.default_rng(3)
    frailty = np.exp(rng.normal(0, sd, BATCHES))[BATCH]
    seal, wear = rng.standard_exponential((2, ROWS)) / frailty
    seal, wear = 10 * (seal / np.exp(0.8 * X)) ** (1 / 3), 12 * wear / np.exp(-0.5 * X)
    time = np.minimum(np.minimum(seal, wear), 10.0)
    mode = np.where(time == seal, "seal", np.where(time == wear, "wear", None))
    columns = {"x": X, "batch": BATCH}
    return jl.Lifetimes.right_censored(time, failed=time < 10, mode=mode, covariates=columns)


def assert_at_peak(fit, height):
    """The oracle has the fit's height, and no slope in any direction."""
    centre, root = np.array([*fit.params.values()]), np.linalg.cholesky(fit.covariance)

    def at(step):
        return height(dict(zip(fit.params, centre + root @ step, strict=True)))

    assert fit.log_likelihood == pytest.approx(at(0 * centre), abs=1e-7)
    assert_allclose(optimize.approx_fprime(0 * centre, at, 1e-5), 0, atol=1e-3)


def test_each_mode_is_as_if_the_others_failures_were_survivors():
    data = simulated()
    fit = jl.fit(jl.ProportionalHazards(MODES, "x"), data)
    drifts, here = jl.proportionality_test(fit), fit.at(x=1)
    for mode, family in ("seal", jl.Weibull), ("wear", jl.Exponential):
        own = jl.Lifetimes.right_censored(data.lower, failed=data.mode == mode, covariates={"x": X})
        alone = jl.fit(jl.ProportionalHazards(family, "x"), own)
        found = here.mode(mode).hazard_ratio(x=0, method="profile")
        assert_allclose(np.log(found[:3]), alone.interval("x", method="profile")[:3], atol=1e-5)
        assert drifts[f"{mode}.x"].statistic == pytest.approx(
            jl.proportionality_test(alone)["x"].statistic, abs=1e-4
        )
    ratio = sum(hazards(fit.params, 1, 4.0)) / sum(hazards(fit.params, 0, 4.0))
    assert here.hazard_ratio(x=0, time=4.0, method="wald").value == pytest.approx(ratio)
    with pytest.raises(ValueError, match="each mode has a ratio of its own"):
        here.hazard_ratio(x=0)
    assert jl.likelihood_ratio_test(jl.fit(MODES, data), fit).degrees_of_freedom == 2


def test_intervals_late_entry_and_an_unknown_mode():
    exact = simulated()
    failed, mode = exact.upper < np.inf, np.where(np.arange(ROWS) % 7, exact.mode, None)
    lower, upper = np.floor(exact.lower), np.ceil(exact.upper)
    entry = np.where(np.arange(ROWS) % 3 == 0, lower / 2, 0.0)
    data = jl.Lifetimes(lower, upper, entry=entry, mode=mode, covariates={"x": X})

    def height(p):
        def density(share):
            t = lower + share
            seal, wear = hazards(p, X, t)
            return (seal * (mode != "wear") + wear * (mode != "seal")) * np.exp(
                -hazard_sum(p, X, t)
            )

        chances = integrate.quad_vec(density, 0, 1, epsrel=1e-13)[0]
        terms = np.where(failed, np.log(chances), -hazard_sum(p, X, lower))
        return (terms + hazard_sum(p, X, entry)).sum()

    assert_at_peak(jl.fit(jl.ProportionalHazards(MODES, "x"), data), height)


def test_each_mode_has_odds_of_its_own():
    data = simulated()

    def height(p):
        seal = stats.weibull_min(p["concentration_seal"], scale=p["scale_seal"])
        total = 0.0
        for mode, law in ("seal", seal), ("wear", stats.expon(scale=1 / p["rate_wear"])):
            ratio = np.exp(p[f"{mode}.x"] * X)
            whole = law.sf(data.lower) + ratio * law.cdf(data.lower)
            own = np.where(
                data.mode == mode, ratio * law.pdf(data.lower) / whole, law.sf(data.lower)
            )
            total += np.log(own / whole).sum()
        return total

    assert_at_peak(jl.fit(jl.ProportionalOdds(MODES, "x"), data), height)


def test_a_load_in_steps():
    model = jl.ProportionalHazards(MODES, "x")
    p = {"scale_seal": 10, "concentration_seal": 3, "rate_wear": 0.1, "seal.x": 1, "wear.x": -0.5}
    life = model(p).at(x=jl.StepStress([0, 4], [0, 2]))
    wanted = hazard_sum(p, 0, 4.0) + hazard_sum(p, 2, 7.0) - hazard_sum(p, 2, 4.0)
    assert life.log_survival(7.0) == pytest.approx(-wanted, 1e-5)
    assert life.hazard(7.0) == pytest.approx(sum(hazards(p, 2, 7.0)), 1e-5)


@pytest.mark.parametrize("frailty", ["normal", "gamma"])
def test_the_modes_share_a_frailty(frailty):
    data, effects = simulated(sd=0.8), np.linspace(-40, 8, 4801)[:, None]
    fit = jl.fit(jl.ProportionalHazards(MODES, "x + (1 | batch)", frailty=frailty), data)

    def log_weights(p):
        if frailty == "normal":
            return stats.norm.logpdf(effects, 0, p["sd(batch)"]) + np.log(0.01)
        variance = p["variance(batch)"]
        return stats.loggamma.logpdf(effects, 1 / variance, np.log(variance)) + np.log(0.01)

    def height(p):
        seal, wear = hazards(p, X, data.lower)
        own = np.log(np.where(data.mode == "seal", seal, wear)) + effects
        terms = own * (data.upper < np.inf) - hazard_sum(p, X, data.lower) * np.exp(effects)
        by_batch = terms.reshape(len(effects), BATCHES, -1).sum(axis=2)
        return special.logsumexp(by_batch + log_weights(p), axis=0).sum()

    assert_at_peak(fit, height)
    weights = np.exp(log_weights(fit.params) + effects)

    def densities(t):
        alive = np.exp(-hazard_sum(fit.params, 1, t) * np.exp(effects))
        return np.array(hazards(fit.params, 1, t)) * (weights * alive).sum()

    for by in None, 5.0:
        chances = integrate.quad_vec(densities, 0, by or np.inf, epsrel=1e-10)[0]
        found = fit.at(x=1).failure_share("seal", by=by, method="wald")
        assert found.value == pytest.approx(chances[0] / chances.sum(), 1e-6)
        assert found.lower < found.value < found.upper
