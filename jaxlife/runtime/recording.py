"""A user's function as a recorded program, with all its numbers taken out as arguments.

Two recordings are equal if they take the same steps. So a model finds its compiled kernels again
for new data, and one whose code has changed does not.
"""

import enum
import functools
import hashlib
import re
import sys
import types
from collections.abc import Callable, Sequence
from pathlib import PurePath
from typing import Any, TypeAlias

import jax
import numpy as np
from jax.sharding import AbstractMesh, Mesh
from jax.tree_util import Partial, PyTreeDef
from jax.typing import ArrayLike

from jaxlife.runtime import unstable
from jaxlife.runtime.arrays import Array, PyTree
from jaxlife.runtime.fingerprints import PLAIN, TRUSTED, array_digest, is_fixed
from jaxlife.runtime.traces import without_earlier_traces

# JAX has no public types for a jaxpr, its equations, and their variables and literals.
_Program: TypeAlias = Any
_Step: TypeAlias = Any
_Atom: TypeAlias = Any

# A rule mostly calls its own function, and so never ends. No kernel takes more derivatives.
_HIGHEST_ORDER = 5
# Rules in these files of JAX pass on to functions of the user's: ``defjvps`` and ``custom_root``.
_WRAPPERS = "custom_derivatives.py", "solves.py"
_types = functools.cache(unstable.jaxpr_types)


class StaleTraceError(Exception):
    """An earlier float32 trace still holds its own copy of one of the function's arrays."""


class Recording:
    """The steps of a function, to be called with its numbers and then its own arguments."""

    def __init__(self, program: _Program, results: PyTreeDef) -> None:
        self._program, self._results = program, results
        steps = _Steps()
        text = f"{steps.of(program, lifted=True)} {results}"
        self.digest = hashlib.sha256(text.encode()).hexdigest()
        #: ``None`` where a step runs code that cannot be told from other code.
        self.fingerprint = None if steps.opaque else self.digest

    def __eq__(self, other: object) -> bool:
        known = isinstance(other, Recording) and self.fingerprint is not None
        return self is other or (known and self.fingerprint == other.fingerprint)  # type: ignore[attr-defined]

    def __hash__(self) -> int:
        return id(self) if self.fingerprint is None else hash(self.fingerprint)

    @property
    def steps(self) -> Sequence[_Step]:
        """Without those within a loop, a branch or a ``jit``."""
        return self._program.eqns

    def __call__(
        self,
        constants: Sequence[Array],
        scalars: Array,
        *arguments: ArrayLike,
        before_step: Callable[[_Step, list[ArrayLike]], None] | None = None,
    ) -> PyTree:
        program, places = self._program, iter(range(len(scalars)))
        # A constant that the model holds in float32 may have been widened on its way here.
        variables = [*program.constvars, *program.invars]
        constants = [_typed_as(*pair) for pair in zip(variables, constants, strict=False)]
        known = dict(zip(variables, [*constants, *arguments], strict=True))

        def read(atom: _Atom) -> ArrayLike:
            if _is_lifted(atom):
                return scalars[next(places)]
            return atom.val if _is_literal(atom) else known[atom]

        for step in program.eqns:
            inputs = [read(atom) for atom in step.invars]
            if before_step is not None:
                before_step(step, inputs)
            outputs = unstable.run_step(step, inputs)
            known.update(zip(step.outvars, outputs, strict=True))
        return jax.tree.unflatten(self._results, [read(atom) for atom in program.outvars])


def record(function: Callable[..., PyTree], *examples: ArrayLike) -> Partial:
    """The function as a pytree that runs none of the user's Python again."""
    # Derivative rules are traced last, as the recording is written out.
    with without_earlier_traces():
        return _recorded(*jax.make_jaxpr(function, return_shape=True)(*examples))


def _recorded(closed: _Program, shapes: PyTree) -> Partial:
    if _is_stale(closed):
        raise StaleTraceError
    # Copies, because holding the user's own arrays would in turn spoil their float32 traces.
    constants = [c if isinstance(c, jax.Array) else np.array(c) for c in closed.consts]
    program = closed.jaxpr
    if hasattr(program, "with_consts"):
        program = program.with_consts(constants)
    atoms = [*(atom for step in program.eqns for atom in step.invars), *program.outvars]
    scalars = np.array([atom.val for atom in atoms if _is_lifted(atom)], np.float64)
    return Partial(Recording(program, jax.tree.structure(shapes)), constants, scalars)


