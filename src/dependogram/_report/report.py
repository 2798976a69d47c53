"""A result's report: what it says, from the verdict on, and its layout as text or as HTML."""

from __future__ import annotations

import html
import math
import sys
import textwrap
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._core.subsets import members_of
from .._findings.leads import LagRange, Lead
from .._findings.outcome import Display, Outcome
from .._input.time_index import Step
from .._types import SMALLEST_PVALUE, FloatArray, IntArray
from .._words import (
    agreeing,
    counted,
    join_words,
    listed,
    magnitude,
    plural,
    probability,
    ranges,
    up_to,
)

# The links that fit on one screen, and the subsets shown when none is significant.
_MOST_LISTED, _NEAREST_LISTED = 10, 3
# More runs of significant lags than this would crowd out the names of the series.
_MOST_RUNS = 3
# A sentence that names more subsets than this is hard to follow.
_MOST_NAMED = 3
# These keep the paragraph to a few lines; `clusters` and `links` have the rest.
_MOST_CLUSTERS, _MOST_MEMBERS, _MOST_PAIRS = 5, 10, 6
# A graph is crowded with more than this many lines for each linked variable. A tree has under one.
_CROWDED = 2
_LINE_WIDTH = 88
# Before each cell of a text table.
_GAP = "  "


class Section(NamedTuple):
    """A section of a report, in plain text. What it has is laid out in this order."""

    lead: str = ""  # a first line that stands out
    lines: Sequence[str] = ()
    items: Sequence[str] = ()  # of a list
    table: Sequence[list[str]] = ()  # rows of cells, the header first
    key: Sequence[str] = ()


def _describe(outcome: Outcome) -> tuple[list[Section], list[str]]:
    """Return the sections of an outcome's report, and the notes that follow them."""
    display = outcome._display
    links, is_by_strength = display.ranked_links()
    shown = links[:_MOST_LISTED] if len(links) else _instead_of_links(display)
    n_sets = len(shown)
    if len(links):
        shown = np.concatenate([display.with_other_lags(k) for k in shown.tolist()])
    # The strength of a large subset says nothing if it is noise.
    with_effects = bool(len(links) or (shown < display.n_pairs).all())
    table, key = _table(outcome, shown, with_effects)
    heading = _heading(outcome, len(links), n_sets, is_by_strength, len(shown) > n_sets)
    keys = [*_not_links(display), key, *_lags_left_out(display, shown)]
    sections = [
        Section(display.title, [_setting(outcome), f"Null hypothesis: {_hypothesis(outcome)}."]),
        Section(_verdict(outcome), _caveats(outcome)),
        Section(lines=_structure(display, links)),
        Section(lines=[heading], table=table, key=keys),
        _levels(display, shown),
        Section(table=_combinations(outcome)),
    ]
    notes = [note for note in outcome.notes if note != display.undecided]
    return sections, notes + _floor(outcome, shown)


def _instead_of_links(display: Display) -> IntArray:
    """Choose the subsets to show if there is no link: the minimal ones, or the nearest to it."""
    if display.links.minimal.any():
        return display.by_evidence(np.flatnonzero(display.links.minimal))[:_MOST_LISTED]
    return display.by_evidence()[: min(max(display.testable.sum(), 1), _NEAREST_LISTED)]


def _setting(outcome: Outcome) -> str:
    """Say what was tested, and how: the rows, the variables, the subsets and the null."""
    display, d = outcome._display, len(outcome._display.names)
    rows = counted(outcome.n, "row")
    if outcome.n_dropped:
        rows += f" ({outcome.n_dropped:,} more dropped for missing values)"
    if _has_gaps(outcome):
        fewest, most = outcome.subset_n.min(), outcome.subset_n.max()
        span = f"{fewest:,} to {most:,}" if fewest < most else f"{most:,}"
        rows += f" ({span} complete for a subset)"
    variables = f"lags 0 to {d - 1}" if display.noun == "lags" else f"{d:,} {display.noun}"
    if display.noun == "series":
        lag = display.max_lag
        variables += f", lags {-lag} to {lag}" if lag else ", lag 0"
    subsets = "every subset" if outcome.max_order == d else f"{up_to(outcome.max_order)} only"
    if display.target is not None:
        variables = f"{counted(d - 1, display.noun.removesuffix('s'))} and a target"
    null = "large-sample p-values"
    if outcome.n_resamples:
        drawn = counted(outcome.n_resamples, display.replicate)
        null = f"{null} or {drawn}" if display.is_partly_resampled else drawn
    return f"{rows}, {variables}, {subsets}, {null if display.testable.any() else 'none tested'}"


