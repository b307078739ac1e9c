"""The prior of the coefficients of a model's formulas.

By default the layout's inner vector is normal, so no unit or origin of any covariate matters. A
coefficient with a prior of its own has that, and the others keep the default given its value.
"""

import math
from collections.abc import Container, Mapping
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from numpy.typing import NDArray
from numpyro.distributions import Distribution, LogNormal

from jaxlife.bayes.approximation import normal_approximation
from jaxlife.bayes.priors.bounds import SoftClamp
from jaxlife.bayes.priors.stated import log_prob_within
from jaxlife.display.tables import number
from jaxlife.distributions.interface import Structure, ends_of
from jaxlife.models.lifetime import Centred, LifetimeLikelihood, LifetimeModel
from jaxlife.models.parameterization.builtin_defaults import defaults_for
from jaxlife.models.parameterization.links import RATIO_SLOPES, Link
from jaxlife.models.regression.layout import Layout
from jaxlife.numerics.linear import product
from jaxlife.runtime.arrays import Array, Floats

# Default priors, as standard deviations of the change in a link over one of the data's own.
_SCALE_SLOPES, _LOGIT_SLOPES, _OTHER_SLOPES = 5.0, 2.5, 1.0
_LOGIT_WIDTH = 1.8


class DefaultNormal(NamedTuple):
    """Each slot's mean and standard deviation, which is 0 for a parameter with no formula."""

    means: Floats
    widths: Floats


def default_normal(
    model: LifetimeModel, stated: Container[str]
) -> tuple[DefaultNormal, dict[str, str]]:
    """And the same in words, for each formula that it bears on."""
    parameterization, size = model.likelihood.parameterization, len(model.sites)
    means, widths, described = np.zeros(size), np.zeros(size), {}
    for name, places in model.likelihood.layout.slopes(np.arange(size)).items():
        link, words = Link.of(model.family, name), []
        low, high = link.ends
        logit = math.isfinite(low) and math.isfinite(high)
        needed = any(n not in stated and n not in model.fixed for n in model.coefficients[name])
        if name in parameterization.free:
            place, width = parameterization.free.index(name), _LOGIT_WIDTH
            if needed and not logit:
                prior = defaults_for(model.family).default_prior(name, parameterization.summary)
                middle = np.exp(prior.loc) if isinstance(prior, LogNormal) else prior.loc
                means[place], width = link.forward(np.float64(middle)), float(prior.scale)
            widths[place] = width
            words.append(f"Normal({number(means[place])}, {number(width)}) at the data's centre")
        if len(places):
            width = _SCALE_SLOPES if link.is_lead else _LOGIT_SLOPES if logit else _OTHER_SLOPES
            widths[places] = width = RATIO_SLOPES if name in model.ratios else width
            words.append(f"Normal(0, {width:g}) for each standard deviation of its terms")
        if needed:
            kind = "logit" if logit else "log" if link.is_scale or low == 0 else ""
            subject = "time scale" if Structure(model.family).scales == (name,) else name
            described[f"{kind} {subject}".strip()] = " and ".join(words)
    return DefaultNormal(means, widths), described


class CoefficientPrior(NamedTuple):
    """A density of the layout's inner vector."""

    default: DefaultNormal
    #: From the inner vector less its means, to the default's scores given the stated values.
    whitening: Floats
    stated: tuple[Distribution, ...]
    slots: NDArray[np.intp]
    clamp: SoftClamp | None

    @classmethod
    def of(
        cls, model: LifetimeModel, default: DefaultNormal, stated: Mapping[str, Distribution]
    ) -> "CoefficientPrior":
        layout, widths = model.likelihood.layout, default.widths
        slots = [int(layout.order[model.places(name)]) for name in stated]
        # Taking out the default's margin on the stated coefficients leaves its conditional.
        basis = np.linalg.qr((layout.mixing[slots] * widths).T)[0]
        whitening = (np.eye(len(widths)) - basis @ basis.T) / np.where(widths > 0, widths, np.inf)
        supports = zip(slots, (ends_of(prior.support) for prior in stated.values()), strict=True)
        limits, clamp = {slot: ends for slot, ends in supports if np.isfinite(ends).any()}, None
        if limits:
            root = np.linalg.cholesky(normal_approximation(model)[1])
            clamp = SoftClamp.of(limits, np.linalg.norm(layout.mixing @ root, axis=1))
        return cls(default, whitening, tuple(stated.values()), np.array(slots, np.intp), clamp)

    def log_density(self, layout: Layout, inner: Array) -> Array:
        total = -(product(self.whitening, inner - self.default.means) ** 2).sum() / 2
        values = product(layout.mixing, inner) + layout.shift
        for place, prior in enumerate(self.stated):
            total += log_prob_within(prior, values[self.slots[place]])
        return total

    def sample(self, layout: Layout, key: Array) -> Array:
        """An inner vector: the stated values first, and then the default given those."""
        (means, widths), keys = self.default, jax.random.split(key, 1 + len(self.stated))
        scores = jax.random.normal(keys[0], means.shape)
        if self.stated:
            values = jnp.stack([p.sample(k) for p, k in zip(self.stated, keys[1:], strict=True)])
            rows, shift = (jnp.asarray(each)[self.slots] for each in (layout.mixing, layout.shift))
            basis, triangle = jnp.linalg.qr((rows * widths).T)
            wanted = jax.scipy.linalg.solve_triangular(
                triangle.T, values - shift - rows @ means, lower=True
            )
            scores += basis @ (wanted - basis.T @ scores)
        return scores * widths + means


def inner_of(likelihood: LifetimeLikelihood, centred: Centred) -> Array:
    """The layout's inner vector, with 0 for each parameter that has no formula."""
    links = [
        Link.of(likelihood.family, name).forward(centred.params[name])
        if name in likelihood.layout.columns
        else 0.0
        for name in likelihood.parameterization.free
    ]
    return jnp.concatenate([jnp.array(links), centred.slopes])


def with_inner(likelihood: LifetimeLikelihood, centred: Centred, inner: Array) -> Centred:
    """With all that the formulas decide taken from an inner vector."""
    free = likelihood.parameterization.free
    decided = {
        name: Link.of(likelihood.family, name).backward(inner[place])
        for place, name in enumerate(free)
        if name in likelihood.layout.columns
    }
    return Centred(centred.params | decided, inner[len(free) :])
