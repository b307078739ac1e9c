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
from jaxlife.distributions.proportional import HAZARD_RATIO
from jaxlife.distributions.weibull import Weibull
from jaxlife.models.batches.likelihood import BatchLikelihood
from jaxlife.models.regression.likelihood import RegressionLikelihood
from jaxlife.models.traceable import Likelihood, Scores
from jaxlife.numerics.derivatives import Derivatives
from jaxlife.numerics.incomplete_gamma import stirling_error
from jaxlife.numerics.logspace import log_exprel
from jaxlife.runtime.arrays import Array, Scalar
from jaxlife.runtime.effort import computed_once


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


class _Sums(NamedTuple):
    """For each batch where its effect is 0."""

    log_hazards: Array
    failures: Array
    hazard_sum: Array
    #: The spread of the log hazard ratio, with its sign.
    spread: Scalar


@functools.partial(
    jax.tree_util.register_dataclass,
    data_fields=["within", "codes", "present", "held"],
    meta_fields=["moved", "gamma"],
)
@dataclasses.dataclass(frozen=True, eq=False)
class HazardSumLikelihood(BatchLikelihood):
    """Its ``terms`` have two exact derivatives in either mode."""

    def _sums(self, vector: Array) -> _Sums:
        within, rows, spread = self.within, self.rows, vector[-1]
        assert rows.failures is not None
        assert rows.survivors is not None
        exits = rows.survivors._replace(weight=rows.units)
        watched = dataclasses.replace(within, rows=Rows(survivors=exits, entries=rows.entries))
        terms, log_survival = (each.terms_of_inner(vector[:-1]) for each in (within, watched))
        if self.moved != (HAZARD_RATIO,):
            held = self.parameterization.fixed.get("concentration")
            spread *= -(
                jnp.exp(vector[within.free.index("concentration")]) if held is None else held
            )
        by_row = jnp.stack([terms - log_survival, rows.failures.weight, -log_survival])
        log_hazards, failures, hazard_sum = self.by_batch(by_row)
        return _Sums(log_hazards, failures, hazard_sum, spread)

    def _exponent(self, sums: _Sums, scores: Array) -> Array:
        effects = sums.spread * scores
        found = sums.failures * effects - sums.hazard_sum * jnp.exp(effects)
        return found + self.log_density(sums.spread, scores)

    def log_integrand(self, vector: Array, scores: Array) -> Array:
        sums = self._sums(vector)
        return sums.log_hazards + self._exponent(sums, scores)

    def log_integrals(self, vector: Array) -> Array:
        sums = self._sums(vector)
        integral = _under_gamma(sums) if self.gamma else self._under_normal(sums)
        return (sums.log_hazards + integral) * self.present

    def _under_normal(self, sums: _Sums) -> Array:
        """As a quadratic in the hazard sum and the spread, whose coefficients are moments."""
        held = computed_once(jax.lax.stop_gradient(sums))
        grid = self.adapted(functools.partial(self._exponent, held))

        def moments(scores: Array) -> Array:
            shares = computed_once(grid.shares(self._exponent(held, scores)))
            ratio = computed_once(jnp.exp(jnp.where(shares > 0, held.spread * scores, 0.0)))
            slope = scores * (held.failures - held.hazard_sum * ratio)
            bend = slope**2 - held.hazard_sum * scores**2 * ratio
            parts = -ratio, slope, ratio**2, -ratio * (slope + scores), bend
            return jnp.stack([(shares * each).sum(axis=0) for each in parts])

        h, s, hh, hs, ss = grid.summed(moments, jnp.zeros((5, len(self.present))))
        by_h, by_s = sums.hazard_sum - held.hazard_sum, sums.spread - held.spread
        squares = (hh - h * h) * by_h**2 + 2 * (hs - h * s) * by_h * by_s + (ss - s * s) * by_s**2
        return grid.log_integral + h * by_h + s * by_s + squares / 2

    def log_total(self, vector: Array) -> Array:
        return self.log_integrals(vector).sum()

    def derivatives_and_scores(self, point: Array) -> tuple[Derivatives, Scores]:
        return Likelihood.derivatives_and_scores(self, point)

    def derivatives(self, point: Array) -> Derivatives:
        return Likelihood.derivatives(self, point)


def _under_gamma(sums: _Sums) -> Array:
    """The closed form, written with Stirling's series so that it holds at a variance of 0."""
    variance, failures = sums.spread**2, sums.failures
    counted, exposed = (jnp.log1p(variance * each) for each in (failures, sums.hazard_sum))
    found = failures * (jnp.exp(-log_exprel(counted)) - 1 - exposed) + (failures - 0.5) * counted
    found += stirling_error(variance / (1 + variance * failures)) - stirling_error(variance)
    return found - sums.hazard_sum * jnp.exp(-log_exprel(exposed))
