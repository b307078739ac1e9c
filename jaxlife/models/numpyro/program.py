"""A user's NumPyro model, as a pure function of one unconstrained vector."""

import dataclasses
import functools
import gc
import hashlib
import math
import re
import threading
from collections.abc import Callable
from typing import NamedTuple, TypedDict

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from numpyro import handlers
from numpyro.distributions import Unit, biject_to
from numpyro.distributions.constraints import Constraint

from jaxlife.data.lifetimes import Lifetimes
from jaxlife.distributions.censored import Censored
from jaxlife.distributions.interface import ends_of
from jaxlife.errors import DataError, FitError, NoMaximumError
from jaxlife.models.interface import Model, Site
from jaxlife.models.numpyro.bounded import BoundedLifetimes, innermost
from jaxlife.models.numpyro.call import Call
from jaxlife.models.numpyro.evaluation import (
    INTEGRATED,
    RefuseUnsupported,
    evaluate,
    from_prior,
    users_lives_at,
)
from jaxlife.models.numpyro.indices import doubt_indices
from jaxlife.models.numpyro.shapes import Message
from jaxlife.models.optimum import Optimum
from jaxlife.models.traceable import Likelihood
from jaxlife.numerics.derivatives import end_to_end
from jaxlife.runtime.arrays import Array, PyTree, Real
from jaxlife.runtime.compiling import cached_jit, traced_afresh
from jaxlife.runtime.fingerprints import array_digest
from jaxlife.runtime.keys import as_key
from jaxlife.runtime.precision import float64_scope, is_traced, run_kernel, to_host
from jaxlife.runtime.recording import StaleTraceError, record

_PRIOR_DRAWS = 15
_SMALL_ELEMENTS = 1024


# NumPyro keeps its handlers on one stack for all threads.
_turn_at_numpyro = threading.RLock()


class Observed(NamedTuple):
    """A site that is part of the likelihood. What the model computes is not known here."""

    #: ``None`` for a factor too.
    value: Real | None
    #: How many units each row stands for, where that is not one.
    units: Array | None
    is_factor: bool
    plates: tuple[str, ...]
    #: What ``observe`` was given, or the limits of ``Censored``.
    data: Lifetimes | None
    limits: tuple[Array, Array] | None

    @classmethod
    def at(cls, site: Message) -> "Observed":
        def known(value: PyTree) -> PyTree:
            return None if value is None or is_traced(value) else to_host(value)

        bounded, censored = (innermost(site["fn"], kind) for kind in (BoundedLifetimes, Censored))
        factor = innermost(site["fn"], Unit) is not None
        return cls(
            None if factor else known(site["value"]),
            bounded and known(bounded.data.count),
            factor,
            tuple(frame.name for frame in site["cond_indep_stack"]),
            bounded and known(bounded.data),
            censored and known((censored.lower, censored.upper)),
        )


class Integral(TypedDict):
    """How a fit integrates sites out, with the fields of each spread ``Held`` at 0, end to end."""

    quadrature: bool
    held: tuple[float, ...] | None


class Program(Model):
    """What a fit or a posterior knows of its NumPyro model, even without the code."""

    #: The sites in the model's own order.
    names: list[str]
    #: The site that each coordinate belongs to.
    owners: Array
    #: The latent sites that a fit integrates out.
    integrated: tuple[str, ...] = ()
    integral: Integral | None = None
    #: Equal for models with the same sites and observed values, whatever is integrated out.
    problem: str
    #: Of the observed values, where the model is at hand.
    observed_digests: list[str] | None = None
    #: Whether all that it observes is lifetimes.
    of_lifetimes = False
    #: ``None`` for a result that was loaded without its model.
    call: Call | None = None
    #: For the end of any message about a search that failed.
    failure_advice = ""

    @functools.cached_property
    def moderate(self) -> Array:
        """Which coordinates are such as logs, in which a step of 1 is a moderate change."""
        return np.array([self.sites[name].ends != (-np.inf, np.inf) for name in self.owners])

    def explain(self, optimum: Optimum) -> FitError:
        names = list(dict.fromkeys(self.owners[optimum.travel != 0].tolist()))
        show = functools.partial(np.array2string, precision=4, threshold=6)
        reached = "; ".join(
            f"{name} = {show(np.asarray(optimum.params)[self.places(name)])}" for name in names
        )
        grouped = not self.integrated and any(site.shape for site in self.sites.values())
        return NoMaximumError(
            f"The likelihood has no single maximum in {', '.join(names)}: the data do not identify "
            f"{'them' if len(names) > 1 else 'it'}, or the likelihood keeps rising toward "
            "infinity or the edge of a prior's support, or its peak is a kink or a jump (the "
            f"search ended at {reached}). Fix or remove a site, widen a bounded prior, or use "
            "jaxlife.posterior."
            + " If the model is hierarchical, name its effects in jaxlife.integrate_out." * grouped
            + self.failure_advice
        )


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class ProgramLikelihood(Likelihood):
    """The recordings of a NumPyro model."""

    #: From a point to its ``ProgramValues``.
    evaluate: Partial
    #: From a key to a point from the prior.
    draw: Partial

    def site_values(self, point: Array) -> list[Array]:
        return self.evaluate(point).values

    def values(self, point: Array) -> Array:
        return end_to_end(self.site_values(point))

    def terms(self, point: Array) -> Array:
        return self.evaluate(point).terms

    def units(self, point: Array) -> Array:
        return self.evaluate(point).units

    def log_likelihood(self, point: Array) -> Array:
        return self.evaluate(point).log_likelihood

    def log_posterior(self, point: Array) -> Array:
        found = self.evaluate(point)
        return found.log_likelihood + found.log_prior

    def initial_points(self) -> Array:
        """The origin, the prior's median, and draws from the prior."""
        keys = jax.random.split(jax.random.key(0, impl="threefry2x32"), _PRIOR_DRAWS)
        draws = jax.vmap(self.draw)(keys)
        return jnp.vstack([jnp.zeros_like(draws[0]), jnp.median(draws, axis=0), draws])


