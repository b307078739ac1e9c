import contextlib

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import jaxlife as jl
from tests.families import CASES, Gompertz
from tests.reference import case


def random_sample(seed, n=40, shape=3.5):
    rng = np.random.default_rng(seed)
    life, limit = rng.weibull(shape, n), 2 * rng.weibull(2, n)
    return np.minimum(life, limit), life <= limit, rng.integers(1, 4, n)


def outcome(family, data):
    try:
        return jl.fit(family, data)
    except jl.NoMaximumError:
        return None


@pytest.mark.parametrize("entry", CASES)
@pytest.mark.long
def test_every_family_reaches_a_maximum_of_an_independent_likelihood(entry):
    draws = entry.scipy.ppf((np.arange(120) + 0.5) / 120)
    fit = jl.fit(entry.family, jl.Lifetimes.type_ii(draws[:110], n=120))

    def deviance(vector):
        def survival(t):
            return np.array([float(entry.survival(x, *vector).real) for x in t])

        density = (survival(draws[:110] * (1 - 1e-5)) - survival(draws[:110] * (1 + 1e-5))) / 2e-5
        return -np.log(density / draws[:110]).sum() - 10 * np.log(survival(draws[109:110])[0])

    peak, errors = np.array(list(fit.params.values())), np.array(list(fit.std_errors.values()))
    assert deviance(peak) == pytest.approx(-fit.log_likelihood, abs=1e-6)
    assert deviance(peak) < deviance(entry.params)
    for step in np.diag(errors / 300):
        assert min(deviance(peak + step), deviance(peak - step)) > deviance(peak)


@pytest.mark.filterwarnings("ignore::jaxlife.AccuracyWarning")
@pytest.mark.parametrize(
    "family", [jl.Weibull, jl.LogNormal, jl.Weibull3, jl.ExponentiatedWeibull, Gompertz]
)
@pytest.mark.long
def test_unit_order_and_counts_do_not_matter(family):
    exponents = np.linspace(-9, 9, 25)
    fitted = [agree_in_any_unit(family, *pair) for pair in enumerate(exponents)]
    assert np.mean(fitted) > 0.6


def agree_in_any_unit(family, seed, exponent):
    time, failed, count = random_sample(seed)
    unit, order = 10**exponent, np.random.default_rng(seed).permutation(count.sum())
    first = outcome(family, jl.Lifetimes.right_censored(time, failed=failed, count=count))
    time, flags = (np.repeat(values, count)[order] for values in (time, failed))
    second = outcome(family, jl.Lifetimes.right_censored(time * unit, failed=flags))
    assert (first is None) == (second is None)
    if first is not None:
        shift = flags.sum() * np.log(unit)
        assert second.log_likelihood + shift == pytest.approx(first.log_likelihood, abs=1e-7)
        limits = [np.array(fit.quantile(0.3, method="wald")[:3]) for fit in (first, second)]
        assert_allclose(limits[1] / unit, limits[0], rtol=1e-5)
    return first is not None


@pytest.mark.parametrize("shape", [0.01, 2.0, 300.0])
def test_a_fixed_shape_gives_the_closed_form_scale(shape):
    data = jl.datasets.fans()
    fit = jl.fit(jl.Weibull, data, fixed={"concentration": shape})
    scale = 11500 * (((data.lower / 11500) ** shape).sum() / 12) ** (1 / shape)
    assert fit.params == pytest.approx({"scale": scale}, rel=1e-6)
    assert fit.std_errors["scale"] == pytest.approx(scale / shape / 12**0.5, rel=1e-5)


def test_a_fixed_scale_and_late_entry():
    time = np.array([3.0, 5.0, 6.0, 9.0, 11.0])
    entry = np.array([0.0, 2.0, 5.5, 1.0, 8.0])
    data = jl.Lifetimes(time, time, entry=entry)
    for scale in 1e-3, 7.0, 1e4:

        def slope(b, z=time / scale, e=entry[1:] / scale):
            return (1 / b + np.log(z) * (1 - z**b)).sum() + (e**b * np.log(e)).sum()

        fit = jl.fit(jl.Weibull, data, fixed={"scale": scale})
        assert fit.params["concentration"] == pytest.approx(
            optimize.brentq(slope, 1e-3, 9), rel=1e-7
        )


@pytest.mark.parametrize("family", [jl.Weibull, jl.LogNormal, jl.Exponential, jl.Weibull3])
def test_no_failures(family):
    with pytest.raises(jl.NoMaximumError, match=r"None of the 5 units failed.*posterior"):
        jl.fit(family, jl.Lifetimes.type_i([], n=5, end=10.0))


