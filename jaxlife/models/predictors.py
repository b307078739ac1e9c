"""Lives: pytrees that turn a vector of parameters into the distribution that is asked about."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import TypeAlias

import jax

from jaxlife.distributions.base import Family, LifetimeDistribution
from jaxlife.distributions.batches import GammaFrailty, NormalEffect, with_effect, within_batch
from jaxlife.distributions.combinators import SomeModes
from jaxlife.distributions.interface import LogFunctions, Params
from jaxlife.runtime.arrays import Array, Real
from jaxlife.runtime.precision import array_module

#: A value for each of a model's sites, or on a second axis many draws of each.
Parameters: TypeAlias = Array | Sequence[Real]


class Predictor:
    """The distribution of one life, as a function of a model's parameters."""

    def __call__(self, parameters: Parameters) -> LifetimeDistribution:
        raise NotImplementedError

    def params(self, parameters: Array) -> Params:
        """The values of the family's own parameters."""
        raise NotImplementedError


@functools.partial(
    jax.tree_util.register_dataclass, data_fields=["fixed"], meta_fields=["family", "free"]
)
@dataclasses.dataclass(frozen=True, eq=False)
class FamilyPredictor(Predictor):
    """The members of a family."""

    family: Family
    free: tuple[str, ...]
    fixed: Params

    def params(self, parameters: Parameters) -> Params:
        return {**dict(zip(self.free, parameters, strict=True)), **self.fixed}

    def __call__(self, parameters: Parameters) -> LifetimeDistribution:
        return self.family(**self.params(parameters))


@functools.partial(jax.tree_util.register_dataclass, data_fields=["whole"], meta_fields=["kept"])
@dataclasses.dataclass(frozen=True, eq=False)
class Components(Predictor):
    """One component of a composite alone, or several of its failure modes."""

    whole: Predictor
    kept: tuple[int, ...]

    def params(self, parameters: Array) -> Params:
        return self.whole.params(parameters)

    def __call__(self, parameters: Parameters) -> LifetimeDistribution:
        return within_batch(self._of, self.whole(parameters))

    def _of(self, life: LifetimeDistribution) -> LifetimeDistribution:
        kept = [LogFunctions(life).components[place] for place in self.kept]
        return kept[0] if len(kept) == 1 else SomeModes(kept, [True] * len(kept))


@functools.partial(jax.tree_util.register_dataclass, data_fields=["whole", "kept"], meta_fields=[])
@dataclasses.dataclass(frozen=True, eq=False)
class MaskedComponents(Predictor):
    """As ``Components``, by a flag for each: slower to run, but compiled once for every choice."""

    whole: Predictor
    kept: Array

    def params(self, parameters: Array) -> Params:
        return self.whole.params(parameters)

    def __call__(self, parameters: Parameters) -> LifetimeDistribution:
        return within_batch(self._of, self.whole(parameters))

    def _of(self, life: LifetimeDistribution) -> LifetimeDistribution:
        return SomeModes(LogFunctions(life).components, self.kept)


@functools.partial(jax.tree_util.register_dataclass, data_fields=["lives"], meta_fields=[])
@dataclasses.dataclass(frozen=True, eq=False)
class Pair(Predictor):
    """Two lives, for a quantity that sets one against the other."""

    lives: tuple[Predictor, Predictor]

    def __call__(self, parameters: Parameters) -> LifetimeDistribution:
        return SomeModes([life(parameters) for life in self.lives], [True, True])


@functools.partial(
    jax.tree_util.register_dataclass, data_fields=["typical", "held"], meta_fields=["gamma"]
)
@dataclasses.dataclass(frozen=True, eq=False)
class InNewBatch(Predictor):
    """Averaged over a random effect, whose spread is the last parameter unless it is ``held``."""

    typical: Predictor
    held: Real | None
    gamma: bool

    def params(self, parameters: Array) -> Params:
        return self.typical.params(parameters)

    def __call__(self, parameters: Parameters) -> LifetimeDistribution:
        spread = parameters[-1] if self.held is None else self.held
        return (GammaFrailty if self.gamma else NormalEffect)(self.typical(parameters), spread)


@functools.partial(
    jax.tree_util.register_dataclass, data_fields=["typical", "places"], meta_fields=["size"]
)
@dataclasses.dataclass(frozen=True, eq=False)
class GivenEffect(Predictor):
    """Effects follow the ``size`` parameters, and each condition has a place among them."""

    typical: Predictor
    places: Array
    size: int

    def params(self, parameters: Array) -> Params:
        return self.typical.params(parameters[: self.size])

    def __call__(self, parameters: Parameters) -> LifetimeDistribution:
        vector = array_module(parameters, self).asarray(parameters)
        return with_effect(self.typical(vector[: self.size]), vector[self.size + self.places])
