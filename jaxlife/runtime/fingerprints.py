"""What tells one kernel's code from another's, in this process and in later ones."""

import dataclasses
import enum
import functools
import sys
import types
from typing import Any

import numpy as np
from jax.tree_util import PyTreeDef

from jaxlife.runtime.user_code import PLAIN, TRUSTED, array_digest, is_users, package_of


class Description:
    """Static arguments and a tree's structure, in words that are the same in every process."""

    def __init__(self, static: tuple[Any, ...], tree: PyTreeDef) -> None:
        #: Users' classes and functions, whose names say nothing of what they compute.
        self.foreign: list[Any] = []
        structure, order = self._tree(tree, 0)
        self.text = f"{self._words(static)} {structure}"
        #: The places of the leaves, in the order in which the text has them.
        self.order = order

    def _tree(self, tree: PyTreeDef, first: int) -> tuple[str, list[int]]:
        if (node := tree.node_data()) is None:
            return "*", [first]
        (kind, static), children = node, []
        for child in tree.children():
            children.append(self._tree(child, first))
            first += child.num_leaves
        if hasattr(kind, "gather_pytree_data_fields"):
            # NumPyro takes a distribution's fields from a set, in an order that hashing decides.
            named = sorted(zip(kind.gather_pytree_data_fields(), children, strict=False))
            children = [(f"{name}={text}", places) for name, (text, places) in named]
            static = sorted(zip(kind.gather_pytree_aux_fields(), static, strict=False))
        inside = ",".join(text for text, _ in children)
        order = [place for _, places in children for place in places]
        return f"{self._words(kind)}[{self._words(static)}]({inside})", order

    def _words(self, value: Any) -> str:
        if isinstance(value, enum.Enum):
            return f"{self._words(type(value))}({value.value})"
        if isinstance(value, PLAIN):
            return repr(value)
        if isinstance(value, np.ndarray):
            return array_digest(value)
        if isinstance(value, tuple | list):
            return f"({','.join(map(self._words, value))})"
        if isinstance(value, dict):
            return f"dict{self._words(list(value.items()))}"
        if isinstance(value, functools.partial):
            return f"partial{self._words((value.func, value.args, value.keywords))}"
        if isinstance(value, type) and "fingerprint" in vars(type(value)):
            if package_of(value) in TRUSTED:
                return f"made{self._words(value.fingerprint)}"  # type: ignore[attr-defined]
        elif isinstance(value, type | types.FunctionType):
            if is_fixed(value):
                return f"{value.__module__}.{value.__qualname__}"
        elif package_of(type(value)) in TRUSTED and (parts := _parts(value)) is not None:
            return f"{self._words(type(value))}{self._words(parts)}"
        self.foreign.append(value)
        return "?"


def _parts(value: Any) -> Any:
    """What decides the behaviour of one of the trusted packages' objects, where that is known."""
    if hasattr(value, "fingerprint"):
        return value.fingerprint
    if dataclasses.is_dataclass(value):
        return [getattr(value, field.name) for field in dataclasses.fields(value)]
    # The wrapper that ``Partial`` puts round its function.
    return getattr(value, "fun", None) if "Shim" in type(value).__name__ else None


def is_fixed(value: Any) -> bool:
    """Whether a class or a function is a trusted package's own, as its source has it."""
    if value is type(None):
        return True
    found = sys.modules.get(value.__module__) if package_of(value) in TRUSTED else None
    for name in value.__qualname__.split("."):
        found = getattr(found, name, None)
    members = [m for base in getattr(value, "__mro__", ())[:-1] for m in vars(base).values()]
    patched = any(isinstance(m, types.FunctionType) and is_users(m) for m in members)
    return value in (found, getattr(found, "__wrapped__", None)) and not patched
