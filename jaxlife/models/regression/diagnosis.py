"""Why a regression's likelihood has no maximum, in terms of its columns."""

import re
from collections.abc import Sequence

import numpy as np

from jaxlife.data.covariates import Covariates
from jaxlife.data.labels import label_of
from jaxlife.data.lifetimes import Lifetimes
from jaxlife.distributions.interface import Params
from jaxlife.errors import DataError, NoMaximumError
from jaxlife.formulas.design import Design
from jaxlife.models.regression.equations import Equations
from jaxlife.models.regression.layout import Layout
from jaxlife.runtime.arrays import Array

_POSTERIOR = "use jaxlife.posterior, whose prior supplies what the data lack"


def refuse_serial_numbers(equations: Equations, data: Lifetimes) -> None:
    """A level for each unit leaves nothing to estimate, and would take long to say so."""
    for design in equations.designs.values():
        for place, levels in design.levels.items():
            if len(levels) > max(0.9 * data.units, 4):
                raise DataError(
                    f"{design.formula.factors[place].label!r} has {len(levels):,} levels in "
                    f"{data.units:,} units, as a serial number has; leave it out of the formula"
                )


def barren_level(equations: Equations, fixed: Params, data: Lifetimes) -> NoMaximumError | None:
    """The error for a level, a side of a 0/1 column or a cell of those, in which no unit failed."""
    counted, failed = data.count > 0, (data.count > 0) & (data.upper < np.inf)
    for parameter, design in equations.designs.items():
        held = fixed.keys() - equations.offsets
        if not failed.any() or not held.isdisjoint(equations.coefficients[parameter]):
            continue
        for term in filter(None, design.formula.terms):
            assert data.covariates is not None
            factors = [design.formula.factors[place] for place in term]
            own = data.covariates.only(column for each in factors for column in each.columns)
            if own.stepped or factors[0].label in design.formula.offsets:
                continue
            codes = np.column_stack([design.factor(place, own, counted) for place in term])
            kinds = [len(np.unique(column[counted])) for column in codes.T]
            if any(n > 2 and p not in design.levels for p, n in zip(term, kinds, strict=True)):
                continue
            if barren := sorted({*map(tuple, codes[counted])} - {*map(tuple, codes[failed])}):
                row = np.argmax(counted & (codes == barren[0]).all(axis=1))
                return _no_failure(design, term, barren[0], own.rows(row), kinds)
    return None


def _no_failure(
    design: Design, term: tuple[int, ...], cell: tuple[float, ...], at: Covariates, kinds: list[int]
) -> NoMaximumError:
    def words(place: int, code: float) -> str:
        factor = design.formula.factors[place]
        if place in design.levels:
            return f"{factor.label!r} is {design.levels[place][int(code)]!r}"
        # Of arithmetic on several values, only the result is the same in all those rows.
        if len(factor.columns) == 1 and not re.search("[<>=]", factor.label):
            return f"{factor.columns[0]!r} is {label_of(at[factor.columns[0]][()])}"
        return f"{factor.label} is {code:g}"

    name = ":".join(design.formula.factors[place].label for place in term)
    advice = "Merge it with another level, leave its rows out"
    if len(term) > 1:
        advice = f"Leave the interaction {name!r} out of the formula"
    elif kinds == [2]:
        # With those rows gone, or the two merged, the column would be the same in every row.
        advice = f"Leave out those rows together with {name!r}, to fit the others alone"
    return NoMaximumError(
        f"No unit failed where {' and '.join(map(words, term, cell))}, so the likelihood has no "
        f"maximum in that level's coefficient. {advice}, or {_POSTERIOR}."
    )


def diverging_coefficients(layout: Layout, names: Sequence[str], travel: Array) -> str:
    """The coefficients that ran away, in words, unless it was the family's own parameters."""
    count = len(travel) - layout.slope_count
    if not np.abs(travel[count:]).max(initial=0.0) > max(
        1.0, np.abs(travel[:count]).max(initial=0.0) / 20
    ):
        return ""
    slopes = layout.mixing[count:, count:]
    moved = np.append(np.zeros(count), slopes @ travel[count:] / np.linalg.norm(slopes, axis=1))
    moves = [
        f"the coefficient of {name!r} {'grows' if move > 0 else 'falls'}"
        for name, move in zip(names, moved[layout.order], strict=False)
        if abs(move) > np.abs(moved).max() / 4
    ]
    return f"it never falls as {' and '.join(moves)}, since too few failures pin that down"
