"""Matplotlib figures as pictures for a report. Matplotlib is slow to import, so it loads only when one is drawn."""

import io
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from .maps import as_base64
from .page import Picture

if TYPE_CHECKING:
    from matplotlib.figure import Figure

BLUE, ORANGE = "#1f5fa8", "#c8642a"


def new_figure(width: float = 11, height: float = 4) -> "Figure":
    """Sizes are in hundreds of pixels. Draw users' text with `parse_math=False`."""
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), dpi=100)


def as_picture(figure: "Figure", caption: str) -> Picture:
    for axes in figure.axes:
        axes.spines[["top", "right"]].set_visible(False)
    png = io.BytesIO()
    figure.savefig(png, format="png", pil_kwargs={"compress_level": 3})
    return Picture(as_base64(png), caption)


def row_axes(rows: int, width: float = 9) -> Any:
    """For a plot with a row for each class, unit or variable."""
    figure = new_figure(width, 0.9 + 0.26 * max(rows, 2))
    figure.set_layout_engine("constrained")
    return figure.add_subplot()


def label_rows(axes: Any, names: Iterable[Any]) -> None:
    """The first is at the top."""
    labels = [str(name)[:40] for name in names]
    axes.set_yticks(range(len(labels)), labels, fontsize=9, parse_math=False)
    axes.set_ylim(len(labels) - 0.4, -0.6)
