"""Kernels: pure functions that are compiled once, and then found again in memory or on disk.

``jax.jit`` would trace again in every process. A kernel of jaxlife's own code is filed under a
description of its arguments, so a later process neither traces nor compiles it. One that runs a
user's code is traced, and filed under the program that results, so it cannot be stale.
"""

import contextlib
import copyreg
import functools
import hashlib
import itertools
import pickle
import re
import threading
import uuid
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.experimental import serialize_executable
from jax.experimental.layout import Layout
from jax.tree_util import Partial, PyTreeDef

from jaxlife.runtime import disk_cache, mappings
from jaxlife.runtime.collector import collector_paused
from jaxlife.runtime.effort import Effort
from jaxlife.runtime.fingerprints import Description
from jaxlife.runtime.progress import doing
from jaxlife.runtime.settings import usual_promotion
from jaxlife.runtime.user_code import array_digest, state_of

_MOST_IN_MEMORY = 1024
# Counting the mappings takes milliseconds, so it is done once in so many new kernels.
_BETWEEN_COUNTS = 8
_NO_DERIVATIVE = re.compile("ifferentiation rule|gradient with respect to|mode differentiation")
# The settings of JAX that change what a kernel computes, or where.
_SETTINGS = (
    "jax_enable_x64",
    "jax_default_device",
    "jax_default_matmul_precision",
    "jax_default_prng_impl",
    "jax_random_seed_offset",
    "jax_threefry_partitionable",
)


# From JAX 0.12 this marker is part of a result's type. A copy of it, as loading would make,
# equals no other, and the result could then not meet a traced value in a branch.
copyreg.pickle(type(Layout.AUTO), lambda _: (getattr, (Layout, "AUTO")))


class _Ready(NamedTuple):
    """Compiled code, and how a call's leaves and results are arranged for it."""

    code: Any
    order: list[int]
    results: PyTreeDef
    foreign: list[Any]
    foreign_state: Any


class _Tracing(threading.local):
    kernel = False


_tracing = _Tracing()
_by_call: dict[Any, _Ready] = {}
_by_key: dict[str, tuple[Any, PyTreeDef]] = {}
_refused_options: set[str] = set()
_prepared = itertools.count(1)
_key_locks: dict[str, threading.Lock] = {}
_registry_lock, _trace_lock = threading.Lock(), threading.Lock()


class CachedJit:
    """A function whose first ``static`` arguments are hashable, and the rest trees of arrays."""

    def __init__(self, function: Callable[..., Any], static: int, effort: Effort) -> None:
        functools.update_wrapper(self, function)
        self.function, self.static, self.effort = function, static, effort
        self._nested = jax.jit(function, static_argnums=range(static))

    def __call__(self, *arguments: Any, effort: Effort | None = None) -> Any:
        if _tracing.kernel:
            return self.function(*arguments)
        leaves, tree = jax.tree.flatten(arguments[self.static :])
        kinds = tuple(map(_kind_of, leaves))
        if None in kinds or jax.config.jax_disable_jit:  # type: ignore[attr-defined]
            with usual_promotion():
                return self._nested(*arguments)
        settings = tuple(getattr(jax.config, name) for name in _SETTINGS)
        call = self, arguments[: self.static], tree, effort or self.effort, settings, kinds
        ready = _by_call.get(call)
        if ready is None or (ready.foreign and ready.foreign_state != state_of(ready.foreign)):
            with doing("compiling, or loading what was compiled"):
                ready, results = _prepare(*call[:5], leaves)
            _remember(_by_call, call, ready)
        else:
            results = ready.code(*[leaves[place] for place in ready.order])
        return ready.results.unflatten(results)

    def bound(self, *leading: Any, effort: Effort | None = None) -> Callable[..., Any]:
        """For a loop on the host: the kernel is looked up once, and the leading trees flattened.

        Each further argument is one array, of the same shape at every call.
        """
        static, trees = leading[: self.static], leading[self.static :]
        if jax.config.jax_disable_jit:  # type: ignore[attr-defined]
            return functools.partial(self, *leading)
        held, ready = jax.tree.leaves(trees), None

        def call(*arrays: Any) -> Any:
            nonlocal ready
            if ready is None:
                found = self(*leading, *arrays, effort=effort)
                leaves, tree = jax.tree.flatten((*trees, *arrays))
                settings = tuple(getattr(jax.config, name) for name in _SETTINGS)
                kinds = tuple(map(_kind_of, leaves))
                ready = _by_call.get((self, static, tree, effort or self.effort, settings, kinds))
                return found
            leaves = [*held, *arrays]
            return ready.results.unflatten(ready.code(*[leaves[place] for place in ready.order]))

        return call


