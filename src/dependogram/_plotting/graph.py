"""The graph of what depends on what: the variables on a ring, by cluster, and their links.

Points are complex numbers, and the variables lie on the unit circle.
"""

from __future__ import annotations

import itertools
import textwrap
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from .._core.subsets import members_of
from .._findings.leads import LagRange
from .._findings.outcome import Display, Outcome
from .._optional import require
from .._report.structure import by_level
from .._types import IntArray
from .._words import counted, listed, ranges
from .canvas import (
    AS_TEXT,
    CHARACTER_WIDTH,
    GREY,
    SIGNS,
    Sign,
    add_key,
    ink,
    lag_label,
    new_axes,
    paper,
    set_title,
    signs_of,
    size_in_points,
    tally,
    variable_label,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Up to this many variables, lines are straight and labels level. Beyond, labels point outward.
_FEW_NODES = 12
# In points: the line of the strongest link among few variables and among many, and the thinnest.
_WIDEST_OF_FEW, _WIDEST_OF_MANY, _THINNEST = 7.0, 3.5, 0.6
# In inches: room for three lines of title above, and two of key below.
_BORDER = 0.7
# A hub keeps this far from the others, in radii of the ring.
_HUB_SPACING = 0.12
# The list of which levels go with what: its width in inches and in characters, and its most lines.
_LEVEL_KEY_WIDTH, _LEVEL_KEY_CHARACTERS, _LEVEL_KEY_LINES = 4.2, 52, 29
# A line's number stands this share of the way along it, away from the middle, where lines cross.
_NUMBER_PLACE = 0.62
# Successive turns by this angle never line up, so they spread hubs evenly.
_GOLDEN_ANGLE = np.pi * (3 - 5**0.5)
# More labels than this do not fit round a ring, and more lines hide each other.
_MAX_NODES, _MAX_LINKS = 60, 80
# More runs of lags than this would not fit on a line's tag.
_MOST_RUNS = 2
# Between two clusters, in places of one variable.
_CLUSTER_GAP = 0.7


def draw_graph(outcome: Outcome, ax: Axes | None) -> Axes:
    """Draw the variables on a ring, joined by the links."""
    display = outcome._display
    every, is_by_strength = display.ranked_links()
    nodes, links = _select(display, every)
    links = links[np.argsort(-display.effects.strengths(links), kind="stable")]
    numbers, level_key = _level_key(display, links)
    clusters, few = _arrange(display, nodes, links), len(nodes) <= _FEW_NODES
    if ax is None:
        width, height = (7, 5.6) if few else (8.5, 9)
        ax = _ring_axes(width, height, _LEVEL_KEY_WIDTH * bool(level_key))
    points = {j: complex(np.exp(1j * angle)) for arc in clusters for j, angle in arc.items()}
    if len(clusters) > 1:
        _draw_clusters(ax, clusters, few)
    key = _draw_links(ax, display, links, points, numbers, few)
    if level_key:
        ax.text(1.02, 0.5, level_key, transform=ax.transAxes, va="center", fontsize=9, **AS_TEXT)
    _draw_nodes(ax, display, points, few)
    place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "borderaxespad": 0}
    add_key(ax, key, ncols=3, handlelength=2.6, **place)
    set_title(ax, display, _title(outcome, len(nodes), links, every, is_by_strength))
    ax.set_aspect("equal")
    ax.set_axis_off()
    return ax


def _select(display: Display, links: IntArray) -> tuple[list[int], IntArray]:
    """Return the variables and the links that fit in the picture; ``links`` are best first.

    The best links that hold each cluster together come first, so no cluster seems to be two.
    """
    nodes = set(range(len(display.names))) if len(display.names) <= _MAX_NODES else set()
    component_of = np.arange(len(display.names))
    needed, spare = [], []
    for rank, k in enumerate(links.tolist()):
        members = list(display.variables_of(k))
        if len(nodes) + len(set(members) - nodes) > _MAX_NODES:
            continue
        nodes.update(members)
        if len(met := set(component_of[members].tolist())) > 1:
            component_of[np.isin(component_of, list(met))] = min(met)
            needed.append(rank)
        else:
            spare.append(rank)
    return sorted(nodes), links[sorted((needed + spare)[:_MAX_LINKS])]


