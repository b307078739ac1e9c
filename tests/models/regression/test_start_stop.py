"""A unit's record of loads ends when it fails, and no answer may take that for a cause."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize

import jaxlife as jl
from jaxlife.simulation.replicas import replicas

STARTS, END = np.array([0.0, 4.0, 7.0]), 9.0
STOPS = np.append(STARTS[1:], END)


def as_spans(lives, loads):
    """With a row of loads for each unit."""
    unit, step = np.nonzero(lives[:, None] > STARTS)
    stop = np.minimum(lives[unit], STOPS[step])
    upper = np.where(stop == lives[unit], stop, np.inf)
    columns = {"x": np.broadcast_to(loads, (len(lives), 3))[unit, step]}
    return jl.Lifetimes(stop, upper, entry=STARTS[step], covariates=columns, subject=unit)


def exponential_lives(rates, seed=0):
    """By a fresh draw in each step."""
    waits = np.random.default_rng(seed).exponential(1 / rates)
    return np.where(waits < STOPS - STARTS, STARTS + waits, np.inf).min(axis=1)


def test_one_schedule_becomes_that_step_stress():
    data = as_spans(np.array([1.0, 4.0, 5.0, 8.0, 20.0]), [0.0, 1.0, 2.0])
    assert_array_equal(data.covariates["x"].starts, [STARTS] * 5)
    assert_array_equal(data.covariates["x"].values, [[0, 1, 2]] * 5)


@pytest.mark.parametrize("kind", [jl.ProportionalHazards, jl.Regression])
def test_a_failure_as_a_step_begins_keeps_the_load_that_it_had(kind):
    data = as_spans(np.array([4.0, 7.0, 8.0, 20.0]), [0.0, 1.0, 1.0])
    found = jl.fit(kind(jl.Exponential, "x"), data)
    # One failure in 16 hours at the first load, and two in 12 at the second.
    assert abs(found.params["x"]) == pytest.approx(np.log((2 / 12) / (1 / 16)))


@pytest.mark.parametrize(
    "change",
    [
        {"covariates": {"x": [0, 0, 1, 0, 2]}},
        {"upper": [np.inf, np.inf, np.inf, np.inf, np.inf]},
        {"upper": [5, np.inf, np.inf, np.inf, np.inf]},
        {"lower": [1, 4, 9, 5, 9], "entry": [0, 0, 4, 0, 5]},
    ],
    ids=["others differ", "a survivor", "it may have lived on", "others differ in time"],
)
def test_no_step_is_guessed(change):
    spans = {
        "lower": [1, 4, 9, 4, 9],
        "upper": [1, np.inf, np.inf, np.inf, np.inf],
        "entry": [0, 0, 4, 0, 4],
        "covariates": {"x": [0, 0, 1, 0, 1]},
        "subject": [*"abbcc"],
    }
    assert_array_equal(jl.Lifetimes(**spans).covariates["x"].values[0], [0, 1])
    assert_array_equal(jl.Lifetimes(**spans | change).covariates["x"].values[0], [0, 0])


@pytest.mark.long
def test_replicas_end_with_the_test_and_no_plot_shows_only_the_longest_lived(x64):
    loads = np.resize([[0.0, 1.0, 2.0], [0.0, 2.0, 1.0]], (200, 3))
    data = as_spans(exponential_lives(0.012 * np.exp(0.6 * loads)), loads)
    fit = jl.fit(jl.ProportionalHazards(jl.Exponential, "x"), data)
    for replica in replicas(fit.maximum.model, np.tile(fit.maximum.values, (8, 1)), 0):
        assert replica.last_time == END
    ax = jl.plots.survival(fit.at(x=jl.StepStress(STARTS, loads[0])))
    assert "Kaplan-Meier" not in [line.get_label() for line in ax.lines]
    with pytest.raises(ValueError, match="steps that differ"):
        jl.plots.probability(fit)


@pytest.mark.long
def test_the_survivors_on_one_path_are_its_fleet():
    loads = np.resize([[0.0, 1.0, 2.0], [0.0, 2.0, 1.0]], (200, 3))
    lives = exponential_lives(0.012 * np.exp(0.6 * loads))
    fit = jl.fit(jl.ProportionalHazards(jl.Exponential, "x"), as_spans(lives, loads))
    found = fit.at(x=jl.StepStress(STARTS, loads[0])).returns(1, period=1.0)
    assert found.units == (lives[::2] > END).sum()


@pytest.mark.long
def test_a_ratio_drifts_with_the_current_load_alone():
    rng = np.random.default_rng(1)
    loads = rng.normal(0.5, 0.7, (150, 3)).cumsum(axis=1)
    lives = exponential_lives(0.08 * np.exp(0.5 * loads))
    exits = np.minimum(lives, END)[:, None]
    failing = (lives[:, None] > STARTS) & (lives[:, None] <= STOPS)

    def depth(level, log_shape, slope, drift=0.0):
        """In each step, the hazard is that of a Weibull whose shape depends on the load."""
        power = np.exp(drift * loads)
        shape, factor = np.exp(log_shape) * power, np.exp(power * (level + slope * loads))
        gains = factor * (np.minimum(exits, STOPS) ** shape - np.minimum(exits, STARTS) ** shape)
        return gains.sum() - np.log(factor * shape * exits ** (shape - 1))[failing].sum()

    held, free = (
        optimize.minimize(lambda v: depth(*v), [-2.5, 0.0, 0.5, 0.0][:size]).fun for size in (3, 4)
    )
    fit = jl.fit(jl.ProportionalHazards(jl.Weibull, "x"), as_spans(lives, loads))
    assert_allclose(jl.proportionality_test(fit)["x"].statistic, 2 * (held - free), atol=1e-5)
