"""What a formula means, and that it is only ever arithmetic."""

import json

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose

import jaxlife as jl
from jaxlife.cli.main import main
from jaxlife.data.covariates import Covariates
from jaxlife.formulas.design import Design
from jaxlife.formulas.formula import parse
from jaxlife.storage import documents

RNG = np.random.default_rng(0)
COLUMNS = {
    "volts": RNG.uniform(5, 20, 60),
    "oven temp": RNG.uniform(80, 160, 60),
    "batch": RNG.choice(["a", "b", "c"], 60),
}
VOLTS, CELSIUS, BATCH = COLUMNS.values()
LOGS = 8 - np.log(VOLTS) + RNG.normal(size=60) / 2
ONE, B, C = np.ones(60), 1.0 * (BATCH == "b"), 1.0 * (BATCH == "c")


def fit_logs(formula, columns=COLUMNS, **options):
    data = jl.Lifetimes.complete(np.exp(LOGS), covariates=columns)
    return jl.fit(jl.Regression(jl.LogNormal, formula), data, **options)


@pytest.mark.long
@pytest.mark.parametrize(
    ("formula", "design"),
    [
        ("1", {"intercept": ONE}),
        ("log(volts)", {"intercept": ONE, "log(volts)": np.log(VOLTS)}),
        ("volts + volts^2", {"intercept": ONE, "volts": VOLTS, "volts**2": VOLTS**2}),
        ("0 + volts", {"volts": VOLTS}),
        ("0 + batch", {"batch[a]": 1 - B - C, "batch[b]": B, "batch[c]": C}),
        ('C(batch, "c")', {"intercept": ONE, "batch[a]": 1 - B - C, "batch[b]": B}),
        ('I(batch == "b")', {"intercept": ONE, "I(batch == 'b')": B}),
        ("oven temp", {"intercept": ONE, "oven temp": CELSIUS}),
        (
            "arrhenius(`oven temp`) + I(1 / volts)",
            {
                "intercept": ONE,
                "arrhenius(oven temp)": 11604.518 / (CELSIUS + 273.15),
                "I(1 / volts)": 1 / VOLTS,
            },
        ),
        (
            "volts * batch",
            {"intercept": ONE, "volts": VOLTS, "batch[b]": B, "batch[c]": C}
            | {"volts:batch[b]": VOLTS * B, "volts:batch[c]": VOLTS * C},
        ),
    ],
)
def test_an_uncensored_lognormal_regression_is_least_squares(formula, design):
    fit, matrix = fit_logs(formula), np.column_stack([*design.values()])
    slopes, (squares,), *_ = np.linalg.lstsq(matrix, LOGS)
    assert list(fit.params) == [*design, "scale"]
    assert_allclose([*fit.params.values()], [*slopes, np.sqrt(squares / 60)], rtol=1e-7)
    assert_allclose(
        fit.covariance[:-1, :-1], squares / 60 * np.linalg.inv(matrix.T @ matrix), 1e-6, 1e-12
    )


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_any_data_frame(frame):
    slopes = np.linalg.lstsq(np.column_stack([ONE, CELSIUS, B, C]), LOGS)[0]
    fit = fit_logs("`oven temp` + batch", frame(COLUMNS))
    assert_allclose([*fit.params.values()][:-1], slopes, rtol=1e-7)
    medians = fit.at(frame(COLUMNS)[:3]).quantile(0.5, method="wald").value
    assert_allclose(np.log(medians), np.column_stack([ONE, CELSIUS, B, C])[:3] @ slopes)


@pytest.mark.parametrize(("origin", "unit"), [(1.7e9, 1.0), (0.0, 1e-40), (1e60, 1e57)])
def test_no_covariate_needs_centring_or_scaling(origin, unit):
    (slope, level), spread = np.polyfit(VOLTS, LOGS, 1), np.std(VOLTS)
    sigma = np.std(LOGS - level - slope * VOLTS)
    fit = fit_logs("x", {"x": origin + unit * VOLTS})
    assert fit.params["x"] * unit == pytest.approx(slope, rel=1e-6)
    median = fit.at(x=origin + unit * 3).quantile(0.5, method="log_wald")
    error = sigma * np.sqrt((1 + ((3 - VOLTS.mean()) / spread) ** 2) / 60)
    assert_allclose(
        np.log(median[:3]), level + 3 * slope + error * np.array([0, -1.959964, 1.959964]), 1e-6
    )


