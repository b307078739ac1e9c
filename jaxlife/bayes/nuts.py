"""The one driver of NumPyro's NUTS: it compiles once, and runs its chains on every core."""

import dataclasses
import functools
import math
from collections.abc import Callable, Mapping
from typing import NamedTuple, Protocol, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from numpyro.infer.hmc import HMCState, hmc

from jaxlife.bayes.density import Density
from jaxlife.bayes.diagnostics import HIGH_R_HAT, rank_r_hat
from jaxlife.errors import FitError
from jaxlife.estimation.rescaling import Rebased
from jaxlife.models.interface import Site
from jaxlife.runtime import hardware
from jaxlife.runtime.arguments import whole_number
from jaxlife.runtime.arrays import Array, Floats
from jaxlife.runtime.compiling import cached_jit
from jaxlife.runtime.effort import Effort
from jaxlife.runtime.precision import to_host
from jaxlife.runtime.progress import progress_bar
from jaxlife.runtime.threads import core_count, run_all
from jaxlife.runtime.unstable import param_info

#: The sampler's own, by ArviZ's names, each shaped (chain, draw).
Statistics: TypeAlias = dict[str, np.ndarray]
# Positions and statistics, with the chain and the transition on their first axes.
_Record: TypeAlias = tuple[Floats, Statistics]

_BLOCK = 200
# Left to itself, the sampler starts again with smaller steps for as long as it diverges.
_ACCEPTANCE_RATES = (0.85, 0.97, 0.997, 0.9997)
# While its chains disagree it goes on for so many times as long, and thins the draws.
_THINNINGS = (1, 2, 4, 8)
# R-hat's excess over 1 falls as the inverse of the length, so from here no such run would do.
_HOPELESS_R_HAT = 1.1
# Whoever asks for fewer draws wants a quick answer.
_USUAL_DRAWS = 1000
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


class Position(Protocol):
    """Where a chain starts, in the form that NumPyro takes."""

    z: Array
    potential_energy: Array


class Chains(NamedTuple):
    """Arrays shaped (chain, draw, ...)."""

    points: Array
    #: The model's sites, by name.
    draws: dict[str, Floats]
    statistics: Statistics


def sample(
    density: Density,
    centre: Array,
    basis: Array,
    sites: Mapping[str, Site],
    key: Array,
    settings: Settings,
    effort: Effort,
    tries: int = len(_ACCEPTANCE_RATES),
) -> Chains:
    """Sample in a basis about a centre; a vector is a diagonal basis.

    While it diverges it starts again with smaller steps, for so many ``tries`` in all.
    """
    about = Rebased(density, centre, basis)
    on_device = jax.device_put(about)
    states = _first_states(on_device, key, settings)
    rates = [float(settings.target_accept)] if settings.target_accept else _ACCEPTANCE_RATES[:tries]
    count = sum(math.prod(site.shape) for site in sites.values() if site.is_parameter)
    # Among many parameters, some R-hat is high by chance.
    may_go_on = (
        settings.target_accept is None and settings.draws >= _USUAL_DRAWS and count <= DENSE_LIMIT
    )
    for acceptance in rates:
        run = _Run(on_device, states, settings, acceptance, effort)
        for thinning in _THINNINGS:
            positions, statistics = run.draws(thinning)
            diverged = statistics["diverging"].any()
            if diverged and acceptance != rates[-1]:
                break
            points = about.inner(positions)
            chains = Chains(points, _site_draws(density, points, sites), statistics)
            if diverged or not (may_go_on and _needs_longer(chains.draws, sites)):
                return chains
        else:
            break
    return chains


def _needs_longer(draws: Mapping[str, Floats], sites: Mapping[str, Site]) -> bool:
    """Whether the chains disagree, as they do when they seldom cross between two modes."""
    r_hats = [np.max(rank_r_hat(draws[n])) for n, site in sites.items() if site.is_parameter]
    return bool(HIGH_R_HAT < np.max(r_hats) < _HOPELESS_R_HAT)


def _site_draws(density: Density, points: Array, sites: Mapping[str, Site]) -> dict[str, Floats]:
    values = to_host(_values(density, points.reshape(-1, points.shape[-1])))
    ends = np.cumsum([math.prod(site.shape) for site in sites.values()])
    parts = zip(sites.items(), np.split(values, ends[:-1], axis=1), strict=True)
    return {
        name: part.reshape(points.shape[:2] + site.shape).copy() for (name, site), part in parts
    }


@cached_jit()
def _values(density: Density, points: Array) -> Array:
    return jax.lax.map(density.values, points)


