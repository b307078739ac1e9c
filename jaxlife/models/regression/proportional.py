"""Regressions in which covariates multiply a baseline's hazard, or its odds of failure."""

from __future__ import annotations

import dataclasses
from typing import Any, ClassVar

import numpy as np
from numpyro.distributions import Distribution, LogNormal, Normal

from jaxlife.distributions.base import Family
from jaxlife.distributions.checks import require_family
from jaxlife.distributions.interface import Structure
from jaxlife.distributions.proportional import HAZARD_RATIO, ODDS_RATIO, RATIOS
from jaxlife.formulas.formula import parse
from jaxlife.models.parameterization.links import RATIO_SLOPES
from jaxlife.models.regression.model import RegressionModel
from jaxlife.models.regression.specification import Regression
from jaxlife.runtime.arrays import Real


class Proportional(Regression):
    """The formula is for the log of a ratio, and has no intercept."""

    _ratio: ClassVar[str]

    def __new__(cls, baseline: Any = None, formula: Any = None, **named: Real) -> Any:
        if isinstance(baseline, Distribution):
            return RATIOS[cls._ratio](baseline, **({"ratio": formula} | named))  # type: ignore[arg-type]
        return object.__new__(cls)

    def __init__(self, baseline: Family, formula: str) -> None:
        require_family(baseline)
        if Structure(baseline).modes:
            raise TypeError(
                "each recorded mode needs ratios of its own; fit each mode's failures apart, with "
                "the others as survivors"
            )
        parsed = parse(formula)
        if () not in parsed.terms or len(parsed.terms) == 1:
            raise ValueError(
                f"the formula {formula!r} needs a term, and neither 0 nor -1: the baseline takes "
                "the place of an intercept"
            )
        self.family, self.formula, self.formulas = baseline, formula, {}
        self._parsed = {self._ratio: dataclasses.replace(parsed, shows_intercept=False)}

    @property
    def __name__(self) -> str:
        return f"{self.family.__name__}, {self._ratio} ~ {self.formula}"

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.family.__name__}, {self.formula!r})"


class ProportionalHazards(Proportional):
    """The hazard is that of the family ``baseline``, times the exponential of the ``formula``.

    The baseline's parameters keep their names, and hold where every column is 0. A positive
    coefficient shortens life. Given a distribution and a ``ratio`` instead, this is the
    distribution with that multiple of its hazard, as a NumPyro model needs it.

    >>> from jaxlife import Exponential, Gompertz
    >>> ProportionalHazards(Gompertz, "dose + sex")
    ProportionalHazards(Gompertz, 'dose + sex')
    >>> print(f"{ProportionalHazards(Exponential(0.5), ratio=4.0).hazard(1.0):.1f}")
    2.0
    """

    _ratio = HAZARD_RATIO


class ProportionalOdds(Proportional):
    """The odds of failure are those of the family ``baseline``, times that of the ``formula``.

    All else is as for ``ProportionalHazards``.

    >>> from jaxlife import LogLogistic
    >>> print(f"{ProportionalOdds(LogLogistic(1.0, 2.0), ratio=3.0).cdf(1.0):.2f}")
    0.75
    """

    _ratio = ODDS_RATIO


class ProportionalModel(RegressionModel):
    """A regression whose one formula moves none of its family's own parameters."""

    @property
    def ratio(self) -> str:  # type: ignore[override]
        return next(iter(self.equations.designs))

    def on_family(self, family: Family) -> Regression:
        return self.specification.with_family(family)  # type: ignore[return-value]

    def default_prior(self, name: str) -> Distribution:
        """The baseline lies where every column is 0, which may be far from all the data."""
        prior, structure = super().default_prior(name), Structure(self.family)
        if name not in structure.levels or type(prior) not in (LogNormal, Normal):
            return prior
        layout, free = (
            self.likelihood.layout,
            [n not in self.fixed for n in self.coefficients[self.ratio]],
        )
        own = np.asarray(layout.mixing)[layout.order[len(self.sites) - sum(free) :]]
        distance = np.linalg.norm(self._arranged.centres[self.ratio].matrix[free] @ own)
        # That is in log hazard, of which a unit of time on the whole line is about one spread.
        summary = self.likelihood.parameterization.summary
        unit = float(summary.time * summary.spread) if structure.whole_line else 1.0
        return type(prior)(prior.loc, np.hypot(prior.scale, RATIO_SLOPES * distance * unit))