def test_a_held_coefficient_is_an_offset():
    fit = fit_logs("volts + log(`oven temp`)", fixed={"log(oven temp)": -1.0})
    slope, level = np.polyfit(VOLTS, LOGS + np.log(CELSIUS), 1)
    assert_allclose([fit.params["intercept"], fit.params["volts"]], [level, slope], rtol=1e-7)
    median = fit.at({"volts": 2, "oven temp": 50}).quantile(0.5, method="wald").value
    assert median == pytest.approx(np.exp(level + 2 * slope) / 50)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("volts + I(2 * volts + 1)", "is collinear with 'volts'"),
        ("volts + I(volts > 0)", "same in every row"),
        ("amps", "'amps', which is not among"),
        ("log(volts - 10)", r"row \d+.*not a finite number where volts"),
        ("log(batch)", "'batch' is the text"),
        ("1 / volts", "a quotient is written"),
        ("volts - batch", "a difference is written"),
        ("life ~ volts", "right of ~"),
        ("volts +", "not a sum of terms"),
    ],
)
def test_errors_name_the_column_or_the_slip(formula, message):
    with pytest.raises(ValueError, match=message):
        fit_logs(formula)


def test_an_unknown_level_and_a_missing_condition():
    fit = fit_logs("volts + batch")
    with pytest.raises(jl.DataError, match="'batch' has no level 'z'; its levels are a, b, c"):
        fit.at(volts=3, batch="z")
    with pytest.raises(ValueError, match="covariate 'batch'"):
        fit.at(volts=3)
    with pytest.raises(ValueError, match="first say where"):
        fit.quantile(0.1)


def test_a_level_with_no_failure():
    with pytest.raises(jl.NoMaximumError, match="No unit failed where 'celsius' is '150'"):
        jl.fit(jl.Regression(jl.Weibull, "C(celsius)"), jl.datasets.motors().data)


CODE = [
    "open('{}', 'w')",
    "I(__import__('pathlib').Path('{}').touch())",
    "{{open('{}', 'w')}}",
    "np.save('{}', volts)",
    "volts.tofile('{}')",
    "I([open('{}', 'w') for x in volts])",
    "C(volts, open('{}', 'w'))",
    "log((lambda: open('{}', 'w'))())",
    "Q('volts') + Q(open('{}', 'w'))",
    "`volts` + log(`a`, open('{}', 'w'))",
    'I(f\'{{open("{}", "w")}}\')',
]


@pytest.mark.parametrize("code", CODE)
def test_neither_a_command_nor_a_file_can_run_code(code, tmp_path, capsys):
    formula, table, saved = code.format(tmp_path / "ran"), tmp_path / "t.csv", tmp_path / "fit.json"
    with pytest.raises(ValueError, match="in the formula"):
        jl.Regression(jl.Weibull, formula)
    table.write_text("hours,volts\n1,1\n2,3\n4,2\n")
    assert main(["fit", str(table), "--formula", formula]) != 0
    assert "in the formula" in capsys.readouterr().err
    fit_logs("volts").save(saved)
    content = json.loads(saved.read_text())["content"]
    content["family"]["formula"] = formula
    saved.write_text(documents.seal("fit", content))
    with pytest.raises(jl.DataError, match="in the formula"):
        jl.load(saved)
    assert sorted(tmp_path.iterdir()) == [saved, table]


def test_a_column_whose_name_is_code_stays_a_name(tmp_path):
    name = f"open('{tmp_path / 'ran'}', 'w')"
    assert fit_logs(f"`{name}`", {name: VOLTS}).params[name] == pytest.approx(
        np.polyfit(VOLTS, LOGS, 1)[0]
    )
    assert not list(tmp_path.iterdir())


ROWS = np.arange(1200)
WIDE = Covariates.of({"row": ROWS} | {f"x{i}": np.sin(ROWS * (i + 1.0)) for i in range(513)})


def numbers(count):
    return " + ".join(f"x{i}" for i in range(count))


def with_levels(**counts):
    return Covariates.of(dict(WIDE) | {name: ROWS % count for name, count in counts.items()})


