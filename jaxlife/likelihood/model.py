"""A user's NumPyro model, as a pure function of one unconstrained vector."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.flatten_util import ravel_pytree
from jax.tree_util import Partial
from numpyro import handlers
from numpyro.distributions import Unit, biject_to
from numpyro.infer import init_to_feasible

from jaxlife.distributions.fitting import ends_of
from jaxlife.likelihood.observe import BoundedLifetimes
from jaxlife.numerics.precision import Floats, Numeric, is_traced, to_host, widen

_PRIOR_DRAWS = 15


class Evaluation(NamedTuple):
    """A model at one point."""

    log_likelihood: Array
    #: Over the unconstrained vector, so with the Jacobian.
    log_prior: Array
    #: Latent and deterministic sites by name.
    values: dict[str, Array]
    #: For each observed site, the log-likelihood of one unit of each row.
    pointwise: dict[str, Array]


class Observed(NamedTuple):
    """A site's data, and how many units each row stands for where that is not one."""

    value: Numeric
    units: Numeric | None


class TracedModel:
    """A model with its arguments, traced once in float64."""

    def __init__(
        self, model: Callable[..., Any], args: tuple[Any, ...], kwargs: dict[str, Any]
    ) -> None:
        if isinstance(model, type) or not callable(model) or hasattr(model, "log_prob"):
            raise TypeError(f"expected a NumPyro model function but got {model!r}")
        args, kwargs = jax.tree.map(
            lambda x: widen(x) if hasattr(x, "dtype") else x, (args, kwargs)
        )
        run = functools.partial(model, *args, **kwargs)
        try:
            stale = self._trace(run)
        except Exception:
            stale = True
        if stale:
            # An earlier float32 trace may still hold its own copies of the model's arrays (see
            # ``fresh``). Dropping those traces cures that, and any other error comes back.
            jax.clear_caches()
            self._trace(run)

    def _trace(self, run: Callable[[], Any]) -> bool:
        """Trace the model, and say whether any of its constants came out as float32."""
        self.names: list[str] = []
        self.latent: list[str] = []
        self.ends: dict[str, tuple[float, float]] = {}
        self.observed: dict[str, Observed] = {}
        shapes = jax.eval_shape(lambda: self._survey(run))
        zeros = [np.zeros(shapes[name].shape) for name in self.latent]
        vector, unravel = ravel_pytree(zeros)
        #: The site that each coordinate belongs to.
        self.owners = np.repeat(self.latent, [zero.size for zero in zeros])

        def evaluate(point: Array) -> Evaluation:
            return _evaluate(run, dict(zip(self.latent, unravel(point), strict=True)))

        def draw(key: Array) -> Array:
            return ravel_pytree(_prior_draw(run, self.latent, key))[0]

        self.evaluate, stale = _detached(evaluate, vector)
        keys = jax.random.split(jax.random.key(0), _PRIOR_DRAWS)
        draws = np.asarray(jax.jit(jax.vmap(draw))(keys))
        self.starts: Floats = np.vstack([np.zeros(len(vector)), np.median(draws, axis=0), draws])
        return stale

    def _survey(self, run: Callable[[], Any]) -> dict[str, Array]:
        feasible = handlers.substitute(handlers.seed(run, 0), substitute_fn=init_to_feasible)
        with handlers.trace() as sites, _RefuseUnsupported():
            feasible()
        positions = {}
        for name, site in sites.items():
            if site["type"] == "deterministic":
                self.names.append(name)
            elif site["type"] == "sample" and not site["is_observed"]:
                support = site["fn"].support
                positions[name] = biject_to(support).inv(site["value"])
                self.names.append(name)
                self.latent.append(name)
                self.ends[name] = _known_ends(support)
            elif site["type"] == "sample" and not isinstance(site["fn"], Unit):
                bounded = _bounded(site["fn"])
                data = (site["value"], None if bounded is None else bounded.data.count)
                self.observed[name] = Observed(
                    *(None if is_traced(x) else to_host(x) for x in data)
                )
        if not positions:
            raise ValueError("the model has no latent sample site, so there is nothing to estimate")
        self.has_likelihood = any(site.get("is_observed") for site in sites.values())
        return positions

    @property
    def constrained(self) -> Numeric:
        """Which coordinates are logs or logits, in which a step of 1 is a moderate change."""
        return np.array([self.ends[name] != (-np.inf, np.inf) for name in self.owners])


