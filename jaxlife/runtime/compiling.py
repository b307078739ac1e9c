"""Kernels: pure functions that are compiled once, and then found again in memory or on disk.

``jax.jit`` would trace again in every process. A kernel of jaxlife's own code is filed under a
description of its arguments, so a later process neither traces nor compiles it. A user's code is
traced again in each public call, and the kernel filed under that trace, so it cannot be stale.
"""

import contextlib
import functools
import hashlib
import itertools
import operator
import pickle
import re
import threading
import uuid
from collections.abc import Callable, Hashable, Iterator
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from jax.stages import Compiled, Lowered
from jax.tree_util import Partial, PyTreeDef
from jax.typing import ArrayLike

from jaxlife.runtime import ahead, disk_cache, mappings, public_call, unstable
from jaxlife.runtime.arrays import Array
from jaxlife.runtime.collector import collector_paused
from jaxlife.runtime.effort import Effort
from jaxlife.runtime.fingerprints import ClassMembers, Description, array_digest
from jaxlife.runtime.precision import fresh
from jaxlife.runtime.progress import doing
from jaxlife.runtime.settings import usual_promotion
from jaxlife.runtime.traces import without_earlier_traces

Key = TypeVar("Key")
Value = TypeVar("Value")

_MOST_IN_MEMORY = 1024
# Counting the mappings takes milliseconds, so it is done once in so many new kernels.
_BETWEEN_COUNTS = 8
# Putting a short array on the device takes as long as passing it from the host so many times.
_CALLS_FROM_HOST = 16
_NO_DERIVATIVE = re.compile("ifferentiation rule|gradient with respect to|mode differentiation")
# The settings of JAX that change what a kernel computes, or where.
_SETTINGS = unstable.existing_settings(
    "jax_enable_x64",
    "jax_default_device",
    "jax_default_matmul_precision",
    "jax_default_prng_impl",
    "jax_random_seed_offset",
    "jax_threefry_partitionable",
)
_settings_of = operator.attrgetter(*_SETTINGS)


class _Kernel(NamedTuple):
    code: Compiled
    #: ``None`` where they hold a user's class, since another class may have the same kernel.
    results: PyTreeDef | None


class _Ready(NamedTuple):
    """Compiled code, how a call's leaves and results are arranged for it, and how long it holds."""

    code: Compiled
    order: list[int]
    results: PyTreeDef
    #: For a user's code, the public call that traced it.
    traced_in: object | None
    #: Of the built-in distributions, which may yet be patched.
    members: ClassMembers


class _ThreadState(threading.local):
    in_kernel = False


_thread = _ThreadState()
_by_call: dict[Hashable, _Ready] = {}
_by_key: dict[str, _Kernel] = {}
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
        return self.function(*arguments) if _thread.in_kernel else self._run(arguments, effort)[0]

    def _run(self, arguments: tuple[Any, ...], effort: Effort | None) -> tuple[Any, _Ready | None]:
        """The results, and the code that gave them unless they are traced."""
        static, (leaves, tree) = (
            arguments[: self.static],
            jax.tree.flatten(arguments[self.static :]),
        )
        kinds = tuple(map(_kind_of, leaves))
        if None in kinds or jax.config.jax_disable_jit:  # type: ignore[attr-defined]
            with usual_promotion():
                if not Description(static, tree).foreign:
                    return self._nested(*arguments), None
                # JAX would reuse its trace of the user's code, whatever has changed since.
                with traced_afresh():
                    traced = jax.tree.unflatten(tree, map(_as_array, leaves))
                    return self.function(*static, *traced), None
        call = self, static, tree, effort or self.effort, _settings_of(jax.config), kinds
        ready = _by_call.get(call)
        if (
            ready is None
            or ready.members.changed()
            or (ready.traced_in is not None and ready.traced_in is not public_call.current())
        ):
            with doing("compiling, or loading what was compiled"):
                ready, results = _prepare(*call[:5], leaves)
            _remember(_by_call, call, ready)
        else:
            results = ready.code(*[leaves[place] for place in ready.order])
        return ready.results.unflatten(results), ready

    def bound(self, *leading: Any, effort: Effort | None = None) -> Callable[..., Any]:
        """For a loop on the host: the kernel is looked up once, and the leading trees flattened.

        Each further argument is one array, of the same shape at every call.
        """
        held, ready, calls = jax.tree.leaves(leading[self.static :]), None, itertools.count(1)

        def call(*arrays: Any) -> Any:
            nonlocal held, ready
            if ready is None:
                found, ready = self._run((*leading, *arrays), effort)
                return found
            if next(calls) == _CALLS_FROM_HOST:
                held = jax.device_put([*map(fresh, held)])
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
    before, _thread.in_kernel = _thread.in_kernel, True
    try:
        yield
    finally:
        _thread.in_kernel = before


def edition_of(*values: object) -> object:
    """For the key of a kept result: ``None``, or with a user's live code the public call."""
    leaves, tree = jax.tree.flatten(values)
    code = tuple(leaf for leaf in leaves if callable(leaf))
    return public_call.current() if Description(code, tree).foreign else None


def forget_kernels() -> None:
    """Drop the kernels that this process holds, as ``jax.clear_caches`` does for ``jit``."""
    with _registry_lock:
        _by_call.clear()
        _by_key.clear()


def _as_array(leaf: ArrayLike) -> Array:
    return jax.numpy.asarray(fresh(leaf))


