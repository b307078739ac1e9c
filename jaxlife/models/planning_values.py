"""Planning values, whether of one distribution or of a regression, in the form that plans need."""

from collections.abc import Iterable
from typing import NamedTuple, Self, TypeAlias, cast

import numpy as np

from jaxlife.distributions.base import LifetimeDistribution
from jaxlife.distributions.checks import free_names, require_names, require_single
from jaxlife.distributions.interface import LogFunctions, Structure
from jaxlife.distributions.kept_code import recorded_member, shown
from jaxlife.models.choice import family_in, identically_distributed
from jaxlife.models.parameterization.ordering import ordered_values
from jaxlife.models.predictors import FamilyPredictor, Predictor
from jaxlife.models.quantities import Parameter, Quantity, quantity_named
from jaxlife.models.regression.specification import LifeStress
from jaxlife.models.specification import Specification
from jaxlife.plans.accelerated import AcceleratedPlan
from jaxlife.plans.base import Plan, require_plan
from jaxlife.runtime.arrays import Floats
from jaxlife.runtime.precision import to_host

#: What a test's units are taken to come from: a specification with all its values given.
Population: TypeAlias = LifetimeDistribution | LifeStress


def covariates_of(population: Population) -> tuple[str, ...]:
    """Those on which its life depends."""
    return population.regression.columns if isinstance(population, LifeStress) else ()


class PlanningValues(NamedTuple):
    """The values, those that a test is to estimate, and the life in use as a function of these."""

    #: Out of reach of later edits to a user's family.
    distribution: Population
    specification: Specification
    params: dict[str, float]
    free: tuple[str, ...]
    #: ``None`` for a regression that was given no condition of use.
    life_in_use: Predictor | None

    @classmethod
    def of(
        cls, distribution: Population, plan: Plan | None, fixed: Iterable[str], use: object
    ) -> Self:
        if plan is not None:
            require_plan(plan)
            plan.members(distribution)
        if isinstance(distribution, LifeStress) and isinstance(plan, AcceleratedPlan):
            law = distribution.recorded().with_levels_of(plan.conditions)
            free = law.free(fixed)
            life = None if use is None else law.predictor(use, free)
            return cls(law, law.regression, law.params, free, life)
        member = cast(LifetimeDistribution, distribution)
        require_single(member)
        if use is not None:
            raise ValueError("use is a regression's condition, and this distribution has none")
        member = recorded_member(to_host(member))
        params = {name: float(value) for name, value in LogFunctions(member).params.items()}
        family = type(member)
        free = free_names(family, fixed)
        held = {name: value for name, value in params.items() if name not in free}
        return cls(member, family, params, free, FamilyPredictor(family, free, held))

    @property
    def values(self) -> Floats:
        return np.array([self.params[name] for name in self.free])

    @property
    def life(self) -> Predictor:
        if self.life_in_use is None:
            wanted = ", ".join(f"{name!r}: ..." for name in covariates_of(self.distribution))
            raise ValueError(f"life depends on the covariates, so say where with use={{{wanted}}}")
        return self.life_in_use

    @property
    def shown(self) -> Population:
        """The distribution as a result hands it out."""
        truth = self.distribution
        return truth if isinstance(truth, LifeStress) else shown(truth)

    def quantity(self, of: str, at: float | None) -> tuple[Quantity, Floats]:
        """A parameter or a coefficient, or a figure of the life, and its one point."""
        family = family_in(self.specification)
        if not identically_distributed(self.specification):
            if of in self.params and of not in Structure(family).names:
                require_names("the plan's fit", self.free, [of])
                return Parameter(of, (-np.inf, np.inf)), np.zeros(())
            require_names(
                "the regression", [*self.params, "quantile", "reliability", "mean_life"], [of]
            )
        return quantity_named(family, self.free, of, at)

    def in_fitted_order(self, held: Iterable[str]) -> bool:
        """Whether like components are numbered as a fit numbers them, by their B10 lives."""
        family = family_in(self.specification)
        if not identically_distributed(self.specification) or Structure(family).recipe is None:
            return True
        ordered = ordered_values(family, self.params, tuple(held))
        return np.allclose([ordered[n] for n in self.params], [*self.params.values()], 1e-12, 0)
