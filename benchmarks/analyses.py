"""A profile interval, and the exact information."""

import statistics

import numpy as np
import surpyval
from scipy import integrate, special

import jaxlife as jl
from benchmarks.fits import censored_sample
from benchmarks.timing import (
    COLUMNS,
    Timing,
    markdown,
    measure,
    once,
    require_agreement,
    versus,
)


def first_call_on_fresh(fit, ask):
    """Neither side may reuse what an earlier question left on its fit."""
    first = measure(lambda: ask(fit()), budget=0).first
    timings = [once(lambda result=result: ask(result)) for result in (fit() for _ in range(9))]
    return Timing(first, statistics.median(seconds for seconds, _ in timings), timings[0][1])


def profile():
    rng = np.random.default_rng(0)
    time, failed = censored_sample(1000 * rng.weibull(2, 100), rng)
    data = jl.Lifetimes.right_censored(time, failed=failed)
    ours = first_call_on_fresh(
        lambda: jl.fit(jl.Weibull, data), lambda f: f.quantile(0.1, method="profile")[1:3]
    )
    theirs = first_call_on_fresh(
        lambda: surpyval.Weibull.fit(time, c=1 - failed), lambda f: f.quantile_cb(0.1, method="lr")
    )
    require_agreement("profile", ours.result, np.ravel(theirs.result), 1e-3)
    return versus("Profile limits for B10, n = 100", "SurPyval", theirs, ours, 20)


def information(n=2500):
    failures = np.arange(1, n + 1)

    def integrand(level):
        total = np.exp(level)
        at_risk = (
            n
            * np.exp(-total)
            * np.append(special.betainc(n - failures[:-1], failures[:-1], np.exp(-total)), 1)
        )
        return np.outer([1, -1 - level, (1 + level) ** 2], at_risk * total)

    theirs = measure(lambda: integrate.quad_vec(integrand, -45, 4, epsrel=1e-10)[0])
    ours = measure(lambda: jl.information_by_failures(jl.Weibull(1.0, 1.0), n))
    require_agreement("information", ours.result.reshape(n, 4)[:, [0, 1, 3]].T, theirs.result, 1e-7)
    return versus("Type II information, every m at n = 2,500", "`quad_vec`", theirs, ours, 50)


def default_limits():
    """Against the profile, which they may take three times as long as."""
    rng = np.random.default_rng(0)
    time, failed = censored_sample(1000 * rng.weibull(2, 100), rng)
    data = jl.Lifetimes.right_censored(time, failed=failed)
    ours, theirs = (
        first_call_on_fresh(
            lambda: jl.fit(jl.Weibull, data), lambda f, m=method: f.quantile(0.1, method=m)
        )
        for method in ("auto", "profile")
    )
    return versus("Default limits for B10, n = 100", "our profile", theirs, ours, 1 / 3)


def coverage(count=10_000, looped=100):
    law, plan = jl.Weibull(1.0, 1.0), jl.TypeI(20, 0.7)
    study, samples = jl.study(0, law, plan, count), list(plan.sample(0, law, looped))
    ours = measure(lambda: study.coverage("quantile", 0.1, side="lower"))
    loop = measure(
        lambda: [
            jl.fit(jl.Weibull, d).quantile(0.1, method="profile", side="lower") for d in samples
        ]
    )
    scaled = Timing(loop.first + loop.warm * (count / looped - 1), loop.warm * count / looped, None)
    return versus(
        "`coverage`, a test of 20 units", "a loop of profiles", scaled, ours, 30, count, "tests"
    )


def run():
    return markdown(COLUMNS, [profile(), default_limits(), coverage(), information()])
