"""The matrix of dots under a dependogram: a row for each variable, a column for each subset."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from .._findings.outcome import Display
from .._types import BoolArray, FloatArray, IntArray
from .canvas import AS_TEXT, GREY, shorten, size_in_points

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# With more rows than this, the eye loses the way from a stem to its dots.
_MAX_ROWS = 12
# In points: the width in which a column of dots reads well, and that below which dots would merge.
_CLEAR_SLOT, _NARROW_SLOT = 11.0, 3.0
# The links are widened to at most this share of the axis.
_MAX_LINK_SHARE = 0.55


def rows(display: Display, shown: IntArray) -> list[int]:
    """Return the variables that get a row; none if there are too many, or they have lags."""
    if display.max_lag:
        return []
    if len(display.names) <= _MAX_ROWS:
        return list(range(len(display.names)))
    used = sorted({variable for k in shown.tolist() for variable in display.variables_of(k)})
    return used if len(used) <= _MAX_ROWS else []


def share_width(ax: Axes, is_link: BoolArray, *, widen: bool) -> FloatArray:
    """Fit the x axis to the subsets, and return each one's width in points.

    In a crowd, ``widen`` stretches the axis at the links so that their dots can be read.
    """
    width, count, found = size_in_points(ax)[0], len(is_link), int(is_link.sum())
    slots = np.full(count, width / count)
    wide = min(_CLEAR_SLOT, _MAX_LINK_SHARE * width / max(found, 1))
    if widen and found and wide > width / count:
        slots = np.where(is_link, wide, (width - found * wide) / (count - found))
        # The outer knots carry the scale on past the subsets, for the margins and for panning.
        knots = np.r_[-count, np.arange(count + 1) - 0.5, 2 * count]
        edges = np.r_[-width, 0, slots.cumsum(), 2 * width]
        there, back = (partial(np.interp, xp=a, fp=b) for a, b in ((knots, edges), (edges, knots)))
        ax.set_xscale("function", functions=(there, back))
    margin = max(0.7, 0.005 * count)
    ax.set_xlim(-margin, count - 1 + margin)
    return slots


def draw_dots(
    ax: Axes,
    display: Display,
    shown: IntArray,
    variables: list[int],
    colours: Sequence[tuple[BoolArray, str]],
    slots: FloatArray,
) -> None:
    """Join each subset's members, in the colour of its stem."""
    row_of = {variable: row for row, variable in enumerate(variables)}
    for marked, colour in colours:
        if not (places := np.flatnonzero(marked).tolist()):
            continue
        members = [[row_of[j] for j in display.variables_of(shown[place])] for place in places]
        across, down = np.repeat(places, [*map(len, members)]), np.concatenate(members)
        slot = float(slots[marked].min())
        if slot < _NARROW_SLOT:
            ax.vlines(across, down - 0.25, down + 0.25, colour, lw=0.8 * slot)
            continue
        ax.vlines(places, [*map(min, members)], [*map(max, members)], colour, lw=min(slot / 8, 1.5))
        ax.plot(across, down, "o", color=colour, ms=min(0.7 * slot, 6.5), mew=0)
    for row in range(0, len(variables), 2):
        ax.axhspan(row - 0.5, row + 0.5, color=GREY, alpha=0.12, lw=0)
    prefix = "lag " * (display.noun == "lags")
    names = [prefix + shorten(display.names[j]) for j in variables]
    ax.set_yticks(range(len(names)), names, fontsize=9, **AS_TEXT)
    ax.set_ylim(len(names) - 0.5, -0.5)
    ax.tick_params(length=0)
    ax.grid(False)
    ax.spines[:].set_visible(False)
