"""The same fits in other libraries. Each returns the parameters in jaxlife's order."""

import shutil
import subprocess
import tempfile
from pathlib import Path

import lifelines
import numpy as np
import pandas as pd
import surpyval
from reliability import Fitters
from scipy import stats

from benchmarks.timing import Timing

QUIET = {"show_probability_plot": False, "print_results": False}


def weibull(time, failed):
    def with_scipy():
        shape, _, scale = stats.weibull_min.fit(
            stats.CensoredData.right_censored(time, ~failed), floc=0
        )
        return scale, shape

    def with_reliability():
        fit = Fitters.Fit_Weibull_2P(time[failed], time[~failed], **QUIET)
        return fit.alpha, fit.beta

    return {
        "SciPy": with_scipy,
        "lifelines": lambda: lifelines.WeibullFitter().fit(time, failed).params_.to_numpy(),
        "reliability": with_reliability,
        "SurPyval": lambda: surpyval.Weibull.fit(time, c=(~failed).astype(int)).params,
    }


def weibull3(time, failed):
    def with_scipy():
        shape, threshold, scale = stats.weibull_min.fit(
            stats.CensoredData.right_censored(time, ~failed)
        )
        return scale, shape, threshold

    def with_reliability():
        fit = Fitters.Fit_Weibull_3P(time[failed], time[~failed], **QUIET)
        return fit.alpha, fit.beta, fit.gamma

    def with_surpyval():
        fit = surpyval.Weibull.fit(time, c=(~failed).astype(int), offset=True)
        return *fit.params, fit.gamma

    return {"SciPy": with_scipy, "reliability": with_reliability, "SurPyval": with_surpyval}


def exponentiated_weibull(time, failed):
    def with_scipy():
        power, shape, _, scale = stats.exponweib.fit(
            stats.CensoredData.right_censored(time, ~failed), floc=0
        )
        return scale, shape, power

    return {
        "SciPy": with_scipy,
        "SurPyval": lambda: surpyval.ExpoWeibull.fit(time, c=(~failed).astype(int)).params,
    }


def interval_weibull(lower, upper):
    def with_scipy():
        shape, _, scale = stats.weibull_min.fit(
            stats.CensoredData.interval_censored(lower, upper), floc=0
        )
        return scale, shape

    return {
        "SciPy": with_scipy,
        "lifelines": lambda: (
            lifelines.WeibullFitter().fit_interval_censoring(lower, upper).params_.to_numpy()
        ),
        "SurPyval": lambda: surpyval.Weibull.fit(xl=lower, xr=upper).params,
    }


SURVREG = """
library(survival)
d <- read.csv(commandArgs(TRUE)[1])
work <- function() {call}
clock <- function() {{
    start <- Sys.time(); fit <<- work(); as.numeric(Sys.time() - start, units = "secs")
}}
first <- clock(); times <- clock()
while (sum(times) < 1) times <- c(times, clock())
cat(sprintf("%.17g", c(first, median(times), {coefficients}, 1 / fit$scale)))
"""


def survreg(lower, upper):
    if ((lower == upper) | (upper == np.inf)).all():
        columns, response = {"time": lower, "failed": 1 * (lower == upper)}, "d$time, d$failed"
    else:
        columns, response = {"lower": lower, "upper": upper}, 'd$lower, d$upper, type = "interval2"'
    call = f"survreg(Surv({response}) ~ 1)"
    return timed_in_r(
        pd.DataFrame(columns), SURVREG.format(call=call, coefficients="exp(coef(fit))")
    )


def survreg_on(frame, formula):
    call = f"survreg(Surv(time, failed) ~ {formula}, d)"
    return timed_in_r(
        frame.astype({"failed": int}), SURVREG.format(call=call, coefficients="coef(fit)")
    )


def survreg_on_each(frame):
    """A loop over the tests, which are split beforehand. The result is the last one's."""
    call = "{ for (d in tests) one <- survreg(Surv(time, failed) ~ x, d); one }"
    program = SURVREG.format(call=call, coefficients="coef(fit)")
    return timed_in_r(frame, program.replace("work <-", "tests <- split(d, d$test)\nwork <-"))


def timed_in_r(frame, program):
    """R's timing of itself, without start-up or file reading; ``None`` where R is absent."""
    probe = ["Rscript", "-e", "library(survival)"]
    if not shutil.which("Rscript") or subprocess.run(probe, capture_output=True).returncode:
        print("R with the survival package is not installed: survreg is skipped.")
        return None
    with tempfile.TemporaryDirectory() as folder:
        table, script = Path(folder, "data.csv"), Path(folder, "fit.R")
        frame.to_csv(table, index=False)
        script.write_text(program)
        output = subprocess.run(["Rscript", script, table], capture_output=True, check=True).stdout
    first, warm, *params = map(float, output.split())
    return Timing(first, warm, params)
