"""A random effect's fit beside SurPyval's, and as the batches grow in number."""

import subprocess
import sys
import warnings

import numpy as np

import jaxlife as jl
from benchmarks.scaling import peak_memory
from benchmarks.timing import COLUMNS, duration, markdown, measure, require_agreement, versus

UNITS = 5


def batches(count, units=UNITS, sd=0.4, seed=0):
    """Weibull lives of shape 2, of which about a quarter outlast the test. ``x`` is a batch's."""
    rng, batch = np.random.default_rng(seed), np.repeat(np.arange(count), units)
    x = 1.0 * (batch % 2)
    life = np.exp(sd * rng.standard_normal(count)[batch] - 0.5 * x) * rng.weibull(2, len(x))
    columns = {"x": x, "batch": batch}
    return jl.Lifetimes.right_censored(np.minimum(life, 1.1), failed=life < 1.1, covariates=columns)


def model(frailty):
    return jl.ProportionalHazards(jl.Weibull, "x + (1 | batch)", frailty=frailty)


def against_surpyval(frailty, count):
    import surpyval

    data = batches(count)
    fitter = surpyval.Frailty(surpyval.Weibull, "gamma" if frailty == "gamma" else "lognormal")
    columns = data.lower, data.covariates["x"][:, None], 1 * (data.upper == np.inf)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        theirs = measure(lambda: fitter.fit(*columns, groups=data.covariates["batch"]))
        ours = measure(lambda: jl.fit(model(frailty), data))
    require_agreement("x", ours.result.params["x"], np.ravel(theirs.result.beta), 1e-2)
    return versus(f"{frailty} frailty, {count} batches of {UNITS}", "SurPyval", theirs, ours, 10)


def alone(count):
    """Seconds and peak megabytes, in a process of its own."""
    data = batches(count)
    warm = measure(lambda: jl.fit(model("normal"), data)).warm
    print(warm, peak_memory() / 1e6)


def run():
    rows = [against_surpyval(each, count) for each in ("normal", "gamma") for count in (30, 300)]
    growth = []
    for count in 100, 1000, 10_000:
        command = [sys.executable, "-c", f"from {__name__} import alone; alone({count})"]
        seconds, megabytes = map(float, subprocess.check_output(command).split())
        growth.append(
            [f"{count:,}", duration(seconds), duration(seconds / count), f"{megabytes:.0f} MB"]
        )
    titles = ["Batches", "Warm fit", "For each batch", "The whole process's peak"]
    return f"{markdown(COLUMNS, rows)}\n\n{markdown(titles, growth)}"
