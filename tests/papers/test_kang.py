import contextlib

import numpy as np
import pytest

import jaxlife as jl
from examples import kang_tables
from tests.reference import load

KANG, SAMPLE = load("kang"), load("datasets")["kang_fixed_sample"]["values"]


def assert_estimate(estimate, expected, first):
    above = expected["location"] > first
    with (
        pytest.warns(jl.AccuracyWarning, match="above the first")
        if above
        else contextlib.nullcontext()
    ):
        found = estimate().params
    assert found == pytest.approx(
        {"scale": expected["scale"], "threshold": expected["location"]}, rel=1e-9
    )


@pytest.mark.parametrize("row", KANG["amle"]["recomputed"])
def test_amle(row):
    data = jl.Lifetimes.type_ii(SAMPLE[row["r"] : 10 - row["s"]], n=10, left=row["r"])
    assert_estimate(lambda: jl.amle(data, concentration=row["shape"]), row, SAMPLE[row["r"]])


@pytest.mark.parametrize("kind", ["I", "II", "III", "IV", "V"])
@pytest.mark.parametrize("row", KANG["mmle"]["recomputed"])
@pytest.mark.long
def test_mmle(row, kind):
    data = jl.Lifetimes.complete(SAMPLE[::-1])
    if row[kind] is None:
        with pytest.raises(jl.FitError, match="no root"):
            jl.mmle(data, row["shape"], kind)
    else:
        assert_estimate(
            lambda: jl.mmle(data, concentration=row["shape"], kind=kind), row[kind], SAMPLE[0]
        )


@pytest.mark.parametrize(
    ("estimate", "error", "message"),
    [
        (lambda: jl.amle(jl.Lifetimes.complete(SAMPLE), 1.0), jl.FitError, "undefined at shape 1"),
        (lambda: jl.mmle(jl.Lifetimes.complete(SAMPLE), 1.0, "III"), jl.FitError, "undefined"),
        (lambda: jl.amle(jl.datasets.fans(), 2.0), jl.DataError, "Type II"),
        (lambda: jl.amle(jl.Lifetimes.complete([2, 2]), 2.0), jl.DataError, "two distinct"),
        (lambda: jl.mmle(jl.datasets.elsayed(), 2.0), jl.DataError, "complete sample"),
        (lambda: jl.mmle(jl.Lifetimes.complete(SAMPLE), 2.0, "VI"), ValueError, "kind"),
    ],
)
def test_undefined_cases(estimate, error, message):
    with pytest.raises(error, match=message):
        estimate()


def assert_cell(study, known):
    for name, key in ("scale", "scale"), ("threshold", "location"):
        assert abs(study.mse[name] - known[key]["mse"]) < 4 * np.hypot(
            study.mse_error[name], known[key]["se"]
        )


@pytest.mark.parametrize("row", KANG["table1"]["recomputed"][::37])
def test_the_first_table(row):
    assert_cell(kang_tables.first_table(row["n"], row["r"], row["s"]), row)


@pytest.mark.parametrize("row", KANG["table2"]["recomputed"][1:6])
@pytest.mark.long
def test_the_second_table(row):
    assert_cell(kang_tables.second_table(row["n"], row["estimator"]), row["right_root"])
