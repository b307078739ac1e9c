"""How often one-sided 95% bounds hold the truth, on each side."""

import warnings

import jax.numpy as jnp
import numpy as np
from scipy import optimize

import jaxlife as jl
from benchmarks.timing import markdown
from jaxlife.data.lifetimes import Kind
from jaxlife.data.rows import Rows
from jaxlife.distributions.interface import LogFunctions
from jaxlife.plans.drawing import exponential_draws
from jaxlife.studies.coverage import CoverageTrial


class LateEntry(jl.TypeI):
    """The units are first seen, still working, at ages spread evenly over the first half."""

    def _draw_times(self, key, source):
        distribution = source.distribution
        entry = self.end * (np.arange(self.n) + 0.5) / (2 * self.n)
        hazard_sum = distribution.cumulative_hazard(entry) + exponential_draws(key, self.n)
        life = LogFunctions(distribution).time_at(jnp.log(hazard_sum))
        bounds = jnp.minimum(life, self.end), jnp.where(life < self.end, life, np.inf)
        data = jl.Lifetimes.unchecked(Kind.POINTS, *bounds, jnp.ones(self.n), entry)
        return Rows.in_place(data)._replace(whole=data)


class OneBranch(CoverageTrial):
    """Takes a miss as the device found it. Another branch could only turn it into a hit."""

    def _by_roots(self, request, found):
        super()._by_roots(request, found)
        return found.method == ""


LAWS = jl.Weibull(1.0, 1.0), jl.LogNormal(0.0, 1.0), jl.LogLogistic(1.0, 1.0)
LARGER = (
    jl.Weibull3(1.0, 3.0, 0.5),
    jl.ExponentiatedWeibull(1.0, 1.5, 2.0),
    jl.LogLogisticPoisson(1.0, 2.0, 2.0),
)
MIDDLES = (np.arange(20) + 0.5) / 20
# Each plan for an end in time, and the chance that one of its 20 units fails.
DESIGNS = {
    "Type I": (lambda end: jl.TypeI(20, end), lambda law, end: law.cdf(end)),
    "Random censoring": (
        lambda end: jl.RandomCensoring(20, jl.Exponential(1 / end)),
        lambda law, end: law.cdf(-end * np.log(MIDDLES)),
    ),
    "Four inspections": (
        lambda end: jl.Inspection(20, end * np.arange(1, 5) / 4),
        lambda law, end: law.cdf(end),
    ),
    "Late entry": (
        lambda end: LateEntry(20, end),
        lambda law, end: 1 - law.survival(end) / law.survival(end * MIDDLES / 2),
    ),
    "Two stresses": (
        lambda end: jl.AcceleratedPlan([jl.TypeI(10, end)] * 2, stress=[1, 2]),
        lambda law, end: law.cdf(end * np.exp([1, 2])),
    ),
}


def spread_name(law):
    return "scale" if isinstance(law, jl.LogNormal) else "concentration"


def study_of(design, law, failures, replications):
    plan_for, chance = DESIGNS[design]
    end = np.exp(
        optimize.brentq(lambda x: 20 * np.mean(chance(law, np.exp(x))) - failures, -9, 2.5)
    )
    if design != "Two stresses":
        return jl.study(
            0, law, plan_for(end), replications, chunk_size=16 if design == "Late entry" else 64
        )
    truth = jl.Regression(type(law), "stress")(
        {"intercept": 0.0, "stress": -1.0, spread_name(law): 1.0}
    )
    return jl.study(0, truth, plan_for(end), replications, chunk_size=64, use={"stress": 0})


def both_tails(study, of, at=None, method="auto"):
    trial = OneBranch if isinstance(study.plan, LateEntry) or of == "mean_life" else CoverageTrial
    lower, upper, used = trial(study._simulated, of, at, 0.9, method, "both").outcomes(
        study.replications
    )
    return [100 * each[used != ""].mean() for each in (lower, upper)]


def figures(study, law):
    # The lognormal's shape is one over its ``scale``.
    shape = both_tails(study, spread_name(law))[:: -1 if isinstance(law, jl.LogNormal) else 1]
    # A reliability's bounds are those of a B-life read the other way, which shares B10's kernel.
    reliability = both_tails(study, "quantile", 0.25)
    return [
        *both_tails(study, "quantile", 0.1),
        *shape,
        *reliability,
        100 * study.failed / study.replications,
    ]


def row(name, failures, tables):
    """Each figure's range over the families."""
    ends = [
        dict.fromkeys(f"{x:.1f}" for x in (min(each), max(each)))
        for each in zip(*tables, strict=True)
    ]
    cells = ["–".join(each) for each in ends]
    print(name, failures, np.round(tables, 1).tolist(), flush=True)
    return [name, failures, *(" / ".join(cells[i : i + 2]) for i in (0, 2, 4)), cells[6]]


def by_method():
    plans = {"Type I, 5 of 20": jl.TypeI(20, -np.log(0.75)), "Type II, 5 of 20": jl.TypeII(20, 5)}
    methods, rows = ["wald", "log_wald", "profile", "auto"], []
    for name, plan in plans.items():
        study = jl.study(0, LAWS[0], plan, 20_000)
        rows.append(
            [
                f"B10, {name}",
                *(
                    "{:.1f} / {:.1f}".format(*both_tails(study, "quantile", 0.1, m))
                    for m in methods
                ),
            ]
        )
    study = jl.study(0, LAWS[0], jl.TypeII(20, 3), 20_000)
    rows.append(
        [
            "Mean life, Type II, 3 of 20",
            "",
            "",
            *(
                "{:.1f} / {:.1f}".format(*both_tails(study, "mean_life", None, m))
                for m in methods[2:]
            ),
        ]
    )
    return markdown(["Weibull", *(f"`{m}`" for m in methods)], rows)


def run(designs=tuple(DESIGNS)):
    warnings.simplefilter("ignore", jl.AccuracyWarning)
    rows = []
    for design in designs:
        for failures in (5, 10) if design in ("Late entry", "Two stresses") else (5,):
            count = 4000 if design == "Late entry" else 10_000
            rows.append(
                row(
                    design,
                    f"{failures} of 20",
                    [figures(study_of(design, law, failures, count), law) for law in LAWS],
                )
            )
    for law in LARGER:
        study = jl.study(0, law, jl.TypeI(120, float(law.icdf(0.8))), 500, chunk_size=16)
        rows.append(row(f"`{type(law).__name__}`, Type I", "96 of 120", [figures(study, law)]))
    columns = ["Design", "Failures", "B10", "Shape", "Reliability", "No estimate"]
    return markdown(columns, rows) + "\n\n" + by_method()
