"""Truncation, limited populations, mixtures and failure modes, against 40-digit likelihoods."""

import pytest

import jaxlife as jl
from tests.reference import model_case, model_data

long = pytest.mark.long
WEIBULLS = jl.Weibull, jl.Weibull


def assert_agrees(fit, known):
    for key, value in known["params"].items():
        name, error = key.replace("sigma", "scale"), known["std_errors"][key]
        assert fit.params[name] == pytest.approx(value, abs=1e-5 * error)
        assert fit.std_errors[name] == pytest.approx(error, rel=1e-5)
    if "b10" in known:
        assert fit.quantile(0.1, method="wald").value == pytest.approx(known["b10"], rel=1e-6)


@pytest.mark.parametrize(
    ("name", "family"),
    [
        ("aids_children_weibull_truncated", jl.Weibull),
        ("ic_first_100_hours_weibull_truncated", jl.Weibull),
        pytest.param("aids_children_lognormal_truncated", jl.LogNormal, marks=long),
        pytest.param("child_cancer_weibull_truncated", jl.Weibull, marks=long),
        ("ic_limited_failure_weibull_cure", jl.LimitedFailure.of(jl.Weibull)),
        pytest.param(
            "ic_limited_failure_lognormal_cure", jl.LimitedFailure.of(jl.LogNormal), marks=long
        ),
        pytest.param("voltage_endurance_two_weibull_mixture", jl.Mixture.of(*WEIBULLS), marks=long),
        pytest.param(
            "voltage_endurance_competing_unrecorded", jl.CompetingRisks.of(*WEIBULLS), marks=long
        ),
    ],
)
def test_estimates_and_errors(name, family):
    case = model_case(name)
    fit = jl.fit(family, model_data(case["dataset"], **case.get("rows", {})))
    assert fit.log_likelihood == pytest.approx(case["expected"]["log_likelihood"], abs=1e-7)
    assert_agrees(fit, case["expected"])


def test_a_truncated_likelihood_that_rises_for_ever_has_no_maximum():
    assert not model_case("aids_adults_weibull_no_maximum")["expected"]["maximum_exists"]
    with pytest.raises(jl.NoMaximumError, match="scale"):
        jl.fit(jl.Weibull, model_data("aids", group="adult"))


@long
def test_a_mixture_of_grouped_data_is_found_and_said_to_be_needless():
    known = model_case("v805_tubes_two_weibull_mixture")["expected"]
    with pytest.warns(jl.AccuracyWarning, match="component is not needed"):
        fit = jl.fit(jl.Mixture.of(*WEIBULLS), model_data("v805_tubes"))
    assert fit.log_likelihood == pytest.approx(known["log_likelihood"], abs=1e-7)
    assert_agrees(fit, known)


@long
@pytest.mark.parametrize("dataset", ["shock_absorbers", "voltage_endurance"])
def test_recorded_modes(dataset):
    known = model_case(f"{dataset}_competing_recorded")["expected"]
    family = jl.CompetingRisks.of(**dict.fromkeys(known["modes"], jl.Weibull))
    fit = jl.fit(family, model_data(dataset))
    assert fit.log_likelihood == pytest.approx(known["log_likelihood"], abs=1e-7)
    assert fit.quantile(0.1, method="wald").value == pytest.approx(known["b10"], rel=1e-6)
    assert fit.mean_life(method="wald").value == pytest.approx(known["mean_life"], rel=1e-6)
    for mode, other in zip(known["modes"], reversed(known["modes"]), strict=True):
        assert_agrees(fit.mode(mode), known["modes"][mode])
        assert_agrees(fit.without(other), known["modes"][mode])
        share = fit.failure_share(mode, method="wald").value
        assert share == pytest.approx(known["mode_shares"][mode], rel=1e-6)
