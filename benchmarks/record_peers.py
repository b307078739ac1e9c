"""Record other libraries' own fits, which the tests hold docs/other-libraries.md to.

Run ``python -m benchmarks.record_peers > tests/reference/peers.json``, with the ``benchmark`` extra
installed and an ``Rscript`` on the path that has survival and flexsurv. No number is jaxlife's.
"""

import json
import subprocess
import tempfile
from importlib.metadata import version
from pathlib import Path

import lifelines
import numpy as np
import pandas as pd
import surpyval
from reliability import ALT_fitters, Fitters

BUNDLED = Path(__file__).parents[1] / "jaxlife" / "data" / "bundled"
FRAMES = {
    name: pd.read_csv(BUNDLED / f"{name}.csv")
    for name in ("fans", "ball_bearings", "carbon_fibres", "cracks", "motors")
}
for complete in "ball_bearings", "carbon_fibres":
    FRAMES[complete]["failed"] = 1
# Nothing failed at 150 °C, which reliability refuses, and in hours flexsurv's Gompertz overflows.
FRAMES["motors"] = (
    FRAMES["motors"]
    .query("celsius > 150")
    .assign(time=lambda d: d.time / 1000, x=lambda d: (d.celsius - 140) / 40)
    .drop(columns="celsius")
)

R_PROGRAM = """
suppressMessages(library(flexsurv))
d <- read.csv(commandArgs(TRUE)[1])
y <- with(d, {response})
fit <- {call}
if (inherits(fit, "survreg")) {{
    found <- c(coef(fit), scale = fit$scale, log_likelihood = fit$loglik[2])
    names(found)[1] <- "intercept"
}} else {{
    found <- c(setNames(fit$res[, "est"], rownames(fit$res)), log_likelihood = fit$loglik)
    if ("shape" %in% rownames(fit$res)) found[c("lower", "upper")] <- fit$res["shape", 2:3]
}}
cat(sprintf("%s %.17g", names(found), found), sep = "\\n")
"""


def rscript(program, *arguments):
    command = ["Rscript", "-e", program, *arguments]
    return subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout


def record(call, data, params, log_likelihood, shape_limits=None):
    found = {"call": call, "data": data, "params": params, "log_likelihood": log_likelihood}
    return found | ({"shape_limits": list(shape_limits)} if shape_limits else {})


def in_r(call, data, response="Surv(time, failed)", more=""):
    program = R_PROGRAM.format(response=response, call=f"{call[:-1]}, data = d{more})")
    with tempfile.NamedTemporaryFile(suffix=".csv") as file:
        FRAMES[data].to_csv(file.name, index=False)
        lines = rscript(program, file.name).splitlines()
    found = {name: float(value) for name, value in map(str.split, lines)}
    limits = [found.pop(end) for end in ("lower", "upper") if end in found]
    return record(call, data, found, found.pop("log_likelihood"), limits)


def survreg():
    for dist in "weibull", "exponential", "lognormal", "loglogistic", "gaussian", "extreme":
        yield in_r(f'survreg(y ~ 1, dist="{dist}")', "fans")
    for dist in "weibull", "exponential", "lognormal", "loglogistic":
        yield in_r(f'survreg(y ~ x, dist="{dist}")', "motors")
    weibull = 'survreg(y ~ 1, dist="weibull")'
    yield in_r(weibull, "fans", "Surv(time, failed + 1)")
    bounds = 'Surv(ifelse(lower > 0, lower, NA), ifelse(upper < Inf, upper, NA), type="interval2")'
    yield in_r(weibull, "cracks", bounds, ", weights = count")


def flexsurv():
    tight = ", control = list(reltol = 1e-14, maxit = 10000)"
    for dist in "weibull", "weibullPH", "exp", "lnorm", "llogis", "gamma":
        yield in_r(f'flexsurvreg(y ~ 1, dist="{dist}")', "fans", more=tight)
    for dist in "gompertz", "gengamma", "gengamma.orig":
        yield in_r(f'flexsurvreg(y ~ 1, dist="{dist}")', "carbon_fibres", more=tight)
    for dist in "weibull", "weibullPH", "gamma", "gompertz", "gengamma":
        yield in_r(f'flexsurvreg(y ~ x, dist="{dist}")', "motors", more=tight)
    yield in_r("flexsurvspline(y ~ x, k=1)", "motors", more=tight)


