"""The plots with a stem for each subset.

They are the dependogram, above a matrix of dots that marks each subset's variables; the ranking of
a target's features; and between series the cross-correlogram, which sets evidence against lag.
"""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from .._findings.outcome import Display, Outcome
from .._types import BoolArray, FloatArray, IntArray
from .canvas import AS_TEXT, BLUE, GREY, MAX_LEVEL_CHARACTERS, ORANGE, SIGNS, Canvas, shorten

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Without a matrix of dots, up to this many subsets each get a label; beyond, a few are numbered.
_MAX_LABELLED, _NUMBERED = 60, 8
# Numbers closer than this share of the axis would overprint.
_TAG_SHARE = 0.02
# In inches: the panel of stems, a pair's panel, a row of dots, and a character of an upright label.
_STEMS_HEIGHT, _PANEL_HEIGHT, _ROW_HEIGHT, _CHARACTER_HEIGHT = 3.0, 1.5, 0.21, 0.07
# With more rows than this, the eye loses the way from a stem to its dots.
_MAX_ROWS = 12
# In points: the width in which a column of dots reads well, and that below which dots would merge.
_CLEAR_SLOT, _NARROW_SLOT = 11.0, 3.0
# The links are widened to at most this share of the axis.
_MAX_LINK_SHARE = 0.55
# A correlogram has panels for every pair of four series. More would each be too flat to read.
_MAX_PANELS = 6


def draw_dependogram(outcome: Outcome, shown: IntArray, ax: Axes | None) -> Axes:
    """Draw the subsets at positions ``shown``, in that order."""
    display, count = outcome._display, len(shown)
    rows = [] if _by_lag(outcome) else _dot_rows(display, shown)
    labels = [_label(outcome, k) for k in shown] if not rows and count <= _MAX_LABELLED else []
    longest = max(map(len, labels), default=0)
    upright = longest * count > MAX_LEVEL_CHARACTERS
    below = _ROW_HEIGHT * len(rows) + _CHARACTER_HEIGHT * longest * upright
    width = float(np.clip(2.5 + 0.2 * count, 6.5, 12))
    canvas = Canvas(outcome, ax, (width, _STEMS_HEIGHT + 0.9 + below))
    ax, (every, scale) = canvas.ax, canvas.ratios()
    dots = canvas.stacked([_STEMS_HEIGHT, _ROW_HEIGHT * len(rows)])[1] if rows else None
    slots = _share_width(canvas, display.links.confirmed[shown], widen=bool(rows))
    for marked, style in _kinds(canvas, shown).values():
        places, heights = np.flatnonzero(marked), np.nan_to_num(every[shown[marked]])
        slot = float(slots[marked].min(initial=slots.max()))
        ax.vlines(places, 0, heights, style["color"], lw=np.clip(slot / 4, 0.4, 2))
        ax.plot(places, heights, **style, ms=np.clip(0.8 * slot, 2.5, 6.5))
    ax.set_ylabel(scale + canvas.ratio_axis(every[shown], headroom=0.22))
    if dots is not None:
        ax.tick_params(axis="x", bottom=False)
        _draw_dots(dots, shown, rows, slots)
        _mark_sizes(dots.ax, display, shown, shaded=ax)
    elif labels:
        size = 10 if count <= 30 else 8
        ax.set_xticks(range(count), labels, rotation=90 * upright, fontsize=size, **AS_TEXT)
        ax.set_xlabel(canvas.lag_label() if _by_lag(outcome) else f"subset of {display.noun}")
    else:
        _mark_sizes(ax, display, shown, shaded=ax)
        _number_strongest(ax, outcome, shown, every)
    _add_key_and_title(canvas, shown, "Dependogram", loc="upper right", ncols=4)
    return ax


