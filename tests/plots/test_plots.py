import itertools

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxlife as jl
from jaxlife.display.styling import label_axis


def line(ax, label):
    ax.figure.canvas.draw()
    return next(each for each in ax.lines if each.get_label().startswith(label)).get_xydata()


@pytest.fixture(scope="module")
def fit():
    return jl.fit(jl.Weibull, jl.Lifetimes.right_censored([1, 2, 3, 4, 5], failed=[1, 0, 1, 1, 0]))


def test_plotting_positions_allow_for_censoring(fit):
    ax = plt.subplots()[1]
    assert jl.plots.probability(fit, ax=ax) is ax
    steps = 1 - np.cumprod([1, 4 / 5, 2 / 3, 1 / 2])
    assert_allclose(line(ax, "data"), np.c_[[1, 3, 4], (steps[1:] + steps[:-1]) / 2])


@pytest.mark.long
@pytest.mark.parametrize("family", [jl.Weibull, jl.Weibull3])
def test_the_fit_is_straight_on_its_own_paper(family):
    ax = jl.plots.probability(jl.fit(family, jl.datasets.carbon_fibres()))
    assert np.corrcoef(ax.transData.transform(line(ax, family.__name__)).T)[0, 1] > 1 - 1e-6


def test_many_points_are_thinned_but_keep_their_tails():
    times = np.sort(np.random.default_rng(0).weibull(2, 100_000))
    points = line(jl.plots.probability(jl.fit(jl.Weibull, jl.Lifetimes.complete(times))), "data")
    assert len(points) < 500
    assert_allclose(
        points[[0, 1, -1]], np.c_[times[[0, 1, -1]], [0.5e-5, 1.5e-5, 1 - 0.5e-5]], rtol=1e-6
    )


def test_survival_hazard_and_profile_curves(fit):
    scale, shape = fit.params.values()
    times, heights = line(jl.plots.survival(fit), "Weibull")[1:-1].T
    assert_allclose(heights, np.exp(-((times / scale) ** shape)), rtol=1e-8)
    times, heights = line(jl.plots.hazard(fit), "Weibull").T
    assert_allclose(heights, shape / scale * (times / scale) ** (shape - 1))
    values, heights = line(jl.plots.profile(fit, "concentration"), "profile").T
    assert values[heights.argmax()] == pytest.approx(shape, rel=0.03)
    assert_allclose(line(jl.plots.contours(fit), "MLE"), [[scale, shape]])


def test_the_shape_map_and_the_precision_curve():
    assert_allclose(line(jl.plots.hazard_shapes(jl.BurrX(1.0, 0.3)), "BurrX"), [[2, 0.3]])
    ends, factors = line(jl.plots.precision(jl.Exponential(1.0), [50, 200], "rate"), "50 units").T
    assert_allclose(np.log(factors), 1.959964 / np.sqrt(-50 * np.expm1(-ends)), rtol=1e-6)


@pytest.mark.parametrize("logarithmic", [True, False])
@pytest.mark.parametrize("high", [0.002, 1_300, 4_000, 20_000, 60_000, 220_000, 900_000])
def test_labels_on_a_narrow_axis_do_not_collide(high, logarithmic):
    ax = plt.subplots(figsize=(4.3, 3), layout="constrained")[1]
    label_axis(ax, "x", "time", logarithmic)
    ax.set_xlim(high / (1.1 + high / 400) * logarithmic, high)
    ax.figure.canvas.draw()
    low, high = ax.get_xlim()
    shown = [each for each in ax.get_xticklabels() if low <= each.get_position()[0] <= high]
    boxes = [each.get_window_extent() for each in shown]
    assert len(boxes) >= 2
    assert all(left.x1 < right.x0 for left, right in itertools.pairwise(boxes))


@pytest.mark.parametrize("threshold", [-3.0, 3.0])
def test_the_hazard_band_starts_two_standard_errors_above_the_threshold(threshold):
    law, shares = stats.weibull_min(4, threshold, 20), (np.arange(400) + 0.5) / 400
    fit = jl.fit(jl.Weibull3, jl.Lifetimes.complete(law.ppf(shares)))
    ax = jl.plots.hazard(fit)
    times = line(ax, "Weibull3")[:, 0]
    clear = times[times > fit.params["threshold"] + 2 * fit.std_errors["threshold"]]
    assert ax.collections[0].get_paths()[0].vertices[:, 0].min() == clear[0]


@pytest.mark.long
def test_the_histogram_of_one_parameter_keeps_draws_far_from_the_likelihood():
    data = jl.datasets.fans()
    post = jl.posterior(jl.Exponential, data, {"rate": (2.0e-4, 2.1e-4)})
    ax = jl.compare(jl.fit(jl.Exponential, data), post).plot()
    edges = ax.patches[0].get_data().edges
    assert_allclose(edges[[0, -1]], [post.draws["rate"].min(), post.draws["rate"].max()])