def cached_jit(
    static: int = 0, effort: Effort = Effort.LEAST
) -> Callable[[Callable[..., Any]], CachedJit]:
    """Make a function a ``CachedJit``. A call may name another ``effort``."""
    return lambda function: CachedJit(function, static, effort)


@contextlib.contextmanager
def traced_afresh() -> Iterator[None]:
    """Within this, a kernel is its plain function, so no earlier trace of a user's code is used."""
    before, _tracing.kernel = _tracing.kernel, True
    try:
        yield
    finally:
        _tracing.kernel = before


def forget_kernels() -> None:
    """Drop the kernels that this process holds, as ``jax.clear_caches`` does for ``jit``."""
    with _registry_lock:
        _by_call.clear()
        _by_key.clear()


def _kind_of(leaf: Any) -> Any:
    """What compiled code needs to know of a leaf; ``None`` for a tracer."""
    if isinstance(leaf, np.ndarray | np.generic):
        return leaf.shape, leaf.dtype
    if isinstance(leaf, jax.core.Tracer):
        return None
    return (jax.typeof(leaf), leaf.sharding) if isinstance(leaf, jax.Array) else type(leaf)


def _remember(table: dict[Any, Any], key: Any, value: Any) -> None:
    with _registry_lock:
        table[key] = value
        if len(table) > _MOST_IN_MEMORY:
            del table[next(iter(table))]


def _prepare(
    owner: CachedJit,
    static: tuple[Any, ...],
    tree: PyTreeDef,
    effort: Effort,
    settings: tuple[Any, ...],
    leaves: list[Any],
) -> tuple[_Ready, list[Any]]:
    """Find or compile the code for a call, and make that call."""
    if next(_prepared) % _BETWEEN_COUNTS == 0 and mappings.are_scarce():
        forget_kernels()
    description = Description((owner.function, *static), tree)
    ordered = [leaves[place] for place in description.order]
    lower = functools.cache(lambda: _lower(owner, static, tree, description.order, ordered))
    if effort is Effort.BY_SIZE:
        effort = Effort.for_elements(max(map(np.size, leaves)))
    identity = _identity_of(lower()[0]) if description.foreign else description.text
    types = [(t.shape, str(t.dtype), t.weak_type) for t in map(jax.typeof, ordered)]
    places = {str(d) for leaf in ordered if isinstance(leaf, jax.Array) for d in leaf.devices()}
    places -= {str(jax.local_devices()[0])}
    key = repr((identity or uuid.uuid4().hex, types, sorted(places), effort.name, settings))
    key = hashlib.sha256(key.encode()).hexdigest()
    storable = identity and not places and settings[1] is None and jax.process_count() == 1

    with _key_locks.setdefault(key, threading.Lock()):
        found, values = _by_key.get(key), None
        if found is None and storable:
            found, values = _load(key, ordered)
        if found is None:
            program, results = lower()
            found = _compile(program, effort), results
            if storable and disk_cache.is_on():
                _save(key, *found)
        _remember(_by_key, key, found)
    _key_locks.pop(key, None)
    code, results = found[0], lower()[1] if description.foreign else found[1]
    ready = _Ready(
        code, description.order, results, description.foreign, state_of(description.foreign)
    )
    return ready, code(*ordered) if values is None else values


