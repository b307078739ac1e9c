"""Studies and bulk posteriors on whatever device JAX finds. It needs no other library."""

import functools
import os

import jax
import numpy as np

import jaxlife as jl
from benchmarks.timing import COLUMNS, duration, markdown, measure, once, require_agreement, versus

WEIBULL = jl.Weibull(1000.0, 2.0)
OTHERS = (
    jl.LogNormal(7.0, 0.5),
    jl.LogLogistic(1000.0, 3.0),
    jl.ExponentiatedExponential(500.0, 3.0),
)
REPLICATIONS, ROUNDS = 600_000, 3


def plans_for(law):
    return jl.TypeII(30, 22), jl.TypeI(30, float(law.icdf(22 / 30)))


def in_turns(works):
    """Each one's median time, and its median multiple of the first's within a round."""
    for work in works:
        work()
    times = np.array([[once(work)[0] for work in works] for _ in range(ROUNDS)])
    return np.median(times, axis=0), np.median(times / times[:, :1], axis=0)


def study_times(laws):
    """For each kind of plan, as ``in_turns`` gives them."""
    return [
        in_turns([functools.partial(jl.study, 0, *pair, REPLICATIONS) for pair in pairs])
        for pairs in ([(law, plans_for(law)[kind]) for law in laws] for kind in (0, 1))
    ]


def replications():
    laws = WEIBULL, *OTHERS
    columns = ([duration(t / REPLICATIONS) for t in times] for times, _ in study_times(laws))
    names = (f"`{type(law).__name__}`" for law in laws)
    return markdown(["A replication of", "Type II", "Type I"], zip(names, *columns, strict=True))


def precision_row(law, plan):
    works = [
        functools.partial(jl.study, 0, law, plan, REPLICATIONS, quantiles=[0.1], dtype=dtype)
        for dtype in ("float64", "float32")
    ]
    multiples, (wide, narrow) = in_turns(works)[1], (work() for work in works)
    shift = max(abs(narrow.mean[n] - wide.mean[n]) / wide.bias_error[n] for n in wide.truth)
    label = f"`{type(law).__name__}`, `{type(plan).__name__}`"
    return [label, f"{multiples[1]:.2f}×", f"{shift:.1g}", narrow.redone]


def precisions():
    cases = [(WEIBULL, plan) for plan in plans_for(WEIBULL)]
    cases += [(law, plans_for(law)[0]) for law in OTHERS]
    headings = [
        "Study",
        "Times as long in float32",
        "Largest shift of a mean, in Monte Carlo errors",
        "Redone",
    ]
    return markdown(headings, [precision_row(*case) for case in cases])


def posteriors(count=10_000, looped=8):
    batch = jl.TypeII(30, 22).sample(0, WEIBULL, count)
    ours = measure(lambda: jl.posterior_many(jl.Weibull, batch, progress=False))

    def loop():
        posts = [jl.posterior(jl.Weibull, data, progress=False) for data in batch[:looped]]
        return [np.median(post.draws["concentration"].ravel()) for post in posts]

    theirs = measure(loop)
    require_agreement(
        "posterior_many", ours.result.median["concentration"][:looped], theirs.result, 0.02
    )
    theirs = theirs._replace(first=0, warm=theirs.warm * count / looped)
    work = "`posterior_many`, Weibull, n = 30"
    return markdown(
        COLUMNS, [versus(work, "a loop of `posterior`", theirs, ours, 1000, count, "data sets")]
    )


def run():
    return "\n\n".join([precisions(), posteriors()])


if __name__ == "__main__":
    os.environ["JAXLIFE_NO_CACHE"] = "1"
    print(f"On {jax.device_count()} × {jax.devices()[0].device_kind}:")
    print("", replications(), "", run(), sep="\n")
