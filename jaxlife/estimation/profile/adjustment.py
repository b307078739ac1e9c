"""Barndorff-Nielsen's r* less the likelihood root r, from each unit's log-likelihood and score.

It is Severini's (1999) form, *An empirical adjustment to the likelihood ratio statistic*. Bordering
its determinants with the gradient of the constraint makes it hold in any coordinates. It is
traceable too.
"""

from typing import NamedTuple

import numpy as np

from jaxlife.models.traceable import Scores
from jaxlife.numerics.linear import log_volumes, product
from jaxlife.runtime.arrays import Array, Real, Scalar
from jaxlife.runtime.compiling import cached_jit
from jaxlife.runtime.effort import Effort
from jaxlife.runtime.precision import array_module

# Below this log of a correlation matrix's determinant, the scores span too few directions.
_DEPENDENT = -25.0
#: Nearer the peak than this root, rounding would decide the adjustment.
LEAST_ROOT = 5e-3
# For a product of more terms NumPy starts threads of its own, which spin against the profiles'.
_MOST_ON_HOST = 2**21


def largest_adjustment(parameters: int, failures: Real) -> Array:
    """Where its theory holds, it is of the order of the parameters over the root of the failures.

    Far more means that it has broken down, as where the scores lose a direction.
    """
    xp = array_module(failures)
    return xp.maximum(2 * parameters / xp.sqrt(failures), 1.0)


class Adjustment(NamedTuple):
    """What the formula needs of the peak."""

    terms: Array
    #: One unit's score in each row.
    scores: Array
    #: The part of log |u| that is the same everywhere; NaN if the units are too few or too alike.
    constant: Scalar
    largest: Scalar

    @classmethod
    def about(cls, peak: Scores, hessian: Array, failures: Real) -> "Adjustment":
        xp, size = array_module(peak.terms), len(hessian)
        scores = peak.gradients / xp.where(peak.units > 0, peak.units, 1.0)
        squares = product(scores, peak.gradients.T)
        spread, curvature = log_volumes(xp.stack([squares, -hessian]))
        spanning = spread - xp.log(squares.diagonal()).sum() > _DEPENDENT - size
        constant = xp.where(spanning, curvature / 2 - spread, np.nan)
        return cls(peak.terms, scores, constant, largest_adjustment(size, failures))

    def __call__(self, here: Scores, root: Scalar, gradient: Array, hessian: Real) -> Array:
        """At a constrained maximum with this signed root.

        ``hessian`` is the Lagrangian's, plus any multiple of the outer square of the constraint's
        ``gradient``.
        """
        xp = array_module(here.terms)
        arrays = self.scores, self.terms - here.terms, here.gradients
        if xp is np and self.scores.size * len(gradient) > _MOST_ON_HOST:
            crossed = np.asarray(_crossed(*arrays))
        else:
            crossed = _crossed.function(*arrays)
        tops = xp.stack([crossed, xp.column_stack([hessian, gradient])])
        border = xp.broadcast_to(xp.append(gradient, 0.0), (2, 1, len(gradient) + 1))
        top, nuisance = log_volumes(xp.concatenate([tops, border], axis=1))
        found = (self.constant + top - nuisance / 2 - xp.log(abs(root))) / root
        bounded = xp.minimum(xp.maximum(found, -self.largest), self.largest)
        return xp.where(abs(root) > LEAST_ROOT, bounded, np.nan)


@cached_jit(effort=Effort.TUNED)
def _crossed(scores: Array, losses: Array, gradients: Array) -> Array:
    """The peak's scores times those at another point, and times what each row has lost there."""
    columns = product(scores, gradients.T), product(scores, losses)
    return array_module(*columns).column_stack(columns)
