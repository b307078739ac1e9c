"""Maximum likelihood for any NumPyro model."""

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial
from scipy.special import ndtri

from jaxlife.distributions.checks import require_names
from jaxlife.errors import FitError, NoMaximumError
from jaxlife.estimation.model_search import Peak, find_peak, in_basis
from jaxlife.estimation.profile import Limit, profile_limit
from jaxlife.estimation.status import Status
from jaxlife.inference.estimate import Estimate, Side, one_sided, tail_probability
from jaxlife.likelihood.model import TracedModel
from jaxlife.numerics.compiling import tuned_jit
from jaxlife.numerics.precision import Floats, Numeric, float64_scope, to_host
from jaxlife.tables import Summarized, Table, bound_headings, element_labels, shown_sites


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class ModelFit(Summarized):
    """The maximum of a model's likelihood. Matrices run over the flattened ``params``."""

    log_likelihood: float
    _model: TracedModel
    _peak: Peak
    _values: dict[str, Numeric]
    #: Each site's derivatives, along a last axis of directions one standard error long.
    _slopes: dict[str, Floats]

    @property
    def status(self) -> Status:
        """Always ``CONVERGED``: any other end raises an error."""
        return Status.CONVERGED

    @property
    def params(self) -> dict[str, Numeric]:
        """The latent sites, in the model's order."""
        return {name: self._values[name] for name in self._model.latent}

    @property
    def deterministic(self) -> dict[str, Numeric]:
        """The deterministic sites."""
        return {n: self._values[n] for n in self._model.names if n not in self._model.latent}

    @property
    def std_errors(self) -> dict[str, Numeric]:
        """For latent and deterministic sites."""
        return {name: np.linalg.norm(self._slopes[name], axis=-1) for name in self._model.names}

    @property
    def _jacobian(self) -> Floats:
        return np.vstack(
            [self._slopes[name].reshape(-1, len(self._peak.point)) for name in self.params]
        )

    @property
    def covariance(self) -> Floats:
        return self._jacobian @ self._jacobian.T

    @property
    def information(self) -> Floats:
        """The observed information; a generalised inverse where a site is a simplex."""
        errors = np.linalg.norm(self._jacobian, axis=1)
        inverse = np.linalg.pinv(self._jacobian / errors[:, None]) / errors
        return inverse.T @ inverse

    @property
    def aic(self) -> float:
        return 2 * len(self._peak.point) - 2 * self.log_likelihood

    def interval(
        self, name: str, level: float = 0.95, method: str = "auto", side: Side = "both"
    ) -> Estimate:
        """A latent or deterministic site, with "profile", "wald" or "log_wald" limits."""
        require_names("the model", self._model.names, [name])
        z = -float(ndtri(tail_probability(level, side)))
        value, error = self._values[name], self.std_errors[name]
        ends = self._model.ends.get(name, (-np.inf, np.inf))
        limits: Any
        if method == "wald":
            limits = value - z * error, value + z * error
        elif method == "log_wald":
            if np.any(value <= 0):
                raise FitError('log-Wald limits need a positive estimate; use method="wald".')
            limits = value * np.exp(-z * error / value), value * np.exp(z * error / value)
        elif method in ("auto", "profile"):
            method = "profile"
            limits = tuple(
                self._profile_bound(name, sign * z, ends) if side in ("both", wanted) else np.nan
                for sign, wanted in ((-1, "lower"), (1, "upper"))
            )
        else:
            raise ValueError(
                f'method must be "auto", "profile", "wald" or "log_wald", not {method!r}'
            )
        return Estimate.of(value, *one_sided(limits, ends, side), level, method)

    def _profile_bound(self, name: str, root: float, ends: tuple[float, float]) -> Floats:
        bound = np.array(self._values[name], ndmin=1)
        for index in np.flatnonzero(self.std_errors[name] * root):
            values, limit = self._walk([(name, index)], np.sign([root]), abs(root))
            if not (limit.found or limit.unbounded):
                raise FitError(
                    f'The profile likelihood of {name} could not be followed; use method="wald".'
                )
            bound.flat[index] = values[0] if limit.found else ends[root > 0]
        return bound.reshape(np.shape(self._values[name]))

    def _walk(
        self, elements: list[tuple[str, Any]], direction: Floats, root: float
    ) -> tuple[Floats, Limit]:
        """Follow one or two elements of sites to the edge of their likelihood region."""
        names, size = sorted(self._values), len(self._peak.point)
        offsets = dict(
            zip(names, np.cumsum([0, *(np.size(self._values[n]) for n in names)]), strict=False)
        )
        places = np.array([offsets[name] + index for name, index in elements])
        centre = np.array([np.ravel(self._values[name])[index] for name, index in elements])
        slopes = np.array([self._slopes[name].reshape(-1, size)[index] for name, index in elements])
        # Positive sites move on their logs, and the others on a scale that is logarithmic far out.
        logged = np.array([self._model.ends.get(name, (-1, 0))[0] >= 0 for name, _ in elements])
        unit = np.where(logged, centre, np.linalg.norm(slopes, axis=1) * 10)
        whiten = np.linalg.inv(np.linalg.qr((slopes / unit[:, None]).T).R.T)
        whiten *= np.sign(np.diag(whiten))[:, None]
        with float64_scope():
            scales = centre, unit, logged, whiten
            return to_host(
                _walk(self._model.evaluate, self._peak[:3], places, scales, direction, root)
            )

    def summary(self, level: float = 0.95, method: str = "auto") -> Table:
        """Estimates, standard errors and limits."""
        shown, notes = shown_sites({name: self._values[name] for name in self._model.names})
        rows: list[Any] = []
        for name in shown:
            value, lower, upper, _, used = self.interval(name, level, method)
            columns = map(np.ravel, (value, self.std_errors[name], lower, upper))
            rows += [
                [*row, used] for row in zip(element_labels(name, value), *columns, strict=True)
            ]
        return Table(
            ["Maximum likelihood, with the priors ignored"],
            ["", "estimate", "std. error", *bound_headings(level), "method"],
            rows,
            [f"log-likelihood {self.log_likelihood:.3f}, AIC {self.aic:.2f}", *notes],
        )

    def __repr__(self) -> str:
        return f"<ModelFit of {', '.join(self.params)}>"


