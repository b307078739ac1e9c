"""Highest-density limits from a few percentiles of each tail.

On its link a percentile is nearly straight in the normal score of its share, so a few of them give
all the others, and the shortest interval is then a search along one line.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import expit, ndtri

from jaxlife.runtime.arrays import Floats

#: Of the chance that the limits leave out, the parts in one tail whose percentiles are found.
PARTS = np.array([0.02, 0.1, 0.25, 0.5, 0.75, 1.0])
# The parts that are tried for the lower tail. The first and the last put a limit at a range's end.
_TRIED = np.concatenate([[0.0], expit(np.sinh(np.linspace(-3.2, 3.2, 401))), [1.0]])
_FAR_SCORE, _ENDLESS, _AT_ONCE = -10.0, 1e100, 1024


def shortest_limits(links: Floats, shares: Floats, unlink: Callable[[Floats], Floats]) -> Floats:
    """Both limits in rows, from one figure's links shaped (share, member)."""
    blocks = np.array_split(links, -(-links.shape[1] // _AT_ONCE), axis=1)
    return np.hstack([_of_block(block, shares[: len(PARTS)], unlink) for block in blocks])


def _of_block(links: Floats, tails: Floats, unlink: Callable[[Floats], Floats]) -> Floats:
    known = np.clip(np.nan_to_num(links), -_ENDLESS, _ENDLESS)
    low = _along_tail(known[: len(tails)], tails, _TRIED)
    high = -_along_tail(-known[::-1][: len(tails)], tails, _TRIED[::-1])
    with np.errstate(over="ignore", invalid="ignore"):
        ends = np.sort([unlink(low), unlink(high)], axis=0)
        widths = ends[1] - ends[0]
    best = np.where(np.isnan(widths), np.inf, widths).argmin(axis=0)
    return ends[:, best, np.arange(len(best))]


def _along_tail(links: Floats, tails: Floats, parts: Floats) -> Floats:
    # Importing this would add a twentieth to every first answer.
    from scipy.interpolate import PchipInterpolator

    scores = ndtri(tails)
    slope = np.maximum(links[1] - links[0], 0.0) / (scores[1] - scores[0])
    curve = PchipInterpolator(
        [_FAR_SCORE, *scores], np.vstack([links[0] + slope * (_FAR_SCORE - scores[0]), links])
    )
    found = curve(np.maximum(ndtri(parts * tails[-1]), _FAR_SCORE))
    return np.where(parts[:, None] > 0, found, -np.inf)
