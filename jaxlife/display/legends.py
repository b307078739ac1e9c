"""A plot's legend and its box of figures. Both stand under the axes, where they cover nothing."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from jaxlife.display.styling import GROWING, wrapped

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.legend import Legend
    from matplotlib.text import Annotation

#: The ``gid`` of what is drawn here, by which a second plot on the same axes finds it.
LEGEND, BOX = "legend", "figures"
# In points: the space around the parts, and what a column of a legend takes beside its words.
_GAP, _HANDLE = 8.0, 19.0


def add_legend(ax: Axes, figures: Sequence[str] = ()) -> None:
    """A legend under the axis title, and a box with any lines of ``figures`` beside or under it."""
    axis_depth = _depth(ax, ax.xaxis)
    earlier = [each for each in ax.get_children() if each.get_gid() in (LEGEND, BOX)]
    had = max((_depth(ax, each) for each in earlier), default=axis_depth)
    for each in earlier:
        each.remove()
    top, width = axis_depth + _GAP, _width(ax, ax.patch)
    if not figures:
        depth = _depth(ax, _legend(ax, top, width))
    else:
        box = _box(ax, figures, top, width)
        beside = width - _width(ax, box) - 2 * _GAP
        longest = max(_text_width(ax, label) for label in _labels(ax))
        fits = beside > width / 3 and longest <= 1.5 * (beside - _HANDLE)
        depth = _depth(ax, _legend(ax, top, beside if fits else width))
        if not fits:
            box.set(position=(_GAP / 2, -depth - _GAP), horizontalalignment="left")
            box.xy = (0, 0)
        depth = max(depth, _depth(ax, box) + _GAP / 2)
    _make_room(ax, depth - had)


def _width(ax: Axes, artist: Artist) -> float:
    return artist.get_window_extent().width * 72 / ax.figure.dpi


def _text_width(ax: Axes, text: str, escaped: bool = True) -> float:
    from matplotlib.text import Text

    return _width(ax, Text(text=text, fontsize="small", parse_math=escaped, figure=ax.figure))


def _fitted(ax: Axes, text: str, width: float, escaped: bool = True) -> str:
    """On lines no wider than ``width``. A label has its dollars ``escaped``, and the box not."""
    lines, letters = text, len(text)
    while (excess := _text_width(ax, lines, escaped) / max(width, 1.0)) > 1 and letters > 12:
        letters = max(int(letters / excess), 12)
        lines = wrapped(text, letters)
    return lines


def _depth(ax: Axes, artist: Artist) -> float:
    """How many points it reaches below the axes."""
    extent = artist.get_tightbbox()
    return 0.0 if extent is None else (ax.bbox.y0 - extent.y0) * 72 / ax.figure.dpi


def _labels(ax: Axes) -> list[str]:
    """Each on one line."""
    return [
        each.replace("-\n", "-").replace("\n", " ") for each in ax.get_legend_handles_labels()[1]
    ]


def _legend(ax: Axes, top: float, width: float) -> Legend:
    from matplotlib.transforms import ScaledTranslation

    labels = [_fitted(ax, each, width - _HANDLE) for each in _labels(ax)]
    column = max((_text_width(ax, label) for label in labels), default=0) + _HANDLE + 1.5 * _GAP
    columns = int((width + _GAP) / column)
    legend = ax.legend(
        ax.get_legend_handles_labels()[0],
        labels,
        fontsize="small",
        loc="upper left",
        bbox_to_anchor=(0, 0),
        bbox_transform=ax.transAxes + ScaledTranslation(0, -top / 72, ax.figure.dpi_scale_trans),
        ncols=max(columns, 1),
        frameon=False,
        borderpad=0,
        borderaxespad=0,
        handlelength=1.6,
        handletextpad=0.6,
        columnspacing=1.2,
        labelspacing=0.35,
    )
    legend.set_gid(LEGEND)
    return legend


def _box(ax: Axes, figures: Sequence[str], top: float, width: float) -> Annotation:
    return ax.annotate(
        "\n".join(_fitted(ax, line, width - _GAP, escaped=False) for line in figures),
        (1, 0),
        (-_GAP / 2, -top - _GAP / 2),
        xycoords="axes fraction",
        textcoords="offset points",
        ha="right",
        va="top",
        multialignment="left",
        fontsize="small",
        linespacing=1.35,
        bbox={"facecolor": "0.95", "edgecolor": "none", "pad": _GAP / 2},
        parse_math=False,
        gid=BOX,
    )


def _make_room(ax: Axes, points: float) -> None:
    """Our own figure grows. In a user's, the axes give way, as they do for a colour bar."""
    figure = ax.get_figure(root=True)
    assert figure is not None
    if figure.get_gid() == GROWING:
        figure.set_figheight(figure.get_figheight() + points / 72)
    elif points > 0 and figure.get_layout_engine() is None:
        share = min(points / 72 * figure.dpi / ax.bbox.height, 0.6)
        if (cell := ax.get_subplotspec()) is None:
            ax.set_position(ax.get_position().shrunk(1, 1 - share).anchored("N", ax.get_position()))
        else:
            parts = cell.subgridspec(2, 1, height_ratios=[1 - share, share], hspace=0)
            ax.set_subplotspec(parts[0])
