"""Weibull simulation and fitting as one would hand-write them in NumPy for speed.

Order statistics come from spacings, the scale is profiled out, Newton starts close, and the work
is done in place, in chunks that stay in cache.
"""

import numpy as np


def fit_chunk(log_time, survivors):
    """Scale and shape of Type II samples, given as ascending log times in each column."""
    failures = len(log_time)
    x = log_time - log_time[-1]
    square, mean = x * x, x.mean(axis=0)
    shape = -(1 + 0.6 * (failures / (failures + survivors)) ** 2) / mean
    weight = np.empty_like(x)
    for _ in range(50):
        np.exp(np.multiply(x, shape, out=weight), out=weight)
        total = weight.sum(axis=0) + survivors
        first = np.einsum("ij,ij->j", weight, x) / total
        second = np.einsum("ij,ij->j", weight, square) / total
        step = (1 / shape + mean - first) / (1 / shape**2 + second - first**2)
        shape += step
        if np.abs(step / shape).max() < 1e-8:
            return np.exp(log_time[-1] + np.log(total / failures) / shape), shape
    raise RuntimeError("Newton did not converge")


def chunk_size(failures):
    return max(2**15 // failures, 32)


def fit_many(times, survivors):
    """``times`` has one ascending sample in each row."""
    size = chunk_size(times.shape[1])
    chunks = (
        np.log(np.ascontiguousarray(times[i : i + size].T)) for i in range(0, len(times), size)
    )
    return np.concatenate([fit_chunk(chunk, survivors) for chunk in chunks], axis=1)


def study(seed, scale, shape, n, failures, replications):
    rng, size = np.random.default_rng(seed), chunk_size(failures)
    inverse_at_risk = 1 / (n - np.arange(failures))[:, None]
    results = []
    for first in range(0, replications, size):
        draws = rng.standard_exponential((failures, min(size, replications - first)))
        draws *= inverse_at_risk
        np.log(np.cumsum(draws, axis=0, out=draws), out=draws)
        draws /= shape
        draws += np.log(scale)
        results.append(fit_chunk(draws, n - failures))
    return np.concatenate(results, axis=1)
