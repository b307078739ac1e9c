"""How the reader chooses columns. Each refusal offers a call that gives the right data."""

import io
import json
import re
import shlex
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xlwt
from numpy import inf

import jaxlife as jl
from jaxlife.cli.main import main
from tests.readers.test_read import CLEAN, read, rows, workbook

FILES = Path(__file__).parent / "doubtful"
EXPECTED = json.loads((FILES / "expected.json").read_text())


def calls_in(error):
    return re.findall(r"^  (jl\.read.*)$", str(error), re.MULTILINE)


def outcomes(source, call="jl.read(source)", depth=3):
    """Every data set that the offered calls lead to."""
    given = io.StringIO(source) if isinstance(source, str) else source
    try:
        with warnings.catch_warnings(action="ignore", category=jl.AccuracyWarning):
            return [eval(call, {"jl": jl, "source": given})]
    except jl.DataError as error:
        message = str(error)
    calls = calls_in(message) if depth else []
    assert not calls or message.endswith(calls[-1])
    return [data for each in calls for data in outcomes(source, each, depth - 1)]


def refusal(content, **options):
    with pytest.raises(jl.DataError) as caught:
        read(content, **options)
    return caught.value


@pytest.mark.parametrize("name", [name for name, known in EXPECTED.items() if "rows" in known])
def test_the_samples(name):
    known, options = EXPECTED[name], EXPECTED[name].get("options", {})
    lower, upper, count = (known["rows"][key] for key in ("lower", "upper", "count"))
    wanted = [*zip(lower, [inf if each is None else each for each in upper], count, strict=True)]
    try:
        found = [jl.read(FILES / name, **options)]
    except jl.DataError as error:
        message, found = str(error), outcomes(FILES / name)
        assert known["or_names"] in message
    (right, *_) = (data for data in found if rows(data) == wanted)
    assert np.array_equal(right.entry, known["rows"].get("entry"))


@pytest.mark.parametrize(
    "content",
    [
        "age,rfs,failed\n61,450.5,1\n48,1150,0\n55,12000,1\n",
        "year,x7,failed\n2019,450.5,1\n2020,1150,0\n2019,12000,1\n",
        "T (C),Load cycles,status\n150,450.5,1\n175,1150,0\n160,12000,1\n",
        "month,span,premium,gone\n3,450.5,0,1\n11,1150,1,0\n7,12000,1,1\n",
        "hours,condition,relapse\n450.5,0,1\n1150,0,0\n12000,1,1\n",
        "AGE,HR,FU,event\n83,89,450.5,2\n49,84,1150,1\n70,72,12000,2\n",
        "7,450.5,1\n3,1150,0\n9,12000,1\n",
        "450.5 1\n1150 0\n12000 1\n",
        "450,5;F\n1150;S\n12000;F\n",
        "time,failed,count\n450.5,1,\n1150,0,\n12000,1,\n",
        "time,time,failed\n1,450.5,1\n7,1150,0\n3,12000,1\n",
    ],
)
def test_a_doubt_is_asked_about_and_the_truth_is_among_the_choices(content):
    assert CLEAN in map(rows, outcomes(content))
    shown = str(refusal(content)).split("\n\n")[1].splitlines()[1:]
    assert len(shown) == len(re.split(";" if ";" in content else "[, ]", content.splitlines()[1]))


def test_an_age_beside_dates_is_asked_about():
    content = "age,installed,removed\n61,2020-01-01,2020-01-11\n48,2020-02-01,2020-02-21\n"
    assert [(10, 10, 1), (20, 20, 1)] in map(rows, outcomes(content))
    assert "could each give the time" in str(refusal(content))


def test_bounds_and_late_entry_are_among_the_choices():
    assert [(0, 4, 1), (5, 9, 1), (3, inf, 1)] in map(rows, outcomes("l,u\n0,4\n5,9\n3,Inf\n"))
    found = outcomes("a,b,age,failed\n0,4,61,1\n5,9,48,0\n3,7,55,1\n")
    assert any(
        np.array_equal([data.entry, data.lower], [[0, 5, 3], [4, 9, 7]])
        for data in found
        if data.entry is not None
    )


