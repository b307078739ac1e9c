"""Every feature, on every model of the table. In CI the costly features take them in turn."""

import functools
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import jaxlife as jl
from jaxlife.bayes.draws import import_arviz
from tests.model_table import CUTOFF, TABLE, BatchEntry


def for_models(turn=0, turns=1, batches=True):
    """The first is among the quick tests, and those whose turn it is among the long ones."""
    cases = [TABLE[0]] + [
        pytest.param(entry, marks=pytest.mark.long if place % turns == turn else pytest.mark.sweep)
        for place, entry in enumerate(TABLE[1:])
        if batches or not isinstance(entry, BatchEntry)
    ]
    return pytest.mark.parametrize("entry", cases, ids=lambda entry: entry.name)


@functools.cache
def fitted(entry):
    return jl.fit(entry.model, entry.data())


@functools.cache
def sampled(entry):
    return jl.posterior(entry.model, entry.data())


def peak(entry):
    fit = fitted(entry)
    return np.array([*fit.params.values()]), np.linalg.cholesky(fit.covariance)


@for_models()
def test_the_maximum_and_its_curvature(entry):
    fit, data, (centre, root) = fitted(entry), entry.data(), peak(entry)
    assert list(fit.params) == list(entry.truth)
    assert fit.log_likelihood == pytest.approx(entry.height(centre, data), abs=1e-8)
    assert entry.climb(data, centre, root) < fit.log_likelihood + 1e-7
    steps = 1e-3 * root.T

    def bend(a, b):
        signs = (1, 1), (1, -1), (-1, 1), (-1, -1)
        return sum(i * j * entry.height(centre + i * a + j * b, data) for i, j in signs) / 4e-6

    assert_allclose([[-bend(a, b) for a in steps] for b in steps], np.eye(len(root)), atol=1e-3)


@for_models()
def test_profile_limits_lie_where_the_deviance_reaches_its_cutoff(entry):
    fit, last = fitted(entry), list(entry.truth)[-1]
    life = entry.in_use(fit).quantile(0.1, method="profile")
    assert life.value == pytest.approx(entry.b10(fit.params), rel=1e-9)

    def short_of(time, vector):
        return entry.survival_in_use(dict(zip(entry.truth, vector, strict=True)), time) - 0.9

    holds = [functools.partial(short_of, limit) for limit in life[1:3]]
    holds += [lambda v, x=x: v[-1] - x for x in fit.interval(last, method="profile")[1:3]]
    heights = np.array([entry.climb(entry.data(), *peak(entry), held=held) for held in holds])
    assert_allclose(2 * (fit.log_likelihood - heights), CUTOFF, atol=1e-4)
    at_limit = entry.in_use(fit).reliability(life.lower, method="profile")
    assert at_limit.lower == pytest.approx(0.9, abs=1e-7)


@for_models(0, 4)
def test_the_posterior_and_leave_one_out(entry):
    fit, post = fitted(entry), sampled(entry)
    rows = jl.compare(entry.in_use(fit), entry.in_use(post), method="wald").rows
    assert abs(rows["B10 life"].distance) < 0.6
    for name, error in fit.std_errors.items():
        assert abs(post.interval(name).value - fit.params[name]) < 0.7 * error
    tree = post.to_arviz(log_likelihood="batch" if isinstance(entry, BatchEntry) else True)
    draw = {name: each[1, 7] for name, each in post.draws.items()}
    assert_allclose(tree["log_likelihood"]["life"][1, 7], entry.terms(draw, entry.data()), 1e-9)
    loo = import_arviz().loo(tree)
    assert (loo["p_loo"] if "p_loo" in dir(loo) else loo.p) == pytest.approx(len(draw), rel=0.4)
    survival = entry.survival_in_use({n: each.ravel() for n, each in post.draws.items()}, 300.0)
    found = entry.in_use(post).reliability(300.0)
    assert_allclose(found[:3], np.quantile(survival, [0.5, 0.025, 0.975], method="nearest"), 1e-9)


