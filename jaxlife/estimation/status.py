"""How a search for a maximum ended."""

import enum


class Status(enum.IntEnum):
    """The outcome of one fit. Only ``CONVERGED`` comes with an estimate."""

    CONVERGED = 0
    NO_FAILURES = 1
    NO_MAXIMUM = 2
    NOT_CONVERGED = 3

    @property
    def message(self) -> str:
        """The outcome in words."""
        return (
            "the gradient vanishes and the information is positive definite",
            "no unit failed",
            "the likelihood has no single finite maximum",
            "the search stopped short of a maximum",
        )[self]

    def __str__(self) -> str:
        return self.name.lower().replace("_", " ")
