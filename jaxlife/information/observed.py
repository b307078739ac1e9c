"""Scores and observed information, by automatic differentiation."""

import functools
from collections.abc import Callable, Iterable

import jax
import jax.numpy as jnp

from jaxlife.data.guards import require_lifetimes, require_one
from jaxlife.data.lifetimes import Lifetimes
from jaxlife.data.rows import Rows
from jaxlife.distributions.base import LifetimeDistribution
from jaxlife.distributions.checks import free_names, require_single
from jaxlife.distributions.interface import LogFunctions
from jaxlife.models.likelihood import total_log_likelihood
from jaxlife.runtime.arrays import Array
from jaxlife.runtime.compiling import cached_jit
from jaxlife.runtime.effort import Effort
from jaxlife.runtime.precision import is_traced, run_kernel


def observed_information(
    distribution: LifetimeDistribution, data: Lifetimes, fixed: Iterable[str] = ()
) -> Array:
    """Minus the Hessian of the log-likelihood, over the parameters not named in ``fixed``.

    Args:
        distribution: The distribution at whose parameters it is taken.
        data: The lifetimes.
        fixed: The names of the parameters that are known, and so left out.

    Returns:
        A matrix over those parameters, in constructor order.

    Raises:
        ValueError: If the parameters are arrays, or ``fixed`` has an unknown name or all of them.

    Examples:
        >>> import jaxlife as jl
        >>> data = jl.Lifetimes.type_i([2.0], n=3, end=5.0)
        >>> print(jl.observed_information(jl.Exponential(0.5), data).round(6))
        [[4.]]
    """
    return _derivative(_information, distribution, data, fixed)


def score(distribution: LifetimeDistribution, data: Lifetimes, fixed: Iterable[str] = ()) -> Array:
    """The gradient of the log-likelihood, over the parameters not named in ``fixed``.

    Args:
        distribution: The distribution at whose parameters it is taken.
        data: The lifetimes.
        fixed: The names of the parameters that are known, and so left out.

    Returns:
        A vector over those parameters, in constructor order.

    Raises:
        ValueError: If the parameters are arrays, or ``fixed`` has an unknown name or all of them.

    Examples:
        >>> import jaxlife as jl
        >>> data = jl.Lifetimes.type_i([2.0], n=3, end=5.0)
        >>> print(jl.score(jl.Exponential(0.5), data).round(6))
        [-10.]
    """
    return _derivative(score_kernel, distribution, data, fixed)


def _derivative(
    compute: Callable[..., Array],
    distribution: LifetimeDistribution,
    data: Lifetimes,
    fixed: Iterable[str],
) -> Array:
    require_single(distribution)
    require_lifetimes(data)
    free = free_names(type(distribution), fixed)
    modes = LogFunctions(distribution).modes
    rows = Rows.in_place(data, modes) if is_traced(data) else Rows.compact(require_one(data), modes)
    return run_kernel(functools.partial(compute, free), distribution, rows)


def parameter_vector(distribution: LifetimeDistribution, free: tuple[str, ...]) -> Array:
    """The free parameters as one vector."""
    return jnp.stack([jnp.asarray(getattr(distribution, name), float) for name in free])


def with_vector(
    distribution: LifetimeDistribution, free: tuple[str, ...], vector: Array
) -> LifetimeDistribution:
    """The distribution with other values of its free parameters."""
    return LogFunctions(distribution).replaced({name: vector[i] for i, name in enumerate(free)})


@cached_jit(static=1, effort=Effort.BY_SIZE)
def score_kernel(free: tuple[str, ...], distribution: LifetimeDistribution, rows: Rows) -> Array:
    """The score of one data set."""
    return jax.jacfwd(lambda v: total_log_likelihood(with_vector(distribution, free, v), rows))(
        parameter_vector(distribution, free)
    )


@cached_jit(static=1, effort=Effort.BY_SIZE)
def _information(free: tuple[str, ...], distribution: LifetimeDistribution, rows: Rows) -> Array:
    hessian = jax.hessian(lambda v: total_log_likelihood(with_vector(distribution, free, v), rows))
    matrix = hessian(parameter_vector(distribution, free))
    return -(matrix + matrix.T) / 2
