"""A paper's simulation study of Chen's bathtub family, under adaptive progressive censoring.

The family is from Chen, "A new two-parameter lifetime distribution with bathtub shape or
increasing failure rate function". An argument sets the number of tests of each design.
If the run is killed, the same command goes on from the checkpoint.
"""

import sys

import jax.numpy as jnp
from numpyro.distributions import constraints

import jaxlife as jl

TESTS = int(sys.argv[1]) if sys.argv[1:] else 2000


class Chen(jl.LifetimeDistribution):
    """Its cumulative hazard is rate * (exp(t ** shape) - 1)."""

    arg_constraints = {"rate": constraints.positive, "shape": constraints.positive}

    def __init__(self, rate, shape):
        super().__init__(rate=rate, shape=shape)

    def _log_hazard(self, log_age):
        power = jnp.exp(self.shape * log_age)
        return jnp.log(self.rate * self.shape) + (self.shape - 1) * log_age + power

    def _log_cumulative_hazard(self, log_age):
        return jnp.log(self.rate * jnp.expm1(jnp.exp(self.shape * log_age)))


lives = [Chen(rate=0.5, shape=0.8), Chen(rate=0.5, shape=1.5)]
# 20 failures among 30 units. The other 10 leave early, evenly or late.
plans = [
    jl.AdaptiveProgressive(removals, end=1.0)
    for removals in ([10] + [0] * 19, [1, 0] * 10, [0] * 19 + [10])
]
priors = {"rate": (0.05, 5.0), "shape": (0.3, 3.0)}

table = jl.compare_estimators(
    0, lives, plans, TESTS, priors=priors, quantiles=[0.1], checkpoint=f"chen_{TESTS}.checkpoint"
)
print(table)
table.to_frame().to_csv("chen.csv", index=False)
table.plot().savefig("chen.png", dpi=100)
table.save("chen.json")  # jl.load("chen.json", Chen) reads it

best = min(plans, key=lambda plan: jl.precision(lives[0], plan, "quantile", 0.1).std_error)
print(f"\nBy the expected information, B10 is estimated best under {best}")
