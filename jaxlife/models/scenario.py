"""Which life a result is asked about: at what conditions, and with which failure modes."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Iterable
from typing import Any, Generic, TypeVar

import numpy as np

from jaxlife.data.covariates import Covariates
from jaxlife.data.labels import NO_LABEL, label_of
from jaxlife.data.lifetimes import Lifetimes
from jaxlife.distributions.base import LifetimeDistribution
from jaxlife.distributions.combinators import Mixture
from jaxlife.distributions.composite import Recipe
from jaxlife.distributions.interface import Structure
from jaxlife.distributions.proportional import HAZARD_RATIO
from jaxlife.errors import warn
from jaxlife.models.lifetime import LifetimeModel
from jaxlife.models.predictors import Components, MaskedComponents, Pair, Predictor
from jaxlife.models.quantities import (
    AccelerationFactor,
    FailureShare,
    FailureShareBy,
    HazardRatio,
    Quantity,
    lives_and_reliabilities,
)
from jaxlife.models.regression.specification import conditions_of
from jaxlife.runtime.arrays import Array, RealLike

View = TypeVar("View")


@dataclasses.dataclass(frozen=True, eq=False)
class Scenario:
    """A model with any conditions, and the places of the components that are kept, if not all."""

    model: LifetimeModel
    conditions: Covariates | None = None
    kept: tuple[int, ...] | None = None
    #: Whether its batch's effect is 0. Else that is a new batch, unless a condition names it.
    typical: bool = False

    @property
    def shape(self) -> tuple[int, ...]:
        """Empty for one condition."""
        return () if self.conditions is None else self.conditions.shape

    @property
    def where(self) -> str:
        """One condition in words, if there is any."""
        return self.conditions.describe() if self.conditions else ""

    @property
    def title(self) -> str:
        words = [self.model.specification.__name__]
        if self.kept is not None:
            words.append(f"{' and '.join(self.labels[place] for place in self.kept)} alone")
        if self.conditions and not self.shape:
            words.append(f"at {self.where}")
        if self.model.batches and self.placed and not self.names_batch:
            words.append(f"in a {'typical' if self.typical else 'new'} {self.batch_column}")
        return ", ".join(words)

    @property
    def batch_column(self) -> str | None:
        """That of any random effect."""
        return self.model.batches and self.model.batches.effect.column

    @property
    def names_batch(self) -> bool:
        """Whether the life is that in a batch of the data."""
        return self.batch_column in (self.conditions or ())

    @property
    def labels(self) -> tuple[str, ...]:
        """Of the components, if there are several."""
        recipe = Structure(self.model.family).recipe
        return (
            tuple(part.label for part in recipe.parts if part.label)
            if recipe and (recipe.recorded or not self.model.ratio)
            else ()
        )

    def each(self) -> list[Scenario]:
        """One for each condition."""
        if self.conditions is None or not self.shape:
            return [self]
        rows = map(self.conditions.rows, range(self.shape[0]))
        return [dataclasses.replace(self, conditions=row) for row in rows]

    @property
    def placed(self) -> bool:
        """Whether it is known where the life is: a regression needs its conditions."""
        return self.conditions is not None or not self.model.columns

    @property
    def notes(self) -> tuple[str, ...]:
        return () if self.placed else ("For B-lives and reliabilities, say where with .at(...).",)

    def questions(self, shares: RealLike, times: RealLike) -> list[tuple[str, Quantity, float]]:
        """What a table shows of the life at one condition, with labels."""
        if not self.placed:
            return []
        asked = [(q.label(at), q, at) for q, at in lives_and_reliabilities(shares, times)]
        modes = enumerate(Structure(self.model.family).modes if self.kept is None else ())
        return asked + [(f"share of {mode}", FailureShare(), place) for place, mode in modes]

    def table(self, rows_of: Callable[[Scenario], list[list[object]]]) -> list[list[Any]]:
        """The rows of each condition in turn, with labels that say which, if there are several."""
        return [
            [f"{label}, {each.where}" if self.shape else label, *figures]
            for each in self.each()
            for label, *figures in rows_of(each)
        ]

    def life(self, masked: bool = False) -> Predictor:
        """``masked`` suits a kernel that is costly to compile."""
        model, life = self.model, self._whole
        if self.kept is None:
            return life
        if masked and not Structure(model.family).origins:
            return MaskedComponents(life, np.isin(np.arange(len(self.labels)), self.kept))
        return Components(life, self.kept)

    @functools.cached_property
    def _whole(self) -> Predictor:
        model = self.model
        if not self.placed:
            wanted = ", ".join(
                f"{name}=..." if name.isidentifier() else f"**{{{name!r}: ...}}"
                for name in model.columns
            )
            raise ValueError(f"life depends on the covariates, so first say where: .at({wanted})")
        predictor_at = model.typical_at if self.typical else model.predictor_at
        return predictor_at(self.conditions or Covariates({}))

    def distribution(self, parameters: Array) -> LifetimeDistribution:
        """With the conditions on the first axis of its batch, and any draws on the last."""
        return self.life()(parameters)

    def conditions_from(self, table: object, named: dict[str, object]) -> Covariates:
        """The columns that a life depends on, with the batch's if it is given and counts."""
        return conditions_of(
            self.model.columns, table, named, None if self.typical else self.batch_column
        )

    def in_typical_batch(self) -> Scenario:
        if self.model.batches is None:
            raise ValueError(f"{self.title} has no random effect, such as (1 | batch)")
        if self.names_batch:
            raise ValueError(f"a typical {self.batch_column} is none of the data's; name none")
        return dataclasses.replace(self, typical=True)

    def at(self, table: object, named: dict[str, object]) -> Scenario:
        if self.model.identically_distributed:
            raise ValueError(
                f"{self.title} has no covariates; to predict at a condition, fit a Regression"
            )
        scenario = dataclasses.replace(self, conditions=self.conditions_from(table, named))
        scenario.life()  # An unknown level is refused here, and not at the first question.
        return scenario

    def elsewhere(self, stress: object, named: dict[str, object]) -> Scenario:
        """Another view's scenario, or conditions in which what is not given stays as it is here."""
        if isinstance(stress, Navigable):
            return stress.scenario
        self.life()
        if stress is None and not named:
            raise ValueError("give the other condition, as in acceleration_factor(celsius=190)")
        shadowed = {"level", "seed", "share", "time"}.intersection(self.model.columns)
        if stress is None and shadowed:
            warn(
                f"The covariate {min(shadowed)!r} has the name of an option, so a keyword may not "
                "set it. Give the other condition as a dict."
            )
        here = self.conditions or Covariates({})
        if isinstance(stress, dict):
            return self.at(here, stress | named)
        given = Covariates.columns_of({} if stress is None else stress)
        return self.at(Covariates(here.stored | given), named)

    def place_of(self, label: object) -> int:
        if not self.labels:
            raise ValueError(f"{self.title} has no failure modes; fit a CompetingRisks.of(...)")
        if label_of(label) not in self.labels:
            raise ValueError(f"there is no mode {label!r}; choose from {', '.join(self.labels)}")
        return self.labels.index(label_of(label))

    def share_of(self, label: object, by: RealLike | None) -> tuple[Quantity, RealLike]:
        """One mode's share of the failures, of all or of those by a time, and its point."""
        place = self.place_of(label)
        return (FailureShare(), place) if by is None else (FailureShareBy(place), by)

    def only(self, label: object) -> Scenario:
        return dataclasses.replace(self, kept=(self.place_of(label),))

    def without(self, labels: Iterable[object]) -> Scenario:
        removed = set(map(self.place_of, labels))
        kept = tuple(p for p in self.kept or range(len(self.labels)) if p not in removed)
        if not removed or not kept:
            raise ValueError("name at least one mode to remove, and leave at least one")
        recipe: Recipe = Structure(self.model.family).recipe  # type: ignore[assignment]
        if recipe.kind is Mixture and len(kept) > 1:
            raise ValueError("a mixture's components do not compete; ask for each with mode()")
        return dataclasses.replace(self, kept=kept)

    def against(
        self, other: Scenario, share: float | None
    ) -> tuple[AccelerationFactor, float, list[Predictor], tuple[int, ...]]:
        """An acceleration factor, its point, a life for each pair of conditions, and the shape."""
        if other.model is not self.model:
            raise ValueError("both conditions must come from the same result")
        if self.shape and other.shape and self.shape != other.shape:
            raise ValueError("give one condition on either side, or as many on each")
        ours, theirs = (dataclasses.replace(each, kept=self.kept).each() for each in (self, other))
        count = max(len(ours), len(theirs))
        pairs = [
            Pair((ours[i % len(ours)].life(), theirs[i % len(theirs)].life())) for i in range(count)
        ]
        structure = Structure(self.model.family)
        if structure.recipe is not None and self.kept is not None and len(self.kept) == 1:
            structure = Structure(structure.recipe.parts[self.kept[0]].family)
        stepped = any(each.conditions and each.conditions.stepped for each in (self, other))
        by_scale = (
            share is None and len(structure.scales) == 1 and not (stepped or self.model.ratio)
        )
        return (
            AccelerationFactor(by_scale),
            0.5 if share is None else share,
            [*pairs],
            self.shape or other.shape,
        )

    def hazards_against(
        self, other: Scenario, time: RealLike | None
    ) -> tuple[HazardRatio, RealLike | None, list[Predictor], tuple[int, ...]]:
        """As ``against``, for the ratio of the hazards."""
        stepped = any(each.conditions and each.conditions.stepped for each in (self, other))
        if time is None and (self.model.ratio != HAZARD_RATIO or stepped):
            raise ValueError("the ratio of these hazards can change with age, so give time=")
        if time is None and len(self.kept or self.labels) > 1:
            raise ValueError(
                "each mode has a ratio of its own, so choose one with mode(), or give time="
            )
        return HazardRatio(time is None), time, *self.against(other, None)[2:]

    @property
    def data(self) -> Lifetimes | None:
        """The rows at the one condition, with other modes' failures as survivors; if any speak."""
        data = self.model.data
        if self.conditions and data.covariates:
            if self.shape:
                return None
            chosen = (data.count > 0) & data.covariates.matching(self.conditions)
            if not chosen.any():
                return None
            data = data[chosen]
        if self.kept is None:
            return data
        failed = data.upper < np.inf
        if not Structure(self.model.family).modes or data.cutoff is not None:
            return None
        assert data.causes is not None
        if (failed & (data.count > 0) & (data.causes.codes == NO_LABEL)).any():
            return None
        own = data.causes.recoded([self.labels[place] for place in self.kept])
        upper = np.where(own.codes == NO_LABEL, np.inf, data.upper)
        return data.replaced(lower=data.reached, upper=upper, mode=own)