def _has_gaps(outcome: Outcome) -> bool:
    """Say whether some subset has fewer rows than the table, or than a window of the series."""
    display = outcome._display
    lost_to_lags = len(display.names) - 1 if display.noun == "lags" else 0
    return bool((outcome.subset_n != outcome.n - lost_to_lags).any())


def _hypothesis(outcome: Outcome) -> str:
    """State the null hypothesis."""
    display = outcome._display
    noun, d, clause = display.noun, len(display.names), display.hypothesis_clause
    if display.target is not None:
        name, features = display.names[display.target], f"the other {d - 1:,} {noun}"
        subject = f"the target{'' if name == 'target' else f', {name},'} is independent of"
        if d == 2:
            return f"{subject} the other {noun.removesuffix('s')}{clause}"
        if display.is_direct:
            return f"{subject} each of {features}{clause}"
        return f"{subject} {features}{clause}; those {noun} may depend on each other"
    independent = f"the {d:,} {noun} are {'mutually ' if d > 2 else ''}independent{clause}"
    if display.is_direct and d > 2:
        independent = f"each pair of the {d:,} {noun} is independent{clause}"
    dependence = "each may depend" if outcome.method == "shift" else "none depends"
    return {
        "columns": independent,
        "groups": f"{independent}; the columns within a group need not be",
        "lags": f"the values of the series are independent draws from one distribution{clause}",
        "series": f"{independent}; {dependence} on its own past",
    }[noun]


def _verdict(outcome: Outcome) -> str:
    """Say whether independence is rejected, or why the test cannot decide."""
    is_bound = outcome.statistic_name in outcome._display.at_floor
    pvalue = probability(outcome.pvalue, outcome.alpha, is_bound=is_bound)
    level = f"{100 * outcome.alpha:g}% level"
    numbers = f"p {pvalue}" if pvalue.startswith("<") else f"p = {pvalue}"
    if _has_value(outcome, outcome.statistic_name):
        numbers = f"{outcome.statistic_name} = {magnitude(outcome.statistic)}, {numbers}"
    if why := outcome._display.undecided:
        return f"The test cannot decide at the {level} ({numbers}). {why}"
    answer = "rejected" if outcome.pvalue <= outcome.alpha else "not rejected"
    return f"Independence is {answer} at the {level}: {numbers}."


def _has_value(outcome: Outcome, name: str) -> bool:
    """Say whether a statistic has a value. M is a ratio to critical values, so it needs some."""
    return not (name.startswith("M") and np.isinf(outcome.critical_values).all())


def _caveats(outcome: Outcome) -> list[str]:
    """Reconcile the verdict with the significant subsets, where they seem to differ."""
    if outcome.pvalue > outcome.alpha:
        return [_significant_without_verdict(outcome)] if outcome.significant_subsets else []
    if (by_cap := outcome._display.significant_for_verdict) is not None:
        only = np.flatnonzero(by_cap & ~outcome._display.significant[: len(by_cap)])
        return [_significant_by_cap_only(outcome, only, len(by_cap))] if len(only) else []
    if outcome.significant_subsets:
        return []
    return [
        f"{outcome.statistic_name} pools the evidence, so it can reject although no subset is "
        "significant on its own: the data show dependence, but not where it lies."
    ]


def _significant_without_verdict(outcome: Outcome) -> str:
    """Explain how a subset can be significant although independence is not rejected."""
    name, count = outcome.statistic_name, len(outcome.significant_subsets)
    cap = _cap_of(name)
    if cap and len(outcome.significant_subsets[0]) > cap:
        why = f"{name} looks at {up_to(cap)} only"
    elif name == "U":
        why = "U gives the subsets the weights that were asked for, which may be small or 0 here"
    else:
        why = f"{name} weighs the evidence as a whole, which can dilute that of a few subsets"
    return (
        f"Yet {counted(count, 'subset')} {agreeing(count, 'is', 'are')} significant: {why}. If "
        f"{name} was chosen in advance its verdict stands, and what follows is a lead to confirm."
    )


