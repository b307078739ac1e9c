"""The standard normal distribution, far into both tails."""

import functools
from typing import NamedTuple

import jax.numpy as jnp

from jaxlife.numerics.logspace import LOG_HALF, LOG_SQRT_2PI, log_cdf_from, polynomial
from jaxlife.numerics.staging import Orders, with_derivatives
from jaxlife.numerics.vector_log import log, log1p
from jaxlife.runtime.arrays import Array

# What Laplace's continued fraction for the hazard leaves after two terms, times z + 4, in powers of
# (z - 4) / (z + 4) from the highest down. It was interpolated at 30 Chebyshev nodes, to 60 digits.
_REMAINDER = (
    -1.4837136112377233e-07, -3.33667427551751e-07, 1.5003816044494518e-06,
    3.4096083887699825e-06, -7.608587064646848e-06, -1.7671046676638758e-05,
    2.6616299121530334e-05, 6.431512655818355e-05, -7.476732333657972e-05,
    -0.000192194394454022, 0.0001852818703870249, 0.0005163051212246266,
    -0.000430742888475193, -0.0013070824193996454, 0.0009816499531149316,
    0.0031818954415318242, -0.0022780432090586398, -0.0075090787243526965,
    0.005569486028653339, 0.017242779731427776, -0.014672894516956294,
    -0.03849638589575375, 0.04192779988026153, 0.08245715020387401,
    -0.130007281406491, -0.1586867644274569, 0.4457430557426346,
    0.1495019949885698, -1.8535921784840346, 3.4598699349849467,
)  # fmt: skip
# The log hazard is log z plus these times z**-12, z**-10 and so on.
_HAZARD_SERIES = -55205 / 6, 4081 / 5, -353 / 4, 37 / 3, -5 / 2, 1.0

# Numerators and denominators from Wichura, "The percentage points of the normal distribution".
_CENTRAL = (
    (2509.0809287301226727, 33430.575583588128105, 67265.770927008700853, 45921.953931549871457,
     13731.693765509461125, 1971.5909503065514427, 133.14166789178437745, 3.387132872796366608),
    (5226.495278852854561, 28729.085735721942674, 39307.89580009271061, 21213.794301586595867,
     5394.1960214247511077, 687.1870074920579083, 42.313330701600911252, 1.0),
)  # fmt: skip
_NEAR = (
    (7.7454501427834140764e-4, 0.0227238449892691845833, 0.24178072517745061177,
     1.27045825245236838258, 3.64784832476320460504, 5.7694972214606914055,
     4.6303378461565452959, 1.42343711074968357734),
    (1.05075007164441684324e-9, 5.475938084995344946e-4, 0.0151986665636164571966,
     0.14810397642748007459, 0.68976733498510000455, 1.6763848301838038494,
     2.05319162663775882187, 1.0),
)  # fmt: skip
_FAR = (
    (2.01033439929228813265e-7, 2.71155556874348757815e-5, 0.0012426609473880784386,
     0.026532189526576123093, 0.29656057182850489123, 1.7848265399172913358,
     5.4637849111641143699, 6.6579046435011037772),
    (2.04426310338993978564e-15, 1.4215117583164458887e-7, 1.8463183175100546818e-5,
     7.868691311456132591e-4, 0.0148753612908506148525, 0.13692988092273580531,
     0.59983220655588793769, 1.0),
)  # fmt: skip
# The log probability at which those end.
_REMOTE = -729.0


class NormalTails(NamedTuple):
    """Of the standard normal."""

    log_cdf: Array
    log_survival: Array
    log_hazard: Array
    #: The log of the density over the cdf.
    log_reversed_hazard: Array


