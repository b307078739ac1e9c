"""A model's arguments, and arrays, as plain JSON values. Nothing in them can name code."""

import base64
import sys
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from jaxlife.data.lifetimes import Lifetimes
from jaxlife.distributions import FAMILIES
from jaxlife.errors import DataError
from jaxlife.models.description import described
from jaxlife.runtime.precision import float64_scope
from jaxlife.storage import documents

_KINDS = "biufUmM"
_SEQUENCES = {"list": list, "tuple": tuple}


class UnsavableError(ValueError):
    """A value has no form in a file."""


def array_document(array: ArrayLike) -> documents.Document:
    """The bytes, which keep every digit, and infinities too."""
    array = np.asarray(array)
    if array.dtype == object:
        return {"shape": array.shape, "cells": [value_document(cell) for cell in array.flat]}
    if array.dtype.kind not in _KINDS:
        raise UnsavableError(array.dtype)
    text = base64.b64encode(array.tobytes()).decode()
    return {"shape": array.shape, "dtype": array.dtype.str, "base64": text}


def array_from(document: documents.Document) -> np.ndarray:
    """The inverse of ``array_document``."""
    if "cells" in document:
        return np.fromiter(map(value_from, document["cells"]), object).reshape(document["shape"])
    if (dtype := np.dtype(document["dtype"])).kind not in _KINDS:
        raise DataError("the file is damaged: an array has an unknown type")
    return (
        np.frombuffer(base64.b64decode(document["base64"]), dtype).reshape(document["shape"]).copy()
    )


def value_document(value: Any) -> object:
    """Numbers, text, arrays, ``Lifetimes``, families, pandas tables, and containers of those."""
    kind, pandas = type(value), sys.modules.get("pandas")
    if value is None or kind in (bool, int, str):
        return value
    if kind is float:
        return ["float", value.hex()]
    if kind in (list, tuple):
        return [kind.__name__, [value_document(each) for each in value]]
    if kind is dict:
        return ["dict", value_document(list(value.items()))]
    if kind is np.ndarray or isinstance(value, np.generic):
        return ["numpy" if kind is np.ndarray else "scalar", array_document(value)]
    if isinstance(value, jax.Array) and not jnp.issubdtype(value.dtype, jax.dtypes.prng_key):
        return ["jax", array_document(value)]
    if kind is Lifetimes and value.lower.ndim == 1:
        return ["lifetimes", documents.data_document(value)]
    if isinstance(value, type) and value in FAMILIES:
        return ["family", value.__name__]
    if pandas and kind is pandas.Series:
        levels = value.cat.categories.to_numpy() if value.dtype == "category" else None
        return [
            "series",
            value_document([value.to_numpy(), value.index.to_numpy(), value.name, levels]),
        ]
    if pandas and kind is pandas.DataFrame:
        return ["frame", value_document(dict(value.items()))]
    raise UnsavableError(kind)


def value_from(document: object) -> Any:
    """The inverse of ``value_document``."""
    if not isinstance(document, list):
        return document
    kind, content = document
    if kind in _SEQUENCES:
        return _SEQUENCES[kind](map(value_from, content))
    return _READERS[kind](content)


def _on_device(content: documents.Document) -> jax.Array:
    with float64_scope():
        return jnp.asarray(array_from(content))


def _series(content: object) -> object:
    import pandas

    values, index, name, levels = value_from(content)
    return pandas.Series(
        values if levels is None else pandas.Categorical(values, levels), index, name=name
    )


def _frame(content: object) -> object:
    import pandas

    return pandas.DataFrame(value_from(content))


_READERS: dict[str, Callable[[Any], object]] = {
    "float": float.fromhex,
    "dict": lambda content: dict(value_from(content)),
    "numpy": array_from,
    "scalar": lambda content: array_from(content)[()],
    "jax": _on_device,
    "lifetimes": documents.data_from,
    "family": lambda name: described(name, None),
    "series": _series,
    "frame": _frame,
}
