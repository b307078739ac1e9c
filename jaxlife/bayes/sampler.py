"""NumPyro's NUTS kernel, driven so that it compiles once and runs its chains on every core."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial
from numpyro.infer.hmc import hmc
from numpyro.infer.hmc_util import euclidean_kinetic_energy
from numpyro.infer.util import ParamInfo

from jaxlife.data.plans.base import whole_number
from jaxlife.errors import FitError
from jaxlife.numerics.parallel import core_count, progress_bar, run_all
from jaxlife.numerics.precision import Floats, Numeric

_BLOCK = 100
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


def run_nuts(
    potential: Partial, starts: Floats, key: Array, settings: Settings
) -> tuple[Floats, dict[str, Numeric]]:
    """Positions shaped (chain, draw, coordinate), and the sampler's statistics by ArviZ's names."""
    warmup, blocks = settings.warmup, -(-(settings.warmup + settings.draws) // _BLOCK)
    potential = jax.device_put(potential)
    keys = jax.random.split(key, settings.chains)
    states = [_begin(warmup, potential, start, k) for start, k in zip(starts, keys, strict=True)]
    if not all(np.isfinite(state.potential_energy) for state in states):
        raise FitError(
            "The posterior density is zero or overflows where sampling would start. "
            "Check that the priors allow these data, and are in the same time unit."
        )
    advance = _advance.lower(warmup, 0.9, potential, states[0]).compile()

    def run_chain(acceptance: float, tick: Callable[[int], object], state: Any) -> Any:
        records = []
        for _ in range(blocks):
            state, record = advance(acceptance, potential, state)
            records.append(jax.device_get(record))
            tick(_BLOCK)
        kept = slice(warmup, warmup + settings.draws)
        return jax.tree.map(lambda *parts: np.concatenate(parts)[kept], *records)

    ladder = [float(settings.target_accept)] if settings.target_accept else _ACCEPTANCE_LADDER
    for acceptance in ladder:
        with progress_bar(settings.chains * blocks * _BLOCK, "draws", settings.progress) as tick:
            chains = run_all(functools.partial(run_chain, acceptance, tick), states, core_count())
        positions, statistics = jax.tree.map(lambda *parts: np.stack(parts), *chains)
        if not statistics["diverging"].any():
            break
    return positions, statistics


def scattered_starts(key: Array, chains: int, size: int) -> Floats:
    """Distinct starts within one unit of 0, so that R-hat has something to compare."""
    rng = np.random.default_rng(np.asarray(jax.random.key_data(key)))
    return rng.uniform(-1, 1, (chains, size))


def kinetic_energy(inverse_mass: Array, momentum: Array) -> Array:
    """The usual quadratic form, with overflow always giving +inf.

    A Weibull's gradient can reach 1e200 one step from the bulk. With a dense matrix the form can
    then overflow to -inf, and NUTS would accept the step and never return.
    """
    energy = euclidean_kinetic_energy(inverse_mass, momentum)
    return jnp.where(energy >= 0, energy, np.inf)


def _kernels(
    warmup: int, target_accept: Numeric, potential: Partial, start: Any, key: Array
) -> Any:
    """The first state and the step function. NumPyro sets up the second while making the first."""

    def guarded(position: Array) -> Array:
        value = potential(position)
        return jnp.where(jnp.isfinite(value), value, np.inf)

    begin, step = hmc(potential_fn=guarded, kinetic_fn=kinetic_energy, algo="NUTS")
    dense = len(start.z) <= DENSE_LIMIT
    state = begin(start, warmup, dense_mass=dense, target_accept_prob=target_accept, rng_key=key)
    return state, step


@functools.partial(jax.jit, static_argnums=0)
def _begin(warmup: int, potential: Partial, start: Array, key: Array) -> Any:
    value, gradient = jax.value_and_grad(potential)(start)
    value = jnp.where(jnp.isfinite(gradient).all(), value, np.inf)
    return _kernels(warmup, 0.8, potential, ParamInfo(start, value, gradient), key)[0]


@functools.partial(jax.jit, static_argnums=0)
def _advance(warmup: int, target_accept: Numeric, potential: Partial, state: Any) -> Any:
    known = ParamInfo(state.z, state.potential_energy, state.z_grad)
    step = _kernels(warmup, target_accept, potential, known, state.rng_key)[1]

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
