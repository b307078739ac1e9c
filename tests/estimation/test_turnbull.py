"""Turnbull's estimate where rows overlap in every way, and under truncation."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize

import jaxlife as jl
from jaxlife.estimation.nonparametric import nonparametric_cdf


def scattered(seed, rows, late, cut):
    """Intervals with no common inspections, and some exact times."""
    rng = np.random.default_rng(seed)
    life = rng.weibull(1.5, rows) + 0.5
    below, above = rng.uniform(0, 0.4, (2, rows)) * (rng.random(rows) < 0.8)
    entry = (life - below) * rng.random(rows) * (rng.random(rows) < 0.5) * late
    cutoff = life + above + np.where(rng.random(rows) < 0.6 * cut, rng.random(rows), np.inf)
    return jl.Lifetimes(life - below, life + above, rng.integers(1, 9, rows), entry, cutoff=cutoff)


def memberships(data, times):
    """Whether each row may have failed at each time, and whether it would have been seen."""
    lower, upper = data.lower[:, None], data.upper[:, None]
    entry = 0 * lower if data.entry is None else data.entry[:, None]
    cutoff = np.inf if data.cutoff is None else data.cutoff[:, None]
    inside = ((times > lower) | (times == upper)) & (times <= upper)
    return inside, (times > entry) & (times <= cutoff)


@pytest.mark.parametrize("cut", [False, True])
@pytest.mark.parametrize("late", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_no_mass_anywhere_would_raise_the_likelihood(seed, late, cut):
    data = scattered(seed, 300, late, cut)
    steps = nonparametric_cdf(data)
    mass = steps.after - steps.before
    chance, visible = (each @ mass for each in memberships(data, steps.end))
    inside, seen = memberships(data, np.r_[steps.end, np.linspace(0.01, 5, 5000)])
    growth = (data.count / chance) @ inside - (data.count / visible) @ seen
    assert_allclose(growth[: len(mass)] / data.units, 0, atol=1e-5)
    assert growth.max() / data.units < 1e-5


@pytest.mark.parametrize("seed", range(3))
def test_under_both_truncations_no_other_start_leads_higher(seed):
    data = scattered(seed, 25, True, True)
    bounds = np.r_[data.lower, data.upper, data.entry, data.cutoff[data.cutoff < np.inf]]
    inside, seen = memberships(data, np.unique([bounds, bounds + 1e-9]))

    def depth(mass):
        chance, visible = inside @ mass, seen @ mass
        slope = (data.count / visible) @ seen - (data.count / chance) @ inside
        return data.count @ np.log(visible / chance), slope

    starts = np.random.default_rng(0).uniform(1, 9, (4, inside.shape[1]))
    options = {"jac": True, "bounds": [(1e-9, None)] * inside.shape[1], "tol": 1e-14}
    best = min(optimize.minimize(depth, start, **options).fun for start in starts)
    steps = nonparametric_cdf(data)
    chance, visible = (each @ (steps.after - steps.before) for each in memberships(data, steps.end))
    assert data.count @ np.log(visible / chance) == pytest.approx(best, abs=1e-5)


@pytest.mark.parametrize("weight", [1e-9, 1.0, 1e6])
def test_cells_with_very_few_and_very_many_units(weight):
    counts = np.array([1, 10**9, 1000, 1, 1])
    lower, upper = [0, 1, 2, 3, 4, 1], [1, 2, 3, 4, np.inf, 4]
    data = jl.Lifetimes(lower, upper, [*counts, 10**6], weight=np.full(6, weight))
    # The last row's units are shared out as those in its three cells are.
    units = counts * np.r_[1, [1 + 1e6 / counts[1:4].sum()] * 3, 1]
    steps = nonparametric_cdf(data)
    assert_allclose(steps.after - steps.before, units[:4] / units.sum(), rtol=1e-4)


def test_the_estimate_ends_where_no_one_is_known_to_have_lived_on():
    # The second row has no more chance if any mass lies beyond the first.
    data = jl.Lifetimes([0, 0, 3, 4, 5], [1, 6, 4, 5, 6], [1, 50, 1, 1, 1], [0, 0, 2, 2, 2])
    with pytest.warns(jl.AccuracyWarning, match="later entries count for nothing"):
        assert jl.nonparametric(data).reliability(1.5).value == 0


def test_it_begins_where_the_rows_with_later_cutoffs_do():
    data = jl.Lifetimes([1, 2, 5, 6, 6], [1, 2, 5, 6, 6], cutoff=[3, 3, 7, 7, 7])
    with pytest.warns(jl.AccuracyWarning) as caught:
        found = jl.nonparametric(data).reliability([4, 5.5]).value
    assert_allclose(found, [1, 2 / 3])
    assert any("where 2 of the units could" in str(each.message) for each in caught)
