"""How heavy the upper tail of some draws is."""

import numpy as np
from scipy.special import softmax

from jaxlife.runtime.arrays import Floats

_FEWEST = 20


def tail_shape(draws: Floats) -> float:
    """The generalised Pareto shape k of the largest draws. Moments below the order 1 / k exist.

    It is Zhang and Stephens's estimate, and ``inf`` where the draws cannot show a tail.
    """
    count = int(min(len(draws) / 5, 3 * np.sqrt(len(draws))))
    if count < _FEWEST or not np.isfinite(draws).all():
        return np.inf
    largest = np.sort(draws)[-count - 1 :]
    excess = largest[1:] - largest[0]
    if excess[-1] == 0:
        return -np.inf
    if (quartile := excess[count // 4]) < 1e-100 * excess[-1]:
        return np.inf
    nodes = 30 + int(np.sqrt(count))
    rates = 1 / excess[-1] + (1 - np.sqrt(nodes / (np.arange(nodes) + 0.5))) / (3 * quartile)
    shapes = np.log1p(-rates[:, None] * excess).mean(axis=1)
    rate = softmax(count * (np.log(-rates / shapes) - shapes - 1)) @ rates
    return float(np.log1p(-rate * excess).mean())
