"""The estimates that minimise a posterior loss, each of which is one expectation."""

import dataclasses
import functools
import math
import re

import jax
import numpy as np
from scipy.special import logsumexp

from jaxlife.numerics.pareto import tail_shape
from jaxlife.runtime.arrays import Floats, Real, Scalar
from jaxlife.runtime.precision import array_module

#: A tail of this Pareto shape has no variance, and at 1 no mean. From ``HOPELESS`` on, draws
#: cannot tell it from one with no mean, nor give the mean if there is one.
ROUGH, HOPELESS = 0.5, 0.7
# What can never exceed its mean by more than this factor has no tail to judge.
_BOUNDED = 30.0
# In logs. A far tail is wider than the bulk, so it counts before it is as high.
_COMPARABLE = 3.0
FORMS = '"squared", "linex(a)" or "entropy(q)", with a number other than 0 as in "linex(0.5)"'


@functools.partial(jax.tree_util.register_dataclass, data_fields=["constant"], meta_fields=["kind"])
@dataclasses.dataclass(frozen=True)
class Loss:
    """Squared error, LINEX or general entropy. Entropy is LINEX in the log."""

    kind: str
    constant: float = 0.0

    @classmethod
    def named(cls, name: object) -> "Loss":
        """From a user's words."""
        if name == "squared":
            return cls("squared")
        match = isinstance(name, str) and re.fullmatch(r"(linex|entropy)\((.*)\)", name)
        try:
            if match and math.isfinite(constant := float(match[2])) and constant:
                return cls(match[1], constant)
        except ValueError:
            pass
        raise ValueError(f"loss must be {FORMS}, not {name!r}")

    def log_integrand(self, values: Real) -> Scalar:
        """The log of what is averaged; under squared error, of its size."""
        xp = array_module(values)
        if self.kind == "squared":
            return xp.log(abs(values))
        return -self.constant * (values if self.kind == "linex" else xp.log(values))

    def from_log_mean(self, log_mean: Real) -> Scalar:
        """The estimate under LINEX or entropy, from the log of the integrand's mean."""
        found = -log_mean / self.constant
        return found if self.kind == "linex" else array_module(found).exp(found)

    @np.errstate(all="ignore")
    def of_draws(self, draws: Floats, ends: tuple[float, float]) -> tuple[float, float]:
        """The estimate, NaN unless the draws support one, and the shape of the integrand's tail."""
        if self.kind == "squared":
            value, bounded = draws.mean(), np.isfinite(ends).all()
            sizes = abs(draws - np.median(draws))
        else:
            logs = np.asarray(self.log_integrand(draws))
            log_mean = logsumexp(logs) - np.log(len(draws))
            value, sizes = self.from_log_mean(log_mean), np.exp(logs - logs.max())
            bounded = np.max(self.log_integrand(np.array(ends))) < log_mean + np.log(_BOUNDED)
        shape = 0.0 if bounded else tail_shape(sizes)
        return float(value) if shape < HOPELESS and np.isfinite(value) else np.nan, shape

    @np.errstate(all="ignore")
    def rests_on(self, far: Floats, depths: Floats, draws: Floats) -> bool:
        """Whether values so far below the posterior's peak weigh about as much as the draws do."""
        centre = np.median(draws) if self.kind == "squared" else 0.0
        log_mean = logsumexp(self.log_integrand(draws - centre)) - np.log(len(draws))
        return bool((self.log_integrand(far - centre) - depths > log_mean - _COMPARABLE).any())


def none_under(loss: str, what: str) -> str:
    """Why an estimate is NaN."""
    signed = ", or it can be 0 or less" if Loss.named(loss).kind == "entropy" else ""
    return (
        f"There is no estimate under {loss} loss for {what}: the expectation does not exist, or "
        f"rests on too far a tail of the posterior to be computed{signed}."
    )
