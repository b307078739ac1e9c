"""Covariates, modes, cutoffs and weights."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import jaxlife as jl
from jaxlife.estimation.nonparametric import nonparametric_cdf


def annotated():
    return jl.Lifetimes(
        [1, 2, 3],
        [1, 2, np.inf],
        covariates={"volts": [5, 6, 7], "lot": ["a", "b", "a"]},
        mode=["seal", None, None],
        cutoff=[4, 5, np.inf],
        weight=[0.5, 1, 2],
    )


def test_they_follow_indexing():
    data = annotated()[[2, 0]]
    found = data.covariates["volts"], data.covariates["lot"], data.mode, data.cutoff, data.weight
    assert [c.tolist() for c in found] == [
        [7, 5],
        ["a", "a"],
        [None, "seal"],
        [np.inf, 4],
        [2, 0.5],
    ]


@pytest.mark.parametrize("frame", [dict, pd.DataFrame, pl.DataFrame])
@pytest.mark.parametrize(
    "column", [[1.0, np.nan, 2.0], [1.0, np.inf, 2.0], ["a", None, "b"], [1, None, 2]]
)
def test_a_missing_covariate_names_its_row_and_column(frame, column):
    with pytest.raises(jl.DataError, match="'oven temp'") as caught:
        jl.Lifetimes.complete([1, 2, 3], covariates=frame({"oven temp": column}))
    assert caught.value.row == 1


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ({"cutoff": [4, 1.5, np.inf]}, "row 1"),
        ({"cutoff": [4, 4, 4]}, "row 2"),
        ({"weight": [1, 0, 1]}, "row 1"),
        ({"weight": [1, np.nan, 1]}, "row 1"),
        ({"mode": ["a", "b", "a"]}, "row 2"),
        ({"covariates": {"x": [1, 2]}}, "'x'"),
    ],
)
def test_impossible_rows(extra, message):
    with pytest.raises(jl.DataError, match=message):
        jl.Lifetimes([1, 2, 3], [1, 2, np.inf], **extra)


def test_the_likelihood_under_double_truncation_and_weights():
    law = stats.weibull_min(1.5, scale=3)
    data = jl.Lifetimes(
        [1, 2, 2, 3],
        [1, 2, 4, np.inf],
        [1, 2, 1, 1],
        [0, 1, 0.5, 1],
        cutoff=[4, 5, 6, np.inf],
        weight=[0.5, 1, 3, 2],
    )
    seen = np.array([law.pdf(1), law.pdf(2), law.cdf(4) - law.cdf(2), law.sf(3)])
    terms = np.log(seen / (law.cdf(data.cutoff) - law.cdf(data.entry)))
    assert jl.log_likelihood(jl.Weibull(3.0, 1.5), data) == pytest.approx(terms @ [0.5, 2, 3, 2])


def test_a_weighted_fit_and_the_methods_that_refuse_weights():
    times, weight = np.array([1.0, 2, 4, 7, 9]), np.array([0.5, 1.5, 2.25, 1, 3])
    data = jl.Lifetimes.complete(times, weight=weight)
    fit = jl.fit(jl.Weibull, data)
    scale, shape = fit.params.values()
    assert scale**shape == pytest.approx(np.average(times**shape, weights=weight))
    assert np.average(np.log(times), weights=weight * times**shape) - 1 / shape == pytest.approx(
        np.average(np.log(times), weights=weight)
    )
    assert jl.fit_many(jl.Weibull, [data]).params["scale"][0] == pytest.approx(scale)
    for refused in (
        lambda: fit.quantile(0.1, method="bootstrap"),
        lambda: fit.quantile(0.1, method="exact"),
        lambda: jl.goodness_of_fit(fit),
        fit.bias_corrected,
        lambda: jl.amle(data, 2.0),
    ):
        with pytest.raises(ValueError, match="weighted"):
            refused()


def test_the_nonparametric_estimate_under_cutoffs_is_lynden_bells():
    times, cutoff = np.array([1.0, 2, 3, 4, 5]), np.array([2.5, 6, 3.5, 6, 6])
    at_risk = np.array([((times <= t) & (cutoff >= t)).sum() for t in times])
    wanted = np.append(np.cumprod(1 - 1 / at_risk[:0:-1])[::-1], 1)
    assert_allclose(
        nonparametric_cdf(jl.Lifetimes.complete(times, cutoff=cutoff)).after, wanted, 1e-6
    )


FILE = """Hours,Status,Oven temp,Lot,Failure Mode,Seen by,w
10,F,150,a,Seal,40,1
20,F,170.5,B,wear,50,2.5
30,S,190,b,,,1
35,F,190,a,unknown,60,1
"""
OPTIONS = {
    "covariates": ["Oven temp", "Lot"],
    "mode": "Failure Mode",
    "cutoff": "Seen by",
    "weight": "w",
}


@pytest.mark.parametrize("source", [io.StringIO, lambda text: pd.read_csv(io.StringIO(text))])
def test_reading_them(source):
    data = jl.read(source(FILE), **OPTIONS)
    assert_array_equal(data.upper, [10, 20, np.inf, 35])
    assert_array_equal(data.covariates["Oven temp"], [150, 170.5, 190, 190])
    assert data.covariates["Lot"].tolist() == ["a", "B", "B", "a"]
    assert data.mode.tolist() == ["Seal", "wear", None, None]
    assert_array_equal([data.cutoff, data.weight], [[40, 50, np.inf, 60], [1, 2.5, 1, 1]])


def test_a_column_of_modes_can_say_which_units_survived():
    data = jl.read(
        io.StringIO("km,Failure Mode\n5,Seal\n6,Suspended\n7,Wear\n"), mode="Failure Mode"
    )
    assert (data.upper.tolist(), data.mode.tolist()) == ([5, np.inf, 7], ["Seal", None, "Wear"])


@pytest.mark.parametrize("cell", ["", "NA", "inf"])
def test_a_file_with_a_missing_covariate(cell):
    with pytest.raises(jl.DataError, match=r"line 3.*Oven temp|Oven temp.*line 3"):
        jl.read(io.StringIO(FILE.replace("170.5", cell)), **OPTIONS)