def _arrange(display: Display, nodes: list[int], links: IntArray) -> list[dict[int, float]]:
    """Return the angle of each variable, for each cluster: clockwise from the top, largest first.

    The variables that have no link come last. Lags stay in order.
    """
    if not nodes:
        return []
    if display.noun == "lags":
        clusters = [[j] for j in nodes]
    else:
        numbers = np.unique(display.links.cluster_numbers[nodes], return_inverse=True)[1]
        clusters = [[nodes[j] for j in cluster] for cluster in members_of(numbers)]
        clusters = [_ordered_by_strength(display, cluster, links) for cluster in clusters]
        clusters.sort(key=len, reverse=True)
    gaps = [_CLUSTER_GAP * (len(cluster) > 1 and len(clusters) > 1) for cluster in clusters]
    step = 2 * np.pi / (len(nodes) + sum(gaps))
    angles, start = [], np.pi / 2 + step * (len(nodes) == 2) / 2
    for cluster, gap in zip(clusters, gaps, strict=True):
        angles.append({j: start - step * place for place, j in enumerate(cluster)})
        start -= step * (len(cluster) + gap)
    return angles


def _ordered_by_strength(display: Display, cluster: list[int], links: IntArray) -> list[int]:
    """Order a cluster so that strongly linked variables are neighbours, and lines are short.

    ``links`` are positions among the subsets. Their variables and the cluster's are increasing.
    """
    if len(cluster) <= 3:  # too few for the order to matter
        return cluster
    from scipy.cluster import hierarchy  # kept out of the package's import time

    distances = dict.fromkeys(itertools.combinations(cluster, 2), 1.0)
    for k, strength in zip(links.tolist(), display.effects.strengths(links), strict=True):
        for pair in distances.keys() & itertools.combinations(display.variables_of(k), 2):
            distances[pair] = min(distances[pair], 1 - strength)
    tree = hierarchy.linkage(np.array([*distances.values()]), "average", optimal_ordering=True)
    return [cluster[j] for j in hierarchy.leaves_list(tree)]


def _ring_axes(width: float, height: float, key_width: float) -> Any:
    """Open a figure, with ``key_width`` inches free on the right.

    Automatic layout is off, since it would resize the axes after the ring is fitted to them.
    """
    ax, border = new_axes(width + key_width, height), _BORDER / height
    ax.figure.set_layout_engine("none")
    ax.set_position((0, border, width / (width + key_width), 1 - 2 * border))
    return ax


def _title(
    outcome: Outcome, n_nodes: int, drawn: IntArray, every: IntArray, is_by_strength: bool
) -> str:
    """Count the links, and say what the picture leaves out."""
    display, level, n_links = outcome._display, f"{100 * outcome.alpha:g}%", len(every)
    has_no_target = display.target is None
    if display.undecided:
        return f"The test cannot decide at {level}"
    if not n_links and outcome.significant_subsets:
        return f"No link established, though {tally(outcome)}"
    if not n_links:
        which = (
            f"of the {len(display.names):,} {display.noun}" if has_no_target else "with the target"
        )
        return f"No subset {which} is significant at {level}"
    links = counted(n_links, "direct link" if display.is_direct else "link")
    title, cuts = f"{links}{'' if has_no_target else ' with the target'} significant at {level}", []
    if (hidden := every[~np.isin(every, drawn)]).size:
        cuts.append(counted(len(hidden), "link"))
        if is_by_strength:
            cuts[0] += f" of strength up to {display.effects.strengths(hidden).max():.2f}"
    if absent := len(display.names) - n_nodes:
        remark = "" if hidden.size else ", which have no link"
        cuts.append(f"{absent:,} of the {display.noun}{remark}")
    if display.max_lag:
        title += f", at the strongest {lag_label(display)}"
    return f"{title}\n(not drawn: {'; '.join(cuts)})" if cuts else title


def _level_key(display: Display, links: IntArray) -> tuple[dict[int, int], str]:
    """Number the strongest links with a nominal column, and list which levels go with what."""
    numbers: dict[int, int] = {}
    lines: list[str] = []
    for k in filter(display.is_by_level, links.tolist()):
        if not (phrases := by_level(display, k)):
            continue
        text = f"{len(numbers) + 1}  {display.label(k)}: {phrases}"
        entry = textwrap.wrap(text, _LEVEL_KEY_CHARACTERS, subsequent_indent="    ")
        if len(lines) + len(entry) > _LEVEL_KEY_LINES:
            lines.append("(weaker links are not listed)")
            break
        numbers[k] = len(numbers) + 1
        lines += entry
    return numbers, "\n".join(lines)


