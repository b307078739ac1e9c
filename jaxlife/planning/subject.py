"""Planning values, whether of one distribution or of a regression, in the form that plans need."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from jaxlife.distributions.checks import free_names, require_names, require_single
from jaxlife.distributions.interface import LogFunctions, Structure
from jaxlife.distributions.kept_code import recorded_member
from jaxlife.models.predictors import FamilyPredictor, Predictor
from jaxlife.models.quantities import Parameter, Quantity, quantity_named
from jaxlife.models.regression.specification import LifeStress
from jaxlife.plans.accelerated import AcceleratedPlan
from jaxlife.plans.base import Plan, require_plan
from jaxlife.runtime.arrays import Floats
from jaxlife.runtime.precision import to_host


class Subject(NamedTuple):
    """The values, those that a test is to estimate, and the life in use as a function of these."""

    distribution: Any
    #: The family or the regression.
    specification: Any
    params: dict[str, float]
    free: tuple[str, ...]
    #: ``None`` for a regression that was given no condition of use.
    life_in_use: Predictor | None

    @classmethod
    def of(
        cls, distribution: Any, plan: Plan | None, fixed: Iterable[str], use: object
    ) -> "Subject":
        if plan is not None:
            require_plan(plan)
            plan.members(distribution)
        if isinstance(distribution, LifeStress) and isinstance(plan, AcceleratedPlan):
            distribution = distribution.recorded().with_levels_of(plan.conditions)
            free = distribution.free(fixed)
            life = None if use is None else distribution.predictor(use, free)
            return cls(distribution, distribution.regression, distribution.params, free, life)
        require_single(distribution)
        if use is not None:
            raise ValueError("use is a regression's condition, and this distribution has none")
        distribution = recorded_member(to_host(distribution))
        params = {name: float(value) for name, value in LogFunctions(distribution).params.items()}
        free = free_names(type(distribution), fixed)
        held = {name: value for name, value in params.items() if name not in free}
        return cls(
            distribution,
            type(distribution),
            params,
            free,
            FamilyPredictor(type(distribution), free, held),
        )

    @property
    def values(self) -> Floats:
        return np.array([self.params[name] for name in self.free])

    @property
    def life(self) -> Predictor:
        if self.life_in_use is None:
            wanted = ", ".join(f"{name!r}: ..." for name in self.specification.columns)
            raise ValueError(f"life depends on the covariates, so say where with use={{{wanted}}}")
        return self.life_in_use

    def quantity(self, of: str, at: float | None) -> tuple[Quantity, Floats]:
        """A parameter or a coefficient, or a figure of the life, and its one point."""
        if not isinstance(self.distribution, LifeStress):
            return quantity_named(self.specification, self.free, of, at)
        family = self.specification.family
        if of in self.params and of not in Structure(family).names:
            require_names("the plan's fit", self.free, [of])
            return Parameter(of, (-np.inf, np.inf)), np.zeros(())
        require_names(
            "the regression", [*self.params, "quantile", "reliability", "mean_life"], [of]
        )
        return quantity_named(family, self.free, of, at)
