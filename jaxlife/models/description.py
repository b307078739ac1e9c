"""A specification as the plain values of a saved file, and the way back from those."""

from typing import Any, TypeAlias

from jaxlife.distributions import FAMILIES
from jaxlife.distributions.base import Family
from jaxlife.distributions.combinators import CompetingRisks, LimitedFailure, Mixture
from jaxlife.distributions.interface import Structure
from jaxlife.distributions.knotted import KnottedType
from jaxlife.distributions.piecewise_exponential import PiecewiseExponential
from jaxlife.distributions.royston_parmar import RoystonParmar
from jaxlife.errors import DataError
from jaxlife.models.choice import MODELS, family_in, kind_of
from jaxlife.models.specification import CovariateSpecification, Specification

#: A family's name, or a JSON object that says how a larger model is made.
Description: TypeAlias = str | dict[str, Any]

# A file can name only these classes and ``MODELS``: nothing is imported or run on its say.
BUILT_IN = {family.__name__: family for family in FAMILIES}
_COMPOSITES = {kind.__name__: kind for kind in (CompetingRisks, LimitedFailure, Mixture)}
_KNOTTED = {kind.__name__: kind for kind in (PiecewiseExponential, RoystonParmar)}


def description_of(model: Specification) -> Description:
    """A built-in family's name, a user's marked as such, or how a larger model is made of them."""
    if isinstance(model, CovariateSpecification):
        inner = description_of(model.family)
        return {"kind": kind_of(model).__name__, "of": inner, **model._settings()}
    if isinstance(model, KnottedType):
        kind, knots = model.fingerprint
        return {"kind": kind.__name__, "knots": knots}
    if (recipe := Structure(model).recipe) is None:
        return model.__name__ if model in FAMILIES else f"user.{model.__name__}"
    parts = [[part.label, description_of(part.family)] for part in recipe.parts]
    return {"kind": recipe.kind.__name__, "of": parts, "recorded": recipe.recorded}


def described(description: Description, given: Specification | None) -> Specification:
    """The model that a file describes. ``given`` is that model, or a user's family in it."""
    own = {} if given is None else {description_of(each): each for each in plain_families(given)}
    kinds, used = {kind.__name__: kind for kind in MODELS}, set()

    def named(name: str) -> Family:
        used.add(name)
        if found := own.get(name) or BUILT_IN.get(name):
            return found
        name = name.removeprefix("user.")
        if given is None:
            raise DataError(f"it holds your own family {name}: pass its class as family=")
        raise DataError(f"it holds the family {name}, not {given.__name__}")

    def family(part: Description) -> Family:
        if isinstance(part, str):
            return named(part)
        if "knots" in part:
            return _KNOTTED[part["kind"]].of(part["knots"])
        kind = _COMPOSITES[part["kind"]]
        families = {label: family(each) for label, each in part["of"]}
        return kind.of(**families) if part["recorded"] else kind.of(*families.values())

    model: Specification
    if not isinstance(description, str) and description["kind"] in kinds:
        model = kinds[description["kind"]]._from_settings(family(description["of"]), description)
    else:
        model = family(description)
    if given is not None and not own.keys() <= used:
        raise DataError(f"it holds the family {model.__name__}, not {given.__name__}")
    return model


def plain_families(model: Specification) -> list[Family]:
    """Those of which it is made."""
    family = family_in(model)
    if (recipe := Structure(family).recipe) is None:
        return [] if isinstance(family, KnottedType) else [family]
    return [each for part in recipe.parts for each in plain_families(part.family)]
