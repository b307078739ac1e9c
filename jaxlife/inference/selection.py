"""Ranking families and regressions by an information criterion."""

import dataclasses
import functools
from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

import numpy as np

from jaxlife.data.guards import require_one
from jaxlife.data.lifetimes import Lifetimes
from jaxlife.display.tables import Summarized, Table, fixed_point
from jaxlife.distributions import USUAL_FAMILIES
from jaxlife.distributions.base import Family
from jaxlife.distributions.checks import require_family
from jaxlife.distributions.interface import Structure
from jaxlife.errors import FitError, NoMaximumError
from jaxlife.estimation.maximize import solve
from jaxlife.inference.family_fit import Fit
from jaxlife.inference.fit import fit_from
from jaxlife.models.choice import Specification, checked_model, family_in, identically_distributed
from jaxlife.runtime.progress import announced
from jaxlife.runtime.threads import core_count, run_all


class Candidate(NamedTuple):
    """A family and its fit, or ``None`` and the error that says why it has none."""

    family: Specification
    fit: Fit | None
    error: FitError | None


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Ranking(Summarized):
    """Candidates from best to worst, followed by those with no maximum."""

    candidates: tuple[Candidate, ...]
    by: str

    def __iter__(self) -> Iterator[Candidate]:
        return iter(self.candidates)

    @property
    def best(self) -> Fit:
        """The fit with the lowest criterion."""
        fit, error = self.candidates[0][1:]
        if fit is None:
            raise NoMaximumError(f"No family has a maximum. {error}")
        return fit

    def summary(self) -> Table:
        """Each family's criteria, and how far it trails the best.

        Returns:
            A table with a row for each family, from the best on.

        Examples:
            >>> import jaxlife as jl
            >>> ranking = jl.rank(jl.datasets.fans(), [jl.Weibull, jl.Exponential])
            >>> ranking.summary().to_frame()["AIC"].round(1).to_dict()
            {'Exponential': 272.4, 'Weibull': 274.3}
        """
        rows: list[list[object]] = []
        for family, fit, error in self:
            figures = [
                "no maximum" if isinstance(error, NoMaximumError) else "not converged",
                *[""] * 4,
            ]
            if fit is not None:
                behind = getattr(fit, self.by) - getattr(self.best, self.by)
                figures = [
                    fixed_point(x, 2)
                    for x in (fit.log_likelihood, fit.aic, fit.aicc, fit.bic, behind)
                ]
            size = (
                len(Structure(family_in(family)).names) if identically_distributed(family) else ""
            )
            rows.append([family.__name__, len(fit.params) if fit else size, *figures])
        name = {"aic": "AIC", "aicc": "AICc", "bic": "BIC"}[self.by]
        columns = ["family", "parameters", "log-likelihood", "AIC", "AICc", "BIC", f"Δ{name}"]
        return Table(
            [f"Families ranked by {name}, best first"],
            columns,
            rows,
            ["A difference under 2 says little."],
        )

    def __repr__(self) -> str:
        return str(self)


@announced("ranking the families")
def rank(
    data: Lifetimes,
    families: Sequence[Specification] = USUAL_FAMILIES,
    by: Literal["aic", "aicc", "bic"] = "aic",
) -> Ranking:
    """Fit each family or regression to the data, and order them by an information criterion.

    Args:
        data: The lifetimes.
        families: The families or regressions, by default the first ten built in.
        by: ``"aic"``, ``"aicc"`` or ``"bic"``.

    Returns:
        The fits from the best on. A family that has none is listed with its error.

    Raises:
        ValueError: If there is no family, or if only some of them have recorded modes.

    Examples:
        >>> import jaxlife as jl
        >>> jl.rank(jl.datasets.fans(), [jl.Weibull, jl.Exponential]).best.family.__name__
        'Exponential'
    """
    if by not in ("aic", "aicc", "bic"):
        raise ValueError(f'by must be "aic", "aicc" or "bic", not {by!r}')
    if not families:
        raise ValueError("there is no family to rank")
    data, families = require_one(data), list(families)

    for family in families:
        require_family(family_in(family))
    if len({bool(Structure(family_in(family)).modes) for family in families}) > 1:
        raise ValueError(
            "a model of recorded modes also explains which mode each failure was, so its "
            "likelihood cannot be ranked against one that does not"
        )
    # The larger families compile longest, so they begin first, and then lend their kernels.
    order = sorted(families, key=lambda family: len(Structure(family_in(family)).names))[::-1]
    plain = [family_in(family) for family in families if identically_distributed(family)]
    found = run_all(functools.partial(_candidate, data, plain), order, core_count())
    candidates = [found[order.index(family)] for family in families]
    candidates.sort(key=lambda each: (each.fit is None, getattr(each.fit, by, np.inf)))
    return Ranking(tuple(candidates), by)


def _candidate(data: Lifetimes, alongside: Sequence[Family], family: Specification) -> Candidate:
    model = checked_model(family, {}, data)
    optimum = solve(model, alongside)
    try:
        return Candidate(family, fit_from(model, optimum), None)
    except FitError as error:
        return Candidate(family, None, error)
