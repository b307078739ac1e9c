"""Posteriors in bulk, against dense grids written in SciPy, closed forms, and each other."""

import numpy as np
import numpyro.distributions as dist
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import jaxlife as jl

LAW, SHARES = jl.Weibull(1000.0, 2.0), np.array([0.025, 0.5, 0.975])
PRIORS = {"scale": dist.LogNormal(7.0, 1.0), "concentration": dist.LogNormal(0.5, 0.5)}


def percentiles(found, name, place):
    return np.array([each[name][place] for each in (found.lower, found.median, found.upper)])


def chances_below(data, found, place):
    """Of each figure's three percentiles, on a grid in the logs of the two parameters."""
    scale, shape = np.exp(np.meshgrid(np.linspace(2, 12, 1500), np.linspace(-2, 3, 701)))
    height = stats.norm.logpdf(np.log(scale), 7, 1) + stats.norm.logpdf(np.log(shape), 0.5, 0.5)
    for time, failed, count in zip(data.lower, data.upper < np.inf, data.count, strict=True):
        hazard_sum = (time / scale) ** shape
        height += count * (failed * np.log(shape * hazard_sum / time) - hazard_sum)
    mass = np.exp(height - height.max())
    figures = {
        "scale": scale,
        "concentration": shape,
        "B10": scale * (-np.log(0.9)) ** (1 / shape),
        "reliability at 300": np.exp(-((300 / scale) ** shape)),
    }
    chances = []
    for name, values in figures.items():
        levels, places = np.unique(values, return_inverse=True)
        weights = np.bincount(places.ravel(), mass.ravel()) / mass.sum()
        chances.append(
            np.interp(percentiles(found, name, place), levels, weights.cumsum() - weights / 2)
        )
    return np.array(chances)


@pytest.mark.parametrize("plan", [jl.TypeII(30, 22), jl.TypeII(30, 3), jl.TypeI(12, 250.0)])
@pytest.mark.long
def test_quadrature_agrees_with_a_dense_grid(plan):
    batch = plan.sample(1, LAW, 8)
    found = jl.posterior_many(jl.Weibull, batch, PRIORS, quantiles=[0.1], times=[300])
    assert found.converged.all()
    assert set(found.method) == {"quadrature"}
    assert (found.diagnostics["error"] < 0.04).all()
    for place in np.argsort([data.failures for data in batch])[[0, -1]]:
        # In the tails that is a hundredth of a standard deviation. NUTS is off by five times more.
        assert (abs(chances_below(batch[place], found, place) - SHARES) < [6e-4, 2e-3, 6e-4]).all()


@pytest.mark.long
def test_a_one_sided_bound_is_the_limit_of_twice_the_tail():
    batch = jl.TypeII(30, 22).sample(1, LAW, 8)
    asked = {"quantiles": [0.1], "times": [300]}
    both = jl.posterior_many(jl.Weibull, batch, PRIORS, level=0.9, **asked)
    bound = jl.posterior_many(jl.Weibull, batch, PRIORS, side="lower", **asked)
    assert_allclose([*bound.lower.values()], [*both.lower.values()], rtol=1e-9)
    assert [each[0] for each in bound.upper.values()] == [np.inf, np.inf, np.inf, 1]


def test_one_parameter_matches_the_conjugate_gamma_for_data_of_any_size():
    datasets = [jl.Lifetimes.type_i([5.0] * failures, 20, 9.0) for failures in (0, 1, 14)]
    found = jl.posterior_many(jl.Exponential, datasets, {"rate": dist.Gamma(2.0, 30.0)})
    for place, data in enumerate(datasets):
        exact = stats.gamma(2 + data.failures, scale=1 / (30 + data.lower @ data.count))
        assert_allclose(exact.cdf(percentiles(found, "rate", place)), SHARES, atol=1e-4)


@pytest.mark.long
def test_jeffreys_prior_gives_the_normal_theory_of_a_complete_lognormal_sample():
    logs = np.random.default_rng(0).normal(3, 2, (3, 8))
    found = jl.posterior_many(jl.LogNormal, [*map(jl.Lifetimes.complete, np.exp(logs))], "jeffreys")
    for place, own in enumerate(logs):
        centre = stats.t(8, own.mean(), own.std() / np.sqrt(8))
        assert_allclose(centre.cdf(percentiles(found, "loc", place)), SHARES, atol=5e-4)
        squares = 8 * own.var() / percentiles(found, "scale", place) ** 2
        assert_allclose(stats.chi2(8).sf(squares), SHARES, atol=5e-4)


REGRESSION = jl.Regression(jl.Weibull, "log(volts)")
STRESSED = REGRESSION({"intercept": 8.0, "log(volts)": -1.5, "concentration": 2.0})


