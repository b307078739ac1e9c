"""The names of array types, for annotations."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import jax
import numpy as np
from numpy.typing import NDArray

#: A NumPy array, a JAX array or a tracer.
Array: TypeAlias = jax.Array | np.ndarray
#: An array or a number: whatever arithmetic broadcasts.
Real: TypeAlias = Array | float
#: What a user may give for numbers, which includes a list of them.
RealLike: TypeAlias = Real | Sequence[float]
#: One number or flag for each member of a batch, if there is one: on the host a Python or NumPy
#: scalar, and in a kernel an array. NumPy's own stubs leave such elements untyped too.
Scalar: TypeAlias = Any
#: Arrays nested in tuples, dictionaries or registered classes. No type can describe that.
PyTree: TypeAlias = Any

# Arrays on the host.
Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.integer]
Booleans: TypeAlias = NDArray[np.bool_]
