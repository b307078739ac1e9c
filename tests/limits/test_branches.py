"""Limits and maxima on data with several branches, ridges and corners."""

import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import jaxlife as jl
from benchmarks import sweep
from benchmarks.oracle import FORMS
from jaxlife.inference import limit_methods
from tests.model_table import CUTOFF, TABLE
from tests.reference import awkward


@pytest.mark.long
def test_a_limit_on_another_branch():
    fit = jl.fit(jl.LogLogisticPoisson, awkward("llp_b10_narrow"))
    assert fit.quantile(0.1, method="profile").upper == pytest.approx(133.3, abs=0.05)


@pytest.mark.long
def test_a_limit_at_infinity_that_holds_b10():
    """As the power falls to 0 the family becomes (t / the last time) ** k, in closed form."""
    fit = jl.fit(jl.ExponentiatedWeibull, data := awkward("ew_b10_narrow"))
    shares = data.lower / data.lower.max()

    def excess(life):
        k = np.log(0.1) / np.log(life / data.lower.max())
        return 2 * (fit.log_likelihood - np.log(k * shares**k / data.lower).sum()) - CUTOFF

    wanted = optimize.brentq(excess, 200, 450)
    assert fit.quantile(0.1, method="profile").lower == pytest.approx(wanted, rel=1e-4)
    assert fit.interval("scale").lower == 0


@pytest.mark.long
def test_a_regression_whose_limit_lies_at_an_infinite_q():
    """There log life is a line less an exponential, so no failure may lie above that line."""
    load = np.repeat([0.0, 1, 2], 20)
    life = 1000 * np.exp(-0.3 * load) * np.random.default_rng(6).weibull(15, 60)
    time, failed = np.minimum(life, 1000), life < 1000
    data = jl.Lifetimes.right_censored(time, failed=failed, covariates={"load": load})
    fit = jl.fit(jl.Regression(jl.GeneralizedGamma, "load"), data)
    log_b10 = np.log(fit.at(load=0.5).quantile(0.1, method="profile").lower)

    def log_cdf(slope_and_rate):
        slope, rate = slope_and_rate
        return np.log(0.1) + rate * (np.log(time) - log_b10 - slope * (load - 0.5))

    def deviance(point):
        shares = np.minimum(log_cdf(point), -1e-300)
        terms = np.where(failed, shares + np.log(point[1] / time), np.log(-np.expm1(shares)))
        return 2 * (fit.log_likelihood - terms.sum())

    below = {"type": "ineq", "fun": lambda point: -log_cdf(point)}
    least = optimize.minimize(deviance, [-0.3, 5.0], constraints=below, tol=1e-10)
    assert least.fun == pytest.approx(CUTOFF, abs=1e-3)


@pytest.mark.filterwarnings("ignore:The standard errors and limits are non-regular")
def test_a_branch_on_which_the_deviance_never_gets_there():
    fit = jl.fit(jl.Weibull3, awkward("w3_scale_narrow"))
    assert fit.interval("scale", method="profile").upper == np.inf


@pytest.mark.long
@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
@pytest.mark.parametrize("method", ["profile", "auto"])
def test_an_overflow_is_no_limit(unit, method):
    data = awkward("late_shape_wall")
    data = jl.Lifetimes(unit * data.lower, unit * data.upper, entry=unit * data.entry)
    assert jl.fit(jl.Weibull, data).interval("concentration", method=method).lower == 0


@pytest.mark.long
def test_a_corner_of_interval_data():
    with pytest.warns(jl.AccuracyWarning, match="corner, threshold = 0.1199"):
        fit = jl.fit(jl.Weibull3, data := awkward("w3_interval_stall"))
    assert_allclose([*fit.params.values(), fit.log_likelihood], [0.07522, 0.9374, -2.04003], 1e-4)
    assert jl.rank(data, [jl.Weibull3]).best.log_likelihood == pytest.approx(-2.04003, abs=1e-5)


