"""The fast path for an effect that multiplies the hazard of failures and survivors.

A batch's integral then depends on its rows only through their failures and their summed
cumulative hazard. So the nodes are not repeated for each row, and a gamma frailty needs none.
"""

import dataclasses
import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp

from jaxlife.data.rows import Rows
from jaxlife.distributions.base import LifetimeDistribution
from jaxlife.distributions.proportional import HAZARD_RATIO
from jaxlife.distributions.weibull import Weibull
from jaxlife.models.batches.likelihood import BatchLikelihood
from jaxlife.models.likelihood import failure_log_hazards
from jaxlife.models.regression.likelihood import RegressionLikelihood, by_coefficient, total_hessian
from jaxlife.models.traceable import Likelihood, Scores
from jaxlife.numerics import marginal
from jaxlife.numerics.derivatives import Derivatives, derivatives_of, derivatives_of_terms
from jaxlife.numerics.incomplete_gamma import stirling_error
from jaxlife.numerics.logspace import log_exprel
from jaxlife.runtime.arrays import Array, Scalar
from jaxlife.runtime.effort import computed_once

# These shape only the first range of the nodes, which the rule itself checks.
_LEAST_VARIANCE, _NEWTON_STEPS, _SPARE_DEPTH = 1e-8, 3, 4.0


def suits(within: RegressionLikelihood, moved: tuple[str, ...]) -> bool:
    """A Weibull's time scale multiplies its hazard too."""
    rows = within.rows
    plain = (
        {"failures", "survivors"} <= rows.present().keys() <= {"failures", "survivors", "entries"}
    )
    weibull = within.family is Weibull and within.layout.columns.keys() == {"scale"}
    return (
        plain
        and not rows.causes
        and (moved == (HAZARD_RATIO,) or (weibull and moved == ("scale",)))
    )


class _LogHazards(RegressionLikelihood):
    """Each term is a failure's log hazard."""

    @staticmethod
    def _row_terms(distribution: LifetimeDistribution, rows: Rows) -> Array:
        assert rows.failures is not None
        return failure_log_hazards(distribution, rows.failures)


class _Sums(NamedTuple):
    """For each batch where its effect is 0."""

    log_hazards: Array
    failures: Array
    hazard_sum: Array
    #: The spread of the log hazard ratio, with its sign.
    spread: Scalar

    def hazard_sum_at(self, scores: Array) -> Array:
        # Where there is no hazard, nothing cuts off the scores whose ratio would overflow.
        return self.hazard_sum * jnp.exp(jnp.where(self.hazard_sum > 0, self.spread * scores, 0.0))


