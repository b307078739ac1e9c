"""The MLE and the posterior part company as one test is stopped earlier and earlier."""

import matplotlib.pyplot as plt
import numpy as np

import jaxlife as jl

lives = np.sort(1000 * np.random.default_rng(2).weibull(2.0, 60))
figure, panels = plt.subplots(1, 3, figsize=(13, 4.2), layout="constrained")
for failures, axes in zip([48, 12, 4], panels, strict=True):
    data = jl.Lifetimes.type_ii(lives[:failures], n=60)
    comparison = jl.compare(jl.fit(jl.Weibull, data), jl.posterior(jl.Weibull, data))
    print(f"{failures} failures\n{comparison}\n")
    comparison.plot(ax=axes).set_title(f"{failures} failures among 60 units")
figure.savefig("few_failures.png", dpi=110)
