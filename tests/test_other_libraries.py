"""The conversions in docs/other-libraries.md, read from the page itself.

Their estimates, converted as the page says, must give their log-likelihood here. That needs no
search, and holds even where theirs stopped short of the peak. A few models are also fitted.
"""

import re
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import numpyro.distributions as dist
import pytest
from numpyro.infer.util import log_density
from scipy import stats

import jaxlife as jl
from tests import reference

PAGE = (Path(__file__).parents[1] / "docs" / "other-libraries.md").read_text(encoding="utf-8")
ROWS = {
    (library, call): (ours, dict(re.findall(r"`(.+?) = (.+?)`", conversions)))
    for library, table in re.findall(r"(?ms)^### (\w+)$(.*?)(?=^#|\Z)", PAGE)
    for call, ours, conversions in re.findall(r"(?m)^\| `(.+?)` \| `(.+?)` \| (.+) \|$", table)
}
RECORDED = [
    SimpleNamespace(library=library, **fit)
    for library, peer in reference.load("peers")["peers"].items()
    for fit in peer["fits"]
]
SPLINE = "flexsurvspline(y ~ x, k=1)"
# For the libraries that are called here: no two values are alike, and none is 1.
VALUES = {"a": 1.7, "c": 1.3, "s": 0.8, "mu": 0.6, "loc": 0.2, "scale": 2.5}
VALUES |= {"concentration": 1.4, "rate": 0.3}
TIME = np.array([0.4, 0.9, 1.5, 2.2, 3.1, 4.5])
CENSORED = np.array([0, 1, 0, 0, 1, 0], bool)


def recorded(keep):
    fits = [fit for fit in RECORDED if keep(fit)]
    ids = [f"{fit.library} {fit.call} {fit.data}" for fit in fits]
    return pytest.mark.parametrize("theirs", fits, ids=ids)


def converted(library, call, params):
    """Our model and its parameters, by the page."""
    ours, conversions = ROWS[library, call]
    names = {"exp": np.exp, "log": np.log, "sqrt": np.sqrt}
    names |= {k: SimpleNamespace(**v) if isinstance(v, dict) else v for k, v in params.items()}
    model = eval(ours, {name: getattr(jl, name) for name in jl.__all__})
    return model, {name: eval(formula, names) for name, formula in conversions.items()}


def dataset(name):
    if name != "motors":
        return getattr(jl.datasets, name)()
    data, celsius = jl.datasets.motors()
    x = (celsius - 140) / 40
    return jl.Lifetimes(data.lower / 1000, data.upper / 1000, covariates={"x": x})[celsius > 150]


def log_likelihood(model, params, data):
    if isinstance(model, type):
        return jl.log_likelihood(model(**params), data)
    return jl.log_likelihood(model(params).at(x=data.covariates["x"]), data)


def test_every_row_of_the_page_is_tested():
    assert len(ROWS) == PAGE.partition("## Parameters")[2].count("\n| `")
    live = {row for row in ROWS if row[0] in ("SciPy", "NumPyro")}
    assert ROWS.keys() - live == {(fit.library, fit.call) for fit in RECORDED}


@recorded(lambda fit: fit.call != SPLINE)
def test_their_estimates_give_their_log_likelihood(theirs):
    model, params = converted(theirs.library, theirs.call, theirs.params)
    found = log_likelihood(model, params, dataset(theirs.data))
    assert found == pytest.approx(theirs.log_likelihood, abs=1e-7)


@recorded(lambda fit: fit.library in ("survreg", "flexsurv") and re.search("weib|spl", fit.call))
def test_our_fit_is_theirs(theirs):
    model, params = converted(theirs.library, theirs.call, theirs.params)
    fit = jl.fit(model, dataset(theirs.data))
    assert fit.log_likelihood == pytest.approx(theirs.log_likelihood, abs=1e-5)
    for name, value in params.items():
        assert fit.params[name] == pytest.approx(value, abs=1e-3 * fit.std_errors[name]), name


@pytest.mark.parametrize(
    ("library", "method"),
    [("flexsurv", "log_wald"), ("reliability", "log_wald"), ("lifelines", "wald")],
)
def test_their_limits_are_wald_limits(library, method):
    theirs = next(fit for fit in RECORDED if fit.library == library)
    ours = jl.fit(jl.Weibull, dataset(theirs.data)).interval("concentration", method=method)
    assert [ours.lower, ours.upper] == pytest.approx(theirs.shape_limits, rel=1e-3)


@pytest.mark.parametrize(("library", "call"), [r for r in ROWS if r[0] in ("SciPy", "NumPyro")])
def test_a_distribution_is_theirs(library, call, x64):
    name, *arguments = re.findall(r"\w+", call)
    values = {each: VALUES[each] for each in arguments}
    if library == "SciPy":
        law = getattr(stats, name)(**values)
        terms = np.where(CENSORED, law.logsf(TIME), law.logpdf(TIME))
    else:
        law = getattr(dist, name)(**values)
        terms = np.where(CENSORED, np.log1p(-law.cdf(TIME)), law.log_prob(TIME))
    data = jl.Lifetimes.right_censored(TIME, censored=CENSORED)
    found = log_likelihood(*converted(library, call, values), data)
    assert found == pytest.approx(terms.sum(), abs=1e-9)


def test_scipy_flags_survivors():
    data = jl.datasets.fans()
    time, censored = data.lower, np.isinf(data.upper)
    c, _, scale = stats.weibull_min.fit(stats.CensoredData.right_censored(time, censored), floc=0)
    model, params = converted("SciPy", "weibull_min(c, scale=scale)", {"c": c, "scale": scale})
    fit = jl.fit(model, jl.Lifetimes.right_censored(time, censored=censored))
    assert fit.params == pytest.approx(params, rel=1e-4)


@pytest.mark.skipif(not hasattr(dist, "RightCensoredDistribution"), reason="an older NumPyro")
@pytest.mark.parametrize("kind", ["Right", "Left", "Interval"])
def test_observe_is_numpyro_s_censored_distribution(kind, x64):
    base, flags, value = dist.Weibull(2.5, 1.4), [CENSORED], TIME
    if kind == "Right":
        data = jl.Lifetimes.right_censored(TIME, censored=CENSORED)
    elif kind == "Left":
        data = jl.Lifetimes(np.where(CENSORED, 0, TIME), TIME)
    else:
        left, right = flags = [CENSORED, np.roll(CENSORED, 1)]
        value = np.stack([TIME, TIME + 1], axis=-1)
        data = jl.Lifetimes(np.where(left, 0, TIME), np.where(right, np.inf, TIME + 1))
    theirs = getattr(dist, f"{kind}CensoredDistribution")(base, *flags).log_prob(value).sum()
    ours, _ = log_density(jl.observe, ("life", base, data), {}, {})
    assert float(ours) == pytest.approx(float(theirs), abs=1e-9)
