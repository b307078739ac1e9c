"""Each fast path against the general search, and the Weibull's against mpmath."""

import jax
import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxlife as jl
from benchmarks.batches import batches
from jaxlife.data.rows import Rows
from jaxlife.estimation import fast_paths
from jaxlife.estimation.batched import traced_search
from jaxlife.estimation.fast_paths import weibull
from jaxlife.estimation.search import best_of, model_endings
from jaxlife.models.choice import family_model
from jaxlife.models.family import FamilyLikelihood
from jaxlife.runtime.precision import host_loop

LOCATION_SCALE = jl.Weibull, jl.LogNormal, jl.LogLogistic


@host_loop()
def general_search(model):
    return best_of(model_endings(model), model.likelihood)


def assert_same_maximum(ours, theirs):
    errors = np.sqrt(theirs.covariance.diagonal())
    assert ours.status == theirs.status == jl.Status.CONVERGED
    assert ours.log_likelihood == pytest.approx(theirs.log_likelihood, abs=1e-8)
    assert_allclose((ours.params - theirs.params) / errors, 0, atol=1e-7)
    assert_allclose((ours.covariance - theirs.covariance) / errors / errors[:, None], 0, atol=1e-6)


def awkward_sample(seed, intervals):
    """Any shape and unit, huge and zero counts, survivors at 0, and intervals of any width."""
    rng = np.random.default_rng(seed)
    n = rng.integers(2, 60)
    life, limit = 10 ** rng.uniform(-9, 9) * rng.weibull(10 ** rng.uniform(-1, 2.3), (2, n))
    limit *= rng.random(n) > 0.05
    failed = life <= limit
    failed[0] = True
    lower, upper = np.where(failed, life, limit), np.where(failed, life, np.inf)
    count = np.where(failed, rng.integers(0, 4, n), np.floor(10 ** rng.uniform(-1, seed % 10, n)))
    count[0] = 1
    if intervals:
        width = 10 ** rng.uniform(-13, 1, n) * (rng.random(n) < 0.8)
        lower = np.where(failed, lower / (1 + width) * (rng.random(n) < 0.9), lower)
        upper *= 1 + width
    return jl.Lifetimes(lower, upper, count)


@pytest.mark.long
@pytest.mark.parametrize("intervals", [False, True])
def test_the_weibulls_closed_forms_equal_the_general_search(intervals, x64):
    compared = 0
    for seed in range(400):
        data = awkward_sample(seed, intervals)
        generic, ours = general_search(family_model(jl.Weibull, {}, data)), weibull.optimum(data)
        assert (ours.status == 0) == (generic.status == 0), seed
        if ours.status == 0:
            compared += 1
            assert_allclose(ours.params, generic.params, rtol=1e-8)
            assert_allclose(ours.covariance, generic.covariance, rtol=1e-5)
            assert ours.log_likelihood == pytest.approx(float(generic.log_likelihood), rel=1e-9)
    assert compared > 350


@pytest.mark.parametrize(
    "data",
    [
        jl.datasets.fans(),
        jl.datasets.cracks(),
        jl.Lifetimes([0, 1, 2, 3, 3, 5], [2, 1, 2 + 1e-11, 4, 1e30, np.inf], [1, 2, 1, 3, 1, 4]),
    ],
    ids=["fans", "cracks", "every kind"],
)
def test_the_closed_forms_are_exact_to_rounding(data, x64):
    def log_likelihood(scale, shape):
        total = 0
        for lower, upper, count in zip(data.lower, data.upper, data.count, strict=True):
            before, after = ((mpmath.mpf(t) / scale) ** shape for t in (lower, upper))
            chance = shape * before / lower if lower == upper else -mpmath.expm1(before - after)
            total += count * (mpmath.log(chance) - before)
        return total

    found = weibull.optimum(data)
    with mpmath.workdps(60):
        score, information = (
            np.array([float(mpmath.diff(log_likelihood, found.params.tolist(), n)) for n in orders])
            for orders in ([(1, 0), (0, 1)], [(2, 0), (1, 1), (1, 1), (0, 2)])
        )
        height = float(log_likelihood(*map(mpmath.mpf, found.params)))
    covariance = np.linalg.inv(-information.reshape(2, 2))
    assert found.status == jl.Status.CONVERGED
    assert np.abs(covariance @ score / found.params).max() < 1e-13
    assert_allclose(found.covariance, covariance, rtol=1e-7)
    assert found.log_likelihood == pytest.approx(height, rel=1e-13)


def test_times_that_differ_only_by_rounding_have_no_maximum():
    data = jl.Lifetimes.complete([0.1 + 0.2, 0.3, 0.3])
    with pytest.raises(jl.NoMaximumError, match="concentration grows"):
        jl.fit(jl.Weibull, data)
    assert jl.fit_many(jl.Weibull, [data]).status == jl.Status.NO_MAXIMUM


