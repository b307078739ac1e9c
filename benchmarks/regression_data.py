"""The regression that is timed, apart from the peers so that their memory is not counted."""

import numpy as np
import pandas as pd

import jaxlife as jl

NAMES = ["celsius", "volts", "load", "humidity", "supplier"]
FORMULA = " + ".join(NAMES)


def frame_of(n):
    """Covariates in their own units, and about a third of the units censored at random."""
    rng = np.random.default_rng(0)
    columns = [
        rng.uniform(60, 140, n),
        rng.uniform(3, 9, n),
        rng.normal(1, 0.3, n),
        rng.uniform(0.3, 0.9, n),
        rng.integers(0, 2, n),
    ]
    life = np.exp(5 + np.dot([-0.02, -0.2, -0.8, -1.0, 0.4], columns)) * rng.weibull(2, n)
    limit = 4 * rng.weibull(1.5, n)
    frame = pd.DataFrame(dict(zip(NAMES, columns, strict=True)))
    return frame.assign(time=np.minimum(life, limit), failed=life <= limit)


def fit_of(frame):
    data = jl.Lifetimes.right_censored(frame.time, failed=frame.failed, covariates=frame)
    fit = jl.fit(jl.Regression(jl.Weibull, FORMULA), data)
    return [fit.params[name] for name in fit.std_errors]
