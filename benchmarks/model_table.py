"""Every kind of model, with true values and 200 rows of data from them."""

import re
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from numpyro.distributions import constraints

import jaxlife as jl

KINDS = "right-censored", "intervals and late entry"
_BATCHES = 20


class Chen(jl.LifetimeDistribution):
    """A user's own family: two log functions, and no other hint."""

    arg_constraints = {"rate": constraints.positive, "shape": constraints.positive}

    def _log_hazard(self, log_age):
        power = self.shape * log_age
        return jnp.log(self.rate * self.shape) + power - log_age + jnp.exp(power)

    def _log_cumulative_hazard(self, log_age):
        return jnp.log(self.rate * jnp.expm1(jnp.exp(self.shape * log_age)))


class Entry(NamedTuple):
    #: The model as an expression, so that a new process builds only the one that it fits.
    source: str
    truth: tuple
    #: The same model as options of ``jaxlife fit``, if the command can name it.
    options: str | None = None
    #: For a random effect, the same model without it.
    within: "Entry | None" = None

    @property
    def model(self):
        return eval(self.source, {"jl": jl, "Chen": Chen})

    @property
    def use(self):
        """The covariate of a regression, at which its lives are asked for."""
        return {"x": 0.0} if re.search("Regression|Proportional", self.source) else {}


def _family(name, *truth):
    return Entry(f"jl.{name}", truth, f"--family {name}")


def _regression(base, *truth, fraction=False):
    source = f"jl.Regression({base.source}, 'x'" + ", fraction='x'" * fraction + ")"
    options = f"{base.options} --formula x --at x=0" + " --formula fraction~x" * fraction
    return Entry(source, truth, options)


def _proportional(what, base, slopes=(0.6,)):
    options = f"{base.options} --proportional {what.lower()} --formula x --at x=0"
    return Entry(f"jl.Proportional{what}({base.source}, 'x')", (*base.truth, *slopes), options)


def _with_batches(within, frailty=None):
    source = within.source.replace("'x'", "'x + (1 | batch)'" + f", {frailty=}" * bool(frailty))
    options = within.options.replace("--formula x", "--formula x+(1|batch)")
    return Entry(source, (), options + f" --frailty {frailty}" * bool(frailty), within)


