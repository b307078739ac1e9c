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
    """

    def __init__(self, cause: str, row: int | None = None) -> None:
        super().__init__(cause if row is None else f"row {row} (counting from 0): {cause}")
        self.cause, self.row = cause, row


class FitError(RuntimeError):
    """An estimate or a limit could not be found."""


class NoMaximumError(FitError):
    """The likelihood has no finite maximum."""


class AccuracyWarning(UserWarning):
    """A result is returned, but the theory or the sampling behind it is in doubt."""


def warn(message: str) -> None:
    """Issue an ``AccuracyWarning`` that points at the user's own line."""
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    wipe_status()
    warnings.warn(message, AccuracyWarning, stacklevel=level)