def _first_states(about: Rebased, key: Array, settings: Settings) -> list[HMCState]:
    """One for each chain, or one of them all where the hardware runs them side by side."""
    starts = _scattered_starts(key, settings.chains, len(about.origin))
    states = [_begin(settings.warmup, about, z, key, chain) for chain, z in enumerate(starts)]
    if not all(np.isfinite(np.asarray(state.potential_energy)) for state in states):
        raise FitError(
            "The posterior density is zero or overflows where sampling would start. "
            "Check that the priors allow these data, and are in the same time unit."
        )
    return [_side_by_side(states)] if hardware.feeding().vectorised else states


@dataclasses.dataclass
class _Run:
    """Chains that aim at one acceptance rate, and can be made longer."""

    about: Rebased
    states: list[HMCState]
    settings: Settings
    acceptance: float
    effort: Effort
    blocks: list[_Record] = dataclasses.field(default_factory=list)

    def draws(self, thinning: int) -> _Record:
        """The last of every so many transitions after the warm-up."""
        warmup = self.settings.warmup
        end = warmup + thinning * self.settings.draws
        self._extend(math.ceil(end / _BLOCK) - len(self.blocks))
        whole = jax.tree.map(lambda *parts: np.concatenate(parts, axis=1), *self.blocks)
        kept = slice(warmup + thinning - 1, end, thinning)
        positions, statistics = jax.tree.map(lambda each: each[:, kept].copy(), whole)
        # Thinning must hide no divergence.
        diverging = whole[1]["diverging"][:, warmup:end].reshape(len(positions), -1, thinning)
        return positions, statistics | {"diverging": diverging.any(axis=-1)}

    def _extend(self, count: int) -> None:
        settings = self.settings
        with progress_bar(settings.chains * count * _BLOCK, "draws", settings.progress) as tick:
            ends = run_all(functools.partial(self._go_on, count, tick), self.states, core_count())
        self.states = [state for state, _ in ends]
        for block in zip(*(records for _, records in ends), strict=True):
            self.blocks.append(jax.tree.map(lambda *parts: np.concatenate(parts), *block))

    def _go_on(
        self, count: int, tick: Callable[[int], object], state: HMCState
    ) -> tuple[HMCState, list[_Record]]:
        batched, records = state.i.ndim > 0, []
        advance = _advance_all if batched else _advance
        for _ in range(count):
            state, record = advance(
                self.settings.warmup, self.acceptance, self.about, state, effort=self.effort
            )
            record = jax.device_get(record)
            records.append(record if batched else jax.tree.map(lambda x: x[None], record))
            tick(_BLOCK * state.i.size)
        return state, records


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
    warmup: int, target_accept: float | Array, about: Rebased, start: Position, key: Array
) -> tuple[HMCState, Callable[[HMCState], HMCState]]:
    """The first state and the step function. NumPyro sets up the second while making the first."""

    def guarded(position: Array) -> Array:
        value = -about.log_likelihood(position)
        return jnp.where(jnp.isfinite(value), value, np.inf)

    begin, step = hmc(potential_fn=guarded, kinetic_fn=kinetic_energy, algo="NUTS")
    dense = len(start.z) <= DENSE_LIMIT
    state = begin(start, warmup, dense_mass=dense, target_accept_prob=target_accept, rng_key=key)
    return state, step


def first_state(about: Rebased, start: Array) -> Position:
    """A position with its energy, which is infinite unless the gradient is finite too."""
    value, gradient = jax.value_and_grad(lambda z: -about.log_likelihood(z))(start)
    return param_info(start, jnp.where(jnp.isfinite(gradient).all(), value, np.inf), gradient)


@cached_jit(static=1)
def _begin(warmup: int, about: Rebased, start: Array, key: Array, chain: Array) -> HMCState:
    own = jax.random.fold_in(key, chain)
    return nuts_kernels(warmup, 0.8, about, first_state(about, start), own)[0]


@cached_jit(static=1)
def _advance(
    warmup: int, target_accept: float | Array, about: Rebased, state: HMCState
) -> tuple[HMCState, _Record]:
    known = param_info(state.z, state.potential_energy, state.z_grad)
    step = nuts_kernels(warmup, target_accept, about, known, state.rng_key)[1]

    def draw(state: HMCState, _: None) -> tuple[HMCState, _Record]:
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
def _side_by_side(states: list[HMCState]) -> HMCState:
    return jax.tree.map(lambda *each: jnp.stack(each), *states)


@cached_jit(static=1)
def _advance_all(
    warmup: int, target_accept: float | Array, about: Rebased, states: HMCState
) -> tuple[HMCState, _Record]:
    return jax.vmap(functools.partial(_advance, warmup, target_accept, about))(states)
