"""The model for what a user asks: a family, a composite, or a regression on either."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import TypeAlias

from jaxlife.data.guards import require_one
from jaxlife.data.lifetimes import Lifetimes
from jaxlife.data.rows import require_modes
from jaxlife.distributions.base import Family
from jaxlife.distributions.checks import fixed_values, free_names
from jaxlife.distributions.interface import Structure
from jaxlife.distributions.recorded import original, recorded
from jaxlife.models.family import FamilyModel, family_template
from jaxlife.models.lifetime import LifetimeModel, Named, Template
from jaxlife.models.predictors import Predictor
from jaxlife.models.regression.model import RegressionModel
from jaxlife.models.regression.specification import Regression, conditions_of

Specification: TypeAlias = Family | Regression


def is_specification(target: object) -> bool:
    """As against a NumPyro model."""
    return isinstance(target, type | Regression)


def family_in(specification: Specification) -> Family:
    """The family itself, or that of a regression."""
    return specification.family if isinstance(specification, Regression) else specification


def identically_distributed(specification: Specification) -> bool:
    """What its models say under that name, for a caller that has no data yet."""
    return not isinstance(specification, Regression)


def as_recorded(specification: Specification) -> Specification:
    """With a user's family as it is now, out of reach of later edits. Every model holds this."""
    if isinstance(specification, Regression):
        return specification.with_family(recorded(specification.family))
    return recorded(specification)


def as_given(specification: Specification) -> Specification:
    """With the user's own class again, as a result shows it."""
    if isinstance(specification, Regression):
        return specification.with_family(original(specification.family))
    return original(specification)


def checked_model(
    specification: Specification, fixed: Mapping[str, float] | None, data: Lifetimes
) -> LifetimeModel:
    """As ``family_model``, for arguments as a user gave them."""
    if not isinstance(specification, Regression):
        fixed = fixed_values(specification, fixed)
    data = require_one(data)
    if modes := Structure(family_in(specification)).modes:
        require_modes(data, modes)
    return family_model(specification, fixed, data)


def family_model(
    specification: Named, fixed: Mapping[str, float] | None, data: Lifetimes
) -> LifetimeModel:
    """The model of one concrete data set."""
    assert isinstance(specification, type | Regression)
    specification = as_recorded(specification)
    if isinstance(specification, Regression):
        return RegressionModel(specification, fixed, data)
    return FamilyModel(specification, dict(fixed or {}), data)


def template_of(
    specification: Specification,
    fixed: Mapping[str, float] | None,
    example: Callable[[], Lifetimes],
    use: object = None,
) -> tuple[tuple[str, ...], Template]:
    """The names of what is estimated, and the template for tests like an example.

    Its life is that at the conditions ``use``.
    """
    if not isinstance(specification, Regression):
        template = family_template(specification, fixed_values(specification, fixed))
        return free_names(specification, fixed or ()), template
    model = family_model(specification, fixed, example())
    template = model.template(model.data)
    if use is not None:
        predictor = model.predictor_at(conditions_of(model.columns, use, {}))
        template = dataclasses.replace(template, predictor=predictor)
    return tuple(model.sites), template


def predictor_in_use(model: LifetimeModel, use: object) -> Predictor:
    """The life at the conditions ``use``, as a user gave them."""
    if not isinstance(model.specification, Regression):
        return model.predictor
    return model.predictor_at(conditions_of(model.columns, use, {}))