def draw_ranking(outcome: Outcome, shown: IntArray, ax: Axes | None) -> Axes:
    """Draw the subsets of a target at positions ``shown``, from the top down, by their features."""
    display, count = outcome._display, len(shown)
    canvas = Canvas(outcome, ax, (8, 1.8 + _ROW_HEIGHT * min(count, _MAX_LABELLED)))
    ax, (every, scale) = canvas.ax, canvas.ratios()
    for marked, style in _kinds(canvas, shown).values():
        places, lengths = np.flatnonzero(marked), np.nan_to_num(every[shown[marked]])
        ax.hlines(places, 0, lengths, style["color"], lw=2)
        ax.plot(lengths, places, **style, clip_on=False)
    ax.set_xlabel(scale + canvas.ratio_axis(every[shown], headroom=0.05, axis="x"))
    named = shown[:: -(-count // _MAX_LABELLED)]
    labels = [", ".join(shorten(display.name_of(j)) for j in display.features(k)) for k in named]
    ax.set_yticks(np.flatnonzero(np.isin(shown, named)), labels, fontsize=9, **AS_TEXT)
    ax.set_ylim(count - 0.5, -0.5)
    title = f"With {shorten(display.names[-1])}"
    _add_key_and_title(canvas, shown, title, loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def draw_correlogram(outcome: Outcome, ax: Axes | None) -> Axes:
    """Draw a panel for each pair of series, or for those with the most evidence."""
    pairs = outcome._display.pairs_by_lag(_MAX_PANELS)
    canvas = Canvas(outcome, ax, (7.5, 1.2 + _PANEL_HEIGHT * max(len(pairs), 1.7)))
    panels, (every, scale) = canvas.stacked([1] * len(pairs)), canvas.ratios()
    for panel, positions in zip(panels, pairs, strict=True):
        _draw_pair(panel, positions, every[positions])
        remark = panel.ratio_axis(every[pairs], headroom=0.3)
    panels[(len(panels) - 1) // 2].ax.set_ylabel(scale + remark)
    panels[-1].ax.set_xlabel(canvas.lag_label())
    panels[-1].ax.locator_params(axis="x", integer=True, nbins=12)
    used = canvas.signs(pairs[canvas.display.significant[pairs]]).values()
    key = {s.name: {"color": s.colour, "marker": s.marker, "ls": ""} for s in SIGNS if s in used}
    place = {"loc": "upper right", "bbox_to_anchor": (1, 0), "borderaxespad": 1.9}
    panels[-1].add_key(key, ncols=3, handletextpad=0, **place)
    cuts = []
    if len(pairs) < (total := canvas.display.n_pairs // pairs.shape[1]):
        cuts.append(f"the {len(pairs)} of {total:,} pairs with the most evidence")
    if outcome.max_order > 2:
        cuts.append("pairs only: plot(top=30) draws larger subsets too")
    left_out = f"\n({'; '.join(cuts)})" if cuts else ""
    canvas.set_title(f"Dependence by lag: {canvas.tally()}{left_out}", loc="left")
    return canvas.ax


def _draw_pair(canvas: Canvas, positions: IntArray, heights: FloatArray) -> None:
    """Draw one pair's stems, and mark the significant ones with their signs."""
    ax, display = canvas.ax, canvas.display
    lags, significant = np.arange(len(positions)) - display.max_lag, display.significant[positions]
    signs = canvas.signs(positions[significant])
    size = float(np.clip(300 / len(lags), 2, 7))
    kinds = [(~significant, GREY, ".")]
    kinds += [(np.array([signs.get(k) is s for k in positions]), s.colour, s.marker) for s in SIGNS]
    for marked, colour, marker in kinds:
        ax.vlines(lags[marked], 0, heights[marked], colour, lw=size / 3.5)
        ax.plot(lags[marked], heights[marked], marker, color=colour, ms=size)
    ax.set_xlim(lags[0] - 0.6, lags[-1] + 0.6)
    first, second = (shorten(display.names[j]) for j in display.variables_of(positions[0]))
    style = {"transform": ax.transAxes, "va": "top", "fontsize": 9, **AS_TEXT}
    ax.text(0.01, 0.99, f"← {second} leads {first}", ha="left", **style)
    ax.text(0.99, 0.99, f"{first} leads {second} →", ha="right", **style)


def _kinds(canvas: Canvas, shown: IntArray) -> dict[str, tuple[Any, dict[str, Any]]]:
    """Return which subsets are of each kind, and how it is drawn; the most important last."""
    display = canvas.display
    tested, significant = display.testable[shown], display.significant[shown]
    links = display.links.confirmed[shown]
    link_name = "significant" if (display.significant == display.links.confirmed).all() else "link"
    grey, point = {"ls": "none", "color": GREY}, {"ls": "none", "marker": "o"}
    hollow = {**point, "color": BLUE, "mfc": canvas.paper, "zorder": 3}
    return {
        "not tested": (~tested, {**grey, "marker": "x"}),
        "not significant": (tested & ~significant, {**grey, "marker": ".", "zorder": 2}),
        "significant, but no link": (significant & ~links, hollow),
        link_name: (links, {**point, "color": ORANGE, "zorder": 4}),
    }


def _add_key_and_title(canvas: Canvas, shown: IntArray, title: str, **place: Any) -> None:
    """Name the kinds of subset that are ``shown``, and say in the title if some are left out."""
    kinds = reversed(_kinds(canvas, shown).items())
    key = {label: style for label, (marked, style) in kinds if marked.any()}
    canvas.add_key(key, handletextpad=0, borderaxespad=0, **place)
    cut = f"; the top {len(shown):,}" if len(shown) < len(canvas.outcome.subsets) else ""
    canvas.set_title(f"{title}: {canvas.tally()}{cut}", loc="left")


def _by_lag(outcome: Outcome) -> bool:
    """Say whether each subset is one lag of one series against lag 0, so that the lag names it."""
    return outcome._display.noun == "lags" and outcome.max_order == 2


def _label(outcome: Outcome, position: int) -> str:
    """Name a subset in a few characters."""
    if (display := outcome._display).noun == "lags":
        return ", ".join(map(str, outcome.subsets[position][_by_lag(outcome) :]))
    return ", ".join(map(shorten, map(display.name_of, display.margins(position))))


def _mark_sizes(ax: Axes, display: Display, shown: IntArray, shaded: Axes) -> None:
    """Label and shade the runs of subsets of one size, if the subsets are in that order."""
    sizes, in_order = display.subsets.sizes[shown], (shown == np.arange(len(shown))).all()
    if not in_order or sizes[-1] == 2:
        ax.set(xticks=[], xlabel="pairs, in order" if in_order else "subsets, most evidence first")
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


def _share_width(canvas: Canvas, is_link: BoolArray, *, widen: bool) -> FloatArray:
    """Fit the x axis to the subsets, and return each one's width in points.

    In a crowd, ``widen`` stretches the axis at the links so that their dots can be read.
    """
    width, count, n_links = canvas.size_in_points()[0], len(is_link), int(is_link.sum())
    slots = np.full(count, width / count)
    wide = min(_CLEAR_SLOT, _MAX_LINK_SHARE * width / max(n_links, 1))
    if widen and n_links and wide > width / count:
        slots = np.where(is_link, wide, (width - n_links * wide) / (count - n_links))
        # The outer knots carry the scale on past the subsets, for the margins and for panning.
        knots = np.r_[-count, np.arange(count + 1) - 0.5, 2 * count]
        edges = np.r_[-width, 0, slots.cumsum(), 2 * width]
        there, back = (partial(np.interp, xp=a, fp=b) for a, b in ((knots, edges), (edges, knots)))
        canvas.ax.set_xscale("function", functions=(there, back))
    margin = max(0.7, 0.005 * count)
    canvas.ax.set_xlim(-margin, count - 1 + margin)
    return slots


def _draw_dots(canvas: Canvas, shown: IntArray, variables: list[int], slots: FloatArray) -> None:
    """Join each subset's members, in the colour of its stem."""
    ax, display = canvas.ax, canvas.display
    row_of = {variable: row for row, variable in enumerate(variables)}
    for marked, style in _kinds(canvas, shown).values():
        if not (places := np.flatnonzero(marked).tolist()):
            continue
        members = [[row_of[j] for j in display.variables_of(shown[place])] for place in places]
        across, down = np.repeat(places, [*map(len, members)]), np.concatenate(members)
        slot, colour = float(slots[marked].min()), style["color"]
        if slot < _NARROW_SLOT:
            ax.vlines(across, down - 0.25, down + 0.25, colour, lw=0.8 * slot)
            continue
        ax.vlines(places, [*map(min, members)], [*map(max, members)], colour, lw=min(slot / 8, 1.5))
        ax.plot(across, down, "o", color=colour, ms=min(0.7 * slot, 6.5), mew=0)
    for row in range(0, len(variables), 2):
        ax.axhspan(row - 0.5, row + 0.5, color=GREY, alpha=0.12, lw=0)
    names = [canvas.variable_label(j) for j in variables]
    ax.set_yticks(range(len(names)), names, fontsize=9, **AS_TEXT)
    ax.set_ylim(len(names) - 0.5, -0.5)
    ax.tick_params(length=0)
    ax.grid(False)
    ax.spines[:].set_visible(False)