@pytest.mark.parametrize(
    ("name", "family", "message"),
    [
        ("late_stall", jl.Weibull, "concentration shrinks"),
        ("wrong_runaway_named", jl.Weibull, "concentration grows"),
        pytest.param("wrong_runaway_named", jl.LogNormal, "scale shrinks", marks=pytest.mark.long),
        pytest.param(
            "wrong_runaway_named", jl.LogLogistic, "concentration grows", marks=pytest.mark.long
        ),
    ],
)
def test_what_runs_away_is_named(name, family, message):
    with pytest.raises(jl.NoMaximumError, match=message):
        jl.fit(family, awkward(name))


@pytest.mark.long
def test_a_late_entry_runaway_has_that_status_in_a_batch_and_in_a_ranking():
    data = awkward("late_stall")
    assert jl.fit_many(jl.Weibull, [data]).status[0] == jl.Status.NO_MAXIMUM
    assert isinstance(next(iter(jl.rank(data, [jl.Weibull]))).error, jl.NoMaximumError)


def test_printing_never_raises_and_no_limit_leaves_its_range(monkeypatch):
    def lost(request):
        raise jl.FitError("Lost.")

    fit = jl.fit(jl.Weibull, jl.Lifetimes.type_i([1.0, 3.0], 50, 4.0))
    assert fit.interval("scale", method="wald").lower == 0
    for method in "r_star", "profile":
        monkeypatch.setitem(limit_methods.METHODS, method, lost)
    with pytest.warns(jl.AccuracyWarning, match="Wald limits instead"):
        assert fit.interval("scale").lower > 0
    monkeypatch.setitem(limit_methods.METHODS, "log_wald", lost)
    with pytest.warns(jl.AccuracyWarning, match="No limit was found"):
        assert [row[3:5] for row in fit.summary().rows] == [["0", "inf"]] * 3


@pytest.mark.long
def test_a_program_of_two_competing_weibulls_has_the_limits_of_the_family():
    def model(data):
        scales = numpyro.sample("scale", dist.LogNormal(7.0, 1.0).expand([2]))
        shapes = numpyro.sample("shape", dist.LogNormal(0.5, 1.0).expand([2]))
        jl.observe("life", jl.CompetingRisks([*map(jl.Weibull, scales, shapes)]), data)

    entry = next(each for each in TABLE if each.name == "competing")
    program, family = jl.fit_model(model, entry.data()), jl.fit(entry.model, entry.data())
    assert "shape[1]" in str(program)
    shapes = np.array(program.interval("shape")[:3])
    for place, own in enumerate(shapes.T[np.argsort(shapes[0])], 1):
        assert_allclose(own, family.interval(f"concentration_{place}")[:3], rtol=1e-4)


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.long] * (n != "Weibull")) for n in FORMS]
)
def test_a_sample_of_the_sweep(name):
    family = getattr(jl, name)
    # The last is a corner, whose limits are those of a known threshold, as the fit's note says.
    counts = sweep.tally(family, range(5 if family is jl.Weibull3 else 6))
    assert counts["limits"] >= 5
    assert not counts.keys() & {"stalled", "missed", "narrow", "wide"}


@pytest.mark.long
def test_the_corner_of_the_sweep_warns_that_its_limits_leave_the_threshold_out():
    with pytest.warns(jl.AccuracyWarning, match="the limits take it as known"):
        jl.fit(jl.Weibull3, sweep.awkward_data(5))


@pytest.mark.long
def test_a_b_life_that_late_entry_leaves_with_no_lower_limit():
    data = sweep.awkward_data(22)
    fit, oracle = jl.fit(jl.ExponentiatedWeibull, data), sweep.Oracle(jl.ExponentiatedWeibull, data)
    found = fit.quantile(0.1, method="profile")
    tiny, upper = (
        2 * (fit.log_likelihood - oracle.highest("B10", time)[0]) for time in (1e-3, found.upper)
    )
    assert found.lower == 0
    assert tiny < sweep.CUTOFF
    assert upper == pytest.approx(sweep.CUTOFF, abs=1e-3)
