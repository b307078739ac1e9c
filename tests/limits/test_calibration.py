"""r*, the choice that "auto" makes, and coverage judged on the device."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import jaxlife as jl
from benchmarks.coverage import LateEntry, both_tails
from benchmarks.oracle import Oracle
from jaxlife.studies.coverage import CoverageTrial
from tests.reference import case

LEVEL = np.log(-np.log(0.9))


def modified_root(data, terms, peak, held):
    """Severini's formula as printed, by differences, with the first parameter held."""
    steps = 1e-4 * np.eye(len(peak))

    def scores(point):
        return np.array([(terms(point + h) - terms(point - h)) / 2e-4 for h in steps])

    def information(point):
        return -np.array(
            [(scores(point + h) - scores(point - h)) @ data.count / 2e-4 for h in steps]
        )

    def best(first, start):
        gradient = lambda rest: (scores(np.append(first, rest)) @ data.count)[len(first) :]  # noqa: E731
        return np.append(first, optimize.root(gradient, start, tol=1e-12).x)

    top, there = best([], peak), best([held], peak[1:])
    gains, weighted = terms(top) - terms(there), scores(top) * data.count
    crossed = np.column_stack([weighted @ gains, (weighted @ scores(there).T)[:, 1:]])
    curvatures = np.linalg.det(information(top)) / np.linalg.det(information(there)[1:, 1:])
    u = abs(np.linalg.det(crossed)) / np.linalg.det(weighted @ scores(top).T) * np.sqrt(curvatures)
    r = np.sqrt(2 * gains @ data.count)
    return np.sign(held - top[0]) * (r + np.log(u / r) / r)


def weibull_terms(data, log_b10, log_shape):
    shape = np.exp(log_shape)
    law = stats.weibull_min(shape, scale=np.exp(log_b10 - LEVEL / shape))
    with np.errstate(all="ignore"):
        bounded = np.log(law.sf(data.lower) - law.sf(data.upper))
    terms = np.where(data.lower == data.upper, law.logpdf(data.lower), bounded)
    terms = np.where(data.upper == np.inf, law.logsf(data.lower), terms)
    return terms - (0 if data.entry is None else law.logsf(data.entry))


def late_data():
    return LateEntry(20, 1.0).sample(1, jl.Weibull(1.0, 2.0))[:]


@pytest.mark.long
@pytest.mark.parametrize("build", [lambda: case("fans"), jl.datasets.cracks, late_data])
def test_r_star_reaches_its_cutoff_at_each_limit(build):
    fit = jl.fit(jl.Weibull, data := build())
    life, shape = fit.quantile(0.1), fit.interval("concentration")
    peak, wanted = np.log([life.value, shape.value]), [-1.959964, 1.959964]
    assert life.method == shape.method == "r_star"
    for found, order in (life, 1), (shape, -1):
        terms = lambda point, o=order: weibull_terms(data, *point[::o])  # noqa: E731
        roots = [modified_root(data, terms, peak[::order], x) for x in np.log(found[1:3])]
        assert_allclose(roots, wanted, atol=1e-4)
    assert_allclose(fit.reliability(life[1:3], 0.975, side="lower").lower[0], 0.9, rtol=1e-6)


@pytest.mark.long
def test_r_star_for_a_regression_and_on_the_far_side_of_the_estimate():
    data = jl.datasets.motors().data
    fit = jl.fit(jl.Regression(jl.Weibull, "celsius"), data)
    x = (data.covariates["celsius"] - 130) / 100
    life = fit.at(celsius=130).quantile(0.1).value
    peak = np.array(
        [np.log(fit.params["concentration"]), np.log(life), 100 * fit.params["celsius"]]
    )
    terms = lambda point: weibull_terms(data, point[1] + point[2] * x, point[0])  # noqa: E731
    for level in 0.95, 0.5:
        shape = fit.interval("concentration", level, side="upper")
        assert modified_root(data, terms, peak, np.log(shape.upper)) == pytest.approx(
            special.ndtri(level), abs=1e-3
        )
    assert shape.upper < shape.value


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:The limited fraction is not needed")
def test_a_limit_at_which_all_can_fail_is_the_profile_limit():
    data = jl.datasets.cracks()
    fit = jl.fit(jl.LimitedFailure.of(jl.Weibull), data)

    def root_with_a_fraction_of_one(terms, start):
        best = optimize.minimize_scalar(lambda x: -terms(x) @ data.count, (start, start + 0.1))
        return np.sqrt(2 * (fit.log_likelihood + best.fun))

    life, shape = np.log([fit.quantile(0.1).lower, fit.interval("concentration").lower])
    roots = [
        root_with_a_fraction_of_one(lambda x: weibull_terms(data, life, x), 0.3),
        root_with_a_fraction_of_one(lambda x: weibull_terms(data, x, shape), 6.0),
    ]
    assert_allclose(roots, 1.959964, atol=1e-4)
    band = fit.reliability(np.linspace(200, 1900, 12))
    assert (np.diff([band.lower, band.upper]) < 0).all()


