"""The one driver of NumPyro's NUTS: it compiles once, and runs its chains on every core."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.infer.hmc import hmc

from jaxlife.errors import FitError
from jaxlife.estimation.rescaling import Rebased
from jaxlife.models.traceable import Likelihood
from jaxlife.numerics.derivatives import end_to_end
from jaxlife.plans.base import whole_number
from jaxlife.runtime import hardware
from jaxlife.runtime.compiling import cached_jit
from jaxlife.runtime.effort import Effort
from jaxlife.runtime.precision import Floats, Numeric, to_host
from jaxlife.runtime.progress import progress_bar
from jaxlife.runtime.threads import core_count, run_all
from jaxlife.runtime.unstable import param_info

_BLOCK = 200
# Left to itself, the sampler starts again with smaller steps for as long as it diverges.
_ACCEPTANCE_LADDER = (0.85, 0.97, 0.997, 0.9997)
# Beyond this many coordinates a warm-up is too short to learn a dense mass matrix.
DENSE_LIMIT = 30


@dataclasses.dataclass(frozen=True)
class Settings:
    """How long to sample, and how carefully."""

    chains: int
    warmup: int
    draws: int
    target_accept: float | None
    progress: bool | None

    def __post_init__(self) -> None:
        for name, least in ("chains", 1), ("warmup", 1), ("draws", 4):
            object.__setattr__(self, name, whole_number(getattr(self, name), name, least))
        if self.target_accept is not None and not 0 < self.target_accept < 1:
            raise ValueError(f"target_accept must lie between 0 and 1, not {self.target_accept}")


class Chains(NamedTuple):
    """Arrays shaped (chain, draw, ...)."""

    points: Floats
    #: The model's sites, by name.
    draws: dict[str, Floats]
    #: The sampler's own, by ArviZ's names.
    statistics: dict[str, Numeric]


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class WithPrior(Likelihood):
    """A posterior density in the place of a likelihood, so that its peak is the mode."""

    target: Any

    def log_likelihood(self, point: Array) -> Array:
        return self.target.log_posterior(point)

    def terms(self, point: Array) -> Array:
        return self.log_likelihood(point)[None]

    def values(self, point: Array) -> Array:
        return end_to_end(self.target.site_values(point))

    def initial_points(self) -> Array:
        return self.target.initial_points()


def sample(
    target: Any, centre: Floats, basis: Floats, model: Any, key: Array, settings: Settings
) -> Chains:
    """Sample a model's posterior, in a basis about a centre; a vector is a diagonal basis."""
    about = Rebased(WithPrior(target), centre, basis)
    small = getattr(target, "small", None) or getattr(model, "small", False)
    effort = Effort.LOOPS if small else Effort.DEFAULT
    positions, statistics = _run(jax.device_put(about), key, settings, effort)
    points = about.inner(positions)
    values = to_host(_values(target, points.reshape(-1, len(centre))))
    shaped = (each.reshape(*points.shape[:2], *each.shape[1:]) for each in values)
    return Chains(points, dict(zip(model.sites, shaped, strict=False)), statistics)


@cached_jit()
def _values(target: Any, points: Array) -> list[Array]:
    return jax.lax.map(target.site_values, points)