def _significant_by_cap_only(outcome: Outcome, positions: IntArray, count: int) -> str:
    """Name the subsets that a statistic such as M2 finds among its ``count``, and M does not."""
    display, name = outcome._display, outcome.statistic_name
    subsets = listed([f"({display.label(k)})" for k in display.by_evidence(positions)], _MOST_NAMED)
    return (
        f"{name} finds {subsets} significant among the {count:,} "
        f"{up_to(len(display.margins(count - 1)))} that it looks at. That no longer holds once all "
        f"{len(outcome.subsets):,} subsets are counted, as they are below."
    )


def _cap_of(name: str) -> int | None:
    """Return the largest size of subset that a statistic such as "M2" looks at."""
    return int(name[1:]) if name[1:] else None


def _heading(
    outcome: Outcome, n_links: int, n_shown: int, is_by_strength: bool, has_other_lags: bool
) -> str:
    """Count the significant subsets and the links, and say which of them the table shows.

    ``n_links`` counts series that are linked at several lags once.
    """
    total, significant = len(outcome.subsets), len(outcome.significant_subsets)
    links = len(outcome.links)
    if total == 1:
        return "The pair:"
    if not significant:
        nearest = "By evidence" if n_shown == total else f"The {n_shown} with the most evidence"
        return f"No subset of the {total:,} is significant after adjustment. {nearest}:"
    count = f"{significant:,} of {total:,} subsets {agreeing(significant, 'is', 'are')} significant"
    if not links:
        return (
            f"{count}: the variables in {agreeing(significant, 'it', 'each')} are not all "
            "independent. But no link is established, so which of them depend on which is not "
            "known:"
        )
    if links < significant:
        count += f", and {links:,} {agreeing(links, 'is a link', 'are links')}"
    first = "strongest" if is_by_strength else "with the most evidence"
    if n_links < links:
        cut = f"the {n_shown} {first} of {n_links:,} sets" if n_shown < n_links else "each set"
        others = ", and at any of the other sign or that autocorrelation does not explain"
        lags = f"its strongest lag{others if has_other_lags else ''}"
        return f"{count}. Shown for {cut} of series, at {lags}:"
    if n_shown < n_links:
        return f"{count}. The {n_shown} {first}:"
    order = "strength" if is_by_strength else "evidence"
    return f"{count}, by {order}:" if significant == links > 1 else f"{count}:"


def _table(outcome: Outcome, shown: IntArray, with_effects: bool) -> tuple[list[list[str]], str]:
    """Tabulate the subsets that are shown, and explain the columns. An empty one is left out."""
    display, effects, key = outcome._display, outcome._display.effects, []
    first = "subset" if display.target is None else f"with {display.names[display.target]}"
    columns = {first: [", ".join(map(display.name_of, display.features(k))) for k in shown]}
    if _has_gaps(outcome):
        columns["n"] = [f"{n:,}" for n in outcome.subset_n[shown]]
    if with_effects and effects.has_quick_strengths(shown):
        columns["strength"] = _cells(effects.strengths(shown), ".2f")
        key.append("Strength: 0 to 1, distance correlation of the ranks.")
        if effects.design.kind.has_models:
            key.append("A fine pattern, such as a wave, has little of it however exact it is.")
    elif with_effects:
        key.append("Strengths would take long here; subset_strengths computes them.")
    if with_effects and len(signed := shown[~np.isnan(effects.correlations(shown))]):
        name = "partial correlation" if display.is_direct else "correlation"
        columns[name] = _cells(effects.correlations(shown), "+.2f")
        beyond = " (beyond pairs, a mean product)" if signed.max() >= display.n_pairs else ""
        partial = ", partial" if display.is_direct or display.condition else ""
        key.append(f"Correlation: {effects.score_title}{partial}{beyond}.")
    columns["adjusted p"] = [
        probability(pvalue, outcome.alpha, is_bound=display.is_bound[1, k])
        if display.testable[k]
        else "not tested"
        for k, pvalue in zip(shown, outcome.adjusted_pvalues[shown], strict=True)
    ]
    if (n_tests := display.testable.sum()) > 1:
        key.append(f"Adjusted p: for {n_tests:,} tests.")
    # A pair that has several rows lists its significant lags in the first.
    firsts = {display.variables_of(k): k for k in reversed(shown.tolist())}.values()
    lags: list[list[int]] = [
        display.significant_lags(k).tolist() if k in firsts else [] for k in shown.tolist()
    ]
    if any(len(of_pair) > 1 for of_pair in lags):
        columns["significant lags"] = [listed(ranges(of_pair), _MOST_RUNS) for of_pair in lags]
        key.append("Lags: positive where the first series leads.")
    filled = {name: cells for name, cells in columns.items() if any(cells)}
    return [list(filled), *map(list, zip(*filled.values(), strict=True))], " ".join(key)


