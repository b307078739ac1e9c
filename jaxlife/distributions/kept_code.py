"""The distribution that a result hands out: of the user's own class, with the result's formulas."""

import dataclasses
from typing import Self

import numpy as np

from jaxlife.distributions.base import Family, LifetimeDistribution
from jaxlife.distributions.recorded import FORMULAS, original, recorded
from jaxlife.runtime.fingerprints import package_of

_KEPT = frozenset({*FORMULAS, "sample", "_replace"})


@dataclasses.dataclass(frozen=True)
class KeptCode:
    """The stand-in whose formulas a member uses."""

    stand_in: Family

    def __post_init__(self) -> None:
        original(self.stand_in).__getattribute__ = _kept_first  # type: ignore[method-assign, assignment]

    def __deepcopy__(self, _: object) -> Self:
        return self


def _kept_first(member: LifetimeDistribution, name: str) -> object:
    """Attribute lookup for a user's family. It is the usual one for a member that the user made."""
    if name in _KEPT and vars(member).get("_kept_code") is not None:
        return getattr(recorded_member(member), name)
    return object.__getattribute__(member, name)


def shown(member: LifetimeDistribution) -> LifetimeDistribution:
    """A member of a stand-in as one of the user's class, where that can keep its formulas."""
    family = vars(type(member)).get("_original")
    if family is None or package_of(family) == "jaxlife":
        return member
    if family.__getattribute__ not in (object.__getattribute__, _kept_first):
        return member
    if not _is_alike(own := family(**member._params()), member):
        return member
    own._kept_code = KeptCode(type(member))
    return own


def recorded_member(member: LifetimeDistribution) -> LifetimeDistribution:
    """A distribution as a member of its family's stand-in, if its parameters are all it holds."""
    family = type(member)
    if (kept := vars(member).get("_kept_code")) is not None:
        return kept.stand_in(**member._params(), validate_args=False)
    fields = {*family.gather_pytree_data_fields(), *family.gather_pytree_aux_fields()}
    usual = {*family._names(), *LifetimeDistribution.gather_pytree_aux_fields()}
    if not family._names() or fields != usual or (stand_in := recorded(family)) is family:
        return member
    params = member._params()
    return stand_in(**params) if _is_alike(family(**params), member) else member


def _is_alike(first: LifetimeDistribution, second: LifetimeDistribution) -> bool:
    """A user's constructor may hold other values than it was given."""
    held = vars(first)
    return all(n in held and np.array_equal(held[n], v) for n, v in second._params().items())
