"""The model for what a user asks: a family, a composite, or a regression on either."""

import dataclasses
from collections.abc import Callable, Mapping
from typing import TypeGuard

import numpy as np

from jaxlife.data.guards import require_one
from jaxlife.data.lifetimes import Lifetimes
from jaxlife.data.rows import require_modes
from jaxlife.distributions.base import Family
from jaxlife.distributions.checks import fixed_values, free_names
from jaxlife.distributions.interface import Structure
from jaxlife.distributions.recorded import original, recorded
from jaxlife.models.batches.model import BatchModel
from jaxlife.models.family import FamilyModel, family_template
from jaxlife.models.lifetime import LifetimeModel, Named, Template
from jaxlife.models.predictors import Predictor
from jaxlife.models.regression.model import RegressionModel
from jaxlife.models.regression.proportional import (
    ProportionalHazards,
    ProportionalModel,
    ProportionalOdds,
)
from jaxlife.models.regression.specification import Regression, conditions_of
from jaxlife.models.specification import CovariateSpecification, Specification

#: Each kind of specification with covariates, and its model. A saved file has the kind's name.
MODELS: dict[type[CovariateSpecification], Callable[..., RegressionModel]] = {
    Regression: RegressionModel,
    ProportionalHazards: ProportionalModel,
    ProportionalOdds: ProportionalModel,
}


def is_specification(target: object) -> TypeGuard[Specification]:
    """As against a NumPyro model or a user's estimator."""
    return isinstance(target, type | CovariateSpecification)


def kind_of(specification: CovariateSpecification) -> type[CovariateSpecification]:
    """Its own class, or for a user's subclass the nearest that has a model."""
    return next(kind for kind in type(specification).__mro__ if kind in MODELS)


def family_in(specification: Specification) -> Family:
    """The family itself, or that of a regression."""
    return (
        specification.family if isinstance(specification, CovariateSpecification) else specification
    )


def identically_distributed(specification: Specification) -> bool:
    """What its models say under that name, for a caller that has no data yet."""
    return not isinstance(specification, CovariateSpecification)


def as_recorded(specification: Specification) -> Specification:
    """With a user's family as it is now, out of reach of later edits. Every model holds this."""
    if isinstance(specification, CovariateSpecification):
        return specification.with_family(recorded(specification.family))
    return recorded(specification)


def as_given(specification: Specification) -> Specification:
    """With the user's own class again, as a result shows it."""
    if isinstance(specification, CovariateSpecification):
        return specification.with_family(original(specification.family))
    return original(specification)


def with_knots(specification: Specification, data: Lifetimes) -> Specification:
    """With any knots placed that were only counted. An interval's failures count at its middle."""
    if not (structure := Structure(family_in(specification))).awaits_knots:
        return specification
    failed = data[(data.upper < np.inf) & (data.count > 0)] if data.failures else data
    times = np.asarray(failed.reached + failed.upper) / 2
    family = structure.for_failures(times[times < np.inf], np.asarray(failed.count)[times < np.inf])
    if isinstance(specification, CovariateSpecification):
        return specification.with_family(family)
    return family


def checked_model(
    specification: Specification, fixed: Mapping[str, float] | None, data: Lifetimes
) -> LifetimeModel:
    """As ``family_model``, for arguments as a user gave them."""
    if not isinstance(specification, CovariateSpecification):
        fixed = fixed_values(specification, fixed)
    data = require_one(data)
    if modes := Structure(family_in(specification)).modes:
        require_modes(data, modes)
    return family_model(specification, fixed, data)


def family_model(
    specification: Named, fixed: Mapping[str, float] | None, data: Lifetimes
) -> LifetimeModel:
    """The model of one concrete data set."""
    assert is_specification(specification)
    specification = as_recorded(with_knots(specification, data))
    if isinstance(specification, CovariateSpecification):
        kind, specification = MODELS[kind_of(specification)], specification._for_data(data)
        if specification.effect is None:
            return kind(specification, fixed, data)
        return BatchModel(kind, specification, fixed, data)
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
    if not isinstance(specification, CovariateSpecification):
        template = family_template(specification, fixed_values(specification, fixed))
        return free_names(specification, fixed or ()), template
    model = family_model(specification, fixed, example())
    template = model.template(model.data)
    if use is not None:
        template = dataclasses.replace(template, predictor=predictor_in_use(model, use))
    return tuple(model.sites), template


def predictor_in_use(model: LifetimeModel, use: object) -> Predictor:
    """The life at the conditions ``use``, as a user gave them."""
    if model.identically_distributed:
        return model.predictor
    return model.predictor_at(conditions_of(model.columns, use, {}))
