"""A user's NumPyro model, as a pure function of one unconstrained vector."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial
from numpyro import handlers
from numpyro.distributions import Unit, biject_to
from numpyro.infer import init_to_feasible

from jaxlife.distributions.interface import ends_of
from jaxlife.errors import FitError, NoMaximumError
from jaxlife.models.interface import Model, Site
from jaxlife.models.observe import BoundedLifetimes
from jaxlife.models.optimum import Optimum
from jaxlife.numerics.compiling import kernel, traced_afresh
from jaxlife.numerics.keys import as_key
from jaxlife.numerics.precision import Numeric, is_traced, to_host, widen
from jaxlife.numerics.recording import record

_PRIOR_DRAWS = 15
_BRIEF_ELEMENTS = 1024


class Evaluation(NamedTuple):
    """A model at one point."""

    log_likelihood: Array
    #: Over the unconstrained vector, so with the Jacobian.
    log_prior: Array
    #: Its part from the sites that are one number, as those of a hierarchy's groups are not.
    scalar_log_prior: Array
    #: The latent sites, then the deterministic ones.
    values: list[Array]
    #: For each observed site, the log-likelihood of one unit of each row.
    pointwise: dict[str, Array]
    #: Likewise for all sites end to end, and how many units each row has.
    unit_terms: tuple[Array, Array]


class Observed(NamedTuple):
    """A site's data, and how many units each row stands for where that is not one."""

    value: Numeric
    units: Numeric | None


@jax.tree_util.register_pytree_node_class
class ProgramModel(Model):
    """A NumPyro model with its arguments, recorded once in float64."""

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

    def tree_flatten(self) -> tuple[tuple[Partial], None]:
        return (self.evaluate,), None

    @classmethod
    def tree_unflatten(cls, _: None, parts: Any) -> Self:
        model = cls.__new__(cls)
        (model.evaluate,) = parts
        return model

    @traced_afresh()
    def _trace(self, run: Callable[[], Any]) -> bool:
        """Record the model, and say whether any of its constants came out as float32."""
        self.observed: dict[str, Observed] = {}
        shapes: dict[str, tuple[int, ...]] = {}
        draw = record(functools.partial(self._survey, run, shapes), as_key(0))
        sizes = [math.prod(shape) for shape in shapes.values()]
        #: The site that each coordinate belongs to.
        self.owners = np.repeat(list(shapes), sizes)

        def evaluate(point: Array) -> Evaluation:
            parts = zip(shapes.items(), jnp.split(point, np.cumsum(sizes)[:-1]), strict=True)
            positions = {name: part.reshape(shape) for (name, shape), part in parts}
            return _evaluate(run, positions, list(self.sites))

        self._draw, self.evaluate = draw, record(evaluate, np.zeros(sum(sizes)))
        constants = jax.tree.leaves(self.evaluate)
        self.brief = max(map(np.size, constants)) <= _BRIEF_ELEMENTS
        return any(constant.dtype == np.float32 for constant in constants)

    def _survey(self, run: Callable[[], Any], shapes: dict[str, Any], key: Array) -> Array:
        """Note the sites and the shapes of their coordinates, and draw a point from the prior."""
        drawn = handlers.substitute(handlers.seed(run, key), substitute_fn=_from_prior)
        with handlers.trace() as sites, _RefuseUnsupported():
            drawn()
        found, positions = {}, []
        self._has_factor = any(isinstance(site.get("fn"), Unit) for site in sites.values())
        for name, site in sites.items():
            if site["type"] == "deterministic":
                found[name] = Site(jnp.asarray(site["value"]).shape, (-np.inf, np.inf), False)
            elif site["type"] == "sample" and not site["is_observed"]:
                support = site["fn"].support
                positions.append(biject_to(support).inv(site["value"]))
                shapes[name] = np.shape(positions[-1])
                found[name] = Site(np.shape(site["value"]), _known_ends(support))
            elif site["type"] == "sample" and not isinstance(site["fn"], Unit):
                bounded = _bounded(site["fn"])
                data = (site["value"], None if bounded is None else bounded.data.count)
                self.observed[name] = Observed(
                    *(None if is_traced(x) else to_host(x) for x in data)
                )
        if not positions:
            raise ValueError("the model has no latent sample site, so there is nothing to estimate")
        #: The sites in the model's own order.
        self.names = list(found)
        self.sites = dict(sorted(found.items(), key=lambda item: not item[1].is_parameter))
        self.of_lifetimes = all(_bounded(sites[name]["fn"]) is not None for name in self.observed)
        self.has_likelihood = any(site.get("is_observed") for site in sites.values())
        return jnp.concatenate([jnp.ravel(position) for position in positions])

    def values(self, point: Array) -> list[Array]:
        return self.evaluate(point).values

    def log_likelihood(self, point: Array) -> Array:
        return self.evaluate(point).log_likelihood

    def unit_terms(self, point: Array) -> tuple[Array, Array]:
        return self.evaluate(point).unit_terms

    def by_unit(self) -> Self | None:
        # A factor may be a sum over units, or no likelihood of any.
        return None if self._has_factor else self

    def log_posterior(self, point: Array) -> Array:
        found = self.evaluate(point)
        return found.log_likelihood + found.log_prior

    def starts(self) -> Numeric:
        """The origin, the prior's median, and draws from the prior."""
        draws = np.asarray(_prior_draws(self._draw))
        return np.vstack([0 * self.moderate, np.median(draws, axis=0), draws])

    @functools.cached_property
    def moderate(self) -> Numeric:
        return np.array([self.sites[name].ends != (-np.inf, np.inf) for name in self.owners])

    def explain(self, optimum: Optimum) -> FitError:
        names = dict.fromkeys(self.owners[optimum.travel != 0].tolist())
        show = functools.partial(np.array2string, precision=4, threshold=6)
        reached = "; ".join(f"{name} = {show(optimum.params[self.places(name)])}" for name in names)
        return NoMaximumError(
            f"The likelihood has no single maximum in {', '.join(names)}: the data do not identify "
            f"{'them' if len(names) > 1 else 'it'}, or the likelihood keeps rising toward "
            f"infinity or the edge of a prior's support (the search ended at {reached}). Fix or "
            "remove a site, widen a bounded prior, or use jaxlife.posterior."
        )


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


