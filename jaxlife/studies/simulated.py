"""What makes a study's samples and estimates again."""

import math
from typing import NamedTuple

import jax
import numpy as np

from jaxlife.bayes.priors.own_code import own_densities
from jaxlife.bayes.priors.stated import Priors
from jaxlife.models.choice import Specification, family_in, identically_distributed
from jaxlife.models.planning_values import PlanningValues, Population
from jaxlife.models.quantities import Parameter, Quantity, quantity_named
from jaxlife.models.quantity_values import values_at
from jaxlife.plans.base import Plan
from jaxlife.runtime.arrays import Array, Floats, Integers, PyTree, Scalar
from jaxlife.runtime.fingerprints import Description
from jaxlife.simulation.repeated_tests import samples
from jaxlife.simulation.sharding import Schedule

#: Quantities of the life with their points, by the names that they have in a study.
Asked = dict[str, tuple[Quantity, float]]


class Simulated(NamedTuple):
    """The tests, and the family or the regression that is fitted to each."""

    key: Array
    distribution: Population
    plan: Plan
    family: Specification
    fixed: dict[str, float]
    truth: dict[str, float]
    schedule: Schedule
    use: object
    estimates: dict[str, Floats]
    priors: Priors = None

    @property
    def assumed(self) -> PlanningValues:
        return PlanningValues.of(self.distribution, self.plan, (), self.use)

    @property
    def members(self) -> PyTree:
        return self.plan.members(self.assumed.distribution)

    def own_values(self) -> Floats:
        """What a user's own priors, plan or distribution give, by which they are known again."""
        found, members = own_densities(self.priors), self.members
        if not Description((self.plan,), jax.tree.structure(members)).foreign:
            return found
        tests = samples(self.key, self.plan, members, np.arange(8))
        return np.concatenate([found, *map(np.ravel, (tests.lower, tests.upper, tests.count))])

    def quantity(self, of: str, at: float | None) -> tuple[Quantity, Floats, Scalar]:
        """The quantity that a user names, its point, and its true value."""
        quantity: Quantity
        if not identically_distributed(self.family) and of in self.truth:
            quantity, point = Parameter(of, (-math.inf, math.inf)), np.zeros(())
        else:
            quantity, point = quantity_named(family_in(self.family), tuple(self.truth), of, at)
        if not isinstance(quantity, Parameter):
            assumed = self.assumed
            return (
                quantity,
                point,
                values_at(quantity, assumed.life(assumed.values), point[None])[0],
            )
        if math.isnan(self.truth[of]):
            raise ValueError(f"{of} has no true value under another family; give the study truth=")
        return quantity, point, self.truth[of]


class Estimates(NamedTuple):
    """By name, with a value for each test that is NaN unless its status is ``CONVERGED``."""

    value: dict[str, Floats]
    lower: dict[str, Floats]
    upper: dict[str, Floats]
    status: Integers
    #: How the limits were found.
    method: str
