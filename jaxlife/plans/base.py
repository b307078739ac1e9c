"""What every test plan can do, and what each must say about itself.

Beside its public members, other packages may ask a ``Plan`` for ``draw``, the three kernels,
``resized``, ``equivariant``, ``has_end``, ``members``, ``tabulated`` and ``settings``.
"""

from __future__ import annotations

import functools
from typing import Any, ClassVar, Protocol, Self, runtime_checkable

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from jaxlife.data.covariates import Covariates
from jaxlife.data.lifetimes import Lifetimes
from jaxlife.data.plan_names import PLANS
from jaxlife.data.rows import Points, Rows
from jaxlife.distributions.base import LifetimeDistribution
from jaxlife.distributions.checks import require_single
from jaxlife.distributions.interface import LogFunctions, Structure
from jaxlife.numerics.vector_log import in_a_batch, log1p, vector_log
from jaxlife.plans.modes import with_modes
from jaxlife.plans.source import Source
from jaxlife.runtime import threefry
from jaxlife.runtime.arrays import Array, PyTree, Real, Scalar
from jaxlife.runtime.compiling import cached_jit
from jaxlife.runtime.effort import Effort, computed_once
from jaxlife.runtime.float32 import traces_float32
from jaxlife.runtime.keys import as_key, replication_keys
from jaxlife.runtime.precision import as_real, is_traced, run_kernel


@runtime_checkable
class LifeByCondition(Protocol):
    """A regression with its values, as far as a plan needs it."""

    @property
    def batch_column(self) -> str | None: ...

    def at(self, conditions: object, /) -> LifetimeDistribution: ...

    def with_levels_of(self, covariates: Covariates) -> LifeByCondition: ...


class Plan:
    """A way to run a life test on ``n`` units. Plans are immutable pytrees.

    The kernels that a plan hands out are ``Partial`` objects: what differs between two plans of
    one kind travels as arrays, so that trying many of them compiles once.
    """

    n: int
    #: Whether the test stops by counts alone, so that rescaling time changes nothing.
    equivariant: ClassVar[bool] = False
    #: The constructor's arguments, and those of them that may be traced.
    _fields: ClassVar[tuple[str, ...]]
    _continuous: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_pytree_node(cls, cls._flatten, cls._unflatten)
        PLANS.setdefault(cls.__name__, cls)

    def sample(
        self,
        key: int | Array,
        distribution: LifetimeDistribution | LifeByCondition,
        replications: int | None = None,
    ) -> Lifetimes:
        """Simulate the test once, or as a batch of ``replications`` data sets."""
        members = self.members(distribution)
        if replications is not None:
            replications = whole_number(replications, "replications", 1)
        effort = Effort.for_elements(self.n * (replications or 1))
        data = run_kernel(
            functools.partial(_sample, replications, effort=effort), as_key(key), self, members
        )
        if is_traced(data):
            return data.following(None if is_traced(self) else self.recorded_as)
        return data.replaced().following(self.recorded_as)

    def expected_failures(self, distribution: LifetimeDistribution | LifeByCondition) -> Real:
        """The mean number of units that fail during the test, seen to or not."""
        return run_kernel(_apply, self.failures_kernel(), self.members(distribution))

    def expected_duration(self, distribution: LifetimeDistribution) -> Real:
        """The mean time until the test stops or no unit is left; it can be infinite."""
        require_single(distribution)
        if LogFunctions(distribution).lasts_for_ever and not self.has_end:
            return np.float64(np.inf)
        return run_kernel(_apply, self.duration_kernel(), distribution)

    def draw(self, key: Array, distribution: LifetimeDistribution | Source) -> Rows:
        """One simulated test, with each failure's mode if the family records them. Traceable."""
        source = distribution if isinstance(distribution, Source) else Source(distribution)
        rows, distribution = self._draw_times(key, source), source.distribution
        if not (modes := LogFunctions(distribution).modes):
            return rows
        whole = with_modes(jax.random.fold_in(key, 1), rows.lifetimes(), distribution, modes)
        return Rows.in_place(whole, modes)._replace(whole=whole)

    def _draw_times(self, key: Array, source: Source) -> Rows:
        raise NotImplementedError

    def members(self, distribution: LifetimeDistribution | LifeByCondition) -> PyTree:
        """What ``draw`` takes, from what a user gave, once it is known to suit the plan."""
        if isinstance(distribution, LifeByCondition):
            raise TypeError(
                "a regression's values need an AcceleratedPlan, or one condition by .at(...)"
            )
        require_single(distribution)
        if LogFunctions(distribution).lasts_for_ever and not self.has_end:
            raise ValueError(
                f"some units never fail, so {self!r} might never end; give it an end in time"
            )
        return distribution

    def tabulated(self, members: PyTree) -> PyTree:
        """What ``members`` gave, in the form that a long run draws from soonest."""
        return Source.tabulated(members)

    @property
    def recorded_as(self) -> Plan | None:
        """The ``plan`` of the data that it gives."""
        return self

    @property
    def has_end(self) -> bool:
        """Whether the test stops even if no unit fails."""
        return not self.equivariant

    def terms_kernel(self) -> Partial:
        """A function from the distribution to a list of ``ScoreTerm``."""
        raise NotImplementedError

    def duration_kernel(self) -> Partial:
        """A function from the distribution to the mean length of the test."""
        raise NotImplementedError

    def failures_kernel(self) -> Partial:
        """A function from the distribution to the mean number of failures."""
        return Partial(_total_exposure, self.terms_kernel())

    def resized(self, n: int) -> Plan:
        """The like plan for another number of units."""
        return type(self)(**{**self.settings(), "n": n})

    def settings(self) -> dict[str, Any]:
        """The constructor's arguments."""
        return {name: getattr(self, name) for name in self._fields}

    @property
    def fingerprint(self) -> object:
        """What tells this plan from others, where it is part of a kernel's code."""
        return sorted(vars(self).items())

    def _flatten(self) -> tuple[list[PyTree], tuple[tuple[str, object], ...]]:
        static = tuple(item for item in vars(self).items() if item[0] not in self._continuous)
        return [getattr(self, name) for name in self._continuous], tuple(sorted(static))

    @classmethod
    def _unflatten(cls, static: tuple[tuple[str, object], ...], leaves: PyTree) -> Self:
        # JAX may put any object at a leaf, which the constructor would refuse.
        plan = cls.__new__(cls)
        vars(plan).update(static, **dict(zip(cls._continuous, leaves, strict=True)))
        return plan

    def __setattr__(self, name: str, value: object) -> None:
        if name in vars(self):
            raise AttributeError("a plan cannot be changed; make a new one")
        super().__setattr__(name, value)

    def _identity(self) -> tuple[object, ...]:
        leaves, structure = jax.tree.flatten(self)
        return structure, *(tuple(np.ravel(leaf).tolist()) for leaf in leaves)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Plan) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def __repr__(self) -> str:
        def show(value: object) -> str:
            return repr(value.tolist() if isinstance(value, np.ndarray | np.generic) else value)

        settings = ", ".join(f"{name}={show(value)}" for name, value in self.settings().items())
        return f"{type(self).__name__}({settings})"


