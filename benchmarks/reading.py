"""A million clean rows, against pandas' own reader."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl

import jaxlife as jl
from benchmarks.timing import duration, markdown, measure, require_agreement


def run():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {"hours": (1000 * rng.weibull(2, 10**6) + 1).round(2), "failed": rng.integers(0, 2, 10**6)}
    )
    worded = frame.assign(failed=np.where(frame.failed, "F", "S")).rename(
        columns={"failed": "state"}
    )
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for name, table in ("flags", frame), ("words", worded):
            table.to_csv(path := Path(folder, "rows.csv"), index=False)
            theirs, ours = (
                measure(lambda read=read, path=path: read(path)) for read in (pd.read_csv, jl.read)
            )
            require_agreement("read", ours.result.lower, frame.hours, 0)
            framed = [
                duration(measure(lambda t=t: jl.read(t)).warm)
                for t in (table, pl.DataFrame(table.to_dict("list")))
            ]
            ratio = ours.warm / theirs.warm
            rows.append(
                [
                    name,
                    duration(theirs.warm),
                    duration(ours.warm),
                    f"{ratio:.1f}×",
                    "at most 4×" + ", missed" * (ratio > 4),
                    *framed,
                ]
            )
    columns = [
        "States as",
        "`pandas.read_csv`",
        "`jl.read`",
        "Times as long",
        "Target",
        "A pandas frame",
        "A Polars frame",
    ]
    return markdown(columns, rows)
