"""The one way to the maximum of a model."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np

from jaxlife.distributions.base import Family
from jaxlife.errors import FitError
from jaxlife.estimation import fast_paths
from jaxlife.estimation.batched import traced_search
from jaxlife.estimation.fast_paths import many_parameters
from jaxlife.estimation.maximum import Maximum
from jaxlife.estimation.rescaling import Basis, Rebased, RescaledModel, basis_at_peak
from jaxlife.estimation.search import best_of, model_endings
from jaxlife.estimation.zero_spread import at_zero_spread
from jaxlife.models.interface import Model
from jaxlife.models.lifetime import LifetimeLikelihood, LifetimeModel
from jaxlife.models.numpyro.integrated import IntegratedModel
from jaxlife.models.numpyro.program import Program
from jaxlife.models.optimum import Optimum
from jaxlife.models.status import Status
from jaxlife.numerics.derivatives import with_jacobian
from jaxlife.runtime.arrays import Array, Floats
from jaxlife.runtime.compiling import cached_jit
from jaxlife.runtime.precision import host_loop, to_host


def maximize(model: LifetimeModel) -> Maximum[LifetimeModel]:
    """The highest maximum of the likelihood, or the model's own error that says why it has none."""
    return accepted(model, solve(model))


def accepted(model: LifetimeModel, optimum: Optimum) -> Maximum[LifetimeModel]:
    """The end of a search, if that is a maximum."""
    if optimum.status != Status.CONVERGED:
        raise model.explain(optimum)
    return Maximum(model, optimum.params, optimum.covariance, float(optimum.log_likelihood))


@host_loop()
def maximize_program(program: Program) -> Maximum[RescaledModel]:
    """Likewise for a model whose coordinates have unknown units."""
    likelihood, starts = program.likelihood, program.compiled.initial_points
    try:
        if starts.shape[1] > many_parameters.MANY:
            basis = many_parameters.basis_at_peak(likelihood, starts)
        else:
            basis = basis_at_peak(likelihood, starts, program.moderate)
    except FitError as error:
        raise type(error)(f"{error}{program.failure_advice}") from None
    if isinstance(program, IntegratedModel) and (held := at_zero_spread(program, basis)):
        return maximize_program(held)
    values, jacobian = to_host(_values_and_jacobian(basis.about))
    if basis.loose.any():
        loose = 1.0 * basis.loose
        raise program.explain(
            Optimum(values, np.array(np.nan), basis.height, Status.NO_MAXIMUM, loose)
        )
    return maximum_in(program, basis, values, jacobian)


def maximum_in(
    model: Model, basis: Basis, values: Floats, jacobian: Floats
) -> Maximum[RescaledModel]:
    """At the origin of a basis of standard errors."""
    count = sum(model.places(name).size for name, site in model.sites.items() if site.is_parameter)
    errors = np.linalg.norm(jacobian, axis=1)
    rescaled = RescaledModel(model, basis.about, values, errors, basis.rivals)
    return Maximum(rescaled, values, jacobian[:count] @ jacobian[:count].T, basis.height, jacobian)


@cached_jit()
def _values_and_jacobian(about: Rebased) -> tuple[Array, Array]:
    return with_jacobian(about.values, jnp.zeros_like(about.origin))


@host_loop()
def solve(model: LifetimeModel, alongside: Sequence[Family] = ()) -> Optimum:
    """The end of the search, whatever its status. ``alongside`` are fitted to the same data."""
    found = fast_paths.of_model(model, alongside)
    return best_of(model_endings(model), model.likelihood) if found is None else found


def optimum_of(likelihood: LifetimeLikelihood) -> Optimum:
    """The same inside a kernel, for one member of a batch."""
    found = fast_paths.of_traced(likelihood)
    return traced_search(likelihood) if found is None else found