@pytest.mark.parametrize(
    ("formula", "levels"),
    [
        (numbers(511), {}),
        ("C(a)", {"a": 512}),
        ("C(a) * C(b)", {"a": 16, "b": 32}),
        ("x0 * C(a)", {"a": 256}),
        ("0 + C(a) + C(b)", {"a": 500, "b": 13}),
    ],
    ids=["numbers", "levels", "crossed", "slopes", "no intercept"],
)
def test_a_formula_may_have_512_coefficients(formula, levels):
    assert len(Design.of(parse(formula), with_levels(**levels)).names) == 512


@pytest.mark.parametrize(
    ("formula", "term"),
    [
        (numbers(512), "'x511'"),
        ("x0 + C(row)", "'row', which has 1,200 levels"),
        ("x0 + C(a) * C(b)", "'a:b'"),
    ],
    ids=["numbers", "levels", "crossed"],
)
def test_the_term_that_passes_the_cap_is_named(formula, term):
    data = jl.Lifetimes.complete(1.0 + ROWS, covariates=dict(with_levels(a=16, b=32)))
    with pytest.raises(jl.DataError, match=f"at most 512 coefficients.*{term}"):
        jl.fit(jl.Regression(jl.Weibull, formula), data)


@pytest.mark.long
def test_a_regression_of_500_coefficients_is_fitted():
    logs, level = np.random.default_rng(1).normal(size=1500), np.arange(1500) % 500
    data = jl.Lifetimes.complete(np.exp(logs), covariates={"lot": level})
    fit = jl.fit(jl.Regression(jl.LogNormal, "0 + C(lot)"), data)
    assert_allclose([*fit.params.values()][:500], logs.reshape(3, 500).mean(axis=0), atol=1e-7)


@pytest.mark.parametrize("text", ["x + (1 | lot no)", "(1|`lot no`) + x", "0 + x + ( 1 | lot no )"])
def test_a_random_effect_is_no_column_of_the_design(text):
    assert (parse(text).batch, parse(text).columns) == ("lot no", ("x",))


@pytest.mark.parametrize(
    ("name", "values", "advice"),
    [
        ("oven temp", CELSIUS + 273.15, "arrhenius(`oven temp` - 273.15)"),
        ("tempK", CELSIUS * 10, "arrhenius(tempK - 273.15)"),
        ("oven_F", CELSIUS * 1.8 + 32, "arrhenius((oven_F - 32) / 1.8)"),
    ],
)
def test_temperatures_in_other_units_are_warned_of_with_their_conversion(name, values, advice):
    with pytest.warns(jl.AccuracyWarning, match="takes degrees Celsius") as caught:
        fit_logs(f"arrhenius(`{name}`)", {name: values})
    assert advice in str(caught[0].message)
    celsius = (values - 32) / 1.8 if name == "oven_F" else values - 273.15
    energy = np.polyfit(11604.518 / (celsius + 273.15), LOGS, 1)[0]
    assert [*fit_logs(advice, {name: values}).params.values()][1] == pytest.approx(energy)


def test_planning_values_in_kelvins_are_warned_of():
    model = jl.Regression(jl.Exponential, "arrhenius(oven)")
    values = model({"intercept": -13.0, "arrhenius(oven)": 0.7})
    with pytest.warns(jl.AccuracyWarning, match="'oven' seems to be in kelvins"):
        values.at(oven=[398, 423])


@pytest.mark.parametrize("name", ["celsius", "oven (°C)", "oven ℃"])
def test_a_hot_oven_that_names_its_unit_is_believed(name):
    assert fit_logs(f"arrhenius(`{name}`)", {name: CELSIUS + 250}).notes == ()


def test_a_covariate_with_the_name_of_an_option_is_given_as_a_dict():
    fit = fit_logs("volts + level", {"volts": VOLTS, "level": CELSIUS / 200})
    here, slope = fit.at(volts=5, level=0.5), np.linalg.lstsq(np.c_[ONE, VOLTS, CELSIUS], LOGS)[0]
    with pytest.warns(jl.AccuracyWarning, match="'level' has the name of an option"):
        here.acceleration_factor(volts=5, level=0.8, method="wald")
    found = here.acceleration_factor({"level": 0.8}, method="wald")
    assert found.value == pytest.approx(np.exp(-60 * slope[2]))