def _tails(z: Array) -> Orders[NormalTails]:
    upper = z > 0
    way = jnp.where(upper, 1.0, -1.0)
    size = way * z
    log_density = -0.5 * z * z - LOG_SQRT_2PI

    # The outer tail's hazard is size + 1 / (size + remainder), so nothing cancels however far out.
    remainder = polynomial(_REMAINDER, 1 - 8 / (size + 4)) / (size + 4)
    excess = 1 / (size + remainder)
    hazard, bend = size + excess, excess * (excess - remainder)
    log_hazard = log(hazard)
    outer = log_density - log_hazard

    # The inner tail, and the density over it.
    tail = jnp.exp(outer)
    inner, pull = log1p(-tail), hazard * tail / (1 - tail)
    push = size + pull

    def by_side(outer: Array, inner: Array, hazard: Array, other: Array) -> NormalTails:
        pairs = (inner, outer), (outer, inner), (hazard, other), (other, hazard)
        return NormalTails(*(jnp.where(upper, above, below) for above, below in pairs))

    return (
        by_side(outer, inner, log_hazard, log_density - inner),
        by_side(-way * hazard, way * pull, way * excess, -way * push),
        by_side(-hazard * excess, -pull * push, bend, pull * push - 1),
    )


#: The logs of the standard normal's tails, and of the density over each.
log_normal_tails = with_derivatives(_tails)


def log_hazard_gain(z: Array, step: Array, plain: Array) -> Array:
    """The log hazard's rise from ``z`` over a step. Far out, the ``plain`` difference cancels."""
    far = z > (20.0 if jnp.result_type(z) == jnp.float64 else 7.0)
    start = jnp.where(far, z, 20.0)
    end = start + step
    before, after, share = (1 / start) ** 2, (1 / end) ** 2, step / end
    # Horner's rule gives the series' divided difference, in which nothing cancels.
    value = difference = _HAZARD_SERIES[0] + jnp.zeros_like(end)
    for term in _HAZARD_SERIES[1:]:
        value = value * before + term
        difference = difference * after + value
    return jnp.where(far, log1p(step / start) - before * share * (2 - share) * difference, plain)


def normal_quantile(log_hazard_sum: Array) -> Array:
    """The ``z`` at a log cumulative hazard."""
    log_cdf = log_cdf_from(log_hazard_sum)
    early = log_cdf < LOG_HALF
    depth = _normal_depth(jnp.where(early, log_cdf, -jnp.exp(log_hazard_sum)))
    return jnp.where(early, -depth, depth)


@with_derivatives
def _normal_depth(log_tail: Array) -> Orders[Array]:
    """The ``z`` with this log probability above it, also where the probability underflows."""
    remote = log_tail < _REMOTE
    held = jnp.where(remote, _REMOTE, log_tail)
    gap, root = 0.5 - jnp.exp(held), jnp.sqrt(-held)
    central, near = gap <= 0.425, root <= 5
    x = jnp.where(central, 0.180625 - gap * gap, root - jnp.where(near, 1.6, 5.0))

    def piecewise(row: int) -> Array:
        pieces = zip(_CENTRAL[row], _NEAR[row], _FAR[row], strict=True)
        chosen = (jnp.where(central, a, jnp.where(near, b, c)) for a, b, c in pieces)
        return functools.reduce(lambda total, each: total * x + each, chosen)

    depth = jnp.where(central, gap, 1.0) * piecewise(0) / piecewise(1)
    depth = jnp.where(remote, _remote_depth(jnp.where(remote, log_tail, _REMOTE)), depth)
    tails, slopes, _ = _tails(depth)
    slope = -jnp.exp(-tails.log_hazard)
    return depth, slope, -slope * slope * slopes.log_hazard


def _remote_depth(log_tail: Array) -> Array:
    """By the series of ``z**2 + log(z**2)``, inverted."""
    target = -2 * log_tail - 2 * LOG_SQRT_2PI
    u, s = 1 / target, log(target)
    terms = (
        s - 2,
        (s - 6) * s / 2 + 7,
        ((2 * s - 21) * s + 102) * s / 6 - 107 / 3,
        (((3 * s - 46) * s + 348) * s - 1488) * s / 12 + 1489 / 6,
    )
    return jnp.sqrt(
        target - s + functools.reduce(lambda total, t: (total + t) * u, terms[::-1], 0 * u)
    )
