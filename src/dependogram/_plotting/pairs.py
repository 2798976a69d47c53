"""The heat map of pairs."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from .._findings.outcome import Outcome
from .._optional import require
from .ratios import AS_TEXT, new_axes, ratios, shorten

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# With more margins than this, only some get a label.
_MAX_TICKS = 40
# With more, a cell is under a pixel or two, so significant pairs get a marker as well.
_MAX_VISIBLE_CELLS = 150


def draw_pairs(outcome: Outcome, ax: Axes | None) -> Axes:
    """Draw the pairs as a symmetric matrix: grey up to the critical value, colour above it."""
    colors = require("matplotlib.colors", "Plotting")
    display, d = outcome._display, len(outcome._display.names)
    first, second = display.blocks[0].T
    every, scale = ratios(outcome)
    values = every[: len(first)]
    matrix = np.full((d, d), np.nan)
    matrix[first, second] = matrix[second, first] = values
    serial = display.noun == "lags"
    if ax is None:
        ax = new_axes(7.2, 2.4 if serial else 6)
    highest = max(float(values.max()), 2.0)
    span = np.log(highest)
    # Linear on the lower half of the colour bar and logarithmic on the upper half.
    norm = colors.FuncNorm(
        (
            lambda x: np.minimum(x, 1) + np.log(np.maximum(x, 1)) / span,
            lambda y: np.minimum(y, 1) * np.exp(np.maximum(y - 1, 0) * span),
        ),
        vmin=0,
        vmax=highest,
    )
    stops = [(0, "white"), (0.5, "#9aa5b1"), (0.5, "#f9b233"), (0.75, "#d55e00"), (1, "#5c0a0a")]
    shades = colors.LinearSegmentedColormap.from_list("pairs", stops)
    image = ax.imshow(matrix[:1] if serial else matrix, shades, norm, interpolation="nearest")
    if d > _MAX_VISIBLE_CELLS:
        marked = display.significant[: len(first)]
        across, down, value = second[marked], first[marked], values[marked]
        if not serial:
            across, down, value = np.r_[across, down], np.r_[down, across], np.r_[value, value]
        ax.scatter(across, down, 6, value, marker="s", cmap=shades, norm=norm, linewidths=0)
    ticks = [0, 0.5, 1, *(float(f"{highest**power:.2g}") for power in (0.45, 0.9))]
    ax.figure.colorbar(image, ax=ax, label=scale, ticks=ticks, format="%g", shrink=0.85)
    places = np.arange(0, d, -(-d // _MAX_TICKS))
    labels = [shorten(display.names[j]) for j in places]
    style = {"fontsize": 10 if len(places) <= 20 else 7, **AS_TEXT}
    ax.set_xticks(places, labels, rotation=90 * (max(map(len, labels)) * len(labels) > 40), **style)
    if serial:
        ax.set(aspect="auto", yticks=[], xlabel="lag")
    else:
        ax.set_yticks(places, labels, **style)
    ax.set_title(f"Pairs of {display.noun}", loc="left")
    return ax
