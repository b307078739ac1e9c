"""Regressions in which covariates multiply a baseline's hazard, or its odds of failure."""

from __future__ import annotations

import dataclasses
import math
from typing import Any, ClassVar

import numpy as np
from numpyro.distributions import Distribution, LogNormal, Normal

from jaxlife.distributions import (
    Exponential,
    Gompertz,
    LogLogistic,
    Rayleigh,
    SmallestExtremeValue,
    Weibull,
    Weibull3,
)
from jaxlife.distributions.base import Family
from jaxlife.distributions.checks import require_family
from jaxlife.distributions.composite import Part
from jaxlife.distributions.interface import Structure
from jaxlife.distributions.knotted import Knotted
from jaxlife.distributions.proportional import (
    HAZARD_RATIO,
    ODDS_RATIO,
    RATIOS,
    ratio_kind,
    ratio_names,
)
from jaxlife.formulas.formula import RandomEffect, parse
from jaxlife.models.parameterization.links import RATIO_SLOPES
from jaxlife.models.regression.model import RegressionModel
from jaxlife.models.regression.specification import Regression

#: The families that hold every multiple of a member's hazard, or of its odds.
_CLOSED: dict[str, tuple[type, ...]] = {
    HAZARD_RATIO: (
        Exponential,
        Rayleigh,
        Weibull,
        Weibull3,
        Gompertz,
        SmallestExtremeValue,
        Knotted,
    ),
    ODDS_RATIO: (LogLogistic,),
}


class Proportional(Regression):
    """The formula is for the log of a ratio, and has no intercept."""

    _ratio: ClassVar[str]

    def __new__(cls, baseline: Any = None, formula: Any = None, **named: Any) -> Any:
        if isinstance(baseline, Distribution):
            return RATIOS[cls._ratio](baseline, **({"ratio": formula} | named))
        return object.__new__(cls)

    def __init__(self, baseline: Family, formula: str, *, frailty: str = "normal") -> None:
        require_family(baseline)
        parsed = parse(formula)
        if () not in parsed.terms or (len(parsed.terms) == 1 and not parsed.batch):
            raise ValueError(
                f"the formula {formula!r} needs a term, and neither 0 nor -1: the baseline takes "
                "the place of an intercept"
            )
        self.family, self.formula, self.formulas = baseline, formula, {}
        self._parsed = dict.fromkeys(
            ratio_names(self._ratio, Structure(baseline).modes),
            dataclasses.replace(parsed, shows_intercept=False),
        )
        if frailty not in ("normal", "gamma"):
            raise ValueError(f'frailty must be "normal" or "gamma", not {frailty!r}')
        if frailty == "gamma" and not (parsed.batch and self._ratio == HAZARD_RATIO):
            raise ValueError("a gamma frailty needs proportional hazards, and a term (1 | batch)")
        if parsed.batch:
            self._take_effect(RandomEffect(parsed.batch, frailty == "gamma"))

    @property
    def __name__(self) -> str:
        return (
            f"{self.family.__name__}, {self._ratio} ~ {self.formula}"
            + ", gamma frailty" * self._is_gamma
        )

    def __repr__(self) -> str:
        frailty = ", frailty='gamma'" * self._is_gamma
        return f"{type(self).__name__}({self.family.__name__}, {self.formula!r}{frailty})"

    @property
    def _is_gamma(self) -> bool:
        return self.effect is not None and self.effect.gamma


class ProportionalHazards(Proportional):
    """The hazard is that of the family ``baseline``, times the exponential of the ``formula``.

    The baseline's parameters keep their names, and hold where every column is 0. A positive
    coefficient shortens life. Each recorded mode has coefficients of its own: cause-specific
    hazards. Given a distribution and a ``ratio`` instead, this is the distribution with that
    multiple of its hazard, as a NumPyro model needs it.

    Args:
        baseline: The family whose parameters hold where every column is 0.
        formula: The covariates' terms, such as ``"dose + sex + (1 | batch)"``.
        frailty: The law of a random effect: ``"normal"`` on the log, or for hazards ``"gamma"``.

    Raises:
        ValueError: If the formula has no term or removes the intercept, or a gamma frailty has no
            term ``(1 | batch)``.

    Examples:
        >>> import jaxlife as jl
        >>> model = jl.ProportionalHazards(jl.Weibull, "arrhenius(celsius)")
        >>> fit = jl.fit(model, jl.datasets.motors().data)
        >>> print(f"{fit.params['concentration']:.2f}")
        3.07
        >>> print(f"{jl.ProportionalHazards(jl.Exponential(0.5), ratio=4.0).hazard(1.0):.1f}")
        2.0
    """

    _ratio = HAZARD_RATIO


