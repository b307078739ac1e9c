"""Constants and rules of thumb that belong to one of the five papers."""

from jaxlife.estimation.rules_of_thumb import poisson_rate_is_positive, shape_from_cv
from jaxlife.information.weibull_constants import variance_constants, watkins_john

__all__ = ["poisson_rate_is_positive", "shape_from_cv", "variance_constants", "watkins_john"]
