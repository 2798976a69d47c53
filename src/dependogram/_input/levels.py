"""The levels of nominal columns, and what a report should say of them."""

from __future__ import annotations

import unicodedata
from collections.abc import Callable, Hashable, Sequence

import numpy as np

from .._types import IntArray
from .faults import join_words
from .text import marks_a_gap, marks_a_total

GIVE_AN_ORDER = "pandas.Categorical(values, categories=[...], ordered=True) or polars.Enum"


def find_levels(items: Sequence[Hashable]) -> tuple[list[Hashable], IntArray]:
    """Return the distinct items, and each item's position among them."""
    positions = {level: position for position, level in enumerate(dict.fromkeys(items))}
    codes = np.fromiter(map(positions.__getitem__, items), dtype=np.intp, count=len(items))
    return list(positions), codes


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
        (label, sorted(level for level in levels if isinstance(level, str)))
        for label, levels in columns
    ]
    for find, note in _DOUBTS:
        places = [
            f"{join_words(map(repr, found))} in column {label!r}"
            for label, levels in texts
            if (found := find(levels))
        ]
        if places:
            notes.append(note.format("; ".join(places)))
    return notes


def _find_twins(levels: Sequence[str]) -> list[str]:
    """Return two levels that differ only by case, spaces or what does not show in print."""
    seen: dict[str, str] = {}
    for level in levels:
        letters = "".join(unicodedata.normalize("NFKC", level).casefold().split())
        twin = seen.setdefault("".join(filter(str.isprintable, letters)), level)
        if twin != level:
            return [twin, level]
    return []


# Each doubt has a function that finds such levels, and a note. None is an error, since each may be
# meant: "Aa" is not the genotype "AA", and "NA" can be North America.
_DOUBTS: tuple[tuple[Callable[[Sequence[str]], list[str]], str], ...] = (
    (
        _find_twins,
        "Levels that differ only by case, spaces or encoding were kept apart: {}. If they mean "
        "the same, merge them, as with .str.strip().str.lower().",
    ),
    (
        lambda levels: list(filter(marks_a_gap, levels)),
        "Read as levels, not as missing values: {}. If they mark gaps, say so when reading the "
        "file (na_values= in pandas, null_values= in polars).",
    ),
    (
        lambda levels: list(filter(marks_a_total, levels)),
        "Read as levels: {}. If those rows sum the others, they are not observations: drop them.",
    ),
)
