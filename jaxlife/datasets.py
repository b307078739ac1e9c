"""Public data sets. Each function's docstring credits its source."""

from importlib import resources
from typing import NamedTuple

import numpy as np

import jaxlife.plans  # noqa: F401  (the constructors find their plans by name)
from jaxlife.data.lifetimes import Lifetimes
from jaxlife.runtime.arrays import Floats

__all__ = ["ball_bearings", "carbon_fibres", "cracks", "elsayed", "fans", "motors"]


def _columns(name: str) -> Floats:
    with (resources.files("jaxlife.data") / "bundled" / f"{name}.csv").open() as file:
        return np.loadtxt(file, delimiter=",", skiprows=1, ndmin=2).T


def fans() -> Lifetimes:
    """Hours of service of 70 generator fans, of which 12 failed.

    Nelson (1982), *Applied Life Data Analysis*.

    Returns:
        Failures and survivors.

    Examples:
        >>> import jaxlife as jl
        >>> jl.datasets.fans()
        Lifetimes(70 units: 12 failures, 58 survivors)
    """
    time, failed = _columns("fans")
    return Lifetimes.right_censored(time, failed=failed)


def cracks() -> Lifetimes:
    """Days until a crack in 167 turbine parts, known only between eight inspections.

    Nelson (1982), *Applied Life Data Analysis*.

    Returns:
        A row for each span between inspections, and one for the parts that never cracked.

    Examples:
        >>> import jaxlife as jl
        >>> data = jl.datasets.cracks()
        >>> data.failures, data.survivors
        (94, 73)
    """
    return Lifetimes(*_columns("cracks"))


class AcceleratedTest(NamedTuple):
    """Lifetimes, and the temperature of each row, which is also their covariate ``celsius``."""

    data: Lifetimes
    celsius: Floats


def motors() -> AcceleratedTest:
    """Hours until the insulation failed in 40 motors, run at four temperatures.

    Nelson and Hahn (1972), as shipped with R's ``survival`` package.

    Returns:
        The ``data``, and each row's ``celsius``.

    Examples:
        >>> import jaxlife as jl
        >>> jl.datasets.motors().data.describe()
        '40 units: 17 failures, 23 survivors'
    """
    time, failed, celsius = _columns("motors")
    data = Lifetimes.right_censored(time, failed=failed, covariates={"celsius": celsius})
    return AcceleratedTest(data, celsius)


def ball_bearings() -> Lifetimes:
    """Millions of revolutions until 23 ball bearings failed.

    Lieblein and Zelen (1956), *Statistical investigation of the fatigue life of deep-groove ball
    bearings*. Reprints differ; this is the one that Qian fits, with 48.80 and two of 68.64. All
    count as failures, although Caroni (2002) reports that some were censored.

    Returns:
        A complete sample.

    Examples:
        >>> import jaxlife as jl
        >>> jl.datasets.ball_bearings().plan
        Complete(n=23)
    """
    return Lifetimes.complete(_columns("ball_bearings")[0])


def carbon_fibres() -> Lifetimes:
    """The breaking stress in GPa of 100 carbon fibres.

    Nichols and Padgett (2006), *A bootstrap control chart for Weibull percentiles*.

    Returns:
        A complete sample.

    Examples:
        >>> import jaxlife as jl
        >>> jl.datasets.carbon_fibres().plan
        Complete(n=100)
    """
    return Lifetimes.complete(_columns("carbon_fibres")[0])


def elsayed() -> Lifetimes:
    """A test of 30 units that stopped at the 22nd failure.

    Elsayed, *Reliability Engineering*, Example 5.19, as reprinted by Maghsoodloo.

    Returns:
        A Type II sample.

    Examples:
        >>> import jaxlife as jl
        >>> jl.datasets.elsayed().plan
        TypeII(n=30, failures=22, left=0)
    """
    return Lifetimes.type_ii(_columns("elsayed")[0], n=30)
