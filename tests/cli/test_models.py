"""The options of ``jaxlife fit`` that choose a regression or a composite."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from jaxlife.cli.main import main
from tests.model_table import TABLE
from tests.reference import model_case, model_data

MOTORS = str(Path(__file__).parents[2] / "examples" / "data" / "motors.csv")
ENTRIES = {entry.name: entry for entry in TABLE}
STRESSED = ["fit", MOTORS, "--formula", "arrhenius(celsius)"]


def printed(capsys, *arguments):
    assert main([*map(str, arguments), "--json", "--no-bayes"]) == 0
    return json.loads(capsys.readouterr().out)


@pytest.mark.long
def test_an_accelerated_test(capsys):
    known = model_case("motors_weibull_arrhenius")["expected"]
    found = printed(capsys, *STRESSED, "--at", "celsius=130", "--method", "profile")
    life = found["mle"]["intervals"]["B10 life"]
    assert found["at"] == {"celsius": 130}
    assert_allclose([life["lower"], life["upper"]], known["b10"]["profile"], rtol=1e-6)


@pytest.mark.long
def test_its_report_keeps_the_files_words_as_text(tmp_path, capsys):
    table = pd.read_csv(MOTORS).assign(lot=["<b>x", "$y^$"] * 20)
    table.rename(columns={"celsius": "oven temp"}).to_csv(tmp_path / "t.csv", index=False)
    formula, at = "arrhenius(oven temp) + lot", "oven temp=130,lot=<b>x"
    command = ["fit", tmp_path / "t.csv", "--formula", formula, "--at", at]
    assert main([*map(str, command), "--report", str(tmp_path / "out.html")]) == 0
    page = (tmp_path / "out.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;x" in page
    assert "<b>x" not in page
    assert "B10 life" in capsys.readouterr().out


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("weibull_regression", ["--formula", "log(volts) + batch", "--formula", "shape ~ batch"]),
        ("step_stress", ["--formula", "log(volts)", "--steps", "volts=0:2,400:4"]),
        ("limited", ["--limited"]),
        ("mixture", ["--mixture"]),
        ("competing", ["--competing-risks", "2"]),
        ("recorded", ["--mode", "cause", "--family", "seal=weibull,wear=lognormal"]),
    ],
)
def test_each_option_gives_its_model(name, options, tmp_path, capsys):
    entry, path = ENTRIES[name], tmp_path / "t.csv"
    data = entry.data()
    columns = {"hours": data.lower, "failed": 1 * (data.upper < np.inf)}
    columns |= {"cause": data.mode} if data.mode is not None else {}
    pd.DataFrame(columns | (entry.columns(120) if entry.groups > 1 else {})).to_csv(
        path, index=False
    )
    found = printed(capsys, "fit", path, *options, "--method", "wald")["mle"]
    centre, errors = (
        np.array([found[part][n] for n in entry.truth]) for part in ("params", "std_errors")
    )
    assert found["log_likelihood"] == pytest.approx(
        entry.climb(data, centre, np.diag(errors)), abs=1e-6
    )
    assert ("modes" in found) == (name == "recorded")


@pytest.mark.long
def test_cutoffs_and_weights(tmp_path, capsys):
    data = model_data("aids", group="child")
    columns = {"years": data.lower, "seen by": data.cutoff, "w": data.count / 2}
    pd.DataFrame(columns).to_csv(tmp_path / "t.csv", index=False)
    found = printed(
        capsys,
        "fit",
        tmp_path / "t.csv",
        "--cutoff",
        "seen by",
        "--weight",
        "w",
        "--method",
        "wald",
    )
    known = model_case("aids_children_weibull_truncated")["expected"]
    assert found["mle"]["params"] == pytest.approx(known["params"], rel=1e-6)
    assert found["mle"]["log_likelihood"] == pytest.approx(known["log_likelihood"] / 2)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--at", "volts=3"], "volts"),
        (["--at", "celsius=hot"], "needs numbers for celsius"),
        (["--mission", "100"], "--mission needs --at"),
        (["--formula", "shape ~ lot"], "lot"),
    ],
)
def test_slips_are_named(options, message, capsys):
    assert main([*STRESSED, *options]) == 1
    assert message in capsys.readouterr().err


@pytest.mark.long
def test_groups_under_a_formula_with_no_covariate_are_not_compared(capsys, tmp_path):
    hours = 100 * np.random.default_rng(0).weibull(2, 20)
    pd.DataFrame({"hours": hours, "site": ["A", "B"] * 10}).to_csv(tmp_path / "a.csv", index=False)
    found = printed(capsys, "fit", tmp_path / "a.csv", "--by", "site", "--formula", "1")
    assert [*found["groups"]] == ["A", "B"]
    assert "comparison" not in found
