"""Covariates stay as they were given, and a regression's table and errors speak of them.

The reference figures are from R's ``survreg``.
"""

import io
import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import optimize, stats

import jaxlife as jl
from jaxlife.cli.main import main
from jaxlife.inference.terms import term_tests

CASES = json.loads((Path(__file__).parents[2] / "reference" / "covariates.json").read_text())
HOURS = [9.0, 11, 10, 1, 2, 3]


def lifetimes(columns):
    others = {name: each for name, each in columns.items() if name not in ("hours", "failed")}
    return jl.Lifetimes.right_censored(
        columns["hours"], failed=columns["failed"], covariates=others
    )


def weibull(formula, data, **options):
    return jl.fit(jl.Regression(jl.Weibull, formula), data, **options)


def every_way(columns, name):
    """The same table as a file, as frames and as a dict."""
    text = io.StringIO(pd.DataFrame(columns).to_csv(index=False))
    sources = text, pd.DataFrame(columns), pl.DataFrame(columns), columns
    return [*(jl.read(each, covariates=name) for each in sources), lifetimes(columns)]


@pytest.mark.parametrize(
    "levels",
    [
        ["1.1", "1.10", "1.2"],
        ["007", "07", "8"],
        ["APAC", "EU", "NA"],
        ["+", "-", "0"],
        [2**60 + 1, 2**60 + 2, 2**60 + 3],
        ["20240101000000000001", "20240101000000000002", "20240101000000000003"],
    ],
)
def test_files_frames_and_dicts_keep_the_same_levels(levels):
    for data in every_way({"hours": HOURS, "failed": [1] * 6, "lot": levels * 2}, "lot"):
        assert data.covariates["lot"].tolist() == [*map(str, levels)] * 2
        lives = weibull("C(lot)", data).at(lot=levels).distribution.scale
        assert len({*lives.tolist()}) == 3


def test_a_long_file_keeps_its_versions():
    text = "hours,firmware\n" + "5,1.1\n6,1.10\n" * 30_000
    assert {*jl.read(io.StringIO(text), covariates="firmware").covariates["firmware"]} == {
        "1.1",
        "1.10",
    }


def test_versions_have_survregs_fit():
    case = CASES["levels_merged_as_numbers"]
    for data in every_way(case["data"], "firmware"):
        fit = weibull("C(firmware)", data)
        assert fit.params["firmware[1.10]"] == pytest.approx(case["right"]["firmware1.10"], 1e-6)


def test_a_measurement_written_two_ways_is_doubted_and_still_takes_arithmetic():
    data = jl.read({"hours": HOURS, "x": ["2.5", "2.50", "2.5", "4", "4.0", "4"]}, covariates="x")
    numbers = jl.Lifetimes.complete(HOURS, covariates={"x": [2.5] * 3 + [4] * 3})
    assert weibull("log(x)", data).params == weibull("log(x)", numbers).params
    with pytest.warns(jl.AccuracyWarning, match=r"'2.5' and '2.50'.*I\(x\)"):
        weibull("x", data)


def test_na_among_words_is_doubted():
    frame = {"hours": HOURS, "sex": ["male", "NA", "female"] * 2}
    with pytest.warns(jl.AccuracyWarning, match="'NA' in some rows"):
        assert jl.read(frame, covariates="sex").units == 6
    with pytest.warns(jl.AccuracyWarning, match="2 of 6 rows were left out"):
        assert jl.read(frame, covariates="sex", missing="drop").units == 4


@pytest.mark.parametrize("slip", [".", ".a", "1O", "2..5", "10 V"])
def test_one_slip_does_not_turn_numbers_into_levels(slip):
    columns = {"hours": HOURS, "failed": [1] * 6, "volts": ["10", "20", "10", slip, "20", "30"]}
    for build in lifetimes, lambda each: jl.read(each, covariates="volts"):
        with pytest.raises(jl.DataError, match=r"row 3 .*'volts'"):
            weibull("volts", build(columns))


@pytest.mark.parametrize("step", [1, -1])
def test_a_categoricals_order_decides_the_baseline(step):
    case = CASES["category_order_ignored"]
    frame = pd.DataFrame(case["data"])[::step]
    for order, sign in (["control", "treated"], 1), (["treated", "control"], -1):
        frame["arm"] = pd.Categorical(frame.arm, order)
        for data in lifetimes(frame), jl.read(frame, covariates="arm"):
            found = weibull("arm", data).params[f"arm[{order[1]}]"]
            assert found == pytest.approx(sign * case["right"]["armtreated"], 1e-6)


def test_categories_of_floats():
    frame = pd.DataFrame(
        {"hours": HOURS, "oven": pd.Categorical([170.0, 150.5] * 3, [170.0, 150.5])}
    )
    for data in jl.read(frame, covariates="oven"), lifetimes(frame.assign(failed=1)):
        assert "oven[150.5]" in weibull("oven", data).params


def test_an_unknown_level_in_a_comparison():
    fit = weibull('I(lot == "b")', lifetimes(CASES["unknown_level_in_comparison"]["data"]))
    assert fit.at(lot="a").params == fit.at(lot="c").params
    for each in fit, pickle.loads(pickle.dumps(fit.distribution)):
        with pytest.raises(jl.DataError, match="has no level 'B'"):
            each.at(lot=["b", "B", "a"])


