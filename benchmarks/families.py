"""Studies of the two-parameter families that ``device`` leaves out, and of users' own."""

import jaxlife as jl
from benchmarks.device import families
from benchmarks.own_families import LAWS as OWN

LAWS = (
    jl.Normal(1000.0, 100.0),
    jl.SmallestExtremeValue(1000.0, 50.0),
    jl.Frechet(1000.0, 2.0),
    jl.BurrX(500.0, 2.0),
    jl.Gompertz(1e-3, 1e-3),
    jl.BirnbaumSaunders(1000.0, 0.5),
    jl.InverseGaussian(1000.0, 3000.0),
    jl.Gamma(3.0, 2e-3),
)


def run():
    return families([*LAWS, *OWN], [8] * len(LAWS) + [10] * len(OWN))
