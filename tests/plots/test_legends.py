"""Where legends and boxes stand, and what they and the marks say."""

import itertools

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxlife as jl
from jaxlife.display.legends import add_legend
from jaxlife.display.styling import axes_or_new, label_axis

LONG = "Acme Precision Components, Shenzhen plant, building 12, WERK_NORD_LINIE_7_" * 2


@pytest.fixture(autouse=True)
def closed():
    yield
    plt.close("all")


def assert_nothing_overlaps(ax):
    ax.figure.canvas.draw()
    parts = [ax.bbox, ax.xaxis.label.get_window_extent(), ax.get_legend().get_window_extent()]
    parts += [text.get_window_extent() for text in ax.texts]
    assert not any(first.overlaps(second) for first, second in itertools.combinations(parts, 2))
    page = ax.figure.bbox.padded(1)
    assert all(page.contains(*part.min) and page.contains(*part.max) for part in parts)


def drawn(ax, gid):
    return np.concatenate([line.get_xydata() for line in ax.lines if line.get_gid() == gid])


@pytest.mark.parametrize("name", ["line", LONG])
def test_a_new_figure_grows_so_that_nine_groups_squash_nothing(name):
    ax = axes_or_new(None)
    for group in range(9):
        ax.plot([0, 1], [0, group], label=f"{name} {group}")
    label_axis(ax, "x", name, False)
    add_legend(ax, [f"$^{name}$ = 1", "failures = 3"])
    assert_nothing_overlaps(ax)
    assert ax.bbox.height / ax.figure.dpi > 3


@pytest.mark.parametrize("layout", [None, "constrained", "tight afterwards", "placed by hand"])
def test_a_users_axes_make_room_once_however_often_they_are_drawn_on(layout):
    figure = plt.figure(layout=layout if layout == "constrained" else None)
    ax = figure.add_axes((0.1, 0.1, 0.8, 0.8)) if layout == "placed by hand" else figure.subplots()
    ax.plot([0, 1], label="data")
    label_axis(ax, "x", "time", False)
    for _ in range(3):
        add_legend(ax, ["scale = 1", "shape = 2", "failures = 3"])
    if layout == "tight afterwards":
        figure.tight_layout()
    assert_nothing_overlaps(ax)
    assert len(ax.texts) == 1
    assert ax.get_position().height > 0.55
    assert_allclose(figure.get_size_inches(), plt.rcParams["figure.figsize"])


def test_the_box_and_the_suspensions_of_a_plain_fit():
    times, failed = np.array([1e-3, 2, 3, 4, 5, 6]), np.array([0, 1, 0, 1, 1, 0], bool)
    ax = jl.plots.probability(jl.fit(jl.Weibull, jl.Lifetimes.right_censored(times, failed=failed)))
    assert_nothing_overlaps(ax)
    shape, _, scale = stats.weibull_min.fit(
        stats.CensoredData.right_censored(times, ~failed), floc=0
    )
    box = dict(line.split(" = ") for line in ax.texts[0].get_text().split("\n")[1:])
    assert list(box) == ["scale (η)", "concentration (shape β)", "failures", "suspensions"]
    assert_allclose([*map(float, box.values())], [scale, shape, 3, 3], rtol=1e-3)
    assert_allclose(drawn(ax, "suspensions")[:, 0], [3, 6])
    assert "suspensions (1 before the axis starts)" in ax.get_legend_handles_labels()[1]


@pytest.mark.long
def test_a_regression_shows_the_units_of_every_level():
    volts, lots = np.repeat([2.0, 3.0, 4.0], 12), np.tile(["a", "b", "c"], 12)
    times = np.minimum(1e4 / volts**2 * np.random.default_rng(0).weibull(2, 36), 2000)
    data = jl.Lifetimes.right_censored(
        times, failed=times < 2000, covariates={"volts": volts, "lot": lots}
    )
    use = jl.fit(jl.Regression(jl.Weibull, "log(volts) + lot"), data).at(volts=1, lot="b")
    for name in "volts", "lot":
        ax = jl.plots.life_stress(use, covariate=name)
        assert_nothing_overlaps(ax)
        assert_allclose(np.sort(drawn(ax, "units")[:, 1]), np.sort(times))
        assert ax.get_ylim()[0] < times.min()
    ax = jl.plots.probability(use)
    assert_nothing_overlaps(ax)
    assert f"suspensions = {(times == 2000).sum()}\nAt volts = 1" in ax.texts[0].get_text()


@pytest.mark.long
def test_a_row_of_no_units_does_not_widen_the_stress_axis():
    times, volts = [9.0, 7.0, 4.0, 3.0, 5.0], [1.0, 1.0, 2.0, 2.0, 500.0]
    data = jl.Lifetimes(times, times, [2, 2, 2, 2, 0], covariates={"volts": volts})
    ax = jl.plots.life_stress(jl.fit(jl.Regression(jl.Weibull, "volts"), data))
    assert 2 <= ax.get_xlim()[1] < 3