def test_a_few_failures_among_very_many_early_survivors():
    rng = np.random.default_rng(0)
    times = np.sort(rng.weibull(3, (3000, 5)))
    count = np.c_[np.floor(10 ** rng.uniform(0, 12, (3000, 2))), np.ones((3000, 3))]
    failed = np.broadcast_to([False, False, True, True, False], times.shape)
    fits = jl.fit_many(jl.Weibull, jl.Lifetimes.right_censored(times, failed=failed, count=count))
    shape, logs = fits.params["concentration"], np.log(times / times[:, -1:])
    weighted = np.average(logs, axis=1, weights=count * np.exp(shape[:, None] * logs))
    assert_allclose(shape * (weighted - logs[:, 2:4].mean(axis=1)), 1, rtol=1e-11)


@pytest.mark.long
def test_many_intervals_summed_in_blocks_equal_their_counted_form():
    cracks = jl.datasets.cracks()
    repeats = 300 * cracks.count.astype(int)
    long = jl.Lifetimes(np.repeat(cracks.lower, repeats), np.repeat(cracks.upper, repeats))
    with jax.enable_x64(True):
        ours, generic = weibull.optimum(long), general_search(family_model(jl.Weibull, {}, cracks))
    assert ours.status == jl.Status.CONVERGED
    assert_allclose(ours.params, generic.params, rtol=1e-10)
    assert_allclose(300 * ours.covariance, generic.covariance, rtol=1e-6)


def test_a_fit_that_the_closed_forms_cannot_certify_comes_from_the_general_search(x64):
    data = awkward_sample(529, intervals=True)
    assert weibull.optimum(data).status != jl.Status.CONVERGED
    fit = jl.fit(jl.Weibull, data)
    errors = list(fit.std_errors.values())
    assert_allclose(jl.score(fit.distribution, data) * errors, 0, atol=1e-6)


@pytest.mark.long
@pytest.mark.parametrize("family", LOCATION_SCALE)
def test_a_log_linear_fit_equals_the_general_search(family):
    rng = np.random.default_rng(0)
    for spread, failing in (0.01, 0.9), (0.5, 0.1), (4.0, 0.5), (1.0, 1.0):
        x = rng.normal([[300.0], [0.0]], [[20.0], [1e-6]], (2, 100))
        life = np.exp(x[0] / 30 - 1e6 * x[1]) * rng.weibull(1 / spread, 100)
        limit = np.append(0.0, np.full(99, np.quantile(life, failing)))
        columns = {"a": x[0], "b": x[1], "lot": rng.integers(0, 2, 100)}
        data = jl.Lifetimes.right_censored(
            np.minimum(life, limit),
            failed=life <= limit,
            count=rng.integers(0, 4, 100),
            covariates=columns,
        )
        for specification in jl.Regression(family, "a + b + lot"), family:
            model = family_model(specification, {}, data)
            quick = host_loop()(fast_paths.of_model)(model)
            assert "likelihood" not in vars(model)
            assert_same_maximum(quick, general_search(model))


@pytest.mark.parametrize("family", LOCATION_SCALE)
@pytest.mark.long
def test_a_traced_fast_path_equals_the_traced_search(family, x64):
    @jax.jit
    @jax.vmap
    def both(data):
        likelihood = FamilyLikelihood.of(family, {}, Rows.in_place(data))
        return fast_paths.of_traced(likelihood), traced_search(likelihood)

    found = both(jl.TypeI(30, 40.0).sample(0, jl.Weibull(50.0, 1.5), 8))
    for place in range(8):
        assert_same_maximum(*jax.tree.map(lambda field, i=place: np.asarray(field[i]), found))


@pytest.mark.long
@pytest.mark.parametrize("frailty", ["normal", "gamma"])
def test_a_frailtys_climbs_in_one_kernel_equal_the_general_search(frailty):
    """Batches that are alike or far apart, so that many a spread is 0."""
    model, spreads = jl.ProportionalHazards(jl.Weibull, "x + (1 | batch)", frailty=frailty), []
    for seed in range(60):
        data = batches(4 + seed % 12, units=2 + seed % 5, sd=seed % 4 / 3, seed=seed)
        quick, general = (family_model(model, None, data) for _ in range(2))
        with host_loop():
            ours, theirs = fast_paths.of_model(quick), general_search(general)
        assert (ours is None) == (theirs.status != jl.Status.CONVERGED), seed
        if ours is not None:
            assert_same_maximum(ours, theirs)
            spreads.append(ours.params[-1])
    assert 10 < np.count_nonzero(spreads) < len(spreads) - 10
