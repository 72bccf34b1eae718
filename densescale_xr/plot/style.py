"""Colours and labels that all figures share."""

from __future__ import annotations

import math
import re
from typing import Any

import numpy as np
from matplotlib import colormaps, rcParams
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.lines import Line2D
from numpy.typing import NDArray

Array = NDArray[Any]

SCALE_COLOURS, MAGNITUDE_COLOURS, ANGLE_COLOURS = "viridis", "magma", "hsv"
NO_ESTIMATE = "0.5"  # in neither colour map, however faded
UNTRUSTED, MISSING = "0.82", "#f3e7d3"
RANK_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7")  # distinct to the colour-blind
Q_COLOURS = ListedColormap(colormaps["Blues"](np.linspace(0, 0.7, 256)))  # lines must show on it
WAVE_COLOURS = ("#c2410c", "#009e73", "#cc79a7", "#222222")  # by rank, to show on Q_COLOURS
_LETTER, _HANDLE = 0.062, 0.28  # of a legend's entry, in inches
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


def axes_or_new(ax: Axes | None, **subplot: Any) -> Any:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt  # only now, since pyplot settles on a backend

    return plt.figure(layout="compressed").add_subplot(**subplot)


def rank_colour(rank: int, colours: tuple[str, ...] = RANK_COLOURS) -> str:
    return colours[rank % len(colours)]


def plain(text: object) -> str:
    """A user's text, which matplotlib must not read as mathematics."""
    return "".join(c if c.isprintable() else " " for c in str(text)).replace("$", r"\$")


def shortened(name: str) -> str:
    """A name short enough for a tick. The middle goes, as names often differ at their ends."""
    return plain(name if len(name) <= 24 else f"{name[:12]}…{name[-11:]}")


def label(name: object, units: object = None) -> str:
    raised = re.sub(r"\^(-?\d+)(?![.\d])", lambda power: power[1].translate(_RAISED), str(units))
    return plain(name if units in (None, "", "1") else f"{name} ({raised})")


def input_name(data: Any) -> str:
    name = data.attrs.get("long_name", data.name)
    return name if isinstance(name, str) and 0 < len(name) <= 20 else "value"


def legend_entry(text: str, colour: Any, marker: str = "s") -> Line2D:
    return Line2D([], [], color=colour, marker=marker, linestyle="", label=text)


def _legend_columns(ax: Axes, texts: list[str]) -> int:
    """As many columns as fit. A layout engine may yet narrow the axes, so some room is spared."""
    width = ax.get_position().width * ax.figure.bbox.width / ax.figure.dpi
    width *= 0.8 if ax.get_subplotspec() else 1
    needs = np.array([_LETTER * len(text) + _HANDLE for text in texts])
    for columns in range(len(texts), 1, -1):
        if sum(column.max() for column in np.array_split(needs, columns)) <= width:
            return columns
    return 1


def set_title(ax: Axes, text: str) -> None:
    """Put the title above the rows of `legend_above`, so that the two never meet."""
    texts = [entry.get_text() for entry in legend.texts] if (legend := ax.get_legend()) else [""]
    rows = math.ceil(len(texts) / _legend_columns(ax, texts))
    ax.set_title(text, loc="left", pad=5 + 1.15 * rows * rcParams["font.size"])


def legend_below(ax: Axes, entries: list[Any]) -> None:
    """Put a legend under the label of the horizontal axis."""
    ax.legend(
        handles=entries,
        loc="upper center",
        bbox_to_anchor=(0.5, 0),
        borderaxespad=4.4,
        ncols=_legend_columns(ax, [entry.get_label() + 6 * " " for entry in entries]),
        frameon=False,
        fontsize="small",
    )


def legend_above(ax: Axes, entries: list[Any]) -> None:
    """Put a legend between the axes and their title, where it hides no data."""
    if entries:
        ax.legend(
            handles=entries,
            loc="lower right",
            bbox_to_anchor=(1, 1),
            ncols=_legend_columns(ax, [entry.get_label() for entry in entries]),
            frameon=False,
            fontsize="small",
            borderpad=0.1,
            borderaxespad=0.2,
            handlelength=1.2,
            handletextpad=0.3,
            labelspacing=0.3,
            columnspacing=0.9,
        )
        set_title(ax, ax.get_title("left"))
