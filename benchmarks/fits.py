"""Single fits with standard errors, input checks included, against every peer."""

import warnings

import numpy as np

import jaxlife as jl
from benchmarks import peers
from benchmarks.timing import COLUMNS, duration, markdown, measure, versus


def censored_sample(life, rng):
    limit = 1000 * rng.weibull(1.5, len(life)) * 1.8
    return np.minimum(life, limit), life <= limit


def interval_sample(rng):
    life = 1000 * rng.weibull(2, 1000)
    return life * rng.uniform(0.7, 1, 1000), life * rng.uniform(1, 1.3, 1000)


def contest(family, build, rivals, with_r):
    """Time everyone. A peer that stops at another answer is named, and is no baseline."""

    def ours():
        fit = jl.fit(family, build())
        return fit, fit.std_errors

    timing = measure(ours)
    fit, errors = timing.result
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        timings = {name: measure(work) for name, work in rivals.items()}
    if with_r and (survreg := peers.survreg(fit.data.lower, fit.data.upper)):
        timings["survreg"] = survreg
    shown, agreeing = [], {}
    for name, theirs in timings.items():
        if jl.log_likelihood(family(*theirs.result), fit.data) > fit.log_likelihood + 1e-6:
            raise SystemExit(f"{name} found a higher likelihood than jaxlife for {family.__name__}")
        gaps = np.abs(np.subtract(theirs.result, list(fit.params.values()))) / list(errors.values())
        if gaps.max() < 0.05:
            agreeing[name] = theirs
        shown.append(
            f"{name} {duration(theirs.warm)}"
            + ("" if name in agreeing else " (missed the maximum)")
        )
    return timing, agreeing, ", ".join(shown)


def cases():
    """Name, family, data builder, peers, whether R takes part, and targets by baseline."""
    rng = np.random.default_rng(0)

    def right_censored(time, failed):
        return lambda: jl.Lifetimes.right_censored(time, failed=failed)

    for n, targets in (
        (30, {"survreg": 2, "Python": 10}),
        (2500, {"survreg": 8, "Python": 10}),
        (10**6, {"Python": 25}),
    ):
        sample = censored_sample(1000 * rng.weibull(2, n), rng)
        yield (
            f"Weibull, n = {n:,}",
            jl.Weibull,
            right_censored(*sample),
            peers.weibull(*sample),
            True,
            targets,
        )
    sample = censored_sample(1000 * (-np.log1p(-(rng.random(1000) ** 0.5))) ** (1 / 1.5), rng)
    yield (
        "Exponentiated Weibull, n = 1,000",
        jl.ExponentiatedWeibull,
        right_censored(*sample),
        peers.exponentiated_weibull(*sample),
        False,
        {"any": 10},
    )
    sample = censored_sample(200 + 800 * rng.weibull(3, 1000), rng)
    yield (
        "`Weibull3`, n = 1,000",
        jl.Weibull3,
        right_censored(*sample),
        peers.weibull3(*sample),
        False,
        {"any": 10},
    )
    ends = interval_sample(rng)
    yield (
        "Weibull, 1,000 distinct intervals",
        jl.Weibull,
        lambda: jl.Lifetimes(*ends),
        peers.interval_weibull(*ends),
        True,
        {"any": 10},
    )


def run():
    rows, details = [], []
    for name, family, build, rivals, with_r, targets in cases():
        ours, agreeing, shown = contest(family, build, rivals, with_r)
        details.append([name, shown])
        for group, target in targets.items():
            names = [
                n for n in agreeing if group in ("any", n) or (group == "Python" and n != "survreg")
            ]
            if names:
                fastest = min(names, key=lambda n: agreeing[n].warm)
                rows.append(versus(name, fastest, agreeing[fastest], ours, target, noun="fits"))
    return markdown(COLUMNS, rows) + "\n\n" + markdown(["Work", "Every peer, warm"], details)
