"""What the page and the terminal tell an engineer."""

import datetime
import re
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import jaxlife as jl
from jaxlife.cli.main import main
from jaxlife.display.tables import Table
from jaxlife.report.analysis import Analysis
from jaxlife.report.wording import in_plain_words
from tests.reference import model_case

MOTORS = str(Path(__file__).parents[2] / "examples" / "data" / "motors.csv")


def factors(model, data, conditions):
    analysis = Analysis("", data, 0.95, [0.1], [], "log_wald", conditions, fit=jl.fit(model, data))
    (table,) = analysis.further_tables()
    return table, np.array([row[1:] for row in table.rows], float), analysis.fit


def test_methods_are_named_in_words():
    rows = [["a", "r_star"], ["b", "r_star, profile"], ["c", "fixed"]]
    table = in_plain_words(Table([], ["", "method"], rows, ["For lives, say where with .at(...)."]))
    named = ["adjusted likelihood", "adjusted likelihood, likelihood ratio", "fixed"]
    assert [row[1] for row in table.rows] == named
    assert table.notes[0].startswith("Adjusted likelihood: ")
    assert table.notes[1:] == ("For lives, give --at.",)


@pytest.mark.parametrize(("conditions", "use"), [({"celsius": [130, 110]}, 130), (None, 150)])
def test_acceleration_factors_follow_from_the_activation_energy(conditions, use):
    data, model = jl.read(MOTORS, covariates=["celsius"]), "arrhenius(celsius)"
    table, found, _ = factors(jl.Regression(jl.Weibull, model), data, conditions)
    tested = np.setdiff1d([150, 170, 190, 220], use)
    assert f"celsius = {use} as the reference" in table.heading[0]
    assert [row[0] for row in table.rows] == [f"celsius = {each}" for each in tested]
    known, term = model_case("motors_weibull_arrhenius")["expected"], "11604.518/(celsius+273.15)"
    energies = known["coefficients"][term] + np.array([0, -1.96, 1.96]) * known["std_errors"][term]
    gaps = (1 / (use + 273.15) - 1 / (tested + 273.15)) / 8.617333e-5
    assert_allclose(found, np.exp(np.outer(gaps, energies)), rtol=1e-3)


@pytest.mark.long
def test_many_conditions_with_a_changing_shape_give_a_few_ratios_of_b_lives():
    volts = np.linspace(2, 6, 41)
    times = 1e4 / volts**2 * np.random.default_rng(0).weibull(2, 41)
    data = jl.Lifetimes.complete(times, covariates={"volts": volts})
    model = jl.Regression(jl.Weibull, "log(volts)", concentration="volts")
    table, found, fit = factors(model, data, {"volts": 1.5})
    assert [row[0] for row in table.rows] == ["volts = 2", "volts = 4", "volts = 6"]
    life = fit.at(volts=[1.5, 2, 4, 6]).params
    b10 = life["scale"] * (-np.log(0.9)) ** (1 / life["concentration"])
    assert_allclose(found[:, 0], b10[0] / b10[1:], rtol=1e-3)
    assert "B10 life" in table.notes[0]


@pytest.mark.long
def test_a_b_life_below_zero_has_no_factor():
    times, volts = [90, 100, 110, 1, 2, 15], [1, 1, 1, 2, 2, 2]
    data = jl.Lifetimes.complete(times, covariates={"volts": volts})
    fit = jl.fit(jl.Regression(jl.Normal, "volts"), data)
    (table,) = Analysis("", data, 0.95, [0.1], [], fit=fit).further_tables()
    assert table.rows == [["volts = 2", "-", "-", "-"]]
    assert "There is no factor at volts = 2" in table


@pytest.mark.long
def test_the_page_is_dated_and_has_the_terminals_words(tmp_path, capsys):
    path, began = tmp_path / "page.html", datetime.date.today()
    command = ["fit", MOTORS, "--formula", "arrhenius(celsius)", "--no-bayes", "--report", path]
    assert main([*map(str, command)]) == 0
    page = re.sub(r'base64,[^"]*', "", path.read_text(encoding="utf-8"))
    for text in page, capsys.readouterr().out:
        assert all(words in text for words in ("Acceleration factors", "adjusted likelihood"))
        assert not any(words in text for words in ("r_star", "r*", ".at("))
    date, version = re.search(r"<time>(.*)</time> by jaxlife (\S+),", page).groups()
    assert began <= datetime.date.fromisoformat(date) <= datetime.date.today()
    assert version == jl.__version__
