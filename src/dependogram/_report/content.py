"""What a report says, apart from how it is laid out."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._findings.outcome import Display, Outcome
from .._types import IntArray
from .structure import significant_lags, structure
from .verdict import cap_of, caveats, has_value, verdict
from .words import counted, listed, magnitude, probability, ranges, up_to

# The minimal subsets that fit on one screen, and the subsets shown when none is significant.
_MOST_LISTED, _NEAREST_LISTED = 10, 3
# More runs of significant lags than this would crowd out the names of the series.
_MOST_RUNS = 3
_REPLICATES = {"permutation": "permutation", "hybrid": "hybrid replicate", "shift": "rotation"}


class Report(NamedTuple):
    """Plain text throughout. Tables are rows of cells, the header first."""

    title: str
    setting: str
    hypothesis: str
    verdict: str
    caveats: list[str]
    structure: list[str]
    heading: str  # above the subsets
    subsets: list[list[str]]
    key: list[str]  # below them
    combinations: list[list[str]]
    notes: list[str]


def describe(outcome: Outcome) -> Report:
    """Put an outcome into words: the verdict, then what depends on what."""
    display = outcome._display
    links = display.links()
    shown = links[:_MOST_LISTED] if len(links) else display.strongest(_NEAREST_LISTED)
    # The strength of a large subset can be slow to compute, and says nothing if it is noise.
    with_effects = bool(len(links) or shown.max() < len(display.blocks[0]))
    return Report(
        title=display.title,
        setting=_setting(outcome),
        hypothesis=f"Null hypothesis: {_hypothesis(outcome)}.",
        verdict=verdict(outcome),
        caveats=caveats(outcome),
        structure=structure(display, links),
        heading=_heading(outcome, len(links), len(shown)),
        subsets=_subsets(outcome, shown, with_effects),
        key=_repeats(display) + _key(outcome, shown, with_effects),
        combinations=_combinations(outcome),
        notes=[note for note in outcome.notes if note != display.undecided]
        + _floor(outcome, shown),
    )


def _setting(outcome: Outcome) -> str:
    display, d = outcome._display, len(outcome._display.names)
    rows = counted(outcome.n, "row")
    if outcome.n_dropped:
        rows += f" ({outcome.n_dropped:,} more dropped for missing values)"
    if _has_gaps(outcome):
        fewest, most = outcome.subset_n.min(), outcome.subset_n.max()
        rows += f" ({f'{fewest:,} to ' * bool(fewest < most)}{most:,} complete for a subset)"
    variables = f"lags 0 to {d - 1}" if display.noun == "lags" else f"{d:,} {display.noun}"
    if display.noun == "series":
        lag = display.max_lag
        variables += f", lags {-lag} to {lag}" if lag else ", lag 0"
    subsets = "every subset" if outcome.max_order == d else f"{up_to(outcome.max_order)} only"
    null = (
        counted(outcome.n_resamples, _REPLICATES[outcome.method])
        if outcome.n_resamples
        else "large-sample p-values"
    )
    return f"{rows}, {variables}, {subsets}, {null}"


def _has_gaps(outcome: Outcome) -> bool:
    display = outcome._display
    lost_to_lags = len(display.names) - 1 if display.noun == "lags" else 0
    return bool((outcome.subset_n != outcome.n - lost_to_lags).any())


def _hypothesis(outcome: Outcome) -> str:
    noun, d = outcome._display.noun, len(outcome._display.names)
    independent = f"the {d:,} {noun} are {'mutually ' * (d > 2)}independent"
    own_past = "each may depend" if outcome.method == "shift" else "none depends"
    return {
        "columns": independent,
        "groups": f"{independent}; the columns within a group need not be",
        "lags": "the values of the series are independent draws from one distribution",
        "series": f"{independent}; {own_past} on its own past",
    }[noun]


def _heading(outcome: Outcome, n_links: int, n_shown: int) -> str:
    total, found = len(outcome.subsets), len(outcome.significant_subsets)
    minimal = len(outcome.minimal_subsets)
    if total == 1:
        return "The pair:"
    if not found:
        nearest = "By evidence" if n_shown == total else f"The {n_shown} with the most evidence"
        return f"No subset of the {total:,} is significant after adjustment. {nearest}:"
    count = f"{found:,} of {total:,} subsets {'is' if found == 1 else 'are'} significant"
    if minimal < found:
        count += f", and {minimal:,} minimal (with no significant subset inside)"
    if n_links < minimal:
        cut = f"the {n_shown} strongest of {n_links:,} sets" if n_shown < n_links else "each set"
        return f"{count}. Shown for {cut} of series, at its strongest lag:"
    if n_shown < n_links:
        return f"{count}. The {n_shown} strongest:"
    return f"{count}{', by strength' * (found == minimal > 1)}:"


def _subsets(outcome: Outcome, shown: IntArray, with_effects: bool) -> list[list[str]]:
    display, alpha = outcome._display, outcome.alpha
    columns = {"subset": [", ".join(display.members(k)) for k in shown]}
    if _has_gaps(outcome):
        columns["n"] = [f"{n:,}" for n in outcome.subset_n[shown]]
    if with_effects:
        columns["strength"] = [f"{strength:.2f}" for strength in display.strengths(shown)]
        columns["correlation"] = [
            "" if np.isnan(r) else f"{r:+.2f}" for r in display.correlations(shown)
        ]
    columns["adjusted p"] = [probability(p, alpha) for p in outcome.adjusted_pvalues[shown]]
    if _has_several_lags(display, shown):
        lags = (significant_lags(display, k) for k in shown.tolist())
        columns["significant lags"] = [listed(ranges(own), _MOST_RUNS) for own in lags]
    filled = {name: cells for name, cells in columns.items() if any(cells)}
    return [list(filled), *map(list, zip(*filled.values(), strict=True))]


def _has_several_lags(display: Display, shown: IntArray) -> bool:
    return any(len(significant_lags(display, k)) > 1 for k in shown.tolist())


def _repeats(display: Display) -> list[str]:
    if not (count := int(np.count_nonzero(display.significant & ~display.minimal))):
        return []
    if count == 1:
        return ["1 larger significant subset only repeats a minimal one that it contains."]
    return [f"{count:,} larger significant subsets only repeat a minimal one that they contain."]


def _key(outcome: Outcome, shown: IntArray, with_effects: bool) -> list[str]:
    """Explain the columns of the table of subsets."""
    display, total, parts = outcome._display, len(outcome.subsets), []
    if with_effects:
        parts.append("Strength: 0 to 1, of any shape.")
        if len(signed := shown[~np.isnan(display.correlations(shown))]):
            beyond = " (beyond pairs, a mean product)" * bool(
                signed.max() >= len(display.blocks[0])
            )
            parts.append(f"Correlation: {display.effects.score_title}{beyond}.")
    if total > 1:
        parts.append(f"Adjusted p: for {total:,} tests.")
    if _has_several_lags(display, shown):
        parts.append("Lags: positive where the first series leads.")
    return [" ".join(parts)]


def _combinations(outcome: Outcome) -> list[list[str]]:
    rows, width = [["statistic", "value", "p-value"]], max(map(len, outcome.statistics))
    for name, value in outcome.statistics.items():
        meaning, pvalue = outcome._display.meanings[name], outcome.pvalues.get(name)
        if cap := cap_of(name):
            if cap >= outcome.max_order and name != outcome.statistic_name:
                continue  # it is its letter without the cap
            meaning += f" ({up_to(cap)} only)"
        rows.append(
            [
                f"{name:{width}}  {meaning}",
                magnitude(value) if has_value(outcome, name) else "none",
                "none" if pvalue is None else probability(pvalue, outcome.alpha),
            ]
        )
    return rows


def _floor(outcome: Outcome, shown: IntArray) -> list[str]:
    """Say so if a p-value in the report is as small as the replicates allow."""
    floor = outcome._display.smallest_pvalue
    if floor is None or min(*outcome.pvalues.values(), *outcome.adjusted_pvalues[shown]) > floor:
        return []
    return [
        f"{probability(floor, outcome.alpha)} is the smallest p-value that these "
        f"{_REPLICATES[outcome.method]}s can give."
    ]
