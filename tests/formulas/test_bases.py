"""Offsets, and the functions that take constants from the data."""

import pickle

import formulaic
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import CubicSpline

import jaxlife as jl
from jaxlife.data.covariates import Covariates
from jaxlife.formulas.design import Design, with_constants
from jaxlife.formulas.formula import parse
from tests.reference import assert_meets, effects_case

X, UNITS, NEW = np.array([3.0, 1, 4, 9, 5, 2, 6.5]), np.array([1, 3, 1, 2, 1, 1, 4]), [-2, 4.5, 12]


def columns(text, at):
    own = Covariates.of({"x": X})
    design = Design.of(with_constants(parse(text), own, 1.0 * UNITS), own)
    return design.matrix(Covariates.of({"x": at}), (len(at),))[1:].T


@pytest.mark.parametrize("text", ["scale(x)", "poly(x, 3)", "poly(scale(x), degree=2)"])
def test_they_are_formulaics_on_a_row_for_each_unit(text):
    spec = formulaic.model_matrix(text, pd.DataFrame({"x": X.repeat(UNITS)})).model_spec
    assert_allclose(columns(text, NEW), spec.get_model_matrix(pd.DataFrame({"x": NEW})).iloc[:, 1:])


def test_natural_splines_span_scipys_and_go_on_straight():
    knots, grid = np.quantile(X.repeat(UNITS), [0, 1 / 3, 2 / 3, 1]), np.linspace(1, 9, 30)
    spline = CubicSpline(knots, [2.0, -1, 0.5, 3], bc_type="natural")
    basis = np.c_[np.ones(32), columns("ns(x, df=3)", [*grid, -2, 12])]
    beyond = spline([1, 9]) + [-3, 3] * spline([1, 9], 1)
    weights = np.linalg.lstsq(basis[:30], spline(grid), rcond=None)[0]
    assert_allclose(basis @ weights, [*spline(grid), *beyond])


def test_constants_hold_in_at_in_files_and_in_pickles(tmp_path):
    data = effects_case("offset_weibull")[1]
    fit = jl.fit(jl.Regression(jl.Weibull, "poly(x, 2) + scale(duty)"), data)
    plain = jl.fit(jl.Regression(jl.Weibull, "x + x**2 + duty"), data).at(x=3, duty=2).distribution
    fit.save(tmp_path / "fit.json")
    for each in fit, jl.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(fit)):
        assert each.at(x=3, duty=2).distribution.scale == pytest.approx(plain.scale, 1e-6)
    law = pickle.loads(pickle.dumps(fit.distribution))
    assert law.at(x=3, duty=2).scale == pytest.approx(plain.scale, 1e-6)
    assert "(all 2)" in str(fit)


@pytest.mark.long
@pytest.mark.parametrize("family", [jl.Weibull, jl.LogNormal])
def test_an_offset(family):
    case, data = effects_case(f"offset_{family.__name__.lower()}")
    model = jl.Regression(family, "x + offset(-log(duty))")
    fit = jl.fit(model, data)
    assert_meets(fit, case["expected"])
    for life in fit.at(case["at"]).distribution, model(fit.params).at(case["at"]):
        assert life.icdf(0.1) == pytest.approx(case["expected"]["b10"], 1e-4)
    with pytest.raises(ValueError, match="is 1"):
        jl.fit(model, data, fixed={"offset(-log(duty))": 2})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x:offset(x)", "no interaction"),
        ("log(poly(x, 2))", "outside any arithmetic"),
        ("poly(x)", r"written as poly\(x, 3\)"),
        ("ns(x, 99)", "1 to 30 columns"),
        ("poly(x, 7)", "needs over 7 distinct"),
        ("scale(log(x - 2))", "no finite number"),
    ],
)
def test_misuse_is_named(text, message):
    with pytest.raises(ValueError, match=message):
        columns(text, NEW)


def test_typed_values_cannot_stand_on_unknown_constants():
    law = jl.Regression(jl.Weibull, "scale(x)")({"intercept": 1, "scale(x)": 1, "concentration": 2})
    with pytest.raises(ValueError, match="takes its constants from data"):
        law.at(x=[1, 2])
