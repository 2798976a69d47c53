"""What the plots share: axes and colours, the scale of evidence, and the marks of a sign.

They suit a light style and a dark one. A sign is drawn by shape as well as by colour.
"""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._findings.outcome import Display, Outcome
from .._input.time_index import ONE_STEP
from .._optional import require
from .._types import FloatArray, IntArray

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
_MAX_LABEL, _MAX_CONDITION = 24, 64
# Between stacked panels, as a share of their height, if no layout engine sets it.
_PANEL_GAP = 0.08
# Past this ratio, a linear axis would flatten everything near the critical line.
_LINEAR_UP_TO = 4.0
_LOG_REMARK = "\n(log scale above 1)"
# A monotone dependence has a correlation about as large as its strength. Below this share of it
# the shape is something else, such as a U, and the correlation's sign would mislead.
_CLEAR_SHARE = 0.5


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
        bands = zip((floors[1:] - floors[0]) / shares[0], shares[1:] / shares[0], strict=True)
        below = [ax.inset_axes((0, y, 1, h), sharex=ax) for y, h in bands]
    elif cell is not None:
        gap = None if figure.get_constrained_layout() else _PANEL_GAP
        grid = cell.subgridspec(len(heights), 1, height_ratios=heights, hspace=gap)
        ax.set_subplotspec(grid[0])
        below = [figure.add_subplot(grid[k], sharex=ax) for k in range(1, len(heights))]
    else:
        left, bottom, width, height = ax.get_position().bounds
        bands = zip(bottom + floors * height, shares * height, strict=True)
        bounds = [(left, y, width, h) for y, h in bands]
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


def variable_label(display: Display, variable: int) -> str:
    """Name a variable in a few characters."""
    name = shorten(display.names[variable])
    return f"lag {name}" if display.noun == "lags" else name


def ratios(outcome: Outcome) -> tuple[FloatArray, str]:
    """Return each subset's statistic on a scale that all sizes share, and the scale's name.

    A subset that could not be tested gets NaN, and so is not drawn.
    """
    unit, name = outcome.critical_values, "statistic / critical value"
    if not _has_critical_values(outcome):
        unit, name = outcome._display.null_means, "statistic / null mean"
    return outcome.subset_statistics / np.where(outcome._display.testable, unit, np.nan), name


def _has_critical_values(outcome: Outcome) -> bool:
    """Say whether any subset could have been significant."""
    return bool(np.isfinite(outcome.critical_values).any())


def ratio_axis(
    ax: Axes, outcome: Outcome, drawn: FloatArray, headroom: float, axis: str = "y"
) -> str:
    """Fit one axis to the ratios that are drawn, and add the critical line.

    ``headroom`` is the share of the height that is left above the highest stem. Axes that share
    their y axis keep room for each other's stems. Return a remark on the scale, for the label.
    """
    ax.spines[["top", "right"]].set_visible(False)
    if _has_critical_values(outcome):
        (ax.axhline if axis == "y" else ax.axvline)(1, color=ink(ax), lw=1, ls="--")
    siblings = ax.get_shared_y_axes().get_siblings(ax) if axis == "y" else []
    shared = [other for other in siblings if other is not ax]
    tops = [other.dataLim.y1 for other in shared if other.has_data()]
    highest = float(np.nanmax([1.0, *tops, *drawn.ravel()]))
    set_limits, set_scale, set_ticks = (
        getattr(ax, f"set_{axis}{name}") for name in ("lim", "scale", "ticks")
    )
    if highest <= _LINEAR_UP_TO:
        set_limits(0, highest * (1 + headroom))
        return ""
    decades = np.log10(highest)
    linear = max(0.6, decades / 2)
    set_scale("symlog", linthresh=1, linscale=linear)
    steps = (1, 2, 5) if decades < 2.5 else (1,)
    ticks = [0, *(step * 10**k for k in range(int(decades) + 1) for step in steps)]
    set_ticks(ticks, [f"{tick:,g}" for tick in ticks])
    set_limits(0, highest * 10 ** (headroom * (decades + linear)))
    for other in shared:
        if other.get_ylabel().startswith("statistic /") and _LOG_REMARK not in other.get_ylabel():
            other.set_ylabel(other.get_ylabel() + _LOG_REMARK)
    return _LOG_REMARK


def tally(outcome: Outcome) -> str:
    """Count the significant subsets, for a title."""
    if outcome._display.undecided:
        return f"the test cannot decide at {100 * outcome.alpha:g}%"
    significant, total = len(outcome.significant_subsets), len(outcome.subsets)
    untested = np.count_nonzero(~outcome._display.testable)
    counts = f"{significant:,} of {total:,} significant at {100 * outcome.alpha:g}%"
    return f"{counts}, {untested:,} not tested" if untested else counts


def set_title(ax: Axes, display: Display, title: str, **options: Any) -> None:
    """Give a plot its title, and a line that names any covariates."""
    if display.condition:
        title += f"\n{textwrap.shorten(display.condition, _MAX_CONDITION, placeholder=' …')}"
    ax.set_title(title, **AS_TEXT, **options)


def lag_label(display: Display) -> str:
    """Write "lag", with the unit of time if the series have one."""
    size, unit = display.step
    if display.step == ONE_STEP:
        return "lag"
    return f"lag in {unit}s" if size == 1 else f"lag in steps of {display.step.times(1)}"


class Sign(NamedTuple):
    """A direction, with its marks."""

    name: str
    colour: str
    dashes: str
    marker: str  # on a stem
    glyph: str  # in a cell


_POSITIVE = Sign("positive", ORANGE, "-", "^", "+")
_NEGATIVE = Sign("negative", BLUE, "--", "v", "_")
_UNSIGNED = Sign("no clear sign", GREY, ":", "D", ".")
_BY_LEVEL = Sign("by level", GREEN, "-.", "s", "x")
SIGNS = (_POSITIVE, _NEGATIVE, _UNSIGNED, _BY_LEVEL)


def signs_of(display: Display, pairs: IntArray) -> dict[int, Sign]:
    """Return the direction of each of these linked pairs. A nominal column has levels instead."""
    signs = {k: _BY_LEVEL if display.is_by_level(k) else _UNSIGNED for k in pairs.tolist()}
    signed = pairs[~np.isnan(display.effects.correlations(pairs))]
    correlations = display.effects.correlations(signed)
    is_clear = np.abs(correlations) > _CLEAR_SHARE * display.effects.strengths(signed)
    for k, correlation in zip(signed[is_clear].tolist(), correlations[is_clear], strict=True):
        signs[k] = _POSITIVE if correlation > 0 else _NEGATIVE
    return signs
