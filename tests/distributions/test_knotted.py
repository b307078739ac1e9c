"""Splines and piecewise hazards."""

import json
import pickle

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate
from scipy.interpolate import CubicSpline

import jaxlife as jl
from tests.reference import assert_meets, effects_case

SPLINE = jl.RoystonParmar.of([1.0, 3.0, 8.0, 20.0])


def assert_predicts(fit, case):
    found = fit.predict(case["at"], 0.1, case["times"]).iloc[0]
    assert_allclose(found, [case["expected"]["b10"], *case["expected"]["survival"]], 1e-4)


def test_a_piecewise_hazard_has_the_reference_values():
    case, data = effects_case("piecewise_exponential")
    fit = jl.fit(
        jl.ProportionalHazards(jl.PiecewiseExponential.of(case["breaks"]), "treated"), data
    )
    assert_meets(fit, case["expected"], **{f"rate{i}": f"rate_{i}" for i in range(1, 5)})
    assert_predicts(fit, case)


def test_a_spline_has_the_reference_values_and_keeps_its_knots(tmp_path):
    case, data = effects_case("royston_parmar")
    fit, known = (
        jl.fit(jl.ProportionalHazards(jl.RoystonParmar.of(2), "treated"), data),
        case["expected"],
    )
    assert fit.log_likelihood == pytest.approx(known["log_likelihood"], abs=1e-5)
    assert fit.params["treated"] == pytest.approx(known["params"]["treated"], abs=1e-4)
    assert fit.std_errors["treated"] == pytest.approx(known["std_errors"]["treated"], 1e-3)
    fit.save(tmp_path / "fit.json")
    saved = json.loads((tmp_path / "fit.json").read_text())
    assert saved["version"] == 3
    assert_allclose(np.log(saved["content"]["family"]["of"]["knots"]), known["log_knots"])
    for each in fit, jl.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(fit)):
        assert_predicts(each, case)


def test_with_no_inner_knot_it_is_the_weibull():
    data = jl.datasets.fans()
    ours, weibull = (jl.fit(each, data) for each in (jl.RoystonParmar.of(0), jl.Weibull))
    assert_allclose(ours.quantile(0.1)[:3], weibull.quantile(0.1)[:3], 1e-4)
    assert pickle.loads(pickle.dumps(ours.distribution)).slope_1 == ours.params["slope_1"]


def test_it_is_a_natural_spline_whose_hazard_is_its_derivative(x64):
    life, knots = SPLINE(-1.0, 0.7, -0.1, 3.0), np.log([1.0, 3.0, 8.0, 20.0])
    spline = CubicSpline(knots, np.log(life.cumulative_hazard(np.exp(knots))), bc_type="natural")
    logs = np.linspace(0, knots[-1], 9)
    assert_allclose(np.log(life.cumulative_hazard(np.exp(logs))), spline(logs), atol=1e-12)
    assert_allclose(life.hazard(np.exp(logs)), spline(logs, 1) * np.exp(spline(logs) - logs))
    assert_allclose([spline(knots[-1] / 2), *spline(knots[[0, -1]], 1)], [-1, 0.7, 3])


def test_a_hazard_that_would_go_negative_is_refused(x64):
    with pytest.raises(ValueError, match="would go negative"):
        SPLINE(0.0, 0.7, -1.5, 3.0)
    assert np.isnan(jax.jit(lambda middle: SPLINE(0.0, 0.7, middle, 3.0).log_survival(50.0))(-1.5))
    # Between two clusters of failures, the unconstrained spline falls.
    data = jl.Lifetimes.complete([*np.linspace(1, 1.3, 20), *np.linspace(900, 1000, 20)])
    with pytest.raises(jl.FitError, match="fewer knots"):
        jl.fit(jl.RoystonParmar.of([1, 1.3, 900, 1000]), data)


@pytest.mark.long
@pytest.mark.parametrize(
    ("breaks", "piece"),
    [([3, 500], "500 and inf, .* rate_3"), ([2, 3], "2 and 3")],
)
def test_a_piece_with_no_failure_is_named(breaks, piece):
    data = jl.Lifetimes([1, 2, 3, 5, 9], [1, 2, 4, 5, np.inf])
    with pytest.raises(jl.NoMaximumError, match=f"no unit failed between {piece}"):
        jl.fit(jl.PiecewiseExponential.of(breaks), data)


@pytest.mark.parametrize("kind", [jl.RoystonParmar, jl.PiecewiseExponential])
def test_more_knots_add_no_arithmetic_to_compile(kind):
    def products(count):
        family = kind.of(np.arange(1.0, count + 1))
        values = [1.0] * len(family.arg_constraints)
        return str(jax.make_jaxpr(lambda v: family(*v).log_prob(2.5))(values)).count("= mul ")

    assert products(20) == products(4) > 0


def test_a_piecewise_hazards_moments_and_quantiles(x64):
    life = jl.PiecewiseExponential.of([1.0, 4.0])(0.5, 0.05, 2.0)

    def alive(t):
        return np.exp(-np.interp(t, [0, 1, 4, 104], [0, 0.5, 0.65, 200.65]))

    mean, square = (
        integrate.quad(lambda t, k=k: k * t ** (k - 1) * alive(t), 0, 40, points=[1, 4])[0]
        for k in (1, 2)
    )
    assert_allclose([life.mean, life.variance], [mean, square - mean**2])
    times = np.array([1e-9, 0.5, 2.0, 6.0])
    assert_allclose(life.icdf(life.cdf(times)), times)
    assert_allclose(life.survival(times), alive(times))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: jl.PiecewiseExponential.of([5, 2]), "ascend"),
        (lambda: jl.RoystonParmar.of(1.5), "inner knots"),
        (lambda: jl.RoystonParmar.of(1)(0.0, 1.0, 1.0), "needs its times"),
        (lambda: jl.fit(jl.RoystonParmar, jl.datasets.fans()), r"\.of"),
        (
            lambda: jl.fit(jl.RoystonParmar.of(2), jl.Lifetimes.complete([1, 1, 1, 2])),
            "too few distinct",
        ),
    ],
)
def test_bad_knots(build, message):
    with pytest.raises((ValueError, TypeError), match=message):
        build()
