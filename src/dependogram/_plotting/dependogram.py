"""The dependogram: a stem for each subset, above a matrix of dots that marks its variables."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from .._findings.outcome import Display, Outcome
from .._types import BoolArray, FloatArray, IntArray
from .canvas import (
    AS_TEXT,
    BLUE,
    GREY,
    MAX_LEVEL_CHARACTERS,
    ORANGE,
    add_key,
    lag_label,
    new_axes,
    paper,
    ratio_axis,
    ratios,
    set_title,
    shorten,
    size_in_points,
    stacked,
    tally,
    variable_label,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Without a matrix of dots, up to this many subsets each get a label; beyond, a few are numbered.
_MAX_LABELLED, _NUMBERED = 60, 8
# Numbers closer than this share of the axis would overprint.
_TAG_SHARE = 0.02
# In inches: the panel of stems, a row of dots, and a character of an upright label.
_STEMS_HEIGHT, _ROW_HEIGHT, _CHARACTER_HEIGHT = 3.0, 0.21, 0.07
# With more rows than this, the eye loses the way from a stem to its dots.
_MAX_ROWS = 12
# In points: the width in which a column of dots reads well, and that below which dots would merge.
_CLEAR_SLOT, _NARROW_SLOT = 11.0, 3.0
# The links are widened to at most this share of the axis.
_MAX_LINK_SHARE = 0.55


def draw_dependogram(outcome: Outcome, shown: IntArray, ax: Axes | None) -> Axes:
    """Draw the subsets at positions ``shown``, in that order."""
    display, count = outcome._display, len(shown)
    every, scale = ratios(outcome)
    rows = [] if _by_lag(outcome) else _dot_rows(display, shown)
    labels = [_label(outcome, k) for k in shown] if not rows and count <= _MAX_LABELLED else []
    longest = max(map(len, labels), default=0)
    upright = longest * count > MAX_LEVEL_CHARACTERS
    if ax is None:
        below = _ROW_HEIGHT * len(rows) + _CHARACTER_HEIGHT * longest * upright
        ax = new_axes(float(np.clip(2.5 + 0.2 * count, 6.5, 12)), _STEMS_HEIGHT + 0.9 + below)
    dots = stacked(ax, [_STEMS_HEIGHT, _ROW_HEIGHT * len(rows)])[1] if rows else None
    slots = _share_width(ax, display.links.confirmed[shown], widen=bool(rows))
    kinds = _kinds(display, shown, ax)
    for marked, style in kinds.values():
        places, heights = np.flatnonzero(marked), np.nan_to_num(every[shown[marked]])
        slot = float(slots[marked].min(initial=slots.max()))
        ax.vlines(places, 0, heights, style["color"], lw=np.clip(slot / 4, 0.4, 2))
        ax.plot(places, heights, **style, ms=np.clip(0.8 * slot, 2.5, 6.5))
    ax.set_ylabel(scale + ratio_axis(ax, outcome, every[shown], headroom=0.22))
    key = {label: style for label, (marked, style) in reversed(kinds.items()) if marked.any()}
    add_key(ax, key, loc="upper right", ncols=4, handletextpad=0, borderaxespad=0)
    if dots is not None:
        ax.tick_params(axis="x", bottom=False)
        colours = [(marked, style["color"]) for marked, style in kinds.values()]
        _draw_dots(dots, display, shown, rows, colours, slots)
        _mark_sizes(dots, display.sizes[shown], shown, shaded=ax)
    elif labels:
        size = 10 if count <= 30 else 8
        ax.set_xticks(range(count), labels, rotation=90 * upright, fontsize=size, **AS_TEXT)
        ax.set_xlabel(lag_label(display) if _by_lag(outcome) else f"subset of {display.noun}")
    else:
        _mark_sizes(ax, display.sizes[shown], shown, shaded=ax)
        _number_strongest(ax, outcome, shown, every)
    cut = f"; the top {count:,}" if count < len(outcome.subsets) else ""
    set_title(ax, display, f"Dependogram: {tally(outcome)}{cut}", loc="left")
    return ax


def draw_ranking(outcome: Outcome, shown: IntArray, ax: Axes | None) -> Axes:
    """Draw the subsets of a target at positions ``shown``, from the top down, by their features."""
    display, count = outcome._display, len(shown)
    every, scale = ratios(outcome)
    if ax is None:
        ax = new_axes(8, 1.8 + _ROW_HEIGHT * min(count, _MAX_LABELLED))
    kinds = _kinds(display, shown, ax)
    for marked, style in kinds.values():
        places, lengths = np.flatnonzero(marked), np.nan_to_num(every[shown[marked]])
        ax.hlines(places, 0, lengths, style["color"], lw=2)
        ax.plot(lengths, places, **style, clip_on=False)
    ax.set_xlabel(scale + ratio_axis(ax, outcome, every[shown], headroom=0.05, axis="x"))
    named = shown[:: -(-count // _MAX_LABELLED)]
    labels = [", ".join(shorten(display.name_of(j)) for j in display.features(k)) for k in named]
    ax.set_yticks(np.flatnonzero(np.isin(shown, named)), labels, fontsize=9, **AS_TEXT)
    ax.set_ylim(count - 0.5, -0.5)
    key = {label: style for label, (marked, style) in reversed(kinds.items()) if marked.any()}
    add_key(ax, key, loc="upper left", bbox_to_anchor=(1, 1), handletextpad=0, borderaxespad=0)
    cut = f"; the top {count:,}" if count < len(outcome.subsets) else ""
    set_title(ax, display, f"With {shorten(display.names[-1])}: {tally(outcome)}{cut}", loc="left")
    return ax


def _kinds(display: Display, shown: IntArray, ax: Axes) -> dict[str, tuple[Any, dict[str, Any]]]:
    """Return which subsets are of each kind, and how it is drawn; the most important last."""
    tested, significant = display.testable[shown], display.significant[shown]
    links = display.links.confirmed[shown]
    link_name = "significant" if (display.significant == display.links.confirmed).all() else "link"
    grey, point = {"ls": "none", "color": GREY}, {"ls": "none", "marker": "o"}
    hollow = {**point, "color": BLUE, "mfc": paper(ax), "zorder": 3}
    return {
        "not tested": (~tested, {**grey, "marker": "x"}),
        "not significant": (tested & ~significant, {**grey, "marker": ".", "zorder": 2}),
        "significant, but no link": (significant & ~links, hollow),
        link_name: (links, {**point, "color": ORANGE, "zorder": 4}),
    }


def _by_lag(outcome: Outcome) -> bool:
    """Say whether each subset is one lag of one series against lag 0, so that the lag names it."""
    return outcome._display.noun == "lags" and outcome.max_order == 2


def _label(outcome: Outcome, position: int) -> str:
    """Name a subset in a few characters."""
    if (display := outcome._display).noun == "lags":
        return ", ".join(map(str, outcome.subsets[position][_by_lag(outcome) :]))
    return ", ".join(map(shorten, map(display.name_of, display.margins(position))))


def _mark_sizes(ax: Axes, sizes: IntArray, shown: IntArray, shaded: Axes) -> None:
    """Label and shade the runs of subsets of one size, if the subsets are in that order."""
    if (shown != np.arange(len(shown))).any():
        ax.set(xticks=[], xlabel="subsets, most evidence first")
        return
    if sizes[-1] == 2:
        ax.set(xticks=[], xlabel="pairs, in order")
        return
    values, starts, counts = np.unique(sizes, return_index=True, return_counts=True)
    for start, count in zip(starts[1::2], counts[1::2], strict=True):
        shaded.axvspan(start - 0.5, start + count - 0.5, color=GREY, alpha=0.12, lw=0)
    roomy = counts >= len(sizes) / _MAX_LABELLED
    ax.set_xticks((starts + (counts - 1) / 2)[roomy], [str(size) for size in values[roomy]])
    ax.tick_params(axis="x", length=0)
    ax.set_xlabel("subsets, by size")


def _number_strongest(ax: Axes, outcome: Outcome, shown: IntArray, heights: FloatArray) -> None:
    """Number the links with the most evidence, and name them beside the plot."""
    display, key = outcome._display, []
    places = np.flatnonzero(display.links.confirmed[shown])
    places = places[np.argsort(-display.evidence[shown[places]], kind="stable")[:_NUMBERED]]
    tags: dict[int, list[str]] = {}  # neighbours share the tag of the first
    for number, place in enumerate(places.tolist(), start=1):
        near = (other for other in tags if abs(other - place) < _TAG_SHARE * len(shown))
        tags.setdefault(next(near, place), []).append(str(number))
        key.append(f"{number}: {'lag ' if _by_lag(outcome) else ''}{_label(outcome, shown[place])}")
    for place, numbers in tags.items():
        point, text = (place, float(heights[shown[place]])), ",".join(numbers)
        ax.annotate(text, point, (0, 4), textcoords="offset points", ha="center", fontsize=8)
    if key:
        ax.text(1.01, 1, "\n".join(key), transform=ax.transAxes, va="top", fontsize=9, **AS_TEXT)


def _dot_rows(display: Display, shown: IntArray) -> list[int]:
    """Return the variables that get a row; none if there are too many, or they have lags."""
    if display.max_lag:
        return []
    if len(display.names) <= _MAX_ROWS:
        return list(range(len(display.names)))
    used = sorted({variable for k in shown.tolist() for variable in display.variables_of(k)})
    return used if len(used) <= _MAX_ROWS else []


def _share_width(ax: Axes, is_link: BoolArray, *, widen: bool) -> FloatArray:
    """Fit the x axis to the subsets, and return each one's width in points.

    In a crowd, ``widen`` stretches the axis at the links so that their dots can be read.
    """
    width, count, n_links = size_in_points(ax)[0], len(is_link), int(is_link.sum())
    slots = np.full(count, width / count)
    wide = min(_CLEAR_SLOT, _MAX_LINK_SHARE * width / max(n_links, 1))
    if widen and n_links and wide > width / count:
        slots = np.where(is_link, wide, (width - n_links * wide) / (count - n_links))
        # The outer knots carry the scale on past the subsets, for the margins and for panning.
        knots = np.r_[-count, np.arange(count + 1) - 0.5, 2 * count]
        edges = np.r_[-width, 0, slots.cumsum(), 2 * width]
        there, back = (partial(np.interp, xp=a, fp=b) for a, b in ((knots, edges), (edges, knots)))
        ax.set_xscale("function", functions=(there, back))
    margin = max(0.7, 0.005 * count)
    ax.set_xlim(-margin, count - 1 + margin)
    return slots


def _draw_dots(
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
    names = [variable_label(display, j) for j in variables]
    ax.set_yticks(range(len(names)), names, fontsize=9, **AS_TEXT)
    ax.set_ylim(len(names) - 0.5, -0.5)
    ax.tick_params(length=0)
    ax.grid(False)
    ax.spines[:].set_visible(False)
