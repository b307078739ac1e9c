"""What every test plan can do, and what each must say about itself.

Beside its public members, other packages may ask a ``Plan`` for ``draw``, the three kernels,
``resized``, ``most_units``, ``equivariant``, ``has_end``, ``members``, ``tabulated`` and
``settings``. Kernels are ``Partial`` objects: what differs between two plans of one kind travels as
arrays, so that trying many of them compiles once.
"""

from __future__ import annotations

import functools
import inspect
from collections import Counter
from typing import Any, ClassVar, Protocol, Self, runtime_checkable

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

from jaxlife.data.covariates import Covariates
from jaxlife.data.guards import require_one
from jaxlife.data.life_tests import modes_of_rows, one_test, rows_of_test
from jaxlife.data.lifetimes import Lifetimes
from jaxlife.data.plan_names import PLANS
from jaxlife.data.rows import Rows
from jaxlife.data.validation import doubt_row_order
from jaxlife.distributions.base import LifetimeDistribution
from jaxlife.distributions.checks import require_single
from jaxlife.distributions.interface import LogFunctions
from jaxlife.distributions.own_support import SUPPORT_ADVICE
from jaxlife.errors import warn
from jaxlife.plans import at_risk, declared
from jaxlife.plans.chain import Chain, chain_of, draw_test
from jaxlife.plans.modes import with_modes
from jaxlife.plans.order_statistics import log_hazard_sum_at
from jaxlife.plans.source import Source
from jaxlife.runtime.arguments import ascending_times, whole_number
from jaxlife.runtime.arrays import Array, PyTree, Real, RealLike, Scalar
from jaxlife.runtime.compiling import cached_jit
from jaxlife.runtime.effort import Effort
from jaxlife.runtime.fingerprints import is_librarys
from jaxlife.runtime.keys import as_key, replication_keys
from jaxlife.runtime.precision import is_traced, run_kernel

# A cumulative hazard that is the same at both has levelled off.
_AGES_FOR_EVER = np.exp([40.0, 80.0])


@runtime_checkable
class LifeByCondition(Protocol):
    """A regression with its values, as far as a plan needs it."""

    @property
    def batch_column(self) -> str | None: ...

    def at(self, conditions: object, /) -> LifetimeDistribution: ...

    def with_levels_of(self, covariates: Covariates) -> LifeByCondition: ...


