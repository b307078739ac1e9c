"""Four laws that limits keep, for every model of the table and on data of several sizes."""

import functools
import itertools
import warnings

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


def nested_bands(life, method, explained=False):
    """Limits that break a law must be ``explained`` by a warning, or may not break it."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        narrow, wide = (life.quantile(SHARES, level, method) for level in (0.8, 0.95))
    said = " ".join(str(each.message) for each in caught) * explained
    assert ((narrow.lower <= narrow.value) & (narrow.value <= narrow.upper)).all() or "side" in said
    assert (wide.lower <= narrow.lower).all()
    assert (narrow.upper <= wide.upper).all()
    for curve in *narrow[1:3], *wide[1:3]:
        assert (curve[:-1] <= curve[1:]).all() or "turn back" in said
    return wide


def assert_agreement(life, method, wide, rtol):
    for side in "lower", "upper":
        times = getattr(wide, side)
        reached = (times > 0) & (times < np.inf)
        found = getattr(life.reliability(times[reached], 0.95, method), side)
        assert_allclose(1 - found, SHARES[reached], rtol=rtol)


@pytest.mark.parametrize("case", CASES)
def test_limits_hold_the_estimate_nest_rise_and_agree(case):
    model, data, use = CASES[case]()
    fit = jl.fit(model, data)
    life = fit.at(use) if use else fit
    for method in "auto", "profile":
        assert_agreement(life, method, nested_bands(life, method), 1e-4)
    # The delta method works on another scale for each quantity, so those cannot agree.
    if np.isfinite(life.distribution.icdf(SHARES)).all():
        for method in "wald", "log_wald":
            nested_bands(life, method, explained=True)


@pytest.mark.parametrize("family", [jl.Weibull, jl.Gompertz])
@pytest.mark.parametrize("method", ["r_star", "bootstrap", "bootstrap_root"])
def test_simulated_and_adjusted_limits_keep_the_laws(family, method):
    (entry,) = (each for each in TABLE if each.model is family)
    fit = jl.fit(*of_table(entry, KINDS[0], 40)[:2])
    wide = nested_bands(fit, method)
    # A bootstrap is calibrated at each point anew, from the same simulated tests.
    assert_agreement(fit, method, wide, 1e-4 if method == "r_star" else 0.15)


def test_a_band_that_turns_back_says_so():
    fit = jl.fit(jl.Weibull, jl.Lifetimes.type_i([20.0, 70.0], 50, 100.0))
    with pytest.warns(jl.AccuracyWarning, match="turn back"):
        band = fit.quantile([0.05, 0.5, 0.9], method="log_wald")
    assert band.lower[-1] < band.lower[0]