def _is_stale(closed: _Program) -> bool:
    """Whether a constant is float32 although the steps that use it took it for float64."""
    narrowed = any(c.dtype == np.float32 and not isinstance(c, jax.Array) for c in closed.consts)
    return narrowed and not unstable.is_well_typed(closed.jaxpr)


def _typed_as(variable: _Atom, value: Array) -> Array:
    return value if value.dtype == variable.aval.dtype else value.astype(variable.aval.dtype)


def _is_literal(atom: _Atom) -> bool:
    return isinstance(atom, _types()[0])


def _is_lifted(atom: _Atom) -> bool:
    """Whether this is a number written into a step, such as a prior's mean or the data's."""
    kind = atom.aval
    return _is_literal(atom) and kind.dtype == np.float64 and not kind.shape


class _Steps:
    """Writes out a program, in words that do not depend on the process."""

    def __init__(self) -> None:
        self.opaque = False
        self._written: dict[tuple[int, int], str] = {}
        self._order = 0

    def of(self, program: _Program, lifted: bool = False) -> str:
        places: dict[_Atom, int] = {}

        def name(atom: _Atom) -> str:
            if _is_literal(atom):
                return "number" if lifted and _is_lifted(atom) else array_digest(atom.val)
            if atom in places:
                return str(places[atom])
            places[atom] = len(places)
            return f"{atom.aval.dtype}{atom.aval.shape}"

        lines = [[*map(name, program.constvars)], [*map(name, program.invars)]]
        for step in program.eqns:
            plain = (item for item in step.params.items() if item[0] not in unstable.RULES)
            settings = [f"{key}={self._words(value)}" for key, value in plain] + self._rules(step)
            atoms = [*map(name, step.invars), "to", *map(name, step.outvars)]
            lines.append([step.primitive.name, *sorted(settings), *atoms])
        return repr([*lines, [*map(name, program.outvars)]])

    def _words(self, value: object) -> str:
        if isinstance(value, (*PLAIN, enum.Enum, Mesh, AbstractMesh)):
            return repr(value)
        if isinstance(value, tuple | list):
            return repr([self._words(each) for each in value])
        if isinstance(value, _types()[1]):
            return self._inner(getattr(value, "jaxpr", value), getattr(value, "consts", ()))
        if isinstance(value, np.ndarray):
            return array_digest(value)
        if isinstance(value, types.FunctionType) and is_fixed(value):
            return f"{value.__module__}.{value.__qualname__}"
        text = repr(value)
        if callable(value) or " at 0x" in text or "..." in text:
            self.opaque = True
            return "?"
        return text

    def _inner(self, program: _Program, constants: Sequence[Array]) -> str:
        if (key := (id(program), self._order)) not in self._written:
            self._written[key] = hashlib.sha256(self.of(program).encode()).hexdigest()
        return f"{self._written[key]} {[*map(array_digest, constants)]}"

    def _rules(self, step: _Step) -> list[str]:
        """A library's rules are known by their place in its source. A user's are traced."""
        sources = [
            unstable.source_of(step.params[key]) for key in unstable.RULES if key in step.params
        ]
        if not sources:
            return []
        function = unstable.source_of(step.params.get("call_jaxpr"))
        if all(_is_librarys(rule, function) for rule in sources):
            return sources
        if self._order == _HIGHEST_ORDER:
            return []
        if (rule := unstable.traced_rule(step)) is None:
            self.opaque = True
            return []
        self._order += 1
        text = self._inner(*rule)
        self._order -= 1
        return [text]


def _is_librarys(rule: str, function: str) -> bool:
    """Whether a library wrote this rule for a function of its own, by where each was defined."""
    file = _file_in(rule)
    package = next((name for name in TRUSTED if _is_within(file, name)), None)
    own = package is not None and file == _file_in(function) and file.name not in _WRAPPERS
    return own or package == "jaxlife"


def _file_in(source: str) -> PurePath:
    return PurePath(re.sub(r"^.*? at |:\d+$", "", source))


def _is_within(file: PurePath, package: str) -> bool:
    first = getattr(sys.modules.get(package), "__file__", None)
    return first is not None and file.is_relative_to(PurePath(first).parent)
