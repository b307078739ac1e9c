"""A user's function as a recorded program, with all its numbers taken out as arguments.

Two recordings are equal if they take the same steps. So a model finds its compiled kernels again
for new data, and one whose code has changed does not.
"""

import enum
import hashlib
import sys
import types
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
import numpy as np
from jax.extend import core
from jax.sharding import AbstractMesh, Mesh
from jax.tree_util import Partial

from jaxlife.runtime.fingerprints import is_fixed
from jaxlife.runtime.user_code import PLAIN, TRUSTED, array_digest

# Rules for derivatives, which JAX keeps as Python functions until they are needed.
_RULES = "jvp_jaxpr_fun", "fwd_jaxpr_thunk", "bwd"


class StaleTraceError(Exception):
    """An earlier float32 trace still holds its own copy of one of the function's arrays."""


class Recording:
    """The steps of a function, to be called with its numbers and then its own arguments."""

    def __init__(self, program: Any, results: Any) -> None:
        self._program, self._results = program, results
        steps = _Steps()
        text = f"{steps.of(program, lifted=True)} {results}"
        #: ``None`` where a step runs code that cannot be told from other code.
        self.fingerprint = None if steps.opaque else hashlib.sha256(text.encode()).hexdigest()

    def __eq__(self, other: object) -> bool:
        known = isinstance(other, Recording) and self.fingerprint is not None
        return self is other or (known and self.fingerprint == other.fingerprint)  # type: ignore[attr-defined]

    def __hash__(self) -> int:
        return id(self) if self.fingerprint is None else hash(self.fingerprint)

    def __call__(self, constants: list[Any], scalars: Any, *arguments: Any) -> Any:
        program, places = self._program, iter(range(len(scalars)))
        # A constant that the model holds in float32 may have been widened on its way here.
        variables = [*program.constvars, *program.invars]
        constants = [_typed_as(*pair) for pair in zip(variables, constants, strict=False)]
        known = dict(zip(variables, [*constants, *arguments], strict=True))

        def read(atom: Any) -> Any:
            if _is_lifted(atom):
                return scalars[next(places)]
            return atom.val if isinstance(atom, core.Literal) else known[atom]

        for step in program.eqns:
            primitive, inputs = step.primitive, [read(atom) for atom in step.invars]
            with step.ctx.manager:
                settings = primitive.get_bind_params(step.params)
                # Before JAX 0.10, the functions among them come apart.
                functions, settings = settings if isinstance(settings, tuple) else ((), settings)
                found = primitive.bind(*functions, *inputs, **settings)
            outputs = found if primitive.multiple_results else [found]
            known.update(zip(step.outvars, outputs, strict=True))
        return jax.tree.unflatten(self._results, [read(atom) for atom in program.outvars])


def record(function: Callable[..., Any], *examples: Any) -> Partial:
    """The function as a pytree that runs none of the user's Python again."""
    closed, shapes = jax.make_jaxpr(function, return_shape=True)(*examples)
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


def _is_stale(closed: Any) -> bool:
    """Whether a constant is float32 although the steps that use it took it for float64."""
    if not any(c.dtype == np.float32 and not isinstance(c, jax.Array) for c in closed.consts):
        return False
    try:
        (getattr(core, "check_jaxpr", None) or vars(jax.core)["check_jaxpr"])(closed.jaxpr)
    except TypeError:
        return True
    return False


def _typed_as(variable: Any, value: Any) -> Any:
    return value if value.dtype == variable.aval.dtype else value.astype(variable.aval.dtype)


def _is_lifted(atom: Any) -> bool:
    """Whether this is a number written into a step, such as a prior's mean or the data's."""
    kind = atom.aval
    return isinstance(atom, core.Literal) and kind.dtype == np.float64 and not kind.shape


class _Steps:
    """Writes out a program, in words that do not depend on the process."""

    def __init__(self) -> None:
        self.opaque = False
        self._written: dict[int, str] = {}

    def of(self, program: Any, lifted: bool = False) -> str:
        places: dict[Any, int] = {}

        def name(atom: Any) -> str:
            if isinstance(atom, core.Literal):
                return "number" if lifted and _is_lifted(atom) else array_digest(atom.val)
            if atom in places:
                return str(places[atom])
            places[atom] = len(places)
            return f"{atom.aval.dtype}{atom.aval.shape}"

        lines = [[*map(name, program.constvars)], [*map(name, program.invars)]]
        for step in program.eqns:
            settings = [f"{key}={self._words(key, value)}" for key, value in step.params.items()]
            atoms = [*map(name, step.invars), "to", *map(name, step.outvars)]
            lines.append([step.primitive.name, *sorted(settings), *atoms])
        return repr([*lines, [*map(name, program.outvars)]])

    def _words(self, key: str, value: Any) -> str:
        if isinstance(value, (*PLAIN, enum.Enum, Mesh, AbstractMesh)):
            return repr(value)
        if isinstance(value, tuple | list):
            return repr([self._words(key, each) for each in value])
        if isinstance(value, core.ClosedJaxpr | core.Jaxpr):
            if id(value) not in self._written:
                constants = [array_digest(each) for each in getattr(value, "consts", ())]
                text = f"{self.of(getattr(value, 'jaxpr', value))} {constants}"
                self._written[id(value)] = hashlib.sha256(text.encode()).hexdigest()
            return self._written[id(value)]
        if isinstance(value, np.ndarray):
            return array_digest(value)
        if isinstance(value, types.FunctionType) and is_fixed(value):
            return f"{value.__module__}.{value.__qualname__}"
        if key in _RULES:
            return self._rule(value)
        text = repr(value)
        self.opaque |= callable(value) or " at 0x" in text or "..." in text
        return text

    def _rule(self, rule: Any) -> str:
        """A library's rule is known by its place in the source; a user's could do anything."""
        source = str(getattr(getattr(rule, "debug_info", None), "func_src_info", ""))
        files = (getattr(sys.modules.get(package), "__file__", None) for package in TRUSTED)
        self.opaque |= not any(f" at {Path(file).parent}/" in source for file in files if file)
        return source
