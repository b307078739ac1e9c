import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy import inf, nan

import jaxlife as jl
from jaxlife import Lifetimes
from tests.reference import case, load


def rows(data):
    return sorted(zip(data.lower, data.upper, data.count, strict=True))


@pytest.mark.parametrize(
    ("build", "row", "cause"),
    [
        (lambda: Lifetimes([1, nan], [1, 2]), 1, "NaN"),
        (lambda: Lifetimes([1, 2], [1, nan]), 1, "NaN"),
        (lambda: Lifetimes([1, 2], [None, 2]), 0, "write inf for a survivor"),
        (lambda: Lifetimes([1, -2], [1, 2]), 1, "negative"),
        (lambda: Lifetimes([1, 3], [1, 2]), 1, "above upper"),
        (lambda: Lifetimes([inf], [inf]), 0, "infinite"),
        (lambda: Lifetimes([1, 2], [1, 2], entry=[0, 3]), 1, "after exit"),
        (lambda: Lifetimes([0], [2], entry=[2]), 0, "after exit"),
        (lambda: Lifetimes([1, 2], [1, 2], entry=[nan, 0]), 0, "NaN"),
        (lambda: Lifetimes([1, 2], [1]), 1, "unequal lengths"),
        (lambda: Lifetimes([1, 2], [1, 2], count=[1, 1.5]), 1, "whole number"),
        (lambda: Lifetimes([1, 2], [1, 2], count=[-1, 1]), 0, "whole number"),
        (lambda: Lifetimes([1], [1], count=[0]), None, "empty"),
        (lambda: Lifetimes([], []), None, "empty"),
        (lambda: Lifetimes.complete([]), None, "empty"),
        (lambda: Lifetimes.complete([3, 0]), 1, "failure at time 0"),
        (lambda: Lifetimes.complete([3, "soon"]), 1, "not a number"),
        (lambda: Lifetimes.complete(np.ma.array([3, 4], mask=[0, 1])), 1, "masked"),
        (lambda: Lifetimes.complete(pd.to_timedelta([1], "D")), None, "time unit"),
        (lambda: Lifetimes.right_censored([1, 2], failed=[1, -1]), 1, "flag must be"),
        (lambda: Lifetimes.right_censored([1, 2], censored=[2, 1]), 0, "flag must be"),
        (lambda: Lifetimes.right_censored([1, 2], failed=[1, nan]), 1, "flag must be"),
        (lambda: Lifetimes.right_censored([1, 2], failed=[1]), 1, "unequal lengths"),
        (lambda: Lifetimes.type_i([1, 12], n=5, end=10), 1, "after the end"),
        (lambda: Lifetimes.type_ii([1, 2], n=2, left=1), None, "only n = 2"),
        (lambda: Lifetimes.progressive([2, 1], [0, 1]), 1, "ascend"),
        (lambda: Lifetimes.progressive([1, 2], [0, -1]), 1, "whole number"),
    ],
)
def test_bad_data_name_the_row_and_the_cause(build, row, cause):
    with pytest.raises(jl.DataError, match=cause) as caught:
        build()
    assert caught.value.row == row
    assert row is None or f"row {row}" in str(caught.value)


@pytest.mark.parametrize("flags", [{}, {"failed": [1], "censored": [0]}])
def test_exactly_one_kind_of_flag(flags):
    with pytest.raises(TypeError, match="exactly one"):
        Lifetimes.right_censored([1.0], **flags)


@pytest.mark.parametrize(
    ("data", "expected", "plan"),
    [
        (Lifetimes.complete([2, 1]), [(1, 1, 1), (2, 2, 1)], jl.Complete(2)),
        (Lifetimes.right_censored([1, 2], censored=[True, False]), [(1, inf, 1), (2, 2, 1)], None),
        (Lifetimes.type_i([1], n=4, end=9), [(1, 1, 1), (9, inf, 3)], jl.TypeI(4, 9)),
        (Lifetimes.type_i([], n=4, end=9), [(9, inf, 4)], jl.TypeI(4, 9)),
        (
            Lifetimes.type_ii([3, 1], n=7, left=2),
            [(0, 1, 2), (1, 1, 1), (3, 3, 1), (3, inf, 3)],
            jl.TypeII(7, 4, 2),
        ),
        (
            Lifetimes.progressive([1, 2], [2, 0]),
            [(1, 1, 1), (1, inf, 2), (2, 2, 1)],
            jl.Progressive([2, 0]),
        ),
    ],
)
def test_constructors(data, expected, plan):
    assert rows(data) == expected
    assert data.plan == plan


def test_data_are_a_float64_copy_that_cannot_change():
    times = np.array([0.1, 0.2])
    data = Lifetimes.complete(times)
    times[0] = -1
    assert data.lower.tolist() == [0.1, 0.2]
    with pytest.raises(ValueError, match="read-only"):
        data.lower[0] = -1


def test_chosen_rows_no_longer_follow_the_plan():
    chosen = jl.datasets.elsayed()[:5]
    assert (chosen.units, chosen.plan) == (5, None)


def test_bundled_data_are_the_published_values():
    for name in "fans", "cracks":
        assert rows(getattr(jl.datasets, name)()) == rows(case(name))
    for name in "ball_bearings", "carbon_fibres":
        assert getattr(jl.datasets, name)().lower.tolist() == load("datasets")[name]["values"]
    assert jl.datasets.elsayed().plan == jl.TypeII(30, 22)
    data, celsius = jl.datasets.motors()
    motors = load("cases")["regression"]["motors"]
    assert (data.lower.tolist(), data.failures) == (motors["time"], sum(motors["failed"]))
    np.testing.assert_allclose(11605 / (celsius + 273.15), np.ravel(motors["covariates"]))


