"""The heat map of pairs."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .._findings.outcome import Display, Outcome
from .._optional import require
from .._types import BoolArray, FloatArray, IntArray
from .canvas import AS_TEXT, GREY, MAX_LEVEL_CHARACTERS, SIGNS, Canvas, shorten

if TYPE_CHECKING:
    from matplotlib.axes import Axes

SHADINGS = ("evidence", "strength")
# With more rows or columns than this, only some get a label, and no cell has room for a sign.
_MAX_TICKS = 50
# With more, a cell is under a pixel or two, so significant pairs get a marker as well.
_MAX_VISIBLE_CELLS = 150
# Up to this many rows, labels keep their full size.
_MAX_ROOMY = 20
# Past this share of the colour bar, a sign is clearer in the background's colour than the text's.
_VIVID = 0.6
# Strengths below this are mostly noise, which should not be stretched over the whole colour bar.
_LEAST_TOP_STRENGTH = 0.3
# The map's share of the width of the caller's axes, and the colour bar's place in the map's units.
_MAP_SHARE, _BAR_BOUNDS = 0.85, (1.04, 0.0, 0.04, 1.0)
# A grey, then colours from little to much. They leave the background in lightness, not only hue.
_ON_LIGHT = "#b4bcc5", "#f9b233", "#d55e00", "#5c0a0a"
_ON_DARK = "#414952", "#b34700", "#f59b23", "#fff3c4"


class _Cells(NamedTuple):
    """Where the pairs go."""

    positions: IntArray  # of each cell's pair; −1 for none
    rows: list[str]
    columns: list[str]
    title: str


def draw_pairs(outcome: Outcome, show: str, ax: Axes | None) -> Axes:
    """Draw the pairs as a matrix, and mark the significant ones with their signs."""
    display, cells = outcome._display, _cells(outcome._display)
    by_lag, empty = display.noun == "lags" or bool(display.max_lag), cells.positions < 0
    is_square = not by_lag and display.target is None
    side = 8.5 if _MAX_ROOMY < len(cells.rows) <= _MAX_TICKS else 6  # in inches
    size = (side + 1.2, side) if is_square else (8, max(3.2, 1.6 + 0.2 * len(cells.rows)))
    canvas = Canvas(outcome, ax, size, layout="tight")
    ax, (values, style, bar) = canvas.ax, _shading(canvas, show)
    matrix = np.where(empty, np.nan, values[cells.positions])
    image = ax.imshow(matrix, interpolation="nearest", **style)
    ax.set_aspect("equal" if is_square else "auto")
    ax.grid(False)
    down, across = np.nonzero(display.significant[cells.positions] & ~empty)
    if max(matrix.shape) > _MAX_VISIBLE_CELLS:
        ax.scatter(across, down, 6, matrix[down, across], marker="s", linewidths=0, **style)
    if max(matrix.shape) <= _MAX_TICKS:
        _mark_signs(canvas, cells, down, across, style["norm"](matrix[down, across]))
    _mark_untested(ax, ~display.testable[cells.positions] & ~empty)
    ax.figure.colorbar(image, _room_for_bar(ax), format="%g", **bar).minorticks_off()
    _label(ax, cells)
    direction = " (positive: the first leads)" if display.max_lag else ""
    ax.set_xlabel(canvas.lag_label() + direction if by_lag else "")
    title = f"{cells.title} ({canvas.tally()})" if display.undecided else cells.title
    if not display.testable[: display.n_pairs].all():
        title += " (hatched: not tested)"
    canvas.set_title(title, loc="left", pad=20 if ax.get_legend() else None)
    return ax


def _shading(canvas: Canvas, show: str) -> tuple[FloatArray, dict[str, Any], dict[str, Any]]:
    """Return each pair's value, the keywords that colour it, and those of the colour bar.

    Strength has a linear scale. Evidence is the ratio to the critical value: it is grey up to 1,
    and has colours on a log scale above.
    """
    colors, n_pairs = require("matplotlib.colors", "Plotting"), canvas.display.n_pairs
    grey, low, middle, high = _ON_DARK if canvas.is_dark else _ON_LIGHT
    if show == "strength":
        values, label, ticks = canvas.display.effects.strengths(np.arange(n_pairs)), show, None
        norm = colors.Normalize(0, np.fmax.reduce(values, initial=_LEAST_TOP_STRENGTH))
        stops = [(0, canvas.paper), (0.4, low), (0.7, middle), (1, high)]
    else:
        values, label = canvas.ratios()
        highest = np.fmax.reduce(values[:n_pairs], initial=2.0)
        # With this base and length, 0 to 1 takes half the bar, and the logarithms the other half.
        norm = colors.SymLogNorm(1, 1 - 1 / highest, vmin=0, vmax=highest, base=highest)
        stops = [(0, canvas.paper), (0.5, grey), (0.5, low), (0.75, middle), (1, high)]
        ticks = [0, 0.5, 1, *(float(f"{highest**power:.2g}") for power in (0.45, 0.9))]
    ramp = colors.LinearSegmentedColormap.from_list("pairs", stops)
    return values, {"cmap": ramp, "norm": norm}, {"label": label, "ticks": ticks}


def _cells(display: Display) -> _Cells:
    """Lay the pairs out: as a square of the variables, a target's row, or a column for each lag."""
    names, title = [*map(shorten, display.names)], f"Pairs of {display.noun}"
    if display.max_lag:
        positions = display.pairs_by_lag(_MAX_TICKS)
        rows = [", ".join(names[j] for j in display.variables_of(k)) for k in positions[:, 0]]
        if len(rows) < (total := display.n_pairs // positions.shape[1]):
            title += f": the {len(rows)} of {total:,} with the most evidence"
        lags = range(-display.max_lag, display.max_lag + 1)
        return _Cells(positions, rows, [*map(str, lags)], title)
    first, second = display.variables[display.subsets.by_size[0]].T
    if display.noun == "lags":
        return _Cells(np.arange(-1, len(second))[None], [], names, title)
    if display.target is not None:
        return _Cells(np.arange(len(first))[None], names[-1:], names[:-1], title)
    positions = np.full((len(names), len(names)), -1)
    positions[first, second] = positions[second, first] = np.arange(len(first))
    return _Cells(positions, names, names, title)


def _room_for_bar(ax: Axes) -> Axes:
    """Return axes for the colour bar, beside the map and as tall as it.

    They are an inset. Matplotlib's default ones would tie the figure to its layout engine, and a
    later ``tight_layout`` would raise.
    """
    if ax.figure.figure.get_layout_engine() is None:
        ax.set_position(ax.get_position(original=True).shrunk(_MAP_SHARE, 1))
        ax.set_in_layout(True)
    return ax.inset_axes(_BAR_BOUNDS)


def _mark_untested(ax: Axes, untested: BoolArray) -> None:
    """Hatch the cells of the pairs that could not be tested, which would pass for independent."""
    if untested.any():
        edges = (np.arange(count + 1) - 0.5 for count in untested.shape[::-1])
        cells = np.ma.masked_array(untested, ~untested)
        ax.pcolor(*edges, cells, hatch="////", facecolor="none", edgecolor=GREY, linewidth=0)


def _mark_signs(
    canvas: Canvas, cells: _Cells, down: IntArray, across: IntArray, levels: FloatArray
) -> None:
    """Put a sign in these cells, whose colours are at ``levels`` of the bar."""
    pairs = cells.positions[down, across]
    signs, key = canvas.signs(pairs), {}
    size = float(np.clip(200 / max(cells.positions.shape), 4, 9))
    vivid = np.asarray(levels) > _VIVID
    for sign in SIGNS:
        if not (has_sign := np.array([signs[k] is sign for k in pairs], dtype=bool)).any():
            continue
        for marked, colour in ((has_sign & vivid, canvas.paper), (has_sign & ~vivid, canvas.ink)):
            canvas.ax.plot(across[marked], down[marked], sign.glyph, color=colour, ms=size)
        key[sign.name] = {"color": canvas.ink, "marker": sign.glyph, "ls": ""}
    place = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0}
    key = {"significant:": {"ls": ""}, **key} if key else {}
    canvas.add_key(key, ncols=5, handlelength=0, handletextpad=0.8, borderpad=0.2, **place)


def _label(ax: Axes, cells: _Cells) -> None:
    """Name the rows and the columns, or as many as fit."""
    crowded = max(cells.positions.shape) > _MAX_ROOMY
    style = {"fontsize": 7.5 if crowded else 10, **AS_TEXT}
    for set_ticks, names in ((ax.set_xticks, cells.columns), (ax.set_yticks, cells.rows)):
        step = 1 if len(names) <= _MAX_TICKS else -(-2 * len(names) // _MAX_TICKS)
        set_ticks(range(0, len(names), step), names[::step], **style)
    if max(map(len, cells.columns)) * len(ax.get_xticks()) > MAX_LEVEL_CHARACTERS:
        ax.tick_params(axis="x", labelrotation=90)
