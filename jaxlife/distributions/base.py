"""The base class: a family is two log functions of log time, and the rest is derived."""

import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike
from numpyro.distributions import constraints
from numpyro.distributions.util import promote_shapes

from jaxlife.distributions import derived, interval_chance, outlines, own_support, uneven_moments
from jaxlife.distributions.stable_pytree import StablePytree
from jaxlife.numerics.logspace import log_cdf_from
from jaxlife.runtime.arrays import Array, Real, Scalar
from jaxlife.runtime.fingerprints import package_of
from jaxlife.runtime.precision import array_module, as_real, is_traced, log_of_time


class LifetimeDistribution(StablePytree):
    """A family of lifetimes, as a NumPyro distribution.

    A subclass lists its parameters in ``arg_constraints``, passes them to ``__init__`` by
    name, and defines either ``_log_hazard`` and ``_log_cumulative_hazard`` or ``_log_prob``
    and ``_log_survival``. Each takes the log of an age inside the support. That is all positive
    times, unless ``support`` is another NumPyro constraint, or a property that gives one.

    Args:
        batch_shape: By default that of the parameters, broadcast together.
        validate_args: Whether NumPyro checks the parameters and the values.
        **parameters: The values of those in ``arg_constraints``.

    Raises:
        ValueError: If a parameter is outside its range.
        TypeError: If the subclass lacks its two log functions.

    Examples:
        >>> import jax.numpy as jnp
        >>> from numpyro.distributions import constraints
        >>> import jaxlife as jl
        >>> class RisingHazard(jl.LifetimeDistribution):
        ...     arg_constraints = {"slope": constraints.positive}
        ...
        ...     def __init__(self, slope):
        ...         super().__init__(slope=slope)
        ...
        ...     def _log_hazard(self, log_age):
        ...         return jnp.log(self.slope) + log_age
        ...
        ...     def _log_cumulative_hazard(self, log_age):
        ...         return jnp.log(self.slope / 2) + 2 * log_age
        >>> print(f"{RisingHazard(0.5).survival(2.0):.3f}")
        0.368
    """

    support: constraints.Constraint = constraints.positive
    #: A member that a result hands out keeps the result's code here: see ``recorded``.
    pytree_aux_fields: tuple[str, ...] = ("_kept_code",)

    #: The parameter that only stretches time, if there is one.
    _scale_name: ClassVar[str | None] = None
    #: The parameter that only stretches log time, if there is one.
    _spread_name: ClassVar[str | None] = None
    #: The parameter that only shifts time, if there is one.
    _origin_name: ClassVar[str | None] = None
    #: Failing a scale, the parameter that chiefly sets how long life is.
    _lead_name: ClassVar[str | None] = None
    #: Whether the log functions take the time itself, of either sign, in place of a log age.
    _whole_line: Any = False
    #: Whether some values of the parameters let units last for ever.
    _can_last_for_ever: ClassVar[bool] = False
    #: Whether the quantile takes less time than looking it up in a table.
    _has_cheap_quantile: ClassVar[bool] = False
    #: Whether its formulas are not ours, and so may hide anything.
    _has_unknown_form: ClassVar[bool] = False
    #: Families of one kind are nested, by the parameter values that each implies.
    _kind: ClassVar[str | None] = None
    _implied: ClassVar[dict[str, float]] = {}
    #: For a family that is made of others, how.
    _recipe: ClassVar[Any] = None

    def __init__(
        self,
        # A checker would hold every value of ``family(**params)`` to any narrower type here.
        batch_shape: Any = None,
        *,
        validate_args: Any = None,
        **parameters: ArrayLike,
    ) -> None:
        if parameters and (missing := self._missing_log_function()):
            raise TypeError(f"{type(self).__name__} must define {missing}, of log age")
        values = promote_shapes(*map(as_real, parameters.values()))
        for name, value in zip(parameters, values, strict=True):
            setattr(self, name, value)
        shape = self._parameter_shape() if batch_shape is None else batch_shape
        super().__init__(batch_shape=shape, validate_args=validate_args)

    def __init_subclass__(cls, **kwargs: object) -> None:
        super().__init_subclass__(**kwargs)
        if "arg_constraints" in vars(cls):
            cls.reparametrized_params = list(cls.arg_constraints)
        # A stand-in has recordings of formulas that are confined already.
        if "_original" in vars(cls) or cls._missing_log_function():
            return
        if own_support.has_own_support(cls):
            own_support.confine(cls)
        users = [vars(base) for base in cls._ancestry() if package_of(base) != "jaxlife"]
        written = any(name in members for members in users for name in own_support.LOG_FUNCTIONS)
        # The information about a threshold needs the rule that has no outline.
        if written and not cls._origin_name:
            cls._has_unknown_form = True

    @classmethod
    def _ancestry(cls) -> tuple[type, ...]:
        """The class, and its bases short of this one."""
        return cls.__mro__[: cls.__mro__.index(LifetimeDistribution)]

    @classmethod
    def _missing_log_function(cls) -> str | None:
        """A base of several families may leave them open."""
        written = [*map(vars, cls._ancestry())]
        for pair in ("_log_hazard", "_log_prob"), ("_log_cumulative_hazard", "_log_survival"):
            if not any(name in members for members in written for name in pair):
                return " or ".join(pair)
        return None

    def __repr__(self) -> str:
        if self._parameter_shape() or is_traced(self) or not self.arg_constraints:
            return super().__repr__()
        fields = ", ".join(f"{name}={value:.6g}" for name, value in self._params().items())
        return f"{type(self).__name__}({fields})"

    # The public functions of time.

    def log_prob(self, value: ArrayLike, intermediates: object = None) -> Array:
        """The log density.

        Args:
            value: The times.
            intermediates: Part of NumPyro's protocol, and not used.

        Returns:
            log f at each time, broadcast against the parameters.

        Examples:
            >>> import jaxlife as jl
            >>> print(f"{jl.Weibull(1000.0, 2.0).log_prob(500.0):.3f}")
            -7.158
        """
        return self._with_onset(self._log_prob, value, at_infinity=-np.inf)

    def log_hazard(self, value: ArrayLike) -> Array:
        """The log of the failure rate among survivors; NaN at an infinite time.

        Args:
            value: The times.

        Returns:
            log f - log S at each time, broadcast against the parameters.

        Examples:
            >>> import jaxlife as jl
            >>> print(f"{jl.Weibull(1000.0, 2.0).log_hazard(500.0):.3f}")
            -6.908
        """
        return self._with_onset(self._log_hazard, value, at_infinity=np.nan)

    def log_cdf(self, value: ArrayLike) -> Array:
        """The log of the probability of failure by ``value``.

        Args:
            value: The times.

        Returns:
            log F at each time, broadcast against the parameters.

        Examples:
            >>> import jaxlife as jl
            >>> print(f"{jl.Weibull(1000.0, 2.0).log_cdf(1.0):.2f}")
            -13.82
        """
        return self._evaluate(self._log_cdf, value, before=-np.inf, at_infinity=0.0)

    def log_survival(self, value: ArrayLike) -> Array:
        """The log of the probability of outliving ``value``.

        Args:
            value: The times.

        Returns:
            log S at each time, broadcast against the parameters.

        Examples:
            >>> import jaxlife as jl
            >>> print(f"{jl.Weibull(1000.0, 2.0).log_survival(10_000.0):.1f}")
            -100.0
        """
        return self._evaluate(self._log_survival, value, before=0.0, at_infinity=-np.inf)

    def cdf(self, value: ArrayLike) -> Array:
        """The probability of failure by ``value``.

        Args:
            value: The times.

        Returns:
            F at each time, broadcast against the parameters.

        Examples:
            >>> import jaxlife as jl
            >>> print(f"{jl.Weibull(1000.0, 2.0).cdf(1000.0):.3f}")
            0.632
        """
        return jnp.exp(self.log_cdf(value))

    def survival(self, value: ArrayLike) -> Array:
        """The probability of outliving ``value``: the reliability.

        Args:
            value: The times.

        Returns:
            S at each time, broadcast against the parameters.

        Examples:
            >>> import jaxlife as jl
            >>> print(f"{jl.Weibull(1000.0, 2.0).survival(500.0):.3f}")
            0.779
        """
        return jnp.exp(self.log_survival(value))

    def hazard(self, value: ArrayLike) -> Array:
        """The failure rate among survivors.

        Args:
            value: The times.

        Returns:
            f / S at each time, broadcast against the parameters.

        Examples:
            >>> import jaxlife as jl
            >>> print(f"{jl.Weibull(1000.0, 2.0).hazard(500.0):.4f}")
            0.0010
        """
        return jnp.exp(self.log_hazard(value))

    def cumulative_hazard(self, value: ArrayLike) -> Array:
        """The integral of the hazard, ``-log_survival``.

        Args:
            value: The times.

        Returns:
            H at each time, broadcast against the parameters.

        Examples:
            >>> import jaxlife as jl
            >>> print(f"{jl.Weibull(1000.0, 2.0).cumulative_hazard(500.0):.3f}")
            0.250
        """
        return 0.0 - self.log_survival(value)

    def icdf(self, q: ArrayLike) -> Array:
        """The time by which the share ``q`` has failed; NaN outside [0, 1].

        Args:
            q: The failed shares.

        Returns:
            The quantile at each share, broadcast against the parameters.

        Examples:
            >>> import jaxlife as jl
            >>> print(f"{jl.Weibull(1000.0, 2.0).icdf(0.1):.1f}")
            324.6
        """
        q = jnp.asarray(as_real(q))
        interior = (q > 0) & (q < 1)
        time = self._time_at(jnp.log(-jnp.log1p(-jnp.where(interior, q, 0.5))))
        first, last = self._ends
        ends = jnp.where(q == 0, first, jnp.where(q == 1, last, np.nan))
        return jnp.where(interior, time, ends)

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        """Draws that can be differentiated in the parameters.

        Args:
            key: A JAX random key.
            sample_shape: The leading axes of the draws.

        Returns:
            Lifetimes shaped ``sample_shape``, and then as the parameters are.

        Examples:
            >>> import jax
            >>> import jaxlife as jl
            >>> jl.Weibull(1000.0, 2.0).sample(jax.random.key(0), (5,)).shape
            (5,)
        """
        # Minus a Gumbel draw is the log of an exponential one, and is never infinite.
        shape = (*sample_shape, *self._parameter_shape())
        return self._time_at(-jax.random.gumbel(key, shape))

    @property
    def mean(self) -> Array:
        """The mean life, ``inf`` where there is none."""
        return self._origin + self._mean_age()

    @property
    def variance(self) -> Array:
        """The variance, ``inf`` where there is none."""
        if self._is_uneven:
            return uneven_moments.variance(self)
        moment = derived.variance_of_time if self._whole_line else derived.variance_of_age
        return moment(self._log_quantile, self._parameter_shape())

    def entropy(self) -> Array:
        """The differential entropy, in nats; NaN where some units never fail.

        Returns:
            The mean of -log f, with the shape of the parameters.

        Examples:
            >>> import jaxlife as jl
            >>> print(f"{jl.Weibull(1000.0, 2.0).entropy():.2f}")
            7.50
        """
        return uneven_moments.entropy(self) if self._is_uneven else -self._mean_of(self._log_prob)

    def expand(self, batch_shape: Sequence[int]) -> Self:
        """The same family with broadcast parameters, so that it keeps its tail functions."""
        shape = tuple(batch_shape)
        if shape == self.batch_shape:
            return self
        shape = jnp.broadcast_shapes(shape, self.batch_shape)
        return self._reshaped(lambda leaf: jnp.broadcast_to(leaf, shape), shape)

    # What a family defines. Each default follows from the others.

    def _log_hazard(self, log_age: Array) -> Array:
        return self._log_prob(log_age) - self._log_survival(log_age)

    def _log_cumulative_hazard(self, log_age: Array) -> Array:
        return jnp.log(-self._log_survival(log_age))

    def _log_prob(self, log_age: Array) -> Array:
        return self._log_hazard(log_age) + self._log_survival(log_age)

    def _log_survival(self, log_age: Array) -> Array:
        return -jnp.exp(self._log_cumulative_hazard(log_age))

    def _log_cdf(self, log_age: Array) -> Array:
        return log_cdf_from(self._log_cumulative_hazard(log_age))

    def _log_quantile(self, log_hazard_sum: Array) -> Array:
        """The inverse of ``_log_cumulative_hazard``."""
        return self._solved_quantile(log_hazard_sum)

    def _mean_age(self) -> Array:
        if self._is_uneven:
            return uneven_moments.mean_age(self)
        if self._whole_line:
            return self._mean_of(lambda time: time)
        return derived.mean_of_age(self._log_quantile, self._parameter_shape())

    def _onset(self) -> tuple[Array | float, Array | float]:
        """``(k, log h)``: the cdf starts as ``age**k``, and at hazard ``h`` if ``k`` is 1."""
        return np.inf, -np.inf

    @property
    def _log_scale(self) -> Scalar:
        """The log of an age at which every log function is finite."""
        return (
            0.0 if self._scale_name is None else self._log_scale_of(getattr(self, self._scale_name))
        )

    @property
    def _lasts_for_ever(self) -> bool:
        """Whether the form lets some units never fail."""
        return False

    @property
    def _is_uneven(self) -> bool:
        """Whether its quantile function may have kinks or jumps, so that it needs its outline."""
        inner = any(part._is_uneven for part in self._inner_lives)
        return self._has_unknown_form or inner or bool(self._kink_times)

    def _outline_at(self, log_hazard_sums: Array) -> list[Array]:
        """Times between which it is smooth, each along a first axis."""
        if self._has_unknown_form:
            own = outlines.searched_outline(self, log_hazard_sums)
        else:
            own = [self._time_at(jnp.asarray(log_hazard_sums))]
        uneven = (part for part in self._inner_lives if part._is_uneven)
        inner = (each for part in uneven for each in part._outline_at(log_hazard_sums))
        return [*own, *inner, *self._kink_outline]

    @property
    def _kink_outline(self) -> list[Array]:
        return [jnp.moveaxis(each, -1, 0) for each in self._kink_times]

    # How the scale and the spread of log time are written as parameters.

    @classmethod
    def _scale_value(cls, log_scale: Real) -> Scalar:
        """The value of the scale parameter that gives this ``_log_scale``."""
        return array_module(log_scale).exp(log_scale)

    @classmethod
    def _log_scale_of(cls, value: Real) -> Scalar:
        """The inverse of ``_scale_value``."""
        return array_module(value).log(value)

    @classmethod
    def _spread_value(cls, spread: Real) -> Scalar:
        """The spread parameter for a spread of log time, and the other way round."""
        return 1 / spread

    # What follows for every family. Other packages ask for it through ``interface``.

    @classmethod
    @functools.cache
    def _names(cls) -> tuple[str, ...]:
        """The parameters in constructor order."""
        order = [name for name in inspect.signature(cls).parameters if name in cls.arg_constraints]
        return (*order, *(name for name in cls.arg_constraints if name not in order))

    def _params(self) -> dict[str, Real]:
        return {name: getattr(self, name) for name in self._names()}

    def _replace(self, changes: Mapping[str, Real]) -> Self:
        return type(self)(**{**self._params(), **changes})

    def _parameter_shape(self) -> tuple[int, ...]:
        # Read from the leaves, because vmap leaves a stale batch_shape behind.
        parts = self._arrays_and_lives()
        return jnp.broadcast_shapes(
            *(part._parameter_shape() if _is_lifetime(part) else np.shape(part) for part in parts)
        )

    def _arrays_and_lives(self) -> list[Any]:
        fields = [vars(self).get(name) for name in self.gather_pytree_data_fields()]
        return jax.tree.leaves(fields, is_leaf=_is_lifetime)

    def _reshaped(self, change: Callable[[Real], Real], shape: tuple[int, ...]) -> Self:
        """With every parameter changed alike, to a batch of this shape."""
        changed = jax.tree.map(
            lambda part: part._reshaped(change, shape) if _is_lifetime(part) else change(part),
            self,
            is_leaf=lambda part: part is not self and _is_lifetime(part),
        )
        changed._batch_shape = shape
        return changed

    def _mean_of(self, function: Callable[[Array], Array]) -> Array:
        """The mean of a function of the log age."""
        log_age, log_weight = derived.moment_rule(self._log_quantile, self._parameter_shape())
        weight = jnp.exp(log_weight)
        finite = (weight == 0) | (log_age < np.inf)
        typical = jax.lax.stop_gradient(self._log_scale)
        log_age = jnp.where((weight > 0) & finite, log_age, typical)
        terms = jnp.where(weight > 0, function(log_age), 0.0) * weight
        return jnp.where(finite.all(axis=0), terms.sum(axis=0), np.nan)

    def _solved_quantile(self, log_hazard_sum: Array) -> Array:
        """``_log_quantile`` by bisection."""
        shape = jnp.broadcast_shapes(jnp.shape(log_hazard_sum), self._parameter_shape())
        dtype = jnp.result_type(log_hazard_sum, float, *jax.tree.leaves(self))
        target = jnp.broadcast_to(jnp.asarray(log_hazard_sum, dtype), shape)
        return derived.invert(self._log_cumulative_hazard, target, self._log_scale)

    @property
    def _origin(self) -> Scalar:
        return 0.0 if self._origin_name is None else getattr(self, self._origin_name)

    @property
    def _ends(self) -> tuple[Real, Real]:
        """Of the support."""
        if own_support.has_own_support(type(self)):
            first, last = own_support.bounds_of(self.support)
            return array_module(first, self._origin).maximum(first, self._origin), last
        return -np.inf if self._whole_line else self._origin, np.inf

    @property
    def _inner_lives(self) -> Sequence["LifetimeDistribution"]:
        """The lives of which it is made: a baseline, say, or components."""
        return [*filter(_is_lifetime, self._arrays_and_lives())]

    @property
    def _kink_times(self) -> list[Array]:
        """Times at which the hazard takes a step or a kink, each along a last axis."""
        return []

    def _time_of(self, log_age: Array) -> Array:
        return jnp.asarray(log_age) if self._whole_line else self._origin + jnp.exp(log_age)

    def _time_at(self, log_hazard_sum: Array) -> Array:
        return self._time_of(self._log_quantile(log_hazard_sum))

    def _locate(self, time: Real, log_time: Real) -> tuple[Array, Array]:
        """Whether times lie past the origin, and their log ages, made harmless where not."""
        if self._whole_line:
            log_time = time
        elif self._origin_name is not None:
            log_time = log_of_time(jnp.asarray(time) - self._origin)
        inside = jnp.asarray(log_time != -np.inf)
        return inside, jnp.where(inside, log_time, jax.lax.stop_gradient(self._log_scale))

    def _log_between(
        self, lower: tuple[Array, Array], upper: tuple[Array, Array], width: Array | None
    ) -> Array:
        """The log probability of an interval, each end given as a time and its log.

        ``width`` may be ``None`` where no interval is narrow.
        """
        return interval_chance.log_between(self, lower, upper, width)

    def _log_difference(
        self, ends: Array, started: Array, short: Array | bool
    ) -> tuple[Array, Array]:
        """From the log ages at both ends, and the ``short`` intervals in which that cancels."""
        return interval_chance.difference_of_hazards(self, ends, started, short)

    def _evaluate(
        self,
        function: Callable[[Array], Array],
        value: ArrayLike,
        before: float,
        at_infinity: Real,
    ) -> Array:
        value = as_real(value)
        endless = value == np.inf
        finite = array_module(value).where(endless, -np.inf, value)
        inside, log_age = self._locate(finite, log_of_time(finite))
        return jnp.where(inside, function(log_age), jnp.where(endless, at_infinity, before))

    def _with_onset(
        self, function: Callable[[Array], Array], value: ArrayLike, at_infinity: float
    ) -> Array:
        power, log_rate = self._onset()
        onset = jnp.where(power == 1, log_rate, jnp.where(power < 1, np.inf, -np.inf))
        result = self._evaluate(function, value, before=-np.inf, at_infinity=at_infinity)
        return (
            result if self._whole_line else jnp.where(as_real(value) == self._origin, onset, result)
        )


def _is_lifetime(part: object) -> bool:
    return isinstance(part, LifetimeDistribution)


Family = type[LifetimeDistribution]
