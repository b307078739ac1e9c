"""A covariate that changes during a unit's life."""

from __future__ import annotations

from typing import Self

import jax
import numpy as np
from numpy.typing import ArrayLike

from jaxlife.data.validation import column
from jaxlife.errors import DataError
from jaxlife.runtime.arrays import Array, Floats, PyTree


@jax.tree_util.register_pytree_node_class
class StepStress:
    """A stress that changes in steps. A failure on a boundary belongs to the step that ends there.

    Args:
        starts: The time at which each step begins, the first being 0: one list for all units, or a
            table with a row for each row of the data.
        values: The stress during each step, likewise.

    Raises:
        DataError: Unless the starts ascend from 0, with one finite value for each.

    Examples:
        >>> import jaxlife as jl
        >>> volts = jl.StepStress([0, 250, 350], [2, 3, 4])
        >>> data = jl.Lifetimes.complete([280, 360, 390], covariates={"volts": volts})
        >>> data.covariates["volts"]
        StepStress(3 steps for each of 3 rows)
    """

    def __init__(self, starts: ArrayLike, values: ArrayLike) -> None:
        starts, values = column(starts, "a step's start"), column(values, "a step's stress")
        if starts.shape[-1] != values.shape[-1] or not starts.size:
            raise DataError(
                f"{starts.shape[-1]} starts need as many values, not {values.shape[-1]}"
            )
        if not np.isfinite(values).all():
            raise DataError("the stress of every step must be a finite number")
        if starts[..., 0].any() or not ((np.diff(starts) > 0).all() and np.isfinite(starts).all()):
            raise DataError("the starts of the steps must ascend from 0")
        # A column for each step, so that it is indexed as the other columns of the data are.
        self._starts, self._values = (
            tuple(np.moveaxis(table, -1, 0)) for table in np.broadcast_arrays(starts, values)
        )

    @property
    def starts(self) -> Floats:
        """With the steps on the last axis."""
        return np.stack(self._starts, axis=-1)

    @property
    def values(self) -> Floats:
        """With the steps on the last axis."""
        return np.stack(self._values, axis=-1)

    def tree_flatten(self) -> tuple[tuple[PyTree, PyTree], None]:
        return (self._starts, self._values), None

    @classmethod
    def tree_unflatten(cls, _: None, parts: PyTree) -> Self:
        # JAX may put any object at a leaf, which the constructor would refuse.
        steps = cls.__new__(cls)
        steps._starts, steps._values = parts
        return steps

    def from_each(self, times: Floats) -> Array:
        """The stress just after each of ``times``, which has a last axis of its own."""
        step = (self.starts[..., None, :] <= times[..., None]).sum(axis=-1) - 1
        return np.take_along_axis(self.values, step, axis=-1)

    def __repr__(self) -> str:
        if np.ndim(self._starts[0]):
            return (
                f"StepStress({len(self._starts)} steps for each of {np.size(self._starts[0])} rows)"
            )
        return f"StepStress(starts={self.starts.tolist()}, values={self.values.tolist()})"
