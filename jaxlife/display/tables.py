"""Results as text that reads well in a terminal and in a notebook."""

import html
import math
import sys
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Self, SupportsFloat

import numpy as np
from numpy.typing import ArrayLike

if TYPE_CHECKING:
    import pandas

_SYMBOLS = {"concentration": "shape β", "power": "α", "threshold": "μ"}
_OWN_SYMBOLS = {
    **{(family, "scale"): "η" for family in ("Weibull", "Weibull3")},
    **{(family, "scale"): "σ" for family in ("LogNormal", "Normal", "GeneralizedGamma")},
    ("Gamma", "concentration"): "shape",
    ("InverseGaussian", "concentration"): "λ",
}
_SPELLED = {
    "α": "alpha",
    "β": "beta",
    "η": "eta",
    "λ": "lambda",
    "μ": "mu",
    "σ": "sigma",
    "Δ": "delta ",
    "±": "+/-",
}


def parameter_label(name: str, family: object = None) -> str:
    """A parameter's name, with the engineer's word for it."""
    if name in getattr(family, "_activation_energies", ()):
        return f"{name} (activation energy, eV)"
    owner, own = getattr(family, "parameter_owners", {}).get(name, (family, name))
    symbol = _OWN_SYMBOLS.get((getattr(owner, "__name__", ""), own), _SYMBOLS.get(own))
    return f"{name} ({symbol})" if symbol else name


def for_stdout(text: str) -> str:
    """With any letter spelled out that standard output cannot encode, as on Windows into a file."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    if text.isascii() or text.encode(encoding, "ignore").decode(encoding) == text:
        return text
    spelled = (c if c.encode(encoding, "ignore") else _SPELLED.get(c, ascii(c)[1:-1]) for c in text)
    return "".join(spelled)


def number(value: str | SupportsFloat, digits: int = 4) -> str:
    """A figure to a few significant digits, with enough nines where it is close to 1."""
    if isinstance(value, str):
        return value
    if isinstance(value, int):
        return f"{value:,}"
    value = float(value)
    if math.isnan(value):
        return "-"
    if 0.99 < value < 1:
        return f"{value:.{min(2 - math.floor(math.log10(1 - value)), 16)}f}"
    if 10 ** (digits - 1) <= abs(value) < 1e9:
        return f"{value:,.0f}"
    return f"{value:#.{digits}g}" if value else "0"


def fixed_point(value: float, decimals: int) -> "Shown":
    """A cell with so many decimals."""
    return Shown(f"{value:.{decimals}f}", value)


def percent(level: float) -> str:
    """A level such as 0.95 as "95%"."""
    return f"{100 * level:.6g}%"


def bound_headings(level: float) -> list[str]:
    """The headings over a pair of limits."""
    return [f"{percent(level)} {side}" for side in ("lower", "upper")]


def element_labels(name: str, value: ArrayLike) -> list[str]:
    """``name``, or ``name[0]``, ``name[1]`` and so on for an array."""
    return [f"{name}{list(index) or ''}" for index in np.ndindex(np.shape(value))]


def shown_sites(values: Mapping[str, ArrayLike]) -> tuple[list[str], list[str]]:
    """The names that are small enough for a table, and a note on any others."""
    large = [name for name, value in values.items() if np.size(value) > 24]
    notes = [f"Too large to list, but available from interval(): {', '.join(large)}."]
    return [name for name in values if name not in large], notes if large else []


class Shown(str):
    """A cell's text, which keeps the number that it shows and any Monte Carlo error."""

    value: float
    error: float | None

    def __new__(cls, text: str, value: float, error: float | None = None) -> Self:
        cell = super().__new__(cls, text)
        cell.value, cell.error = value, error
        return cell