def test_a_cubic_in_the_calendar_year():
    case = CASES["false_collinearity_cubic_year"]
    data = lifetimes(case["data"])
    raw = weibull("year + year**2 + year**3", data)
    centred = weibull("I(year - 2018) + I((year - 2018)**2) + I((year - 2018)**3)", data)
    assert raw.log_likelihood == pytest.approx(case["right"]["loglik"], abs=1e-6)
    lives = [each.at(year=2021).quantile(0.1)[:3] for each in (raw, centred)]
    assert lives[0] == pytest.approx(lives[1], rel=1e-4)
    with pytest.raises(jl.DataError, match="centre a column"):
        weibull("year + year**2 + year**3 + year**4", data)


@pytest.mark.parametrize(("formula", "levels"), [("x", [0, 1]), ("x", "ny"), ("log(x)", [2, 5])])
def test_advice_for_a_side_with_no_failure_works(formula, levels):
    columns = dict(CASES["advice_for_dummy_without_failures"]["data"])
    coated = np.array(columns.pop("coated"))
    data = lifetimes(columns | {"x": [levels[each] for each in coated]})
    with pytest.raises(jl.NoMaximumError, match=f"No unit failed where 'x' is '?{levels[1]}") as no:
        weibull(formula, data)
    assert "Leave out those rows together with" in str(no.value)
    assert not any(word in str(no.value) for word in ("shape", "Exponential", "Merge"))
    assert jl.fit(jl.Weibull, data[coated == 0]).status == jl.Status.CONVERGED


@pytest.mark.long
@pytest.mark.filterwarnings("ignore::jaxlife.AccuracyWarning")
def test_the_posterior_answers_where_a_side_has_no_failure():
    data = lifetimes(CASES["advice_for_dummy_without_failures"]["data"])
    assert jl.posterior(jl.Regression(jl.Weibull, "coated"), data).interval("coated").lower > 0


@pytest.mark.long
def test_advice_for_a_level_and_for_a_slope_works():
    columns = {"hours": [3, 5, 4, 8, 9, 9], "failed": [1, 1, 1, 1, 0, 0]}
    data = lifetimes(columns | {"lot": [*"aabbcc"], "x": [1, 1, 1, 1, 2, 3]})
    with pytest.raises(jl.NoMaximumError, match="Merge it with another level, leave its rows out"):
        weibull("lot", data)
    assert weibull("lot", data[:4]).params["lot[b]"] > 0
    assert weibull("lot", lifetimes(columns | {"lot": [*"aabbbb"]})).params["lot[b]"] > 0
    with pytest.raises(jl.NoMaximumError, match="leave that term out of the formula, hold its"):
        weibull("x", data)
    assert weibull("x", data, fixed={"x": 0.5}).status == weibull("1", data).status


def test_serial_numbers_are_refused_at_once(tmp_path, capsys):
    path = tmp_path / "units.csv"
    path.write_text("serial,hours\n" + "".join(f"S{i},{i * i + 1}\n" for i in range(40)))
    for option in "--by", "--formula":
        assert main(["fit", str(path), option, "serial"]) == 1
        message = capsys.readouterr().err
        assert "serial number" in message
        assert len(message) < 200


@pytest.mark.long
def test_at_takes_a_level_that_holds_an_equals_sign(tmp_path, capsys):
    path = tmp_path / "units.csv"
    pd.DataFrame({"hours": HOURS, "load": ["x=1", "x>=2"] * 3}).to_csv(path, index=False)
    options = ["--formula", "load", "--at", "load=x=1,x>=2", "--no-bayes", "--json"]
    assert main(["fit", str(path), *options]) == 0
    assert json.loads(capsys.readouterr().out)["at"] == {"load": ["x=1", "x>=2"]}


def test_each_term_has_its_likelihood_ratio_test():
    rng = np.random.default_rng(3)
    celsius, lot = np.resize([120.0, 150, 180, 200], 48), np.resize([*"abc"], 48)
    heat = 11604.518 / (celsius + 273.15) - 27
    hours = np.exp(0.2 * heat + 0.3 * (lot == "c")) * rng.weibull(2, 48)
    data = lifetimes({"hours": hours, "failed": [1] * 48, "celsius": celsius, "lot": lot})
    fit = weibull('arrhenius(celsius) + C(lot, "b")', data)

    def height(*columns):
        def loss(x):
            scale = np.exp(x[1] + x[2:] @ np.array(columns, float))
            return -stats.weibull_min.logpdf(hours, np.exp(x[0]), scale=scale).sum()

        return -optimize.minimize(loss, np.zeros(2 + len(columns))).fun

    levels = lot == "a", lot == "c"
    wanted = 2 * (height(heat, *levels) - np.array([height(*levels), height(heat)]))
    assert [each.statistic for each in term_tests(fit.maximum)] == pytest.approx(wanted, abs=1e-5)
    assert f"{stats.chi2.sf(wanted[1], 2):.4f} (all 2)" in str(fit)
    assert "Baseline: lot = b." in str(fit)
    assert "arrhenius(celsius) (activation energy, eV)" in str(fit)
