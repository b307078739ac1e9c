"""``fit_many`` on a regression's data sets, beside a loop of single fits."""

import numpy as np

import jaxlife as jl
from benchmarks.timing import COLUMNS, markdown, measure, require_agreement, versus

DATASETS, IN_THE_LOOP = 2000, 100
MODELS = {
    "Weibull": jl.Regression(jl.Weibull, "x"),
    "Weibull, with a formula for the shape too": jl.Regression(jl.Weibull, "x", concentration="x"),
    "Weibull proportional hazards, with levels": jl.ProportionalHazards(jl.Weibull, "x + line"),
    "Lognormal, with levels": jl.Regression(jl.LogNormal, "x + line"),
}


def dataset(rng):
    """40 to 60 units with a number and one of three levels. About a quarter survive."""
    rows = rng.integers(40, 61)
    x, line = rng.normal(size=rows), np.arange(rows) % 3
    life = np.exp(0.2 * line - 0.5 * x) * rng.weibull(2, rows)
    columns = {"x": x, "line": np.array(["a", "b", "c"])[line]}
    return jl.Lifetimes.right_censored(np.minimum(life, 1.6), failed=life < 1.6, covariates=columns)


def row(name, model, datasets):
    loop = measure(lambda: [jl.fit(model, data) for data in datasets[:IN_THE_LOOP]])
    ours = measure(lambda: jl.fit_many(model, datasets))
    expected = [fit.params["x"] for fit in loop.result]
    require_agreement("x", ours.result.params["x"][:IN_THE_LOOP], expected, 1e-6)
    whole = loop.warm * DATASETS / IN_THE_LOOP
    loop = loop._replace(first=loop.first - loop.warm + whole, warm=whole)
    return versus(name, "a loop of `fit`", loop, ours, 30, DATASETS, "data sets")


def run():
    rng = np.random.default_rng(0)
    datasets = [dataset(rng) for _ in range(DATASETS)]
    return markdown(COLUMNS, [row(*each, datasets) for each in MODELS.items()])
