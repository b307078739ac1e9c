"""The one table of models, and what its tests ask of each one's life in ``model_lives``."""

import functools
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, stats

import jaxlife as jl
from tests import model_lives as lives

END = 1000.0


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
        lives.by_batch,
        {"volts": [8.0, 8.0, 16.0, 16.0], "batch": ["a", "b", "a", "b"]},
        {"volts": 5.0, "batch": "b"},
    ),
    Entry(
        "lognormal_regression",
        jl.Regression(jl.LogNormal, "arrhenius(celsius)"),
        {"intercept": -13.0, "arrhenius(celsius)": 0.6, "scale": 0.8},
        lives.arrhenius,
        {"celsius": [70.0, 90.0, 110.0]},
        {"celsius": 40.0},
    ),
    Entry(
        "step_stress",
        jl.Regression(jl.Weibull, "log(volts)"),
        {"intercept": 8.0, "log(volts)": -1.5, "concentration": 1.5},
        lives.stepped,
        {"volts": jl.StepStress([0, 400], [2, 4])},
        {"volts": 2.0},
    ),
    Entry(
        "limited",
        jl.LimitedFailure.of(jl.Weibull),
        {"scale": 200.0, "concentration": 1.4, "fraction": 0.45},
        lives.limited,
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
        lives.limited_by_dose,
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
        lives.mixed,
    ),
    Entry(
        "competing",
        jl.CompetingRisks.of(*WEIBULLS),
        {"scale_1": 1500.0, "concentration_1": 0.7, "scale_2": 800.0, "concentration_2": 7.0},
        lives.competing,
    ),
    Entry(
        "recorded",
        MODES,
        {"scale_seal": 1200.0, "concentration_seal": 1.2, "loc_wear": 6.7, "scale_wear": 0.4},
        lives.recorded,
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
        lives.recorded_by_load,
        {"load": [1.0, 2.0]},
        {"load": 0.5},
    ),
    Entry(
        "proportional_hazards",
        jl.ProportionalHazards(jl.LogNormal, "dose"),
        {"loc": 6.8, "scale": 0.8, "dose": 0.6},
        lives.hazards_by_dose,
        {"dose": [0.0, 1.0, 2.0]},
        {"dose": 0.5},
    ),
    Entry(
        "proportional_odds",
        jl.ProportionalOdds(jl.Weibull, "dose"),
        {"scale": 900.0, "concentration": 1.6, "dose": 0.8},
        lives.odds_by_dose,
        {"dose": [0.0, 1.0, 2.0]},
        {"dose": 0.5},
    ),
    Entry(
        "piecewise",
        jl.PiecewiseExponential.of([300]),
        {"rate_1": 1e-3, "rate_2": 6e-3},
        lives.piecewise,
    ),
    Entry(
        "spline",
        jl.RoystonParmar.of([10, 100, 1000]),
        {"level": -1.5, "slope_1": 0.4, "slope_2": 1.8},
        lives.bent,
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
        lives.recorded_hazards,
        {"load": [0.0, 1.0]},
        {"load": 0.5},
    ),
    BatchEntry(
        "random_intercept",
        jl.Regression(jl.Weibull, "dose + (1 | batch)"),
        {"intercept": 6.8, "dose": -0.3, "concentration": 1.6, "sd(batch)": 0.6},
        lives.in_a_batch,
        {"dose": [0.0, 1.0, 2.0]},
        {"dose": 0.5},
    ),
    BatchEntry(
        "gamma_frailty",
        jl.ProportionalHazards(jl.Weibull, "dose + (1 | batch)", frailty="gamma"),
        {"scale": 800.0, "concentration": 1.6, "dose": 0.5, "variance(batch)": 0.8},
        lives.with_frailty,
        {"dose": [0.0, 1.0, 2.0]},
        {"dose": 0.5},
    ),
]
CUTOFF = stats.chi2.ppf(0.95, 1)
