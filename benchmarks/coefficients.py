"""The printed table of a Weibull regression with many coefficients, on 5,000 rows."""

import statistics
import tempfile

import numpy as np

import jaxlife as jl
from benchmarks.models import imports
from benchmarks.processes import Bench
from benchmarks.timing import duration, markdown, measure

ROWS = 5000


def regression(size, levels):
    """One factor of so many levels, or one column less of numbers."""
    rng = np.random.default_rng(0)
    if levels:
        covariates = {"lot": np.array([f"lot{row % size}" for row in range(ROWS)])}
        line = np.resize(rng.normal(0, 0.3, size), ROWS)
    else:
        covariates = {f"x{place}": rng.normal(size=ROWS) for place in range(1, size)}
        line = sum(covariates.values()) * 0.3 / np.sqrt(size)
    life, limit = 100 * np.exp(line) * rng.weibull(2.0, ROWS), rng.uniform(100, 250, ROWS)
    time = np.minimum(life, limit)
    data = jl.Lifetimes.right_censored(time, failed=life <= limit, covariates=covariates)
    return jl.Regression(jl.Weibull, " + ".join(covariates)), data


def row(size, levels, unit):
    model, data = regression(size, levels)
    first, warm, _ = measure(lambda: str(jl.fit(model, data)))
    method = jl.fit(model, data).interval("intercept").method
    work = f"{size} {'levels' if levels else 'numeric columns'}"
    return [work, f"`{method}`", duration(first), duration(warm), f"{warm / unit:.2f}×"]


def run():
    with tempfile.TemporaryDirectory() as folder:
        bench = Bench(folder)
        unit = statistics.median(imports(bench) for _ in range(3))
    rows = [row(size, levels, unit) for size in (50, 500) for levels in (True, False)]
    return markdown(["Coefficients", "Limits", "First call", "Warm", "Times the imports"], rows)


if __name__ == "__main__":
    print(run())
