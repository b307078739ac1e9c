"""The Weibull's fast path for very many failures and survivors: mostly one pass, on all cores.

A thin sample of the rows gives a shape. A pass over all of them then sums enough powers of log time
for a Taylor series to reach the best shape from there. It reads the data where they lie, a window
at a time, so one kernel serves every length.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import factorial

from jaxlife.data.lifetimes import Kind, Lifetimes
from jaxlife.estimation.fast_paths import weibull_formulas as formulas
from jaxlife.models.optimum import Optimum, verdict
from jaxlife.models.status import Status
from jaxlife.numerics.vector_log import vector_log
from jaxlife.runtime.arrays import Array, Floats, Real, Scalar
from jaxlife.runtime.compiling import cached_jit
from jaxlife.runtime.effort import Effort, computed_once
from jaxlife.runtime.threads import core_count, run_all

_WINDOW, _THIN = 2**18, 2**14
# A block of this shape stays in the nearest cache, and its sums add whole vectors.
_LAYERS, _LANES = 8, 256
# It is even, so that no signs cancel in the last term, by which a series is judged.
_HIGHEST_POWER = 8
_DIVISORS = factorial(np.arange(_HIGHEST_POWER + 1))
_LAST_TERM, _MOST_STEPS = 1e-10, 10


class _Sums(NamedTuple):
    """Over all rows: the failures, their log times, and the weighted powers at one shape."""

    concentration: float
    failed: float
    logs: float
    powers: Floats

    def carried_to(self, concentration: float) -> list[float] | None:
        """The first four powers at another shape, if it is near enough for the series."""
        terms = (concentration - self.concentration) ** np.arange(len(self.powers)) / _DIVISORS
        carried = [self.powers[k:] @ terms[: len(terms) - k] for k in range(4)]
        return carried if self.powers[-1] * terms[-3] <= _LAST_TERM * carried[2] else None


class _Root(NamedTuple):
    """A shape that is one small step from the best: the arguments of ``figures_at``."""

    shape: Real
    step: Array
    at_shape: formulas.Cumulants
    failed: Real
    unit: Real
    centre: Real


def optimum_by_windows(data: Lifetimes) -> Optimum | None:
    """``None`` for other data, and where a thin sample says too little of the whole."""
    if len(data) < _WINDOW or data.kinds != Kind.POINTS:
        return None
    columns = [data.lower, data.upper, data.mass]
    # An odd stride does not fall into step with rows that alternate.
    stride = (len(data) // _THIN - 1) | 1
    time, end, mass = (column[::stride][:_THIN].copy() for column in columns)
    with np.errstate(all="ignore"):
        start = _rough_fit(np.log(time), mass * (end < np.inf), mass)
        root = _root([*map(np.asarray, columns)], *start)
    return root and Optimum.unpack(np.asarray(_conclude(root)), 2)


def _rough_fit(log_time: Floats, failures: Array, units: Array) -> tuple[float, float]:
    """A log time amid the hazard, and a shape; NaN if these rows have no maximum."""
    last, failed = log_time.max(), failures.sum()
    x = np.maximum(log_time - last, formulas.REMOTE)
    unit, shape = -(failures * x).sum() / failed, formulas.first_shape(failed / units.sum())
    for _ in range(3):
        weight = units * np.exp(shape / unit * x)
        sums = [weight.sum(), *(np.multiply(weight, x, out=weight).sum() for _ in range(3))]
        at_shape = formulas.Cumulants.of(sums, 1 / unit)
        shape += formulas.halley_step(shape, at_shape)
    return last + at_shape.mean * unit, shape / unit


def _root(columns: list[np.ndarray], centre: float, concentration: Scalar) -> _Root | None:
    if not 0 < concentration < np.inf:
        return None
    sums = _pass(columns, centre, concentration)
    unit = -sums.logs / sums.failed
    for _ in range(_MOST_STEPS if formulas.TIED < unit < formulas.WIDEST_LOG_RATIO else 0):
        if not np.isfinite(sums.powers).all():
            break
        if (powers := sums.carried_to(concentration)) is None:
            sums = _pass(columns, centre, concentration)
            continue
        shape, at_shape = concentration * unit, formulas.Cumulants.of(powers, 1 / unit)
        step = formulas.halley_step(shape, at_shape)
        if abs(step) <= formulas.LAST_STEP * shape:
            return _Root(shape, step, at_shape, sums.failed, unit, centre)
        concentration = (shape + step) / unit
    return None


def _pass(columns: list[np.ndarray], centre: float, concentration: float) -> _Sums:
    rows = len(columns[0])

    def of_window(first: int) -> Floats:
        # The last window is moved back, and passes over the rows that it then shares.
        start = min(first, rows - _WINDOW)
        # A column that repeats one number is not spelled out.
        parts = (c[start : start + _WINDOW] if c.strides[0] else c[:1] for c in columns)
        return np.asarray(_window_sums(*parts, np.array([centre, concentration, first - start])))

    sums = np.sum(run_all(of_window, range(0, rows, _WINDOW), core_count()), axis=(0, 2))
    return _Sums(concentration, sums[0], sums[1], sums[2:])


@cached_jit(effort=Effort.TUNED)
def _window_sums(lower: Array, upper: Array, mass: Array, settings: Array) -> Array:
    centre, concentration, skipped = settings
    places = np.arange(_LAYERS * _LANES, dtype=float).reshape(_LAYERS, _LANES)

    def add_block(index: Array, sums: list[Array]) -> list[Array]:
        time, end, units = (
            c if len(c) == 1 else c.reshape(-1, *places.shape)[index] for c in (lower, upper, mass)
        )
        x = computed_once(jnp.maximum(vector_log(time) - centre, formulas.REMOTE))
        units = jnp.where(places >= skipped - index * places.size, units, 0.0)
        failures = computed_once(jnp.where(end < np.inf, units, 0.0))
        powers = formulas.weighted_powers(x, units, concentration, _HIGHEST_POWER)
        terms = failures, failures * x, *powers
        return [total + each.sum(axis=0) for total, each in zip(sums, terms, strict=True)]

    blocks = (skipped // places.size).astype(int), _WINDOW // places.size
    zeros = [jnp.zeros(_LANES)] * (_HIGHEST_POWER + 3)
    return jnp.stack(jax.lax.fori_loop(*blocks, add_block, zeros))


@cached_jit()
def _conclude(root: _Root) -> Array:
    params, covariance, height = formulas.figures_at(*root)
    status = verdict(params, covariance, jnp.array(Status.CONVERGED.value), root.failed)
    return Optimum(params, covariance, height, status, jnp.zeros_like(params)).pack()
