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
#: Arrays nested in tuples, dictionaries or registered classes. No type can describe that.
PyTree: TypeAlias = Any

# Arrays on the host.
Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.integer]
Booleans: TypeAlias = NDArray[np.bool_]
