"""The posterior density of a regression."""

from __future__ import annotations

import dataclasses
import functools
import math
from collections.abc import Container, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array

from jaxlife.bayes.priors.stated import PriorsAtDraws, describe_prior, priors_at_draws, stated_prior
from jaxlife.display.tables import number
from jaxlife.distributions.checks import require_names
from jaxlife.distributions.interface import Structure, ends_of
from jaxlife.estimation.maximize import accepted, solve
from jaxlife.models.parameterization.builtin_defaults import defaults_for
from jaxlife.models.parameterization.links import Link
from jaxlife.models.regression.likelihood import RegressionLikelihood
from jaxlife.models.regression.model import RegressionModel
from jaxlife.models.status import Status
from jaxlife.numerics.linear import solve_modified
from jaxlife.runtime.compiling import cached_jit
from jaxlife.runtime.precision import Floats, Numeric, run_kernel

# Default priors, as standard deviations of the change in a link over one of the data's own.
_SCALE_SLOPES, _LOGIT_SLOPES, _OTHER_SLOPES = 5.0, 2.5, 1.0
_LOGIT_WIDTH = 1.8
# Up to this many rows a draw takes microseconds, and its loops are best compiled whole.
_SMALL_ROWS = 2560


class Wall(NamedTuple):
    """The limits of a prior on one slot's scale, and over what distance they are rounded off."""

    slot: Numeric
    low: Numeric
    high: Numeric
    softness: Numeric


@functools.partial(
    jax.tree_util.register_dataclass,
    data_fields=["model", "centre", "whitening", "priors", "slots", "walls"],
    meta_fields=["constants"],
)
@dataclasses.dataclass(frozen=True, eq=False)
class RegressionTarget:
    """By default the inner vector is normal, so no unit or origin of any covariate matters.

    A coefficient with a prior of its own has that, and the others keep the default given its value.
    """

    model: RegressionLikelihood
    #: The normal part's log density is minus half the square of ``whitening @ (inner - centre)``.
    centre: Numeric
    whitening: Numeric
    #: Priors on single sites, their slots, and the name of each that is a family's parameter.
    priors: tuple[Any, ...]
    slots: Numeric
    constants: tuple[str | None, ...]
    walls: tuple[Wall, ...]

    @property
    def small(self) -> bool:
        return self.model.rows.length <= _SMALL_ROWS

    def _walled(self, inner: Array) -> tuple[Array, Array]:
        """The inner vector pressed smoothly within every wall, and the log of how much."""
        if not self.walls:
            return inner, jnp.zeros(())
        slots, low, high, softness = map(jnp.stack, zip(*self.walls, strict=True))
        free, rows = self.model.mixed(inner)[slots], self.model.layout.mixing[slots]
        above, beyond = (free - low) / softness, (free - high) / softness
        move = softness * (jax.nn.softplus(-above) - jax.nn.softplus(beyond))
        log_slope = jax.nn.log_sigmoid(above) + jax.nn.log_sigmoid(-beyond)
        log_slope += jnp.log(-jnp.expm1((low - high) / softness))
        return inner + rows.T @ solve_modified(rows @ rows.T, move)[0], log_slope.sum()

    def in_order(self, inner: Array) -> Array:
        """With a composite's like components sorted."""
        if Structure(self.model.family).recipe is None or self.walls:
            return inner
        return self.model.inner(self.model.point_of_inner(inner), ordered=True)

    def site_values(self, point: Array) -> list[Array]:
        return list(
            self.model.values_of_inner(self.in_order(self._walled(self.model.inner(point))[0]))
        )

    def initial_points(self) -> Numeric:
        return self.model.initial_points()

    def log_posterior(self, point: Array) -> Array:
        model, count = self.model, len(self.model.free)
        inner, total = self._walled(model.inner(point))
        if count:
            # Only a scale or a weight depends on other coordinates: the Jacobian is triangular.
            links = jax.jacfwd(lambda x: model.inner(point.at[:count].set(x))[:count])(
                point[:count]
            )
            total += jnp.log(jnp.abs(jnp.diag(links))).sum()
        ordered = self.in_order(inner)
        total -= (((self.whitening * (ordered - self.centre)).sum(axis=1)) ** 2).sum() / 2
        mixed = model.mixed(ordered)
        for place, (prior, name) in enumerate(zip(self.priors, self.constants, strict=True)):
            value = mixed[self.slots[place]]
            if name is not None:
                value, slope = jax.jvp(Link.of(model.family, name).backward, (value,), (1.0,))
                total += jnp.log(jnp.abs(slope))
            total += jnp.where(prior.support(value), prior.log_prob(value), -np.inf)
        return total + model.terms_of_inner(inner).sum()


class Setup(NamedTuple):
    """A target, where and in what basis to sample it, and its priors."""

    target: RegressionTarget
    centre: Floats
    basis: Floats
    described: dict[str, str]
    #: For each site that has one, the standard deviation of its default prior.
    widths: dict[str, float]
    stated: dict[str, Any]


