"""A regression's columns, centred and made orthonormal, with the way back to its coefficients.

Each parameter with a formula is its value at the centre of the data, plus slopes along those
columns. So the family's own coordinates serve the centre, and no covariate needs centring.
"""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import math
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import jax
import numpy as np

from jaxlife.distributions.interface import Params, Structure
from jaxlife.distributions.proportional import ratio_kind
from jaxlife.errors import DataError
from jaxlife.formulas.design import INTERCEPT
from jaxlife.models.parameterization.links import Link
from jaxlife.models.parameterization.ordering import PINNED
from jaxlife.models.regression.equations import DesignMatrix, Equations
from jaxlife.runtime.arrays import Array, Floats

# Below this share of its spread, what a column adds to the earlier ones is rounding.
_COLLINEAR = 2e-8
# Sums of products lose twice the digits that the columns do, and below this share they have few.
_NEARLY_COLLINEAR = 1e-3


@functools.partial(
    jax.tree_util.register_dataclass,
    data_fields=["columns", "offsets", "starts", "mixing", "unmixing", "shift", "order"],
    meta_fields=["roles"],
)
@dataclasses.dataclass(frozen=True, eq=False)
class Layout:
    """The *inner vector* has the links of the free parameters at the centre, then the slopes.

    ``mixing @ inner + shift`` has the coefficients in the same slots, and ``order`` lists those
    slots as the sites are reported.
    """

    #: By parameter: its columns, on a first axis; what is added to them; and any steps' starts.
    columns: Params
    offsets: Params
    starts: Params
    mixing: Array
    unmixing: Array
    shift: Array
    order: Array
    #: The parameters with formulas, in order, each with a tag that like formulas share.
    roles: tuple[tuple[str, Hashable], ...]

    @classmethod
    def without_formulas(cls, size: int) -> Layout:
        """Of so many free parameters, each of which is the same in every row."""
        return cls({}, {}, {}, np.eye(size), np.eye(size), np.zeros(size), np.arange(size), ())

    @property
    def slope_count(self) -> int:
        return sum(map(len, self.columns.values()))

    def slope_rows(self, places: Array) -> Floats | None:
        """What gives these values from a point, if its slopes alone do."""
        rows = np.asarray(self.mixing)[np.asarray(self.order)[places]]
        central = rows[:, : rows.shape[1] - self.slope_count]
        return None if (abs(central) > 1e-12 * abs(rows).max(axis=1)[:, None]).any() else rows

    def slopes(self, vector: Array) -> dict[str, Array]:
        """Each formula's part of a vector that ends with the slopes."""
        first, found = len(vector) - self.slope_count, {}
        for name, _ in self.roles:
            found[name] = vector[first : (first := first + len(self.columns[name]))]
        return found


class Arranged(NamedTuple):
    """A layout, with what its parameterization must hold and each formula's row at the centre."""

    layout: Layout
    held: Params
    centres: dict[str, DesignMatrix]


class _Block(NamedTuple):
    """One formula, whose free columns are ``unmixing.T`` times any constant and ``columns``."""

    columns: Floats
    unmixing: Floats
    names: list[str]
    has_constant: bool


def arrange(
    equations: Equations,
    fixed: Params,
    tables: dict[str, DesignMatrix],
    weights: dict[str, tuple[Floats, Floats]],
    units: dict[str, float],
    length: int,
) -> Arranged:
    """``weights`` has, for each formula, those that give the centre and those that give the scale.

    A slope of 1 moves a link by its ``units`` over the spread of the data.
    """
    family = equations.family
    held = {name: fixed[name] for name in Structure(family).names if name in fixed}
    blocks, offsets, levels, centres = {}, {}, {}, {}
    for name, (matrix, _) in tables.items():
        names, flat = (
            equations.coefficients[name],
            matrix.reshape(len(matrix), math.prod(matrix.shape[1:])),
        )
        central, spread = (np.ravel(each / each.sum()) for each in weights[name])
        centre = flat @ central
        centres[name], known = (
            DesignMatrix(centre, None),
            np.array([fixed.get(n, 0.0) for n in names]),
        )
        free = [place for place, each in enumerate(names) if each not in fixed]
        constant = [equations.designs[name].names[place] == INTERCEPT for place in free]
        is_ratio = ratio_kind(name) is not None
        blocks[name] = _orthonormal(
            flat if len(free) == len(names) else flat[free],
            [names[place] for place in free],
            constant,
            centre[free],
            spread,
            units[name],
            is_ratio,
        )
        levels[name] = 0.0 if is_ratio else float(known @ centre)
        if len(free) < len(names):
            offsets[name] = _lengthened(
                (known @ flat - levels[name]).reshape(matrix.shape[1:]), length
            )
        if not (blocks[name].has_constant or is_ratio):
            held[name] = float(Link.of(family, name).backward(levels[name]))
    central_names = [name for name in Structure(family).names if name not in held]
    counts = {name: len(block.columns) for name, block in blocks.items()}
    size = first = len(central_names)
    size += sum(counts.values())
    mixing, unmixing, shift = np.eye(size), np.eye(size), np.zeros(size)
    slots = {name: place for place, name in enumerate(central_names) if name not in blocks}
    columns = {}
    for name, block in blocks.items():
        own = [central_names.index(name)] if block.has_constant else []
        own += range(first, first + counts[name])
        square, first = np.ix_(own, own), first + counts[name]
        unmixing[square], mixing[square] = block.unmixing, _inverse(block.unmixing)
        if block.has_constant:
            shift[own] = -mixing[own, own[0]] * levels[name]
        slots |= zip(block.names, own, strict=True)
        shape = tables[name].matrix.shape[1:]
        columns[name] = np.zeros((counts[name], length, *shape[1:]))
        columns[name][:, : shape[0]] = block.columns.reshape(counts[name], *shape)
    formulas = [equations.designs[name].formula for name in tables]
    roles = tuple(
        (name, PINNED if name in offsets or name in held else 1 + formulas.index(formula))
        for name, formula in zip(tables, formulas, strict=True)
    )
    starts = {n: _lengthened(t.starts, length) for n, t in tables.items() if t.starts is not None}
    order = np.array([slots[name] for name in equations.names if name not in fixed], np.int32)
    layout = Layout(columns, offsets, starts, mixing, unmixing, shift, order, roles)
    return Arranged(layout, held, centres)


