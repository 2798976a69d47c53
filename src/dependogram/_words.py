"""Numbers and lists, as a sentence gives them."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Sequence

from ._types import SMALLEST_PVALUE

# Enough to write any float exactly.
_ALL_DIGITS = 17
# A note names this many variables at most.
_MOST_NAMED = 5


def agreeing(number: int, one: str, several: str) -> str:
    """Choose the verb or the pronoun that agrees with a number."""
    return one if number == 1 else several


def plural(noun: str, number: int) -> str:
    """Write "row" or "rows", as the number requires."""
    return agreeing(number, noun, f"{noun}s")


def counted(number: int, noun: str) -> str:
    """Write "1 row" or "1,200 rows"."""
    return f"{number:,} {plural(noun, number)}"


def join_words(words: Iterable[str]) -> str:
    """Write "a", "a and b" or "a, b and c"."""
    *others, last = words
    return f"{', '.join(others)} and {last}" if others else last


def quoted(labels: Iterable[Hashable]) -> str:
    """Write all the labels, as in "'a', 'b' and 3"."""
    return join_words(map(repr, labels))


def name_columns(labels: Sequence[Hashable], one: str, several: str) -> str:
    """Write "Column 'a' is" or "Columns 'a' and 'b' are", given the two verbs."""
    count = len(labels)
    return f"{plural('Column', count)} {quoted(labels)} {agreeing(count, one, several)}"


def listed(items: Sequence[str], most: int) -> str:
    """Join up to ``most`` items, and count the rest. A single one left over is named too."""
    rest = len(items) - most
    return f"{', '.join(items[:most])} and {rest:,} more" if rest > 1 else ", ".join(items)


def named(labels: Sequence[Hashable], positions: Sequence[int] | None = None) -> str:
    """Quote the first few labels, or those at the first few ``positions``, and count the others."""
    chosen = labels if positions is None else [labels[j] for j in positions]
    rest = len(chosen) - _MOST_NAMED
    if rest <= 1:
        return quoted(chosen)
    return join_words([*map(repr, chosen[:_MOST_NAMED]), f"{rest} more"])


def up_to(size: int) -> str:
    """Name the subsets of at most this size."""
    return "pairs" if size == 2 else f"subsets of up to {size}"


def ranges(numbers: Sequence[int]) -> list[str]:
    """Write increasing integers with each run of three or more as "1 to 3"."""
    runs: list[list[int]] = []
    for number in numbers:
        if runs and runs[-1][-1] == number - 1:
            runs[-1].append(number)
        else:
            runs.append([number])
    texts = ([f"{run[0]} to {run[-1]}"] if len(run) > 2 else [*map(str, run)] for run in runs)
    return [text for of_run in texts for text in of_run]


def magnitude(value: float) -> str:
    """Write a statistic to four digits, and a large one in full."""
    return f"{value:,.0f}" if value >= 1000 else f"{value:.4g}"


def probability(pvalue: float, alpha: float, *, is_bound: bool = False) -> str:
    """Write a p-value to three digits, or as many as keep it on its side of ``alpha``."""
    if pvalue <= SMALLEST_PVALUE:
        return "< 1e-307"
    texts = (f"{pvalue:.{digits}g}" for digits in range(3, _ALL_DIGITS + 1))
    text = next((text for text in texts if (float(text) <= alpha) == (pvalue <= alpha)), "nan")
    return f"<= {text}" if is_bound else text
