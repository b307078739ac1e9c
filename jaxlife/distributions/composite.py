"""Families that are made of other families, with one flat list of named parameters."""

import copyreg
import functools
import inspect
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

from numpyro.distributions import constraints

from jaxlife.distributions.base import Family, LifetimeDistribution
from jaxlife.distributions.checks import require_family, require_names
from jaxlife.runtime.arrays import Real

_Value = TypeVar("_Value")


class Part(NamedTuple):
    """One component. Its label is empty where it is the only one."""

    label: str
    family: Family

    def outer(self, name: str) -> str:
        """What the whole calls one of this part's parameters."""
        return f"{name}_{self.label}" if self.label else name

    @property
    def names(self) -> tuple[str, ...]:
        """Its parameters, as the whole calls them."""
        return tuple(map(self.outer, self.family._names()))

    def inner(self, values: Mapping[str, _Value]) -> dict[str, _Value]:
        """Its share of the whole's values, by its own names."""
        return {n: values[self.outer(n)] for n in self.family._names() if self.outer(n) in values}

    def lifted(self, values: Mapping[str, _Value]) -> dict[str, _Value]:
        """The inverse of ``inner``."""
        return {self.outer(name): value for name, value in values.items()}


class Recipe(NamedTuple):
    """How a family is made."""

    #: ``Mixture``, ``CompetingRisks`` or ``LimitedFailure``.
    kind: Family
    parts: tuple[Part, ...]
    #: The parameters of the whole, which all lie between 0 and 1.
    own: tuple[str, ...]
    #: Whether the parts' labels are failure modes that the data record.
    recorded: bool

    def assemble(
        self, components: Sequence[LifetimeDistribution], values: Mapping[str, Real]
    ) -> LifetimeDistribution:
        """The whole, from components that need not be of the parts' own families."""
        whole = self.kind._assembled(components, [values[name] for name in self.own])
        whole._modes = tuple(part.label for part in self.parts) if self.recorded else None
        return whole


class CompositeType(type(LifetimeDistribution)):  # type: ignore[misc]
    """The type of the families made here, which pickle as their recipes."""

    def __repr__(cls) -> str:
        return cls.__name__

    @property
    def fingerprint(cls) -> Recipe:
        """What tells this family's kernels from others'."""
        return cls._recipe

    @property
    def parameter_owners(cls) -> dict[str, tuple[Family, str]]:
        """For each parameter of a component, that family and the name that it has there."""
        parts = cls._recipe.parts
        return {p.outer(name): (p.family, name) for p in parts for name in p.family._names()}


class _Flat(LifetimeDistribution):
    """Only the named parameters are leaves. The components are rebuilt from them."""

    def __init__(self, *values: Real, validate_args: bool | None = None, **named: Real) -> None:
        names = self._names()
        require_names(type(self).__name__, names, named)
        given = dict(zip(names, values, strict=False), **named)
        if len(given) < len(names) or len(values) + len(named) > len(names):
            raise TypeError(f"{type(self).__name__} takes each of {', '.join(names)} once")
        LifetimeDistribution.__init__(self, validate_args=validate_args, **given)
        if validate_args is not False:
            self._whole  # noqa: B018  (building it checks the weights)

    @classmethod
    def _names(cls) -> tuple[str, ...]:  # type: ignore[override]
        return tuple(cls.arg_constraints)

    @classmethod
    def gather_pytree_data_fields(cls) -> tuple[str, ...]:  # type: ignore[override]
        return tuple(sorted(cls.arg_constraints))

    @property
    def _whole(self) -> LifetimeDistribution:
        values, recipe = self._params(), self._recipe
        return recipe.assemble([p.family(**p.inner(values)) for p in recipe.parts], values)

    @property
    def components(self) -> tuple[LifetimeDistribution, ...]:
        return self._whole.components

    @property
    def _weights(self) -> tuple[Real, ...]:
        return self._whole._weights


def composite_family(
    kind: Family, families: Mapping[str, Family], own: tuple[str, ...], recorded: bool
) -> Family:
    """The one class for a combination of families, given by their labels."""
    if len(families) < 2 and "" not in families:
        raise ValueError(f"{kind.__name__}.of needs at least two families; for one, fit it alone")
    for family in families.values():
        require_family(family)
        if family._recipe is not None and family._recipe.recorded:
            raise TypeError(f"recorded modes cannot lie inside another {kind.__name__}")
    recipe = Recipe(kind, tuple(Part(*item) for item in families.items()), own, recorded)
    return family_of(recipe)


@functools.cache
def family_of(recipe: Recipe) -> Family:
    """The class that a recipe makes."""
    ranges = [
        (part.outer(name), part.family.arg_constraints[name])
        for part in recipe.parts
        for name in part.family._names()
    ] + [(name, constraints.unit_interval) for name in recipe.own]
    if len(dict(ranges)) < len(ranges):
        raise ValueError(f"two parameters would share a name among {[name for name, _ in ranges]}")
    inside = (f"{p.label}=" * recipe.recorded + p.family.__name__ for p in recipe.parts)
    members = {
        "arg_constraints": dict(ranges),
        "_recipe": recipe,
        "__doc__": inspect.getdoc(recipe.kind.of),
        "__module__": __name__,
    }
    return CompositeType(
        f"{recipe.kind.__name__}({', '.join(inside)})", (_Flat, recipe.kind), members
    )


def _reduced(family: Family) -> Any:
    return family_of, (family._recipe,)


copyreg.pickle(CompositeType, _reduced)
