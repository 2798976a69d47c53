"""What a report says, apart from how it is laid out."""

from __future__ import annotations

import math
from typing import NamedTuple

from .._findings.outcome import Outcome
from .._null.large_sample import SMALLEST_PVALUE

# Subsets listed: every significant one up to the larger number, and never fewer than the smaller.
_FEWEST_LISTED, _MOST_LISTED = 3, 10


class Report(NamedTuple):
    """Plain text throughout. Tables are rows of cells, the header first."""

    title: str
    setting: str
    verdict: str
    finding: str
    subsets: list[list[str]]
    combinations: list[list[str]]
    notes: list[str]


def describe(outcome: Outcome) -> Report:
    """Put an outcome into words: the verdict, then the subsets that matter."""
    display, total = outcome._display, len(outcome.subsets)
    rejected, found = outcome.pvalue <= outcome.alpha, len(outcome.significant_subsets)
    name, pvalue = outcome.statistic_name, _pvalue(outcome.pvalue)
    verdict = (
        f"Independence is {'rejected' if rejected else 'not rejected'} at the "
        f"{100 * outcome.alpha:g}% level: {name} = {outcome.statistic:.4g}, "
        f"p {pvalue if pvalue.startswith('<') else '= ' + pvalue}."
    )
    listed = display.strongest(min(max(found, _FEWEST_LISTED), _MOST_LISTED)).tolist()
    if found:
        verb = "exceeds its critical value" if found == 1 else "exceed their critical values"
        finding = f"{found:,} of {_count(total, 'subset')} {verb} (*)."
    else:
        finding = "No single subset exceeds its critical value."
    subsets = [["subset", display.symbol, "critical", "p-value", ""]] + [
        [
            ", ".join(display.members(k)),
            f"{outcome.subset_statistics[k]:.4g}",
            f"{outcome.critical_values[k]:.4g}",
            _pvalue(outcome.subset_pvalues[k], outcome.subset_log_pvalues[k]),
            "*" * bool(display.significant[k]),
        ]
        for k in listed
    ]
    combinations = [["statistic", "value", "p-value"]] + [
        [letter, f"{value:.4g}", _pvalue(outcome.pvalues.get(letter))]
        for letter, value in outcome.statistics.items()
    ]
    notes = list(outcome.notes)
    if outcome.n_resamples and min(outcome.pvalues.values()) <= 1 / (outcome.n_resamples + 1):
        floor = _pvalue(1 / (outcome.n_resamples + 1))
        notes.append(f"{floor} is the smallest p-value that this many permutations can give.")
    finding += " The strongest:" * (len(listed) < total)
    return Report(display.title, _setting(outcome), verdict, finding, subsets, combinations, notes)


def _setting(outcome: Outcome) -> str:
    display, d = outcome._display, len(outcome._display.names)
    rows = _count(outcome.n, "row")
    if outcome.n_dropped:
        rows += f" ({outcome.n_dropped:,} more dropped for missing values)"
    margins = f"lags 0 to {d - 1}" if display.noun == "lags" else f"{d:,} {display.noun}"
    if outcome.max_order == d:
        subsets = "every subset"
    else:
        subsets = (
            "pairs only" if outcome.max_order == 2 else f"subsets of up to {outcome.max_order}"
        )
    method = (
        _count(outcome.n_resamples, "permutation")
        if outcome.n_resamples
        else "large-sample p-values"
    )
    return f"{rows}, {margins}, {subsets}, {method}"


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def _pvalue(pvalue: float | None, log_pvalue: float | None = None) -> str:
    if pvalue is None:
        return "none"
    if pvalue > SMALLEST_PVALUE:
        return f"{pvalue:.3g}"
    return "< 1e-307" if log_pvalue is None else f"1e{round(log_pvalue / math.log(10))}"
