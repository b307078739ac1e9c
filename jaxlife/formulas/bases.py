"""Functions of a column that take constants from the data: ``scale``, ``poly`` and ``ns``.

Each gives the columns that R's function of that name does, with a row counted once for each unit.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np

from jaxlife.errors import DataError
from jaxlife.numerics.quantiles import unit_quantiles
from jaxlife.runtime.arrays import Floats

Constants: TypeAlias = tuple[float, ...]


class Basis(NamedTuple):
    #: From the values, the units at each, and the number of columns.
    constants: Callable[[Floats, Floats, int], Constants]
    #: From any values and the constants, to the columns on a last axis.
    columns: Callable[[Floats, Constants], Floats]


def learned(function: str, label: str, values: Floats, units: Floats, size: int) -> Constants:
    """The constants of one call, or an error if the data cannot carry so many columns."""
    if (distinct := len(np.unique(values))) <= size:
        raise DataError(f"{label} needs over {size} distinct values, but there are {distinct}")
    found = BASES[function].constants(values, units, size)
    if function == "ns" and len({*found}) < len(found):
        raise DataError(f"so many units share one value that the knots of {label} coincide")
    return tuple(map(float, found))


def _mean_and_deviation(values: Floats, units: Floats, _: int) -> Constants:
    mean = np.average(values, weights=units)
    return mean, np.sqrt(units @ (values - mean) ** 2 / (units.sum() - 1))


def _standardized(values: Floats, constants: Constants) -> Floats:
    return ((values - constants[0]) / constants[1])[..., None]


def _recurrence(values: Floats, units: Floats, degree: int) -> Constants:
    """Of the orthonormal polynomials: the constant one, and then a centre and a norm for each."""
    found: Constants = (np.sqrt(units.sum()),)
    for _ in range(degree):
        last = _polynomials(values, found)[:, -1]
        centre = float(units @ (values * last**2))
        unscaled = _polynomials(values, (*found, centre, 1.0))[:, -1]
        found = (*found, centre, float(np.sqrt(units @ unscaled**2)))
    return found


def _polynomials(values: Floats, constants: Constants) -> Floats:
    found = [np.zeros_like(values), np.full_like(values, 1 / constants[0])]
    for before, centre, norm in zip(constants[::2], constants[1::2], constants[2::2], strict=False):
        found.append(((values - centre) * found[-1] - before * found[-2]) / norm)
    return np.stack(found[1:], axis=-1)


def _knots(values: Floats, units: Floats, size: int) -> Constants:
    """The ends, and evenly spaced quantiles between them."""
    return tuple(unit_quantiles(values, units, np.linspace(0, 1, size + 1)))


def _natural_splines(values: Floats, knots: Constants) -> Floats:
    """Cubic between the knots, and straight beyond the ends."""
    from scipy.interpolate import BSpline

    ends = np.array([knots[0], knots[-1]])
    splines = BSpline(np.pad(knots, 3, "edge"), np.eye(len(knots) + 2)[:, 1:], 3)
    straight_at_ends = np.linalg.qr(splines(ends, 2).T, mode="complete")[0][:, 2:]
    within = np.clip(values, *ends)
    return (splines(within) + (values - within)[..., None] * splines(within, 1)) @ straight_at_ends


BASES = {
    "scale": Basis(_mean_and_deviation, _standardized),
    "poly": Basis(_recurrence, lambda values, constants: _polynomials(values, constants)[..., 1:]),
    "ns": Basis(_knots, _natural_splines),
}
