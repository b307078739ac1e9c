"""Watkins and John's standardised information for a Weibull under Type II censoring."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from jaxlife.distributions.weibull import Weibull
from jaxlife.information.by_failures import information_by_failures
from jaxlife.information.expected import expected_information
from jaxlife.plans.type_ii import TypeII
from jaxlife.runtime.arguments import whole_number
from jaxlife.runtime.arrays import Real


class WatkinsJohn(NamedTuple):
    """φ1, φ2, the variances of √m β θ̂ / θ and of √m β̂ / β, and their correlation."""

    phi1: Real
    phi2: Real
    var_scale: Real
    var_shape: Real
    correlation: Real


def watkins_john(n: int, failures: ArrayLike) -> WatkinsJohn:
    """Watkins and John's quantities for a Type II test; ``failures`` may be an array.

    They come from the quadrature, since the paper's alternating sums lose every digit by n = 40.

    Args:
        n: The number of units on test.
        failures: The failure at which the test stops.

    Returns:
        ``phi1``, ``phi2``, ``var_scale``, ``var_shape`` and ``correlation``, each with the shape of
        ``failures``.

    Raises:
        ValueError: Unless the failures are whole numbers from 1 to n.

    Examples:
        >>> import jaxlife as jl
        >>> print(f"{jl.papers.watkins_john(30, 30).var_shape:.4f}")
        0.6079
    """
    counts = np.asarray(failures)
    if counts.ndim == 0:
        information = expected_information(Weibull(1.0, 1.0), TypeII(n, counts.item()))
    else:
        TypeII(n, counts.max())
        ranks = [whole_number(count, "failures", 1) - 1 for count in counts.ravel()]
        information = information_by_failures(Weibull(1.0, 1.0), n)[np.reshape(ranks, counts.shape)]
    cross, shape = information[..., 0, 1] / counts, information[..., 1, 1] / counts
    e = 1 - np.euler_gamma
    phi1, determinant = e + cross, shape - cross**2
    phi2 = shape - np.pi**2 / 6 - e**2 + 2 * e * phi1
    return WatkinsJohn(phi1, phi2, shape / determinant, 1 / determinant, -cross / np.sqrt(shape))