@functools.partial(
    jax.tree_util.register_dataclass,
    data_fields=["within", "codes", "present", "held", "parts"],
    meta_fields=["moved", "gamma"],
)
@dataclasses.dataclass(frozen=True, eq=False)
class HazardSumLikelihood(BatchLikelihood):
    """Its ``terms`` have two exact derivatives in either mode."""

    repeats_rows = False

    @property
    def _watched(self) -> RegressionLikelihood:
        """As if no unit had failed, so that each term is a log survival."""
        rows = self.rows
        assert rows.survivors is not None
        exits = rows.survivors._replace(weight=rows.units)
        return dataclasses.replace(self.within, rows=Rows(survivors=exits, entries=rows.entries))

    @property
    def _failed(self) -> _LogHazards:
        return _LogHazards(
            self.parameterization, self.rows, self.layout, self.within.initial_slopes
        )

    def _spread_of_ratio(self, vector: Array) -> Scalar:
        if self.moved == (HAZARD_RATIO,):
            return vector[-1]
        if (shape := self.parameterization.fixed.get("concentration")) is None:
            shape = jnp.exp(vector[self.within.free.index("concentration")])
        return -shape * vector[-1]

    def _sums_of(self, log_hazard: Array, log_survival: Array, spread: Scalar) -> _Sums:
        by_row = jnp.stack([log_hazard, self.rows.units_in("failures"), -log_survival])
        log_hazards, failures, hazard_sum = self.by_batch(by_row)
        return _Sums(log_hazards, failures, hazard_sum, spread)

    def _sums(self, vector: Array) -> _Sums:
        failed, alive = (each.terms_of_inner(vector[:-1]) for each in (self._failed, self._watched))
        return self._sums_of(failed, alive, self._spread_of_ratio(vector))

    def _exponent(self, sums: _Sums, scores: Array, expected: Array | None = None) -> Array:
        """``expected`` is the hazard sum at the scores, if that is at hand."""
        expected = sums.hazard_sum_at(scores) if expected is None else expected
        found = sums.failures * (sums.spread * scores) - expected
        return found + self.log_density(sums.spread, scores)

    def log_integrand(self, vector: Array, scores: Array) -> Array:
        sums = self._sums(vector)
        return sums.log_hazards + self._exponent(sums, scores)

    def for_draws(self) -> BatchLikelihood:
        return self

    def log_integrals(self, vector: Array) -> Array:
        return self._log_integrals(self._sums(vector))

    def _log_integrals(self, sums: _Sums, rule: marginal.Rule = marginal.EXACT) -> Array:
        integral = _under_gamma(sums) if self.gamma else self._under_normal(sums, rule)
        return (sums.log_hazards + integral) * self.present

    def _under_normal(self, sums: _Sums, rule: marginal.Rule) -> Array:
        """As a quadratic in the hazard sum's relative change and the spread, from moments."""
        held = computed_once(jax.lax.stop_gradient(sums))
        ends = _score_range(held, rule)
        grid = marginal.adapted(functools.partial(self._exponent, held), *ends, rule)

        def moments(scores: Array) -> Array:
            expected = computed_once(held.hazard_sum_at(scores))
            shares = computed_once(grid.shares(self._exponent(held, scores, expected)))
            expected = jnp.where(shares > 0, expected, 0.0)
            slope = scores * (held.failures - expected)
            bend = slope**2 - scores**2 * expected
            parts = -expected, slope, expected**2, -expected * (slope + scores), bend
            return jnp.stack([(shares * each).sum(axis=0) for each in parts])

        h, s, hh, hs, ss = grid.summed(moments, jnp.zeros((5, len(self.present))))
        unit = jnp.where(held.hazard_sum > 0, held.hazard_sum, 1.0)
        by_h, by_s = (sums.hazard_sum - held.hazard_sum) / unit, sums.spread - held.spread
        squares = (hh - h * h) * by_h**2 + 2 * (hs - h * s) * by_h * by_s + (ss - s * s) * by_s**2
        return grid.log_integral + h * by_h + s * by_s + squares / 2

    def log_total(self, vector: Array) -> Array:
        return self._log_integrals(self._sums(vector), self.sampling_rule).sum()

    def derivatives_and_scores(self, point: Array) -> tuple[Derivatives, Scores]:
        """By the chain rule through the hazard sums, so that only gradients are summed by batch."""
        if not self.within.linear_in_slopes:
            return Likelihood.derivatives_and_scores(self, point)
        own, columns = point[: self.size], self.within.columns_by_link
        (central, failed), alive = self._failed.by_link(own), self._watched.by_link(own)[1]
        spread = derivatives_of(lambda x: self._spread_of_ratio(self.vector(x)), point)
        sums = self._sums_of(failed.value, alive.value, spread.value)

        def moved(by: Array) -> Array:
            changed = sums._replace(hazard_sum=sums.hazard_sum + by[0], spread=sums.spread + by[1])
            return self._log_integrals(changed)

        def by_point(by_link: Array) -> Array:
            found = self.by_batch(by_coefficient(by_link, central.gradient, columns))
            return jnp.pad(found, [(0, len(point) - self.size), (0, 0)])

        values, (by_sum, by_spread), bends = derivatives_of_terms(moved, jnp.zeros(2))
        weights = by_sum[self.codes]
        rows = Derivatives(*(a - weights * b for a, b in zip(failed, alive, strict=True)))
        gradients = by_point(rows.gradient) + spread.gradient[:, None] * by_spread
        # Of each batch's hazard sum and of the spread, by the point.
        slopes = jnp.stack(
            jnp.broadcast_arrays(-by_point(alive.gradient), spread.gradient[:, None])
        )
        hessian = jnp.pad(total_hessian(rows, central, columns), (0, len(point) - self.size))
        hessian += jnp.einsum("aib,acb,cjb->ij", slopes, bends, slopes, precision="highest")
        hessian += by_spread.sum() * spread.hessian
        total = Derivatives(values.sum(), gradients.sum(axis=1), hessian)
        return total, Scores(values, gradients, self.present)


def _score_range(sums: _Sums, rule: marginal.Rule = marginal.EXACT) -> tuple[Array, Array]:
    """Where a normal effect's integrand has fallen just far enough. One pass then mostly does."""
    spread, variance = sums.spread, sums.spread**2 + _LEAST_VARIANCE
    # At the mode, the variance times the expected failures is Lambert's W of exp(level).
    level = jnp.log(variance * sums.hazard_sum + 1e-300) + variance * sums.failures
    bend = jax.nn.softplus(jnp.maximum(level, -100.0))
    for _ in range(_NEWTON_STEPS):
        bend *= (1 + jnp.maximum(level, -100.0) - jnp.log(bend)) / (1 + bend)
    mode, size = spread * (sums.failures - bend / variance), jnp.sqrt(variance)
    # The log integrand is concave, so steps from beyond an end stay beyond it.
    depth = rule.depth + _SPARE_DEPTH
    ends = jnp.stack([-jnp.sqrt(2 * depth) + 0 * bend, jnp.sqrt(2 * depth / (1 + bend))])
    ends = jnp.minimum(ends, (1 + jnp.log(2 + 2 * depth * variance / bend)) / size)
    for _ in range(_NEWTON_STEPS):
        rise = jnp.exp(size * ends) - 1
        fall = ends**2 / 2 + bend * (rise - size * ends) / variance
        ends -= (fall - depth) / (ends + bend * rise / size)
    low, high = jnp.where(spread < 0, -ends[::-1], ends) + mode
    return low, high


def _under_gamma(sums: _Sums) -> Array:
    """The closed form, written with Stirling's series so that it holds at a variance of 0."""
    variance, failures = sums.spread**2, sums.failures
    counted, exposed = (jnp.log1p(variance * each) for each in (failures, sums.hazard_sum))
    found = failures * (jnp.exp(-log_exprel(counted)) - 1 - exposed) + (failures - 0.5) * counted
    found += stirling_error(variance / (1 + variance * failures)) - stirling_error(variance)
    return found - sums.hazard_sum * jnp.exp(-log_exprel(exposed))
