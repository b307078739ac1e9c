"""The few ratios that lead the page. They are read from its other tables, so none is run again."""

from pathlib import Path

from benchmarks.timing import markdown

PAGE = Path(__file__).parent.parent / "docs" / "performance.md"
IMPORTS = "importing NumPyro and optax"
#: The work and its baseline as they are shown; the table, the start of the row, and the column.
HEADLINES = [
    ("A new process fits the median model", IMPORTS, "models", "First run ever", "Median"),
    ("The same, with a filled cache", IMPORTS, "models", "Later runs", "Median"),
    (
        "A whole Weibull analysis, with a filled cache",
        "`reliability`",
        "processes",
        "The same, later",
        "Times as long",
    ),
    ("A warm Weibull fit of 2,500 units", "R's `survreg`", "fits", "Weibull, n = 2,500", "Ratio"),
    ("A regression on a million rows", "R's `survreg`", "regression", "Fit, n = 1,000,0", "Ratio"),
    ("A study of tests of 30 units", "hand-written NumPy", "studies", "`study`, n = 30", "Ratio"),
    ("NUTS on 20,000 censored units", "NumPyro's censored wrapper", "nuts", "random", "Ratio"),
]


def cell(page, table, start, column):
    lines = page.partition(f"<!-- {table} -->\n")[2].partition("<!-- end -->")[0].splitlines()
    headings, *rows = (line.strip("| ").split(" | ") for line in lines if line.startswith("|"))
    return next(row for row in rows if row[0].startswith(start))[headings.index(column)]


def run():
    page, rows = PAGE.read_text("utf-8"), []
    for work, baseline, *place in HEADLINES:
        sense = "as fast" if place[-1] == "Ratio" else "as long"
        rows.append([work, baseline, f"{float(cell(page, *place).rstrip('×')):.1f}× {sense}"])
    return markdown(["Work", "Beside", "jaxlife"], rows)