@cached_jit(static=1)
def _sample(
    replications: int | None, key: Array, plan: Plan, distribution: LifetimeDistribution
) -> Lifetimes:
    def draw(key: Array) -> Lifetimes:
        return plan.draw(key, distribution).lifetimes()

    if replications is None:
        return draw(key)
    return jax.vmap(draw)(replication_keys(key, jnp.arange(replications)))


@cached_jit(effort=Effort.LIGHT)
def _apply(function: Partial, distribution: LifetimeDistribution) -> Array:
    return function(distribution)


def _total_exposure(terms: Partial, distribution: LifetimeDistribution) -> Scalar:
    return sum((term.weight * jnp.exp(term.log_weight)).sum() for term in terms(distribution))


def lifetimes_at(source: Source, log_hazard_sum: Array) -> Points:
    """One unit failing at each of these log cumulative hazards."""
    distribution = source.distribution
    with in_a_batch():
        log_age = computed_once(source.log_age_at(log_hazard_sum))
    if Structure(distribution).origin is None and not LogFunctions(distribution).whole_line:
        return Points(jnp.exp(log_age), log_age, jnp.ones_like(log_age))
    return Points.at(LogFunctions(distribution).time_of(log_age), jnp.ones_like(log_age))


def exponential_draws(key: Array, n: int) -> Array:
    """Standard exponential draws, never 0 and never infinite."""
    if traces_float32():
        uniform, rest = threefry.uniform_and_rest(key, n)
        with in_a_batch():
            return -jnp.where(rest < 0.5, log1p(-rest), jnp.log(uniform))
    return -vector_log(threefry.open_uniform(key, n))


def independent_lifetimes(key: Array, source: Source, n: int) -> Points:
    """The lifetimes of ``n`` units, in no order."""
    return lifetimes_at(source, vector_log(exponential_draws(key, n)))


def censor(lifetimes: Points, limit: Real, log_limit: Real) -> Rows:
    """The record of units that are watched until a limit."""
    failed = lifetimes.time <= limit
    time = jnp.where(failed, lifetimes.time, limit)
    log_time = jnp.where(failed, lifetimes.log_time, log_limit)
    weight = failed * lifetimes.weight
    rows = Rows(Points(time, log_time, weight), Points(time, log_time, lifetimes.weight - weight))
    if jnp.ndim(limit):
        return rows
    # Survivors that share a time are one row. With none, it lies where nothing can overflow.
    left = (lifetimes.weight - weight).sum(keepdims=True)
    last = jnp.where(left > 0, limit, time[0]), jnp.where(left > 0, log_limit, log_time[0])
    return Rows(
        rows.failures, Points(*last, left), signed=rows.signed_exits(), whole=rows.lifetimes()
    )


def whole_number(value: object, name: str, least: int) -> int:
    """A setting that counts something, checked."""
    if is_traced(value):
        raise TypeError(f"{name} sets array sizes, so it cannot be traced")
    number = np.asarray(value)
    if number.ndim or number.dtype.kind not in "iuf" or not least <= number < np.inf or number % 1:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(number)


def positive_time(value: object, name: str) -> Scalar:
    """A setting that is one time, checked unless it is traced."""
    time = as_real(value)
    if np.ndim(time) or not (is_traced(time) or 0 < time < np.inf):
        raise ValueError(f"{name} must be one positive, finite time, not {value!r}")
    return time if is_traced(time) else float(time)


def require_plan(plan: object) -> None:
    """Refuse anything but a plan."""
    if not isinstance(plan, Plan):
        raise TypeError(f"expected a plan such as jaxlife.TypeII(30, 22) but got {plan!r}")
