"""``Regression``, and a regression with all its values given."""

from __future__ import annotations

import copy
import dataclasses
from collections.abc import Callable, Iterable, Mapping
from types import EllipsisType
from typing import Any

import numpy as np

from jaxlife.data.covariates import Covariates
from jaxlife.data.lifetimes import Lifetimes
from jaxlife.data.validation import doubt_row_order
from jaxlife.distributions.base import Family, LifetimeDistribution
from jaxlife.distributions.checks import require_family, require_names
from jaxlife.distributions.interface import Params, Structure
from jaxlife.distributions.kept_code import shown
from jaxlife.distributions.recorded import recorded
from jaxlife.errors import warn
from jaxlife.formulas.design import with_constants
from jaxlife.formulas.formula import Formula, RandomEffect, parse
from jaxlife.formulas.temperatures import doubts_of_units
from jaxlife.models.predictors import Predictor
from jaxlife.models.regression.equations import Equations, coefficient_name
from jaxlife.models.specification import CovariateSpecification
from jaxlife.runtime.arrays import Array
from jaxlife.runtime.precision import refuse_durations


class Regression(CovariateSpecification):
    """A family whose parameters depend on covariates: an accelerated failure time (AFT) model.

    It goes wherever a family goes. Called with a value for every coefficient, it gives the planning
    values for a test.

    Args:
        family: A family such as ``jaxlife.Weibull``.
        formula: The terms of the log of the time scale, and in a composite of each component's.
        **formulas: Another parameter's terms under its name, for its log, its logit or itself.

    Raises:
        TypeError: If there is no formula, or the time scale's is given by keyword.
        ValueError: If a formula cannot be read or is for an unknown parameter, or if a random
            effect is not in the first formula.

    Examples:
        >>> import jaxlife as jl
        >>> model = jl.Regression(jl.Weibull, "arrhenius(celsius)")
        >>> fit = jl.fit(model, jl.datasets.motors().data)
        >>> print(f"{fit.params['arrhenius(celsius)']:.3f} eV")
        0.838 eV
    """

    def __init__(self, family: Family, formula: str | None = None, **formulas: str) -> None:
        require_family(family)
        structure = Structure(family)
        require_names(family.__name__, structure.names, formulas)
        if len(structure.leads) == 1 and structure.leads[0] in formulas:
            raise TypeError(
                f"{structure.leads[0]} is the time scale of {family.__name__}: its formula comes "
                "first, with no keyword"
            )
        if formula is None and not formulas:
            raise TypeError('a regression needs a formula, such as "log(volts)"')
        if formula is not None and not structure.leads:
            raise TypeError(
                f"{family.__name__} names no time scale in _scale_name, so give a formula to a "
                f"parameter by name, as in {structure.names[0]}={formula!r}"
            )
        self.family, self.formula, self.formulas = family, formula, formulas
        texts = dict.fromkeys(structure.leads if formula is not None else (), formula) | formulas
        self._parsed = {name: parse(texts[name]) for name in structure.names if name in texts}
        if strays := [name for name, text in formulas.items() if parse(text).batch]:
            raise ValueError(
                f"a random effect goes in the first formula, not in that of {strays[0]}"
            )
        if formula is not None and (batch := parse(formula).batch):
            if shared := [name for name in structure.leads if name in formulas]:
                raise ValueError(
                    f"a random effect moves every time scale, so {shared[0]} can have no "
                    "formula of its own"
                )
            self._take_effect(RandomEffect(batch))

    def _take_effect(self, effect: RandomEffect) -> None:
        if effect.column in self.columns:
            raise ValueError(
                f"{effect.column!r} cannot be both a term and the batch, since a value of it would "
                "then name a batch; if both are meant, copy it to another column"
            )
        self.effect = effect

    @property
    def __name__(self) -> str:
        sides = [self.formula or "1", *(f"{name} ~ {text}" for name, text in self.formulas.items())]
        return f"{self.family.__name__} ~ {', '.join(sides)}"

    @property
    def columns(self) -> tuple[str, ...]:
        """The covariates that the formulas use."""
        return tuple(dict.fromkeys(c for each in self._parsed.values() for c in each.columns))

    @property
    def _activation_energies(self) -> list[str]:
        """The names of the coefficients that are in eV, since they give a log time scale."""
        structure = Structure(self.family)
        return [
            coefficient_name(structure, name, factor.label)
            for name, formula in self._parsed.items()
            if name in structure.scales
            for factor in formula.factors
            if factor.function == "arrhenius"
        ]

    def equations(
        self, covariates: Covariates | None, counted: Array | EllipsisType = ...
    ) -> Equations:
        return Equations.of(self.family, self._parsed, covariates, counted, self.effect)

    def _settings(self) -> dict[str, object]:
        settings: dict[str, object] = {"formula": self.formula, "formulas": self.formulas}
        if self.effect is not None:
            settings["frailty"] = "gamma" if self.effect.gamma else "normal"
        if any(each.basis_calls or each.offsets for each in self._parsed.values()):
            found = (each.constants.items() for each in self._parsed.values())
            settings["constants"] = {label: [*own] for pairs in found for label, own in pairs}
        return settings

    @classmethod
    def _from_settings(cls, family: Family, settings: dict[str, Any]) -> Regression:
        # A user's subclass may have a constructor of its own.
        kind = next(each for each in cls.__mro__ if each.__module__.startswith("jaxlife."))
        frailty = {"frailty": "gamma"} if settings.get("frailty") == "gamma" else {}
        regression = kind(family, settings["formula"], **settings["formulas"], **frailty)
        known = {n: tuple(map(float, own)) for n, own in settings.get("constants", {}).items()}
        if not known:
            return regression
        return regression._changed(lambda each: dataclasses.replace(each, constants=known))

    def _for_data(self, data: Lifetimes) -> Regression:
        if not any(each.basis_calls for each in self._parsed.values()):
            return self
        return self._changed(lambda each: with_constants(each, data.covariates, data.count))

    def _changed(self, change: Callable[[Formula], Formula]) -> Regression:
        """Parameters that shared a formula still do."""
        changed, formulas = (
            copy.copy(self),
            {each: change(each) for each in {*self._parsed.values()}},
        )
        changed._parsed = {name: formulas[each] for name, each in self._parsed.items()}
        return changed

    def __call__(self, params: Mapping[str, float] | None = None, /, **named: float) -> LifeStress:
        """The planning values for a test: this regression with a value for every coefficient.

        Args:
            params: The values by name, as in a fit's ``params``.
            **named: Or by keyword.

        Returns:
            The ``params``, and a distribution for any condition from ``at``.

        Raises:
            ValueError: If a value is not one finite number.

        Examples:
            >>> import jaxlife as jl
            >>> law = jl.Regression(jl.Weibull, "log(volts)")
            >>> values = law({"intercept": 10.0, "log(volts)": -2.0, "concentration": 1.5})
            >>> print(f"{values.at(volts=10).scale:.1f}")
            220.3
        """
        values = {**(params or {}), **named}
        for name, value in values.items():
            refuse_durations(value, name)
            if np.ndim(value) or not np.isfinite(value):
                raise ValueError(f"{name} must be one finite number, not {value!r}")
        offsets = {
            coefficient_name(Structure(self.family), name, label): 1.0
            for name, formula in self._parsed.items()
            for label in formula.offsets
        }
        if self.effect is not None and values.get(self.effect.name, 0.0) < 0:
            raise ValueError(f"{self.effect.name} must not be negative")
        return LifeStress(self, offsets | {name: float(value) for name, value in values.items()})

    def _identity(self) -> tuple[object, ...]:
        return self.family, self.effect, *((name, each.text) for name, each in self._parsed.items())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Regression) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def __repr__(self) -> str:
        given = [repr(self.formula)] * (self.formula is not None)
        given += [f"{name}={text!r}" for name, text in self.formulas.items()]
        return f"Regression({self.family.__name__}, {', '.join(given)})"


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class LifeStress:
    """A regression with a value for each coefficient: a distribution for every condition."""

    regression: CovariateSpecification
    params: Params
    _equations: Equations | None = None

    def at(self, conditions: object = None, /, **named: object) -> LifetimeDistribution:
        """The distribution at one condition, or one for each of several; in a new batch.

        Args:
            conditions: The covariates, as a dict or a data frame.
            **named: Or by keyword, such as ``celsius=130``.

        Returns:
            A distribution, which is a batch if there are several conditions.

        Raises:
            ValueError: If a covariate is missing or unknown, or a coefficient has no value.

        Examples:
            >>> import jaxlife as jl
            >>> law = jl.Regression(jl.Weibull, "arrhenius(celsius)")
            >>> values = jl.fit(law, jl.datasets.motors().data).distribution
            >>> print(f"{values.at(celsius=130).icdf(0.1):.3g}")
            2.28e+04
        """
        where = conditions_of(self.regression.columns, conditions, named)
        equations = self.equations(where)
        values = np.broadcast_arrays(*(self.params[name] for name in equations.names))
        return shown(equations.predictor({}, where)(np.array(values)))

    @property
    def batch_column(self) -> str | None:
        """That of any random effect."""
        return self.regression.effect and self.regression.effect.column

    def equations(self, covariates: Covariates) -> Equations:
        """Those of the fit that gave the values, or else with the levels of these conditions."""
        if self._equations is not None:
            return self._equations
        equations = self.regression.equations(covariates)
        if set(equations.names) != set(self.params):
            raise ValueError(
                f"at these conditions {self.regression.__name__} needs values for "
                f"{', '.join(equations.names)}, but has them for {', '.join(self.params)}"
            )
        for note in doubts_of_units((d.formula for d in equations.designs.values()), covariates):
            warn(note)
        return equations

    def free(self, fixed: Iterable[str]) -> tuple[str, ...]:
        """The names that are not fixed, in the order of a fit's. It must have its levels."""
        assert self._equations is not None
        fixed = [fixed] if isinstance(fixed, str) else list(fixed)
        return tuple(
            self._equations.sites(
                self._equations.checked({n: float(self.params.get(n, 0)) for n in fixed})
            )
        )

    def predictor(self, conditions: object, free: tuple[str, ...]) -> Predictor:
        """The life at one condition, as a function of the ``free`` values."""
        where = conditions_of(self.regression.columns, conditions, {})
        if where.shape:
            raise ValueError("give each covariate one value")
        held = {name: value for name, value in self.params.items() if name not in free}
        return self.equations(where).predictor(held, where)

    def recorded(self) -> LifeStress:
        """The same, out of reach of later edits to a user's family."""
        family = recorded((self._equations or self.regression).family)
        equations = self._equations and dataclasses.replace(self._equations, family=family)
        return LifeStress(self.regression.with_family(family), self.params, equations)

    def with_levels_of(self, covariates: Covariates) -> LifeStress:
        """The same, for which one condition is then enough."""
        return dataclasses.replace(self, _equations=self.equations(covariates))

    def __repr__(self) -> str:
        if any(map(np.ndim, self.params.values())):
            return f"<{self.regression.__name__}, for each draw>"
        values = ", ".join(f"{name} = {value:.6g}" for name, value in self.params.items())
        return f"<{self.regression.__name__}: {values}>"


def conditions_of(
    needed: tuple[str, ...], table: object, named: Mapping[str, object], batch: str | None = None
) -> Covariates:
    """Conditions from a dict or a data frame and from keywords, with just the columns needed.

    The column ``batch`` is kept if it is given.
    """
    if batch and (batch in named or (table is not None and Covariates.columns_of(table, [batch]))):
        needed += (batch,)
    if unused := [name for name in named if name not in needed]:
        raise ValueError(
            f"the formulas do not use {unused[0]!r}; they use {', '.join(map(repr, needed))}"
        )
    doubt_row_order(conditions=table, named=named)
    given = Covariates.columns_of({} if table is None else table, needed) | Covariates.columns_of(
        named
    )
    if missing := [name for name in needed if name not in given]:
        raise ValueError(f"give a value for the covariate {', '.join(map(repr, missing))}")
    conditions = Covariates.of(Covariates({name: given[name] for name in needed}))
    if len(conditions.shape) > 1 or 0 in conditions.shape:
        raise ValueError("give each covariate one value, or a list with one for each condition")
    return conditions