_LIMITED = Entry("jl.LimitedFailure.of(jl.Weibull)", (100.0, 3.0, 0.6), "--limited")
_MIXTURE = Entry(
    "jl.Mixture.of(jl.Weibull, jl.Weibull)", (20.0, 2.0, 150.0, 5.0, 0.35), "--mixture"
)
_MODES = Entry(
    "jl.CompetingRisks.of(seal=jl.Weibull, wear=jl.LogNormal)",
    (150.0, 1.2, 4.6, 0.4),
    "--mode mode --family seal=Weibull,wear=LogNormal",
)
#: Each composite has well separated parts, so that it has a maximum.
TABLE = [
    _family("Exponential", 0.01),
    _family("Rayleigh", 100.0),
    _family("Weibull", 100.0, 2.0),
    _family("Weibull3", 100.0, 2.5, 50.0),
    _family("ExponentiatedWeibull", 100.0, 1.5, 1.5),
    _family("ExponentiatedExponential", 100.0, 2.0),
    _family("BurrX", 100.0, 2.0),
    _family("LogNormal", 4.0, 0.7),
    _family("LogLogistic", 100.0, 3.0),
    _family("LogLogisticPoisson", 100.0, 3.0, 2.0),
    _family("Gamma", 3.0, 0.03),
    _family("GeneralizedGamma", 4.0, 0.6, 0.5),
    _family("Gompertz", 0.003, 0.02),
    _family("InverseGaussian", 100.0, 300.0),
    _family("BirnbaumSaunders", 100.0, 0.5),
    _family("Frechet", 100.0, 3.0),
    _family("Normal", 100.0, 15.0),
    _family("SmallestExtremeValue", 100.0, 8.0),
    Entry("Chen", (0.02, 0.3)),
    _LIMITED,
    _MIXTURE,
    Entry(
        "jl.Mixture.of(jl.Gamma, jl.LogNormal)",
        (3.0, 0.2, 5.0, 0.25, 0.35),
        "--mixture --family Gamma,LogNormal",
    ),
    Entry(
        "jl.CompetingRisks.of(jl.Weibull, jl.Weibull)",
        (200.0, 0.9, 100.0, 7.0),
        "--competing-risks",
    ),
    _MODES,
    _regression(_family("Weibull"), 4.0, -0.5, 2.0),
    _regression(_family("LogNormal"), 4.0, -0.5, 0.7),
    _regression(_family("Gamma"), 3.0, 3.5, -0.5),
    _regression(_family("GeneralizedGamma"), 4.0, -0.5, 0.6, 0.5),
    _regression(_LIMITED, 4.0, -0.3, 3.0, 0.4, 0.5, fraction=True),
    _regression(_MIXTURE, 3.0, -0.3, 2.0, 5.0, -0.3, 5.0, 0.35),
    _regression(_MODES, 5.0, -0.3, 1.2, 4.6, -0.5, 0.4),
    Entry("jl.PiecewiseExponential.of([40, 90])", (0.006, 0.012, 0.03), "--breaks 40,90"),
    Entry("jl.RoystonParmar.of([10, 60, 200])", (-1.2, 1.2, 2.5), "--knots 1"),
    _proportional("Hazards", _family("LogNormal", 4.5, 0.7)),
    _proportional("Odds", _family("Weibull", 100.0, 2.0)),
    _with_batches(_regression(_family("Weibull"), 4.0, -0.5, 2.0)),
    _with_batches(_regression(_family("LogNormal"), 4.0, -0.5, 0.7)),
    _with_batches(_proportional("Hazards", _family("Weibull", 100.0, 2.0)), "gamma"),
    _proportional("Hazards", _MODES, (0.3, 0.8)),
]


def columns(entry, kind, seed=0, rows=200):
    """The arguments of ``Lifetimes``. About a quarter of the units survive."""
    rng, x = np.random.default_rng(seed), np.resize([0.0, 1.0, 2.0], 2 * rows)
    batch, batched = np.arange(2 * rows) % _BATCHES, entry.within is not None
    entry = entry.within or entry
    if entry.use:
        names = entry.model.equations(jl.Lifetimes.complete(x + 1, covariates={"x": x}).covariates)
        law = entry.model(dict(zip(names.names, entry.truth, strict=True))).at(x=x)
    else:
        law = entry.model(**dict(zip(entry.model._names(), entry.truth, strict=True)))
    recorded = "seal" in entry.source
    parts = law.components if recorded else [law]
    lives = np.array([part.icdf(rng.random(2 * rows)) for part in parts], float)
    if batched:
        lives *= np.exp(rng.normal(0, 0.4, _BATCHES))[batch]
    life, mode = lives.min(axis=0), np.array(["seal", "wear"], object)[lives.argmin(axis=0)]
    early, typical, late = np.quantile(life[life < np.inf], [0.2, 0.5, 0.95])
    limit, entered = rng.uniform(typical, 1.5 * late, 2 * rows), np.zeros(2 * rows)
    lower, upper = np.minimum(life, limit), np.where(life <= limit, life, np.inf)
    if kind != KINDS[0]:
        entered = rng.uniform(0, early, 2 * rows) * (rng.random(2 * rows) < 0.3)
        step = (late - early) / 12
        failed = upper < np.inf
        lower = np.where(failed, np.maximum(np.floor(lower / step) * step, entered), lower)
        upper = np.ceil(upper / step) * step
    seen = np.flatnonzero(life > entered)[:rows]
    found = {"lower": lower[seen], "upper": upper[seen]}
    found |= {"entry": entered[seen]} if entered.any() else {}
    covariates = {"x": x[seen]} | ({"batch": batch[seen]} if batched else {})
    found |= {"covariates": covariates} if entry.use else {}
    return found | ({"mode": np.where(upper < np.inf, mode, None)[seen]} if recorded else {})