def _cells(values: FloatArray, style: str) -> list[str]:
    """Write numbers in a format, and leave a cell empty for NaN."""
    return ["" if np.isnan(value) else format(value, style) for value in values]


def _lags_left_out(display: Display, shown: IntArray) -> list[str]:
    """Say why a pair in the table has significant lags without a row, if one has."""
    significant = (display.at_lags(k, display.significant_lags(k)) for k in shown.tolist())
    if all(np.isin(positions, shown).all() for positions in significant):
        return []
    return ["The other significant lags may be echoes of these, through autocorrelation."]


def _not_links(display: Display) -> list[str]:
    """Count the significant subsets that are not links, by the reason."""
    links = display.links
    rest = display.significant & ~(links.confirmed | links.unconfirmed | links.unexamined)
    reasons = (
        (rest, "would join nothing that the links leave apart"),
        (links.unconfirmed, "can be split into two parts that may be independent"),
        (links.unexamined, "cannot be checked for a split into two independent parts"),
    )
    return [
        f"{counted(count, 'larger significant subset')} {reason}."
        for marked, reason in reasons
        if (count := int(marked.sum()))
    ]


def _levels(display: Display, shown: IntArray) -> Section:
    """Say which level goes with what, for each link in the table that has a nominal column."""
    items = [
        f"{display.label(k)}: {by_level(display, k) or 'no single level is shown to stand out'}."
        for k in shown.tolist()
        if display.is_by_level(k)
    ]
    heading = "Which levels go with what, compared with the other levels:"
    return Section(lines=[heading], items=items) if items else Section()


def _combinations(outcome: Outcome) -> list[list[str]]:
    """Tabulate each statistic that combines the subsets, with its p-value."""
    rows, width = [["statistic", "value", "p-value"]], max(map(len, outcome.statistics))
    for name, value in outcome.statistics.items():
        meaning, pvalue = outcome._display.meanings[name], outcome.pvalues.get(name)
        if cap := _cap_of(name):
            if cap >= outcome.max_order and name != outcome.statistic_name:
                continue  # it is its letter without the cap
            meaning += f" ({up_to(cap)} only)"
        value_cell = magnitude(value) if _has_value(outcome, name) else "none"
        is_bound = name in outcome._display.at_floor
        cell = "none" if pvalue is None else probability(pvalue, outcome.alpha, is_bound=is_bound)
        rows.append([f"{name:{width}}  {meaning}", value_cell, cell])
    return rows


def _floor(outcome: Outcome, shown: IntArray) -> list[str]:
    """Explain the p-values in the report that are as small as the replicates allow."""
    display = outcome._display
    bounds = [outcome.pvalues[name] for name in display.at_floor]
    bounds += [*outcome.adjusted_pvalues[shown[display.is_bound[1, shown]]]]
    if max(bounds, default=0.0) <= SMALLEST_PVALUE:
        return []
    return [f"A p-value after <= is a bound: no {display.replicate} was as extreme as the data."]


