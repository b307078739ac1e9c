"""What is wanted of a posterior beside percentiles: the prior's sway, and estimates under a loss.

For each figure, ``on_grid`` and ``of_draws`` give the slopes of ``priors/sensitivity.py`` beyond
its lower and upper link if the figures are ``judged``, and then its estimate if they have a loss.
"""

import functools

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife.bayes.batch_density import BatchDensity
from jaxlife.bayes.bulk.figures import Figures
from jaxlife.bayes.bulk.members import Member
from jaxlife.bayes.density import LifetimeDensity
from jaxlife.bayes.losses import Loss
from jaxlife.bayes.priors.coefficients import inner_of
from jaxlife.bayes.priors.sensitivity import log_prior_on_link, slope_beyond
from jaxlife.runtime.arrays import Array, Floats, PyTree

# The most of an expectation that the grid's edge may hold, and that every other node may differ by.
_AT_EDGE, _COARSE = 1e-4, 0.05
# The most that either may move an estimate, in typical deviations of the posterior.
_MOVE = 0.02
# Entropy is for positive figures. A chance as small as this of any other value is overlooked.
_NEGLIGIBLE = 1e-9


def scaled_log_prior(member: Member, point: Array) -> Array:
    """The part of the log prior that a power would scale, as ``priors/influence.py`` has it."""
    density, total = member.density, jnp.zeros(())
    if isinstance(density, BatchDensity):
        if density.prior is not None:
            total += log_prior_on_link(density.prior, density.values(point)[-1])
        point = point[: density.likelihood.size]
        density = density.within
    assert isinstance(density, LifetimeDensity)
    prior, likelihood = density.prior, density.likelihood
    centred = prior.in_order(likelihood, density.clamped(point))
    values = prior.subject_values(likelihood, centred.params)
    for name, marginal in prior.marginals.items():
        total += log_prior_on_link(marginal, values[name])
    if prior.coefficients is not None:
        total += prior.coefficients.log_density(likelihood.layout, inner_of(likelihood, centred))
    return total


def on_grid(
    member: Member,
    figures: Figures,
    points: Array,
    mass: Array,
    edge: Array,
    values: Array,
    percentiles: Array,
) -> Array:
    """As one vector. The nodes are on the last axis, with their share of the mass."""
    columns: list[Array] = [jnp.zeros((len(figures), 0))]
    if figures.judged:
        log_prior = jax.vmap(lambda point: scaled_log_prior(member, point), 1)(points)
        log_prior = jnp.where((mass > 0) & jnp.isfinite(log_prior), log_prior, 0.0)
        pull, links = mass * (log_prior - mass @ log_prior), figures.linked(values)
        low, _, high = percentiles[:, figures.usual_places].T[..., None]
        for beyond in links <= low, links >= high:
            columns.append((beyond @ pull / jnp.maximum(beyond @ mass, 1e-300))[:, None])
    if (loss := figures.loss) is not None:
        shape = (round(len(mass) ** (1 / len(points))),) * len(points)
        thinned = np.zeros(shape)
        every_other: PyTree = (slice(None, None, 2),) * len(shape)
        thinned[every_other] = 1.0
        inside = (1 - edge) * ~_beside((mass == 0).reshape(shape)).ravel()
        rules = jnp.stack([jnp.ones_like(mass), thinned.ravel(), inside])
        found = jax.vmap(lambda own: _by_quadrature(loss, own, mass, rules))
        columns.append(found(figures.natural(values))[:, None])
    return jnp.hstack(columns).ravel()


def _beside(lost: Array) -> Array:
    """The nodes next to any whose mass has underflowed. A sum is cut there as it is at an edge."""
    shifts = (jnp.roll(lost, step, axis) for axis in range(lost.ndim) for step in (-1, 1))
    return functools.reduce(jnp.logical_or, shifts)


def _by_quadrature(loss: Loss, values: Array, mass: Array, rules: Array) -> Array:
    """NaN unless three rules agree: all the nodes, every other one, and all but the edge."""
    outside = (values < 0) & (loss.kind == "entropy")
    counted = (mass > 0) & ~outside
    values = jnp.where(counted, values, 1.0)
    logs = jnp.where(counted, jnp.log(mass) + loss.log_integrand(values), -np.inf)
    totals, peak = rules @ mass, logs.max()
    # Kept apart from the peak, beside which a sum that diverges would lose every difference.
    sums = rules @ jnp.exp(logs - peak)
    found = rules @ (mass * values) / totals
    if loss.kind != "squared":
        found = jnp.asarray(loss.from_log_mean(peak + jnp.log(sums / totals)))
    deviation = jnp.exp(mass @ jnp.log(abs(values - found[0]) + 1e-300))
    # A tail that falls slowly can hold many times what its last cells do.
    moved = abs(found[1] - found[0]) + 10 * abs(found[2] - found[0])
    doubtful = (
        (1 - sums[2] / sums[0] > _AT_EDGE)
        | (abs(sums[1] / totals[1] / sums[0] - 1) > _COARSE)
        | (mass @ outside > _NEGLIGIBLE)
    )
    sound = moved <= _MOVE * deviation + 1e-9 * abs(found[0])
    return jnp.where(sound & ~doubtful, found[0], np.nan)


def of_draws(links: Floats, log_prior: Floats, figures: Figures) -> Floats:
    """With a column for each member, from links shaped (figure, draw, member)."""
    found = np.empty((len(figures), figures.further, links.shape[-1]))
    for i, member in np.ndindex(len(figures), links.shape[-1]):
        own = links[i, :, member]
        if figures.judged:
            ranked = log_prior[np.argsort(own, kind="stable"), member]
            count = max(round(figures.shares[figures.usual_places[0]] * len(own)), 1)
            ends = slice(count), slice(-count, None)
            found[i, :2, member] = [slope_beyond(ranked, each) for each in ends]
        if figures.loss is not None:
            found[i, -1, member] = figures.loss.of_draws(figures.unlink(i, own), figures.ranges[i])[
                0
            ]
    return found.reshape(-1, links.shape[-1])