def set_up(model: RegressionModel, given: Mapping[str, Any] | str | None) -> Setup:
    """From the model and the priors that a user gave."""
    if not isinstance(given, Mapping | None):
        raise ValueError(f"a regression's priors are a dict by name, not {given!r}")
    given, layout = dict(given or {}), model.likelihood.layout
    require_names("the regression", model.sites, given)
    slots = dict(zip(model.sites, layout.order.tolist(), strict=False))
    defaults, summary = defaults_for(model.family), model.likelihood.parameterization.summary
    priors = {
        name: stated_prior(name, given[name], site.ends)
        if name in given
        else defaults.default_prior(name, summary)
        for name, site in model.sites.items()
        if name in given or name in model.likelihood.free
    }
    centre, widths, described = _default_normal(model, given)
    normal = widths < np.inf
    # Taking out the default's margin on the stated coefficients leaves its conditional given them.
    rows = layout.mixing[[slots[n] for n in given if n not in model.likelihood.free]] * np.where(
        normal, widths, 0
    )
    basis = np.linalg.qr(rows.T)[0]
    whitening = (np.eye(len(widths)) - basis @ basis.T) / widths
    start, spread, errors = _start(model)
    walls = [_wall(model, n, prior, slots[n], errors[slots[n]]) for n, prior in priors.items()]
    target = RegressionTarget(
        model.likelihood,
        centre,
        whitening,
        tuple(priors.values()),
        np.array([slots[name] for name in priors], np.int32),
        tuple(name if name in model.likelihood.free else None for name in priors),
        tuple(wall for wall in walls if wall is not None),
    )
    if target.walls:
        start = run_kernel(_within_walls, target, start)
    default = np.linalg.norm(layout.mixing * np.where(normal, widths, 0), axis=1)
    described |= {name: describe_prior(prior) for name, prior in priors.items()}
    unstated = {name: float(default[slot]) for name, slot in slots.items() if name not in priors}
    return Setup(target, start, spread, described, unstated, priors)


def _default_normal(
    model: RegressionModel, given: Mapping[str, Any]
) -> tuple[Floats, Floats, dict[str, str]]:
    """The mean and the width of each slot of the inner vector, infinite where it has no part."""
    layout, defaults = model.likelihood.layout, defaults_for(model.family)
    centre, widths = np.zeros(len(layout.order)), np.full(len(layout.order), np.inf)
    described = {}
    for name, places in layout.slopes(np.arange(len(centre))).items():
        link, words = Link.of(model.family, name), []
        logit = np.isfinite(link.structure.ends(link.name)).all()
        stated = set(model.equations.coefficients[name]) <= {*given, *model.fixed}
        if name in model.likelihood.free:
            place, width = model.likelihood.free.index(name), _LOGIT_WIDTH
            if not logit and not stated:
                prior = defaults.default_prior(name, model.likelihood.parameterization.summary)
                middle = np.exp(prior.loc) if isinstance(prior, dist.LogNormal) else prior.loc
                centre[place], width = link.forward(np.float64(middle)), float(prior.scale)
            widths[place] = width
            words.append(f"Normal({number(centre[place])}, {number(width)}) at the data's centre")
        width = _SCALE_SLOPES if link.is_lead else _LOGIT_SLOPES if logit else _OTHER_SLOPES
        used = places
        widths[used] = width
        words += [f"Normal(0, {width:g}) for each standard deviation of its terms"] * bool(
            len(used)
        )
        if not stated:
            scale = "log" if link.is_scale or link.structure.ends(link.name)[0] == 0 else ""
            kind = "logit" if logit else scale
            subject = "time scale" if Structure(model.family).scales == (name,) else name
            described[f"{kind} {subject}".strip()] = " and ".join(words)
    return centre, widths, described


def _start(model: RegressionModel) -> tuple[Floats, Floats, Floats]:
    """A point, a basis about it, and a rough standard error for each slot's coefficient."""
    optimum, size = solve(model), len(model.likelihood.layout.order)
    rough = np.full(size, 1 / math.sqrt(1.0 + model.data.failures))
    point, basis = None, np.diag(rough)
    if optimum.status == Status.CONVERGED:
        maximum = accepted(model, optimum)
        point, covariance = maximum.peak.point, maximum.point_covariance
        # Where the data say little, the prior holds the posterior closer than they would.
        basis = np.linalg.cholesky(np.linalg.inv(np.linalg.inv(covariance) + np.eye(size)))
    point = model.compiled.initial_points[0] if point is None else point
    return point, basis, np.linalg.norm(model.likelihood.layout.mixing @ basis, axis=1)


def _wall(model: RegressionModel, name: str, prior: Any, slot: int, error: float) -> Wall | None:
    """A prior with narrower limits than its parameter would make the sampler diverge at them."""
    ends, support = model.sites[name].ends, ends_of(prior.support)
    if support[0] <= ends[0] and support[1] >= ends[1]:
        return None
    limits = np.clip(support, *ends)
    if name in model.likelihood.free:
        with np.errstate(divide="ignore"):
            limits = np.sort(Link.of(model.family, name).forward(limits))
    softness = min(error, (limits[1] - limits[0]) / 4)
    # An open end is a wall so far away that it is never felt.
    low, high = np.clip(limits, -1e100 * softness, 1e100 * softness)
    return Wall(np.int32(slot), low, high, softness)


@cached_jit()
def _within_walls(target: RegressionTarget, point: Array) -> Array:
    return target.model.point_of_inner(target._walled(target.model.inner(point))[0])


def judge_priors(
    setup: Setup, stated: Container[str], draws: Mapping[str, Floats]
) -> PriorsAtDraws:
    """What the draws show of their priors."""
    target, pooled = setup.target, {name: each.ravel() for name, each in draws.items()}
    model, layout = target.model, target.model.layout
    slots = np.zeros((len(layout.order), next(iter(pooled.values())).size))
    for slot, (name, values) in zip(layout.order, pooled.items(), strict=False):
        slots[slot] = Link.of(model.family, name).forward(values) if name in model.free else values
    inner = (slots.T - layout.shift) @ layout.unmixing.T
    normal = -(((inner - target.centre) @ target.whitening.T) ** 2).sum(axis=1) / 2
    found = priors_at_draws(setup.stated, stated, pooled, normal)
    led = {name for name, width in setup.widths.items() if draws[name].std() > 0.75 * width}
    return found._replace(repeated=[name for name in draws if name in {*led, *found.repeated}])
