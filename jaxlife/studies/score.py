"""One cell of a comparison of estimators."""

from typing import NamedTuple


class Score(NamedTuple):
    """How one estimator did on one quantity. Errors are Monte Carlo standard errors."""

    bias: float
    bias_error: float
    mse: float
    mse_error: float
    #: The median distance between the limits.
    width: float
    coverage: float
    coverage_error: float
    #: How the limits were found.
    method: str