def test_a_mask_on_a_batch_loses_the_plan_and_chosen_rows_are_as_if_built_afresh():
    batch = jl.TypeII(10, 6).sample(0, jl.Weibull(100.0, 2.0), 3)
    assert batch[batch.lower > 40].plan is None
    assert batch[np.array([True, False, True])].plan == batch[1].plan == jl.TypeII(10, 6)
    data = jl.Lifetimes([5, 8, 1], [5, 8, 3], entry=[0, 0, 0.5], weight=[1, 1, 2])[:2]
    assert (data.kinds, data.entry, data.weight) == (jl.Lifetimes([5, 8], [5, 8]).kinds, None, None)


FRAME = pd.DataFrame({"time": [9.0, 5.0, 7.0], "ones": 1, "volts": [1.0, 2.0, 3.0], "mode": "seal"})


def voltage_fit():
    units = pd.concat([FRAME] * 4)
    data = Lifetimes.complete(units.time, covariates=units[["volts", "ones"]])
    return jl.fit(jl.Regression(jl.Weibull, "volts + offset(ones)"), data)


@pytest.mark.parametrize(
    "build",
    [
        lambda other: Lifetimes(FRAME.time, FRAME.time, other.ones),
        lambda other: Lifetimes.complete(FRAME.time, covariates=other[["volts"]]),
        lambda other: Lifetimes.complete([1, 2, 3], covariates={"a": FRAME.ones, "b": other.volts}),
        lambda other: Lifetimes.right_censored(FRAME.time, failed=other.ones),
        lambda other: Lifetimes.type_i(FRAME.time, 5, 10.0, mode=other["mode"]),
        lambda other: Lifetimes.type_ii(FRAME.time, 5, mode=other["mode"]),
        lambda other: Lifetimes.progressive(FRAME.volts, other.ones),
        lambda other: Lifetimes.from_returns(FRAME.time, other[["ones"]]),
        lambda other: jl.TypeII(5, 3).declare(FRAME.time, mode=other["mode"]),
        lambda other: jl.read({"time": FRAME.time, "failed": other.ones}),
        lambda other: voltage_fit().at(volts=FRAME.volts, ones=other.ones),
        lambda other: voltage_fit().fleet_failures(1.0, FRAME.time, covariates=other),
    ],
)
def test_columns_that_pandas_would_pair_otherwise_are_warned_of(build):
    shuffled = FRAME.sort_values("time")
    with pytest.warns(jl.AccuracyWarning, match="same rows in different orders"):
        build(shuffled)
    build(shuffled.sort_index())
    build(FRAME.set_axis([0, 4, 7]))


@pytest.mark.parametrize("table", [np.array, pd.DataFrame, pa.table])
def test_a_table_of_returns_has_a_row_for_each_shipment(table):
    data = Lifetimes.from_returns([100, 200], table(pd.DataFrame({1: [3, 7], 2: [5, 11]})))
    assert data.count.tolist() == [3, 5, 92, 7, 11, 182]


def test_returns_by_name_or_with_an_empty_corner_are_refused():
    with pytest.raises(jl.DataError, match="a list for each shipment"):
        Lifetimes.from_returns([100, 200], {1: [3, 5], 2: [7]})
    with pytest.raises(jl.DataError, match=r"row 1 .* jaxlife\.read"):
        Lifetimes.from_returns([100, 200], pd.DataFrame([[3, 5], [7, None]]))


def test_names_that_are_one_as_text_are_refused():
    with pytest.raises(jl.DataError, match="2 covariates are called '1'"):
        Lifetimes.complete([1, 2], covariates={1: [1, 2], "1": [5, 6]})
    with pytest.raises(jl.DataError, match="2 groups are called '1'"):
        jl.compare_groups(jl.Weibull, dict.fromkeys([1, "1", 2], jl.datasets.fans()))


def test_a_lots_number_keeps_every_digit():
    data = Lifetimes.complete([1], covariates={"lot": 20240102, "ohms": 2e6, "volts": 1 / 3})
    assert data.covariates.describe() == "lot = 20240102, ohms = 2e+06, volts = 0.333333"


@pytest.mark.parametrize(
    "build",
    [
        Lifetimes.complete,
        lambda times: Lifetimes.type_i(times, len(times), 50.0),
        lambda times: Lifetimes.type_ii(times, len(times)),
        lambda times: jl.read({"hours": times}),
        lambda times: jl.read(pd.Series(times, name="hours").value_counts().reset_index()),
    ],
)
def test_survivors_that_are_given_as_failures_are_warned_of(build):
    with pytest.warns(jl.AccuracyWarning, match="3 units share the last time, 50,"):
        assert build([12, 30, 47, 50, 50, 50]).failures == 6
    # Rounding ties other times too.
    build([12, 30, 30, 47, 50, 50, 50])


def test_a_tie_at_the_end_is_believed_once_its_units_are_said_to_have_failed():
    times = [12, 30, 47, 50, 50, 50]
    assert Lifetimes.right_censored(times, failed=[1] * 6).failures == 6
    assert jl.read({"hours": times}, state="none").failures == 6
