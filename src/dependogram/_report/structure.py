"""What depends on what, in sentences: clusters, dependent lags, leads, and nominal levels."""

from __future__ import annotations

import numpy as np

from .._core.subsets import members_of
from .._findings.outcome import Display
from .._input.faults import join_words
from .._types import IntArray
from .._words import counted, listed, ranges
from .leads import on_leads

# These keep the paragraph to a few lines; `clusters` has the rest.
_MOST_CLUSTERS, _MOST_MEMBERS = 5, 10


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
    pairs = display.blocks[0]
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
