"""Tests that run groups of units at several stresses."""

from __future__ import annotations

import functools
from collections.abc import Iterator, Sequence
from typing import NamedTuple, NoReturn

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife.data.covariates import Covariates
from jaxlife.data.lifetimes import Kind, Lifetimes
from jaxlife.data.rows import Rows
from jaxlife.distributions.base import LifetimeDistribution
from jaxlife.distributions.batches import NewBatch, with_effect
from jaxlife.plans.base import LifeByCondition, Plan, require_plan
from jaxlife.runtime.arrays import Array, PyTree, Real, RealLike
from jaxlife.runtime.float32 import drawn_in_float64


class InBatches(NamedTuple):
    """Each group's life in a new batch, and a number that the groups of one batch share."""

    lives: tuple[NewBatch, ...]
    batches: Array

    def drawn(self, key: Array) -> list[LifetimeDistribution]:
        """The lives in one test."""
        effects = drawn_in_float64(lambda: self.lives[0].effects(key, len(self.lives)))[
            self.batches
        ]
        return [with_effect(life.baseline, effects[i]) for i, life in enumerate(self.lives)]


class AcceleratedPlan(Plan):
    """Groups of units, each tested at its own condition. It takes a regression's planning values.

    Args:
        plans: Each group's test.
        conditions: The covariates as a dict or a data frame, with a value for each group.
        **named: Or by keyword.

    Raises:
        TypeError: Unless there is a list of plans, and a condition for each.
        DataError: If a covariate's values are not one for each group.

    Examples:
        >>> import jaxlife as jl
        >>> jl.AcceleratedPlan([jl.TypeI(20, 900), jl.TypeI(10, 300)], celsius=[95, 120]).n
        30
    """

    _fields = ("plans", "conditions")
    _continuous = ("plans", "conditions")

    def __init__(
        self, plans: Sequence[Plan], conditions: object = None, /, **named: object
    ) -> None:
        if isinstance(plans, Plan) or not len(plans):
            raise TypeError("give a list with a plan for each stress, as in [TypeI(20, 900), ...]")
        for plan in plans:
            require_plan(plan)
            if isinstance(plan, AcceleratedPlan):
                raise TypeError("each group runs at one condition, under a plan such as TypeI")
        columns = Covariates.columns_of({} if conditions is None else conditions)
        if not (columns := columns | Covariates.columns_of(named)):
            raise TypeError("give each group's condition, as in celsius=[95, 120]")
        self.plans, self.conditions = (
            tuple(plans),
            Covariates.of(Covariates(columns), (len(plans),)),
        )
        self.n = sum(plan.n for plan in plans)

    def members(
        self, distribution: LifetimeDistribution | LifeByCondition
    ) -> tuple[LifetimeDistribution, ...] | InBatches:
        if not isinstance(distribution, LifeByCondition):
            raise TypeError(
                "an accelerated plan needs a regression with its values, such as "
                f"Regression(...)({{...}}) or a regression fit's distribution, not {distribution!r}"
            )
        truth, groups = distribution.with_levels_of(self.conditions), enumerate(self.plans)
        lives = tuple(plan.members(truth.at(self.conditions.rows(i))) for i, plan in groups)
        if (column := truth.batch_column) is None:
            return lives
        if column not in self.conditions:
            raise ValueError(f"life has a random effect, so give each group's {column}=[...] too")
        return InBatches(lives, self.conditions.only([column]).groups())

    def tabulated(self, members: PyTree) -> PyTree:
        if isinstance(members, InBatches):
            return members
        return tuple(plan.tabulated(each) for plan, each in zip(self.plans, members, strict=True))

    def expected_failures(self, distribution: LifetimeDistribution | LifeByCondition) -> Real:
        """The mean number of failures in each group.

        Args:
            distribution: A regression's planning values.

        Returns:
            An array with a number for each group.

        Raises:
            ValueError: If the regression has a random effect.

        Examples:
            >>> import jaxlife as jl
            >>> law = jl.Regression(jl.Weibull, "arrhenius(celsius)")
            >>> values = jl.fit(law, jl.datasets.motors().data).distribution
            >>> plan = jl.AcceleratedPlan([jl.TypeI(20, 5000.0)] * 2, celsius=[170, 190])
            >>> print(plan.expected_failures(values).round(1))
            [11. 20.]
        """
        pairs = self._with_lives(distribution)
        return np.array([plan.expected_failures(member) for plan, member in pairs])

    def expected_duration(self, distribution: LifetimeDistribution | LifeByCondition) -> Real:
        """The mean time until each group's test stops.

        Args:
            distribution: A regression's planning values.

        Returns:
            An array with a time for each group.

        Raises:
            ValueError: If the regression has a random effect.

        Examples:
            >>> import jaxlife as jl
            >>> law = jl.Regression(jl.Weibull, "arrhenius(celsius)")
            >>> values = jl.fit(law, jl.datasets.motors().data).distribution
            >>> plan = jl.AcceleratedPlan([jl.TypeI(20, 5000.0)] * 2, celsius=[170, 190])
            >>> print(plan.expected_duration(values).round(-2))
            [5000. 3100.]
        """
        pairs = self._with_lives(distribution)
        return np.array([plan.expected_duration(member) for plan, member in pairs])

    def _with_lives(self, distribution: PyTree) -> Iterator[tuple[Plan, LifetimeDistribution]]:
        if isinstance(members := self.members(distribution), InBatches):
            raise ValueError("under a random effect this has no quadrature; simulate with sample")
        return zip(self.plans, members, strict=True)

    def draw(self, key: Array, distribution: PyTree) -> Rows:
        if isinstance(distribution, InBatches):
            key, own = jax.random.split(key)
            distribution = distribution.drawn(own)
        keys = jax.random.split(key, len(self.plans))
        groups = [
            p.draw(k, m).lifetimes() for p, k, m in zip(self.plans, keys, distribution, strict=True)
        ]
        kinds = functools.reduce(Kind.__or__, (group.kinds for group in groups))
        for group in groups:
            group.kinds = kinds
        whole: Lifetimes = jax.tree.map(lambda *parts: jnp.concatenate(parts), *groups)
        places = np.repeat(np.arange(len(groups)), [len(group) for group in groups])
        whole.covariates = jax.tree.map(lambda column: jnp.asarray(column)[places], self.conditions)
        modes = () if whole.causes is None else whole.causes.levels
        return Rows.in_place(whole, modes)._replace(whole=whole)

    def declare(self, data: Lifetimes | RealLike, *, mode: object = None) -> NoReturn:
        """Refused: the data of an accelerated test need no plan, since they have covariates.

        Args:
            data: The lifetimes.
            mode: The cause of each failure.

        Raises:
            TypeError: Always.

        Examples:
            >>> import jaxlife as jl
            >>> plan = jl.AcceleratedPlan([jl.TypeI(20, 900)] * 2, celsius=[95, 120])
            >>> plan.declare([410.0, 655.0])
            Traceback (most recent call last):
            TypeError: covariates already tell an accelerated test's groups apart
        """
        raise TypeError("covariates already tell an accelerated test's groups apart")

    @property
    def recorded_as(self) -> Plan | None:
        # A data set's plan speaks of one distribution. Here the covariates tell the groups apart.
        return None

    def resized(self, n: int) -> Plan:
        sizes = apportioned(n, [plan.n for plan in self.plans])
        plans = [plan.resized(size) for plan, size in zip(self.plans, sizes, strict=True)]
        return AcceleratedPlan(plans, self.conditions)

    def __repr__(self) -> str:
        groups = (
            f"{p!r} at {self.conditions.rows(i).describe()}" for i, p in enumerate(self.plans)
        )
        return f"AcceleratedPlan({'; '.join(groups)})"


def apportioned(n: int, shares: Array | Sequence[int]) -> list[int]:
    """Whole units in proportion to the shares, at least one each, by the largest remainders."""
    exact = max(n, len(shares)) * np.asarray(shares) / np.sum(shares)
    sizes = np.maximum(np.floor(exact), 1).astype(int)
    while (missing := round(exact.sum()) - sizes.sum()) != 0:
        sizes[np.argmax(exact - sizes) if missing > 0 else np.argmax(sizes)] += np.sign(missing)
    return sizes.tolist()
