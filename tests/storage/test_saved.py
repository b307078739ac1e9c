import functools
import json
import pickle
from pathlib import Path

import numpy as np
import numpyro.distributions as dist
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

import jaxlife as jl
from jaxlife.bayes.draws import import_arviz
from tests.families import Gompertz
from tests.reference import assert_meets, effects_case, load, model_case

HERE = Path(__file__).parents[1] / "saved"
KNOWN = load("maghsoodloo")["elsayed_5_19"]["recomputed"]


def test_version_1_files_open_whole():
    """These two files must never be written again: they stand for what users have saved."""
    fit, post = jl.load(HERE / "fit_v1.json"), jl.load(HERE / "posterior_v1.nc")
    assert_allclose(fit.covariance, KNOWN["covariance"], rtol=1e-6)
    assert fit.data.plan == post.data.plan == jl.TypeII(30, 22)
    assert_array_equal(fit.data.upper, jl.datasets.elsayed().upper)
    assert_allclose(
        fit.interval("scale", 0.9, "log_wald")[1:3], KNOWN["log_wald_90_scale"], rtol=1e-7
    )
    assert post.draws["scale"].shape == (2, 100)
    assert post.interval("scale").value == pytest.approx(KNOWN["scale_mle"], rel=0.03)


def test_version_2_files_open_whole():
    """Nor must these three."""
    known = model_case("motors_weibull_arrhenius")["expected"]["b10"]
    fit, post = jl.load(HERE / "fit_v2.json"), jl.load(HERE / "posterior_v2.nc")
    assert fit.family == post.family == jl.Regression(jl.Weibull, "arrhenius(celsius)")
    assert_allclose(fit.at(celsius=130).quantile(0.1, method="log_wald")[1:3], known["wald"], 1e-6)
    assert post.at(celsius=130).quantile(0.1).value == pytest.approx(known["value"], rel=0.1)
    modes = jl.load(HERE / "fit_v2_columns.json")
    data, family = modes.data, jl.CompetingRisks.of(seal=jl.Exponential, wear=jl.Exponential)
    assert (modes.family, data.mode.tolist()) == (family, ["seal", "wear", "seal", None])
    assert_array_equal([data.cutoff, data.weight], [[1e4, np.inf, np.inf, np.inf], [1, 0.5, 2, 1]])
    assert data.covariates["lot"].tolist() == ["b", "a", "b", "a"]
    assert data.covariates["volts"].values.tolist() == [[2, 3]] * 4
    assert modes.params == pytest.approx({"rate_seal": 3 / 12, "rate_wear": 0.5 / 12})


@pytest.mark.parametrize("suffix", ["json", "pickle"])
def test_version_3_files_open_whole(suffix):
    """Nor must these."""

    def saved(name):
        path = HERE / f"fit_v3_{name}.{suffix}"
        fit = jl.load(path) if suffix == "json" else pickle.loads(path.read_bytes())
        return fit, effects_case(name)[0]

    fit, case = saved("royston_parmar")
    life = fit.at(case["at"]).distribution
    assert_allclose(life.survival(np.array(case["times"])), case["expected"]["survival"], 1e-4)
    fit, case = saved("cluster_robust_weibull")
    assert_meets(fit, case["expected"], "robust_std_errors")
    fit, case = saved("offset_weibull")
    assert fit.at(case["at"]).distribution.icdf(0.1) == pytest.approx(case["expected"]["b10"], 1e-4)


def test_a_loaded_fit_gives_every_interval(tmp_path):
    fit = jl.fit(jl.Weibull, jl.datasets.elsayed())
    fit.save(tmp_path / "fit.json")
    loaded = jl.load(tmp_path / "fit.json")
    for method in "wald", "log_wald", "profile", "exact", "bootstrap":
        assert loaded.quantile(0.1, method=method) == fit.quantile(0.1, method=method)


