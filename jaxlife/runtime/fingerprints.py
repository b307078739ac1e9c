"""What tells one kernel's code from another's, in this process and in later ones."""

import dataclasses
import enum
import functools
import hashlib
import sys
import types
from collections.abc import Iterable

import numpy as np
from jax.tree_util import PyTreeDef
from jax.typing import ArrayLike

from jaxlife.runtime import unstable

#: Packages whose code is fixed by the versions that every stored kernel is filed under.
TRUSTED = frozenset({"jaxlife", "jax", "jaxlib", "numpyro", "numpy", "optax", "builtins"})
PLAIN = type(None), bool, int, float, complex, str, bytes, np.generic, np.dtype


class Description:
    """Static arguments and a tree's structure, in words that are the same in every process."""

    def __init__(self, static: tuple[object, ...], tree: PyTreeDef) -> None:
        #: Users' classes and functions, whose names say nothing of what they compute.
        self.foreign: list[object] = []
        #: The libraries' classes of distribution, which a user could yet patch.
        self.distributions: set[type] = set()
        #: Whether a class stands for a user's, as it was once recorded.
        self.has_stand_ins = False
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

    def _words(self, value: object) -> str:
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
        if isinstance(value, type):
            if words := self._class(value):
                return words
        elif isinstance(value, types.FunctionType):
            if is_fixed(value):
                return f"{value.__module__}.{value.__qualname__}"
        elif package_of(type(value)) in TRUSTED and (parts := _parts(value)) is not None:
            return f"{self._words(type(value))}{self._words(parts)}"
        self.foreign.append(value)
        return "?"

    def _class(self, value: type) -> str | None:
        if "__fingerprint__" in vars(value):
            self.has_stand_ins = True
            return vars(value)["__fingerprint__"]
        if not is_librarys(value):
            return None
        if hasattr(value, "gather_pytree_data_fields"):
            self.distributions.add(value)
        if "fingerprint" in vars(type(value)):
            return f"made{self._words(value.fingerprint)}"  # type: ignore[attr-defined]
        return f"{value.__module__}.{value.__qualname__}"


def _parts(value: object) -> object | None:
    """What decides the behaviour of one of the trusted packages' objects, where that is known."""
    if hasattr(value, "fingerprint"):
        return value.fingerprint
    if dataclasses.is_dataclass(value):
        return [getattr(value, field.name) for field in dataclasses.fields(value)]
    return unstable.partial_function(value)


def package_of(value: object) -> str:
    """The top-level package that defines a class or a function."""
    return str(getattr(value, "__module__", "")).partition(".")[0]


def array_digest(array: ArrayLike) -> str:
    """A short text that differs for arrays that differ."""
    array = np.asarray(array)
    return f"{array.dtype}{array.shape}{hashlib.sha256(array.tobytes()).hexdigest()}"


def is_fixed(function: types.FunctionType) -> bool:
    """Whether a function is a trusted package's own, as its source has it."""
    return package_of(function) in TRUSTED and _is_importable(function)


def _is_importable(value: type | types.FunctionType) -> bool:
    found: object = sys.modules.get(value.__module__)
    for name in value.__qualname__.split("."):
        found = getattr(found, name, None)
    return value in (type(None), found, getattr(found, "__wrapped__", None))


class ClassMembers:
    """The members of some classes and of their bases, as they are now."""

    def __init__(self, classes: Iterable[type]) -> None:
        self._views = [vars(base) for base in {b for each in classes for b in each.__mro__[:-1]}]
        self._copies = [dict(view) for view in self._views]

    def changed(self) -> bool:
        """Whether any was since added, replaced or removed. It takes a microsecond or two."""
        return self._views != self._copies


_verdicts: dict[type, tuple[ClassMembers, bool]] = {}


def is_librarys(kind: type) -> bool:
    """Whether a class is a trusted package's own, with no method or property of a user's."""
    if package_of(kind) not in TRUSTED or "__fingerprint__" in vars(kind):
        return False
    if kind not in _verdicts or _verdicts[kind][0].changed():
        named = "fingerprint" in vars(type(kind)) or _is_importable(kind)
        members = (member for base in kind.__mro__[:-1] for member in vars(base).values())
        _verdicts[kind] = ClassMembers([kind]), named and not any(map(is_users, members))
    return _verdicts[kind][1]


def is_users(member: object) -> bool:
    """Whether a member of a class runs code that may change with no change of any version."""
    if isinstance(member, types.FunctionType):
        # Not ``__module__``, which ``functools.wraps`` copies from the function that is replaced.
        package = str(member.__globals__.get("__name__")).partition(".")[0]
        library = package in TRUSTED or package in sys.stdlib_module_names
        # A named tuple's code is generated, and belongs to no module that exists.
        if not library and not package.startswith("namedtuple_"):
            return True
        return is_users(vars(member).get("__wrapped__"))
    if isinstance(member, property):
        return is_users(member.fget)
    if isinstance(member, functools.partial | functools.partialmethod | functools.cached_property):
        return is_users(member.func)
    if isinstance(member, classmethod | staticmethod | types.MethodType):
        return is_users(member.__func__)
    return callable(member) and is_users(getattr(member, "__wrapped__", None))
