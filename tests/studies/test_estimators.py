"""Studies of the posterior and of the corrected MLE, and the three side by side."""

import json
import shlex

import numpy as np
import numpyro.distributions as dist
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import jaxlife as jl
from jaxlife.cli.main import main

LAW = jl.Weibull(1000.0, 2.0)


@pytest.mark.long
def test_a_posterior_study_has_the_conjugate_medians_and_coverage():
    law, plan = jl.Exponential(0.01), jl.TypeII(10, 4)
    study = jl.study(2, law, plan, 300, priors={"rate": dist.Gamma(3.0, 100.0)})
    batch = plan.sample(2, law, 300)
    exact = stats.gamma(7, scale=1 / (100 + (batch.lower * batch.count).sum(axis=1)))
    assert_allclose(study.estimates["rate"], exact.median(), rtol=2e-4)
    covered = study.coverage("rate", level=0.8, side="lower")
    assert (covered.share, covered.method) == (np.mean(exact.ppf(0.2) <= 0.01), "credible")
    assert "Exponential posterior median" in str(study)


def test_the_bound_of_a_quantile_is_the_delta_methods():
    study = jl.study(0, LAW, jl.Complete(40), 64, quantiles=[0.1])
    # The inverse information of a complete sample, in the location and the spread of log life.
    level, mean = np.log(-np.log(0.9)), 1 - np.euler_gamma
    log_variance = (1 + 6 / np.pi**2 * (level - mean) ** 2) / (40 * 2.0**2)
    assert study.bound[2, 2] == pytest.approx(log_variance * study.truth["B10"] ** 2, rel=1e-7)
    assert np.linalg.matrix_rank(study.bound, tol=1e-6) == 2


@pytest.mark.long
def test_a_complete_lognormal_sample_has_its_textbook_scores():
    n, count = 6, 20_000
    found = jl.compare_estimators(
        0, jl.LogNormal(1.0, 2.0), jl.Complete(n), count, priors="jeffreys"
    )
    mean = np.sqrt(2 / n) * np.exp(special.gammaln(n / 2) - special.gammaln((n - 1) / 2))
    to_median = np.sqrt(n / stats.chi2.median(n))
    for by, factor in {"mle": 1.0, "corrected": 1 / mean, "posterior": to_median}.items():
        score = found.scores["scale"][by]
        assert abs(score.bias - 2 * (factor * mean - 1)) < 4 * score.bias_error
        mse = 4 * (factor**2 * (n - 1) / n - 2 * factor * mean + 1)
        assert abs(score.mse - mse) < 4 * score.mse_error
    # Each limit for the location is the mean, give or take a multiple of the root of the squares.
    root = 2 * np.sqrt(stats.chi2.median(n - 1))
    for by, multiple in {
        "mle": stats.t.isf(0.025, n - 1) / np.sqrt(n * (n - 1)),
        "corrected": stats.t.isf(0.025, n - 1) / np.sqrt(n * (n - 1)),
        "posterior": stats.t.isf(0.025, n) / n,
    }.items():
        score = found.scores["loc"][by]
        assert score.width == pytest.approx(2 * multiple * root, rel=0.015)
        coverage = 1 - 2 * stats.t.sf(multiple * np.sqrt(n * (n - 1)), n - 1)
        assert abs(score.coverage - coverage) < 4 * score.coverage_error
    corrected = found.studies["corrected"]
    assert corrected.coverage("scale").share == pytest.approx(0.95, abs=4 * (0.0475 / count) ** 0.5)
    assert found.common == count
    assert len(found.summary().rows) == 6
    assert len(found.plot().axes) == 8


@pytest.mark.long
def test_a_test_that_stops_by_time_is_corrected_as_its_own_fit_is():
    plan = jl.TypeI(20, 600.0)
    with pytest.warns(jl.AccuracyWarning, match="undefined"):
        study = jl.study(0, LAW, plan, 200, by="corrected")
    batch = plan.sample(0, LAW, 200)
    failures = np.array([data.failures for data in batch])
    assert ((study.status == 0) == (failures >= 3)).all()
    for place in np.argsort(failures)[-2:]:
        own = jl.fit(jl.Weibull, batch[place]).bias_corrected().params
        assert_allclose([study.estimates[name][place] for name in own], [*own.values()], rtol=0.06)


@pytest.mark.long
def test_a_comparison_says_what_it_leaves_out():
    law, plan = jl.ExponentiatedExponential(1.0, 2.0), jl.TypeI(6, 0.9)
    with pytest.warns(jl.AccuracyWarning, match="no failures"):
        found = jl.compare_estimators(0, law, plan, 40)
    assert list(found.studies) == ["mle", "posterior"]
    assert found.common == 40 - found.studies["mle"].failed < 40
    assert "There is no corrected MLE" in str(found)


@pytest.mark.long
def test_the_command_compares_and_draws(tmp_path, capsys):
    test = shlex.split("simulate scale=1000 shape=2 --units 30 --failures 6 --replications 500")
    picture = tmp_path / "scores.png"
    assert main([*test, "--compare", "--prior", "shape=1,4", "--plot", str(picture), "--json"]) == 0
    scores = json.loads(capsys.readouterr().out)["scores"]["concentration"]
    assert scores["posterior"]["mse"] < scores["corrected"]["mse"] < scores["mle"]["mse"]
    assert picture.read_bytes().startswith(b"\x89PNG")
    assert main([*test, "--prior", "shape=1,4"]) != 0
    assert "need --compare" in capsys.readouterr().err


def test_bad_requests_are_named():
    plan = jl.TypeII(30, 22)
    for options, error, message in (
        ({"by": "map"}, ValueError, "by must be"),
        ({"by": "mle", "priors": "jeffreys"}, ValueError, "no use for priors"),
        ({"estimator": jl.posterior}, TypeError, 'by="posterior"'),
        ({"estimator": jl.rank_regression, "by": "corrected"}, ValueError, "your own estimator"),
        ({"by": "posterior", "dtype": "float32"}, ValueError, "float64 only"),
        ({"dtype": "float16"}, ValueError, "dtype must be"),
        ({"by": "corrected", "fixed": ["concentration"]}, ValueError, "free shape"),
    ):
        with pytest.raises(error, match=message):
            jl.study(0, LAW, plan, 10, **options)
    with pytest.raises(ValueError, match="under three failures"):
        jl.study(0, LAW, jl.TypeII(30, 2), 10, by="corrected")
