"""The levels of nominal columns: their codes, and what a report should say of them."""

from __future__ import annotations

from collections.abc import Hashable, Sequence

import numpy as np

from .._types import IntArray
from .faults import join_words
from .text import marks_a_gap

GIVE_AN_ORDER = "pandas.Categorical(values, categories=[...], ordered=True) or polars.Enum"


def find_levels(items: Sequence[Hashable]) -> tuple[list[Hashable], IntArray]:
    """Return the distinct items, and each item's position among them."""
    positions = {level: position for position, level in enumerate(dict.fromkeys(items))}
    codes = np.fromiter(map(positions.__getitem__, items), dtype=np.intp, count=len(items))
    return list(positions), codes


def number_levels(codes: IntArray) -> IntArray:
    """Renumber from 0 by decreasing frequency, then by first appearance, as any container would."""
    _, first, inverse, counts = np.unique(
        codes, return_index=True, return_inverse=True, return_counts=True
    )
    return np.argsort(np.lexsort((first, -counts)))[inverse]


def describe_levels(columns: Sequence[tuple[Hashable, Sequence[Hashable]]]) -> list[str]:
    """Return the notes on nominal columns, given each one's label and levels."""
    if not columns:
        return []
    listed = join_words(f"{label!r} ({len(levels)} levels)" for label, levels in columns)
    notes = [
        f"Read as nominal, with no order among the levels: {listed}. If the levels have an "
        f"order, giving it adds power against a trend: use {GIVE_AN_ORDER}."
    ]
    texts = [
        (label, [level for level in levels if isinstance(level, str)]) for label, levels in columns
    ]
    twins = [
        f"{pair[0]!r} and {pair[1]!r} in column {label!r}"
        for label, levels in texts
        if (pair := _find_twins(levels))
    ]
    if twins:
        notes.append(
            f"Levels that differ only by case or spaces were kept apart: {'; '.join(twins)}. "
            "If they mean the same, merge them, as with .str.strip().str.lower()."
        )
    markers = [
        f"{join_words(found)} in column {label!r}"
        for label, levels in texts
        if (found := [repr(level) for level in levels if marks_a_gap(level)])
    ]
    if markers:
        notes.append(
            f"Read as levels, not as missing values: {'; '.join(markers)}. If they mark gaps, "
            "say so when reading the file (na_values= in pandas, null_values= in polars)."
        )
    return notes


def _find_twins(levels: Sequence[str]) -> tuple[str, str] | None:
    """Return two levels that differ only by case or spaces."""
    seen: dict[str, str] = {}
    for level in levels:
        twin = seen.setdefault("".join(level.split()).casefold(), level)
        if twin != level:
            return twin, level
    return None
