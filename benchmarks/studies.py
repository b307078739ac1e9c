"""Simulate-and-fit and batch fits, against hand-vectorised NumPy and a SciPy loop."""

import warnings

import numpy as np
import pandas as pd
from scipy import stats

import jaxlife as jl
from benchmarks import numpy_baseline, peers
from benchmarks.timing import COLUMNS, markdown, measure, require_agreement, versus

LAW = jl.Weibull(1000.0, 2.0)
DESIGNS = [(30, 22, 1_000_000), (2500, 1250, 20_000)]


def weibull_study(n, failures, replications):
    ours = measure(lambda: jl.study(0, LAW, jl.TypeII(n, failures), replications))
    theirs = measure(lambda: numpy_baseline.study(0, 1000.0, 2.0, n, failures, replications))
    # The two draw different numbers, so their means agree to Monte Carlo error.
    require_agreement("study", list(ours.result.mean.values()), theirs.result.mean(axis=1), 2e-3)
    return versus(
        f"`study`, n = {n:,}, {failures:,} failures",
        "NumPy",
        theirs,
        ours,
        2.5,
        replications,
        "replications",
    )


def batch():
    data = jl.TypeII(30, 22).sample(0, LAW, 20_000)
    times = data.lower[:, :22].copy()
    ours = measure(lambda: jl.fit_many(jl.Weibull, data))
    theirs = measure(lambda: numpy_baseline.fit_many(times, 8))
    require_agreement("fit_many", list(ours.result.params.values()), theirs.result, 1e-7)
    return versus("`fit_many`, 20,000 samples, n = 30", "NumPy", theirs, ours, 3, 20_000, "fits")


def exponentiated_weibull(replications=4096, looped=16):
    law, plan = jl.ExponentiatedWeibull(1.0, 2.0, 1.5), jl.TypeII(300, 270)
    samples = plan.sample(0, law, looped)

    def loop():
        fits = [
            stats.exponweib.fit(stats.CensoredData(d.lower[:270], right=[d.lower[-1]] * 30), floc=0)
            for d in samples
        ]
        return np.array(fits)[:, [3, 1, 0]].T

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        ours, theirs = measure(lambda: jl.study(0, law, plan, replications)), measure(loop)
    require_agreement(
        "study", [v[:looped] for v in ours.result.estimates.values()], theirs.result, 1e-2
    )
    theirs = theirs._replace(first=0, warm=theirs.warm * replications / looped)
    return versus(
        "`study`, exponentiated Weibull, n = 300",
        "SciPy loop",
        theirs,
        ours,
        None,
        replications,
        "replications",
    )


def regression(replications=200_000, looped=200):
    model = jl.Regression(jl.Weibull, "arrhenius(celsius)")
    law = model({"intercept": -13.4, "arrhenius(celsius)": 0.7, "concentration": 2.0})
    plan = jl.AcceleratedPlan([jl.TypeI(30, 4000.0), jl.TypeI(30, 400.0)], celsius=[100, 150])
    batch = plan.sample(0, law, looped)
    columns = {
        "test": np.repeat(np.arange(looped), plan.n),
        "time": batch.lower.ravel(),
        "failed": 1 * (batch.upper < np.inf).ravel(),
        "x": np.tile(11604.518 / (batch[0].covariates["celsius"] + 273.15), looped),
    }
    if (theirs := peers.survreg_on_each(pd.DataFrame(columns))) is None:
        return
    ours = measure(lambda: jl.study(0, law, plan, replications))
    last = [values[looped - 1] for values in ours.result.estimates.values()]
    require_agreement("the regression study", last, theirs.result, 1e-4)
    theirs = theirs._replace(first=0, warm=theirs.warm * replications / looped)
    work = "`study`, Weibull at two stresses, n = 60"
    yield versus(work, "survreg loop", theirs, ours, 100, replications, "replications")


def run():
    rows = [batch(), *(weibull_study(*design) for design in DESIGNS), exponentiated_weibull()]
    return markdown(COLUMNS, [*rows, *regression()])
