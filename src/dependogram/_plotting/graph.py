"""The graph of what depends on what: the variables on a ring, by cluster, and their links.

Points are complex numbers, and the variables lie on the unit circle.
"""

from __future__ import annotations

import itertools
import textwrap
from typing import TYPE_CHECKING, Any

import numpy as np

from .._core.subsets import members_of
from .._findings.leads import LagRange
from .._findings.outcome import Display, Outcome
from .._optional import require
from .._report.report import by_level
from .._types import IntArray
from .._words import counted, listed, ranges
from .canvas import AS_TEXT, CHARACTER_WIDTH, GREY, SIGNS, Canvas, Sign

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


class _Ring(Canvas):
    """A canvas with variables at ``angles`` on a ring, and ``key_width`` inches free beside it."""

    def __init__(
        self, outcome: Outcome, ax: Axes | None, angles: dict[int, float], key_width: float
    ) -> None:
        self.points = {j: complex(np.exp(1j * angle)) for j, angle in angles.items()}
        self.has_few = len(angles) <= _FEW_NODES
        width, height = (7, 5.6) if self.has_few else (8.5, 9)
        super().__init__(outcome, ax, (width + key_width, height))
        if ax is None:  # a layout engine would resize the axes after the ring is fitted to them
            self.ax.figure.figure.set_layout_engine("none")
            border = _BORDER / height
            self.ax.set_position((0, border, width / (width + key_width), 1 - 2 * border))

    def tag(self, place: tuple[float, float], text: str) -> None:
        """Write a short text over a line."""
        box = {"boxstyle": "round,pad=0.2", "facecolor": self.paper, "linewidth": 0}
        self.ax.text(*place, text, ha="center", va="center", fontsize=8.5, bbox=box, zorder=5)


def draw_graph(outcome: Outcome, ax: Axes | None) -> Axes:
    """Draw the variables on a ring, joined by the links."""
    display = outcome._display
    every, is_by_strength = display.ranked_links()
    nodes, links = _select(display, every)
    links = links[np.argsort(-display.effects.strengths(links), kind="stable")]
    numbers, level_key = _level_key(display, links)
    clusters = _arrange(display, nodes, links)
    angles = {j: angle for cluster in clusters for j, angle in cluster.items()}
    ring = _Ring(outcome, ax, angles, _LEVEL_KEY_WIDTH if level_key else 0)
    ax = ring.ax
    for cluster in clusters:
        if 1 < len(cluster) < len(nodes):  # it gets a band along the ring
            arc = np.exp(1j * np.linspace(min(cluster.values()), max(cluster.values()), 100))
            band: dict[str, Any] = {"lw": 22 if ring.has_few else 13, "solid_capstyle": "round"}
            ax.plot(arc.real, arc.imag, color=GREY, alpha=0.25, clip_on=False, zorder=0, **band)
    key = _draw_links(ring, links, numbers) if len(links) else {}
    if level_key:
        ax.text(1.02, 0.5, level_key, transform=ax.transAxes, va="center", fontsize=9, **AS_TEXT)
    _draw_nodes(ring)
    place = {"loc": "upper center", "bbox_to_anchor": (0.5, 0), "borderaxespad": 0}
    ring.add_key(key, ncols=3, handlelength=2.6, **place)
    ring.set_title(_title(ring, links, every, is_by_strength))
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


def _title(ring: _Ring, drawn: IntArray, every: IntArray, is_by_strength: bool) -> str:
    """Count the links, and say what the picture leaves out."""
    display, level, n_links = ring.display, f"{100 * ring.outcome.alpha:g}%", len(every)
    with_target = "" if display.target is None else " with the target"
    if display.undecided:
        return f"The test cannot decide at {level}"
    if not n_links and ring.outcome.significant_subsets:
        return f"No link established, though {ring.tally()}"
    if not n_links:
        of_all = f" of the {len(display.names):,} {display.noun}"
        return f"No subset{with_target or of_all} is significant at {level}"
    links = counted(n_links, "direct link" if display.is_direct else "link")
    title, cuts = f"{links}{with_target} significant at {level}", []
    if (hidden := every[~np.isin(every, drawn)]).size:
        cuts.append(counted(len(hidden), "link"))
        if is_by_strength:
            cuts[0] += f" of strength up to {display.effects.strengths(hidden).max():.2f}"
    if absent := len(display.names) - len(ring.points):
        remark = "" if hidden.size else ", which have no link"
        cuts.append(f"{absent:,} of the {display.noun}{remark}")
    if display.max_lag:
        title += f", at the strongest {ring.lag_label()}"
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


def _draw_nodes(ring: _Ring) -> None:
    """Draw the variables, hollow if they have no link, and leave room for their labels."""
    ax, clusters, few = ring.ax, ring.display.links.cluster_numbers, ring.has_few
    size, gap = (10, 15) if few else (8, 10)
    linked = np.bincount(clusters)[clusters] > 1
    names = {j: ring.variable_label(j) for j in ring.points}
    for j, point in ring.points.items():
        face = ring.ink if linked[j] else ring.paper
        ax.plot(*_xy(point), "o", color=ring.ink, mfc=face, ms=size if few else size - 2, zorder=4)
        offset, style = _xy(gap * point), {"fontsize": size, **_facing(point, few), **AS_TEXT}
        ax.annotate(names[j], _xy(point), offset, textcoords="offset points", **style)
    room = gap + CHARACTER_WIDTH * size * max(map(len, names.values()), default=0)
    rooms = np.array([room, gap + size if few else room])
    halves = ring.size_in_points() / 2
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


