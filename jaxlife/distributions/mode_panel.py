"""Competing modes within one panel of time, by a rule that knows its own error.

A mode's chance is the one that it has alone, which is known, times the mean survival of the others
over its failures. The rule gives that mean. What it misses of the known chance shows its error.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife.distributions.base import LifetimeDistribution
from jaxlife.numerics.logspace import LOG_ZERO, floored
from jaxlife.numerics.quadrature import half_line_rule
from jaxlife.numerics.staging import kept
from jaxlife.runtime.arrays import Array, Real
from jaxlife.runtime.precision import log_of_time

# A mode that the others leave less than this share of its own chance is found less exactly.
_LEAST_SHARE = 1e-9
# A panel is cut where these shares of a mode's failures lie before.
_CUT_SHARES = np.array([1e-12, 0.5, 1 - 1e-12])
#: The exponential of this is 0.
NOTHING = -1e3

Modes = Sequence[LifetimeDistribution]


class Frailty(NamedTuple):
    """A gamma frailty over which each mode alone is a mean, and so is the whole ``life``."""

    life: LifetimeDistribution
    variance: Real


class _OneMode(NamedTuple):
    """Its part in the ``Panel`` fields of these names, and in the sums that give the rest."""

    failed: Array
    others_alive: Array
    weights: Array
    log_largest: Array
    total: Array
    weighted: Array
    own_chance: Array


class Panel(NamedTuple):
    """Modes lie on a first axis and nodes on the next, of which the first and last are the ends."""

    times: Array
    log_survivals: Array
    #: Given survival to the start: of each mode alone, and of all the others.
    failed: Array
    others_alive: Array
    #: Each node's part in a mode's failures, as a multiple of the largest, and the log of that.
    weights: Array
    log_largest: Array
    #: Of the others' survival, under those weights.
    mean: Array
    #: Given survival to the start: that each mode is the one that fails, and that none does.
    chances: Array
    alive_at_end: Array

    @classmethod
    def of(cls, modes: Modes, frailty: Frailty | None, start: Array, end: Array) -> "Panel":
        times, log_widths = _rule(start, end)
        times, log_times, log_widths = kept((times, log_of_time(times), log_widths))
        log_hazards, log_survivals = hazards_and_survivals(modes, times, log_times)
        owns = kept([floored(each - each[0], NOTHING) for each in log_survivals])
        if frailty is None:
            none, log_alive = jnp.zeros_like(times), sum(own[-1] for own in owns)
            others = [sum((each for each in owns if each is not own), none) for own in owns]
        else:
            whole = frailty.life.log_survival(times)
            shared = (jnp.where(whole == -np.inf, -np.inf, whole - each) for each in log_survivals)
            others = [
                floored((1 + frailty.variance) * log_ratio + each[0] - whole[0], NOTHING)
                for log_ratio, each in zip(shared, log_survivals, strict=True)
            ]
            log_alive = floored(whole[-1] - whole[0], NOTHING)

        # A stack does not vectorise, so only sums are stacked with their slopes.
        def of_mode(log_hazard: Array, own: Array, others: Array) -> _OneMode:
            logs = floored(log_hazard + own + log_widths, NOTHING)
            logs = jnp.where(own == NOTHING, NOTHING, logs)
            largest = jax.lax.stop_gradient(logs).max(axis=0)
            weights, others_alive = kept(jnp.exp(logs - largest)), jnp.exp(others)
            sums = weights.sum(axis=0), kept(weights * others_alive).sum(axis=0)
            return _OneMode(
                -jnp.expm1(own), others_alive, weights, largest, *sums, -jnp.expm1(own[-1])
            )

        by_mode = map(of_mode, log_hazards, owns, others)
        every = _OneMode(*map(jnp.stack, zip(*by_mode, strict=True)))
        total, weighted, own_chances = kept((every.total, every.weighted, every.own_chance))
        return cls(
            times=times,
            log_survivals=jnp.stack(log_survivals),
            failed=every.failed,
            others_alive=every.others_alive,
            weights=every.weights,
            log_largest=every.log_largest,
            mean=weighted / total,
            chances=own_chances * (weighted / total),
            alive_at_end=jnp.exp(log_alive),
        )

    @property
    def least_chances(self) -> Array:
        """A lower bound on the chances, however poor the rule is."""
        return (self.failed * self.others_alive).max(axis=1)

    def errors(self, alive: Array, whole_chances: Array) -> Array:
        """What each mode adds to the relative errors of the chances in a whole interval.

        ``alive`` is the chance of surviving from that interval's start to this panel's.
        """
        own, total, tiny = self.failed[:, -1], self.weights.sum(axis=1), least_chance(alive.dtype)
        worth = alive / (jnp.maximum(whole_chances, _LEAST_SHARE * own) + tiny)
        # A mode's own chance is a difference, which has the rounding of its ends.
        rounding = 64 * jnp.finfo(own.dtype).eps * (own - self.log_survivals[:, 0])
        missed = jnp.maximum(abs(own - total * jnp.exp(self.log_largest)) - rounding, 0.0)
        # What is missed may lie anywhere. It is amiss in that mode's mean, and in the others'.
        spread = self.others_alive.max(axis=1) - self.others_alive.min(axis=1)
        at_stake = worth * spread + ((worth * own).sum(axis=0) - worth * own)
        # Halving the step of such a rule about squares its error.
        signs = (-1) ** np.arange(len(self.times)).reshape(-1, *[1] * alive.ndim)
        halves = (signs * self.weights * (self.others_alive - self.mean[:, None])).sum(axis=1)
        return missed * at_stake + worth * own * (halves / total) ** 2 / (self.mean + tiny)

    def cuts(self, mode: Array) -> Array:
        """Three nodes within the panel: before a mode's failures, amid them, and after them."""
        times, depths = self.times, _nodes(self.times.dtype, 0)[0]
        failed = jnp.take_along_axis(self.failed, mode[None, None], axis=0)[0]
        shares = _CUT_SHARES.astype(times.dtype).reshape(-1, 1, *[1] * mode.ndim)
        before, amid, after = (failed < shares * failed[-1]).sum(axis=1, dtype=np.int32)
        # An outer cut is worth a panel only if it leaves out a twentieth of this one.
        before = jnp.where(before > (depths > 3).sum(), before - 1, amid)
        after = jnp.where(after < (depths > 0.05).sum(), after, amid)
        cuts = jnp.take_along_axis(times, jnp.stack([before, amid, after]), axis=0, mode="clip")
        middle = times[(depths > np.log(2)).sum()]
        return jnp.where((cuts > times[0]) & (cuts < times[-1]), cuts, middle)


