"""NUTS for many posteriors at once, vectorised over the members and their chains."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial

from jaxlife.bayes.bulk.figures import Figures
from jaxlife.bayes.diagnostics import Diagnostics
from jaxlife.bayes.nuts import Settings, WithPrior, first_state, nuts_kernels
from jaxlife.estimation.rescaling import Rebased
from jaxlife.runtime.compiling import cached_jit
from jaxlife.runtime.effort import Effort
from jaxlife.runtime.precision import Floats


class Care(NamedTuple):
    """The acceptance rate that is aimed at, and how many transitions make one kept draw."""

    acceptance: float
    thinning: int


#: A member whose chains diverge or mix badly goes on to the next.
CARES = Care(0.85, 1), Care(0.97, 2), Care(0.997, 4)


@cached_jit(static=1, effort=Effort.LOOPS)
def sample_all(
    settings: Settings,
    care: Care,
    key: Array,
    build: Partial,
    figures: Figures,
    members: Any,
    centres: Array,
    covariances: Array,
    places: Array,
) -> tuple[Array, Array]:
    """The figures' links shaped (member, chain, figure, draw), and each chain's divergences.

    A member's random numbers depend on its place alone.
    """

    def of_member(member: Any, centre: Array, covariance: Array, place: Array) -> Any:
        target, life = build(member)
        about = Rebased(WithPrior(target), centre, jnp.linalg.cholesky(covariance))

        def of_chain(own: Array) -> Any:
            scatter, own = jax.random.split(own)
            start = first_state(about, jax.random.uniform(scatter, centre.shape, minval=-1))
            state, step = nuts_kernels(settings.warmup, care.acceptance, about, start, own)

            def transition(_: Any, carry: Any) -> Any:
                state = step(carry[0])
                return state, carry[1] + (state.diverging & (state.i > settings.warmup))

            def draw(carry: Any, count: Array) -> Any:
                carry = jax.lax.fori_loop(0, count, transition, carry)
                return carry, carry[0].z

            # The warm-up is one long first draw, so that the step is compiled once.
            counts = jnp.full(settings.draws, care.thinning).at[0].add(settings.warmup)
            (_, divergences), positions = jax.lax.scan(draw, (state, 0), counts)
            values = jax.vmap(lambda z: figures.values(target, life, about.inner(z)), 0, 1)
            links = figures.linked(values(positions))
            return jnp.where(jnp.isfinite(start.potential_energy), links, np.nan), divergences

        return jax.vmap(of_chain)(jax.random.split(jax.random.fold_in(key, place), settings.chains))

    return jax.vmap(of_member)(members, centres, covariances, places)


def summarised(links: Floats, divergences: Floats, figures: Figures) -> Floats:
    """For each member, a column: the percentiles, the worst R-hat and ESS, and the divergences."""
    draws = links.transpose(1, 3, 2, 0)
    found = Diagnostics.of({"sites": draws[:, :, : len(figures.ends)]}, divergences)
    pooled = draws.reshape(-1, *draws.shape[2:])
    # A mean life can be infinite in some draws, and there is no interpolating those.
    percentiles = np.quantile(pooled, figures.shares, axis=0, method="inverted_cdf")
    worst = found.r_hat["sites"].max(axis=0), found.ess["sites"].min(axis=0)
    return np.vstack([*percentiles.swapaxes(0, 1), *worst, divergences.sum(axis=1)])
