"""The posterior of a model with a random effect, with a coordinate for each batch too.

It takes each row once, where the integral takes it at every node. A batch's coordinate is its
score, standardised by a normal approximation of that batch's likelihood, after Tan, *Use of model
reparametrization to improve variational Bayes*. That change of variables is exact, and leaves no
funnel at a small spread or a large one as far as the approximation holds.
"""

import dataclasses
from typing import NamedTuple, cast

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife.bayes.batch_density import BatchDensity
from jaxlife.bayes.density import Density
from jaxlife.bayes.diagnostics import Diagnostics
from jaxlife.bayes.nuts import Chains, Settings, sample
from jaxlife.errors import FitError
from jaxlife.estimation.maximize import solve
from jaxlife.estimation.rescaling import Rebased
from jaxlife.models.batches.likelihood import BatchLikelihood
from jaxlife.models.lifetime import LifetimeModel
from jaxlife.models.status import Status
from jaxlife.runtime.arrays import Array
from jaxlife.runtime.compiling import cached_jit
from jaxlife.runtime.effort import Effort
from jaxlife.runtime.precision import run_kernel

# The sampler keeps every coordinate of every draw.
_MOST_BATCHES = 2048
# As a share of a moderate spread. Under a spread of 0, a score would show nothing of its batch.
_LEAST_SPREAD = 0.3
# With smaller steps than in so many tries, or a smaller share of its draws as their effective
# number, the integral is the better way.
_TRIES, _LEAST_EFFECTIVE = 2, 0.2
# A score whose variance is so many times that of its highest peak may have another peak.
_WIDER = 9.0


def sample_with_effects(
    about: Rebased, model: LifetimeModel, key: Array, settings: Settings, effort: Effort
) -> Chains | None:
    """Draws from a ``BatchDensity``, unless this way is no quicker or leaves any doubt."""
    likelihood = cast(BatchLikelihood, model.likelihood)
    if not likelihood.repeats_rows or len(likelihood.present) > _MOST_BATCHES:
        return None
    if (optimum := solve(model)).status != Status.CONVERGED:
        return None
    reference = run_kernel(_scores_at, likelihood, optimum.params)
    if likelihood.has_several_peaks and run_kernel(_has_separate_peaks, likelihood, reference):
        return None
    joint = JointDensity(about, reference)
    centre, basis = np.zeros(joint.size), np.ones(joint.size)
    try:
        chains = sample(joint, centre, basis, model.sites, key, settings, effort, _TRIES)
    except FitError:
        # Some rows may be impossible at the first scores, though not at all of them.
        return None
    found = Diagnostics.of(chains.draws, chains.statistics["diverging"])
    enough = _LEAST_EFFECTIVE * settings.chains * settings.draws
    sound = not found.divergences and all(size >= enough for size in found.ess.values())
    return chains if sound else None


class _Scores(NamedTuple):
    """Each batch's score under a normal effect, given its rows and one set of parameters."""

    #: The regression's inner vector, and the spread.
    inner: Array
    spread: Array
    means: Array
    precisions: Array
    #: Of the means, by the inner vector.
    slopes: Array


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class JointDensity(Density):
    """A point is one ``about`` the density with the effects integrated out, and then the scores."""

    about: Rebased
    reference: _Scores

    @property
    def size(self) -> int:
        return len(self.about.origin) + len(self.reference.means)

    def values(self, point: Array) -> Array:
        return self.about.values(point[: len(self.about.origin)])

    def initial_points(self) -> Array:
        return jnp.zeros((1, self.size))

    def log_density(self, point: Array) -> Array:
        density, known = cast(BatchDensity, self.about.likelihood), self.reference
        first, standard = jnp.split(point, [len(self.about.origin)])
        own = self.about.inner(first)
        vector = density.vector(own)
        means = known.means + known.slopes @ (vector[:-1] - known.inner)
        # What the rows add to the precision of a score grows with the square of the spread.
        ratio = vector[-1] / known.spread
        precisions = 1 + ratio**2 * (known.precisions - 1)
        scores = ratio * known.precisions * means / precisions + standard / jnp.sqrt(precisions)
        terms = density.likelihood.log_integrand(vector, scores[None])[0] - jnp.log(precisions) / 2
        return density.log_prior(own) + terms.sum()


@cached_jit()
def _has_separate_peaks(likelihood: BatchLikelihood, known: _Scores) -> Array:
    """Every chain could stay on the same one, and no diagnostic would show that."""
    curvatures = likelihood.modes(jnp.append(known.inner, known.spread))[1]
    return jnp.any(curvatures > _WIDER * known.precisions)


@cached_jit()
def _scores_at(likelihood: BatchLikelihood, values: Array) -> _Scores:
    vector = likelihood.vector(likelihood.locate(values))
    likelihood = dataclasses.replace(likelihood, gamma=False)
    inner, spread = vector[:-1], jnp.maximum(abs(vector[-1]), _LEAST_SPREAD * likelihood.unit)
    grid = likelihood.grid(jnp.append(inner, spread))

    def moments(inner: Array) -> tuple[Array, tuple[Array, Array]]:
        def of_nodes(nodes: Array) -> Array:
            shares = grid.shares(likelihood.log_integrand(jnp.append(inner, spread), nodes))
            return jnp.stack([(shares * nodes**power).sum(axis=0) for power in range(3)])

        total, first, second = grid.summed(of_nodes, jnp.zeros((3, len(grid.start))))
        return first / total, (first / total, second / total)

    slopes, (means, squares) = jax.jacfwd(moments, has_aux=True)(inner)
    return _Scores(inner, spread, means, jnp.maximum(1 / (squares - means**2), 1.0), slopes)
