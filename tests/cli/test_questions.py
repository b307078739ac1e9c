"""The engineer's next questions from a shell, and what the terminal and the page both say."""

import html
import io
import json
import re
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import jaxlife as jl
from jaxlife.cli.main import main

FANS = Path(__file__).parents[2] / "examples" / "data" / "fans.csv"


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def command(text, *arguments, code=0):
        Path("t.csv").write_text(text)
        assert main(["fit", "t.csv", *map(str, arguments)]) == code
        return capsys.readouterr()

    return command


def page():
    return html.unescape(
        re.sub(r'src="[^"]*"|</?code>', "", Path("p.html").read_text(encoding="utf-8"))
    )


def test_nothing_failed(run):
    text = "hours,state,count\n1000,S,50\n"
    assert "--fix shape=VALUE" in run(text, "--report", "p.html", code=1).err
    assert "no maximum" not in page()
    bound = np.sqrt(2 * 50e6 / stats.chi2.ppf(0.95, 2) * -np.log(0.9))
    out = run(text, "--fix", "shape=2", "--report", "p.html").out
    assert all(f"at least {bound:,.0f} hours for 10%" in each for each in (out, page()))
    assert f"The page is in {Path('p.html').resolve()}" in out
    chance = np.exp(-(500**2) * stats.chi2.ppf(0.95, 2) / (2 * 50e6))
    out = run(text, "--fix", "shape=2", "--mission", 500).out
    assert f"outliving 500.0 hours is at least {chance:.4f}" in out
    found = json.loads(run(text, "--fix", "shape=2", "--json").out)
    assert found["weibayes"]["B10 life"]["lower"] == pytest.approx(bound)


def test_a_demonstration_test(capsys):
    assert main(["demonstrate", "90", "--level", "90", "--true-reliability", "0.99", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert (found["units"], found["pass_chance"]["0.99"]) == (22, pytest.approx(0.99**22))


@pytest.mark.long
def test_the_terminal_warns_of_a_poor_fit_and_of_an_unused_column_as_the_page_does(run):
    lives = np.append(np.linspace(1, 2, 30), np.linspace(90, 100, 30))
    text = "cycles,why\n" + "".join(f"{life},{'ab'[i % 2]}\n" for i, life in enumerate(lives))
    out, err = run(text, "--no-bayes", "--method", "wald")
    assert "'why' was not used" in err
    assert "--ignore" in err
    cautions = re.findall(r"Caution: (.*)", out)
    assert "fits these data poorly" in cautions[0]
    run(text, "--no-bayes", "--method", "wald", "--report", "p.html")
    listed = re.findall(r"<li>(.*?)</li>", page())
    assert (listed[1:], "'why' was not used" in listed[0]) == (cautions, True)
    assert all(words in page() for words in ("mean life", "scale (η)", "B-lives, in cycles"))


@pytest.mark.long
def test_the_pages_ranking_has_the_normal_the_extreme_value_and_the_gamma(run):
    lives = stats.norm(100, 10).ppf(np.linspace(0.02, 0.98, 30))
    run("hours\n" + "\n".join(map(str, lives)), "--no-bayes", "--report", "p.html")
    ranking = page().partition("ranked by AIC")[2].partition("</table>")[0]
    assert {"Normal", "SmallestExtremeValue", "Gamma"} <= set(re.findall(r"\w+", ranking))
    assert f"{stats.norm(*stats.norm.fit(lives)).logpdf(lives).sum():.2f}" in ranking


@pytest.mark.long
def test_a_charts_returns_rank_regression_and_groups(run):
    chart = "Month,Shipped,Jul,Aug,Sep\nJun,1000,30,30,50\nJul,1400,,20,40\nAug,1500,,,40\n"
    found = json.loads(run(chart, "--forecast", 3, "--warranty", 5, "--no-bayes", "--json").out)
    assert "within its period" in found["read"][1]
    law = stats.weibull_min(
        found["mle"]["params"]["concentration"], scale=found["mle"]["params"]["scale"]
    )
    wanted = np.dot([890, 1340, 1460], 1 - law.sf([5, 5, 4]) / law.sf([3, 2, 1]))
    assert found["returns"]["cumulative"]["value"][-1] == pytest.approx(wanted)
    assert f"{wanted:.1f} are expected back within 3 periods" in found["answer"]
    text = "lot,time\n" + "".join(
        f"{lot},{k * t}\n" for lot, k in (("a", 1), ("b", 9)) for t in (3, 5, 6, 9)
    )
    out = run(text, "--by", "lot", "--no-bayes", "--rank-regression", "--report", "p.html").out
    for each in out, page():
        assert "Nothing shows that the groups differ in shape" in each
        assert "The groups differ in life" in each
        assert "Median rank regression" in each


def test_printing_to_a_stream_with_no_greek(monkeypatch):
    stream = io.TextIOWrapper(io.BytesIO(), "cp1252")
    monkeypatch.setattr(sys, "stdout", stream)
    fit = jl.fit(jl.Weibull, jl.read(FANS))
    print(fit, fit.summary(), jl.rank(fit.data, [jl.Weibull]), flush=True)
    lines = stream.buffer.getvalue().decode("cp1252").splitlines()
    assert {"scale (eta)", "concentration (shape beta)"} <= {line.split("  ")[0] for line in lines}
    assert len({len(line) for line in lines[3:7]}) == 1
