import io
import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

import jaxlife as jl
from jaxlife.cli.main import main
from tests.reference import load

FANS = str(Path(__file__).parents[2] / "examples" / "data" / "fans.csv")
SURVREG = load("cases")["cases"]["fans"]["fits"]["Weibull"]


@pytest.fixture
def run(capsys):
    def command(*arguments):
        try:
            code = main(list(map(str, arguments)))
        except SystemExit as stop:
            code = stop.code
        return code, *capsys.readouterr()

    return command


def test_a_thousands_separator_is_not_read_as_a_list(run):
    code, _, err = run("fit", FANS, "--mission", "10,000")
    assert code == 2
    assert "would be read as a list" in err


def test_the_main_job(run):
    code, out, err = run("fit", FANS)
    assert (code, err) == (0, "")
    assert all(
        text in out
        for text in (
            "70 units: 12 failures, 58 survivors",
            "26,297",
            "0.2683",
            "B10 life",
            "posterior",
            "R-hat",
        )
    )


def test_json_and_a_saved_fit(run, tmp_path):
    document = json.loads(
        run(
            "fit",
            FANS,
            "--json",
            "--b-life",
            "1",
            "--mission",
            "5000",
            "--level",
            "90",
            "--save",
            tmp_path / "f.json",
        )[1]
    )
    for key in "params", "std_errors", "log_likelihood":
        assert document["mle"][key] == pytest.approx(SURVREG[key], rel=1e-6)
    assert document["posterior"]["intervals"]["B1 life"]["level"] == 0.9
    assert document["posterior"]["diagnostics"]["divergences"] == 0
    assert "reliability at 5000" in document["mle"]["intervals"]
    assert jl.load(tmp_path / "f.json").params == document["mle"]["params"]


def test_standard_input_groups_and_a_fixed_shape(run, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(b"lot;time\nA;3\nB;9+\nA;4+\n")))
    code, out, err = run(
        "fit", "-", "--by", "lot", "--fix", "shape=2", "--no-bayes", "--json", "--method", "wald"
    )
    groups = json.loads(out)["groups"]
    assert groups["A"]["mle"]["params"] == pytest.approx({"scale": 5.0})
    assert (code, groups["B"]["mle"]) == (1, None)
    assert err.startswith("jaxlife: B: None of the 1 units failed")


@pytest.mark.long
def test_priors_give_an_answer_where_there_is_no_maximum(run, tmp_path):
    (tmp_path / "none.csv").write_text("time,count\n300+,50\n")
    code, out, err = run(
        "fit",
        tmp_path / "none.csv",
        "--prior",
        "shape=LogNormal(0.7,0.2)",
        "--prior",
        "b10=100,10000",
    )
    assert code == 0
    assert "prior decides" in out
    assert "Only the posterior" in err


@pytest.mark.long
def test_the_report_is_whole_and_escapes_the_users_text(run, tmp_path):
    rows = Path(FANS).read_text().splitlines()[1:]
    source = tmp_path / "<i>.csv"
    source.write_text(
        "time,failed,lot,<b>\n" + "".join(f"{row},<script>{{{{1}}}}\x1b,x\n" for row in rows)
    )
    code, out, _ = run("fit", source, "--by", "lot", "--report", tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text()
    assert code == 0
    assert "&lt;script&gt;{{1}}" in page
    assert not any(text in page for text in ("<script", "<b>", "<i>", "http:", "https:"))
    assert "\x1b" not in out
    assert page.count("data:image/png") == 4
    assert all(
        text in page
        for text in (
            "ranked by AIC",
            "no maximum",
            "Anderson-Darling",
            "B50 life",
            "posterior",
            "failed at 450",
            "only 12 failed",
        )
    )


@pytest.mark.long
def test_all_families(run):
    document = json.loads(
        run("fit", FANS, "--family", "all", "--no-bayes", "--json", "--method", "wald")[1]
    )
    assert (document["family"], len(document["ranking"])) == ("Exponential", 10)


@pytest.mark.long
def test_plan_and_simulate(run):
    arguments = "rate=1", "--family", "exponential"
    plans = json.loads(
        run(
            "plan",
            *arguments,
            "-n",
            "200",
            "--parameter",
            "rate",
            "--std-error",
            "0.10001",
            "--json",
        )[1]
    )["plans"]
    assert (plans[0]["failures"], plans[1]["end"]) == (100, pytest.approx(0.693, abs=1e-3))
    assert "mean duration" in run("plan", *arguments, "--factor", "1.5")[1]
    study = json.loads(run("simulate", *arguments, "-n", "30", "--failures", "22", "--json")[1])
    assert abs(study["bias"]["rate"] - 1 / 21) < 3 * study["bias_error"]["rate"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["fit", "missing.csv"], "No such file"),
        (["fit", FANS, "--family", "beta"], "unknown family"),
        (["fit", FANS, "--fix", "shape=x"], "expected numbers"),
        (["fit", FANS, "--prior", "shape=Gamma(-1,1)"], "--prior"),
        (["fit", FANS, "--prior", "jeffreys"], "--plan"),
        (["fit", FANS, "--plan", "type_i"], "line 3"),
        (["fit", FANS, "--report", FANS], "different files"),
        (["fit", FANS, "--time", "age"], "--time names 'age'"),
        (["fit", FANS, "--family", "weibull3"], "--fix threshold=VALUE"),
        (["simulate", "scale=1", "-n", "5"], "concentration="),
        (["simulate", "scale=1", "shape=1", "-n", "5", "--failures", "6"], "cannot occur"),
        (["plan", "scale=1", "shape=1"], "--factor"),
    ],
)
def test_errors_are_one_line(run, arguments, message):
    code, _, err = run(*arguments)
    assert code != 0
    # Only a question about a file goes on, with its columns and the commands that answer it.
    first, _, rest = err.partition("\n")
    assert message in first
    assert not rest or rest.startswith("\nThe columns are:")


def test_help_does_not_import_jax():
    script = (
        "import sys, atexit; atexit.register(lambda: print('jax' in sys.modules)); import "
        "jaxlife.__main__"
    )
    out = subprocess.run(
        [sys.executable, "-c", script, "fit", "--help"], capture_output=True, text=True, check=True
    ).stdout
    assert "--family" in out
    assert out.endswith("False\n")


@pytest.mark.long
@pytest.mark.skipif(sys.platform != "linux", reason="the cache folder follows XDG only on Linux")
@pytest.mark.parametrize(
    ("folder", "flags", "kept"),
    [("cache", [], True), ("cache", ["--no-cache"], False), ("file/cache", [], False)],
)
def test_the_compilation_cache(tmp_path, folder, flags, kept):
    (tmp_path / "file").touch()
    environment = {k: v for k, v in os.environ.items() if not k.startswith("JAX")} | {
        "XDG_CACHE_HOME": str(tmp_path / folder)
    }
    command = [
        sys.executable,
        "-m",
        "jaxlife",
        "fit",
        FANS,
        "--no-bayes",
        "--method",
        "wald",
        *flags,
    ]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
    assert ("26,297" in done.stdout, done.stderr) == (True, "")
    assert any(tmp_path.glob("cache/jaxlife/compiled/*")) == kept
