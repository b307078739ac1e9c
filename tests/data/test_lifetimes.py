import numpy as np
import pandas as pd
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
