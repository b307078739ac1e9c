"""The likelihood-ratio test of one fit against another that contains it."""

from typing import NamedTuple

import numpy as np

from jaxlife.data.guards import same_rows
from jaxlife.distributions.interface import Structure
from jaxlife.errors import FitError, warn
from jaxlife.inference.effects import p_value_of
from jaxlife.inference.family_fit import Fit
from jaxlife.inference.program_fit import ModelFit
from jaxlife.models.nesting import irregularity, is_nested
from jaxlife.models.optimum import TIE

# A spread that is held at 0 is taken as one that costs a little less than this.
_SAME_HEIGHT = 1e-5


class LikelihoodRatioTest(NamedTuple):
    """Twice the gain in log-likelihood, and its chi-square p-value."""

    statistic: float
    degrees_of_freedom: int
    p_value: float


def chi_square_test(
    gain: float, height: float, degrees: int, on_edge: bool = False
) -> LikelihoodRatioTest:
    """A gain within the rounding of a log-likelihood of this height is none."""
    statistic = 2 * gain if gain > 1e-14 * abs(height) else 0.0
    return LikelihoodRatioTest(statistic, degrees, p_value_of(statistic, degrees, on_edge))


def likelihood_ratio_test(smaller: Fit | ModelFit, larger: Fit | ModelFit) -> LikelihoodRatioTest:
    """Test a fit against one that contains it. The two may come in either order.

    A regression contains another whose columns are combinations of its own. So ``"C(celsius)"``
    tests the law ``"arrhenius(celsius)"``, and ``concentration="C(celsius)"`` a common shape.
    The test of a random effect allows for its spread's lying on an edge at 0. Two results of
    ``fit_model`` can be tested too, on your word that one model contains the other.

    Args:
        smaller: One fit.
        larger: The other, of the same data.

    Returns:
        The ``statistic``, its ``degrees_of_freedom`` and the ``p_value``.

    Raises:
        ValueError: If the data differ, or neither model contains the other.
        FitError: If the larger model's likelihood is the lower, as at a local maximum.
        TypeError: Unless both come from ``fit``, or both from ``fit_model``.

    Examples:
        >>> import jaxlife as jl
        >>> data = jl.datasets.fans()
        >>> steady = jl.fit(jl.Weibull, data, fixed={"concentration": 1.0})
        >>> print(f"{jl.likelihood_ratio_test(steady, jl.fit(jl.Weibull, data)).p_value:.2f}")
        0.82
    """
    if isinstance(smaller, ModelFit) and isinstance(larger, ModelFit):
        return _of_programs(*sorted([smaller, larger], key=lambda fit: len(fit.program.owners)))
    if not (isinstance(smaller, Fit) and isinstance(larger, Fit)):
        raise TypeError("likelihood_ratio_test takes two results of jaxlife.fit, or of fit_model")
    for each in smaller, larger:
        each.maximum.require_independent("a likelihood-ratio test")
    smaller, larger = sorted([smaller, larger], key=lambda fit: len(fit.params))
    inner, outer = smaller.maximum.model, larger.maximum.model
    if not same_rows(smaller.data, larger.data) or (
        Structure(outer.family).modes and not np.array_equal(smaller.data.mode, larger.data.mode)  # type: ignore[arg-type]
    ):
        raise ValueError("the two fits must be of the same data")
    degrees = len(larger.params) - len(smaller.params)
    if (
        not degrees
        or smaller.maximum.corner
        or larger.maximum.corner
        or not is_nested(inner, outer)
    ):
        raise ValueError(
            f"{smaller.family.__name__} is not a special case of {larger.family.__name__} with "
            "these fixed values, or lies on its edge; compare them with jaxlife.rank instead"
        )
    gain = larger.log_likelihood - smaller.log_likelihood
    if gain < -TIE:
        raise FitError("The larger fit is only a local maximum: the smaller one is higher.")
    if reason := irregularity(inner, smaller.maximum.values, outer):
        warn(f"The chi-square p-value is only a guide: {reason}.")
    spread = outer.batches and outer.batches.effect.name
    on_edge = spread in larger.params and (smaller.fixed | smaller.params).get(spread, 0.0) == 0
    on_edge &= spread not in smaller.params
    # The quadrature leaves more than rounding between two fits that are the same.
    gain *= not (on_edge and gain < TIE)
    return chi_square_test(gain, larger.log_likelihood, degrees, on_edge)


def _of_programs(smaller: ModelFit, larger: ModelFit) -> LikelihoodRatioTest:
    degrees = len(larger.program.owners) - len(smaller.program.owners)
    added = len(larger.program.integrated) - len(smaller.program.integrated)
    seen = [fit.program.observed_digests for fit in (smaller, larger)]
    if None not in seen and seen[0] != seen[1]:
        raise ValueError("the two fits must be of the same data")
    if not degrees or added not in (0, 1):
        raise ValueError("the larger model needs more parameters, and at most one more effect")
    gain = larger.log_likelihood - smaller.log_likelihood
    if gain < -_SAME_HEIGHT:
        raise FitError("The larger fit is lower, so it does not contain the other, or is local.")
    return chi_square_test(gain * (gain > _SAME_HEIGHT), larger.log_likelihood, degrees, added == 1)