def _lengthened(values: Floats, length: int) -> Floats:
    return np.concatenate([values, np.repeat(values[:1], length - len(values), axis=0)])


def _inverse(matrix: Floats) -> Floats:
    scale = np.abs(matrix).max(axis=0, initial=0.0)
    return np.linalg.inv(matrix / scale) / scale[:, None]


def _orthonormal(
    matrix: Floats,
    names: list[str],
    constant: list[bool],
    centre: Floats,
    weights: Floats,
    unit: float,
    is_ratio: bool,
) -> _Block:
    if is_ratio:
        # A baseline can take up a constant, so only what varies is of use. But it holds at 0.
        root = _root_of_products(matrix - centre[:, None], weights, names, np.abs(centre))
        return _Block(_inverse(root.T).T @ matrix, root.T, names, False)
    recoding = np.eye(len(names))
    if names and not any(constant) and (ones := _constant_in(matrix, names, weights)) is not None:
        # Levels with no intercept add up to one, and the constant takes the place of the first.
        matrix, centre, names, recoding = _with_constant(matrix, centre, names, ones)
        constant = [True]
    has_constant = any(constant)
    rest = slice(int(has_constant), None)
    centred = matrix[rest] - centre[rest, None] if has_constant else matrix
    root = _root_of_products(centred, weights, names[rest], np.abs(centre[rest]) * has_constant)
    unmixing = np.eye(len(names))
    unmixing[rest, rest] = root.T / unit
    if has_constant:
        unmixing[0, rest] = centre[rest]
    columns = (_inverse(root.T).T * unit) @ centred
    return _Block(columns, unmixing @ np.linalg.inv(recoding).T, names, has_constant)


def _constant_in(matrix: Floats, names: list[str], weights: Floats) -> Floats | None:
    """The combination of columns that is 1 in every row, if there is one."""
    root = _inverse(_root_of_products(matrix, weights, names, np.zeros(len(names))).T)
    ones = root @ (root.T @ (matrix @ weights))
    return ones if weights @ (ones @ matrix - 1) ** 2 < 1e-20 else None


def _with_constant(
    matrix: Floats, centre: Floats, names: list[str], ones: Floats
) -> tuple[Floats, Floats, list[str], Floats]:
    first = int(np.argmax(np.abs(ones) * np.abs(matrix).max(axis=1)))
    order = [first, *(place for place in range(len(names)) if place != first)]
    recoding = np.eye(len(names))
    recoding[0] = ones[order]
    return matrix[order], centre[order], [names[place] for place in order], recoding


def _root_of_products(
    columns: Floats, weights: Floats, names: Sequence[str], sizes: Floats
) -> Floats:
    """The Cholesky factor of the columns' mean products, or an error that names a needless one."""
    products = (columns * weights) @ columns.T
    scale = np.sqrt(products.diagonal())
    for name, spread, size in zip(names, scale, sizes, strict=True):
        if not spread < np.inf:
            raise DataError(f"the column {name!r} is too large to square; use a larger unit")
        if spread <= 1e-14 * size:
            raise DataError(
                f"the column {name!r} is the same in every row, so its coefficient cannot be "
                "estimated; leave it out of the formula, or hold it with fixed="
            )
    root = _lower_root(columns, weights, products, scale)
    for i, name in enumerate(names):
        if root[i, i] < _COLLINEAR + (1e-15 * sizes[: i + 1] / scale[: i + 1]).max():
            shares = np.linalg.solve(root[:i, :i].T, root[i, :i])
            others = [repr(n) for n, share in zip(names, shares, strict=False) if abs(share) > 1e-4]
            remote = bool(sizes[i] > 10 * scale[i]) and "**" in name
            centre = ", or centre a column that lies far from 0, as in I((year - 2020)**4)" * remote
            raise DataError(
                f"the column {name!r} is collinear with {', '.join(others)}, so their "
                f"coefficients cannot be told apart; leave one out of the formula{centre}"
            )
    return root * scale[:, None]


def _lower_root(columns: Floats, weights: Floats, products: Floats, scale: Floats) -> Floats:
    """Of the correlations: from those where they have the digits, and else from the columns."""
    with contextlib.suppress(np.linalg.LinAlgError):
        root = np.linalg.cholesky(products / scale / scale[:, None]).astype(float)
        if root.diagonal().min(initial=1.0) > _NEARLY_COLLINEAR:
            return root
    found = np.linalg.qr((columns / scale[:, None] * np.sqrt(weights)).T, mode="r")
    upper = np.vstack([found, np.zeros((len(scale) - len(found), len(scale)))])
    return upper.T * np.where(upper.diagonal() < 0, -1.0, 1.0)
