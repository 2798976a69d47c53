"""What depends on what, in sentences: clusters, dependent lags, leads, and nominal levels."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from .._core.subsets import members_of
from .._findings.leads import LagRange, Lead
from .._findings.outcome import Display
from .._input.time_index import Step
from .._types import IntArray
from .._words import counted, join_words, listed, plural, ranges

# These keep the paragraph to a few lines; `clusters` and `links` have the rest.
_MOST_CLUSTERS, _MOST_MEMBERS, _MOST_PAIRS = 5, 10, 6
# A graph is crowded with more than this many lines for each linked variable. A tree has under one.
_CROWDED = 2


def structure(display: Display, links: IntArray) -> list[str]:
    """Describe what the links at these positions tie together."""
    if not len(links):
        return []
    if display.noun == "lags":
        return _dependent_lags(display)
    if display.target is not None:
        return _features(display, display.target, links)
    return _clusters(display) + _crowding(display) + _leads(display, links)


def _features(display: Display, target: int, links: IntArray) -> list[str]:
    """Name the variables that are in a link with the target, in the links' order, and the rest."""
    if len(display.names) == 2:
        return []
    linked = dict.fromkeys(j for k in links.tolist() for j in display.features(k).tolist())
    is_paired = display.significant[:target]  # the pairs are in the order of their features
    others = np.setdiff1d(np.flatnonzero(display.testable[:target]), list(linked))
    name = display.names[target]
    kinds = {
        f"Linked to {name}": [j for j in linked if is_paired[j]],
        f"Linked to {name} jointly with others": [j for j in linked if not is_paired[j]],
        "No link found for": others.tolist(),
    }
    return [
        f"{words}: {listed([display.names[j] for j in members], _MOST_MEMBERS)}."
        for words, members in kinds.items()
        if members
    ]


def _crowding(display: Display) -> list[str]:
    """Point to direct links, if the linked pairs of a table are too many to read as a graph."""
    pairs = display.subsets.by_size[0][display.significant[: display.n_pairs]]
    is_crowded = len(pairs) > _CROWDED * len(np.unique(pairs))
    if not is_crowded or display.is_direct or display.noun == "series":
        return []
    return [
        f"Many links may run through other {display.noun}: direct=True tests each pair given all "
        "the others."
    ]


def _clusters(display: Display) -> list[str]:
    """Name the clusters, the largest first, and the variables that are in none."""
    names, clusters = display.names, list(members_of(display.links.cluster_numbers))
    if len(names) == 2:
        return []
    if len(clusters) == 1:
        return [
            f"All {len(names):,} {display.noun} form one cluster: each is linked to the rest, "
            "directly or through others."
        ]
    linked = sorted((cluster for cluster in clusters if len(cluster) > 1), key=len, reverse=True)
    sets = [f"{{{listed([names[j] for j in cluster], _MOST_MEMBERS)}}}" for cluster in linked]
    lines = [
        f"{counted(len(sets), 'cluster')} of linked {display.noun}: {listed(sets, _MOST_CLUSTERS)}."
    ]
    if alone := [names[cluster[0]] for cluster in clusters if len(cluster) == 1]:
        lines.append(f"No link found for: {listed(alone, _MOST_MEMBERS)}.")
        if display.may_hide_links:
            lines[-1] += " The changes with time that are noted below can hide one."
    return lines


def _dependent_lags(display: Display) -> list[str]:
    """Name the lags at which one series depends on its own past."""
    pairs = display.subsets.by_size[0]
    if not (lags := pairs[display.significant[: len(pairs)], 1].tolist()):
        return ["No two values are found dependent, but larger sets of them are."]
    at = f"{plural('lag', len(lags))} {listed(ranges(lags), _MOST_MEMBERS)}"
    return [f"The series depends on its own past at {at}."]


def _leads(display: Display, links: IntArray) -> list[str]:
    """Say which series leads in each of the links at these positions, as far as the data show."""
    leads, pairs = display.leads, links[links < display.n_pairs].tolist()
    if leads is None or not pairs:
        return []
    if leads.doubt:
        return [f"No leader is named, since {leads.doubt}."]
    known, unknown, named = [], [], pairs[:_MOST_PAIRS]
    for k in named:
        names = (display.names[j] for j in display.variables_of(k))
        first, second = (f"series {name}" if name.isdigit() else name for name in names)
        strongest, *others = peaks = leads.peaks(k).ranges
        if strongest.low == strongest.high == 0:
            clause = _each_way(first, second, others, display.step)
            how = f"dependent at lag 0, and also {clause}" if clause else "most dependent at lag 0"
            known.append(f"{first} and {second} are {how}")
        elif clause := _each_way(first, second, peaks, display.step):
            known.append(clause)
        elif len(lags := display.significant_lags(k)) == 1:
            unknown.append(f"{first} and {second} (significant at lag {lags[0]} alone)")
        else:
            low, high = min(peak.low for peak in peaks), max(peak.high for peak in peaks)
            unknown.append(f"{first} and {second} (any lag from {low} to {high} fits)")
    lines = []
    if known:
        lines.append(f"With {100 * (1 - leads.alpha):g}% confidence, {'; '.join(known)}.")
    if unknown:
        lines.append(f"No leader can be named for {'; '.join(unknown)}.")
    if rest := len(pairs) - len(named):
        lines.append(f"Leads are not shown for {counted(rest, 'more linked pair')}.")
    if any(lags.is_open for k in named for lags in leads.peaks(k).ranges):
        lines.append(f"A dependence may peak beyond max_lag={display.max_lag}: raise it to see.")
    return lines


def _each_way(first: str, second: str, peaks: Sequence[LagRange], step: Step) -> str:
    """Say by how long each of two series leads the other; "" if neither is known to."""
    durations: dict[str, list[str]] = {}
    for lead in (peak.as_lead(first, second) for peak in peaks if peak.sign):
        who = f"{lead.leader} leads {lead.follower}"
        durations.setdefault(who, []).append(f"by {_duration(lead, step)}")
    return ", and in turn ".join(f"{who} {join_words(by)}" for who, by in durations.items())


def _duration(lead: Lead, step: Step) -> str:
    """Write the interval of a lead in units of time."""
    if math.isinf(lead.high):
        return f"{step.times(lead.low)} or more"
    start = f"{lead.low * step.size:,} to " if lead.low < lead.high else ""
    return f"{start}{step.times(int(lead.high))}"


def by_level(display: Display, position: int) -> str:
    """Say which levels go with what in a link with a nominal column; "" if none stands out.

    It reads "Gentoo with high mass; Adelie with low", or "Gentoo with Biscoe" if both columns are
    nominal.
    """
    margins, associations = display.levels.of(position)
    levels, other_levels = (display.level_names[j] or () for j in margins)
    partners: dict[str, list[str]] = {}
    for level, other_level, is_positive in associations:
        if other_level is None:
            partner = "high" if is_positive else "low"
        else:
            partner = other_levels[other_level]
        partners.setdefault(partner, []).append(levels[level])
    phrases = [f"{join_words(names)} with {partner}" for partner, names in partners.items()]
    if phrases and not other_levels:
        phrases[0] += f" {display.name_of(margins[1])}"
    return "; ".join(phrases)
