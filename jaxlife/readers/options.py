"""What a user can say about a file."""

import dataclasses
import datetime
import math
from collections.abc import Sequence
from typing import Any

#: Says that a file has no column of some kind, whatever its headings suggest.
NONE = "none"
SECONDS_IN = {
    "seconds": 1,
    "minutes": 60,
    "hours": 3600,
    "days": 86400,
    "weeks": 604800,
    "years": 31557600,
}
COLUMN_OPTIONS = (
    "time",
    "state",
    "count",
    "lower",
    "upper",
    "entry",
    "start",
    "end",
    "cutoff",
    "weight",
    "failures",
    "suspensions",
    "shipped",
)
CHOICES = {
    "decimal": (".", ","),
    "date_order": ("dmy", "mdy", "ymd"),
    "total_row": ("skip", "keep"),
    "missing": ("drop", "keep"),
    "chart": ("calendar", "age"),
    "returns": ("within", "end"),
    "unit": tuple(SECONDS_IN),
    "plan": ("complete", "type_i", "type_ii", "progressive", "inspection"),
}


@dataclasses.dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """The keywords of ``read``."""

    time: str | None = None
    state: str | None = None
    count: str | None = None
    lower: str | None = None
    upper: str | None = None
    entry: str | None = None
    start: str | None = None
    end: str | None = None
    cutoff: str | None = None
    weight: str | None = None
    failures: str | None = None
    suspensions: str | None = None
    shipped: str | None = None
    mode: str | None = None
    subject: str | None = None
    ignore: Sequence[str] | str | None = None
    covariates: Sequence[str] | str | None = None
    failed_value: object = None
    survived_value: object = None
    total_row: str | None = None
    missing: str | None = None
    at_zero: float | str | None = None
    chart: str | None = None
    returns: str = "within"
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    date_order: str | None = None
    as_of: str | datetime.date | None = None
    unit: str | None = None
    plan: str | None = None

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            if getattr(self, name) not in (None, *choices):
                raise ValueError(f"{spelled(name)} must be one of {', '.join(map(repr, choices))}")
        if self.at_zero not in (None, "drop") and not _is_positive(self.at_zero):
            raise ValueError(f"{spelled('at_zero')} must be a positive time or 'drop'")

    @property
    def ignored(self) -> list[str]:
        return listed(self.ignore)


def _is_positive(value: object) -> bool:
    try:
        return 0 < float(str(value)) < math.inf
    except ValueError:
        return False


def spelled(option: str) -> str:
    """An option as it is written in Python and in a shell."""
    return f"{option}= (--{option.replace('_', '-')})"


def listed(values: Any) -> list[Any]:
    """An option that takes one value or several."""
    several = hasattr(values, "__iter__") and not isinstance(values, str)
    return [] if values is None else list(values) if several else [values]
