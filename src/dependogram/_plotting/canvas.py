"""Axes, colours and labels that suit a light style and a dark one."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from .._optional import require

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: These stay apart under colour blindness, and show on white and on black.
ORANGE, BLUE, GREEN, GREY = "#d55e00", "#2f8fce", "#009e73", "#85909c"
#: Keywords that make Matplotlib draw a label as it is written.
AS_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}
#: The mean width of a character, as a share of the font's size.
CHARACTER_WIDTH = 0.58
#: Labels with more characters than this in all do not fit side by side.
MAX_LEVEL_CHARACTERS = 50
_POINTS_PER_INCH = 72
# Longer labels would crowd out the picture.
_MAX_LABEL = 24
# Between stacked panels, as a share of their height, if no layout engine sets it.
_PANEL_GAP = 0.08


def new_axes(width: float, height: float, layout: str = "constrained") -> Any:
    """Open a figure of this size in inches, with one of Matplotlib's layout engines."""
    pyplot = require("matplotlib.pyplot", "Plotting")
    return pyplot.subplots(figsize=(width, height), layout=layout)[1]


def stacked(ax: Axes, heights: Sequence[float]) -> list[Axes]:
    """Divide the room of ``ax`` among panels that share its x axis. It becomes the top one."""
    figure, cell = ax.figure, ax.get_subplotspec()
    shares = np.array(heights) / sum(heights)
    floors = 1 - shares.cumsum()
    if (locate := ax.get_axes_locator()) is not None:
        # An inset is placed anew whenever it is drawn, so its panels must be too.
        ax.set_axes_locator(_Band(locate, floors[0], shares[0]))
        bounds = [
            (0, (y - floors[0]) / shares[0], 1, h / shares[0])
            for y, h in zip(floors, shares, strict=True)
        ]
        below = [ax.inset_axes(box, sharex=ax) for box in bounds[1:]]
    elif cell is not None:
        gap = None if figure.get_constrained_layout() else _PANEL_GAP
        grid = cell.subgridspec(len(heights), 1, height_ratios=heights, hspace=gap)
        ax.set_subplotspec(grid[0])
        below = [figure.add_subplot(grid[k], sharex=ax) for k in range(1, len(heights))]
    else:
        left, bottom, width, height = ax.get_position().bounds
        bounds = [
            (left, bottom + y * height, width, h * height)
            for y, h in zip(floors, shares, strict=True)
        ]
        ax.set_position(bounds[0])
        below = [figure.add_axes(box, sharex=ax) for box in bounds[1:]]
    if ax in figure.axes:
        figure.sca(ax)
    for panel in [ax, *below][:-1]:
        panel.tick_params(axis="x", labelbottom=False)
    return [ax, *below]


@dataclass(frozen=True)
class _Band:
    """A horizontal band of the box that ``locate`` gives, in shares of that box's height."""

    locate: Any
    floor: float
    share: float

    def __call__(self, ax: Any, renderer: Any) -> Any:
        """Return the band, as Matplotlib asks of an axes locator."""
        box = self.locate(ax, renderer)
        bottom, height = box.y0 + self.floor * box.height, self.share * box.height
        transforms = require("matplotlib.transforms", "Plotting")
        return transforms.Bbox.from_bounds(box.x0, bottom, box.width, height)


def size_in_points(ax: Axes) -> tuple[float, float]:
    """Return the width and the height of the axes."""
    scale = _POINTS_PER_INCH / ax.figure.dpi
    return ax.bbox.width * scale, ax.bbox.height * scale


def ink(ax: Axes) -> Any:
    """Return the colour of the axes' text."""
    return ax.xaxis.label.get_color()


def is_dark(ax: Axes) -> bool:
    """Say whether the axes have light text, and so a dark background."""
    return bool(np.mean(require("matplotlib.colors", "Plotting").to_rgb(ink(ax))) > 0.5)


def paper(ax: Axes) -> str:
    """Return the colour that contrasts most with the axes' text."""
    return "black" if is_dark(ax) else "white"


def add_key(ax: Axes, entries: dict[str, dict[str, Any]], **options: Any) -> None:
    """Add a legend; each entry is a label and the keywords of its line."""
    line = require("matplotlib.lines", "Plotting").Line2D
    if handles := [line([], [], label=label, **style) for label, style in entries.items()]:
        ax.legend(handles=handles, frameon=False, fontsize=9, columnspacing=1.2, **options)


def shorten(label: str) -> str:
    """Cut the middle out of a long label."""
    half = _MAX_LABEL // 2
    return label if len(label) <= _MAX_LABEL else f"{label[: half - 1]}…{label[-half:]}"
