"""A random effect's likelihood on one very fine grid, with SciPy's distributions."""

import numpy as np
from scipy import optimize, special, stats

SCORES = np.linspace(-10, 10, 2001)[:, None]
LOG_WEIGHTS = stats.norm.logpdf(SCORES) + np.log(0.01)


def row_terms(law, data):
    """``law`` has ``logpdf`` and ``sf``."""
    with np.errstate(all="ignore"):
        between = np.log(law.sf(data.lower) - law.sf(data.upper))
        terms = np.where(data.lower == data.upper, law.logpdf(data.lower), between)
        terms -= 0 if data.entry is None else np.log(law.sf(data.entry))
    return np.nan_to_num(terms, nan=-1e300, neginf=-1e300, posinf=-1e300) * data.count


def log_integrands(law, data):
    """With a row for each of ``SCORES``, as the law has, and a column for each batch."""
    batch, terms = data.covariates["batch"], row_terms(law, data)
    return LOG_WEIGHTS + np.transpose([terms[:, batch == b].sum(1) for b in np.unique(batch)])


def by_batch(law, data):
    return special.logsumexp(log_integrands(law, data), axis=0)


def weibull(p, x, scores=SCORES):
    scale = np.exp(p["intercept"] + p["x"] * x + p["sd(batch)"] * scores)
    return stats.weibull_min(p["concentration"], scale=scale)


def reliability(p, x, time):
    """In a new batch."""
    return (np.exp(LOG_WEIGHTS) * weibull(p, x).sf(time)).sum()


def highest(height, start, held, spreads=(0.03, 0.5)):
    """Where ``held`` is 0, from a small spread and a large one. Its place is 3."""
    ends = (
        optimize.minimize(
            lambda v: -height(v),
            np.r_[start[:3], spread, start[4:]],
            method="SLSQP",
            constraints={"type": "eq", "fun": held},
            bounds=[(None, None), (None, None), (0.2, 9), (0, 3), (-6, 6)][: len(start)],
            tol=1e-11,
        )
        for spread in spreads
    )
    return -min(end.fun for end in ends if end.success)