def _run(
    about: Rebased, key: Array, settings: Settings, effort: Effort
) -> tuple[Floats, dict[str, Numeric]]:
    warmup, blocks = settings.warmup, -(-(settings.warmup + settings.draws) // _BLOCK)
    starts = _scattered_starts(key, settings.chains, len(about.origin))
    states = [_begin(warmup, about, start, key, chain) for chain, start in enumerate(starts)]
    if not all(np.isfinite(np.asarray(state.potential_energy)) for state in states):
        raise FitError(
            "The posterior density is zero or overflows where sampling would start. "
            "Check that the priors allow these data, and are in the same time unit."
        )

    advance = _advance
    if hardware.feeding().vectorised:
        advance, states = _advance_all, [_side_by_side(states)]

    def run_chains(acceptance: float, tick: Callable[[int], object], state: Any) -> Any:
        """Records with the chain first, whether the state is of one chain or of all."""
        records, lead = [], state.i.ndim
        for _ in range(blocks):
            state, record = advance(warmup, acceptance, about, state, effort=effort)
            records.append(jax.device_get(record))
            tick(_BLOCK * state.i.size)
        whole = jax.tree.map(lambda *parts: np.concatenate(parts, axis=lead), *records)
        kept = slice(warmup, warmup + settings.draws)
        return jax.tree.map(lambda x: x.reshape(-1, *x.shape[lead:])[:, kept], whole)

    ladder = [float(settings.target_accept)] if settings.target_accept else _ACCEPTANCE_LADDER
    for acceptance in ladder:
        with progress_bar(settings.chains * blocks * _BLOCK, "draws", settings.progress) as tick:
            chains = run_all(functools.partial(run_chains, acceptance, tick), states, core_count())
        positions, statistics = jax.tree.map(lambda *parts: np.concatenate(parts), *chains)
        if not statistics["diverging"].any():
            break
    return positions, statistics


def _scattered_starts(key: Array, chains: int, size: int) -> Floats:
    """Distinct starts within one unit of 0, so that R-hat has something to compare."""
    rng = np.random.default_rng(np.asarray(jax.random.key_data(key)))
    return rng.uniform(-1, 1, (chains, size))


def kinetic_energy(inverse_mass: Array, momentum: Array) -> Array:
    """The usual quadratic form, with overflow always giving +inf.

    A Weibull's gradient can reach 1e200 one step from the bulk. With a dense matrix the form can
    then overflow to -inf, and NUTS would accept the step and never return.
    """
    velocity = inverse_mass @ momentum if inverse_mass.ndim == 2 else inverse_mass * momentum
    energy = 0.5 * jnp.dot(velocity, momentum)
    return jnp.where(energy >= 0, energy, np.inf)


def nuts_kernels(
    warmup: int, target_accept: Numeric, about: Rebased, start: Any, key: Array
) -> Any:
    """The first state and the step function. NumPyro sets up the second while making the first."""

    def guarded(position: Array) -> Array:
        value = -about.log_likelihood(position)
        return jnp.where(jnp.isfinite(value), value, np.inf)

    begin, step = hmc(potential_fn=guarded, kinetic_fn=kinetic_energy, algo="NUTS")
    dense = len(start.z) <= DENSE_LIMIT
    state = begin(start, warmup, dense_mass=dense, target_accept_prob=target_accept, rng_key=key)
    return state, step


def first_state(about: Rebased, start: Array) -> Any:
    """A position with its energy, which is infinite unless the gradient is finite too."""
    value, gradient = jax.value_and_grad(lambda z: -about.log_likelihood(z))(start)
    return param_info(start, jnp.where(jnp.isfinite(gradient).all(), value, np.inf), gradient)


@cached_jit(static=1)
def _begin(warmup: int, about: Rebased, start: Array, key: Array, chain: Array) -> Any:
    own = jax.random.fold_in(key, chain)
    return nuts_kernels(warmup, 0.8, about, first_state(about, start), own)[0]


@cached_jit(static=1)
def _advance(warmup: int, target_accept: Numeric, about: Rebased, state: Any) -> Any:
    known = param_info(state.z, state.potential_energy, state.z_grad)
    step = nuts_kernels(warmup, target_accept, about, known, state.rng_key)[1]

    def draw(state: Any, _: None) -> Any:
        state = step(state)
        statistics = {
            "diverging": state.diverging,
            "energy": state.energy,
            "lp": -state.potential_energy,
            "n_steps": state.num_steps,
            "acceptance_rate": state.accept_prob,
            "step_size": state.adapt_state.step_size,
        }
        return state, (state.z, statistics)

    return jax.lax.scan(draw, state, length=_BLOCK)


@cached_jit()
def _side_by_side(states: list[Any]) -> Any:
    return jax.tree.map(lambda *each: jnp.stack(each), *states)


@cached_jit(static=1)
def _advance_all(warmup: int, target_accept: Numeric, about: Rebased, states: Any) -> Any:
    return jax.vmap(functools.partial(_advance, warmup, target_accept, about))(states)