class ProportionalOdds(Proportional):
    """The odds of failure are those of the family ``baseline``, times that of the ``formula``.

    All else is as for ``ProportionalHazards``.

    Args:
        baseline: The family whose parameters hold where every column is 0.
        formula: The covariates' terms, such as ``"dose + sex + (1 | batch)"``.
        frailty: The law of a random effect: ``"normal"`` on the log, or for hazards ``"gamma"``.

    Examples:
        >>> import jaxlife as jl
        >>> jl.ProportionalOdds(jl.LogLogistic, "dose + sex")
        ProportionalOdds(LogLogistic, 'dose + sex')
        >>> print(f"{jl.ProportionalOdds(jl.LogLogistic(1.0, 2.0), ratio=3.0).cdf(1.0):.2f}")
        0.75
    """

    _ratio = ODDS_RATIO


class ProportionalModel(RegressionModel):
    """A regression whose formula moves none of its family's own parameters."""

    @property
    def ratio(self) -> str:  # type: ignore[override]
        return str(ratio_kind(next(iter(self.designs))))

    def on_family(self, family: Family) -> Regression:
        return self.specification.with_family(family)  # type: ignore[return-value]

    @property
    def _baselines(self) -> dict[str, Part]:
        """What each ratio multiplies: a recorded mode, or the whole."""
        structure = Structure(self.family)
        parts = structure.recipe.parts if structure.modes else [Part("", self.family)]  # type: ignore[union-attr]
        return dict(zip(self.ratios, parts, strict=True))

    def _distance(self, ratio: str) -> float:
        """From where every free column is 0 to the centre of the data, in their own spread."""
        names, layout = self.coefficients[ratio], self.likelihood.layout
        places = [place for place, name in enumerate(self.sites) if name in names]
        centre = self._arranged.centres[ratio].matrix[[name in self.sites for name in names]]
        return float(np.linalg.norm(centre @ np.asarray(layout.mixing)[layout.order[places]]))

    @property
    def doubts(self) -> tuple[str, ...]:
        families = (part.family for part in self._baselines.values())
        family = next((f for f in families if not issubclass(f, _CLOSED[self.ratio])), None)
        if family is None:
            return super().doubts
        first = self.ratios[0]
        matrix = self.equations.tables(
            self.data.covariates, self.data.lower.shape, self.data.count > 0
        )[first].matrix
        values = matrix.reshape(len(matrix), math.prod(matrix.shape[1:]))
        remote = abs(values).min(axis=1) > np.ptp(values, axis=1)
        return super().doubts + tuple(
            f"With a {family.__name__} baseline the fit depends on where {name!r} is 0, which "
            "is far from all the data. Subtract a typical value from it, inside I()."
            for name in np.array(self.designs[first].names)[remote].tolist()
        )

    def default_prior(self, name: str) -> Distribution:
        """The baseline lies where every column is 0, which may be far from all the data."""
        prior = super().default_prior(name)
        for ratio, part in self._baselines.items():
            structure = Structure(part.family)
            if name in map(part.outer, structure.levels) and type(prior) in (LogNormal, Normal):
                width = RATIO_SLOPES * self._distance(ratio) * self._unit(structure)
                return type(prior)(prior.loc, np.hypot(prior.scale, width))
        return prior

    def _unit(self, structure: Structure) -> float:
        """What moves the log hazard by about 1: on the whole line, one spread of the times."""
        summary = self.likelihood.parameterization.summary
        return float(summary.time * summary.spread) if structure.whole_line else 1.0