class ProgramModel(Program):
    """A NumPyro model with its arguments, recorded once in float64."""

    call: Call
    likelihood: ProgramLikelihood

    def __init__(self, call: Call) -> None:
        self.call = call
        try:
            self._trace_without_stale_types()
        except (TypeError, ValueError, IndexError, AttributeError):
            # Only now, since a model may use a column's own methods.
            if (plain := call.with_arrays()) is None:
                raise
            self.call = plain
            self._trace_without_stale_types()
        if (missing := self.call.missing_value()) and not run_kernel(_is_defined, self.likelihood):
            raise DataError(
                f"the model's argument {missing}, and so is its likelihood or a derivative of it. "
                "Drop that row or fill it in."
            )
        doubt_indices(self.likelihood.evaluate, np.zeros(len(self.owners)))

    def _trace_without_stale_types(self) -> None:
        try:
            self._trace()
            return
        except (StaleTraceError, TypeError, ValueError) as error:
            if not isinstance(error, StaleTraceError) and not re.search("float32|f32", str(error)):
                raise
        # JAX remembers how it narrowed an array for as long as a trace holds it (see ``fresh``),
        # and the error held one too. Only dropping them all cures that; any other error comes back.
        jax.clear_caches()
        gc.collect()
        self._trace()

    def recorded(self, function: Callable[..., PyTree], *examples: PyTree) -> Partial:
        """A function that runs the model, apart from other threads and from any handler outside."""
        with _turn_at_numpyro, float64_scope(), traced_afresh(), handlers.block():
            return record(function, *examples)

    def positions_at(self, point: Array) -> dict[str, Array]:
        """Each latent site's part of a point."""
        sizes = [math.prod(shape) for shape in self._shapes.values()]
        parts = zip(self._shapes.items(), jnp.split(point, np.cumsum(sizes)[:-1]), strict=True)
        return {name: part.reshape(shape) for (name, shape), part in parts}

    def _trace(self) -> None:
        self._shapes: dict[str, tuple[int, ...]] = {}
        #: The sites whose priors have no draws.
        self.improper: set[str] = set()
        draw = self.recorded(self._survey, as_key(0))
        sizes = [math.prod(shape) for shape in self._shapes.values()]
        self.owners = np.repeat(list(self._shapes), sizes)
        evaluation = self.recorded(
            lambda point: evaluate(
                self.call.run, self.positions_at(point), list(self.sites), self.integrated
            ),
            np.zeros(sum(sizes)),
        )
        self.likelihood = ProgramLikelihood(evaluation, draw)
        # A factor may be a sum over units, or no likelihood of any.
        self.has_units = not any(site.is_factor for site in self.observed.values())
        self.small = max(map(np.size, jax.tree.leaves(evaluation))) <= _SMALL_ELEMENTS

    def _survey(self, key: Array) -> Array:
        """Note the sites and the shapes of their coordinates, and draw a point from the prior."""
        substitute = functools.partial(from_prior, self.improper)
        drawn = handlers.substitute(handlers.seed(self.call.run, key), substitute_fn=substitute)
        with handlers.trace() as sites, RefuseUnsupported():
            drawn()
        found, positions, self.observed = {}, [], {}
        for name, site in sites.items():
            if site["type"] == "deterministic":
                found[name] = Site(jnp.asarray(site["value"]).shape, (-np.inf, np.inf), False)
            elif site["type"] == "sample" and not site["is_observed"]:
                support = site["fn"].support
                positions.append(biject_to(support).inv(site["value"]))
                self._shapes[name] = np.shape(positions[-1])
                found[name] = Site(np.shape(site["value"]), _known_ends(support))
            elif site["type"] == "sample":
                self.observed[name] = Observed.at(site)
        if not positions:
            raise ValueError("the model has no latent sample site, so there is nothing to estimate")
        self.names = list(found)
        self.has_users_family = bool(users_lives_at(sites))
        self.sites = dict(sorted(found.items(), key=lambda item: not item[1].is_parameter))
        self.integrated = tuple(n for n in self._shapes if sites[n]["infer"].get(INTEGRATED))
        self.of_lifetimes = all(
            each.is_factor or innermost(sites[name]["fn"], BoundedLifetimes) is not None
            for name, each in self.observed.items()
        )
        seen = [s.value for s in self.observed.values() if s.value is not None]
        self.observed_digests = digests = [array_digest(np.asarray(each, float)) for each in seen]
        self.problem = hashlib.sha256(repr((self.names, digests)).encode()).hexdigest()
        return end_to_end(positions)


@cached_jit()
def _is_defined(likelihood: ProgramLikelihood) -> Array:
    """Whether it has a value and a gradient at any start. A model may step round a NaN."""
    values, gradients = jax.lax.map(
        jax.value_and_grad(likelihood.log_posterior), likelihood.initial_points()
    )
    return ~(jnp.isnan(values) | jnp.isnan(gradients).any(axis=1)).all()


def _known_ends(support: Constraint) -> tuple[float, float]:
    while hasattr(support, "base_constraint"):
        support = support.base_constraint
    bounds = [getattr(support, name, 0.0) for name in ("lower_bound", "upper_bound")]
    return (
        (-np.inf, np.inf)
        if is_traced(bounds) or any(np.size(b) > 1 for b in bounds)
        else ends_of(support)
    )
