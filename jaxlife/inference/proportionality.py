"""A test of whether hazards, or odds, stay in proportion over time.

Each column may also raise a unit's cumulative hazard, or its odds, to a power. That lets the ratio
drift and the curves cross, after Quantin and others, *A regression survival model for testing the
proportional hazards hypothesis*. A power of the baseline alone would depend on where a column is 0.
"""

import dataclasses
import functools
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray

from jaxlife.data.rows import Rows
from jaxlife.distributions.base import LifetimeDistribution
from jaxlife.distributions.drifting import powered
from jaxlife.distributions.interface import Params, Structure
from jaxlife.distributions.proportional import (
    RATIOS,
    ratio_mode,
)
from jaxlife.errors import FitError
from jaxlife.estimation.newton import minimize
from jaxlife.inference.family_fit import Fit
from jaxlife.inference.likelihood_ratio import LikelihoodRatioTest, chi_square_test
from jaxlife.inference.terms import terms_of
from jaxlife.models.batches.likelihood import BatchLikelihood
from jaxlife.models.batches.model import BatchModel
from jaxlife.models.lifetime import LifetimeModel
from jaxlife.models.likelihood import row_terms
from jaxlife.models.regression.equations import LinearPredictor, mode_by_mode
from jaxlife.numerics import marginal
from jaxlife.numerics.derivatives import Derivatives, derivatives_of
from jaxlife.runtime.arrays import Array, Floats
from jaxlife.runtime.compiling import cached_jit
from jaxlife.runtime.effort import Effort
from jaxlife.runtime.padding import bucket_size
from jaxlife.runtime.precision import host_loop
from jaxlife.runtime.progress import announced

#: The key of the test of all terms at once.
ALL = "all terms"


@announced("testing for proportion")
def proportionality_test(fit: Fit) -> dict[str, LikelihoodRatioTest]:
    """Test whether the ratios of proportional hazards or odds are the same at all ages.

    Args:
        fit: The fit of such a model.

    Returns:
        For each term and for ``"all terms"``, a likelihood-ratio test against a ratio that drifts
        with time. A small p-value speaks against proportionality.

    Raises:
        TypeError: If the fit is not of ``ProportionalHazards`` or ``ProportionalOdds``.
        FitError: If no maximum is found with a drifting ratio.

    Examples:
        >>> import jaxlife as jl
        >>> model = jl.ProportionalHazards(jl.Weibull, "arrhenius(celsius)")
        >>> tests = jl.proportionality_test(jl.fit(model, jl.datasets.motors().data))
        >>> print(f"{tests['all terms'].p_value:.2f}")
        0.85
    """
    if not isinstance(fit, Fit) or fit.maximum.model.ratio is None:
        raise TypeError("expected a fit of ProportionalHazards or ProportionalOdds")
    maximum, model = fit.maximum, fit.maximum.model
    maximum.require_independent("the test of proportion")
    counted = np.flatnonzero(model.data.count)
    places = np.resize(counted, bucket_size(len(counted)))
    data = model.data[places]
    data = data.recounted(data.count * (np.arange(len(places)) < len(counted)))
    life, size, batches = model.row_predictor(places), len(maximum.values), None
    if isinstance(model, BatchModel):
        life = life.typical
        batches = dataclasses.replace(model.likelihood, codes=model.batches.codes[places])
    terms = {label: [*map(list(model.sites).index, own)] for label, own in terms_of(model).items()}
    terms[ALL] = sorted(place for own in terms.values() for place in own)
    columns = {
        ratio_mode(name): _standardized(life, name, terms[ALL], model, data.mass)
        for name in model.ratios
    }
    with host_loop():
        kernel = _derivatives.bound(
            model.ratio,
            life,
            batches,
            Rows.in_place(data, Structure(model.family).modes),
            maximum.values,
            maximum.root,
            columns,
        )

        def test(label: str, own: list[int]) -> LikelihoodRatioTest:
            free = np.r_[:size, size + np.flatnonzero(np.isin(terms[ALL], own))]
            height = _highest(kernel, free, size + len(terms[ALL]), label)
            return chi_square_test(height - maximum.log_likelihood, height, len(own))

        return {label: test(label, own) for label, own in terms.items() if own}


def _standardized(
    life: LinearPredictor, ratio: str, places: list[int], model: LifetimeModel, mass: Floats
) -> Floats:
    """With the rows, and then any steps, on the last axes. Another mode's columns are 0."""
    columns = np.moveaxis(life.rows[ratio][..., places], -1, 0)
    at_first = columns[..., 0] if ratio in life.starts else columns
    centres = np.average(at_first, axis=1, weights=mass)
    own = np.isin([*model.sites], model.coefficients[ratio])[places]
    spreads = np.where(own, columns.reshape(len(places), -1).std(axis=1), 1.0)
    return ((columns.T - centres) / spreads / 10).T


def _highest(
    kernel: Callable[[Floats], Derivatives], free: NDArray[np.intp], size: int, label: str
) -> float:
    def objective(some: Floats) -> tuple[Derivatives, None]:
        point = np.zeros(size)
        point[free] = some
        value, gradient, hessian = map(np.asarray, kernel(point))
        return Derivatives(value[()], gradient[free], hessian[np.ix_(free, free)]).negated(), None

    state = minimize(objective, np.zeros(len(free)))
    if not (state.value < np.inf and abs(state.decrement) < 1e-6):
        raise FitError(f"No maximum was found with a drifting ratio for {label}.")
    return -float(state.value)


@cached_jit(static=1, effort=Effort.LIGHT)
def _derivatives(
    ratio: str,
    life: LinearPredictor,
    batches: BatchLikelihood | None,
    rows: Rows,
    values: Array,
    root: Array,
    columns: Params,
    point: Array,
) -> Derivatives:
    """A point has the fit's values in standard errors from its estimates, and then the drifts."""

    def parameters(x: Array) -> Array:
        return values + root @ x[: len(values)]

    def terms_at(x: Array, effects: Array | None = None) -> Array:
        def drifting(own: LifetimeDistribution, mode: str) -> LifetimeDistribution:
            own = powered(own, ratio, jnp.tensordot(x[len(values) :], columns[mode], 1))
            return own if effects is None else RATIOS[ratio](own, jnp.exp(effects))

        return row_terms(mode_by_mode(life.family, drifting, life(parameters(x))), rows)

    if batches is None:
        return derivatives_of(lambda x: terms_at(x).sum(), point)

    def log_integrand(x: Array, scores: Array) -> Array:
        # A spread of 0 stays there, since its standard error is none.
        free = batches.spread_of(jnp.where(values[-1] > 0, parameters(x)[-1], 0.0) + 1e-30)
        spread = free if batches.held is None else batches.held
        terms = jax.vmap(functools.partial(terms_at, x))(spread * scores[:, batches.codes])
        return batches.by_batch(terms) + batches.log_density(spread, scores)

    grid = batches.adapted(functools.partial(log_integrand, point))
    found = marginal.derivatives_of_integrals(log_integrand, point, grid)[0]
    # So that the coordinate of such a spread has a peak too.
    idle = (jnp.arange(len(point)) == len(values) - 1) & (values[-1] == 0) & (batches.held is None)
    return found.plus(
        Derivatives(-(idle * point**2).sum() / 2, -1.0 * idle * point, -jnp.diag(1.0 * idle))
    )
