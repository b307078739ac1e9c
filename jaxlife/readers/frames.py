"""The cells of a data frame, a series, an array or a Parquet file."""

import io
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from jaxlife.data.labels import is_missing
from jaxlife.data.validation import doubt_row_order
from jaxlife.errors import DataError
from jaxlife.readers.cells import Cells
from jaxlife.readers.sheet import BLANKS, Sheet
from jaxlife.readers.size import require_small

if TYPE_CHECKING:
    import pandas

_FEW_WORDS = 12


def columns_in(source: object) -> dict[object, object] | None:
    """Series or arrays by name; ``None`` if the source is no table."""
    if hasattr(source, "iloc"):
        return _of_pandas(source)
    if isinstance(source, Mapping):
        doubt_row_order(columns=source)
        return dict(source)
    if isinstance(source, np.ndarray | jax.Array | list | tuple):
        return _of_array(np.asanyarray(source, None if hasattr(source, "dtype") else object))
    import narwhals

    table = narwhals.from_native(source, allow_series=True, pass_through=True)
    if isinstance(table, narwhals.LazyFrame):
        table = table.collect()
    if isinstance(table, narwhals.Series):
        return {table.name or "time": table}
    return (
        {s.name: s for s in table.iter_columns()} if isinstance(table, narwhals.DataFrame) else None
    )


def _of_pandas(table: "pandas.DataFrame | pandas.Series") -> dict[object, object]:
    if table.ndim == 1:
        table = table.to_frame("time" if table.name is None else table.name)
    found = {}
    for level, name in enumerate(table.index.names):
        values = table.index.get_level_values(level)
        # An index with no name, of whole numbers or of text, only tells the rows apart.
        if name not in table.columns and (name is not None or values.dtype.kind in "fmM"):
            found["the index" if name is None else name] = values
    if len({*map(str, table.columns)}) < len(table.columns):
        raise DataError("two columns of the frame have the same name")
    return found | dict(table.items())


def _of_array(table: np.ndarray) -> dict[object, object]:
    if table.dtype.names:
        return {name: table[name] for name in table.dtype.names}
    if table.ndim == 1 or table.shape[1:] == (1,):
        return {"time": table.ravel()}
    raise DataError(
        'an array with several columns has no headings; pass a dict such as {"time": ..., '
        '"failed": ...}'
    )


def frame_sheet(columns: dict[object, object]) -> Sheet:
    """From series or arrays by name."""
    cells = [cells_of(values) for values in columns.values()]
    if len({each.size for each in cells}) > 1:
        raise DataError("the columns have unequal lengths")
    if not cells or not cells[0].size:
        raise DataError("the data are empty")
    return Sheet([*map(str, columns)], cells, None)


def cells_of(values: Any) -> Cells:
    """A whole series or array at once."""
    import pandas

    if hasattr(values, "replace_strict") and str(values.dtype) == "String":
        return _of_words(values.fill_null(""))
    if np.ma.is_masked(values):
        values = np.where(np.ma.getmaskarray(values), None, values)
    elif not isinstance(values, np.ndarray | pandas.Series | pandas.Index | list | tuple):
        zoned = getattr(getattr(values, "dtype", None), "time_zone", None)
        values = (
            values.to_list()
            if zoned
            else values.to_numpy()
            if hasattr(values, "to_numpy")
            else np.asarray(values)
        )
    series = pandas.Series(values, dtype=object if isinstance(values, list | tuple) else None)
    long = series.dtype.kind in "iu" and series.notna().any() and series.abs().max() > 2**53
    if series.dtype.kind in "iuf" and not long:
        return Cells.of_numbers(series.to_numpy(float, na_value=np.nan))
    try:
        codes, distinct = pandas.factorize(series, use_na_sentinel=False)
    except TypeError:
        codes, distinct = pandas.factorize(series.astype(str))
    cells = [
        "" if is_missing(c) else c.strip(BLANKS) if isinstance(c, str) else c
        for c in distinct.tolist()
    ]
    return Cells(cells, codes)


def _of_words(series: Any) -> Cells:
    """Coded by the frame's own library, since a Python string for each row would take longer."""
    words = series.unique(maintain_order=True).to_list()
    if len(words) > _FEW_WORDS:
        return cells_of(series.to_numpy())
    codes = np.zeros(len(series), np.intp)
    for place, word in enumerate(words[1:], 1):
        codes += place * (series == word).to_numpy()
    return Cells(["" if is_missing(word) else word.strip(BLANKS) for word in words], codes)


def parquet_columns(content: bytes) -> dict[object, object]:
    """With the index of a frame that pandas wrote."""
    try:
        from pyarrow import ArrowException, parquet
    except ImportError:
        raise DataError(
            "reading Parquet needs pyarrow, which the extra [parquet] installs"
        ) from None
    try:
        file = parquet.ParquetFile(io.BytesIO(content))
        about = file.metadata
        stored = sum(about.row_group(i).total_byte_size for i in range(about.num_row_groups))
        require_small(max(stored, 8 * about.num_rows * about.num_columns), "the unpacked table")
        # Text stays in its dictionary, which could otherwise unpack to any size.
        texts = [field.name for field in file.schema_arrow if "string" in str(field.type)]
        table = parquet.ParquetFile(io.BytesIO(content), read_dictionary=texts).read()
        return _of_pandas(table.to_pandas())
    except (ArrowException, OSError) as error:
        raise DataError(f"this is not a readable Parquet file ({error})") from error
