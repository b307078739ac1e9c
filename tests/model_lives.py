"""The mathematics of each model in the table, written again in NumPy and SciPy.

A life takes the parameters, the covariates and the times.
"""

import numpy as np
from scipy import special


def weibull(scale, shape, t):
    """The density and the survival, as every life here gives them."""
    hazard_sum = (t / scale) ** shape
    return shape / t * hazard_sum * np.exp(-hazard_sum), np.exp(-hazard_sum)


def lognormal(loc, sigma, t):
    z = (np.log(t) - loc) / sigma
    return np.exp(-(z**2) / 2) / (t * sigma * np.sqrt(2 * np.pi)), special.ndtr(-z)


def by_batch(p, x, t):
    other = x["batch"] == "b"
    scale = np.exp(p["intercept"] + p["log(volts)"] * np.log(x["volts"]) + p["batch[b]"] * other)
    shape = np.exp(p["concentration.intercept"] + p["concentration.batch[b]"] * other)
    return weibull(scale, shape, t)


def arrhenius(p, x, t):
    loc = p["intercept"] + p["arrhenius(celsius)"] * 11604.518 / (x["celsius"] + 273.15)
    return lognormal(loc, p["scale"], t)


def stepped(p, x, t):
    """The stress doubles at 400, unless it is ``steady``."""
    first, second = (np.exp(p["intercept"] + p["log(volts)"] * np.log(v)) for v in (2.0, 4.0))
    second = first if "steady" in x else second
    exposure = np.minimum(t, 400) / first + np.maximum(t - 400, 0) / second
    density, survival = weibull(1.0, p["concentration"], exposure)
    return density / np.where(t > 400, second, first), survival


def limited(p, x, t):
    density, survival = weibull(p["scale"], p["concentration"], t)
    return p["fraction"] * density, 1 - p["fraction"] * (1 - survival)


def limited_by_dose(p, x, t):
    scale = np.exp(p["intercept"] + p["dose"] * x["dose"])
    fraction = special.expit(p["fraction.intercept"] + p["fraction.dose"] * x["dose"])
    return limited(p | {"scale": scale, "fraction": fraction}, x, t)


def _two_weibulls(p, t):
    return (weibull(p[f"scale_{i}"], p[f"concentration_{i}"], t) for i in (1, 2))


def mixed(p, x, t):
    pairs = zip(*_two_weibulls(p, t), strict=True)
    return tuple(p["weight_1"] * a + (1 - p["weight_1"]) * b for a, b in pairs)


def _first_of(first, second):
    """The density has a row for each mode."""
    return np.array([first[0] * second[1], second[0] * first[1]]), first[1] * second[1]


def competing(p, x, t):
    densities, survival = _first_of(*_two_weibulls(p, t))
    return densities.sum(axis=0), survival


def recorded(p, x, t):
    seal = weibull(p["scale_seal"], p["concentration_seal"], t)
    return _first_of(seal, lognormal(p["loc_wear"], p["scale_wear"], t))


def recorded_by_load(p, x, t):
    seal, wear = (
        p[f"{n}.intercept"] + p[f"{n}.load"] * x["load"] for n in ("scale_seal", "loc_wear")
    )
    return recorded(p | {"scale_seal": np.exp(seal), "loc_wear": wear}, x, t)


def hazards_by_dose(p, x, t):
    density, survival = lognormal(p["loc"], p["scale"], t)
    ratio = np.exp(p["dose"] * x["dose"])
    return ratio * density * survival ** (ratio - 1), survival**ratio


def recorded_hazards(p, x, t):
    def scaled(mode, density, survival):
        ratio = np.exp(p[f"{mode}.load"] * x["load"])
        return ratio * density * np.maximum(survival, 1e-300) ** (ratio - 1), survival**ratio

    seal = scaled("seal", *weibull(p["scale_seal"], p["concentration_seal"], t))
    return _first_of(seal, scaled("wear", *lognormal(p["loc_wear"], p["scale_wear"], t)))


def odds_by_dose(p, x, t):
    density, survival = weibull(p["scale"], p["concentration"], t)
    ratio = np.exp(p["dose"] * x["dose"])
    whole = survival + ratio * (1 - survival)
    return ratio * density / whole**2, survival / whole


def in_a_batch(p, x, t):
    scale = np.exp(p["intercept"] + p["dose"] * x["dose"] + x["effect"])
    return weibull(scale, p["concentration"], t)


def with_frailty(p, x, t):
    ratio = np.exp(p["dose"] * x["dose"] + x["effect"])
    return weibull(p["scale"] / ratio ** (1 / p["concentration"]), p["concentration"], t)


def piecewise(p, x, t):
    survival = np.exp(-p["rate_1"] * np.minimum(t, 300) - p["rate_2"] * np.maximum(t - 300, 0))
    return np.where(t > 300, p["rate_2"], p["rate_1"]) * survival, survival


def bent(p, x, t):
    """With knots at 10, 100 and 1,000, the slope goes from one to the other in two parabolas."""
    z, bend = np.log10(t) - 2, p["slope_2"] - p["slope_1"]
    u = np.clip(z, -1, 1)
    slope = p["slope_1"] + bend * (0.5 + u - u * abs(u) / 2)
    area = u / 2 + u**2 / 2 - abs(u) ** 3 / 6 + np.maximum(z - 1, 0)
    hazard_sum = np.exp(p["level"] + np.log(10) * (p["slope_1"] * z + bend * area))
    return slope * hazard_sum / t * np.exp(-hazard_sum), np.exp(-hazard_sum)