def test_every_flag_is_offered_both_ways():
    error = refusal((FILES / "state_is_not_first_flag.csv").read_bytes())
    for name in "premium", "paperless", "cancelled":
        assert sum(f"state={name!r}" in call for call in calls_in(error)) == 2


@pytest.mark.parametrize(
    "content",
    [
        "age,failed\n450.5,1\n1150,0\n12000,1\n",
        "t,temperature,sex,failed\n450.5,150,1,1\n1150,175,2,0\n12000,160,1,1\n",
        "age,time,year,failed\n61,450.5,2019,1\n48,1150,2020,0\n55,12000,2019,1\n",
        "span,lab,failed\n450.5,x,1\n1150,y,0\n12000,z,1\n",
        '"time" "failed"\n"4" 450.5 1\n"9" 1150 0\n"2" 12000 1\n',
        '"time","failed"\n"a",450.5,1\n"b",1150,0\n"c",12000,1\n',
        "time\tfailed\n1\t450.5\t1\n2\t1150\t0\n3\t12000\t1\n",
        "SET 12\nNUMBER OF OBSERVATIONS = 3\n 1. TIME = HOURS\n 2. FAILED = FLAG\n"
        " TIME   FAILED\n-----------\n 450.5  1\n 1150.  0\n 12000. 1\n",
        "=====\nFailure Time   Failed\n------   ------\n450.5  1\n1150  0\n12000  1\n====\n",
        "| time | failed |\n|---|---|\n| 450.5 | 1 |\n| 1150 | 0 |\n| 12000 | 1 |\n",
        "Time,Failed\n(h),(0/1)\n450.5,1\n1150,0\n12000,1\n",
        "Life;State;Temp\nhours;F/S;°C\n450,5;F;80\n1150;S;80\n12000;F;90\n",
        workbook(data=[["Time", "Failed"], ["[h]", None], [450.5, 1], [1150, 0], [12000, 1]]),
        "time failed\n450.5\t1\n1150\t0\n12000\t1\n",
        "Time (h) State\n450.5\tF\n1150\tstill running\n12000\tF\n",
        "time\tfailed\n450.5 1\n1150 0\n12000 1\n",
        "time failed\n450.5\t1\n1150 0\n12000\t1\n",
        "State F or S,Time to F or S (hr)\nF,450.5\nS,1150\nF,12000\n",
        "State,Time to F or S [Cyc]\nF,450.5\nS,1150\nF,12000\n",
        "time,failed\n4.505E+02,1E+00\n1.15E+03,0E+00\n1.2E+04,1.000e+00\n",
    ],
    ids=lambda _: "",
)
def test_ordinary_files_are_read_at_once(content):
    assert rows(read(content)) == CLEAN


def test_a_first_row_is_not_taken_for_units():
    assert "line 2" in str(refusal("time,state\nNA,S\n5,F\n6,F\n"))


def test_a_table_of_patients_gives_no_warning():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"time": rng.integers(90, 999, 60), "died": rng.integers(0, 2, 60)})
    others = {
        "age": (39, 82),
        "male": (1, 3),
        "ecog": (0, 4),
        "inst": (1, 30),
        "kcal": (1000, 2600),
    }
    for names in [*([name] for name in others), others]:
        more = {name: rng.integers(*others[name], 60) for name in names}
        assert jl.read(frame.assign(**more)).units == 60


def test_a_setting_in_hours_beside_richer_numbers_is_doubted():
    frame = {"hours": [100, 200] * 4, "Nf": [81.5, 140, 42, 65, 11, 24, 9, 77], "failed": [1] * 8}
    with pytest.warns(jl.AccuracyWarning, match="'Nf'.*the lifetimes"):
        jl.read(frame)


@pytest.mark.parametrize(("heading", "states"), [("status", "FSF"), ("x", "FSF"), ("died", "101")])
def test_a_state_among_the_covariates_is_still_the_state(heading, states):
    frame = {"hours": [450.5, 1150, 12000], heading: [*states]}
    data = jl.read(frame, covariates=heading)
    assert (rows(data), [*data.covariates]) == (CLEAN, [heading])
    assert jl.read(frame, covariates=heading, state="none").failures == 3