def with_lifelines():
    def plain(name, data, **options):
        frame = FRAMES[data]
        fit = getattr(lifelines, name)(**options).fit(frame.time, frame.failed)
        limits = fit.summary.filter(like="95%").T.get("rho_", [])
        given = ", ".join(map(str, options.values()))
        call = f"{name}({given})"
        return record(call, data, fit.params_.to_dict(), fit.log_likelihood_, list(limits))

    for name in "Weibull", "Exponential", "LogNormal", "LogLogistic":
        yield plain(f"{name}Fitter", "fans")
    yield plain("GeneralizedGammaFitter", "carbon_fibres")
    yield plain("PiecewiseExponentialFitter", "fans", breakpoints=[2000])
    for name in "WeibullAFTFitter", "LogNormalAFTFitter", "LogLogisticAFTFitter":
        for ancillary in (False, True) if name == "WeibullAFTFitter" else (False,):
            fit = getattr(lifelines, name)()
            fit.fit(FRAMES["motors"], "time", "failed", ancillary=ancillary)
            params = {key: fit.params_[key].to_dict() for key, _ in fit.params_.index}
            call = f"{name}()" + (".fit(..., ancillary=True)" if ancillary else "")
            yield record(call, "motors", params, fit.log_likelihood_)


def with_reliability():
    quiet = {"show_probability_plot": False, "print_results": False}
    for name, data, names in [
        ("Weibull_2P", "fans", "alpha beta"),
        ("Weibull_3P", "ball_bearings", "alpha beta gamma"),
        ("Exponential_1P", "fans", "Lambda"),
        ("Lognormal_2P", "fans", "mu sigma"),
        ("Loglogistic_2P", "fans", "alpha beta"),
        ("Gamma_2P", "fans", "alpha beta"),
        ("Normal_2P", "fans", "mu sigma"),
        ("Gumbel_2P", "fans", "mu sigma"),
        ("Weibull_DS", "fans", "alpha beta DS"),
        ("Weibull_Mixture", "carbon_fibres", "alpha_1 beta_1 alpha_2 beta_2 proportion_1"),
        ("Weibull_CR", "fans", "alpha_1 beta_1 alpha_2 beta_2"),
        ("Weibull_Exponential", "motors", "a b beta"),
        ("Weibull_Power", "motors", "a n beta"),
    ]:
        failed, alive = (FRAMES[data].query(f"failed == {flag}") for flag in (1, 0))
        given = {"failures": failed.time.to_numpy(), "right_censored": alive.time.to_numpy()}
        if data == "motors":
            given |= {"failure_stress": [*failed.x], "right_censored_stress": [*alive.x]}
            given |= {"show_life_stress_plot": False}
        fit = getattr(ALT_fitters if data == "motors" else Fitters, f"Fit_{name}")(**given, **quiet)
        limits = (fit.beta_lower, fit.beta_upper) if name == "Weibull_2P" else None
        params = {each: getattr(fit, each) for each in names.split()}
        yield record(f"Fit_{name}", data, params, fit.loglik, limits)


def with_surpyval():
    def fitted(name, data, offset=False, **rows):
        frame, family = FRAMES[data], getattr(surpyval, name)
        fit = family.fit(**rows or {"x": frame.time, "c": 1 - frame.failed}, offset=offset)
        params = dict(zip(family.parameter_names, fit.params, strict=True))
        params |= {"gamma": fit.gamma} if offset else {}
        call = f"{name}.fit(..., offset=True)" if offset else name
        return record(call, data, params, -fit.neg_ll())

    for name in "Weibull", "Exponential", "LogNormal", "LogLogistic", "Gamma":
        yield fitted(name, "fans")
    yield fitted("Weibull", "ball_bearings", offset=True)
    yield fitted("ExpoWeibull", "ball_bearings")
    lower, upper, count = FRAMES["cracks"].to_numpy().T
    flags = np.select([lower == 0, upper == np.inf], [-1, 1], 2)
    x = [{-1: b, 1: a, 2: [a, b]}[c] for a, b, c in zip(lower, upper, flags, strict=True)]
    yield fitted("Weibull", "cracks", x=x, c=flags, n=count.astype(int))


def r_version(package):
    return rscript(f'cat(format(packageVersion("{package}")))')


if __name__ == "__main__":
    peers = {
        "survreg": (f"survival {r_version('survival')}, R {r_version('base')}", survreg),
        "flexsurv": (r_version("flexsurv"), flexsurv),
        "lifelines": (version("lifelines"), with_lifelines),
        "reliability": (version("reliability"), with_reliability),
        "SurPyval": (version("surpyval"), with_surpyval),
    }
    found = {name: {"version": at, "fits": list(fits())} for name, (at, fits) in peers.items()}
    print(json.dumps({"source": "python -m benchmarks.record_peers", "peers": found}, indent=1))
