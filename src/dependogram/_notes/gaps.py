"""Notes on the gaps that ``nan_policy="pairwise"`` keeps: what they follow, and what they cost."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence

import numpy as np
from scipy import special

from .._designs.gaps import MIN_COMPLETE_ROWS
from .._designs.table import Ranked
from .._linalg import product
from .._types import BoolArray, FloatArray, IntArray
from .._words import agreeing, join_words, named

# A note describes the gaps of this many variables at most.
_MAX_NAMED = 4
# A note counts the tested subsets that have fewer complete rows than this.
_FEW_ROWS = 10
# The check needs no more rows than this to see what could matter.
_ENOUGH_ROWS = 5000
# The chance, at most, that anything is reported of gaps that fall at random.
_FALSE_ALARM = 0.002
# Of a nominal column's levels, this many of the most frequent are checked.
_MAX_LEVELS = 8


def on_gaps(ranked: Ranked, labels: Sequence[Hashable]) -> Iterator[str]:
    """Say if the gaps of one variable follow the values of others, and what that changes."""
    if ranked.present is None:
        return
    some = np.s_[:, :: -(-ranked.present.shape[1] // _ENOUGH_ROWS)]
    present, ranks, owners = ranked.present[some], [], []
    for j, (margin, rows) in enumerate(zip(ranked.margins, ranked.orders[0][some], strict=True)):
        scaled = margin.ranks.take(rows, axis=1, mode="clip") / margin.n - 1
        ranks.append(np.where(present[j], scaled, np.nan))
        owners += [j] * margin.width
    nominal = [flag for margin in ranked.margins for flag in margin.nominal]
    followed: dict[int, dict[int, None]] = {}  # for each margin, the others in order, once each
    for a, column in informative_gaps(~present, np.concatenate(ranks), nominal):
        followed.setdefault(a, {})[owners[column]] = None
    clauses = [f"those of {labels[a]!r} follow {named(labels, [*followed[a]])}" for a in followed]
    if len(clauses) > _MAX_NAMED:
        clauses[_MAX_NAMED:] = ["and so on"]
    note = (
        f"The gaps do not fall at random: {'; '.join(clauses)}. Each finding is about the rows "
        "that are complete for it, and may not hold in the others."
    )
    if any(len(others) > 1 for others in followed.values()):
        note += " Rows chosen by two variables can show a dependence that the whole table lacks."
    if followed:
        yield f"{note} To test the gaps themselves, add a column that marks them, as isna() does."


def informative_gaps(
    missing: BoolArray, ranks: FloatArray, nominal: Sequence[bool]
) -> list[tuple[int, int]]:
    """List the (a, b) for which the gaps of variable a follow column b, the plainest first.

    A function g of a column's ranks is added up over the rows where the variable is missing. If the
    gaps fall at random, that sum is one of a sample without replacement, of known mean and
    variance. ``missing`` has a row for each variable. ``ranks`` has one for each column, on a
    scale from −1 to 1, with NaN at that column's gaps.
    """
    tried = ((b, g) for b in range(len(ranks)) for g in _functions(ranks[b], nominal[b]))
    columns, functions = zip(*tried, strict=True)
    present = np.isfinite(ranks[list(columns)]).astype(np.float64)
    values, gaps = np.nan_to_num(functions) * present, missing.astype(np.float64)
    n = np.maximum(present.sum(axis=1), 2)
    values -= (values.sum(axis=1) / n)[:, None] * present
    shares = product(gaps, present.T) / n  # of b's rows, in which a has a gap
    spread = np.sqrt(shares * (1 - shares) * (values**2).sum(axis=1) * n / (n - 1))
    z = -special.ndtri(_FALSE_ALARM / (2 * shares.size))
    # The second term allows for the long tail that rare values or rare gaps give (Bernstein).
    limit = z * spread + z * z / 3 * np.abs(values).max(axis=1) + np.finfo(float).tiny
    excess = np.abs(product(gaps, values.T)) / limit
    pairs = np.argwhere(excess > 1)[np.argsort(-excess[excess > 1])]
    return list(dict.fromkeys((a, columns[k]) for a, k in pairs.tolist()))


def _functions(ranks: FloatArray, is_nominal: bool) -> Iterator[FloatArray]:
    """Yield what gaps could follow: high or extreme ranks, or the levels of a nominal column."""
    if is_nominal:
        levels, counts = np.unique(ranks[np.isfinite(ranks)], return_counts=True)
        yield from (1.0 * (ranks == level) for level in levels[np.argsort(-counts)[:_MAX_LEVELS]])
    else:
        yield from (ranks, ranks**2)


def on_short_subsets(subset_n: IntArray, untestable: BoolArray, n: int) -> Iterator[str]:
    """Count the subsets that gaps left untested, and those that they left with few of n rows."""
    if count := int(untestable.sum()):
        short = int((subset_n[untestable] < MIN_COMPLETE_ROWS).sum())
        causes = {
            f"fewer than {MIN_COMPLETE_ROWS} complete rows": short,
            "a variable that varies too little on the complete rows": count - short,
        }
        listed = [f"{k:,} {agreeing(k, 'has', 'have')} {why}" for why, k in causes.items() if k]
        yield (
            f"Some subsets could not be tested: {join_words(listed)}. They get a p-value of 1 and "
            "no strength, and take no part in the verdict."
        )
    if few := int((subset_n[~untestable] < min(_FEW_ROWS, n)).sum()):
        yield (
            f"{few:,} of the tested subsets {agreeing(few, 'has', 'have')} fewer than {_FEW_ROWS} "
            "complete rows (see subset_n), which can show little. Strengths and correlations on so "
            "few are rough."
        )
