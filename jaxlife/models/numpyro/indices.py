"""An index past the end of an array, which JAX moves to the last element without a word."""

from collections.abc import Iterator, Sequence
from typing import Any

import jax.numpy as jnp
from jax.lax import GatherScatterMode
from jax.tree_util import Partial

from jaxlife.errors import warn
from jaxlife.runtime.arrays import Array
from jaxlife.runtime.compiling import cached_jit
from jaxlife.runtime.precision import run_kernel


def doubt_indices(recording: Partial, point: Array) -> None:
    """Warn of the first such index in a model. It may be meant, behind a ``where``."""
    if not any(map(_is_lookup, recording.func.steps)):  # type: ignore[attr-defined]
        return
    for largest, length in run_kernel(_largest_indices, recording, point):
        if largest >= length:
            warn(
                f"The model takes element {largest} of an array of {length}, and JAX gives it the "
                "last one instead. Number the groups from 0, as pandas.factorize does."
            )
            return


def _is_lookup(step: Any) -> bool:
    """Whether it is such as ``values[index]``, with no rule stated for an index out of range."""
    if step.primitive.name == "gather":
        return step.params["mode"] == GatherScatterMode.PROMISE_IN_BOUNDS
    return step.primitive.name == "dynamic_slice"


def _indices_by_axis(step: Any, given: Sequence[Array]) -> Iterator[tuple[int, Array]]:
    if step.primitive.name == "gather":
        axes = step.params["dimension_numbers"].start_index_map
        return ((axis, given[0][..., place]) for place, axis in enumerate(axes))
    return enumerate(given)


@cached_jit()
def _largest_indices(recording: Partial, point: Array) -> Array:
    """For each axis of each lookup, the largest index and the axis's length."""
    found = []

    def note(step: Any, inputs: Sequence[Array]) -> None:
        if _is_lookup(step):
            for axis, indices in _indices_by_axis(step, inputs[1:]):
                found.append((jnp.max(indices, initial=0), max(jnp.shape(inputs[0])[axis], 1)))

    recording(point, before_step=note)
    return jnp.array(found, int)
