"""The one table of models, each with its mathematics written again in NumPy and SciPy."""

import functools
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, special, stats

import jaxlife as jl

END = 1000.0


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


class Entry(NamedTuple):
    name: str
    model: Any
    truth: dict
    life: Any
    #: Of each group of units, and of use.
    conditions: dict = {}
    use: dict = {}

    def __hash__(self):
        return hash(self.name)

    @property
    def law(self):
        return self.model(**self.truth)

    @property
    def groups(self):
        sizes = [len(each) for each in self.conditions.values() if isinstance(each, list)]
        return sizes[0] if sizes else 1

    def plan(self, n):
        if not self.conditions:
            return jl.TypeI(n, END)
        return jl.AcceleratedPlan([jl.TypeI(n // self.groups, END)] * self.groups, self.conditions)

    def columns(self, n):
        return {
            name: np.repeat(each, n // self.groups) if isinstance(each, list) else each
            for name, each in self.conditions.items()
        }

    def unseen(self, rng, n):
        """What else a unit's life depends on."""
        return {}

    def in_use(self, result):
        return result.at(self.use) if self.use else result

    def survival_in_use(self, params, t):
        return self.life(params, self.use | {"steady": True}, t)[1]

    def b10(self, params):
        gap = lambda x: self.survival_in_use(params, np.exp(x)) - 0.9  # noqa: E731
        return np.exp(optimize.brentq(gap, -20, 20, xtol=1e-13))

    @functools.cache  # noqa: B019
    def data(self, seed=0, n=120):
        """A Type I test, drawn by bisection on the survival function."""
        rng, columns = np.random.default_rng(seed), self.columns(n)
        x = columns | self.unseen(rng, n)
        level, low, high = rng.random(n), np.zeros(n), np.full(n, END)
        for _ in range(60):
            middle = (low + high) / 2
            alive = self.life(self.truth, x, middle)[1] > level
            low, high = np.where(alive, middle, low), np.where(alive, high, middle)
        failed = self.life(self.truth, x, np.full(n, END))[1] < level
        time, mode = np.where(failed, high, END), None
        if (density := self.life(self.truth, x, time)[0]).ndim > 1:
            first = rng.random(n) * density.sum(axis=0) < density[0]
            mode = np.where(failed, np.where(first, "seal", "wear"), None)
        return jl.Lifetimes.right_censored(time, failed=failed, covariates=columns, mode=mode)

    def terms(self, params, data):
        """Each unit's log-likelihood."""
        density, survival = self.life(params, self.columns(len(data)), data.lower)
        if density.ndim > 1:
            density = np.where(data.mode == "seal", *density)
        return np.log(np.where(data.upper < np.inf, density, survival))

    def height(self, vector, data):
        with np.errstate(all="ignore"):
            total = self.terms(dict(zip(self.truth, vector, strict=True)), data).sum()
        return total if np.isfinite(total) else -1e9

    def climb(self, data, centre, root, starts=6, held=None):
        """The highest of several searches about ``centre``, with ``held(vector)`` kept at 0."""
        rng, found = np.random.default_rng(1), []
        keep = [{"type": "eq", "fun": lambda z: held(centre + root @ z)}] if held else []
        for start in rng.normal(size=(starts, len(centre))) * (np.arange(starts) > 0)[:, None]:
            with np.errstate(all="ignore"):
                try:
                    end = optimize.minimize(
                        lambda z: -self.height(centre + root @ z, data),
                        start,
                        method="SLSQP",
                        constraints=keep,
                        tol=1e-13,
                    )
                except ValueError:
                    continue
            if not held or abs(held(centre + root @ end.x)) < 1e-7:
                found.append(-end.fun)
        return max(found, default=-np.inf)


class BatchEntry(Entry):
    """A batch is its unit, and the last parameter is the spread of the effects."""

    BATCHES, STEP = 20, 0.025
    SCORES = np.sinh(np.arange(-4.0, 2.0, STEP))

    def effect(self, params):
        if "sd(batch)" in params:
            return stats.norm(0, abs(params["sd(batch)"]))
        return stats.loggamma(1 / params["variance(batch)"], np.log(params["variance(batch)"]))

    def columns(self, n):
        return super().columns(n) | {"batch": np.arange(n) % self.BATCHES}

    def unseen(self, rng, n):
        return {"effect": np.resize(self.effect(self.truth).rvs(self.BATCHES, rng), n)}

    def rule(self, params, axes):
        """Effects and their weights, on an axis before so many others."""
        law, scores = self.effect(params), self.SCORES.reshape(-1, *[1] * axes)
        unit = 2 * np.minimum(law.std(), 1.0)
        return unit * scores, law.pdf(unit * scores) * unit * np.hypot(1, scores) * self.STEP

    def survival_in_use(self, params, t):
        effects, weights = self.rule(params, max(np.ndim(t), np.ndim(params["dose"])))
        with np.errstate(all="ignore"):
            return (weights * self.life(params, self.use | {"effect": effects}, t)[1]).sum(axis=0)

    def terms(self, params, data):
        effects, weights = self.rule(params, 1)
        x = self.columns(len(data)) | {"effect": effects}
        by_unit = np.where(data.upper < np.inf, *self.life(params, x, data.lower))
        by_batch = by_unit.reshape(len(effects), -1, self.BATCHES).prod(axis=1)
        return np.log((weights * by_batch).sum(axis=0))


WEIBULLS = jl.Weibull, jl.Weibull
MODES = jl.CompetingRisks.of(seal=jl.Weibull, wear=jl.LogNormal)
TABLE = [
    Entry(
        "weibull_regression",
        jl.Regression(jl.Weibull, "log(volts) + batch", concentration="batch"),
        {
            "intercept": 11.0,
            "log(volts)": -2.0,
            "batch[b]": 0.4,
            "concentration.intercept": 0.7,
            "concentration.batch[b]": -0.3,
        },
        by_batch,
        {"volts": [8.0, 8.0, 16.0, 16.0], "batch": ["a", "b", "a", "b"]},
        {"volts": 5.0, "batch": "b"},
    ),
    Entry(
        "lognormal_regression",
        jl.Regression(jl.LogNormal, "arrhenius(celsius)"),
        {"intercept": -13.0, "arrhenius(celsius)": 0.6, "scale": 0.8},
        arrhenius,
        {"celsius": [70.0, 90.0, 110.0]},
        {"celsius": 40.0},
    ),
    Entry(
        "step_stress",
        jl.Regression(jl.Weibull, "log(volts)"),
        {"intercept": 8.0, "log(volts)": -1.5, "concentration": 1.5},
        stepped,
        {"volts": jl.StepStress([0, 400], [2, 4])},
        {"volts": 2.0},
    ),
    Entry(
        "limited",
        jl.LimitedFailure.of(jl.Weibull),
        {"scale": 200.0, "concentration": 1.4, "fraction": 0.45},
        limited,
    ),
    Entry(
        "limited_regression",
        jl.Regression(jl.LimitedFailure.of(jl.Weibull), "dose", fraction="dose"),
        {
            "intercept": 5.5,
            "dose": -0.3,
            "concentration": 1.8,
            "fraction.intercept": -0.5,
            "fraction.dose": 0.6,
        },
        limited_by_dose,
        {"dose": [0.0, 1.0, 2.0]},
        {"dose": 0.5},
    ),
    Entry(
        "mixture",
        jl.Mixture.of(*WEIBULLS),
        {
            "scale_1": 60.0,
            "concentration_1": 1.5,
            "scale_2": 750.0,
            "concentration_2": 4.0,
            "weight_1": 0.35,
        },
        mixed,
    ),
    Entry(
        "competing",
        jl.CompetingRisks.of(*WEIBULLS),
        {"scale_1": 1500.0, "concentration_1": 0.7, "scale_2": 800.0, "concentration_2": 7.0},
        competing,
    ),
    Entry(
        "recorded",
        MODES,
        {"scale_seal": 1200.0, "concentration_seal": 1.2, "loc_wear": 6.7, "scale_wear": 0.4},
        recorded,
    ),
    Entry(
        "recorded_regression",
        jl.Regression(MODES, "load"),
        {
            "scale_seal.intercept": 7.4,
            "scale_seal.load": -0.3,
            "concentration_seal": 1.2,
            "loc_wear.intercept": 7.2,
            "loc_wear.load": -0.5,
            "scale_wear": 0.4,
        },
        recorded_by_load,
        {"load": [1.0, 2.0]},
        {"load": 0.5},
    ),
    Entry(
        "proportional_hazards",
        jl.ProportionalHazards(jl.LogNormal, "dose"),
        {"loc": 6.8, "scale": 0.8, "dose": 0.6},
        hazards_by_dose,
        {"dose": [0.0, 1.0, 2.0]},
        {"dose": 0.5},
    ),
    Entry(
        "proportional_odds",
        jl.ProportionalOdds(jl.Weibull, "dose"),
        {"scale": 900.0, "concentration": 1.6, "dose": 0.8},
        odds_by_dose,
        {"dose": [0.0, 1.0, 2.0]},
        {"dose": 0.5},
    ),
    Entry(
        "piecewise", jl.PiecewiseExponential.of([300]), {"rate_1": 1e-3, "rate_2": 6e-3}, piecewise
    ),
    Entry(
        "spline",
        jl.RoystonParmar.of([10, 100, 1000]),
        {"level": -1.5, "slope_1": 0.4, "slope_2": 1.8},
        bent,
    ),
    Entry(
        "cause_specific_hazards",
        jl.ProportionalHazards(MODES, "load"),
        {
            "scale_seal": 1200.0,
            "concentration_seal": 1.2,
            "loc_wear": 6.7,
            "scale_wear": 0.4,
            "seal.load": -0.4,
            "wear.load": 0.7,
        },
        recorded_hazards,
        {"load": [0.0, 1.0]},
        {"load": 0.5},
    ),
    BatchEntry(
        "random_intercept",
        jl.Regression(jl.Weibull, "dose + (1 | batch)"),
        {"intercept": 6.8, "dose": -0.3, "concentration": 1.6, "sd(batch)": 0.6},
        in_a_batch,
        {"dose": [0.0, 1.0, 2.0]},
        {"dose": 0.5},
    ),
    BatchEntry(
        "gamma_frailty",
        jl.ProportionalHazards(jl.Weibull, "dose + (1 | batch)", frailty="gamma"),
        {"scale": 800.0, "concentration": 1.6, "dose": 0.5, "variance(batch)": 0.8},
        with_frailty,
        {"dose": [0.0, 1.0, 2.0]},
        {"dose": 0.5},
    ),
]
CUTOFF = stats.chi2.ppf(0.95, 1)
