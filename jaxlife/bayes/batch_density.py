"""The posterior of a model with a random effect.

The effects are integrated out, so that the sampler has few coordinates however many batches there
are, and meets no funnel at a small spread. Each draw is given its effects afterwards.
"""

import dataclasses
import math

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.distributions import Distribution

from jaxlife.bayes.density import Density, LifetimeDensity
from jaxlife.bayes.priors.bounds import Bounds
from jaxlife.bayes.priors.resolved import ResolvedPrior
from jaxlife.bayes.priors.stated import log_prob_within
from jaxlife.distributions.interface import ends_of
from jaxlife.models.batches.likelihood import BatchLikelihood
from jaxlife.models.batches.model import BatchModel
from jaxlife.models.distinct_rows import distinct_parts
from jaxlife.models.lifetime import LifetimeModel
from jaxlife.numerics import marginal
from jaxlife.numerics.derivatives import Derivatives, derivatives_of
from jaxlife.runtime.arrays import Array, Floats, Scalar

# The spread, as a share of a moderate one, below which its coordinate is a log.
_SMALL = 0.3


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class BatchDensity(Density):
    """A point is that of the density ``within`` batches, and then any spread that is free."""

    within: LifetimeDensity
    likelihood: BatchLikelihood
    #: Of the spread as it is reported, and its limits if it has any of its own.
    prior: Distribution | None
    bounds: Bounds | None

    def _reported(self, coordinate: Array) -> Array:
        if self.bounds is not None:
            return jnp.asarray(self.bounds.transform(coordinate))
        return self.likelihood.value_of(_SMALL * self.likelihood.unit * jax.nn.softplus(coordinate))

    def spread(self, point: Array) -> Scalar:
        if self.prior is None:
            return self.likelihood.held
        return self.likelihood.spread_of(self._reported(point[-1]))

    def vector(self, point: Array) -> Array:
        """The regression's inner vector, and then the spread."""
        centred = self.within.clamped(point[: self.likelihood.size])
        return jnp.append(self.likelihood.within.inner_of(centred), self.spread(point))

    def log_prior(self, point: Array) -> Array:
        """Over the points, and up to a constant."""
        total = self.within.log_prior(point[: self.likelihood.size])
        if self.prior is None:
            return total
        value, slope = jax.value_and_grad(self._reported)(point[-1])
        return total + log_prob_within(self.prior, value) + jnp.log(abs(slope))

    def log_density(self, point: Array) -> Array:
        """Autodiff finds its gradient, but its Hessian is known only to ``derivatives``."""
        return self.log_prior(point) + self.likelihood.log_total(self.vector(point))

    def derivatives(self, point: Array) -> Derivatives:
        vector, likelihood = self.vector(point), self.likelihood
        grid = likelihood.grid(vector)
        found = marginal.derivatives_of_integrals(likelihood.log_integrand, vector, grid)[0]
        return derivatives_of(
            lambda x: self.log_prior(x) + found.value + found.change(self.vector(x) - vector),
            point,
        )

    def values(self, point: Array) -> Array:
        values = self.within.values(point[: self.likelihood.size])
        return values if self.prior is None else jnp.append(values, self._reported(point[-1]))

    def initial_points(self) -> Array:
        return jnp.pad(self.within.initial_points(), ((0, 0), (0, int(self.prior is not None))))

    def centre_and_basis(self, model: LifetimeModel) -> tuple[Floats, Floats]:
        """From the fit with no effect, whose errors are smaller by about the root of a batch."""
        centre, basis = self.within.centre_and_basis(model.without_batches)
        basis = basis * math.sqrt(min(model.data.failures / len(model.batches.levels) + 1, 9))  # type: ignore[union-attr]
        if self.prior is None:
            return centre, basis
        basis = np.pad(basis, (0, 1))
        basis[-1, -1] = 1.0
        return np.append(centre, 1.0), basis


def density_of(
    model: LifetimeModel, resolved: ResolvedPrior, for_nuts: bool = False
) -> LifetimeDensity | BatchDensity:
    """Of any model of lifetimes."""
    if not isinstance(model, BatchModel):
        parts = distinct_parts(model.likelihood) if for_nuts else ()
        return LifetimeDensity(model.likelihood, resolved.prior, parts)
    prior, bounds = resolved.by_name.get(model.batches.effect.name), None
    low, high = (0.0, np.inf) if prior is None else ends_of(prior.support)
    if low > 0 or high < np.inf:
        bounds = Bounds(max(low, 0.0), high if high < np.inf else None)
    within = LifetimeDensity(model.likelihood.within, resolved.prior)
    likelihood = model.likelihood.for_draws() if for_nuts else model.likelihood
    return BatchDensity(within, likelihood, prior, bounds)