def _lower(
    owner: CachedJit, static: tuple[Any, ...], tree: PyTreeDef, order: list[int], ordered: list[Any]
) -> tuple[Any, PyTreeDef]:
    structures = []

    def flat(*values: Any) -> list[Any]:
        arguments = tree.unflatten([values[place] for place in np.argsort(order)])
        with traced_afresh():
            results, structure = jax.tree.flatten(owner.function(*static, *arguments))
        structures.append(structure)
        return results

    flat.__name__ = owner.function.__name__
    with _turn_to_trace(), collector_paused(), usual_promotion(), _naming_missing_derivatives():
        return jax.jit(flat).lower(*ordered), structures[0]


@contextlib.contextmanager
def _naming_missing_derivatives() -> Iterator[None]:
    try:
        yield
    except (NotImplementedError, ValueError) as error:
        if not _NO_DERIVATIVE.search(str(error)):
            raise
        raise NotImplementedError(
            "Your family or model uses a function that JAX cannot differentiate twice, as fits and "
            f"limits need: {str(error).splitlines()[0]}. For gammainc and gammaincc, take "
            "log_cdf and log_survival from jaxlife.Gamma, which has both derivatives."
        ) from error


@contextlib.contextmanager
def _turn_to_trace() -> Iterator[None]:
    """Tracing holds Python's lock and compiling does not, so threads gain by taking turns."""
    # The wait is limited, since a user's code may itself wait for a thread that traces.
    acquired = _trace_lock.acquire(timeout=5)
    try:
        yield
    finally:
        if acquired:
            _trace_lock.release()


def _identity_of(program: Any) -> str | None:
    """All that a lowered program computes, unless some of that cannot be read from it."""
    text = program.as_text()
    # From JAX 0.12, long constants stand beside the text.
    constants = getattr(getattr(program, "_lowering", None), "const_args", ())
    if "callback" in text or (not constants and "jax.const" in text):
        return None
    return f"{text} {[array_digest(constant) for constant in constants]}"


def _compile(program: Any, effort: Effort) -> Any:
    """XLA's options differ between versions and change speed only, so refused ones are dropped."""
    while options := {k: v for k, v in effort.options().items() if k not in _refused_options}:
        try:
            return program.compile(options)
        except jax.errors.JaxRuntimeError as error:
            if not (named := [name for name in options if name in str(error)]):
                break
            _refused_options.update(named)
    return program.compile()


def _save(key: str, code: Any, results: PyTreeDef) -> None:
    try:
        content = pickle.dumps((serialize_executable.serialize(code), results))
    except Exception:
        # Code that calls back to Python, for one, has no form on disk.
        return
    disk_cache.write(key, content)


def _load(key: str, ordered: list[Any]) -> tuple[tuple[Any, PyTreeDef] | None, Any]:
    """Stored code with its results for these leaves, which show that it runs."""
    if (content := disk_cache.read(key)) is None:
        return None, None
    try:
        if b"lapack_" in content:
            # JAX binds LAPACK only while it lowers a call to it, and unbound it crashes.
            from jaxlib.lapack import prepare_lapack_call

            prepare_lapack_call("potrf_ffi", np.dtype(np.float64))
        (payload, inputs, outputs), results = pickle.loads(content)
        devices = jax.local_devices()[:1]
        code = serialize_executable.deserialize_and_load(
            payload, inputs, outputs, execution_devices=devices
        )
        return (code, results), jax.block_until_ready(code(*ordered))
    except Exception:
        # Whatever is wrong with it, compiling anew replaces it.
        return None, None


def with_static(function: Callable[..., Any], static: tuple[Any, ...], *traced: Any) -> Partial:
    """``function(*static, *traced, ...)`` as a pytree that finds its compiled kernels again."""
    return Partial(_bound(function, *static), *traced)


@functools.lru_cache(_MOST_IN_MEMORY)
def _bound(function: Callable[..., Any], *static: Any) -> Callable[..., Any]:
    return functools.partial(function, *static)