class _RefuseUnsupported(handlers.Messenger):
    def process_message(self, msg: dict[str, Any]) -> None:
        name, kind = msg.get("name"), msg["type"]
        if kind == "param":
            raise ValueError(f"{name!r} is a param site; make it a sample site with a prior")
        if kind == "plate" and msg["args"][1] not in (None, msg["args"][0]):
            raise ValueError(f"the plate {name!r} subsamples, so its likelihood is not the data's")
        if kind == "sample" and not msg["is_observed"] and msg["fn"].support.is_discrete:
            raise ValueError(f"the latent site {name!r} is discrete; sum it out, as Mixture does")


def _known_ends(support: Any) -> tuple[float, float]:
    while hasattr(support, "base_constraint"):
        support = support.base_constraint
    bounds = [getattr(support, name, 0.0) for name in ("lower_bound", "upper_bound")]
    return (
        (-np.inf, np.inf)
        if is_traced(bounds) or any(np.size(b) > 1 for b in bounds)
        else ends_of(support)
    )


def _bounded(distribution: Any) -> BoundedLifetimes | None:
    while not isinstance(distribution, BoundedLifetimes | None):
        distribution = getattr(distribution, "base_dist", None)
    return distribution


def _evaluate(run: Callable[[], Any], positions: dict[str, Array]) -> Evaluation:
    jacobians = []

    def constrain(site: dict[str, Any]) -> Array | None:
        if site["type"] != "sample" or site["name"] not in positions:
            return None
        transform, position = biject_to(site["fn"].support), positions[site["name"]]
        value = transform(position)
        jacobians.append(jnp.sum(transform.log_abs_det_jacobian(position, value)))
        return value

    sites = handlers.trace(
        handlers.substitute(handlers.seed(run, 0), substitute_fn=constrain)
    ).get_trace()
    likelihood, prior, values, pointwise = jnp.zeros(()), jnp.asarray(sum(jacobians)), {}, {}
    for name, site in sites.items():
        if site["type"] == "deterministic" or name in positions:
            values[name] = jnp.asarray(site["value"], float)
        if site["type"] != "sample":
            continue
        terms = site["fn"].log_prob(site["value"]) * (
            1.0 if site["scale"] is None else site["scale"]
        )
        if name in positions:
            prior += jnp.sum(terms)
            continue
        likelihood += jnp.sum(terms)
        bounded = _bounded(site["fn"])
        pointwise[name] = terms if bounded is None else terms / jnp.maximum(bounded.data.count, 1)
    return Evaluation(likelihood, prior, values, pointwise)


def _prior_draw(run: Callable[[], Any], latent: list[str], key: Array) -> list[Array]:
    def draw(site: dict[str, Any]) -> Array | None:
        if site["type"] != "sample" or site["name"] not in latent:
            return None
        try:
            return site["fn"](**site["kwargs"])
        except NotImplementedError:
            return init_to_feasible(site)

    sites = handlers.trace(
        handlers.substitute(handlers.seed(run, key), substitute_fn=draw)
    ).get_trace()
    return [biject_to(sites[name]["fn"].support).inv(sites[name]["value"]) for name in latent]


def _detached(function: Callable[[Array], Any], example: Array) -> tuple[Partial, bool]:
    """The function as a recorded program that runs none of the user's Python again."""
    program, shapes = jax.make_jaxpr(function, return_shape=True)(example)
    stale = any(getattr(constant, "dtype", None) == np.float32 for constant in program.consts)
    # Copies, because holding the user's own arrays would in turn spoil their float32 traces.
    constants = [np.array(c) if isinstance(c, np.ndarray) else c for c in program.consts]
    structure, steps = jax.tree.structure(shapes), program.jaxpr
    if hasattr(steps, "with_consts"):
        steps = steps.with_consts(constants)

    def run(constants: list[Array], point: Array) -> Any:
        return jax.tree.unflatten(structure, jax.core.eval_jaxpr(steps, constants, point))

    return Partial(run, constants), stale