@pytest.mark.parametrize(
    "plan",
    [
        jl.Progressive([1, 0]),
        jl.Hybrid(3, 2, 0.1, "last"),
        jl.Inspection(3, [1, 2]),
        jl.RandomCensoring(3, dist.Uniform(0.0, 0.1)),
        jl.RandomCensoring(3, jl.Exponential(0.1)),
    ],
)
def test_plans_fixed_values_and_entry_survive(tmp_path, plan):
    data = jl.Lifetimes([1, 2, 3], [1, 2, np.inf], entry=[0, 0.1, 0]).following(plan)
    jl.fit(jl.Weibull, data, {"concentration": 1.1}).save(tmp_path / "fit.json")
    loaded = jl.load(tmp_path / "fit.json")
    assert (loaded.data.plan, loaded.fixed, loaded.data.entry.tolist()) == (
        plan,
        {"concentration": 1.1},
        [0, 0.1, 0],
    )


def test_a_users_family_is_never_imported_by_name(tmp_path):
    jl.fit(Gompertz, jl.datasets.carbon_fibres()).save(tmp_path / "fit.json")
    with pytest.raises(jl.DataError, match="pass its class"):
        jl.load(tmp_path / "fit.json")
    assert jl.load(tmp_path / "fit.json", Gompertz).family is Gompertz


def test_a_released_file_of_a_users_gompertz_is_not_taken_for_ours():
    """The first release wrote this file."""
    assert jl.load(HERE / "own_gompertz_v1.json", Gompertz).family is Gompertz
    for given in None, jl.Gompertz:
        with pytest.raises(jl.DataError, match="Gompertz"):
            jl.load(HERE / "own_gompertz_v1.json", given)


def test_a_posterior_opens_in_jaxlife_and_in_arviz(tmp_path):
    post = jl.posterior(jl.Weibull, jl.datasets.fans())
    post.save(tmp_path / "post.nc")
    assert jl.load(tmp_path / "post.nc").summary() == post.summary()
    assert_array_equal(
        import_arviz().from_netcdf(tmp_path / "post.nc")["posterior"]["scale"], post.draws["scale"]
    )


@pytest.mark.parametrize(
    ("name", "spoil", "message"),
    [
        ("fit_v1.json", lambda b: b[:300], "damaged"),
        ("fit_v1.json", lambda b: b.replace(b"18.5", b"19.5"), "checksum"),
        ("fit_v1.json", lambda b: json.dumps(json.loads(b) | {"version": 99}).encode(), "upgrade"),
        ("fit_v1.json", lambda b: b"[1]", "not a fit"),
        ("posterior_v1.nc", lambda b: b[:3000], "damaged"),
    ],
)
def test_damaged_and_newer_files(tmp_path, name, spoil, message):
    (tmp_path / name).write_bytes(spoil((HERE / name).read_bytes()))
    with pytest.raises(jl.DataError, match=message):
        jl.load(tmp_path / name)


def test_a_failed_write_leaves_the_old_file(tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError("no space")

    (tmp_path / "fit.json").write_text("old")
    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(OSError, match="no space"):
        jl.load(HERE / "fit_v1.json").save(tmp_path / "fit.json")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("fit.json", "old")]


@pytest.mark.parametrize("suffix", ["json", "pickle"])
def test_a_version_4_study_opens_whole(suffix):
    """An exponential's estimate is the failures over the time on test."""
    path = HERE / f"study_v4.{suffix}"
    study = jl.load(path) if suffix == "json" else pickle.loads(path.read_bytes())
    assert study.plan == jl.AdaptiveProgressive([2, 0, 1, 0, 3], 60.0)
    assert study.truth == pytest.approx({"rate": 0.01, "B10": -100 * np.log(0.9)})
    tests = study.plan.sample(0, study.distribution, 40)
    assert_allclose(study.estimates["rate"], 5 / (tests.lower * tests.count).sum(axis=1), 1e-7)


def test_a_version_4_fit_by_spacings_opens_as_one():
    fit = jl.load(HERE / "fit_v4_spacings.json")
    bounds = {"c": (0.5, 5), "scale": (10, 500)}
    known = stats.fit(
        stats.weibull_min,
        np.repeat(fit.data.lower, fit.data.count.astype(int)),
        bounds,
        method="mse",
        optimizer=functools.partial(optimize.differential_evolution, seed=0),
    ).params
    assert fit.method == "mps"
    assert_allclose([*fit.params.values()], [known.scale, known.c], 1e-3)
