"""The exceptions and warnings of jaxlife."""

import sys
import warnings

from jaxlife.runtime.installation import FOLDER
from jaxlife.runtime.progress import wipe_status

_PACKAGE = str(FOLDER)


class DataError(ValueError):
    """Data that cannot be lifetimes.

    Args:
        cause: What is wrong.
        row: The row at fault, counted from 0, if there is one.

    Examples:
        >>> import jaxlife as jl
        >>> try:
        ...     jl.Lifetimes.complete([12, -3])
        ... except jl.DataError as error:
        ...     print(error.row, error.cause)
        1 time is negative (-3)
    """

    def __init__(self, cause: str, row: int | None = None) -> None:
        super().__init__(cause if row is None else f"row {row} (counting from 0): {cause}")
        self.cause, self.row = cause, row


class FitError(RuntimeError):
    """An estimate or a limit could not be found.

    Examples:
        >>> import jaxlife as jl
        >>> try:
        ...     jl.rank_regression(jl.Lifetimes.type_i([12], n=10, end=50))
        ... except jl.FitError as error:
        ...     print(error)
        Rank regression needs failures at two different times.
    """


class NoMaximumError(FitError):
    """The likelihood has no finite maximum.

    Examples:
        >>> import jaxlife as jl
        >>> nothing_failed = jl.Lifetimes.type_i([], n=50, end=1000.0)
        >>> try:
        ...     result = jl.fit(jl.Weibull, nothing_failed)
        ... except jl.NoMaximumError:
        ...     result = jl.weibayes(nothing_failed, concentration=2.0)
        >>> result
        <Weibayes at a shape of 2: 50 units: 0 failures, 50 survivors>
    """


class AccuracyWarning(UserWarning):
    """A result is returned, but the theory or the sampling behind it is in doubt.

    Examples:
        >>> import warnings
        >>> import jaxlife as jl
        >>> with warnings.catch_warnings():
        ...     warnings.simplefilter("ignore", jl.AccuracyWarning)
        ...     print(jl.nonparametric(jl.datasets.fans()).reliability(50_000).value)
        nan
    """


def warn(message: str) -> None:
    """Issue an ``AccuracyWarning`` that points at the user's own line."""
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    wipe_status()
    warnings.warn(message, AccuracyWarning, stacklevel=level)
