"""Redraw the three figures of Watkins and John, with their 10,000-replication study.

Writes watkins_john.png to the current folder.
"""

import matplotlib.pyplot as plt
import numpy as np

import jaxlife as jl

n, law = 2500, jl.Weibull(1.0, 1.0)
failures = np.arange(1, n + 1)
theory = jl.papers.watkins_john(n, failures)
information = jl.information_by_failures(law, n) / n

chosen, simulated = np.arange(250, n + 1, 450), []
for m in chosen:
    covariance = jl.study(int(m), law, jl.TypeII(n, m), 10_000).covariance
    deviations = np.sqrt(np.diag(covariance))
    simulated.append([*(np.sqrt(m) * deviations), covariance[0, 1] / deviations.prod()])

figure, (first, second, third) = plt.subplots(1, 3, figsize=(13, 4), layout="constrained")
first.plot(failures, theory.phi1, label="φ1")
first.plot(failures, theory.phi2, label="φ2")
first.set(title="Figure 1: the two sums", ylim=(-1, 12))
for i, j, label in (0, 0, "scale"), (0, 1, "scale and shape"), (1, 1, "shape"):
    second.plot(failures, information[:, i, j], label=label)
second.set(title="Figure 2: information per unit")
curves = {
    "sd of scale": np.sqrt(theory.var_scale),
    "sd of shape": np.sqrt(theory.var_shape),
    "correlation": theory.correlation,
}
for (label, curve), points in zip(curves.items(), np.transpose(simulated), strict=True):
    (line,) = third.plot(failures, curve, label=label)
    third.plot(chosen, points, "o", color=line.get_color())
    print(
        f"{label}: theory and simulation differ by at most "
        f"{np.abs(curve[chosen - 1] - points).max():.3f}"
    )
third.set(title="Figure 3: theory, and simulated dots", ylim=(-1.1, 4))
for axes in first, second, third:
    axes.set_xlabel(f"failures among {n:,} units")
    axes.legend()
figure.savefig("watkins_john.png", dpi=110)