def _kind_of(leaf: ArrayLike) -> object:
    """What compiled code needs to know of a leaf; ``None`` for a tracer."""
    if isinstance(leaf, np.ndarray | np.generic):
        return leaf.shape, leaf.dtype
    if isinstance(leaf, jax.core.Tracer):
        return None
    return (jax.typeof(leaf), leaf.sharding) if isinstance(leaf, jax.Array) else type(leaf)


def _remember(table: dict[Key, Value], key: Key, value: Value) -> None:
    with _registry_lock:
        table[key] = value
        if len(table) > _MOST_IN_MEMORY:
            del table[next(iter(table))]


def _prepare(
    owner: CachedJit,
    static: tuple[Hashable, ...],
    tree: PyTreeDef,
    effort: Effort,
    settings: tuple[Hashable, ...],
    leaves: list[ArrayLike],
) -> tuple[_Ready, list[Array]]:
    """Find or compile the code for a call, and make that call."""
    description = Description((owner.function, *static), tree)
    ordered = [leaves[place] for place in description.order]
    lower = functools.cache(lambda: _lower(owner, static, tree, description, ordered))
    if effort is Effort.BY_SIZE:
        effort = Effort.for_elements(max(map(np.size, leaves)))
    identity = _identity_of(lower()[0]) if description.foreign else description.text
    types = [(t.shape, str(t.dtype), t.weak_type) for t in map(jax.typeof, ordered)]
    places = {str(d) for leaf in ordered if isinstance(leaf, jax.Array) for d in leaf.devices()}
    places -= {str(jax.local_devices()[0])}
    home = jax.local_devices()[0]
    device = home.platform, home.device_kind, home.client.platform_version
    key = repr((identity or uuid.uuid4().hex, types, device, sorted(places), effort.name, settings))
    key = hashlib.sha256(key.encode()).hexdigest()
    at_home = not places and jax.config.jax_default_device is None  # type: ignore[attr-defined]
    storable = identity and at_home and jax.process_count() == 1

    with _key_locks.setdefault(key, threading.Lock()):
        kernel, values = _by_key.get(key), None
        if kernel is None and next(_prepared) % _BETWEEN_COUNTS == 0 and mappings.are_scarce():
            forget_kernels()
        if kernel is None and storable:
            kernel, values = _load(key, ordered)
        if kernel is None:
            program, results = lower()
            if not description.foreign:
                # A user's live code would only be traced twice.
                ahead.begin_upcoming()
            held = Description((), results)
            shared = not (description.foreign or held.foreign or held.has_stand_ins)
            kernel = _Kernel(_compile(program, effort), results if shared else None)
            if storable and disk_cache.is_on():
                _save(key, kernel)
        _remember(_by_key, key, kernel)
    _key_locks.pop(key, None)
    ready = _Ready(
        kernel.code,
        description.order,
        lower()[1] if kernel.results is None else kernel.results,
        public_call.current() if description.foreign else None,
        ClassMembers(description.distributions),
    )
    return ready, kernel.code(*ordered) if values is None else values


def _lower(
    owner: CachedJit,
    static: tuple[Hashable, ...],
    tree: PyTreeDef,
    description: Description,
    ordered: list[ArrayLike],
) -> tuple[Lowered, PyTreeDef]:
    structures = []

    def flat(*values: Array) -> list[Array]:
        arguments = tree.unflatten([values[place] for place in np.argsort(description.order)])
        with traced_afresh():
            results, structure = jax.tree.flatten(owner.function(*static, *arguments))
        structures.append(structure)
        return results

    flat.__name__ = owner.function.__name__
    afresh = without_earlier_traces if description.foreign else contextlib.nullcontext
    with (
        _turn_to_trace(),
        collector_paused(),
        usual_promotion(),
        unstable.without_source_locations(),
        _naming_missing_derivatives(),
        afresh(),
    ):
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


def _identity_of(program: Lowered) -> str | None:
    """All that a lowered program computes, unless some of that cannot be read from it."""
    text, constants = program.as_text(), unstable.constants_of(program)
    if "callback" in text or (not constants and "jax.const" in text):
        return None
    return f"{text} {[array_digest(constant) for constant in constants]}"


def _compile(program: Lowered, effort: Effort) -> Compiled:
    """XLA's options differ between versions and change speed only, so refused ones are dropped."""
    while options := {k: v for k, v in effort.options().items() if k not in _refused_options}:
        try:
            return program.compile(options)
        except jax.errors.JaxRuntimeError as error:
            if not (named := [name for name in options if name in str(error)]):
                break
            _refused_options.update(named)
    return program.compile()


def _save(key: str, kernel: _Kernel) -> None:
    try:
        content = pickle.dumps((unstable.serialized(kernel.code), kernel.results))
    except Exception:
        # Code that calls back to Python, for one, has no form on disk.
        return
    disk_cache.write(key, content)


def _load(key: str, ordered: list[ArrayLike]) -> tuple[_Kernel | None, list[Array] | None]:
    """Stored code with its results for these leaves, which show that it runs."""
    if (content := disk_cache.read(key)) is None:
        return None, None
    try:
        serialized, results = pickle.loads(content)
        code = unstable.deserialized(serialized)
        return _Kernel(code, results), jax.block_until_ready(code(*ordered))
    except Exception:
        # Whatever is wrong with it, compiling anew replaces it.
        return None, None


def with_static(function: Callable[..., Any], static: tuple[Any, ...], *traced: Any) -> Partial:
    """``function(*static, *traced, ...)`` as a pytree that finds its compiled kernels again."""
    return Partial(_bound(function, *static), *traced)


@functools.lru_cache(_MOST_IN_MEMORY)
def _bound(function: Callable[..., Any], *static: Hashable) -> Callable[..., Any]:
    return functools.partial(function, *static)
