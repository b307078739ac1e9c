"""Regressions against values from R's survreg and from high-precision likelihoods."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxlife as jl
from tests.reference import model_case, model_data

FAMILIES = {"weibull": jl.Weibull, "lognormal": jl.LogNormal, "loglogistic": jl.LogLogistic}
VETERAN = 'karno + C(celltype, "squamous") + treatment + karno:treatment'
QUADRATIC = "log(stress) + log(stress)**2"
long = pytest.mark.long


def as_named_here(key):
    key = key.replace("11604.518/(celsius+273.15)", "arrhenius(celsius)")
    return key.replace("*(", ":").replace("=='", "[").replace("')", "]").replace("'", "]")


def assert_b10(fit, known):
    use = fit.at(**known["at"])
    assert use.quantile(0.1, method="wald").value == pytest.approx(known["value"], rel=1e-6)
    assert_allclose(use.quantile(0.1, method="log_wald")[1:3], known["wald"], rtol=1e-5)
    assert_allclose(use.quantile(0.1, method="profile")[1:3], known["profile"], rtol=1e-5)


@pytest.mark.parametrize(
    ("name", "formula", "shape"),
    [
        ("motors_weibull_arrhenius", "arrhenius(celsius)", None),
        ("fluid_weibull_power", "log(kilovolts)", None),
        ("superalloy_weibull_quadratic", QUADRATIC, None),
        pytest.param("superalloy_weibull_shape", QUADRATIC, "log(stress)", marks=long),
        pytest.param("device_a_lognormal_arrhenius", "arrhenius(celsius)", None, marks=long),
        pytest.param("veteran_weibull_interaction", VETERAN, None, marks=long),
        pytest.param("veteran_lognormal_interaction", VETERAN, None, marks=long),
        pytest.param("veteran_loglogistic_interaction", VETERAN, None, marks=long),
        pytest.param("ic_device_lognormal_intervals", "arrhenius(celsius)", None, marks=long),
        pytest.param("ic_device_weibull_intervals", "arrhenius(celsius)", None, marks=long),
        pytest.param("channing_weibull_entry", "sex", None, marks=long),
    ],
)
def test_coefficients_errors_and_the_life_in_use(name, formula, shape):
    case = model_case(name)
    known, family = case["expected"], FAMILIES[case["family"]]
    model = jl.Regression(family, formula, **({"concentration": shape} if shape else {}))
    fit = jl.fit(model, model_data(case["dataset"]))
    assert fit.log_likelihood == pytest.approx(known["log_likelihood"], abs=1e-7)
    found = {key: (fit.params[key], fit.std_errors[key]) for key in fit.params}
    if shape is None:
        value, error = found.pop("scale" if family is jl.LogNormal else "concentration")
        found["concentration.intercept"] = np.log(value), error / value
    wanted = {
        prefix + as_named_here(key): (value, known[f"{kind}std_errors"][key])
        for kind, prefix in (("", ""), ("shape_", "concentration."))
        for key, value in known[f"{kind}coefficients"].items()
    }
    assert found.keys() == wanted.keys()
    for key, (value, error) in wanted.items():
        assert found[key][0] == pytest.approx(value, abs=1e-5 * error)
        assert found[key][1] == pytest.approx(error, rel=1e-5)
    assert_b10(fit, known["b10"])


@long
@pytest.mark.parametrize(
    ("name", "column", "formula"),
    [
        ("voltage_steps_step_stress", "volts", "log(volts)"),
        ("solar_lights_step_stress", "kelvin", "I(11604.518 / kelvin)"),
    ],
)
def test_step_stress(name, column, formula):
    case = model_case(name)
    known, steps = case["expected"], case["inputs"]
    stress = {column: jl.StepStress(steps["step_starts"], steps[column])}
    data = model_data(case["dataset"]).replaced(covariates=stress)
    fit = jl.fit(jl.Regression(jl.Weibull, formula), data)
    assert fit.log_likelihood == pytest.approx(known["log_likelihood"], abs=1e-7)
    assert_allclose([*fit.params.values()], [*known["params"].values()], rtol=1e-5)
    assert_allclose([*fit.std_errors.values()], [*known["std_errors"].values()], rtol=1e-5)
    assert_b10(fit, known["b10"])
