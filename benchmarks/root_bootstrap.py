"""The default bounds against the bootstrap of the root, in the designs where r* is off."""

import warnings

import jaxlife as jl
from benchmarks.coverage import LAWS, both_tails, study_of
from benchmarks.timing import markdown

TESTS = 1000


def run():
    warnings.simplefilter("ignore", jl.AccuracyWarning)
    cases = {
        "Weibull, Type I, reliability at the end": (study_of("Type I", LAWS[0], 5, TESTS), 0.25),
        "Weibull, two stresses, B10": (study_of("Two stresses", LAWS[0], 5, TESTS), 0.1),
    }
    methods, rows = ["auto", "bootstrap_root"], []
    for name, (study, share) in cases.items():
        found = (both_tails(study, "quantile", share, method) for method in methods)
        rows.append([name, *("{:.1f} / {:.1f}".format(*each) for each in found)])
        print(rows[-1], flush=True)
    return markdown(["5 failures of 20", *(f"`{method}`" for method in methods)], rows)