class Plan:
    """A way to run a life test. Subclass it for a scheme of your own.

    Set ``n``, the units that start, and ``times``, any ascending times at which something happens.
    Then define ``at_failure``, ``at_time`` or both. The test is over once no unit is running, and
    the survivors that are withdrawn are chosen at random. A plan cannot be changed once it is made.

    Examples:
        >>> import jaxlife as jl
        >>> class Halving(jl.Plan):
        ...     n = 15
        ...
        ...     def at_failure(self, failures, running, passed):
        ...         return running // 2
        >>> print(f"{Halving().expected_failures(jl.Weibull(1000.0, 2.0)):.1f}")
        4.0
    """

    n: int
    times: Any = ()
    #: The constructor's arguments, and those of them that may be traced.
    _fields: ClassVar[tuple[str, ...] | None] = None
    _continuous: ClassVar[tuple[str, ...]] = ()
    #: Whether its rules look at the count of failures, which multiplies its states.
    _reads_failures: ClassVar[bool] = True
    #: Whether its tests are drawn against the cumulative hazard at its ``times``.
    _draws_by_hazard: ClassVar[bool] = True

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_pytree_node(cls, cls._flatten, cls._unflatten)
        PLANS.setdefault(cls.__name__, cls)

    def at_failure(self, failures: int, running: int, passed: int) -> int:
        """How many survivors to withdraw at a failure: by default none.

        Args:
            failures: How many have been seen, this one included.
            running: The units that still run, this one not among them.
            passed: How many of ``times`` have passed.

        Returns:
            A whole number from 0 to ``running``.

        Examples:
            >>> import jaxlife as jl
            >>> jl.TypeII(30, 22).at_failure(failures=22, running=8, passed=0)
            8
        """
        return 0

    def at_time(self, failures: int, running: int, passed: int) -> int:
        """How many survivors to withdraw at one of ``times``: by default none.

        Args:
            failures: How many have been seen.
            running: The units that still run.
            passed: How many of ``times`` have passed, this one included.

        Returns:
            A whole number from 0 to ``running``.

        Examples:
            >>> import jaxlife as jl
            >>> jl.TypeI(30, 500.0).at_time(failures=6, running=24, passed=1)
            24
        """
        return 0

    def declare(self, data: Lifetimes | RealLike, *, mode: object = None) -> Lifetimes:
        """Real data as having followed this plan, which simulated limits and tests then repeat.

        Args:
            data: The rows, or only the failure times, from which the withdrawals then follow.
            mode: With failure times, the cause of each.

        Returns:
            The data, with this as their ``plan``.

        Raises:
            DataError: If the plan could not have given these data.

        Examples:
            >>> import jaxlife as jl
            >>> jl.Hybrid(10, failures=3, end=50.0).declare([12, 30]).describe()
            '10 units: 2 failures, 8 survivors'
        """
        if not isinstance(data, Lifetimes):
            doubt_row_order(data=data, mode=mode)
            data = self._of_failures(one_test(data), mode)
        elif mode is not None:
            raise TypeError("rows hold their own modes")
        declared.require_whole_test(data := require_one(data), self.n)
        self._require_rows(data)
        return data.following(self)

    def _withdrawals(self, failures: Array) -> Counter[float]:
        return declared.withdrawals(self.n, self.times, self.at_failure, self.at_time, failures)

    def _of_failures(self, failures: Array, mode: object) -> Lifetimes:
        left = self._withdrawals(failures)
        lower, upper, count = rows_of_test(failures, [*left], [*left.values()], 0)
        return Lifetimes(lower, upper, count, mode=modes_of_rows(mode, len(failures), len(lower)))

    def _require_rows(self, data: Lifetimes) -> None:
        declared.require_survivors(data, self._withdrawals(declared.exact_failures(data)))

    def sample(
        self,
        key: int | Array,
        distribution: LifetimeDistribution | LifeByCondition,
        replications: int | None = None,
    ) -> Lifetimes:
        """Simulate the test.

        Args:
            key: A JAX random key, or an integer seed.
            distribution: The distribution of life.
            replications: If given, the result is a batch of so many data sets.

        Returns:
            One data set, or a batch with the replications on its first axis.

        Raises:
            ValueError: If the parameters are arrays, or the test might never end.

        Examples:
            >>> import jaxlife as jl
            >>> tests = jl.TypeII(30, 22).sample(0, jl.Weibull(1000.0, 2.0), replications=200)
            >>> len(tests), tests[0].describe()
            (200, '30 units: 22 failures, 8 survivors')
        """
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
        """The mean number of units that fail during the test, seen to or not.

        Args:
            distribution: The distribution of life.

        Returns:
            That mean, by quadrature or in closed form.

        Raises:
            ValueError: If the parameters are arrays, or the test might never end.

        Examples:
            >>> import jaxlife as jl
            >>> print(f"{jl.TypeI(30, 500.0).expected_failures(jl.Weibull(1000.0, 2.0)):.2f}")
            6.64
        """
        return run_kernel(_apply, self.failures_kernel(), self.members(distribution))

    def expected_duration(self, distribution: LifetimeDistribution) -> Real:
        """The mean time until the test stops or no unit is left; it can be infinite.

        Args:
            distribution: The distribution of life.

        Returns:
            That mean, in the distribution's unit of time.

        Raises:
            ValueError: If the parameters are arrays.

        Examples:
            >>> import jaxlife as jl
            >>> print(f"{jl.TypeII(25, 1).expected_duration(jl.Weibull(1000.0, 2.0)):.1f}")
            177.2
        """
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
        return draw_test(key, source, *self._tables)

    @classmethod
    def _is_by_rule(cls) -> bool:
        """Whether its chain gives all its figures, since it has no formulas of its own."""
        return cls._draw_times is Plan._draw_times and cls.draw is Plan.draw

    @functools.cached_property
    def _tables(self) -> tuple[Chain, Array]:
        """All that kernels see of a plan by rule, so that like plans share them."""
        if not hasattr(self, "n"):
            raise TypeError(f"{type(self).__name__} must set n, the units that start")
        times = ascending_times(self.times, "stated") if len(self.times) else np.zeros(0)
        rules = self.at_failure, self.at_time, self._reads_failures
        return chain_of(whole_number(self.n, "n", 1), len(times) + 1, *rules), times

    @property
    def most_units(self) -> int:
        """For which the like plan's information can be had."""
        return at_risk.MOST_UNITS if self._is_by_rule() else 10**8

    @property
    def equivariant(self) -> bool:
        """Whether the test stops by counts alone, so that rescaling time changes nothing."""
        return self._is_by_rule() and not len(self._tables[1])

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
        if not (is_librarys(type(distribution)) or is_traced(distribution, self)):
            self._check_users_formulas(distribution)
        return distribution

    def _check_users_formulas(self, distribution: LifetimeDistribution) -> None:
        """Nothing but their values tells whether lives end, or whether some never do."""
        times = np.asarray(self.times if self._draws_by_hazard else (), float)
        if self.has_end and not len(times):
            return
        levels = run_kernel(_levels_at, distribution, np.append(times, _AGES_FOR_EVER))
        if is_traced(levels):
            return
        if (undefined := np.isnan(levels[: len(times)])).any():
            raise ValueError(
                f"{distribution!r} has a survival of NaN at the plan's time "
                f"{times[undefined][0]:.6g}. {SUPPORT_ADVICE}"
            )
        if not self.has_end and levels[-1] < min(levels[-2] + 1e-6, 3.0):
            warn(
                f"Some units of {distribution!r} never fail, so {self!r} might never end. No "
                "figure allows for that: give the plan an end in time."
            )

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
        return self._tables[0].has_end if self._is_by_rule() else not self.equivariant

    def terms_kernel(self) -> Partial:
        """A function from the distribution to a list of ``ScoreTerm``."""
        return Partial(at_risk.exposure_terms, *self._tables, at_risk.log_binomials(self.n))

    def duration_kernel(self) -> Partial:
        """A function from the distribution to the mean length of the test."""
        return Partial(at_risk.duration, *self._tables, at_risk.log_binomials(self.n))

    def failures_kernel(self) -> Partial:
        """A function from the distribution to the mean number of failures."""
        return Partial(_total_exposure, self.terms_kernel())

    def resized(self, n: int) -> Plan:
        """The like plan for another number of units."""
        if "n" not in (settings := self.settings()):
            raise ValueError(f"{self!r} has no like plan of another size")
        return type(self)(**settings | {"n": n})

    def settings(self) -> dict[str, object]:
        """The constructor's arguments."""
        names = self._fields or inspect.signature(type(self)).parameters
        return {name: getattr(self, name) for name in names if hasattr(self, name)}

    @property
    def fingerprint(self) -> object:
        """What tells this plan from others, where it is part of a kernel's code."""
        return (self.n, *self._tables) if self._is_by_rule() else sorted(vars(self).items())

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "_tables"}

    def _flatten(self) -> tuple[list[PyTree], tuple[tuple[str, object], ...]]:
        if self._is_by_rule():
            return [self._tables], (("n", self.n),)
        static = tuple(item for item in vars(self).items() if item[0] not in self._continuous)
        return [getattr(self, name) for name in self._continuous], tuple(sorted(static))

    @classmethod
    def _unflatten(cls, static: tuple[tuple[str, object], ...], leaves: PyTree) -> Self:
        # JAX may put any object at a leaf, which the constructor would refuse.
        plan = cls.__new__(cls)
        names = ("_tables",) if cls._is_by_rule() else cls._continuous
        vars(plan).update(static, **dict(zip(names, leaves, strict=True)))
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


@cached_jit()
def _levels_at(distribution: LifetimeDistribution, times: Array) -> Array:
    return log_hazard_sum_at(distribution, times)


def _total_exposure(terms: Partial, distribution: LifetimeDistribution) -> Scalar:
    return sum((term.weight * jnp.exp(term.log_weight)).sum() for term in terms(distribution))


def require_plan(plan: object) -> None:
    """Refuse anything but a plan."""
    if not isinstance(plan, Plan):
        raise TypeError(f"expected a plan such as jaxlife.TypeII(30, 22) but got {plan!r}")
