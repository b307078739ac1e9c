"""Likelihoods and their profiles in NumPy and SciPy alone, searched from a grid of many starts.

Log age is ``location + z / shape``, where z has a standard form that may have a third parameter.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, special


def log1mexp(x):
    return np.where(x > -0.7, np.log(-np.expm1(x)), np.log1p(-np.exp(x)))


def log_exprel(x):
    return np.maximum(x, 0) + np.log(special.exprel(-np.abs(x)))


def weibull(z, _):
    """The standard form's log density, log cdf and log survival."""
    return z - np.exp(z), np.where(z < -36, z, log1mexp(-np.exp(z))), -np.exp(z)


def normal(z, _):
    return -(z**2) / 2 - np.log(2 * np.pi) / 2, special.log_ndtr(z), special.log_ndtr(-z)


def logistic(z, _):
    below, above = special.log_expit(z), special.log_expit(-z)
    return below + above, below, above


def exponentiated(z, log_power):
    power, base = np.exp(log_power), weibull(z, 0)[1]
    above = np.where(z > 6, log_power - np.exp(z), log1mexp(power * base))
    return (
        log_power + power * base + np.where(z < -36, 0, z - base) - np.exp(z),
        power * base,
        above,
    )


def exponentiated_at(share, log_power):
    base = np.log(share) / np.exp(log_power)
    return np.where(base < -36, base, np.log(-log1mexp(base)))


def poisson(z, third):
    rate, (density, below, above) = np.sinh(third), logistic(z, 0)
    size, (failed, alive) = np.abs(rate), np.exp([below, above])
    tilt, whole = -size * np.where(rate > 0, failed, alive), log_exprel(-size)
    return (
        density + tilt - whole,
        below + np.where(rate < 0, tilt, 0) + log_exprel(-size * failed) - whole,
        above + np.where(rate > 0, tilt, 0) + log_exprel(-size * alive) - whole,
    )


def poisson_at(share, third):
    size = np.maximum(np.abs(np.sinh(third)), 1e-12)
    part = -np.log1p(np.where(third > 0, share, 1 - share) * np.expm1(-size)) / size
    return np.where(third > 0, 1, -1) * special.logit(part)


class Standard(NamedTuple):
    tails: Any
    at: Any
    third: str | None = None


def weibull_at(share, _):
    return np.log(-np.log1p(-share))


FORMS = {
    "Weibull": Standard(weibull, weibull_at),
    "LogNormal": Standard(normal, lambda share, _: special.ndtri(share)),
    "LogLogistic": Standard(logistic, lambda share, _: special.logit(share)),
    "Weibull3": Standard(weibull, weibull_at, "threshold"),
    "ExponentiatedWeibull": Standard(exponentiated, exponentiated_at, "power"),
    "LogLogisticPoisson": Standard(poisson, poisson_at, "rate"),
}
THIRDS = np.sinh(np.linspace(-3.9, 3.9, 41))


