"""Lengths of time that carry their own unit."""

import datetime
import re

import numpy as np

_CLOCK = re.compile(r"(?:(\d+) days?,? *)?(?:(\d+):([0-5]\d):([0-5]\d(?:\.\d+)?))?")


def seconds_in(cell: object) -> float | None:
    """Of a duration, a spreadsheet's time of day, or text such as 120:30:00 or 5 days 03:00:00."""
    if isinstance(cell, datetime.timedelta):
        return cell / datetime.timedelta(seconds=1)
    if isinstance(cell, np.timedelta64):
        return float(cell / np.timedelta64(1, "s"))
    if isinstance(cell, datetime.time):
        cell = cell.isoformat()
    if not isinstance(cell, str) or not cell or not (parts := _CLOCK.fullmatch(cell)):
        return None
    return float(np.dot([float(part or 0) for part in parts.groups()], [86400, 3600, 60, 1]))
