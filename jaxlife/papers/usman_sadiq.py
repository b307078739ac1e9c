"""Usman and Sadiq's condition for a positive rate, corrected."""

from jaxlife.data.guards import require_one
from jaxlife.data.lifetimes import Kind, Lifetimes
from jaxlife.distributions.log_logistic_poisson import LogLogisticPoisson
from jaxlife.errors import DataError
from jaxlife.information.observed import score


def poisson_rate_is_positive(data: Lifetimes, concentration: float, scale: float = 1.0) -> bool:
    """Whether the log-logistic Poisson's rate has a positive MLE at this shape and scale.

    The log-likelihood is concave in the rate, so its slope at 0 decides. With
    ``v = 1 / (1 + (t / scale)**concentration)`` that slope is the sum of ``v - 1/2`` over failures
    and of ``(v - 1) / 2`` over survivors, which corrects Usman and Sadiq's Theorem 2.1.

    Args:
        data: The lifetimes.
        concentration: The known shape.
        scale: The known scale.

    Returns:
        True if that slope is above 0.

    Raises:
        DataError: If the data have intervals or truncation.

    Examples:
        >>> import jaxlife as jl
        >>> jl.papers.poisson_rate_is_positive(jl.Lifetimes.complete([0.2, 0.5, 1.5]), 2.0)
        True
    """
    data = require_one(data)
    if data.kinds != Kind.POINTS or data.entry is not None or data.cutoff is not None:
        raise DataError("the condition holds for failures and survivors watched from age 0")
    at_zero = LogLogisticPoisson(scale, concentration, 0.0)
    return bool(score(at_zero, data, fixed=["scale", "concentration"])[0] > 0)
