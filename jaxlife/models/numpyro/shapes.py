"""The refusal of a column of parameters, which broadcasting would pair with every row."""

from collections.abc import Iterable
from typing import Any, TypeAlias

import numpy as np
import numpyro

from jaxlife.runtime.unstable import active_handlers

Shape: TypeAlias = tuple[int, ...]
#: A site of a trace, as NumPyro's handlers pass it on.
Message: TypeAlias = dict[str, Any]


def rows_of(site: Message) -> Shape:
    """The shape of an observed site's value, less that of one event."""
    return np.shape(site["value"])[: np.ndim(site["value"]) - len(site["fn"].event_shape)]


def shape_of(plates: Iterable[Any]) -> Shape:
    """The batch shape that some plates, or their frames at a site, declare."""
    sizes = ((getattr(each, "subsample_size", each.size), each.dim) for each in plates)
    return np.broadcast_shapes(*((size, *[1] * (-dim - 1)) for size, dim in sizes))


def open_plates() -> Shape:
    """The batch shape that the plates round the running line of a model declare."""
    return shape_of(each for each in active_handlers() if isinstance(each, numpyro.plate))


def require_paired(parameters: Shape, rows: Shape, plates: Shape) -> None:
    """Refuse rows that lie along one axis while as many parameters lie along another."""
    declared, whole = np.broadcast_shapes(rows, plates), np.broadcast_shapes(parameters, rows)
    count = max(rows, default=1)
    if count == 1 or whole.count(count) <= declared.count(count):
        return
    raise ValueError(
        f"the parameters have shape {parameters} and the data have shape {rows}, so each of the "
        f"{count} rows would be paired with the parameters of every other, as shape {whole}. "
        "Flatten the column, as with x.ravel() or frame['x'] for frame[['x']]. If that batch is "
        "meant, put it in a numpyro.plate with dim=-2."
    )
