"""Any of our models, with its priors, as a plain NumPyro model."""

from collections.abc import Callable, Mapping

import jax.numpy as jnp
import numpy as np
import numpyro
from numpyro.distributions import Distribution, Normal, constraints

from jaxlife.bayes.batch_density import BatchDensity, density_of
from jaxlife.bayes.density import LifetimeDensity
from jaxlife.bayes.observe import observe
from jaxlife.bayes.priors.propriety import require_proper
from jaxlife.bayes.priors.resolved import resolve
from jaxlife.bayes.priors.stated import Priors
from jaxlife.data.lifetimes import Lifetimes
from jaxlife.models.choice import Specification, checked_model
from jaxlife.runtime.arrays import Array, Floats
from jaxlife.runtime.precision import float64_scope


class StandardizedPrior(Distribution):
    """A model's prior, over coordinates in which its posterior is near a standard normal."""

    support = constraints.real_vector
    pytree_data_fields = ("density", "centre", "basis")

    def __init__(
        self, density: LifetimeDensity | BatchDensity, centre: Floats, basis: Floats
    ) -> None:
        self.density, self.centre, self.basis = density, centre, basis
        super().__init__(event_shape=centre.shape)

    def point(self, value: Array) -> Array:
        """The density's own coordinates."""
        return self.centre + (self.basis * value).sum(axis=-1)

    def log_prob(self, value: Array, intermediates: object = None) -> Array:
        return jnp.vectorize(lambda x: self.density.log_prior(self.point(x)), signature="(k)->()")(
            value
        )

    def sample(self, key: Array, sample_shape: tuple[int, ...] = ()) -> Array:
        # With draws, init_to_median would start NumPyro's guides far from the posterior.
        raise NotImplementedError(
            "This prior has no draws here; a posterior has them in to_arviz(prior=True)"
        )


def as_numpyro(
    model: Specification,
    data: Lifetimes,
    priors: Priors = None,
    *,
    fixed: Mapping[str, float] | None = None,
) -> Callable[[], dict[str, Array]]:
    """A NumPyro model of no arguments, whose posterior is that of ``posterior``.

    Its one latent site is ``"coordinates"``, which is near a standard normal, so NumPyro's samplers
    and guides need no starting values. Each parameter is a deterministic site, and the data are
    observed at ``"life"``. A random effect adds the latent ``"scores"`` of the batches, and their
    ``"effects"``.

    Args:
        model: A family such as ``jaxlife.Weibull``, or a regression.
        data: The lifetimes.
        priors: ``"jeffreys"``, or a dict from a parameter or a B-life such as ``"B10"`` to a
            NumPyro distribution, or to a ``(low, high)`` range that holds 95% of your belief. What
            is left out has its default prior.
        fixed: Values at which to hold parameters, by name.

    Returns:
        The model. It returns the parameters, for a larger model to use.

    Raises:
        ValueError: If a prior is not valid, or names no free parameter or B-life.
        FitError: If the posterior is improper, as where first failures tie under a free threshold.

    Examples:
        >>> from numpyro.infer import MCMC, NUTS
        >>> import jaxlife as jl
        >>> model = jl.as_numpyro(jl.Weibull, jl.datasets.fans())
        >>> sampler = MCMC(NUTS(model), num_warmup=500, num_samples=500)  # ready for .run(key)
    """
    with float64_scope():
        whole = checked_model(model, fixed, data)
        require_proper(whole, priors)
        density = density_of(whole, resolve(whole, priors))
        centre, basis = density.centre_and_basis(whole)
    prior = StandardizedPrior(density, centre, basis if basis.ndim == 2 else np.diag(basis))
    life = whole.given_effects(np.arange(len(whole.data)))

    def numpyro_model() -> dict[str, Array]:
        values = density.values(point := prior.point(numpyro.sample("coordinates", prior)))
        params = {n: numpyro.deterministic(n, v) for n, v in zip(whole.sites, values, strict=True)}
        if isinstance(density, BatchDensity) and whole.batches is not None:
            effects = _effects(density, point, len(whole.batches.levels))
            values = jnp.append(values, numpyro.deterministic("effects", effects))
        observe("life", life(values), whole.data)
        return params

    return numpyro_model


def _effects(density: BatchDensity, point: Array, count: int) -> Array:
    spread, standard = density.spread(point), Normal()
    scores = numpyro.sample("scores", standard.expand([count]).to_event(1))
    if density.likelihood.gamma:
        excess = density.likelihood.log_density(spread, scores) - standard.log_prob(scores)
        numpyro.factor("frailty", excess.sum())
    return spread * scores
