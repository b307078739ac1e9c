"""The check of a user's own families, where a NumPyro model holds any."""

from collections.abc import Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial
from numpyro import handlers

from jaxlife.distributions.base import Family
from jaxlife.distributions.consistency import contradictions
from jaxlife.distributions.interface import LogFunctions, Params
from jaxlife.errors import warn
from jaxlife.models.numpyro.evaluation import users_lives_at
from jaxlife.models.numpyro.program import ProgramModel
from jaxlife.runtime.arrays import Array, Real
from jaxlife.runtime.compiling import cached_jit
from jaxlife.runtime.precision import run_kernel


def check_users_families(program: ProgramModel, values: Mapping[str, Real]) -> None:
    """Warn of contradictions in each one's first row, at these values of the sites."""
    if not program.has_users_family:
        return
    families: list[Family] = []

    def first_rows(*traced: Array) -> list[Params]:
        named = dict(zip(values, traced, strict=True))
        run = handlers.substitute(handlers.seed(program.call.run, 0), data=named)
        lives = users_lives_at(handlers.trace(run).get_trace())
        families[:] = map(type, lives)
        return [jax.tree.map(lambda x: jnp.ravel(x)[0], LogFunctions(one).params) for one in lives]

    given = [np.asarray(value, float) for value in values.values()]
    found = run_kernel(_called, program.recorded(first_rows, *given), given)
    for family, params in zip(families, found, strict=True):
        try:
            notes = contradictions(family(**params))
        except Exception:
            # Within a model, a family may need more than its parameters, and cannot be checked.
            continue
        for note in notes:
            warn(note)


@cached_jit()
def _called(recording: Partial, values: list[Array]) -> list[Params]:
    return recording(*values)
