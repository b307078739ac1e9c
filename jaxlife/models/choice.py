"""The model for what a user asks: a family, a composite, or a regression on either."""

from collections.abc import Mapping
from typing import TypeAlias

from jaxlife.data.guards import require_one
from jaxlife.data.lifetimes import Lifetimes
from jaxlife.data.rows import Rows, require_modes
from jaxlife.distributions.base import Family
from jaxlife.distributions.checks import fixed_values
from jaxlife.distributions.interface import Params, Structure
from jaxlife.distributions.recorded import original, recorded
from jaxlife.distributions.weibull import Weibull
from jaxlife.models.family import FamilyModel
from jaxlife.models.regression.model import RegressionModel
from jaxlife.models.regression.specification import Regression
from jaxlife.models.weibull import WeibullModel

Specification: TypeAlias = Family | Regression


def family_in(specification: Specification) -> Family:
    """The family itself, or that of a regression."""
    return specification.family if isinstance(specification, Regression) else specification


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


def model_of(family: Family, fixed: Params) -> type[FamilyModel]:
    """The class of model for a family. A subclass of the Weibull may have other mathematics."""
    return WeibullModel if family is Weibull and not fixed else FamilyModel


def checked_model(
    specification: Specification, fixed: Mapping[str, float] | None, data: Lifetimes
) -> FamilyModel:
    """As ``family_model``, for arguments as a user gave them."""
    if not isinstance(specification, Regression):
        fixed = fixed_values(specification, fixed)
    data = require_one(data)
    if modes := Structure(family_in(specification)).modes:
        require_modes(data, modes)
    return family_model(specification, fixed, data)  # type: ignore[arg-type]


def family_model(specification: Specification, fixed: Params, data: Lifetimes) -> FamilyModel:
    """The model of one concrete data set."""
    specification = as_recorded(specification)
    if isinstance(specification, Regression):
        return RegressionModel(specification, fixed, data)
    return model_of(specification, fixed)(specification, fixed, data)


def traced_model(family: Family, fixed: Params, rows: Rows) -> FamilyModel:
    """The model of rows inside a kernel."""
    return model_of(family, fixed).of_rows(family, fixed, rows)
