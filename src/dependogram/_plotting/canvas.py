"""What the plots share: axes and colours, the scale of evidence, and the marks of a sign.

They suit a light style and a dark one. A sign is drawn by shape as well as by colour.
"""

from __future__ import annotations

import functools
import textwrap
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._findings.outcome import Outcome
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


def shorten(label: str) -> str:
    """Cut the middle out of a long label."""
    half = _MAX_LABEL // 2
    return label if len(label) <= _MAX_LABEL else f"{label[: half - 1]}…{label[-half:]}"


class Canvas:
    """A test's outcome and the axes that it is drawn on, with colours that suit their style.

    Without ``ax`` it opens a figure of this ``size`` in inches, with one of Matplotlib's layouts.
    """

    def __init__(
        self,
        outcome: Outcome,
        ax: Axes | None,
        size: tuple[float, float] | None = None,
        layout: str = "constrained",
    ) -> None:
        if ax is None:
            ax = require("matplotlib.pyplot", "Plotting").subplots(figsize=size, layout=layout)[1]
        self.outcome, self.display, self.ax = outcome, outcome._display, ax
        #: The colour of the text, and the one that contrasts most with it.
        self.ink = ax.xaxis.label.get_color()
        self.is_dark = np.mean(require("matplotlib.colors", "Plotting").to_rgb(self.ink)) > 0.5
        self.paper = "black" if self.is_dark else "white"
        self._has_critical_values = np.isfinite(outcome.critical_values).any()

    def size_in_points(self) -> FloatArray:
        """Return the width and the height of the axes."""
        return np.asarray(np.multiply(self.ax.bbox.size, _POINTS_PER_INCH / self.ax.figure.dpi))

    def stacked(self, heights: Sequence[float]) -> list[Canvas]:
        """Divide the room of the axes among panels that share their x axis. This is the top one."""
        ax, figure, shares = self.ax, self.ax.figure, np.array(heights) / sum(heights)
        floors = 1 - shares.cumsum()
        if (locate := ax.get_axes_locator()) is not None:
            # An inset is placed anew whenever it is drawn, so its panels must be too.
            ax.set_axes_locator(functools.partial(_top_band, locate, shares[0]))
            bands = zip((floors[1:] - floors[0]) / shares[0], shares[1:] / shares[0], strict=True)
            below = [ax.inset_axes((0, y, 1, h), sharex=ax) for y, h in bands]
        elif (cell := ax.get_subplotspec()) is not None:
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
        return [self, *(Canvas(self.outcome, panel) for panel in below)]

    def add_key(self, entries: dict[str, dict[str, Any]], **options: Any) -> None:
        """Add a legend; each entry is a label and the keywords of its line."""
        line = require("matplotlib.lines", "Plotting").Line2D
        if handles := [line([], [], label=label, **style) for label, style in entries.items()]:
            self.ax.legend(handles=handles, frameon=False, fontsize=9, columnspacing=1.2, **options)

    def set_title(self, title: str, **options: Any) -> None:
        """Give the plot its title, and a line that names any covariates."""
        if condition := self.display.condition:
            title += f"\n{textwrap.shorten(condition, _MAX_CONDITION, placeholder=' …')}"
        self.ax.set_title(title, **AS_TEXT, **options)

    def tally(self) -> str:
        """Count the significant subsets, for a title."""
        outcome, level = self.outcome, f"{100 * self.outcome.alpha:g}%"
        if self.display.undecided:
            return f"the test cannot decide at {level}"
        significant, total = len(outcome.significant_subsets), len(outcome.subsets)
        untested = np.count_nonzero(~self.display.testable)
        counts = f"{significant:,} of {total:,} significant at {level}"
        return f"{counts}, {untested:,} not tested" if untested else counts

    def variable_label(self, variable: int) -> str:
        """Name a variable in a few characters."""
        name = shorten(self.display.names[variable])
        return f"lag {name}" if self.display.noun == "lags" else name

    def lag_label(self) -> str:
        """Write "lag", with the unit of time if the series have one."""
        if (step := self.display.step) == ONE_STEP:
            return "lag"
        return f"lag in {step.unit}s" if step.size == 1 else f"lag in steps of {step.times(1)}"

    def ratios(self) -> tuple[FloatArray, str]:
        """Return each subset's statistic on a scale that all sizes share, and the scale's name.

        A subset that could not be tested gets NaN, and so is not drawn.
        """
        unit, name = self.outcome.critical_values, "statistic / critical value"
        if not self._has_critical_values:
            unit, name = self.display.null_means, "statistic / null mean"
        return self.outcome.subset_statistics / np.where(self.display.testable, unit, np.nan), name

    def ratio_axis(self, drawn: FloatArray, headroom: float, axis: str = "y") -> str:
        """Fit one axis to the ratios that are drawn, and add the critical line.

        ``headroom`` is the share of the height that is left above the highest stem. Axes that share
        their y axis keep room for each other's stems. Return a remark on the scale, for the label.
        """
        ax = self.ax
        ax.spines[["top", "right"]].set_visible(False)
        if self._has_critical_values:
            (ax.axhline if axis == "y" else ax.axvline)(1, color=self.ink, lw=1, ls="--")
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
            if (label := other.get_ylabel()).startswith("statistic /") and _LOG_REMARK not in label:
                other.set_ylabel(label + _LOG_REMARK)
        return _LOG_REMARK

    def signs(self, pairs: IntArray) -> dict[int, Sign]:
        """Return the direction of each of these linked pairs. A nominal column has none."""
        effects = self.display.effects
        signs = {k: _BY_LEVEL if self.display.is_by_level(k) else _UNSIGNED for k in pairs.tolist()}
        signed = pairs[~np.isnan(effects.correlations(pairs))]
        correlations = effects.correlations(signed)
        is_clear = np.abs(correlations) > _CLEAR_SHARE * effects.strengths(signed)
        for k, correlation in zip(signed[is_clear].tolist(), correlations[is_clear], strict=True):
            signs[k] = _POSITIVE if correlation > 0 else _NEGATIVE
        return signs


def _top_band(locate: Any, share: float, ax: Any, renderer: Any) -> Any:
    """Return the top share of the box that ``locate`` gives, as Matplotlib asks of a locator."""
    box = locate(ax, renderer)
    return box.shrunk(1, share).anchored("N", box)