def test_a_covariate_that_may_be_the_state_is_asked_about():
    assert "failed_value" in str(refusal("hours,event\n5,1\n6,0\n", covariates="event"))
    assert (
        read("hours,state,coated\n5,CA,1\n6,NY,0\n", covariates=["state", "coated"]).failures == 2
    )


@pytest.mark.parametrize("heading", ["engine", "Nr"])
@pytest.mark.parametrize("flagged", [True, False])
def test_readings_of_a_unit_are_not_units(heading, flagged):
    lives = {"a": 5, "b": 9, "c": 7}
    table = [(unit, t, int(t == life)) for unit, life in lives.items() for t in range(1, life + 1)]
    frame = pd.DataFrame(table, columns=[heading, "cycles", "failed"]).iloc[:, : 2 + flagged]
    with pytest.raises(jl.DataError, match=f"subject='{heading}'"):
        jl.read(frame)
    assert rows(jl.read(frame, subject=heading)) == [(t, t, 1) for t in lives.values()]
    assert jl.read(frame, ignore=heading).units == 21


def test_readings_must_make_one_life_whose_load_may_change():
    assert "after its failure" in str(refusal("id,time,failed\n1,5,1\n1,6,0\n", subject="id"))
    changing = "id,time,failed,x\n1,5,0,2\n1,6,1,3\n"
    steps = read(changing, subject="id", covariates="x").covariates["x"]
    assert (steps.starts.tolist(), steps.values.tolist()) == ([[0, 5]], [[2, 3]])


@pytest.mark.parametrize("last", [False, True])
def test_an_error_in_an_old_workbook_is_no_open_end(last):
    book, file = xlwt.Workbook(), io.BytesIO()
    sheet = book.add_sheet("data")
    for row, cells in enumerate([("lower", "upper"), (1, 2), (3,), *[(4, 5)] * (not last)]):
        for column, cell in enumerate(cells):
            sheet.write(row, column, cell)
    sheet.row(2).set_cell_error(1, 0x07)
    book.save(file)
    assert "line 3: 'upper' is '#DIV/0!'" in str(refusal(file.getvalue()))


def test_failures_at_zero():
    content = "hours,failed\n0,1\n5,1\n0,1\n9,0\n"
    assert "2 failures at time 0" in str(refusal(content))
    before, dropped = map(rows, outcomes(content))
    assert (before, dropped) == ([(0, 5, 1), (5, 5, 1), (0, 5, 1), (9, inf, 1)], before[1::2])
    with pytest.warns(jl.AccuracyWarning, match="2 failures at time 0 left out"):
        read(content, at_zero="drop")


def test_missing_covariates_are_counted_once_and_can_be_dropped():
    content, names = "hours,x,lot\n1,.,a\n2,4,\n3,NA,b\n4,5,a\n5,6,b\n", ["x", "lot"]
    assert re.search(
        r"line 2.*2 more.*'x' in 2, 'lot' in 1", str(refusal(content, covariates=names))
    )
    with pytest.warns(jl.AccuracyWarning, match="3 of 5 rows were left out"):
        data = read(content, covariates=names, missing="drop")
    assert (data.lower.tolist(), data.covariates["x"].tolist()) == ([4, 5], [5, 6])


def test_the_commands_refusal_ends_with_commands_that_run(tmp_path, capsys):
    path = tmp_path / "it's $HOME.csv"
    path.write_text((FILES / "temperature_as_time.csv").read_text().replace("Nf", "-N; `f`"))
    assert main(["fit", str(path), "--no-bayes", "--json"]) == 1
    commands = re.findall(r"^  jaxlife (.*)$", capsys.readouterr().err, re.MULTILINE)
    (right,) = (shlex.split(each) for each in commands if "`f`" in each)
    assert main(right) == 0
    assert "time from '-N; `f`'" in json.loads(capsys.readouterr().out)["read"][0]