def _draw_clusters(ax: Axes, clusters: list[dict[int, float]], few: bool) -> None:
    """Lay a band along the ring under each cluster."""
    for angles in clusters:
        if len(angles) > 1:
            arc = np.exp(1j * np.linspace(min(angles.values()), max(angles.values()), 100))
            band: dict[str, Any] = {"lw": 22 if few else 13, "solid_capstyle": "round", "zorder": 0}
            ax.plot(arc.real, arc.imag, color=GREY, alpha=0.25, clip_on=False, **band)


def _draw_nodes(ax: Axes, display: Display, points: dict[int, complex], few: bool) -> None:
    """Draw the variables, hollow if they have no link, and leave room for their labels."""
    size, gap = (10, 15) if few else (8, 10)
    linked = np.bincount(display.links.cluster_numbers)[display.links.cluster_numbers] > 1
    names = {j: variable_label(display, j) for j in points}
    for j, point in points.items():
        face = ink(ax) if linked[j] else paper(ax)
        ax.plot(*_xy(point), "o", color=ink(ax), mfc=face, ms=size if few else size - 2, zorder=4)
        offset, style = _xy(gap * point), {"fontsize": size, **_facing(point, few), **AS_TEXT}
        ax.annotate(names[j], _xy(point), offset, textcoords="offset points", **style)
    room = gap + CHARACTER_WIDTH * size * max(map(len, names.values()), default=0)
    rooms = np.array([room, gap + size if few else room])
    halves = np.array(size_in_points(ax)) / 2
    radius = max((halves - rooms).min(), halves.min() / 3)
    across, up = np.minimum(1 + rooms / radius, halves / radius)
    ax.set(xlim=(-across, across), ylim=(-up, up))


def _facing(point: complex, few: bool) -> dict[str, Any]:
    """Return the keywords that set a label outside the ring."""
    side = "left" if point.real > -1e-9 else "right"
    if few:
        return {"ha": "center" if abs(point.real) < 0.1 else side, "va": "center"}
    degrees = np.angle(point if side == "left" else -point, deg=True)
    return {"ha": side, "va": "center", "rotation": degrees, "rotation_mode": "anchor"}


def _draw_links(
    ax: Axes,
    display: Display,
    links: IntArray,
    points: dict[int, complex],
    numbers: dict[int, int],
    few: bool,
) -> dict[str, dict[str, Any]]:
    """Draw the links, tag those that have ``numbers``, and return the entries of the legend."""
    if not len(links):
        return {}
    strengths, pairs = display.effects.strengths(links), links[links < display.n_pairs]
    per_strength = (_WIDEST_OF_FEW if few else _WIDEST_OF_MANY) / max(strengths[0], 0.01)
    widths = np.maximum(per_strength * strengths, _THINNEST)
    signs = signs_of(display, pairs)
    hubs: list[complex] = []
    used = set(signs.values())
    for k, width in zip(links.tolist(), widths.tolist(), strict=True):
        ends = [points[j] for j in display.variables_of(k)]
        if k in signs:
            along = _draw_pair(ax, ends, signs[k], width, few)
            used |= _draw_leads(ax, along, display, k, width, few)
            if k in numbers:
                _tag(ax, along(_NUMBER_PLACE), str(numbers[k]))
        else:
            hubs.append(_place_hub(ends, hubs))
            lags = [] if display.lags is None else display.lags[display.margins(k)].tolist()
            _draw_hub(ax, hubs[-1], ends, lags if display.max_lag else [], width)
    key: dict[str, dict[str, Any]] = {
        s.name: {"color": s.colour, "ls": s.dashes, "lw": 2} for s in SIGNS if s in used
    }
    if hubs:
        key["interaction"] = {"color": GREY, "marker": "s", "mfc": paper(ax), "mec": ink(ax)}
    for end in (0, -1):
        line = {"color": ink(ax), "lw": widths[end], "solid_capstyle": "butt"}
        key[f"strength {strengths[end]:.2f}"] = line
    return key


