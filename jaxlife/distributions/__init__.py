"""The families of lifetimes."""

from jaxlife.distributions.base import Family
from jaxlife.distributions.burr_x import BurrX
from jaxlife.distributions.exponential import Exponential
from jaxlife.distributions.exponentiated_exponential import ExponentiatedExponential
from jaxlife.distributions.exponentiated_weibull import ExponentiatedWeibull
from jaxlife.distributions.log_logistic import LogLogistic
from jaxlife.distributions.log_logistic_poisson import LogLogisticPoisson
from jaxlife.distributions.log_normal import LogNormal
from jaxlife.distributions.rayleigh import Rayleigh
from jaxlife.distributions.weibull import Weibull
from jaxlife.distributions.weibull3 import Weibull3

FAMILIES: tuple[Family, ...] = (
    Exponential,
    Rayleigh,
    Weibull,
    LogNormal,
    LogLogistic,
    ExponentiatedExponential,
    BurrX,
    Weibull3,
    ExponentiatedWeibull,
    LogLogisticPoisson,
)

__all__ = [
    "FAMILIES",
    "BurrX",
    "Exponential",
    "ExponentiatedExponential",
    "ExponentiatedWeibull",
    "LogLogistic",
    "LogLogisticPoisson",
    "LogNormal",
    "Rayleigh",
    "Weibull",
    "Weibull3",
]
