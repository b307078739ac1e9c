"""What a method asks of the data that it is given."""

import numpy as np

from jaxlife.data.lifetimes import Lifetimes
from jaxlife.errors import DataError
from jaxlife.runtime.precision import is_traced, to_host


def require_one(data: Lifetimes) -> Lifetimes:
    """One concrete data set, held on the host in float64."""
    require_lifetimes(data)
    if type(data.lower) is not np.ndarray or data.lower.dtype != np.float64:
        if is_traced(data):
            raise TypeError("this function needs concrete data, so it cannot run under jit or vmap")
        data = to_host(data).replaced().following(data.plan)
    if data.lower.ndim != 1:
        raise DataError(
            f"expected one data set but got a batch of shape {data.lower.shape}; "
            "use fit_many, or pick one with data[0]"
        )
    return data


def require_lifetimes(data: object) -> None:
    """Refuse bare arrays, which do not say what is censored."""
    if isinstance(getattr(data, "data", None), Lifetimes):
        raise TypeError(f"expected Lifetimes but got {type(data).__name__}; pass its .data")
    if not isinstance(data, Lifetimes):
        raise TypeError(
            f"expected Lifetimes but got {type(data).__name__}; use Lifetimes.complete(times) "
            "or Lifetimes.right_censored(time, failed=flags)"
        )


def refuse_weights(data: Lifetimes, method: str) -> None:
    """For a method that counts or simulates whole units."""
    if data.weight is not None:
        raise ValueError(
            f"{method} needs whole units, so it has no meaning for weighted data; if the weights "
            "are numbers of units, give them as count"
        )


def same_rows(first: Lifetimes, second: Lifetimes) -> bool:
    """Whether two data sets hold the same lifetimes in the same order, whatever labels them."""
    names = "lower", "upper", "count", "entry", "cutoff", "weight"
    return all(np.array_equal(getattr(first, name), getattr(second, name)) for name in names)