def _draw_pair(
    ax: Axes, ends: list[complex], sign: Sign, width: float, few: bool
) -> Callable[[float], complex]:
    """Join two variables, and return the curve."""
    patches = require("matplotlib.patches", "Plotting")
    path = require("matplotlib.path", "Plotting").Path
    start, end = ends
    # Among many, a line bows inward, the more the longer it is, to keep clear of the ring.
    control = (start + end) / 2 * (1 if few else max(0.85 - 0.55 * abs(end - start), 0))
    curve = path([*map(_xy, (start, control, end))], [path.MOVETO, path.CURVE3, path.CURVE3])
    line = {"fill": False, "color": sign.colour, "lw": width, "ls": sign.dashes, "alpha": 0.85}
    ax.add_patch(patches.PathPatch(curve, zorder=2, **line))

    def along(share: float) -> complex:
        """Return the point that is this share of the way along the curve."""
        return (1 - share) ** 2 * start + 2 * share * (1 - share) * control + share**2 * end

    return along


def _draw_leads(
    ax: Axes,
    along: Callable[[float], complex],
    display: Display,
    link: int,
    width: float,
    few: bool,
) -> set[Sign]:
    """Point along a pair's curve from each series that is known to lead, and tag the lags.

    An arrowhead has the colour of the sign at its own lag. Return those signs.
    """
    if display.leads is None or display.leads.doubt:
        return set()
    patches, peaks = require("matplotlib.patches", "Plotting"), display.leads.of(link)
    tags, used = {}, set()
    for direction in {peak.sign for peak in peaks}:
        alike = [peak for peak in peaks if peak.sign == direction]
        if not direction:
            lags = display.significant_lags(link).tolist()
            lags = [lag for lag in lags if any(peak.low <= lag <= peak.high for peak in alike)]
            tags[0] = ("lag ", listed(ranges(lags), _MOST_RUNS))
            continue
        (sign,) = signs_of(display, display.at_lags(link, np.array([alike[0].peak]))).values()
        head = {"arrowstyle": "-|>", "mutation_scale": 16 + 4 * width, "color": sign.colour}
        tail, tip = (_xy(along(0.5 + direction * offset)) for offset in (0.29, 0.3))
        ax.add_patch(patches.FancyArrowPatch(tail, tip, shrinkA=0, shrinkB=0, lw=0, **head))
        tags[direction] = ("leads by ", listed([*map(_steps, alike)], _MOST_RUNS))
        used.add(sign)
    for direction, (words, text) in tags.items():
        # Of several tags, each stands behind its arrowhead, and one without stands clear of that.
        place = 0.5 + 0.12 * (direction or -sum(tags)) if len(tags) > 1 else 0.4
        _tag(ax, along(place), words + text if few else text)
    return used


def _steps(peak: LagRange) -> str:
    """Write the steps by which a series leads."""
    *_, low, high = peak.as_lead(0, 1)
    if peak.is_open:
        return f"{low} or more"
    return str(low) if low == high else f"{low} to {high}"


def _place_hub(ends: list[complex], taken: list[complex]) -> complex:
    """Find the free place nearest the middle of a subset's members, on a spiral."""
    middle, turns = 0.7 * sum(ends) / len(ends), np.arange(4 * len(taken) + 1)
    places = middle + 0.6 * _HUB_SPACING * np.sqrt(turns) * np.exp(1j * _GOLDEN_ANGLE * turns)
    clearance = np.abs(places[:, None] - np.array(taken)).min(axis=1, initial=_HUB_SPACING)
    return complex(places[np.argmax(np.where(np.abs(places) < 0.9, clearance, 0))])


def _draw_hub(ax: Axes, hub: complex, ends: list[complex], lags: list[int], width: float) -> None:
    """Draw a link of three or more variables as a square joined to each, with any lags."""
    for end in ends:
        ax.plot([hub.real, end.real], [hub.imag, end.imag], color=GREY, lw=width, zorder=1)
    for end, lag in zip(ends, lags, strict=False):
        _tag(ax, (hub + end) / 2, f"t{lag:+d}" if lag else "t")
    ax.plot(*_xy(hub), "s", mfc=paper(ax), mec=ink(ax), ms=6 + width, zorder=3)


def _tag(ax: Axes, point: complex, text: str) -> None:
    """Write a short text over a line."""
    box = {"boxstyle": "round,pad=0.2", "facecolor": paper(ax), "linewidth": 0}
    ax.text(*_xy(point), text, ha="center", va="center", fontsize=8.5, bbox=box, zorder=5)


def _xy(point: complex) -> tuple[float, float]:
    """Return the coordinates of a point."""
    return point.real, point.imag