class Oracle:
    """Its coordinates are a level, a log spread and a third. In them ridges are nearly straight."""

    def __init__(self, family, data):
        self.name, self.form, self.data = family.__name__, FORMS[family.__name__], data
        failed = data.upper < np.inf
        self.first, self.centre = data.upper.min(), np.median(data.upper[failed])
        self.unit = np.std(np.where(failed, data.upper, data.lower))

    def origin(self, third):
        return self.first - self.unit * np.exp(-third) if self.name == "Weibull3" else 0 * third

    def third_of(self, value):
        if self.name == "Weibull3":
            return -np.log((self.first - value) / self.unit)
        return np.log(value) if self.form.third == "power" else np.arcsinh(value)

    def height(self, location, shape, third):
        data, origin = self.data, self.origin(third)[..., None]

        def tails(times):
            age = times - origin
            z = shape[..., None] * (np.log(age) - location[..., None])
            density, below, above = self.form.tails(z, third[..., None])
            density = density + np.log(shape[..., None] / age)
            return density, np.where(age > 0, below, -np.inf), np.where(age > 0, above, 0.0)

        entry = 0 * data.lower if data.entry is None else data.entry
        start = np.maximum(data.lower, entry)
        density, below, above = tails(start)
        below, above = np.where(start > 0, below, -np.inf), np.where(start > 0, above, 0.0)
        terms = np.where(data.lower == data.upper, density, above)
        if (bounded := (data.lower < data.upper) & (data.upper < np.inf)).any():
            _, end_below, end_above = tails(data.upper)
            early, late = (
                end_below + log1mexp(below - end_below),
                above + log1mexp(end_above - above),
            )
            terms = np.where(bounded, np.where(end_below < -0.7, early, late), terms)
        if entry.any():
            past = np.where(entry > 0, tails(entry)[2], 0.0)
            # Beyond this the difference has no digits left.
            terms = np.where(past < -1e7, np.nan, terms - past)
        total = terms @ data.count
        # Below a shape of 1 a threshold's likelihood has no bound.
        unbounded = (self.name == "Weibull3") & (shape < 1)
        return np.where(np.isfinite(total) & ~unbounded & (np.abs(third) < 26), total, -1e300)

    def held_height(self, held, value, level, spread, third):
        """``held`` is a parameter's name, "B10" or ``None``, and overrules one coordinate."""
        at, origin = self.form.at, self.origin
        with np.errstate(all="ignore"):
            level, spread, third = np.broadcast_arrays(level, spread, third)
            if held is not None and held == self.form.third:
                third = 0 * third + self.third_of(value)
            age = self.centre - origin(third)
            shape = (at(0.75, third) - at(0.25, third)) * np.exp(-spread) * age / self.centre
            if held == ("scale" if self.name == "LogNormal" else "concentration"):
                shape, held = 0 * shape + (1 / value if self.name == "LogNormal" else value), None
            location = np.log(age) - at(-np.expm1(-np.exp(level)), third) / shape
            if held == "B10":
                location = np.log(value - origin(third)) - at(0.1, third) / shape
            elif held in ("scale", "loc"):
                location = 0 * location + (value if held == "loc" else np.log(value))
            return self.height(np.asarray(location), np.asarray(shape), np.asarray(third))

    def highest(self, held=None, value=None):
        """The greatest height, and its coordinates."""
        shaped = held == ("scale" if self.name == "LogNormal" else "concentration")
        placed = held in ("B10", "scale", "loc") and not shaped
        fine = 4 if placed or shaped else 1
        axes = [
            np.zeros(1) if placed else np.linspace(-11, 3.4, 18 * fine),
            np.zeros(1) if shaped else np.linspace(-7, 6, 26 * fine),
            np.zeros(1) if self.form.third in (None, held) else THIRDS,
        ]
        grid = np.stack(np.meshgrid(*axes, indexing="ij")).reshape(3, -1, len(axes[2]))
        points = grid[
            :, self.held_height(held, value, *grid).argmax(axis=0), np.arange(len(axes[2]))
        ]
        moves = np.stack(
            np.meshgrid(*[[0, -1, 1] if len(a) > 1 else [0] for a in axes[:2]], [0])
        ).reshape(3, -1, 1)
        strides, each = np.full(len(axes[2]), 0.3), np.arange(len(axes[2]))
        for _ in range(40):
            trials = points[:, None] + moves * strides
            heights = self.held_height(held, value, *trials)
            best = heights.argmax(axis=0)
            points, strides = trials[:, best, each], strides * np.where(best == 0, 0.4, 1.3)
        ridge = np.pad(heights.max(axis=0), 1, constant_values=-np.inf)
        peaks = np.flatnonzero((ridge[1:-1] >= ridge[:-2]) & (ridge[1:-1] >= ridge[2:]))
        ends = [
            optimize.minimize(
                lambda x: -self.held_height(held, value, *x),
                points[:, peak],
                method="Nelder-Mead",
                options={
                    "initial_simplex": points[:, peak] + np.eye(4, 3, -1) / 20,
                    "xatol": np.inf,
                    "fatol": 1e-9,
                },
            )
            for peak in sorted(peaks, key=lambda peak: -ridge[peak + 1])[:3]
        ]
        end = min(ends, key=lambda each: each.fun)
        return -end.fun, end.x