def fit_model(model: Callable[..., Any], *args: Any, **kwargs: Any) -> ModelFit:
    """Maximise the likelihood of a model's observed sites over its latent sites.

    The priors give only each site's support and the starting points. A ``factor`` counts as
    likelihood. Raises ``NoMaximumError``, naming any site that the data do not pin down.
    """
    with float64_scope():
        traced = TracedModel(model, args, kwargs)
        if not traced.has_likelihood:
            raise ValueError("the model observes no data, so it has no likelihood")
        peak = find_peak(Partial(_deviance, traced.evaluate), traced.starts, traced.constrained)
        values, slopes = to_host(_values_and_slopes(traced.evaluate, peak.point, peak.basis))
    if peak.loose.any():
        names = dict.fromkeys(traced.owners[peak.loose].tolist())
        reached = "; ".join(
            f"{n} = {np.array2string(np.asarray(values[n]), precision=4, threshold=6)}"
            for n in names
        )
        raise NoMaximumError(
            f"The likelihood has no single maximum in {', '.join(names)}: the data do not identify "
            f"{'them' if len(names) > 1 else 'it'}, or the likelihood keeps rising toward "
            f"infinity or the edge of a prior's support (the search ended at {reached}). Fix or "
            "remove a site, widen a bounded prior, or use jaxlife.posterior."
        )
    return ModelFit(-peak.value, traced, peak, values, slopes)


def _deviance(evaluate: Partial, point: Array) -> Array:
    return -evaluate(point).log_likelihood


@jax.jit
def _values_and_slopes(evaluate: Partial, point: Array, basis: Array) -> Any:
    slopes, values = jax.jacfwd(lambda z: (evaluate(point + basis @ z).values,) * 2, has_aux=True)(
        jnp.zeros_like(point)
    )
    return values, slopes


@tuned_jit(quick=True)
def _walk(
    evaluate: Partial, peak: Any, places: Array, scales: Any, direction: Array, root: Array
) -> Any:
    (point, basis, lowest), (centre, unit, logged, whiten) = peak, scales

    def chosen(z: Array) -> Array:
        values = evaluate(point + basis @ z).values
        return jnp.concatenate([jnp.ravel(values[name]) for name in sorted(values)])[places]

    def link(z: Array) -> Array:
        values = chosen(z)
        logs = jnp.log(jnp.where(logged, values / unit, 1.0))
        return whiten @ jnp.where(logged, logs, jnp.arcsinh((values - centre) / unit))

    objective = functools.partial(in_basis, Partial(_deviance, evaluate), point, basis)
    limit = profile_limit(objective, link, jnp.zeros_like(point), lowest, direction, root, 1e10)
    return chosen(limit.point), limit
