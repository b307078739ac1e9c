"""Median rank regression: the line that other tools fit on probability paper."""

import functools
from collections.abc import Sequence
from typing import Literal, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import betainc, betaln

from jaxlife.data.guards import refuse_weights, require_lifetimes, require_one
from jaxlife.data.lifetimes import Kind, Lifetimes
from jaxlife.distributions.base import Family, LifetimeDistribution
from jaxlife.distributions.checks import require_family
from jaxlife.distributions.interface import LogFunctions, Structure
from jaxlife.distributions.weibull import Weibull
from jaxlife.errors import DataError, FitError
from jaxlife.runtime.arrays import Array, Real
from jaxlife.runtime.compiling import cached_jit
from jaxlife.runtime.effort import Effort
from jaxlife.runtime.padding import bucket_size, pad
from jaxlife.runtime.precision import is_traced, run_kernel


class RankRegression(NamedTuple):
    """The line's parameters, and the squared correlation of the points."""

    params: dict[str, Real]
    r_squared: Real
    distribution: LifetimeDistribution


def rank_regression(
    data: Lifetimes,
    family: Family = Weibull,
    on: Literal["x", "y"] = "x",
    ranks: Literal["benard", "beta"] = "benard",
) -> RankRegression:
    """Least squares on probability paper, with Johnson's ranks adjusted for survivors.

    It is traceable, so ``study`` takes it as an estimator.

    Args:
        data: Failures and survivors, with no intervals or truncation.
        family: The family whose paper it is.
        on: ``"x"`` takes the errors in log time, and ``"y"`` in the plotted share.
        ranks: The median rank: ``"benard"`` for (i - 0.3) / (n + 0.4), or ``"beta"`` for the exact
            one.

    Returns:
        The ``params``, the points' ``r_squared``, and the ``distribution``.

    Raises:
        ValueError: If the family is no straight line on any paper, or the data have weights.
        DataError: If the data have intervals or truncation.
        FitError: Unless there are failures at two different times.

    Examples:
        >>> import jaxlife as jl
        >>> line = jl.rank_regression(jl.datasets.ball_bearings())
        >>> print(f"{line.params['concentration']:.2f}, {line.r_squared:.2f}")
        2.25, 0.97
    """
    require_family(family)
    require_lifetimes(data)
    if set((structure := Structure(family)).names) != {structure.scale, structure.spread}:
        raise ValueError(
            f"{family.__name__} is no straight line on any one paper; use Weibull, LogNormal or "
            "LogLogistic"
        )
    if on not in ("x", "y") or ranks not in ("benard", "beta"):
        raise ValueError(
            f'on must be "x" or "y", and ranks "benard" or "beta", not {on!r} and {ranks!r}'
        )
    refuse_weights(data, "rank regression")
    data = data if is_traced(data) else require_one(data)
    if data.kinds != Kind.POINTS or data.entry is not None or data.cutoff is not None:
        raise DataError(
            "rank regression needs the order of the failures, so no intervals and no truncation"
        )
    columns: Sequence[Array] = data.lower, data.upper < np.inf, data.count
    if not is_traced(data):
        if len(np.unique(data.lower[columns[1] & (data.count > 0)])) < 2:
            raise FitError("Rank regression needs failures at two different times.")
        # Tied failures take successive ranks.
        repeats = np.where(columns[1], data.count, 1).astype(int)
        each = *columns[:2], np.where(columns[1], 1.0, data.count)
        columns = [pad(np.repeat(c, repeats), bucket_size(repeats.sum()), 0.0) for c in each]
    scale, spread, r_squared = run_kernel(functools.partial(_line, family, on, ranks), *columns)
    params = {name: scale if name == structure.scale else spread for name in structure.names}
    return RankRegression(params, r_squared, family(**params))


@cached_jit(static=3, effort=Effort.BY_SIZE)
def _line(
    family: Family, on: str, ranks: str, time: Array, failed: Array, count: Array
) -> tuple[Array, Array, Array]:
    # A survivor whose time ties with a failure's outlived it.
    time, survived, count = jax.lax.sort(
        [*map(jnp.asarray, (time, failed == 0, count))], num_keys=2
    )
    plotted, units = ~survived & (count > 0), count.sum()
    at_risk = jnp.maximum(units - jnp.cumsum(count) + count, 1.0)
    rank = -(units + 1) * jnp.expm1(-jnp.cumsum(plotted * jnp.log1p(1 / at_risk)))
    share = _median_rank(jnp.where(plotted, rank, 1.0), units, ranks)
    structure = Structure(family)
    standard = family(
        **{str(structure.scale): structure.scale_value(0.0), str(structure.spread): 1.0}
    )
    points = jnp.stack(
        [
            jnp.log(jnp.where(plotted, time, 1.0)),
            LogFunctions(standard).log_quantile(jnp.log(-jnp.log1p(-share))),
        ]
    )
    centre = (points * plotted).sum(axis=1) / plotted.sum()
    x, y = (points - centre[:, None]) * plotted
    spread = x @ y / (y @ y) if on == "x" else x @ x / (x @ y)
    spread = jnp.where((plotted.sum() > 1) & ~(plotted & (count > 1)).any(), spread, np.nan)
    location = centre[0] - spread * centre[1]
    return (
        structure.scale_value(location),
        structure.spread_value(spread),
        (x @ y) ** 2 / (x @ x) / (y @ y),
    )


def _median_rank(rank: Array, units: Array, kind: str) -> Array:
    share, a, b = (rank - 0.3) / (units + 0.4), rank, units + 1 - rank

    def newton(_: int, at: Array) -> Array:
        log_density = (a - 1) * jnp.log(at) + (b - 1) * jnp.log1p(-at) - betaln(a, b)
        return at - (betainc(a, b, at) - 0.5) * jnp.exp(-log_density)

    return share if kind == "benard" else jax.lax.fori_loop(0, 4, newton, share)
