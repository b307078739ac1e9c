"""The families of lifetimes."""

from jaxlife.distributions.base import Family
from jaxlife.distributions.birnbaum_saunders import BirnbaumSaunders
from jaxlife.distributions.burr_x import BurrX
from jaxlife.distributions.exponential import Exponential
from jaxlife.distributions.exponentiated_exponential import ExponentiatedExponential
from jaxlife.distributions.exponentiated_weibull import ExponentiatedWeibull
from jaxlife.distributions.frechet import Frechet
from jaxlife.distributions.gamma import Gamma
from jaxlife.distributions.generalized_gamma import GeneralizedGamma
from jaxlife.distributions.gompertz import Gompertz
from jaxlife.distributions.inverse_gaussian import InverseGaussian
from jaxlife.distributions.log_logistic import LogLogistic
from jaxlife.distributions.log_logistic_poisson import LogLogisticPoisson
from jaxlife.distributions.log_normal import LogNormal
from jaxlife.distributions.normal import Normal
from jaxlife.distributions.rayleigh import Rayleigh
from jaxlife.distributions.smallest_extreme_value import SmallestExtremeValue
from jaxlife.distributions.weibull import Weibull
from jaxlife.distributions.weibull3 import Weibull3

#: Those that ``rank`` tries unless told otherwise. Four compiled kernels serve them all.
USUAL_FAMILIES: tuple[Family, ...] = (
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
FAMILIES: tuple[Family, ...] = (
    *USUAL_FAMILIES,
    Gamma,
    GeneralizedGamma,
    Gompertz,
    InverseGaussian,
    BirnbaumSaunders,
    Frechet,
    Normal,
    SmallestExtremeValue,
)

__all__ = [
    "FAMILIES",
    "USUAL_FAMILIES",
    "BirnbaumSaunders",
    "BurrX",
    "Exponential",
    "ExponentiatedExponential",
    "ExponentiatedWeibull",
    "Frechet",
    "Gamma",
    "GeneralizedGamma",
    "Gompertz",
    "InverseGaussian",
    "LogLogistic",
    "LogLogisticPoisson",
    "LogNormal",
    "Normal",
    "Rayleigh",
    "SmallestExtremeValue",
    "Weibull",
    "Weibull3",
]
