"""NUTS for many posteriors at once, vectorised over the members and their chains."""

from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from numpyro.infer.hmc import HMCState

from jaxlife.bayes.bulk import expectations
from jaxlife.bayes.bulk.figures import Figures
from jaxlife.bayes.bulk.members import Member
from jaxlife.bayes.diagnostics import Diagnostics
from jaxlife.bayes.nuts import Settings, first_state, nuts_kernels
from jaxlife.data.lifetimes import Lifetimes
from jaxlife.estimation.rescaling import Rebased
from jaxlife.runtime.arrays import Array, Floats, PyTree
from jaxlife.runtime.compiling import cached_jit
from jaxlife.runtime.effort import Effort

# A chain's state, and how often it has diverged.
_Carry: TypeAlias = tuple[HMCState, Array]


class Tuning(NamedTuple):
    """The acceptance rate that is aimed at, and how many transitions make one kept draw."""

    acceptance: float
    thinning: int


#: A member whose chains diverge or mix badly goes on to the next.
TUNINGS = Tuning(0.85, 1), Tuning(0.97, 2), Tuning(0.997, 4)


@cached_jit(static=1, effort=Effort.LOOPS)
def sample_all(
    settings: Settings,
    tuning: Tuning,
    key: Array,
    build: Partial,
    figures: Figures,
    members: Lifetimes | Member,
    centres: Array,
    covariances: Array,
    places: Array,
) -> tuple[Array, Array]:
    """The figures' links shaped (member, chain, figure, draw), and each chain's divergences.

    Figures that are judged are followed by the log prior. A member's random numbers depend on its
    place alone.
    """

    def of_member(
        arrays: Lifetimes | Member, centre: Array, covariance: Array, place: Array
    ) -> tuple[Array, Array]:
        member = build(arrays)
        about = Rebased(member.density, centre, jnp.linalg.cholesky(covariance))

        def of_chain(own: Array) -> tuple[Array, Array]:
            scatter, own = jax.random.split(own)
            start = first_state(about, jax.random.uniform(scatter, centre.shape, minval=-1))
            state, step = nuts_kernels(settings.warmup, tuning.acceptance, about, start, own)

            def transition(_: Array, carry: _Carry) -> _Carry:
                state = step(carry[0])
                return state, carry[1] + (state.diverging & (state.i > settings.warmup))

            def draw(carry: PyTree, count: Array) -> tuple[PyTree, Array]:
                carry = jax.lax.fori_loop(0, count, transition, carry)
                return carry, carry[0].z

            # The warm-up is one long first draw, so that the step is compiled once.
            counts = jnp.full(settings.draws, tuning.thinning).at[0].add(settings.warmup)
            (_, divergences), positions = jax.lax.scan(draw, (state, jnp.array(0)), counts)
            values = jax.vmap(lambda z: figures.values(member, about.inner(z)), 0, 1)
            links = figures.linked(values(positions))
            if figures.judged:
                prior = jax.vmap(lambda z: expectations.scaled_log_prior(member, about.inner(z)))
                links = jnp.vstack([links, prior(positions)])
            return jnp.where(jnp.isfinite(start.potential_energy), links, np.nan), divergences

        return jax.vmap(of_chain)(jax.random.split(jax.random.fold_in(key, place), settings.chains))

    return jax.vmap(of_member)(members, centres, covariances, places)


def summarised(links: Floats, divergences: Floats, figures: Figures) -> Floats:
    """For each member, a column: percentiles, expectations, worst R-hat and ESS, divergences."""
    draws = links.transpose(1, 3, 2, 0)
    found = Diagnostics.of({"sites": draws[:, :, : len(figures.ends)]}, divergences)
    pooled = draws.reshape(-1, *draws.shape[2:])
    pooled, log_prior = pooled[:, : len(figures)], pooled[:, -1]
    further = expectations.of_draws(pooled.swapaxes(0, 1), log_prior, figures)
    # A mean life can be infinite in some draws, and there is no interpolating those.
    percentiles = np.quantile(pooled, figures.shares, axis=0, method="inverted_cdf")
    worst = found.r_hat["sites"].max(axis=0), found.ess["sites"].min(axis=0)
    return np.vstack([*percentiles.swapaxes(0, 1), further, *worst, divergences.sum(axis=1)])