class Navigable(Generic[View]):
    """From a fit or a posterior, or a view of either, to another life of the same result."""

    scenario: Scenario

    def _view(self, scenario: Scenario) -> View:
        raise NotImplementedError

    def at(self, conditions: object = None, /, **named: object) -> View:
        """A regression's life at one condition, or at several if a covariate is given a list.

        Args:
            conditions: The covariates as a dict or a data frame, which suits names that hold
                spaces.
            **named: Or by keyword, such as ``celsius=130``.

        Returns:
            A view of the result, with B-lives, reliabilities and forecasts at that condition.

        Raises:
            ValueError: If the model has no covariates, or one is missing or unknown.

        Examples:
            >>> import jaxlife as jl
            >>> model = jl.Regression(jl.Weibull, "arrhenius(celsius)")
            >>> fit = jl.fit(model, jl.datasets.motors().data)
            >>> print(f"{fit.at(celsius=130).quantile(0.1).value:.0f}")
            22797
        """
        return self._view(self.scenario.at(conditions, named))

    def typical(self) -> View:
        """The life in a batch whose random effect is 0, in place of a new batch's.

        Returns:
            A view of the result, with B-lives, reliabilities and forecasts in such a batch.

        Raises:
            ValueError: If the model has no random effect, or ``at`` has named a batch.

        Examples:
            >>> import jaxlife as jl
            >>> hours = [1, 2, 5, 9, 3, 4, 30, 45, 12, 8, 2, 3, 60, 25, 7, 15, 20, 11, 90, 40]
            >>> data = jl.Lifetimes.complete(hours, covariates={"lot": sorted("ABCDEFGHIJ" * 2)})
            >>> fit = jl.fit(jl.Regression(jl.Exponential, "(1 | lot)"), data)
            >>> print(f"{fit.typical().distribution.mean:.0f}")
            14
        """
        return self._view(self.scenario.in_typical_batch())

    def mode(self, name: object) -> View:
        """The life if this failure mode, or this component of a mixture, were the only one.

        Args:
            name: The mode's name, or the component's number.

        Returns:
            A view of the result, with that mode's B-lives, reliabilities and forecasts.

        Raises:
            ValueError: If the family has no such mode.

        Examples:
            >>> import jaxlife as jl
            >>> times, modes = [2, 3, 5, 6, 9], ["seal", "seal", "gear", "seal", "gear"]
            >>> data = jl.Lifetimes.complete(times, mode=modes)
            >>> family = jl.CompetingRisks.of(seal=jl.Exponential, gear=jl.Exponential)
            >>> print(f"{jl.fit(family, data).mode('seal').params['rate']:.2f}")
            0.12
        """
        return self._view(self.scenario.only(name))

    def without(self, *names: object) -> View:
        """The life with these failure modes designed out.

        Args:
            *names: The modes' names or numbers.

        Returns:
            A view of the result, with the B-lives, reliabilities and forecasts of the other modes.

        Raises:
            ValueError: If a mode is unknown, if none is named or none is left, or if several
                components of a mixture are left.

        Examples:
            >>> import jaxlife as jl
            >>> times, modes = [2, 3, 5, 6, 9], ["seal", "seal", "gear", "seal", "gear"]
            >>> data = jl.Lifetimes.complete(times, mode=modes)
            >>> family = jl.CompetingRisks.of(seal=jl.Exponential, gear=jl.Exponential)
            >>> print(f"{jl.fit(family, data).without('seal').distribution.mean:.1f}")
            12.5
        """
        return self._view(self.scenario.without(names))