def _draw_links(ring: _Ring, links: IntArray, numbers: dict[int, int]) -> dict[str, dict[str, Any]]:
    """Draw the links, tag those that have ``numbers``, and return the entries of the legend."""
    display = ring.display
    strengths, pairs = display.effects.strengths(links), links[links < display.n_pairs]
    per_strength = (_WIDEST_OF_FEW if ring.has_few else _WIDEST_OF_MANY) / max(strengths[0], 0.01)
    widths = np.maximum(per_strength * strengths, _THINNEST)
    signs = ring.signs(pairs)
    hubs: list[complex] = []
    used = set(signs.values())
    for k, width in zip(links.tolist(), widths.tolist(), strict=True):
        ends = [ring.points[j] for j in display.variables_of(k)]
        if k in signs:
            along = _draw_pair(ring, ends, signs[k], width)
            used |= _draw_leads(ring, along, k, width)
            if k in numbers:
                ring.tag(along(_NUMBER_PLACE), str(numbers[k]))
        else:
            hubs.append(_place_hub(ends, hubs))
            _draw_hub(ring, hubs[-1], k, width)
    key: dict[str, dict[str, Any]] = {
        s.name: {"color": s.colour, "ls": s.dashes, "lw": 2} for s in SIGNS if s in used
    }
    if hubs:
        key["interaction"] = {"color": GREY, "marker": "s", "mfc": ring.paper, "mec": ring.ink}
    for end in (0, -1):
        line = {"color": ring.ink, "lw": widths[end], "solid_capstyle": "butt"}
        key[f"strength {strengths[end]:.2f}"] = line
    return key


def _draw_pair(ring: _Ring, ends: list[complex], sign: Sign, width: float) -> Any:
    """Join two variables. Return the curve, which gives the place at any share of its way."""
    patches = require("matplotlib.patches", "Plotting")
    path = require("matplotlib.path", "Plotting").Path
    start, end = ends
    # Among many, a line bows inward, the more the longer it is, to keep clear of the ring.
    control = (start + end) / 2 * (1 if ring.has_few else max(0.85 - 0.55 * abs(end - start), 0))
    curve = path([*map(_xy, (start, control, end))], [path.MOVETO, path.CURVE3, path.CURVE3])
    line = {"fill": False, "color": sign.colour, "lw": width, "ls": sign.dashes, "alpha": 0.85}
    ring.ax.add_patch(patches.PathPatch(curve, zorder=2, **line))
    return require("matplotlib.bezier", "Plotting").BezierSegment(curve.vertices)


def _draw_leads(ring: _Ring, along: Any, link: int, width: float) -> set[Sign]:
    """Point along a pair's curve from each series that is known to lead, and tag the lags.

    An arrowhead has the colour of the sign at its own lag. Return those signs.
    """
    display = ring.display
    if display.leads is None or display.leads.doubt:
        return set()
    patches, peaks = require("matplotlib.patches", "Plotting"), display.leads.peaks(link).ranges
    tags, used = {}, set()
    for direction in {peak.sign for peak in peaks}:
        alike = [peak for peak in peaks if peak.sign == direction]
        if not direction:
            lags = display.significant_lags(link).tolist()
            lags = [lag for lag in lags if any(peak.low <= lag <= peak.high for peak in alike)]
            tags[0] = ("lag ", listed(ranges(lags), _MOST_RUNS))
            continue
        (sign,) = ring.signs(display.at_lags(link, np.array([alike[0].peak]))).values()
        head = {"arrowstyle": "-|>", "mutation_scale": 16 + 4 * width, "color": sign.colour}
        tail, tip = (along(0.5 + direction * offset) for offset in (0.29, 0.3))
        ring.ax.add_patch(patches.FancyArrowPatch(tail, tip, shrinkA=0, shrinkB=0, lw=0, **head))
        tags[direction] = ("leads by ", listed([*map(_steps, alike)], _MOST_RUNS))
        used.add(sign)
    for direction, (words, text) in tags.items():
        # Of several tags, each stands behind its arrowhead, and one without stands clear of that.
        place = 0.5 + 0.12 * (direction or -sum(tags)) if len(tags) > 1 else 0.4
        ring.tag(along(place), words + text if ring.has_few else text)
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


def _draw_hub(ring: _Ring, hub: complex, link: int, width: float) -> None:
    """Draw a link of three or more variables as a square joined to each, with any lags."""
    display = ring.display
    for margin in display.margins(link):
        end = ring.points[display.variables[margin]]
        ring.ax.plot([hub.real, end.real], [hub.imag, end.imag], color=GREY, lw=width, zorder=1)
        if display.lags is not None and display.max_lag:
            ring.tag(_xy((hub + end) / 2), f"t{lag:+d}" if (lag := display.lags[margin]) else "t")
    ring.ax.plot(*_xy(hub), "s", mfc=ring.paper, mec=ring.ink, ms=6 + width, zorder=3)


def _xy(point: complex) -> tuple[float, float]:
    """Return the coordinates of a point."""
    return point.real, point.imag
