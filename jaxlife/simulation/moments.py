"""The moments of simulated estimates, with their Monte Carlo errors."""

from typing import NamedTuple

import numpy as np

from jaxlife.runtime.arrays import Booleans, Floats

_BLOCK = 2**16


class Moments(NamedTuple):
    """Each figure is followed by its standard error."""

    mean: Floats
    mean_error: Floats
    mse: Floats
    mse_error: Floats
    covariance: Floats
    covariance_error: Floats


def moments(estimates: Floats, kept: Booleans, truth: Floats) -> Moments:
    """Summarise the kept columns, in blocks so that no copy of them all is made."""
    size, count = len(estimates), np.float64(kept.sum())
    blocks = [slice(first, first + _BLOCK) for first in range(0, len(kept), _BLOCK)]
    products, squares, errors = np.zeros((size, size)), np.zeros((size, size)), np.zeros((2, size))
    with np.errstate(all="ignore"):
        mean = np.sum(estimates, axis=1, where=kept[None]) / count
        for block in blocks:
            values = estimates[:, block][:, kept[block]]
            centred, squared_error = values - mean[:, None], (values - truth[:, None]) ** 2
            products += centred @ centred.T
            squares += centred**2 @ centred.T**2
            errors += [squared_error.sum(axis=1), (squared_error**2).sum(axis=1)]

        def error(total: Floats, total_square: Floats) -> Floats:
            return np.sqrt((total_square / count - (total / count) ** 2) / (count - 1))

        covariance = products / (count - 1) if count else products * np.nan
        mean_error = np.sqrt(np.diag(covariance) / count)
        return Moments(
            mean,
            mean_error,
            errors[0] / count,
            error(*errors),
            covariance,
            error(products, squares),
        )
