"""The likelihood for questions about a batch that is in the data."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np

from jaxlife.data.rows import Rows
from jaxlife.models.batches.likelihood import HELD_SLOPE, BatchLikelihood
from jaxlife.models.lifetime import LifetimeLikelihood
from jaxlife.models.parameterization.single import Parameterization
from jaxlife.models.traceable import Report, Scores
from jaxlife.numerics.derivatives import Derivatives, derivatives_of
from jaxlife.runtime.arrays import Array, Floats


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, eq=False)
class NamedBatchLikelihood(LifetimeLikelihood):
    """With the scores of a few batches as further coordinates, and their effects as values.

    A score costs what its batch's integrand has lost from its peak. So the maximum stays where it
    was, and a limit allows both for the parameters and for what the batch leaves unknown.
    """

    whole: BatchLikelihood
    batches: Array

    @property
    def parameterization(self) -> Parameterization:  # type: ignore[override]
        return self.whole.parameterization

    @property
    def rows(self) -> Rows:  # type: ignore[override]
        return self.whole.rows

    def _split(self, point: Array) -> tuple[Array, Array]:
        return point[: -len(self.batches)], point[-len(self.batches) :]

    def _loss(self, point: Array, modes: Array, curvatures: Array) -> Array:
        own, scores = self._split(point)
        width = 1e-3 / jnp.sqrt(curvatures)
        nodes = jnp.stack(
            [jnp.asarray(modes).at[self.batches].set(scores), modes - width, modes, modes + width]
        )
        here, before, peak, after = self.whole.log_integrand(self.whole.vector(own), nodes)
        # One Newton step gives the peak its first two derivatives in the parameters.
        peak += ((after - before) / (2 * width)) ** 2 / (2 * curvatures)
        return (peak - here)[self.batches].sum()

    def terms(self, point: Array) -> Array:
        own = self._split(point)[0]
        loss = self._loss(point, *self.whole.modes(self.whole.vector(own)))
        return jnp.append(self.whole.terms(own), -loss)

    def derivatives(self, point: Array) -> Derivatives:
        own, count = self._split(point)[0], len(self.batches)
        value, gradient, hessian = self.whole.derivatives(own)
        found = Derivatives(value, jnp.pad(gradient, (0, count)), jnp.pad(hessian, (0, count)))
        modes = self.whole.modes(self.whole.vector(own))
        return found.plus(derivatives_of(lambda x: -self._loss(x, *modes), point))

    def derivatives_and_scores(self, point: Array) -> tuple[Derivatives, Scores]:
        found = self.derivatives(point)
        return found, Scores(found.value[None], found.gradient[:, None], jnp.ones(1))

    def _effects(self, point: Array) -> Array:
        own, scores = self._split(point)
        return self.whole.spread(own) * scores

    def values(self, point: Array) -> Array:
        return jnp.append(self.whole.values(self._split(point)[0]), self._effects(point))

    def positions(self, point: Array) -> Array:
        effects = self._effects(point) / self.whole.unit
        return jnp.append(self.whole.positions(self._split(point)[0]), effects)

    def locate(self, values: Array) -> Array:
        own, effects = self._split(values)
        spread = self.whole.spread(point := self.whole.locate(own))
        return jnp.append(point, effects / jnp.where(spread > 0, spread, 1.0))

    def report(self, point: Array) -> Report:
        found, count = self.whole.report(self._split(point)[0]), len(self.batches)
        slopes = jax.jacfwd(self._effects)(point) + HELD_SLOPE * jnp.eye(len(point))[-count:]
        return found._replace(
            values=jnp.append(found.values, self._effects(point)),
            jacobian=jnp.vstack([jnp.pad(found.jacobian, ((0, 0), (0, count))), slopes]),
        )

    def initial_points(self) -> Array:
        return jnp.pad(self.whole.initial_points(), ((0, 0), (0, len(self.batches))))

    @property
    def reach(self) -> Floats:
        return np.append(self.whole.reach, np.full(len(self.batches), np.inf))

    @property
    def unbounded(self) -> bool:
        return self.whole.unbounded
