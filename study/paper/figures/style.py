"""What the figures share."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from tieline.shared.arrays import Floats
from tieline.shared.messages.interconnection import Interconnection

BLUE, ORANGE, GREY = "#0072b2", "#d55e00", "#8c8c8c"
MOST_PANELS = 12  # ties in one figure
STYLE: dict[Any, Any] = {
    "axes.grid": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 10,
    "font.size": 9,
    "grid.alpha": 0.25,
    "savefig.dpi": 100,
    "text.parse_math": False,  # names are users' text
}


def panels(
    title: str, count: int, columns: int, height: float = 2.4, width: float = 4.4, kind: type[Figure] = Figure
) -> tuple[Figure, list[Axes]]:
    rows = math.ceil(count / columns)
    figure = kind(figsize=(max(width * columns, 6.0), height * rows + 0.7), layout="constrained")
    figure.suptitle(title)
    return figure, [figure.add_subplot(rows, columns, place + 1) for place in range(count)]


def legend(figure: Figure) -> Figure:
    """One for all panels, from the first."""
    figure.legend(
        *figure.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=3, frameon=False
    )
    return figure


def hours(interconnection: Interconnection) -> Floats:
    """The edges of the slots."""
    return np.arange(interconnection.horizon.slots + 1) * interconnection.horizon.slot_hours
