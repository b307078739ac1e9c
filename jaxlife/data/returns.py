"""Rows from shipments and their returns, as in a Nevada chart."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from jaxlife.data.validation import column, require_counts
from jaxlife.errors import DataError
from jaxlife.runtime.arrays import Floats


def rows_of_returns(shipped: ArrayLike, returns: Sequence[ArrayLike], timing: str) -> Floats:
    """Lower bounds, upper bounds and counts, with ages in periods."""
    if timing not in ("within", "end"):
        raise ValueError(f'timing must be "within" or "end", not {timing!r}')
    shipped = column(shipped, "shipped")
    require_counts(shipped, "shipped")
    if len(shipped) != len(returns):
        raise DataError(
            f"{len(shipped)} shipments need as many lists of returns, not {len(returns)}"
        )
    rows: list[tuple[float, float, float]] = []
    for place, (units, own) in enumerate(zip(shipped, returns, strict=True)):
        try:
            require_counts(counts := column(own, "a number of returns"), "a number of returns")
        except DataError as error:
            raise DataError(error.cause, place) from None
        if counts.sum() > units:
            raise DataError(f"{counts.sum():g} returns are more than the {units:g} shipped", place)
        rows += [(age - (timing == "within"), age, count) for age, count in enumerate(counts, 1)]
        rows.append((len(counts), np.inf, units - counts.sum()))
    return np.array([row for row in rows if row[2]], float).reshape(-1, 3).T
