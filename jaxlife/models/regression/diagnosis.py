"""Why a regression's likelihood has no maximum, in terms of its columns."""

from collections.abc import Sequence

import numpy as np

from jaxlife.data.lifetimes import Lifetimes
from jaxlife.distributions.interface import Params
from jaxlife.errors import NoMaximumError
from jaxlife.models.regression.equations import Equations
from jaxlife.models.regression.layout import Layout
from jaxlife.runtime.arrays import Array


def barren_level(equations: Equations, fixed: Params, data: Lifetimes) -> NoMaximumError | None:
    """The error for a level, or a cell of an interaction, in which no unit failed."""
    counted, failed = data.count > 0, (data.count > 0) & (data.upper < np.inf)
    for parameter, design in equations.designs.items():
        if not failed.any() or not fixed.keys().isdisjoint(equations.coefficients[parameter]):
            continue
        assert data.covariates is not None or not design.levels
        for term in design.formula.terms:
            factors = [design.formula.factors[place] for place in term]
            if not term or not set(term) <= design.levels.keys():
                continue
            own = data.covariates.only(c for factor in factors for c in factor.columns)  # type: ignore[union-attr]
            if own.stepped:
                continue
            codes = np.column_stack([design.factor(place, own, counted) for place in term])
            if barren := sorted({*map(tuple, codes[counted])} - {*map(tuple, codes[failed])}):
                where = " and ".join(
                    f"{factor.label!r} is {design.levels[place][code]!r}"
                    for factor, place, code in zip(factors, term, barren[0], strict=True)
                )
                return NoMaximumError(
                    f"No unit failed where {where}, so the likelihood has no maximum in that "
                    "level's coefficient. Merge it with another level, leave its rows out, or use "
                    "jaxlife.posterior, whose prior supplies what the data lack."
                )
    return None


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
