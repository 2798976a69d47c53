"""Which series leads which, in sentences."""

from __future__ import annotations

from .._findings.leads import LagRange
from .._findings.outcome import Display
from .._input.time_steps import Step
from .._types import IntArray
from .._words import counted

# This keeps the paragraph to a few lines.
_MOST_PAIRS = 6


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
