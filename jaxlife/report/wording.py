"""The library's tables, reworded for a reader who is no statistician and writes no Python."""

from jaxlife.display.methods import method_names, method_notes
from jaxlife.display.tables import Table

_PHRASES = {
    "say where with .at(...)": "give --at",
    "NUTS, ": "Bayesian sampling, ",
    "R-hat at most": "disagreement between chains (R-hat, ideally 1) at most",
}
_SAMPLING_KEY = "ESS is the effective sample size: how many independent draws these are worth."


def in_plain_words(table: Table) -> Table:
    """With each method of limits named in words, and a key to what needs one."""
    rows, notes = table.rows, [*map(_reworded, table.notes)]
    if "method" in table.columns:
        at = table.columns.index("method")
        notes = [*method_notes(*(row[at] for row in rows)), *notes]
        rows = [[*row[:at], method_names(row[at]), *row[at + 1 :]] for row in rows]
    if "ESS" in table.columns:
        notes = [_SAMPLING_KEY, *notes]
    return Table(table.heading, table.columns, rows, notes)


def _reworded(note: str) -> str:
    for technical, plain in _PHRASES.items():
        note = note.replace(technical, plain)
    return note
