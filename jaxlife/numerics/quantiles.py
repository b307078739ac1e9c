"""Quantiles of values that each stand for several units."""

import numpy as np

from jaxlife.runtime.arrays import Floats


def unit_quantiles(values: Floats, units: Floats, shares: Floats) -> Floats:
    """As NumPy's and R's default would give them with a row for each unit."""
    order, ranks = np.argsort(values), shares * (units.sum() - 1)
    below, above = (
        values[order][np.cumsum(units[order]).searchsorted(rank, "right").clip(max=len(order) - 1)]
        for rank in (np.floor(ranks), np.ceil(ranks))
    )
    return below + ranks % 1 * (above - below)