def _structure(display: Display, links: IntArray) -> list[str]:
    """Describe what the links at these positions tie together."""
    if not len(links):
        return []
    if display.noun == "lags":
        return _dependent_lags(display)
    if len(display.names) == 2:  # the table says what is linked
        return _leads(display, links)
    if display.target is not None:
        return _features(display, display.target, links)
    return _clusters(display) + _crowding(display) + _leads(display, links)


def _features(display: Display, target: int, links: IntArray) -> list[str]:
    """Name the variables that are in a link with the target, in the links' order, and the rest."""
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
    levels, other_levels = (display.level_names[j] for j in margins)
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


def as_text(outcome: Outcome) -> str:
    """Lay out a report for a console; what its encoding cannot print is escaped."""
    sections, notes = _describe(outcome)
    passages = []
    for lead, lines, items, table, key in [*sections, Section(lines=notes)]:
        indented = [_GAP + line for line in _wrapped(items, _LINE_WIDTH - len(_GAP), _GAP)]
        passages.append(_wrapped([lead, *lines]) + indented + _text_table(table) + _wrapped(key))
    return "\n\n".join("\n".join(lines) for lines in passages if lines)


def _width(text: str) -> int:
    """Count the console cells that ``text`` takes."""
    return sum(
        0 if unicodedata.combining(c) else 1 + (unicodedata.east_asian_width(c) in "WF")
        for c in text
    )


def _wrapped(paragraphs: Sequence[str], width: int = _LINE_WIDTH, indent: str = "") -> list[str]:
    """Break paragraphs into lines, and indent those that run on. Escape what the console lacks."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    printable = (text.encode(encoding, "backslashreplace").decode(encoding) for text in paragraphs)
    wrapper = textwrap.TextWrapper(width, subsequent_indent=indent, break_on_hyphens=False)
    return [line for text in printable for line in wrapper.wrap(text)]


def _text_table(rows: Sequence[list[str]]) -> list[str]:
    """Align numbers on the right. A first cell that would overfill its line runs on below."""
    if not rows:
        return []
    _, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    room = _LINE_WIDTH - sum(widths) - len(_GAP) * len(rows[0])
    firsts = [_wrapped(row[:1], room, _GAP) for row in rows]
    width = max(_width(line) for lines in firsts for line in lines)
    lines = []
    for (first, *below), (_, *rest) in zip(firsts, rows, strict=True):
        cells = [first + " " * (width - _width(first)), *map(str.rjust, rest, widths)]
        lines += [_GAP.join(cells).rstrip(), *below]
    return [_GAP + line for line in lines]


def as_html(outcome: Outcome) -> str:
    """Lay out a report for a notebook; labels stay text."""
    sections, notes = _describe(outcome)
    elements = [
        _paragraph(*lines, *items, lead=lead) + _html_table(table) + _paragraph(*key)
        for lead, lines, items, table, key in sections
    ]
    elements += map(_paragraph, notes)
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(elements)}</div>'


def _paragraph(*lines: str, lead: str = "") -> str:
    """Write lines as one HTML paragraph, after a ``lead`` in bold."""
    bold = [f"<strong>{_escape(lead)}</strong>"] if lead else []
    return f"<p>{'<br>'.join([*bold, *map(_escape, lines)])}</p>" if lead or lines else ""


def _escape(text: str) -> str:
    """Keep a text from being read as HTML or as mathematics.

    Notebooks look for mathematics between dollar signs, but not across elements.
    """
    escaped = html.escape(text)
    return escaped.replace("$", "<span>&#36;</span>") if text.count("$") > 1 else escaped


def _html_table(rows: Sequence[list[str]]) -> str:
    """Write a table whose first row is its header, with the numbers aligned on the right."""
    if not rows:
        return ""
    head, body = _html_row(rows[0], "th"), "".join(_html_row(cells, "td") for cells in rows[1:])
    return f'<table style="margin-bottom:1em"><thead>{head}</thead><tbody>{body}</tbody></table>'


def _html_row(cells: list[str], tag: str) -> str:
    """Write one row, each cell in a ``tag``."""
    inner = (
        f'<{tag} style="text-align:{"right" if k else "left"};padding:0.2em 0.6em">'
        f"{_escape(cell)}</{tag}>"
        for k, cell in enumerate(cells)
    )
    return f"<tr>{''.join(inner)}</tr>"
