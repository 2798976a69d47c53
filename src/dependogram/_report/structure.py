"""What depends on what, in sentences: clusters, dependent lags, leads, and nominal levels.

Which series leads which, in sentences.
"""

from __future__ import annotations

import numpy as np

from .._core.subsets import members_of
from .._findings.leads import LagRange
from .._findings.outcome import Display
from .._input.time_index import Step
from .._types import IntArray
from .._words import counted, join_words, listed, ranges

# These keep the paragraph to a few lines; `clusters` has the rest.
_MOST_CLUSTERS, _MOST_MEMBERS = 5, 10
# This keeps the paragraph to a few lines.
_MOST_PAIRS = 6


def structure(display: Display, links: IntArray) -> list[str]:
    """Describe what the links at these positions tie together."""
    if not len(links):
        return []
    if display.noun == "lags":
        return _dependent_lags(display)
    return _clusters(display) + on_leads(display, links)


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
    linked = sorted((own for own in clusters if len(own) > 1), key=len, reverse=True)
    sets = [f"{{{listed([names[j] for j in own], _MOST_MEMBERS)}}}" for own in linked]
    lines = [
        f"{counted(len(sets), 'cluster')} of linked {display.noun}: {listed(sets, _MOST_CLUSTERS)}."
    ]
    if alone := [names[own[0]] for own in clusters if len(own) == 1]:
        doubt = " The changes with time that are noted below can hide one." * display.may_hide_links
        lines.append(f"No link found for: {listed(alone, _MOST_MEMBERS)}.{doubt}")
    return lines


def _dependent_lags(display: Display) -> list[str]:
    """Name the lags at which one series depends on its own past."""
    pairs = display.by_size[0]
    if not (lags := pairs[display.significant[: len(pairs)], 1].tolist()):
        return ["No two values are found dependent, but larger sets of them are."]
    at = f"lag{'s' * (len(lags) > 1)} {listed(ranges(lags), _MOST_MEMBERS)}"
    return [f"The series depends on its own past at {at}."]


def by_level(display: Display, position: int) -> list[str]:
    """Say which levels go with what in a link with a nominal column, a phrase for each finding.

    They read "Gentoo with high mass" and "Adelie with low", or "Gentoo with Biscoe" if both columns
    are nominal.
    """
    margins, found = display.levels.of(position)
    levels, other_levels = (display.level_names[j] or () for j in margins)
    names = dict(zip(display.margins(position).tolist(), display.members(position), strict=True))
    partners: dict[str, list[str]] = {}
    for level, other_level, is_positive in found:
        if other_level is None:
            partner = "high" if is_positive else "low"
        else:
            partner = other_levels[other_level]
        partners.setdefault(partner, []).append(levels[level])
    phrases = [f"{join_words(own)} with {partner}" for partner, own in partners.items()]
    if phrases and not other_levels:
        phrases[0] += f" {names[margins[1]]}"
    return phrases


def significant_lags(display: Display, position: int) -> list[int]:
    """Return the lags at which the two series of a pair are significant; none for any other."""
    if not display.max_lag or position >= display.n_pairs:
        return []
    width = 2 * display.max_lag + 1
    start = position - position % width
    found = np.flatnonzero(display.significant[start : start + width]) - display.max_lag
    return [int(lag) for lag in found]


def on_leads(display: Display, links: IntArray) -> list[str]:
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
        lags, *_ = ranges = leads.of(k)
        if lags.sign:
            each_way = (_lead(first, second, own, leads.step) for own in ranges)
            known.append(", and in turn ".join(each_way))
        elif lags.low == lags.high:
            known.append(f"{first} and {second} are most dependent at lag 0")
        else:
            unknown.append(f"{first} and {second} (any lag from {lags.low} to {lags.high} fits)")
    lines = []
    if known:
        lines.append(f"With {100 * (1 - leads.alpha):g}% confidence, {'; '.join(known)}.")
    if unknown:
        lines.append(f"No leader can be named for {'; '.join(unknown)}.")
    if rest := len(pairs) - len(named):
        lines.append(f"Leads are not shown for {counted(rest, 'more linked pair')}.")
    if any(lags.is_open for k in named for lags in leads.of(k)):
        lines.append(f"A dependence may peak beyond max_lag={display.max_lag}: raise it to see.")
    return lines


def _lead(first: str, second: str, lags: LagRange, step: Step) -> str:
    """Say which of two series leads and by how long, given lags that all have one sign."""
    leader, follower = (first, second)[:: lags.sign]
    least, most = sorted([abs(lags.low), abs(lags.high)])
    if lags.is_open:
        return f"{leader} leads {follower} by {step.times(least)} or more"
    start = f"{least * step.size:,} to " * (least < most)
    return f"{leader} leads {follower} by {start}{step.times(most)}"
