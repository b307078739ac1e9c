"""The limit on a file's size, packed or not."""

from jaxlife.errors import DataError

SIZE_LIMIT = 2**29


def require_small(size: int, what: str) -> None:
    if size > SIZE_LIMIT:
        raise DataError(
            f"{what} is larger than {SIZE_LIMIT >> 20} MiB; count equal rows, or build Lifetimes "
            "from arrays"
        )
