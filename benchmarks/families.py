"""Studies of each two-parameter family, users' own too, as multiples of the Weibull's time."""

import jaxlife as jl
from benchmarks.device import OTHERS, WEIBULL, study_times
from benchmarks.own_families import LAWS as OWN
from benchmarks.timing import markdown

TARGET = 10
LAWS = (
    *OTHERS,
    jl.Normal(1000.0, 100.0),
    jl.SmallestExtremeValue(1000.0, 50.0),
    jl.Frechet(1000.0, 2.0),
    jl.BurrX(500.0, 2.0),
    jl.Gompertz(1e-3, 1e-3),
    jl.BirnbaumSaunders(1000.0, 0.5),
    jl.InverseGaussian(1000.0, 3000.0),
    jl.Gamma(3.0, 2e-3),
    *OWN,
)


def run():
    columns = (multiples[1:] for _, multiples in study_times([WEIBULL, *LAWS]))
    rows = [
        [
            f"`{type(law).__name__}`",
            *(f"{each:.1f}×" for each in multiples),
            f"{TARGET}×" + ", missed" * int(max(multiples) > TARGET),
        ]
        for law, *multiples in zip(LAWS, *columns, strict=True)
    ]
    return markdown(["Family", "Type II", "Type I", "Target"], rows)