def _evaluate(run: Callable[[], Any], positions: dict[str, Array], names: list[str]) -> Evaluation:
    jacobians, rows = {}, []

    def constrain(site: dict[str, Any]) -> Array | None:
        if site["type"] != "sample" or site["name"] not in positions:
            return None
        transform, position = biject_to(site["fn"].support), positions[site["name"]]
        value = transform(position)
        jacobians[site["name"]] = jnp.sum(transform.log_abs_det_jacobian(position, value))
        return value

    sites = handlers.trace(
        handlers.substitute(handlers.seed(run, 0), substitute_fn=constrain)
    ).get_trace()
    likelihood, priors, values, pointwise = jnp.zeros(()), {}, {}, {}
    for name, site in sites.items():
        if site["type"] == "deterministic" or name in positions:
            values[name] = jnp.asarray(site["value"], float)
        if site["type"] != "sample":
            continue
        scale = 1.0 if site["scale"] is None else site["scale"]
        terms = site["fn"].log_prob(site["value"]) * scale
        if name in positions:
            priors[name] = jnp.sum(terms) + jacobians[name]
            continue
        likelihood += jnp.sum(terms)
        bounded = _bounded(site["fn"])
        pointwise[name] = terms if bounded is None else terms / jnp.maximum(bounded.data.count, 1)
        units = (1.0 if bounded is None else bounded.data.mass) * scale * jnp.ones_like(terms)
        rows.append(jnp.stack([terms / jnp.where(units > 0, units, 1.0), units]).reshape(2, -1))
    each, counts = jnp.hstack([jnp.zeros((2, 0)), *rows])
    prior = sum(priors.values(), jnp.zeros(()))
    scalars = sum((v for n, v in priors.items() if np.size(positions[n]) == 1), jnp.zeros(()))
    return Evaluation(
        likelihood, prior, scalars, [values[n] for n in names], pointwise, (each, counts)
    )


def _from_prior(site: dict[str, Any]) -> Array | None:
    if site["type"] != "sample" or site["is_observed"]:
        return None
    try:
        return site["fn"](**site["kwargs"])
    except NotImplementedError:
        return init_to_feasible(site)


@kernel()
def _prior_draws(draw: Partial) -> Array:
    return jax.vmap(draw)(jax.random.split(jax.random.key(0), _PRIOR_DRAWS))
