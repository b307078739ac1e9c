"""The columns of ``Lifetimes``, made from what a user gave and checked against each other."""

from typing import NamedTuple

import jax
import numpy as np
from numpy.typing import ArrayLike

from jaxlife.data import validation
from jaxlife.data.covariates import Covariates
from jaxlife.data.labels import NO_LABEL, Labels
from jaxlife.data.validation import column, refuse
from jaxlife.runtime.arrays import Array, Scalar
from jaxlife.runtime.padding import aligned_empty
from jaxlife.runtime.precision import array_module, is_traced


class Columns(NamedTuple):
    """One that would change nothing, such as weights that are all 1, is ``None``."""

    lower: Array
    upper: Array
    count: Array  # type: ignore[assignment]
    entry: Array | None = None
    cutoff: Array | None = None
    weight: Array | None = None
    causes: Labels | None = None
    covariates: Covariates | None = None

    def units(self, chosen: Array | bool) -> Scalar:
        """How many the chosen rows hold."""
        total = (self.count * chosen).sum(axis=-1).astype(int)
        return int(total) if isinstance(total, np.integer) else total


def bounds(lower: Array, upper: Array, count: ArrayLike | None, entry: ArrayLike | None) -> Columns:
    """Rows that each bound a lifetime."""
    counts = None if count is None else column(count, "count")
    entries = None if entry is None else column(entry, "entry")
    validation.require_same_length(lower=lower, upper=upper, count=counts, entry=entries)
    ones = np.broadcast_to(1.0, lower.shape)
    rows = Columns(lower, upper, ones if counts is None else counts, entries)
    if is_traced(rows):
        return rows
    validation.check_rows(lower, upper, counts, entries)  # type: ignore[arg-type]
    return frozen(without_neutral(rows))


def exits(
    time: Array,
    failed: Array | bool,
    count: ArrayLike | None = None,
    entry: ArrayLike | None = None,
) -> Columns:
    """Rows that each failed at a checked time, or outlived it."""
    if count is None and entry is None and not is_traced(time, failed) and time.min() > 0:
        # No other check can fail. Dividing by the flags takes a third of the time that choosing
        # by them does.
        with np.errstate(divide="ignore"):
            upper = np.divide(time, failed, out=aligned_empty(time.shape))
        return frozen(Columns(time, upper, np.broadcast_to(1.0, time.shape)))
    return bounds(time, array_module(time, failed).where(failed, time, np.inf), count, entry)


def annotated(
    rows: Columns,
    covariates: object,
    mode: object,
    cutoff: ArrayLike | None,
    weight: ArrayLike | None,
) -> Columns:
    """The rows with whichever of these are given."""
    if covariates is None and mode is None and cutoff is None and weight is None:
        return rows
    shape = rows.lower.shape
    cutoffs, weights = _by_row(cutoff, "cutoff", shape), _by_row(weight, "weight", shape)
    table = None if covariates is None else Covariates.of(covariates, shape) or None
    causes = None if mode is None else Labels.of(mode)
    codes = None if causes is None else causes.codes
    validation.require_same_length(rows=rows.lower, cutoff=cutoffs, weight=weights, mode=codes)
    rows = rows._replace(cutoff=cutoffs, weight=weights, causes=causes, covariates=table)
    if is_traced(rows):
        return rows
    if cutoffs is not None:
        validation.check_cutoffs(cutoffs, rows.upper, rows.entry)
    if weights is not None:
        validation.check_weights(weights)
    if causes is not None:
        rows = rows._replace(causes=_of_failures(causes, rows.upper < np.inf, rows.count > 0))
    return frozen(without_neutral(rows))


def without_neutral(rows: Columns) -> Columns:
    """Concrete rows, less each column that changes nothing."""
    for name, neutral in ("entry", 0.0), ("cutoff", np.inf), ("weight", 1.0):
        if (values := getattr(rows, name)) is not None and (values == neutral).all():
            rows = rows._replace(**{name: None})  # type: ignore[arg-type]
    return rows


def frozen(rows: Columns) -> Columns:
    """So that no edit can get past the checks."""
    for array in jax.tree.leaves(rows):
        array.flags.writeable = False
    return rows


def _by_row(values: ArrayLike | None, name: str, shape: tuple[int, ...]) -> Array | None:
    """A column for which one number may stand."""
    if values is None:
        return None
    found = column(values, name)
    return found if np.ndim(values) else array_module(found).broadcast_to(found, shape)


def _of_failures(causes: Labels, failed: Array, counted: Array) -> Labels:
    """Without the words, such as "suspended", that stand on survivors alone."""
    modes = causes.recoded(causes.among(failed))
    refuse(
        counted & ~failed & (modes.codes != NO_LABEL),
        lambda i: f"a survivor has the failure mode {modes.texts()[i]!r}; a survivor's is None",
    )
    return Labels(np.where(failed, modes.codes, NO_LABEL), modes.levels)