@pytest.mark.long
def test_r_star_stays_near_r_where_the_scores_lose_a_direction():
    # This limit has a rate of 0, where the rate and the scale do the same.
    data = jl.TypeI(40, 2.0).sample(3, jl.LogLogisticPoisson(1.0, 2.0, 2.0))
    fit = jl.fit(jl.LogLogisticPoisson, data)
    highest = Oracle(jl.LogLogisticPoisson, data).highest("B10", fit.quantile(0.1).upper)[0]
    assert np.sqrt(2 * (fit.log_likelihood - highest)) == pytest.approx(1.96, abs=0.3)
    widest = fit.quantile(0.01, 2 * stats.norm.cdf(1.96 + 1.1) - 1, method="profile")
    assert widest.lower < fit.quantile(0.01).lower < fit.quantile(0.01).upper < widest.upper


@pytest.mark.long
def test_rows_that_plainly_stopped_by_counts_get_exact_limits():
    times = np.array([3.0, 5.0, 8.0, 9.0, 14.0])
    pairs = [
        (jl.Lifetimes.right_censored(times, failed=[1] * 5), jl.Lifetimes.complete(times)),
        (
            jl.Lifetimes([*times, 14], [*times, np.inf], [1] * 5 + [15]),
            jl.Lifetimes.type_ii(times, 20),
        ),
    ]
    for bare, planned in pairs:
        found = jl.fit(jl.Weibull, bare).interval("concentration")
        assert found.method == "exact"
        assert_allclose(found[:3], jl.fit(jl.Weibull, planned).interval("concentration")[:3])
    later = jl.Lifetimes([*times, 15], [*times, np.inf], [1] * 5 + [15])
    assert jl.fit(jl.Weibull, later).interval("concentration").method == "r_star"


@pytest.mark.long
def test_the_lognormal_mean_by_generalized_pivots():
    """Krishnamoorthy and Mathew's pivot, from normal and chi-square draws."""
    logs, rng = np.array([0.1, 0.5, 0.7, 1.2, 1.3, 2.0]), np.random.default_rng(0)
    variance = 6 * logs.var() / rng.chisquare(5, 10**6)
    draws = logs.mean() + rng.normal(size=10**6) * np.sqrt(variance / 6) + variance / 2
    found = jl.fit(jl.LogNormal, jl.Lifetimes.complete(np.exp(logs))).mean_life(0.9)
    assert found.method == "generalized_pivot"
    assert_allclose(np.log(found[1:3]), np.quantile(draws, [0.05, 0.95]), atol=0.015)


@pytest.mark.filterwarnings("ignore:.*gave no estimate")
@pytest.mark.parametrize(
    ("plan", "of", "at"),
    [(jl.TypeI(20, 0.288), "quantile", 0.1), (jl.TypeII(20, 3), "mean_life", None)],
)
@pytest.mark.long
def test_each_default_bound_keeps_its_level(plan, of, at):
    assert_allclose(both_tails(jl.study(0, jl.Weibull(1.0, 1.0), plan, 20_000), of, at), 95, atol=1)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::jaxlife.AccuracyWarning")
@pytest.mark.parametrize(
    ("plan", "of", "at", "method"),
    [
        (jl.TypeI(20, 0.288), "reliability", 0.2, "auto"),
        (jl.TypeI(20, 0.288), "concentration", None, "profile"),
        (jl.TypeI(20, 0.288), "scale", None, "wald"),
        (jl.TypeI(20, 0.288), "reliability", 0.2, "log_wald"),
        (jl.TypeII(20, 6), "reliability", 0.2, "auto"),
        (jl.TypeII(20, 6), "concentration", None, "exact"),
    ],
)
def test_the_batch_judges_each_test_as_its_own_limits_do(plan, of, at, method):
    law = jl.Weibull(1.0, 1.0)
    together = CoverageTrial(
        jl.study(0, law, plan, 150)._simulated, of, at, 0.6, method, "both"
    ).outcomes(150)
    truth = np.exp(-0.2) if at else 1.0
    for place, data in enumerate(plan.sample(0, law, 150)):
        if data.failures == 0:
            assert together.method[place] == ""
            continue
        fit = jl.fit(jl.Weibull, data)
        own = fit.reliability(at, 0.6, method) if at else fit.interval(of, 0.6, method)
        assert [each[place] for each in together] == [
            own.lower <= truth,
            truth <= own.upper,
            own.method,
        ]


@pytest.mark.long
def test_the_bootstrap_of_the_root_is_exact_under_type_ii():
    fit = jl.fit(jl.Weibull, jl.Lifetimes.type_ii([3.0, 5.0, 8.0, 9.0, 14.0, 15.0], 20))
    found, exact, plain = (
        fit.interval("concentration", 0.9, m) for m in ("bootstrap_root", "exact", "profile")
    )
    assert_allclose(found[1:3], exact[1:3], rtol=0.05)
    assert plain.upper > 1.1 * exact.upper


def test_a_free_threshold_gets_a_warning():
    with pytest.warns(jl.AccuracyWarning, match="free threshold"):
        jl.fit(jl.Weibull3, jl.datasets.carbon_fibres()).quantile(0.1)


@pytest.mark.parametrize("build", [jl.datasets.fans, jl.datasets.elsayed])
def test_a_band_agrees_with_the_table(build):
    fit = jl.fit(jl.Weibull, build())
    times, shares = jl.plots.survival(fit).collections[0].get_paths()[0].vertices.T
    share = shares[np.argmin(np.abs(shares - 0.9))]
    drawn = np.unique(times[shares == share])
    assert_allclose(drawn, fit.quantile(1 - share)[1:3], rtol=5e-3)
