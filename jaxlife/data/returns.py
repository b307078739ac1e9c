"""Rows from shipments and their returns, as in a Nevada chart."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from jaxlife.data.validation import column, doubt_row_order, require_counts
from jaxlife.errors import DataError
from jaxlife.runtime.arrays import Array, Floats


def rows_of_returns(shipped: ArrayLike, returns: Sequence[ArrayLike], timing: str) -> Floats:
    """Lower bounds, upper bounds and counts, with ages in periods."""
    if timing not in ("within", "end"):
        raise ValueError(f'timing must be "within" or "end", not {timing!r}')
    if isinstance(returns, Mapping):
        raise DataError("returns must be a list for each shipment, in the order of shipped")
    doubt_row_order(shipped=shipped, returns=returns)
    # A frame would yield its headings or its columns.
    by_shipment = np.asarray(returns) if hasattr(returns, "columns") else returns
    shipped = column(shipped, "shipped")
    require_counts(shipped, "shipped")
    if len(shipped) != len(returns):
        raise DataError(
            f"{len(shipped)} shipments need as many lists of returns, not {len(returns)}"
        )
    rows: list[tuple[float, float, float]] = []
    for place, (units, own) in enumerate(zip(shipped, by_shipment, strict=True)):
        try:
            counts = _counts(own)
        except DataError as error:
            raise DataError(error.cause, place) from None
        if counts.sum() > units:
            raise DataError(f"{counts.sum():g} returns are more than the {units:g} shipped", place)
        rows += [(age - (timing == "within"), age, count) for age, count in enumerate(counts, 1)]
        rows.append((len(counts), np.inf, units - counts.sum()))
    return np.array([row for row in rows if row[2]], float).reshape(-1, 3).T


def _counts(returns: ArrayLike) -> Array:
    counts = column(returns, "a number of returns")
    if counts.ndim > 1:
        raise DataError("a shipment's returns must be one list")
    if np.isnan(counts).any():
        raise DataError(
            "a number of returns is NaN; list only the periods that a shipment has finished, or "
            "give a chart with an empty corner to jaxlife.read"
        )
    require_counts(counts, "a number of returns")
    return counts