def test_one_inspection_cannot_separate_scale_from_shape():
    with pytest.raises(jl.NoMaximumError):
        jl.fit(jl.Weibull, jl.Lifetimes([0, 5], [5, np.inf], count=[3, 7]))


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"fixed": {"shape": 2}}, ValueError, 'called "concentration"'),
        ({"fixed": {"concentration": -1}}, ValueError, "fixed concentration"),
        ({"fixed": {"concentration": 1, "scale": 1}}, ValueError, "nothing is left"),
        (
            {"family": jl.Weibull3, "fixed": {"threshold": 450}},
            ValueError,
            "below the first failure",
        ),
        ({"family": jl.Weibull(1.0, 1.0)}, TypeError, "expected a family"),
        ({"data": [1.0, 2.0]}, TypeError, "Lifetimes.complete"),
        ({"resolution": 0}, ValueError, "resolution"),
    ],
)
def test_bad_arguments(arguments, error, message):
    with pytest.raises(error, match=message):
        jl.fit(**{"family": jl.Weibull, "data": jl.datasets.fans(), **arguments})


def threshold_profile(times, gaps):
    """The Weibull log-likelihood of the shifted times, maximised by root finding."""
    heights = []
    for gap in gaps:
        x = np.log(times - times.min() + gap)
        z = x - x.max()
        b = optimize.brentq(
            lambda b, z=z: 1 / b + z.mean() - np.average(z, weights=np.exp(b * z)), 1e-3, 1e7
        )
        heights.append(len(x) * (np.log(b) - np.log(np.exp(b * z).mean()) - 1) + (b * z - x).sum())
    return np.array(heights)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::jaxlife.AccuracyWarning")
def test_weibull3_finds_an_interior_maximum_whenever_a_scan_does():
    rng, found = np.random.default_rng(3), 0
    for _ in range(150):
        times = 5 + rng.weibull(rng.uniform(1, 4), rng.integers(6, 30))
        heights = threshold_profile(times, np.geomspace(1e-5, 300, 150))
        peaks = heights[1:-1][(heights[1:-1] > heights[:-2]) & (heights[1:-1] > heights[2:])]
        fit = outcome(jl.Weibull3, jl.Lifetimes.complete(times))
        if len(peaks):
            found += 1
            assert fit.log_likelihood == pytest.approx(peaks.max(), abs=2e-3)
    assert 50 < found < 150


def test_weibull3_warns_when_the_shape_is_two_or_less():
    with pytest.warns(jl.AccuracyWarning, match="non-regular") as caught:
        jl.fit(jl.Weibull3, jl.datasets.ball_bearings())
    assert caught[0].filename == __file__
    assert jl.fit(jl.Weibull3, jl.datasets.carbon_fibres()).notes == ()


@pytest.mark.long
@pytest.mark.parametrize("resolution", [1.0, 100.0])
def test_a_resolution_bounds_the_threshold_likelihood(resolution):
    data = case("threshold_runs_to_minimum")
    with (
        pytest.warns(jl.AccuracyWarning, match="corner")
        if resolution == 1
        else contextlib.nullcontext()
    ):
        fit = jl.fit(jl.Weibull3, data, resolution=resolution)

    def deviance(v):
        lower, upper = (stats.weibull_min.cdf(data.lower + s * resolution / 2, *v) for s in (-1, 1))
        return -np.log(np.maximum(upper - lower, 1e-300)).sum()

    search = optimize.differential_evolution(
        deviance, [(0.1, 9), (0, 560), (1, 900)], tol=1e-9, rng=0, polish=False
    )
    assert fit.log_likelihood == pytest.approx(-search.fun, abs=1e-4)
    assert fit.distribution.threshold == pytest.approx(search.x[1], rel=1e-3)


def test_many_sizes_compile_only_a_few_times(caplog):
    rng = np.random.default_rng(0)
    with jax.log_compiles():
        for n in range(20, 121):
            for family in jl.Weibull, jl.Rayleigh:
                jl.fit(
                    family,
                    jl.Lifetimes.right_censored(rng.weibull(2, n), failed=rng.random(n) < 0.7),
                )
    assert sum("Compiling" in record.message for record in caplog.records) <= 3


def test_summary_as_text_and_in_a_notebook():
    fit = jl.fit(jl.Weibull, jl.datasets.fans())
    assert "70 units: 12 failures, 58 survivors" in repr(fit.summary())
    assert "<td>concentration (shape β)</td><td>1.058</td><td>0.2683</td>" in fit._repr_html_()


def test_importing_and_fitting_leave_jax_in_float32():
    jl.fit(jl.Weibull, jl.datasets.fans())
    assert jax.numpy.ones(1).dtype == np.float32


def test_a_long_data_set_summed_in_blocks_equals_its_counted_form():
    time, failed, count = random_sample(0)
    counted = jl.Lifetimes.right_censored(time, failed=failed, count=500 * count)
    long = jl.Lifetimes.right_censored(
        np.repeat(time, 500 * count), failed=np.repeat(failed, 500 * count)
    )
    first, second = jl.fit(jl.Weibull, counted), jl.fit(jl.Weibull, long)
    assert second.params == pytest.approx(first.params, rel=1e-10)
    assert second.std_errors == pytest.approx(first.std_errors, rel=1e-7)
