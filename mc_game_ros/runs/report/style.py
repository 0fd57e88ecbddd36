"""The look that all figures share."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Iterator
from typing import Any

import matplotlib
from matplotlib.figure import Figure

_COLOURS = (
    "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00",
    "#56b4e9", "#6a3d9a", "#8c564b", "#555555", "#9a9a00",
)  # fmt: skip
_SETTINGS: dict[Any, Any] = {
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "grid.alpha": 0.25,
    "legend.frameon": False,
    "savefig.dpi": 160,
    "savefig.bbox": "tight",
    "pdf.fonttype": 42,
}
MOST_PANELS = 12
LEGEND_BELOW = {"loc": "upper center", "bbox_to_anchor": (0.5, -0.22), "fontsize": 7.5}


def colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


def text(name: str, most: int | None = 40) -> str:
    """A user's name for Matplotlib, which would read $...$ as mathematics and hide a leading _."""
    short = name if most is None or len(name) <= most else f"{name[: most - 1]}…"
    return (" " if short.startswith("_") else "") + short.replace("$", r"\$")


def new_figure(width: float, height: float) -> Any:
    return Figure(figsize=(width, height), constrained_layout=True)


def new_panels(count: int) -> tuple[Any, list[Any]]:
    columns = min(count, 3 if count <= 9 else 4)
    rows = -(-count // columns)
    figure = new_figure(10, 0.4 + 3.0 * rows)
    panels = list(figure.subplots(rows, columns, squeeze=False).ravel())
    for axes in panels[count:]:
        axes.set_axis_off()
    return figure, panels[:count]


@contextlib.contextmanager
def house_style() -> Iterator[None]:
    with matplotlib.rc_context(_SETTINGS), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # missing glyphs, and axes with nothing positive on them
        yield
