"""Run the named benchmarks, or all of them, and write their tables into the docs."""

import argparse
import importlib
import os
from pathlib import Path

from benchmarks.timing import without_targets

DOCS = Path(__file__).parent.parent / "docs"
# Each module's ``run`` returns the text between its markers on this page.
PAGES = dict.fromkeys(
    [
        "machine",
        "models",
        "reports",
        "coefficients",
        "processes",
        "fits",
        "regression",
        "many",
        "studies",
        "device",
        "families",
        "comparisons",
        "many_regressions",
        "analyses",
        "reading",
        "nuts",
        "floors",
        "scaling",
        "headlines",
    ],
    "performance.md",
)
PAGES |= {"coverage": "intervals.md", "sweep": "intervals.md", "calibration": "posterior.md"}
PAGES |= {"root_bootstrap": "intervals.md"}
PAGES |= dict.fromkeys(["batches", "batch_coverage"], "batches.md")

parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(PAGES))
names = parser.parse_args().names or list(PAGES)
if unknown := set(names) - set(PAGES):
    parser.error(f"no benchmark is called {', '.join(unknown)}")

# A first call is to include its compilation, whatever an earlier run has left on disk.
os.environ["JAXLIFE_NO_CACHE"] = "1"
for name in names:
    text = importlib.import_module(f"benchmarks.{name}").run()
    print(f"\n{name}\n{text}", flush=True)
    page = DOCS / PAGES[name]
    before, marker, rest = page.read_text("utf-8").partition(f"<!-- {name} -->\n")
    page.write_text(
        f"{before}{marker}{without_targets(text)}\n{rest[rest.index('<!-- end -->') :]}", "utf-8"
    )
