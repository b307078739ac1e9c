"""Choosing among families: the likelihood-ratio test, and ranking by information criteria."""

import dataclasses
import functools
from collections.abc import Iterator, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy.special import chdtrc

from jaxlife.data.lifetimes import Lifetimes, require_one, same_rows
from jaxlife.distributions import FAMILIES
from jaxlife.distributions.base import Family
from jaxlife.distributions.checks import require_family
from jaxlife.distributions.interface import Form
from jaxlife.errors import FitError, NoMaximumError, warn
from jaxlife.estimation.front_door import accepted, solve
from jaxlife.inference.family_fit import Fit
from jaxlife.inference.front_door import fit_at
from jaxlife.models.choice import family_model
from jaxlife.models.guides import guide_for
from jaxlife.models.optimum import TIE
from jaxlife.models.stepwise import Stepwise
from jaxlife.numerics.parallel import core_count, run_all
from jaxlife.progress import announced
from jaxlife.tables import Summarized, Table


class LikelihoodRatioTest(NamedTuple):
    """Twice the gain in log-likelihood, and its chi-square p-value."""

    statistic: float
    degrees_of_freedom: int
    p_value: float


def likelihood_ratio_test(smaller: Fit, larger: Fit) -> LikelihoodRatioTest:
    """Test a fit against one that contains it. The two may come in either order."""
    smaller, larger = sorted([smaller, larger], key=lambda fit: len(fit.params))
    if not same_rows(smaller.data, larger.data):
        raise ValueError("the two fits must be of the same data")
    inner, outer = _restrictions(smaller), _restrictions(larger)
    degrees = len(larger.params) - len(smaller.params)
    if (
        not degrees
        or not outer.items() <= inner.items()
        or smaller.maximum.corner
        or larger.maximum.corner
    ):
        raise ValueError(
            f"{smaller.family.__name__} is not a special case of {larger.family.__name__} with "
            "these fixed values; compare them with jaxlife.rank instead"
        )
    gain = larger.log_likelihood - smaller.log_likelihood
    if gain < -TIE:
        raise FitError("The larger fit is only a local maximum: the smaller one is higher.")
    null = {**Form(smaller.family).implied, **smaller.params, **smaller.fixed}
    if reason := guide_for(larger.family).irregularity(null, tuple(larger.params)):
        warn(f"The chi-square p-value is only a guide: {reason}.")
    statistic = 2 * max(gain, 0.0)
    return LikelihoodRatioTest(statistic, degrees, float(chdtrc(degrees, statistic)))


def _restrictions(fit: Fit) -> dict[str, Any]:
    """What is held within the largest family of this one's kind."""
    family, held = fit.family, dict(fit.fixed)
    if (scale := held.pop(str(Form(family).scale), None)) is not None:
        held["log scale"] = round(float(Form(family).log_scale_of(scale)), 12)
    return {"kind": Form(family).kind or family, **Form(family).implied, **held}


class Candidate(NamedTuple):
    """A family and its fit, or ``None`` and the error that says why it has none."""

    family: Family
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
        """Each family's criteria, and how far it trails the best."""
        rows: list[list[Any]] = []
        for family, fit, error in self:
            figures = [
                "no maximum" if isinstance(error, NoMaximumError) else "not converged",
                *[""] * 4,
            ]
            if fit is not None:
                behind = getattr(fit, self.by) - getattr(self.best, self.by)
                figures = [
                    f"{x:.2f}" for x in (fit.log_likelihood, fit.aic, fit.aicc, fit.bic, behind)
                ]
            rows.append([family.__name__, len(Form(family).names), *figures])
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
    families: Sequence[Family] = FAMILIES,
    by: Literal["aic", "aicc", "bic"] = "aic",
) -> Ranking:
    """Fit each family to the same data, and order them by an information criterion."""
    if by not in ("aic", "aicc", "bic"):
        raise ValueError(f'by must be "aic", "aicc" or "bic", not {by!r}')
    if not families:
        raise ValueError("there is no family to rank")
    data, families = require_one(data), list(families)

    for family in families:
        require_family(family)
    # The larger families compile longest, so they begin first, and then lend their kernels.
    order = sorted(families, key=lambda family: len(Form(family).names))[::-1]
    found = run_all(functools.partial(_candidate, data, families), order, core_count())
    candidates = [found[order.index(family)] for family in families]
    candidates.sort(key=lambda each: (each.fit is None, getattr(each.fit, by, np.inf)))
    return Ranking(tuple(candidates), by)


def _candidate(data: Lifetimes, families: Sequence[Family], family: Family) -> Candidate:
    model = family_model(family, {}, data)
    optimum = solve(model, Stepwise(model, families) if Stepwise.suits(model) else None)
    try:
        return Candidate(family, fit_at(accepted(model, optimum)), None)
    except FitError as error:
        return Candidate(family, None, error)
