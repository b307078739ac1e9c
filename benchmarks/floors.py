"""How far fits and studies are from the work that they cannot avoid."""

import functools

import jax
import numpy as np

import jaxlife as jl
from benchmarks.fits import censored_sample, interval_sample
from benchmarks.studies import DESIGNS, LAW
from benchmarks.timing import markdown, measure

BLOCK = 2**14


def bare(operations, elements):
    """The time of NumPy's fastest form of each operation: in place, in cache, on one core."""
    source, out = np.random.default_rng(0).uniform(0.5, 2, BLOCK), np.empty(BLOCK)
    return (
        measure(lambda: [operation(source, out) for operation in operations], 0.3).warm
        * elements
        / BLOCK
    )


def row(work, needs, floor, ours):
    return [work, needs, f"{ours / floor:.1f}×"]


def small_fit(rng):
    """Here the floor is JAX's own cost of running anything and fetching its result."""
    ends = interval_sample(rng)
    fit = measure(lambda: jl.fit(jl.Weibull, jl.Lifetimes(*ends)))
    with jax.enable_x64(True):
        kernel = jax.jit(lambda times: jax.numpy.exp(-times).sum())
        call = measure(lambda: np.asarray(kernel(ends[0])))
    return row("Fit, 1,000 intervals", "one JAX call that sums an `exp`", call.warm, fit.warm)


def run():
    rng = np.random.default_rng(0)
    time, failed = censored_sample(1000 * rng.weibull(2, 10**6), rng)
    fit = measure(lambda: jl.fit(jl.Weibull, jl.Lifetimes.right_censored(time, failed=failed)))
    rows = [row("Fit, n = 1,000,000", "3 `exp` a row", bare([np.exp] * 3, 10**6), fit.warm)]
    rows.append(small_fit(rng))
    draws = [lambda _, out: rng.standard_exponential(out=out), np.log]
    for n, failures, replications in DESIGNS:
        study = measure(functools.partial(jl.study, 0, LAW, jl.TypeII(n, failures), replications))
        rows.append(
            row(
                f"Study, n = {n:,}",
                "a draw and a `log` a failure",
                bare(draws, failures),
                study.warm / replications,
            )
        )
    return markdown(["Work", "Floor", "Times the floor"], rows)
