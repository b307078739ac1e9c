"""Searches that run abreast in a batch end where SciPy does, and where a single fit does."""

import warnings
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import jaxlife as jl
from jaxlife.numerics.normal_tails import normal_quantile


def powered_exponential(scale, power):
    """SciPy's own loses the digits of a large power."""

    def log_base(time):
        return np.where(
            time > scale, np.log1p(-np.exp(-time / scale)), stats.expon.logcdf(time / scale)
        )

    return SimpleNamespace(
        logpdf=lambda time: np.log(power / scale) + (power - 1) * log_base(time) - time / scale,
        logsf=lambda time: special.log1p(-np.exp(power * log_base(time))),
    )


SCIPY = {
    jl.LogNormal: lambda loc, scale: stats.lognorm(scale, scale=np.exp(loc)),
    jl.LogLogistic: lambda scale, shape: stats.fisk(shape, scale=scale),
    jl.ExponentiatedExponential: powered_exponential,
}
LAWS = jl.LogNormal(7.0, 0.5), jl.LogLogistic(1e3, 3.0), jl.ExponentiatedExponential(500.0, 3.0)


@pytest.mark.parametrize(
    ("law", "plan"),
    [
        (LAWS[0], jl.TypeI(30, 700.0)),
        *(
            pytest.param(law, plan, marks=pytest.mark.long)
            for law in LAWS
            for plan in (jl.TypeII(10**6, 2), jl.TypeI(5, 900.0))
        ),
    ],
    ids=repr,
)
def test_a_study_finds_each_maximum(law, plan):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jl.AccuracyWarning)
        study = jl.study(1, law, plan, 1024, chunk_size=512)
    batch, found = plan.sample(1, law, 1024), np.array([*study.estimates.values()]).T
    failed = batch.upper < np.inf
    assert ((study.status == jl.Status.NO_FAILURES) == ~failed.any(axis=1)).all()
    assert np.mean(study.status[failed.any(axis=1)] == 0) > 0.95
    fitted = np.flatnonzero(study.status == 0)
    for place in fitted[np.argsort(found[fitted, 1])[[5, len(fitted) // 2, -6]]]:
        data = batch[place]

        def depth(logs, data=data, own=failed[place]):
            law_at = SCIPY[type(law)](*np.exp(logs))
            return -data.count @ np.where(own, law_at.logpdf(data.lower), law_at.logsf(data.lower))

        with np.errstate(all="ignore"):
            ours = np.log(found[place])
            ends = [
                optimize.minimize(depth, ours + shift, method="Nelder-Mead")
                for shift in (-0.1, 0, 0.1)
            ]
            assert depth(ours) <= np.nanmin([end.fun for end in ends]) + 1e-7


@pytest.mark.long
@pytest.mark.parametrize("family", [jl.LogNormal, jl.LogLogistic])
def test_awkward_members_of_a_batch_end_as_single_fits_do(family):
    def censored(time, failed, count=None):
        return jl.Lifetimes.right_censored(time, failed=failed, count=count)

    datasets = [
        jl.datasets.fans(),
        censored([1.0, 100.0, 100.0001], [0, 1, 1]),
        censored([1e-30, 1e30, 5.0], [1, 1, 0]),
        censored([3.0, 4.0], [1, 0], [1, 10**7]),
    ]
    hopeless = [censored([1.0, 2.0], [0, 1]), jl.Lifetimes.complete([2.0] * 3)]
    fits = jl.fit_many(family, datasets + hopeless)
    assert (fits.status[len(datasets) :] == jl.Status.NO_MAXIMUM).all()
    for place, data in enumerate(datasets):
        fit = jl.fit(family, data)
        assert fits.log_likelihood[place] == pytest.approx(fit.log_likelihood, abs=1e-7)
        assert_allclose(
            [each[place] for each in fits.params.values()], [*fit.params.values()], 1e-7
        )
        assert_allclose(fits.covariance[place].diagonal(), fit.covariance.diagonal(), rtol=1e-5)


@pytest.mark.long
@pytest.mark.parametrize("family", [jl.Weibull, jl.LogNormal])
def test_a_regression_study_ends_as_single_fits_do(family):
    model = jl.Regression(family, "arrhenius(celsius) + volts")
    spread = {"concentration": 2.0} if family is jl.Weibull else {"scale": 0.5}
    law = model({"intercept": -13.0, "arrhenius(celsius)": 0.7, "volts": -0.1} | spread)
    plans = [jl.TypeI(8, 2500.0), jl.TypeII(8, 5), jl.TypeI(8, 400.0)]
    plan = jl.AcceleratedPlan(plans, celsius=[100, 150, 150], volts=[2, 2, 6])
    with pytest.warns(jl.AccuracyWarning, match="no maximum"):
        study = jl.study(0, law, plan, 512)
    fits = jl.fit_many(model, plan.sample(0, law, 100))
    assert (study.status[:100] == fits.status).all()
    for name, values in fits.params.items():
        assert_allclose(study.estimates[name][:100], values, rtol=1e-7)


def test_survivors_that_share_a_time_are_one_row(x64):
    rows = jl.TypeI(30, 900.0).draw(jax.random.key(0), LAWS[0])
    assert rows.survivors.weight.tolist() == [30 - rows.failures.weight.sum()]


def test_the_normal_quantile_is_exact_in_each_of_its_pieces(x64):
    z = np.concatenate([-np.geomspace(0.01, 1e3, 200), np.geomspace(0.01, 1e6, 300)])
    levels = np.where(z < -30, special.log_ndtr(z), np.log(-special.log_ndtr(-np.maximum(z, -30))))
    assert_allclose(normal_quantile(levels), z, rtol=1e-13, atol=1e-15)


@pytest.mark.long
def test_a_batch_of_gammas_solves_scipys_likelihood_equations():
    # The largest shapes are beyond the series, and the last data set has no survivor.
    rng, shapes = np.random.default_rng(0), np.geomspace(0.2, 3000.0, 512)
    times = np.sort(rng.gamma(shapes[:, None], 7.0, (512, 16)))
    failed = np.arange(16) < np.append(rng.integers(4, 16, 511), 16)[:, None]
    times = np.minimum(times, np.where(failed, times, 0.0).max(axis=1, keepdims=True))
    fits = jl.fit_many(jl.Gamma, jl.Lifetimes(times, np.where(failed, times, np.inf)))

    def height(stretch, shift):
        shape, rate = (each[:, None] for each in fits.params.values())
        law = stats.gamma(shape * np.exp(stretch), scale=np.exp(shift - stretch) / rate)
        return np.where(failed, law.logpdf(times), law.logsf(times)).sum(axis=1)

    assert_allclose(fits.log_likelihood, height(0.0, 0.0), atol=1e-8)
    for step in np.diag([1e-3, 1e-5]):
        up, down = (height(0.0, 0.0) - height(*way) for way in (step, -step))
        # The vertex of the parabola, as a share of the step.
        assert abs((up - down) / (up + down)).max() < 0.01
