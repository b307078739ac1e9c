import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxlife as jl
from tests.reference import load

KNOWN = load("maghsoodloo")["elsayed_5_19"]["recomputed"]


@pytest.fixture(scope="module")
def fit():
    return jl.fit(jl.Weibull, jl.datasets.elsayed())


def test_starting_shape_and_profiled_scale(fit):
    shape = jl.papers.shape_from_cv(KNOWN["cv_of_failures"])
    law = stats.weibull_min(shape)
    assert law.std() / law.mean() == pytest.approx(KNOWN["cv_of_failures"], rel=1e-9)
    for shape in 5, 5.2:
        held = jl.fit(jl.Weibull, fit.data, fixed={"concentration": shape})
        assert held.params["scale"] == pytest.approx(KNOWN[f"scale_at_shape_{shape}"], rel=1e-9)


def test_standard_errors_from_single_entries_and_from_the_constants(fit):
    assert_allclose(
        1 / np.diag(fit.information), [KNOWN["inverse_I11"], KNOWN["inverse_I22"]], rtol=1e-7
    )
    errors = jl.fit(jl.Weibull, fit.data, information="limiting").std_errors
    assert_allclose(
        list(errors.values()),
        [KNOWN["se_scale_from_exact_c11"], KNOWN["se_shape_from_exact_c22"]],
        rtol=1e-8,
    )


def test_bias_factors_with_the_scale_refitted(fit):
    with pytest.warns(jl.AccuracyWarning, match="complete samples only"):
        g, b = map(fit.bias_corrected, "GB")
    rba = fit.bias_corrected("RBA")
    assert_allclose(
        [g.factor, b.factor, rba.factor],
        [KNOWN[key] for key in ("G_30", "B_30", "RBA")],
        rtol=1e-12,
    )
    expected = [[KNOWN["shape_times_G"], KNOWN["scale_at_shape_times_G"]]]
    expected += [KNOWN[f"shape_and_scale_adjusted_by_{key}"] for key in ("B", "RBA")]
    assert_allclose(
        [[c.params["concentration"], c.params["scale"]] for c in (g, b, rba)], expected, rtol=1e-8
    )
    assert g.std_error == pytest.approx(KNOWN["se_shape_from_C_n"], rel=1e-8)


@pytest.mark.long
@pytest.mark.parametrize(
    "row", load("maghsoodloo")["elsayed_simulation"]["recomputed"]["bias"][::3]
)
def test_the_default_factor_is_simulated_for_the_plan(row):
    data = jl.Lifetimes.type_ii(jl.datasets.elsayed().lower[: row["r"]], row["n"])
    corrected = jl.fit(jl.Weibull, data).bias_corrected()
    assert corrected.factor == pytest.approx(row["mean_unbiasing_factor"], abs=4 * row["se"])
    variance = row["n"] * (corrected.std_error / corrected.params["concentration"]) ** 2
    assert variance == pytest.approx(row["n_times_var_of_unbiased_shape"], rel=0.03)


def test_the_pivots(fit):
    scale = fit.interval("scale", method="normal_pivot", side="lower")
    assert scale.lower == pytest.approx(KNOWN["pivot_scale_lower_95"], rel=1e-8)
    assert_allclose(
        fit.interval("concentration", 0.9, "chi_square")[1:3],
        KNOWN["chi2_90_shape_exact_c22"],
        rtol=1e-8,
    )


def test_bounds_on_reliability(fit):
    with pytest.warns(jl.AccuracyWarning, match="cover too seldom"):
        bound = fit.reliability(22.5, stats.norm.cdf(1.645), "bain_engelhardt", "lower")
    assert bound.value == pytest.approx(KNOWN["R_22.5"], rel=1e-8)
    assert ((bound.value - bound.lower) / 1.645) ** 2 == pytest.approx(
        KNOWN["var_R_exact_c"], rel=1e-7
    )
    assert fit.reliability(22.5, method="ifr", side="lower").lower == pytest.approx(
        KNOWN["ifr_RL_22.5"], rel=1e-9
    )


def test_the_bonferroni_box(fit):
    box = KNOWN["bonferroni_observed_information"]
    assert_allclose(
        fit.interval("concentration", method="bonferroni")[1:3], box["shape"], rtol=1e-7
    )
    assert fit.interval("scale", method="bonferroni", side="lower").lower == pytest.approx(
        box["scale_lower"], rel=1e-7
    )
    late = np.exp(-((30 / box["scale_lower"]) ** box["shape"][1]))
    assert_allclose(
        fit.reliability([22.5, 30], method="bonferroni", side="lower").lower,
        [box["RL_at_22_5"], late],
        rtol=1e-7,
    )


FANS, FEW = jl.datasets.fans(), jl.Lifetimes.type_ii([1.0, 30.0, 900.0], 20)


@pytest.mark.parametrize(
    ("ask", "error", "message"),
    [
        (lambda f: f.interval("scale", method="chi_square"), ValueError, "only for concentration"),
        (
            lambda f: f.reliability(28, method="ifr", side="lower"),
            ValueError,
            "only up to the time 27.09",
        ),
        (lambda f: f.reliability(20, method="ifr"), ValueError, "only a lower bound"),
        (lambda f: f.reliability(10, method="bain_engelhardt"), jl.FitError, "outside"),
        (
            lambda f: jl.fit(jl.Weibull, FANS).interval("scale", method="normal_pivot"),
            ValueError,
            "censored at once",
        ),
        (
            lambda f: jl.fit(jl.Rayleigh, f.data).interval("scale", method="normal_pivot"),
            ValueError,
            "for the Weibull",
        ),
        (
            lambda f: jl.fit(jl.Weibull, FEW).interval("scale", method="bonferroni"),
            jl.FitError,
            "negative",
        ),
        (lambda f: jl.fit(jl.Weibull, FANS).bias_corrected(), ValueError, "needs the test's plan"),
        (
            lambda f: jl.fit(jl.Weibull, jl.Lifetimes.complete([1, 2])).bias_corrected(),
            ValueError,
            "no mean",
        ),
        (
            lambda f: jl.fit(jl.Weibull, jl.Lifetimes.complete([1, 2])).bias_corrected("G"),
            ValueError,
            "5 units",
        ),
    ],
)
def test_refusals_outside_the_range_of_validity(fit, ask, error, message):
    with pytest.raises(error, match=message):
        ask(fit)


@pytest.mark.parametrize(
    ("data", "ask", "message"),
    [
        (FEW, lambda f: f.reliability(1, method="ifr", side="lower"), "never falls"),
        (FEW, lambda f: f.interval("scale", method="normal_pivot"), "fewer than 15"),
        (FEW, lambda f: f.bias_corrected("RBA"), "35%"),
        (
            jl.Lifetimes.type_i([1, 2, 3], 9, 4.0),
            lambda f: f.interval("concentration", method="chi_square"),
            "Type I",
        ),
    ],
)
def test_warnings_outside_the_range_of_validity(data, ask, message):
    with pytest.warns(jl.AccuracyWarning, match=message):
        ask(jl.fit(jl.Weibull, data))
