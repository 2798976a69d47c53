"""Which series leads which, in sentences."""

from __future__ import annotations

from .._findings.leads import LagRange
from .._findings.outcome import Display
from .._input.time_steps import Step
from .._types import IntArray
from .words import counted

# This keeps the paragraph to a few lines.
_MOST_PAIRS = 6


def on_leads(display: Display, links: IntArray) -> list[str]:
    """Say which series leads in each of the links at these positions, as far as the data show."""
    leads, pairs = display.leads, links[links < display.n_pairs].tolist()
    if leads is None or not pairs:
        return []
    if leads.doubt:
        return [f"No leader is named, since {leads.doubt}."]
    clauses, named = [], pairs[:_MOST_PAIRS]
    for k in named:
        names = (display.names[j] for j in display.variables_of(k))
        first, second = (f"series {name}" if name.isdigit() else name for name in names)
        each_way = (_clause(first, second, lags, leads.step) for lags in leads.of(k))
        clauses.append(", and in turn ".join(each_way))
    rest = f" ({counted(len(pairs) - len(named), 'more pair')} not named)" * (pairs != named)
    lines = [f"With {100 * (1 - leads.alpha):g}% confidence, {'; '.join(clauses)}{rest}."]
    if any(lags.is_open for k in named for lags in leads.of(k)):
        lines.append(f"A dependence may peak beyond max_lag={display.max_lag}: raise it to see.")
    return lines


def _clause(first: str, second: str, lags: LagRange, step: Step) -> str:
    """Say what one range of lags shows about two series."""
    if lags.sign:
        leader, follower = (first, second)[:: lags.sign]
        least, most = sorted([abs(lags.low), abs(lags.high)])
        if lags.is_open:
            return f"{leader} leads {follower} by {step.times(least)} or more"
        start = f"{least * step.size:,} to " * (least < most)
        return f"{leader} leads {follower} by {start}{step.times(most)}"
    if lags.low == lags.high:
        return f"{first} and {second} are most dependent at lag 0"
    return (
        f"{first} and {second} peak between lags {lags.low} and {lags.high}, so no leader is known"
    )
