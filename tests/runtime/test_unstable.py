"""If a private or experimental name of JAX or NumPyro goes, only what needs it goes with it."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import jaxlife

WITHOUT_THEM = """
import json, sys
import jax, jax.numpy as jnp, numpyro, numpyro.distributions as dist, optax
import jax.experimental.layout, jax.extend.core

for module in "serialize_executable", "layout":
    sys.modules[f"jax.experimental.{module}"] = None
    vars(jax.experimental).pop(module, None)
sys.modules["numpyro.infer.hmc_util"] = None
del jax.core.eval_context, jax.extend.core.Literal, jax.threefry_partitionable
del type(jax.config).jax_threefry_partitionable, numpyro.infer.util.ParamInfo
# NumPyro's own code reads these, so they are hidden from importers alone.
for name, gone in (
    ("numpyro.distributions.distribution", {"COERCIONS", "DistributionMeta"}),
    ("numpyro.primitives", {"_PYRO_STACK"}),
):
    rest = type(sys)(name)
    vars(rest).update({k: v for k, v in vars(sys.modules[name]).items() if k not in gone})
    sys.modules[name] = rest

import jaxlife as jl

class Own(jl.LifetimeDistribution):
    arg_constraints = {"rate": dist.constraints.positive}
    def _log_hazard(self, x): return jnp.log(self.rate * K) + 0 * x
    def _log_cumulative_hazard(self, x): return self._log_hazard(x) + x

def model():
    jl.observe("life", jl.Exponential(numpyro.sample("rate", dist.Exponential(1.0))), data)

data = jl.Lifetimes.complete([1.0, 3.0])
found = [jl.fit(jl.Exponential, data).params["rate"]]
for K in 1.0, 2.0:
    found.append(jl.fit(Own, data).params["rate"])
found.append(float(numpyro.infer.util.log_density(model, (), {}, {"rate": 2.0})[0]))
errors = []
for feature in lambda: jl.fit_model(model), lambda: jl.posterior(jl.Exponential, data):
    try:
        feature()
    except ImportError as error:
        errors.append(str(error).split(",")[0])
print(json.dumps([found, errors]))
"""


def test_without_them_families_still_fit_and_the_rest_says_what_it_lacks(tmp_path):
    environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path)}
    command = [sys.executable, "-c", WITHOUT_THEM]
    found, errors = json.loads(subprocess.check_output(command, env=environment))
    assert found == pytest.approx([0.5, 0.5, 0.25, 2 * np.log(2) - 10])
    assert errors == [
        "Recording needs jax.extend.core.Literal",
        "NUTS needs numpyro.infer.util.ParamInfo",
    ]


def test_they_are_all_in_one_file():
    names = re.compile(
        r"jax\.(experimental|extend|_src)|jaxlib\.|jax\.core\.(?!Tracer)|hmc_util|ParamInfo"
        r"|COERCIONS|DistributionMeta|_PYRO_STACK|_scan_current_index|get_bind_params"
    )
    # That file only knows the names that old pickles hold.
    sources = (p for p in Path(jaxlife.__file__).parent.rglob("*.py") if p.stem != "old_pickles")
    assert [p.name for p in sources if names.search(p.read_text("utf-8"))] == ["unstable.py"]
