"""The covariance that holds where units within a cluster are not independent."""

import jax
import numpy as np

from jaxlife.data.labels import Labels
from jaxlife.data.rows import Rows
from jaxlife.data.step_stress import StepStress
from jaxlife.distributions.interface import Structure
from jaxlife.errors import DataError
from jaxlife.models.lifetime import LifetimeModel
from jaxlife.models.likelihood import row_terms
from jaxlife.models.predictors import Predictor
from jaxlife.runtime.arrays import Array, Floats, Integers
from jaxlife.runtime.compiling import cached_jit
from jaxlife.runtime.padding import bucket_size
from jaxlife.runtime.precision import run_kernel

# Rows at a time, since each has a derivative by every parameter.
_BLOCK = 4096


def clusters_of(model: LifetimeModel, column: str) -> Integers:
    """A number for each row's cluster."""
    covariates = model.data.covariates
    if covariates is None or column not in covariates:
        known = ", ".join(map(repr, covariates or ())) or "none"
        raise DataError(f"there is no covariate {column!r} to group by; the data have {known}")
    if isinstance(values := covariates.stored[column], StepStress):
        raise DataError(f"{column!r} changes in steps, so it names no cluster")
    codes = values.codes if isinstance(values, Labels) else values
    return np.unique(codes, return_inverse=True)[1]


def sandwich(model: LifetimeModel, values: Array, covariance: Array, clusters: Integers) -> Floats:
    """As ``survreg`` has it, with no factor for a small number of clusters."""
    sums, counted = np.zeros((clusters.max() + 1, len(values))), np.flatnonzero(model.data.count)
    for first in range(0, len(counted), _BLOCK):
        some = counted[first : first + _BLOCK]
        padded = np.resize(some, bucket_size(len(some)))
        rows = Rows.in_place(model.data[padded], Structure(model.family).modes)
        scores = run_kernel(_scores, model.row_predictor(padded), values, rows)
        np.add.at(sums, clusters[some], scores[: len(some)])
    moves = sums @ covariance
    return moves.T @ moves


@cached_jit()
def _scores(life: Predictor, values: Array, rows: Rows) -> Array:
    return jax.jacfwd(lambda each: row_terms(life(each), rows))(values)
