"""Lifetimes from a CSV file."""

import csv
from os import PathLike

from jaxlife.data.lifetimes import Lifetimes
from jaxlife.errors import DataError


def read(source: str | PathLike[str]) -> Lifetimes:
    """Read ``time,failed[,count]`` or ``lower,upper[,count]``."""
    with open(source, newline="", encoding="utf-8") as file:
        header, *rows = [*csv.reader(file)] or [[]]
    for row, cells in enumerate(rows):
        if len(cells) != len(header):
            raise DataError(f"{len(cells)} values under {len(header)} headings", row)
    columns = {name: [cells[i] for cells in rows] for i, name in enumerate(header)}
    if set(columns) - {"count"} == {"time", "failed"}:
        return Lifetimes.right_censored(**columns)
    if set(columns) - {"count"} == {"lower", "upper"}:
        return Lifetimes(**columns)
    raise DataError("the header must be time,failed[,count] or lower,upper[,count]")
