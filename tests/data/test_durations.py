"""A duration would be counted in nanoseconds, so it is refused wherever a time is taken."""

import datetime

import numpy as np
import pandas as pd
import polars as pl
import pytest

import jaxlife as jl

LAW = jl.Weibull(100.0, 2.0)
ONE = [np.timedelta64(5, "ns"), np.timedelta64(5, "D"), pd.Timedelta(days=5), datetime.timedelta(5)]
MANY = [
    pd.to_timedelta([5, 6], unit="D"),
    pd.Series(pd.to_timedelta([5, 6], unit="D")),
    pl.Series([datetime.timedelta(5), datetime.timedelta(6)]),
    np.array([np.timedelta64(5, "ns"), 6.0], object),
    pd.to_datetime(["2020-01-01", "2020-01-02"], utc=True),
]


def fans():
    return jl.fit(jl.Weibull, jl.datasets.fans())


@pytest.mark.parametrize(
    "use",
    [
        LAW.survival,
        LAW.log_prob,
        LAW.hazard,
        jl.Lifetimes.complete,
        lambda t: jl.Lifetimes([9, 9], [9, 9], entry=t),
        lambda t: jl.Inspection(5, t),
        lambda t: jl.Weibull(t, 2.0),
        lambda t: jl.Censored(LAW, upper=t),
        lambda t: fans().reliability(t),
        lambda t: fans().summary(method="wald", times=t),
        lambda t: fans().profile("scale", t),
        lambda t: jl.posterior(jl.Weibull, jl.datasets.fans(), {"scale": t}),
    ],
)
def test_several(use):
    for times in *MANY, *([each, 2 * each] for each in ONE):
        with pytest.raises(jl.DataError, match="plain numbers in the unit of the data"):
            use(times)


@pytest.mark.parametrize(
    "use",
    [
        lambda t: jl.TypeI(5, t),
        lambda t: jl.Hybrid(5, 2, t),
        lambda t: jl.Lifetimes.type_i([1], 5, t),
        lambda t: jl.datasets.fans().rounded(t),
        lambda t: jl.fit(jl.Weibull, jl.datasets.fans(), {"scale": t}),
        lambda t: jl.precision(LAW, jl.TypeI(5, 9), "reliability", t),
        lambda t: jl.best_inspections(LAW, 9, 2, end=t),
    ],
)
def test_one(use):
    for time in ONE:
        with pytest.raises(jl.DataError, match="plain numbers in the unit of the data"):
            use(time)