@pytest.mark.long
@pytest.mark.parametrize(
    ("family", "law", "plan", "use"),
    [
        (jl.Weibull, LAW, jl.TypeI(30, 700.0), None),
        (jl.Weibull3, jl.Weibull3(100.0, 3.0, 50.0), jl.TypeII(50, 45), None),
        (
            REGRESSION,
            STRESSED,
            jl.AcceleratedPlan([jl.TypeII(20, 14)] * 2, volts=[3, 6]),
            {"volts": 2},
        ),
    ],
)
def test_nuts_agrees_with_quadrature(family, law, plan, use):
    batch, asked = plan.sample(0, law, 3), {"quantiles": [0.1], "use": use}
    by_grid = jl.posterior_many(family, batch, method="quadrature", **asked)
    by_nuts = jl.posterior_many(family, batch, method="nuts", draws=2000, **asked)
    assert by_grid.converged.all()
    assert by_nuts.converged.all()
    assert (by_nuts.diagnostics["r_hat"] < 1.01).all()
    for name, median in by_grid.median.items():
        width = by_grid.upper[name] - by_grid.lower[name]
        assert (abs(by_nuts.median[name] - median) < 0.03 * width).all()
        assert_allclose(by_nuts.upper[name] - by_nuts.lower[name], width, rtol=0.2)


@pytest.mark.long
def test_four_parameters_go_to_nuts_and_agree_with_a_single_posterior():
    model = jl.Regression(jl.Weibull, "a + b")
    law = model({"intercept": 5.0, "a": -1.0, "b": 0.5, "concentration": 2.0})
    plan = jl.AcceleratedPlan([jl.TypeII(12, 9)] * 3, a=[0, 1, 0], b=[0, 0, 1])
    batch = plan.sample(0, law, 2)
    found = jl.posterior_many(model, batch)
    # With its default draws the reference would be as noisy as what it checks.
    single = jl.posterior(model, batch[1], draws=20_000)
    assert set(found.method) == {"nuts"}
    for name in found.median:
        chances = (single.draws[name].ravel()[:, None] < percentiles(found, name, 1)).mean(axis=0)
        assert (abs(chances - SHARES) < [0.015, 0.05, 0.015]).all()
    with pytest.raises(ValueError, match="up to three parameters, not 4"):
        jl.posterior_many(model, batch, method="quadrature")


@pytest.mark.long
def test_a_member_that_fails_its_checks_has_a_status_and_no_figures():
    batch = jl.TypeII(30, 22).sample(0, LAW, 2)
    found = jl.posterior_many(jl.Weibull, batch, method="nuts", chains=2, warmup=20, draws=20)
    assert (found.status == jl.Status.NOT_CONVERGED).all()
    assert np.isnan([*found.median.values(), *found.lower.values()]).all()
    assert (found.diagnostics["ess"] < 400).all()
    datasets = [jl.Lifetimes.type_i(failures, 9, 5.0) for failures in ([], [1.0, 2.0, 4.0])]
    found = jl.posterior_many(jl.Weibull, datasets, "jeffreys")
    assert found.status.tolist() == [jl.Status.UNDEFINED, jl.Status.CONVERGED]


def test_bad_requests_are_named():
    fans = jl.datasets.fans()
    for datasets, options, error, message in (
        (fans, {}, jl.DataError, "for one, use posterior"),
        ([], {}, jl.DataError, "no data set"),
        ([fans], {"method": "grid"}, ValueError, "method must be"),
        ([fans], {"priors": {"shape": (1, 2)}}, ValueError, "shape"),
        ([fans], {"use": {"volts": 1}}, ValueError, "regression's condition"),
        ([fans], {"level": 95}, ValueError, "between 0 and 1"),
    ):
        with pytest.raises(error, match=message):
            jl.posterior_many(jl.Weibull, datasets, **options)


@pytest.mark.long
@pytest.mark.parametrize("ours", [False, True])
def test_a_spike_in_a_prior_is_warned_of(ours):
    def found(shape):
        parts, halves = [jl.Gamma(shape, shape / 0.02), jl.Gamma(1.0, 50.0)], np.full(2, 0.5)
        general = dist.MixtureGeneral(dist.Categorical(halves), parts)
        prior = jl.Mixture(parts, halves) if ours else general
        return jl.posterior_many(jl.Exponential, [data], priors={"rate": prior}).median["rate"][0]

    data = jl.Lifetimes.type_i([3.0, 9.0, 14.0, 22.0], n=12, end=30.0)
    with pytest.warns(jl.AccuracyWarning, match="prior on rate has a component"):
        found(1e6)
    # Each component is conjugate, and is weighted by its chance of the data.
    shapes, rates = np.array([25.0, 1.0]), np.array([1250.0, 50.0])
    weights = stats.nbinom.pmf(4, shapes, rates / (rates + 288))
    below = stats.gamma.cdf(found(25.0), shapes + 4, scale=1 / (rates + 288))
    assert weights @ below / weights.sum() == pytest.approx(0.5, abs=2e-3)
