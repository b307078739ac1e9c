"""What a regression's table says of its formulas: a test of each term, and the baselines."""

from typing import NamedTuple

import numpy as np

from jaxlife.display.tables import Shown, Table
from jaxlife.estimation.maximum import Maximum
from jaxlife.estimation.restricted import height_without
from jaxlife.inference.effects import gain_from_batches, p_value_of
from jaxlife.models.lifetime import LifetimeModel
from jaxlife.models.optimum import TIE

# Beyond this many parameters, a refit for each term would take minutes.
_MOST_REFITTED = 100


class TermTest(NamedTuple):
    """That all of one term's free coefficients are 0. The statistic is NaN if none was found."""

    label: str
    coefficients: tuple[str, ...]
    statistic: float
    #: Whether it is a random effect's spread, which cannot be negative.
    on_edge: bool = False

    @property
    def p_text(self) -> Shown:
        p = p_value_of(self.statistic, len(self.coefficients), self.on_edge)
        return Shown("not found" if np.isnan(p) else "<0.0001" if p < 1e-4 else f"{p:.4f}", p)

    @property
    def in_brief(self) -> str:
        """For the row of its first coefficient."""
        count = len(self.coefficients)
        return Shown(self.p_text + f" (all {count})" * (count > 1), self.p_text.value)


def term_tests(maximum: Maximum[LifetimeModel]) -> list[TermTest]:
    """Levels that stand in for the intercept have none, since 0 means nothing for them."""

    def compute() -> list[TermTest]:
        model, found = maximum.model, []
        order = {name: place for place, name in enumerate(model.sites)}
        for label, names in terms_of(model).items():
            places = np.array([order[name] for name in names], np.intp)
            if model.likelihood.layout.slope_rows(places) is not None:
                found.append(TermTest(label, tuple(names), _statistic(maximum, places)))
        if model.batches is not None and (name := model.batches.effect.name) in model.sites:
            found.append(TermTest(name, (name,), 2 * gain_from_batches(maximum), True))  # type: ignore[arg-type]
        return found

    return maximum.remembered("terms", compute)


def terms_of(model: LifetimeModel) -> dict[str, list[str]]:
    """The free coefficients of each term."""
    found: dict[str, list[str]] = {}
    for parameter, design in model.designs.items():
        for name, own, term in zip(
            model.coefficients[parameter], design.names, design.terms, strict=True
        ):
            if term and name in model.sites:
                found.setdefault(name.removesuffix(own) + term, []).append(name)
    return found


def _by_wald(maximum: Maximum[LifetimeModel]) -> bool:
    return maximum.clustered or len(maximum.values) > _MOST_REFITTED


def _statistic(maximum: Maximum[LifetimeModel], places: np.ndarray) -> float:
    if _by_wald(maximum):
        values = maximum.values[places]
        return float(values @ np.linalg.solve(maximum.covariance[np.ix_(places, places)], values))
    height = height_without(maximum, places)
    if height is None or height > maximum.log_likelihood + TIE:
        return np.nan
    return max(2 * (maximum.log_likelihood - height), 0.0)


def p_value_note(maximum: Maximum[LifetimeModel]) -> str:
    """What the p-values are."""
    kind = "Wald" if _by_wald(maximum) else "likelihood-ratio"
    crossed = any(":" in each.label for each in term_tests(maximum))
    within = " A term within an interaction is tested where the other is 0 or at its baseline."
    return f"Each p is of the {kind} test for leaving that whole term out.{within * crossed}"


def terms_table(maximum: Maximum[LifetimeModel]) -> Table | None:
    """The tests on their own, for a table of estimates that has no room for them."""
    rows = [[t.label, t.statistic, len(t.coefficients), t.p_text] for t in term_tests(maximum)]
    notes = [*formula_notes(maximum.model), p_value_note(maximum)]
    return (
        Table(["Tests of the terms"], ["", "chi-square", "df", "p"], rows, notes) if rows else None
    )


def formula_notes(model: LifetimeModel) -> list[str]:
    """The level against which each factor's others are set, and what any ratios mean."""
    found = {text: None for design in model.designs.values() for text in design.baselines}
    notes = [f"Baseline: {', '.join(found)}."] if found else []
    if (batches := model.batches) is not None:
        notes.append(
            f"The effects of {len(batches.levels):,} values of {batches.effect.column} are "
            "integrated out. The other parameters hold where the effect is 0."
        )
    if model.ratio is not None:
        notes.append(
            f"The coefficients are log {model.ratio}s, so a positive one shortens life. The other "
            "parameters hold where every column is 0."
        )
    return notes
