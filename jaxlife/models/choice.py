"""The model of a family."""

from jaxlife.data.lifetimes import Lifetimes
from jaxlife.data.rows import Rows
from jaxlife.distributions.base import Family
from jaxlife.distributions.interface import Params
from jaxlife.distributions.weibull import Weibull
from jaxlife.models.family import FamilyModel
from jaxlife.models.weibull import WeibullModel


def model_of(family: Family, fixed: Params) -> type[FamilyModel]:
    """The class of model for a family. A subclass of the Weibull may have other mathematics."""
    return WeibullModel if family is Weibull and not fixed else FamilyModel


def family_model(family: Family, fixed: Params, data: Lifetimes) -> FamilyModel:
    """The model of one concrete data set."""
    return model_of(family, fixed)(family, fixed, data)


def traced_model(family: Family, fixed: Params, rows: Rows) -> FamilyModel:
    """The model of rows inside a kernel."""
    return model_of(family, fixed).of_rows(family, fixed, rows)
