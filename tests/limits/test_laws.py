"""Four laws that limits keep, for every model of the table and on data of several sizes."""

import functools
import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxlife as jl
from benchmarks.model_table import KINDS, TABLE, columns
from tests.model_table import TABLE as WITH_ORACLES
from tests.reference import near_an_edge

SHARES = np.array([0.02, 0.1, 0.35, 0.6])


def of_table(entry, kind, rows):
    found = columns(entry, kind, seed=rows, rows=rows)
    return entry.model, jl.Lifetimes(**found), entry.use


def of_step_stress(seed):
    (entry,) = (each for each in WITH_ORACLES if each.name == "step_stress")
    return entry.model, entry.data(seed, 24), entry.use


# Each model meets one of the kinds of row and one of the sizes, in turn.
TURNS = zip(TABLE, itertools.cycle(itertools.product((40, 100), KINDS)))
CASES = {entry.source: functools.partial(of_table, entry, k, n) for entry, (n, k) in TURNS}
CASES |= {f"step stress {seed}": functools.partial(of_step_stress, seed) for seed in range(3)}
CURE_REGRESSION = jl.Regression(jl.LimitedFailure.of(jl.Weibull), "z", fraction="z")
CASES |= {
    "plateau": lambda: (jl.Gompertz, near_an_edge("plateau_lower_limit_gompertz"), {}),
    "near the fraction": lambda: (
        CURE_REGRESSION,
        near_an_edge("cure_regression_lower_limit_is_inf"),
        {"z": -1},
    ),
}

pytestmark = [pytest.mark.long, pytest.mark.filterwarnings("ignore::jaxlife.AccuracyWarning")]


def assert_laws(life, method):
    narrow, wide = (life.quantile(SHARES, level, method) for level in (0.8, 0.95))
    assert (narrow.lower <= narrow.value).all()
    assert (narrow.value <= narrow.upper).all()
    assert (wide.lower <= narrow.lower).all()
    assert (narrow.upper <= wide.upper).all()
    for curve in *narrow[1:3], *wide[1:3]:
        assert (curve[:-1] <= curve[1:]).all()
    for side in "lower", "upper":
        times = getattr(wide, side)
        reached = (times > 0) & (times < np.inf)
        found = getattr(life.reliability(times[reached], 0.95, method), side)
        assert_allclose(1 - found, SHARES[reached], rtol=1e-4)


@pytest.mark.parametrize("case", CASES)
def test_limits_hold_the_estimate_nest_rise_and_agree(case):
    model, data, use = CASES[case]()
    fit = jl.fit(model, data)
    for method in "auto", "profile":
        assert_laws(fit.at(use) if use else fit, method)