def _nodes(dtype: np.dtype, axes: int) -> tuple[Array, Array]:
    """Minus the log of each node's share of the way, and the log weight of that share."""
    rule = half_line_rule()
    # Nearer the start, the second derivative of a time's log would overflow.
    within = rule.nodes < 0.35 * np.log(jnp.finfo(dtype).max)
    nodes, weights = rule.nodes[within], rule.weights[within]
    columns = np.r_[-NOTHING, nodes, 0], np.r_[LOG_ZERO, np.log(weights) - nodes, LOG_ZERO]
    depths, log_weights = (each.astype(dtype).reshape(-1, *[1] * axes) for each in columns)
    return depths, log_weights


def _rule(start: Array, end: Array) -> tuple[Array, Array]:
    """Times and their log weights. The way is measured in log time, unless that has no start."""
    depths, log_weights = _nodes(start.dtype, start.ndim)
    in_log = (start > 0) & (start > end * jnp.finfo(start.dtype).tiny ** 0.5)
    width = end - start
    width = jnp.where(in_log, jnp.log1p(width / jnp.where(in_log, start, width)), width)
    # Each is measured from the nearer end, so that none is rounded past a threshold there.
    late = depths < np.log(2)
    nearer = jnp.where(late, end, start)
    way = width * np.where(late, np.expm1(-depths), np.exp(-depths))
    times = jnp.where(in_log, nearer * jnp.exp(jnp.where(in_log, way, 0.0)), nearer + way)
    return times, log_weights + jnp.log(width) + jnp.log(jnp.where(in_log, times, 1.0))


def hazards_and_survivals(
    modes: Modes, times: Array, log_times: Array
) -> tuple[list[Array], list[Array]]:
    """The logs of both, for each mode."""
    hazards: list[Array] = []
    survivals: list[Array] = []
    for mode in modes:
        inside, log_age = mode._locate(times, log_times)
        hazards.append(jnp.where(inside, mode._log_hazard(log_age), LOG_ZERO))
        survivals.append(jnp.where(inside, mode._log_survival(log_age), 0.0))
    return hazards, survivals


def least_chance(dtype: np.dtype) -> float:
    """Below this, a second derivative of a chance's log would overflow."""
    return float(jnp.finfo(dtype).tiny) ** 0.4


def logs_of(chances: Array, possible: Array) -> Array:
    seen = chances > least_chance(chances.dtype)
    logs = jnp.log(jnp.where(seen, chances, 1.0))
    return jnp.where(seen, logs, jnp.where(possible, LOG_ZERO, -np.inf))
