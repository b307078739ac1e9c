"""What is sampled: a likelihood with its prior."""

import abc
import dataclasses

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife.bayes.approximation import normal_approximation, rough_error
from jaxlife.bayes.priors.coefficients import inner_of, with_inner
from jaxlife.bayes.priors.prior import Prior, with_b_life
from jaxlife.models.lifetime import SMALL_ROWS, Centred, LifetimeLikelihood, LifetimeModel
from jaxlife.models.numpyro.program import ProgramLikelihood
from jaxlife.models.traceable import Likelihood
from jaxlife.runtime.arrays import Array, Floats
from jaxlife.runtime.compiling import cached_jit
from jaxlife.runtime.precision import run_kernel


class Density(Likelihood):
    """A posterior density in the place of a likelihood, so that its peak is the mode."""

    @abc.abstractmethod
    def log_density(self, point: Array) -> Array:
        """Over the points, and up to a constant."""

    def log_likelihood(self, point: Array) -> Array:
        return self.log_density(point)

    def terms(self, point: Array) -> Array:
        return self.log_density(point)[None]


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class ProgramDensity(Density):
    """Of a NumPyro model, which holds its own prior."""

    likelihood: ProgramLikelihood

    def log_density(self, point: Array) -> Array:
        return self.likelihood.log_posterior(point)

    def values(self, point: Array) -> Array:
        return self.likelihood.values(point)

    def initial_points(self) -> Array:
        return self.likelihood.initial_points()


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class LifetimeDensity(Density):
    """Of any lifetime model. A point is the likelihood's, except where a prior has limits."""

    likelihood: LifetimeLikelihood
    prior: Prior
    #: The likelihood again, as a sum that is quicker to compute.
    parts: tuple[LifetimeLikelihood, ...] = ()

    def log_density(self, point: Array) -> Array:
        centred, log_jacobian = self._clamped(self.centred(point))
        log_prior = self.prior.log_density(self.likelihood, centred)
        log_jacobian += self._log_jacobian(point)
        terms = (part.centred_log_likelihood(centred) for part in self.parts or [self.likelihood])
        return sum(terms, log_prior + log_jacobian)

    def log_prior(self, point: Array) -> Array:
        """Over the points, and up to a constant."""
        centred, log_jacobian = self._clamped(self.centred(point))
        log_jacobian += self._log_jacobian(point)
        return self.prior.log_density(self.likelihood, centred) + log_jacobian

    def values(self, point: Array) -> Array:
        centred = self.clamped(point)
        return self.likelihood.centred_values(self.prior.in_order(self.likelihood, centred))

    def clamped(self, point: Array) -> Centred:
        """At a point, with its coefficients within their priors' limits."""
        return self._clamped(self.centred(point))[0]

    def initial_points(self) -> Array:
        return jax.vmap(self._from_likelihood)(self.likelihood.initial_points())

    @property
    def small(self) -> bool:
        """Whether its rows are so few that loops about it are best compiled whole."""
        lengths = [part.rows.length for part in self.parts or [self.likelihood]]
        return self.likelihood.small or max(lengths) <= SMALL_ROWS

    def centred(self, point: Array) -> Centred:
        """At a point, before any coefficient is clamped."""
        free, given, b_life = self.likelihood.parameterization.free, {}, None
        for place, subject in self._bounded:
            given[free[place]] = value = self.prior.bounds[subject].transform(point[place])
            if subject != free[place]:
                b_life = subject, jnp.asarray(value)
        params, slopes = self.likelihood.centred(point, given)
        if b_life is not None:
            params = with_b_life(self.likelihood, params, *b_life)
        return Centred(params, slopes)

    def centre_and_basis(self, model: LifetimeModel) -> tuple[Floats, Floats]:
        """Where sampling starts, and a basis in which the posterior has roughly unit variance.

        NumPyro's estimate of the mass matrix is biased for variances far below 1.
        """
        centre, covariance = normal_approximation(model)
        if self.prior.bounds or (self.prior.coefficients and self.prior.coefficients.clamp):
            centre = run_kernel(_within_limits, self, centre)
        for place, _ in self._bounded:
            covariance[place] = covariance[:, place] = 0.0
            covariance[place, place] = rough_error(model) ** 2
        basis = np.linalg.cholesky(covariance).astype(float)
        return centre, basis if model.coefficients else basis.diagonal().copy()

    @property
    def _bounded(self) -> list[tuple[int, str]]:
        """The place and the subject of each coordinate that follows a prior's limits."""
        return [pair for pair in enumerate(self.prior.subjects) if pair[1] in self.prior.bounds]

    def _clamped(self, centred: Centred) -> tuple[Centred, Array]:
        """With the coefficients within their priors' limits, and the log Jacobian of that."""
        likelihood, prior = self.likelihood, self.prior.coefficients
        if prior is None or prior.clamp is None:
            return centred, jnp.zeros(())
        inner, log_jacobian = prior.clamp.apply(likelihood.layout, inner_of(likelihood, centred))
        return with_inner(likelihood, centred, inner), log_jacobian

    def _log_jacobian(self, point: Array) -> Array:
        """From the coordinates to the priors' subjects. The slopes are their own coordinates."""
        count = len(self.prior.subjects)
        if not count:
            return jnp.zeros(())

        def subjects(central: Array) -> Array:
            params = self.centred(jnp.concatenate([central, point[count:]])).params
            return jnp.stack([*self.prior.subject_values(self.likelihood, params).values()])

        # Only a scale or a weight depends on other coordinates: the Jacobian is triangular.
        return jnp.log(jnp.abs(jnp.diag(jax.jacfwd(subjects)(point[:count])))).sum()

    def _from_likelihood(self, point: Array) -> Array:
        """The point for one of the likelihood's, or the middle of any limits that exclude it."""
        params = self.likelihood.centred(point, {}).params
        values = self.prior.subject_values(self.likelihood, params)
        for place, subject in self._bounded:
            bounds = self.prior.bounds[subject]
            position = bounds.transform.inv(values[subject])
            point = (
                jnp.asarray(point)
                .at[place]
                .set(jnp.where(bounds.hold(values[subject]), position, 0.0))
            )
        return point


@cached_jit()
def _within_limits(density: LifetimeDensity, point: Array) -> Array:
    likelihood, prior = density.likelihood, density.prior.coefficients
    if prior is not None and prior.clamp is not None:
        clamped = density._clamped(likelihood.centred(point, {}))[0]
        point = likelihood.locate(likelihood.centred_values(clamped))
    return density._from_likelihood(point)