@for_models(0, 4)
def test_saving_and_pickling(entry, tmp_path):
    fit, post = fitted(entry), sampled(entry)
    fit.save(tmp_path / "fit.json")
    post.save(tmp_path / "post.nc")
    for copy in jl.load(tmp_path / "fit.json"), pickle.loads(pickle.dumps(fit)):
        assert (copy.family, copy.params) == (entry.model, fit.params)
        assert_array_equal(copy.data.mode, fit.data.mode)
        ours, theirs = (entry.in_use(each).quantile(0.1, method="profile") for each in (copy, fit))
        assert_allclose(ours[:3], theirs[:3], rtol=1e-9)
    for copy in jl.load(tmp_path / "post.nc"), pickle.loads(pickle.dumps(post)):
        assert entry.in_use(copy).summary() == entry.in_use(post).summary()


@for_models(1, 4)
def test_ranking_and_fitting_many(entry):
    datasets = [entry.data(seed) for seed in range(3)]
    many = jl.fit_many(entry.model, datasets)
    for place, data in enumerate(datasets):
        centre = np.array([each[place] for each in many.params.values()])
        best = entry.climb(data, centre, np.linalg.cholesky(many.covariance[place]), starts=3)
        assert many.log_likelihood[place] == pytest.approx(best, abs=1e-6)
    rivals = [jl.Weibull] * (datasets[0].mode is None)
    assert jl.rank(datasets[0], [*rivals, entry.model]).best.family == entry.model


@for_models(2, 4)
@pytest.mark.long
def test_the_test_of_fit_accepts_the_true_model(entry):
    found = jl.goodness_of_fit(fitted(entry), 199)
    assert found.p_value > 0.01
    assert found.replications > 180


# A random effect has no expected information. Its studies are tested with the batches.
@for_models(3, 4, batches=False)
def test_expected_information_is_the_variance_of_the_score(entry):
    n, names = 120_000, list(entry.truth)
    data, step = entry.data(5, n), {name: 1e-6 * max(abs(v), 1) for name, v in entry.truth.items()}

    def moved(name, sign):
        return entry.terms(entry.truth | {name: entry.truth[name] + sign * step[name]}, data)

    scores = np.array([(moved(name, 1) - moved(name, -1)) / (2 * step[name]) for name in names])
    exact = jl.expected_information(entry.law, entry.plan(n))
    white = np.linalg.solve(np.linalg.cholesky(exact), scores)
    assert_allclose(white @ white.T, np.eye(len(names)), atol=0.04)


@for_models(3, 4, batches=False)
@pytest.mark.long
def test_a_study_reaches_the_information_bound(entry):
    use = {"use": entry.use} if entry.use else {}
    study = jl.study(0, entry.law, entry.plan(960), 256, quantiles=[0.1], **use)
    assert study.truth["B10"] == pytest.approx(entry.b10(entry.truth), rel=1e-9)
    spreads = np.sqrt(study.covariance.diagonal())
    assert (np.abs([*study.bias.values()]) < 0.35 * spreads).all()
    assert_allclose(spreads[:-1], np.sqrt(study.bound.diagonal()[:-1]), rtol=0.2)
    planned = jl.precision(entry.law, entry.plan(960), "quantile", 0.1, **use)
    assert planned.std_error == pytest.approx(spreads[-1], rel=0.2)


@for_models(2, 4)
def test_the_plots_draw_the_fitted_life(entry):
    fit = fitted(entry)
    ax = jl.plots.survival(entry.in_use(fit))
    right, bottom = ax.get_xlim()[1], ax.get_ylim()[0]

    def crosses_the_axes_as_fitted(points):
        # Far beyond the axis, a curve is cut short.
        times, shares = np.maximum(points[points[:, 0] < 10 * right].T, 1e-300)
        leaves = times.max() > 0.99 * right or shares.min() < bottom + 0.01
        agrees = np.allclose(shares, entry.survival_in_use(fit.params, times))
        enough = len(points) > 40 and len(times) >= 40
        return enough and shares.max() > 0.99 and leaves and agrees

    assert any(crosses_the_axes_as_fitted(line.get_xydata()) for line in ax.lines)
    for plot in jl.plots.probability, jl.plots.hazard:
        assert plot(entry.in_use(fit)).lines
    assert jl.plots.residuals(fit).lines
