"""The verdict, and why it can seem to disagree with the subsets."""

from __future__ import annotations

import numpy as np

from .._findings.outcome import Outcome
from .._words import counted, listed, magnitude, probability, up_to

# A sentence that names more subsets than this is hard to follow.
_MOST_NAMED = 3


def cap_of(name: str) -> int | None:
    """Return the largest size of subset that a statistic such as "M2" looks at."""
    return int(name[1:]) if name[1:] else None


def verdict(outcome: Outcome) -> str:
    """Say whether independence is rejected, or why the test cannot decide."""
    pvalue, level = probability(outcome.pvalue, outcome.alpha), f"{100 * outcome.alpha:g}% level"
    numbers = f"p {pvalue}" if pvalue.startswith("<") else f"p = {pvalue}"
    if has_value(outcome, outcome.statistic_name):
        numbers = f"{outcome.statistic_name} = {magnitude(outcome.statistic)}, {numbers}"
    if why := outcome._display.undecided:
        return f"The test cannot decide at the {level} ({numbers}). {why}"
    answer = "rejected" if outcome.pvalue <= outcome.alpha else "not rejected"
    return f"Independence is {answer} at the {level}: {numbers}."


def has_value(outcome: Outcome, name: str) -> bool:
    """Say whether a statistic has a value. M is a ratio to critical values, so it needs some."""
    return not (name.startswith("M") and np.isinf(outcome.critical_values).all())


def caveats(outcome: Outcome) -> list[str]:
    """Reconcile the verdict with the significant subsets, where they seem to differ."""
    if outcome.pvalue > outcome.alpha:
        return [_found_without_verdict(outcome)] if outcome.significant_subsets else []
    if (own := outcome._display.significant_for_verdict) is not None:
        only = np.flatnonzero(own & ~outcome._display.significant[: len(own)])
        return [_found_by_cap_only(outcome, only.tolist(), len(own))] if len(only) else []
    if outcome.significant_subsets:
        return []
    return [
        f"{outcome.statistic_name} pools the evidence, so it can reject although no subset is "
        "significant on its own: the data show dependence, but not where it lies."
    ]


def _found_without_verdict(outcome: Outcome) -> str:
    """Explain how a subset can be significant although independence is not rejected."""
    name, found = outcome.statistic_name, len(outcome.significant_subsets)
    cap = cap_of(name)
    if cap and len(outcome.significant_subsets[0]) > cap:
        why = f"{name} looks at {up_to(cap)} only"
    else:
        why = f"{name} weighs the evidence as a whole, which can dilute that of a few subsets"
    return (
        f"Yet {counted(found, 'subset')} {'is' if found == 1 else 'are'} significant: {why}. If "
        f"{name} was chosen in advance its verdict stands, and what follows is a lead to confirm."
    )


def _found_by_cap_only(outcome: Outcome, positions: list[int], count: int) -> str:
    """Name the subsets that a statistic such as M2 finds among its ``count``, and M does not."""
    display, name = outcome._display, outcome.statistic_name
    positions = display.by_evidence(np.array(positions)).tolist()
    subsets = listed([f"({', '.join(display.members(k))})" for k in positions], _MOST_NAMED)
    return (
        f"{name} finds {subsets} significant among the {count:,} "
        f"{up_to(len(display.margins(count - 1)))} that it looks at. That no longer holds once all "
        f"{len(outcome.subsets):,} subsets are counted, as they are below."
    )
