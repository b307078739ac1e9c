"""How often each method's 95% limits hold the truth, by the number of failures."""

import warnings

import numpy as np

import jaxlife as jl
from benchmarks.timing import markdown

LAW, REPLICATIONS = jl.Weibull(1.0, 1.0), 4000
DESIGNS = [(3, 20), (5, 20), (10, 20), (22, 30)]
METHODS = ["wald", "log_wald", "profile", "bootstrap", "exact"]


def cell(study, method):
    if method == "exact" and isinstance(study.plan, jl.TypeI):
        return "does not apply"
    results = (
        study.coverage("quantile", 0.1, method=method, side="lower"),
        study.coverage("concentration", method=method),
    )
    if method == "exact" and any(abs(r.share - 0.95) > 3 * r.error for r in results):
        raise SystemExit(f"exact limits miss their level under {study.plan}: {results}")
    return " / ".join(f"{100 * result.share:.1f}" for result in results)


def run():
    rows = []
    for kind in "Type II", "Type I":
        for seed, (failures, n) in enumerate(DESIGNS):
            plan = (
                jl.TypeII(n, failures)
                if kind == "Type II"
                else jl.TypeI(n, -np.log1p(-failures / n))
            )
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", jl.AccuracyWarning)
                study = jl.study(seed, LAW, plan, REPLICATIONS)
            rows.append(
                [kind, f"{failures} of {n}", *(cell(study, m) for m in METHODS), study.failed]
            )
            print(rows[-1], flush=True)
    return markdown(["Plan", "Failures", *(f"`{m}`" for m in METHODS), "No estimate"], rows)
