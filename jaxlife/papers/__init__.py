"""Constants and rules of thumb that belong to one of the five papers. Each paper has a file."""

from jaxlife.papers.maghsoodloo import shape_from_cv, variance_constants
from jaxlife.papers.usman_sadiq import poisson_rate_is_positive
from jaxlife.papers.watkins_and_john import watkins_john

__all__ = ["poisson_rate_is_positive", "shape_from_cv", "variance_constants", "watkins_john"]