class Table(str):
    """A string that holds an aligned table, and shows as HTML in a notebook."""

    heading: tuple[str, ...]
    columns: tuple[str, ...]
    rows: list[list[str]]
    notes: tuple[str, ...]
    _figures: list[list[object]]

    def __new__(
        cls,
        heading: Sequence[str],
        columns: Sequence[str],
        rows: Sequence[Sequence[Any]],
        notes: Sequence[str] = (),
    ) -> Self:
        cells = [[str(number(cell)) for cell in row] for row in rows]
        widths = [max(map(len, column)) for column in zip(columns, *cells, strict=True)]
        lines = [
            "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]).rstrip()
            for row in [columns, *cells]
        ]
        blocks = ("\n".join(block) for block in (heading, lines, notes) if block)
        table = super().__new__(cls, "\n\n".join(blocks))
        table.heading, table.columns = tuple(heading), tuple(columns)
        table.rows, table.notes = cells, tuple(notes)
        table._figures = [[*row] for row in rows]
        return table

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self.heading, self.columns, self.rows, self.notes

    def __str__(self) -> str:
        if (text := str.__str__(self)) == for_stdout(text):
            return text
        rows = [[*map(for_stdout, row)] for row in (self.columns, *self.rows)]
        return for_stdout(str.__str__(Table(self.heading, rows[0], rows[1:], self.notes)))

    def __repr__(self) -> str:
        return str(self)

    def to_frame(self) -> "pandas.DataFrame":
        """As a pandas frame, with every digit. Its first column is the index, and blanks are NaN.

        A figure's Monte Carlo error gets a column beside it, and the notes are in ``attrs``.

        Returns:
            A new frame.

        Examples:
            >>> import jaxlife as jl
            >>> fit = jl.fit(jl.Weibull, jl.datasets.fans())
            >>> list(fit.summary().to_frame().index)
            ['scale (η)', 'concentration (shape β)', 'B10 life']
        """
        import pandas

        columns: dict[str, list[object]] = {}
        owner = ""
        for place, name in enumerate(self.columns[1:], 1):
            # Limits of several estimates share their headings.
            repeated = self.columns.count(name) > 1
            name, owner = (f"{owner} {name}", owner) if repeated else (name, name)
            cells = [row[place] for row in self._figures]
            columns[name] = [_figure_in(cell) for cell in cells]
            errors = [getattr(cell, "error", None) for cell in cells]
            if any(error is not None for error in errors):
                columns[f"{name} error"] = [math.nan if e is None else e for e in errors]
        index = pandas.Index(
            [_figure_in(row[0]) for row in self._figures], name=self.columns[0] or None
        )
        frame = pandas.DataFrame(columns, index=index)
        frame.attrs["notes"] = list(self.notes)
        return frame

    def _repr_html_(self) -> str:
        def wrap(tag: str, texts: Sequence[str]) -> str:
            return "".join(f"<{tag}>{html.escape(text)}</{tag}>" for text in texts)

        body = "".join(f"<tr>{wrap('td', row)}</tr>" for row in self.rows)
        head = f"<tr>{wrap('th', self.columns)}</tr>"
        table = f"<table><thead>{head}</thead><tbody>{body}</tbody></table>"
        return wrap("p", self.heading) + table + wrap("p", self.notes)


def _figure_in(cell: object) -> object:
    if isinstance(cell, str):
        return getattr(cell, "value", math.nan if cell in ("", "-") else cell)
    return np.asarray(cell).item()


class Summarized:
    """A result that shows as its summary."""

    def summary(self) -> Table:
        raise NotImplementedError

    def to_frame(self, *arguments: Any, **named: Any) -> "pandas.DataFrame":
        """The ``summary`` as a pandas frame of numbers.

        Args:
            *arguments: Those of ``summary``.
            **named: Its keywords.

        Returns:
            A new frame, indexed by the table's first column, with the notes in its ``attrs``.

        Examples:
            >>> import jaxlife as jl
            >>> fit = jl.fit(jl.Weibull, jl.datasets.fans())
            >>> list(fit.to_frame(level=0.9))
            ['estimate', 'std. error', '90% lower', '90% upper', 'method']
        """
        return self.summary(*arguments, **named).to_frame()

    def __str__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()
