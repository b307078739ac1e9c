"""The MLE and the posterior part company as a test of 60 units is stopped earlier and earlier.

An argument sets the number of tests at each size.
"""

import sys

import matplotlib.pyplot as plt

import jaxlife as jl

TESTS = int(sys.argv[1]) if sys.argv[1:] else 10_000
FAILURES = 4, 6, 12, 24, 48
LABELS = {"mle": "MLE", "corrected": "bias-corrected MLE", "posterior": "posterior"}
COLOURS = "#0072B2", "#009E73", "#D55E00"

law = jl.Weibull(1000.0, 2.0)
results = [
    jl.compare_estimators(0, law, jl.TypeII(60, r), TESTS, quantiles=[0.1]) for r in FAILURES
]
print(*results, sep="\n\n")

figure, grid = plt.subplots(2, 4, figsize=(12, 5.4), sharex=True, layout="constrained")
for panels, name, title in zip(grid, ["concentration", "B10"], ["shape", "B10 life"], strict=True):
    true = results[0].studies["mle"].truth[name]
    for (by, label), colour in zip(LABELS.items(), COLOURS, strict=True):
        scores = [result.scores[name][by] for result in results]
        shares = [(s.bias / true, s.mse**0.5 / true, s.width / true, s.coverage) for s in scores]
        for ax, values in zip(panels, zip(*shares, strict=True), strict=True):
            ax.plot(FAILURES, values, "o-", color=colour, label=label)
            ax.yaxis.set_major_formatter(lambda share, _: f"{100 * share:.3g}%")
    panels[0].set_ylabel(title)
    panels[0].axhline(0, color="0.2", linewidth=0.8)
    panels[3].axhline(0.95, color="0.2", linewidth=0.8)
headings = "Bias", "Root mean squared error", "Median width of the limits", "Coverage"
for top, bottom, heading in zip(*grid, headings, strict=True):
    top.set_title(heading, fontsize="medium")
    bottom.set(xscale="log", xlabel="failures among 60 units")
    bottom.set_xticks(FAILURES, map(str, FAILURES))
    bottom.minorticks_off()
grid[0, 0].legend()
figure.savefig("few_failures.png", dpi=100)
