"""What all plots share. Matplotlib is imported on first use."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Sequence
from itertools import pairwise
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

# Colours that stay apart for colour-blind readers, after Okabe and Ito.
DATA, FIT, POSTERIOR = "#222222", "#0072B2", "#D55E00"
LEVELS = (
    "#009E73",
    "#E69F00",
    "#CC79A7",
    "#56B4E9",
    "#8C510A",
    "#777777",
    "#332288",
    "#999933",
    "#882255",
)
MARKERS = "osD^vP<>Xhp*"
#: The ``gid`` of a figure of our own, which grows to hold its legend.
GROWING = "jaxlife"
# The letters in a line of an axis title.
_TITLE_LETTERS = {"x": 56, "y": 40}
# Ticks within a decade, from dense to sparse.
_STEPS = (1.0, 1.5, 2.0, 3.0, 5.0, 7.0), (1.0, 2.0, 5.0), (1.0, 3.0)


def axes_or_new(ax: Axes | None) -> Axes:
    """The given axes, or those of a new figure."""
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return growing_axes(pyplot.figure(figsize=(6.4, 4.2), layout="constrained"))


def growing_axes(figure: Figure) -> Axes:
    """The axes of a new figure, at about the width that they will have, for a legend to fill."""
    figure.set_gid(GROWING)
    figure.subplotpars.update(left=0.15, right=0.96)
    return figure.subplots()


def level_style(place: int) -> tuple[str, str, str]:
    """The colour, marker and line style of one of several groups or conditions."""
    turn, colour = divmod(place, len(LEVELS))
    return LEVELS[colour], MARKERS[place % len(MARKERS)], ("-", "--", ":")[turn % 3]


def wrapped(text: str, letters: int) -> str:
    """On as many lines as it takes. A name that has no spaces is broken too."""
    return textwrap.fill(text, letters, break_on_hyphens=False)


def plain_text(label: str) -> str:
    """A user's words for a legend, which would read dollars as mathematics and hide a first _."""
    return label.replace("$", r"\$").replace("_", " ", int(label.startswith("_")))


def _least_ratio(steps: tuple[float, ...]) -> float:
    return min(above / below for below, above in pairwise((*steps, 10.0)))


def _tick_text(value: float) -> str:
    return f"{value:,.10g}" if 1e-4 <= value < 1e6 else f"{value:.4g}"


def _space_evenly(axis: Axis) -> None:
    """Ticks on a horizontal axis that leave room for long numbers."""
    from matplotlib import ticker

    class Spaced(ticker.AutoLocator):
        def tick_values(self, low: float, high: float) -> Sequence[float]:
            # From a million on, and below a hundred-thousandth, a power of ten is set apart.
            decimals = min(max(1 - math.floor(math.log10(abs(high - low) or 1.0)), 0), 6)
            letters = max(len(f"{end:,.{decimals}f}"[:8]) for end in (low, high))
            room = axis.get_tick_space() * min(1, 3.5 / letters)
            self.set_params(nbins=min(max(int(room), 2), 9))
            return super().tick_values(low, high)

    class Grouped(ticker.ScalarFormatter):
        def __call__(self, x: float, pos: int | None = None) -> str:
            text = super().__call__(x, pos)
            return f"{int(text):,}" if text.isdecimal() else text

    axis.set_major_locator(Spaced())
    axis.set_major_formatter(Grouped())


def label_axis(ax: Axes, which: str, text: str, logarithmic: bool) -> None:
    """Label an axis, and give a logarithmic one plain numbers at any span."""
    from matplotlib import ticker

    axis = getattr(ax, f"{which}axis")
    axis.set_label_text(wrapped(text, _TITLE_LETTERS[which]), parse_math=False)
    ax.grid(True, color="0.92")
    ax.set_axisbelow(True)
    if not logarithmic:
        if which == "x" and isinstance(axis.get_major_locator(), ticker.AutoLocator):
            _space_evenly(axis)
        return
    getattr(ax, f"set_{which}scale")("log")

    class Round(ticker.LogLocator):
        def tick_values(self, low: float, high: float) -> Sequence[float]:
            # Matplotlib allows three letters for a label, and one such as 100,000 takes more.
            letters = max(
                len(_tick_text(10.0 ** round(math.log10(end))))
                for end in (low, min(high, 1e5), high)
            )
            room = min(axis.get_tick_space() * min(0.7, 4 / letters if which == "x" else 1), 9)
            if high < 3 * low:
                return ticker.MaxNLocator(max(int(room), 2)).tick_values(low, high)
            fitting = (each for each in _STEPS if high / low <= _least_ratio(each) ** room)
            self.set_params(subs=next(fitting, (1.0,)), numticks=max(int(room), 3))
            return super().tick_values(low, high)

    axis.set_major_locator(Round(numticks=9))
    axis.set_major_formatter(lambda x, _: _tick_text(x))
    axis.set_minor_formatter(ticker.NullFormatter())
