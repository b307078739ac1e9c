"""How a search for a maximum ended."""

import enum

import numpy as np
from numpy.typing import ArrayLike, NDArray


class Status(enum.IntEnum):
    """The outcome of one fit. Only ``CONVERGED`` comes with an estimate."""

    CONVERGED = 0
    NO_FAILURES = 1
    NO_MAXIMUM = 2
    NOT_CONVERGED = 3
    UNDEFINED = 4

    @property
    def message(self) -> str:
        """The outcome in words."""
        return (
            "the gradient vanishes and the information is positive definite",
            "no unit failed",
            "the likelihood has no single finite maximum",
            "the search stopped short of a maximum",
            "the estimator gave no finite value",
        )[self]

    def __str__(self) -> str:
        return self.name.lower().replace("_", " ")


def tally(codes: ArrayLike) -> str:
    """How many fits ended in each way, in words."""
    counts = {status: np.count_nonzero(codes == status) for status in Status}
    return ", ".join(f"{count:,} {status!s}" for status, count in counts.items() if count)


def unsettled(codes: ArrayLike) -> NDArray[np.intp]:
    """The places of the fits in float32 that have to be done again in float64."""
    return np.flatnonzero((codes != Status.CONVERGED) & (codes != Status.NO_FAILURES))
