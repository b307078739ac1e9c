"""Fits and profile limits on random awkward data, against an independent multi-start search."""

import collections
import functools
import warnings

import numpy as np

import jaxlife as jl
from benchmarks.oracle import FORMS, Oracle
from benchmarks.timing import markdown
from tests.model_table import TABLE, BatchEntry

CUTOFF, SLACK = 3.841459, 0.05
SEEDS = 24
KINDS = "complete", "censored", "crowds", "tied", "late", "intervals"
VERDICTS = "fits", "no maximum", "stalled", "missed", "limits", "lost", "narrow", "wide"


def awkward_data(seed):
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    n, spread = rng.integers(8, 40), np.exp(rng.uniform(-2.5, 0.7))
    noise = [-rng.gumbel(size=n), rng.normal(size=n), rng.logistic(size=n)][rng.integers(3)]
    life = 10 ** rng.uniform(-2, 5) * (np.exp(spread * noise) + rng.choice([0, 0, 1]))
    limit = rng.permutation(life) * np.exp(spread * rng.uniform(-0.5, 2))
    if kind == "complete":
        return jl.Lifetimes.complete(life)
    if kind == "tied":
        step = np.median(life) * spread / 3
        return jl.Lifetimes.complete(np.ceil(life / step) * step)
    time, failed = np.minimum(life, limit), (life <= limit) | (np.arange(n) < 3)
    if kind == "intervals":
        lower, upper = time * np.exp(spread * rng.random((2, n)) * [[-1], [1]])
        return jl.Lifetimes(np.where(failed, lower, time), np.where(failed, upper, np.inf))
    count = np.where(failed, 1, rng.integers(1, 3000, n)) if kind == "crowds" else None
    entry = time * np.exp(-3 * spread * rng.random(n)) if kind == "late" else None
    return jl.Lifetimes.right_censored(time, failed=failed, count=count, entry=entry)


def verdicts(family, seed):
    """Pairs of one of ``VERDICTS`` and what it is about."""
    data = awkward_data(seed)
    oracle = Oracle(family, data)
    top, place = oracle.highest()
    try:
        fit = jl.fit(family, data)
    except jl.FitError as error:
        yield "no maximum" if isinstance(error, jl.NoMaximumError) else "stalled", str(error)
        # A threshold's highest point with a shape of 1 or more need not be a peak.
        if np.abs(place).max() < 4 and family is not jl.Weibull3:
            yield "missed", (top, place)
        return
    yield "fits", fit
    if top > fit.log_likelihood + 1e-4 and family is not jl.Weibull3:
        yield "missed", (top - fit.log_likelihood, place)
    for name in *fit.params, "B10":
        try:
            found = (
                fit.quantile(0.1, method="profile")
                if name == "B10"
                else fit.interval(name, method="profile")
            )
        except jl.FitError:
            yield "lost", name
            continue
        for limit in {found.lower, found.upper} - {0, np.inf, -np.inf, data.first_failure}:
            deviance = 2 * (fit.log_likelihood - oracle.highest(name, limit)[0])
            yield "limits", name
            if deviance < CUTOFF - SLACK:
                yield "narrow", (name, found, limit, deviance)
            elif deviance > CUTOFF + SLACK and family is not jl.Weibull3:
                yield "wide", (name, found, limit, deviance)


def model_verdicts(entry, seed):
    """The same for a composite or a regression, on a Type I test of about 50 or 120 units."""
    # The oracle of a random effect needs batches of one size.
    few = 3 * entry.BATCHES if isinstance(entry, BatchEntry) else 48
    data = entry.data(seed, (few, 120)[seed % 2])
    try:
        fit = jl.fit(entry.model, data)
    except jl.FitError as error:
        yield "no maximum" if isinstance(error, jl.NoMaximumError) else "stalled", str(error)
        return
    yield "fits", fit
    centre, root = np.array([*fit.params.values()]), np.linalg.cholesky(fit.covariance)
    truth = np.array([*entry.truth.values()])
    top = max(entry.climb(data, start, root) for start in (centre, truth))
    if top > fit.log_likelihood + 1e-4:
        yield "missed", top - fit.log_likelihood

    def short_of_b10(time, vector):
        return entry.survival_in_use(dict(zip(entry.truth, vector, strict=True)), time) - 0.9

    try:
        found = entry.in_use(fit).quantile(0.1, method="profile")
    except jl.FitError:
        yield "lost", "B10"
        return
    for limit in {found.lower, found.upper} - {0, np.inf}:
        held = functools.partial(short_of_b10, limit)
        deviance = 2 * (fit.log_likelihood - entry.climb(data, centre, root, 12, held))
        yield "limits", "B10"
        if abs(deviance - CUTOFF) > SLACK:
            yield "narrow" if deviance < CUTOFF else "wide", (found, limit, deviance)


def tally(family, seeds, judge=verdicts):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jl.AccuracyWarning)
        return collections.Counter(word for seed in seeds for word, _ in judge(family, seed))


def run():
    counts = {f"`{name}`": tally(getattr(jl, name), range(SEEDS)) for name in FORMS}
    for entry in TABLE:
        counts[entry.name.replace("_", " ")] = tally(entry, range(SEEDS // 2), model_verdicts)
    rows = [[name, *(each[word] for word in VERDICTS)] for name, each in counts.items()]
    return markdown(["Model", *map(str.capitalize, VERDICTS)], rows)
