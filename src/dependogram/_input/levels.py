"""The levels of nominal columns: their codes, and what a report should say of them.

Levels are numbered by decreasing frequency. Their order matters wherever a statistic cannot afford
them all: the score and adaptive kernels pool the last ones, and a truncated expansion drops terms.
Equally frequent levels must then be ordered somehow. Their names would let a relabelling change the
result. Their first appearance would let a sort change it, and in a table sorted by another column
it would choose the levels that lie at that column's lower end, which biases the test.

So they are ordered by lot, and the lot is drawn from the table itself. Each level gets a hash of
the ranks that the other columns take on its rows. The hashes put the levels in an order that is the
same for any copy of the table, and they seed a shuffle of that order. The outcome is as good as
independent of the dependence in the data, so the permutation null still holds.

Nominal columns describe each other's levels by colour refinement (the Weisfeiler-Leman heuristic
for graph isomorphism). Levels that still have one hash are nearly always interchangeable: swapping
them gives the same table. The exceptions are perfectly regular designs of nominal columns alone.
"""

from __future__ import annotations

import unicodedata
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._types import IntArray
from .._words import join_words, quoted
from .columns import GIVE_AN_ORDER, Column
from .text import marks_a_gap, marks_a_total

_Hashes: TypeAlias = NDArray[np.uint64]

# Each round tells levels apart by their neighbours one step further off. Where each level meets a
# few others, this many rounds reach thousands of them.
_REFINEMENTS = 6


def number_levels(columns: Sequence[Column]) -> list[Column]:
    """Renumber the levels of the nominal columns from 0. Some row must hold each level.

    The codes depend on neither the levels' names nor the rows' order.
    """
    numbered = list(columns)
    nominal = {j: column for j, column in enumerate(columns) if column.levels}
    counts = {j: np.bincount(column.keys) for j, column in nominal.items()}
    if any(len(np.unique(sizes)) < len(sizes) for sizes in counts.values()):
        lots = _draw_lots(columns, nominal)
    else:
        lots = {j: np.arange(len(sizes)) for j, sizes in counts.items()}
    for j, column in nominal.items():
        order = np.lexsort((lots[j], -counts[j]))
        levels = tuple(column.levels[k] for k in order.tolist())
        numbered[j] = column._replace(keys=np.argsort(order)[column.keys], levels=levels)
    return numbered


def _draw_lots(columns: Sequence[Column], nominal: Mapping[int, Column]) -> dict[int, IntArray]:
    """Return each level's place in a random order, for the ``nominal`` columns by position."""
    rows = _describe_rows(columns, nominal)
    lots = {}
    # A column with few levels goes first, since the levels of another may be nested in its own.
    sums = {j: int(_hashed(_describe_levels(c, rows), 0).sum()) for j, c in nominal.items()}
    for salt, j in enumerate(sorted(nominal, key=lambda j: (len(nominal[j].levels), sums[j]))):
        column = nominal[j]
        hashes = _describe_levels(column, rows)
        shuffle = np.random.default_rng(int(hashes.sum())).permutation(len(hashes))
        lots[j] = shuffle[np.argsort(np.argsort(hashes, kind="stable"))]
        rows[~column.missing] += _hashed(lots[j], salt)[column.keys]
    return lots


def _describe_rows(columns: Sequence[Column], nominal: Mapping[int, Column]) -> _Hashes:
    """Hash all that can be said of each row without its levels' names or the columns' order."""
    rows, cells = np.zeros((2, len(columns[0].missing)), dtype=np.uint64)
    for j, column in enumerate(columns):
        if j in nominal:
            cells[~column.missing] += _hashed(nominal[j].keys, j)
        else:
            rows[~column.missing] += _hashed(np.unique(column.keys, return_inverse=True)[1], 1)
    _, cell, cell_counts = np.unique(cells, return_inverse=True, return_counts=True)
    rows += _hashed(cell_counts[cell], 2)
    for _ in range(_REFINEMENTS):
        described = [(column, _describe_levels(column, rows)) for column in nominal.values()]
        for column, hashes in described:
            rows[~column.missing] += _hashed(hashes, int(_hashed(hashes, 0).sum()))[column.keys]
    return rows


def _describe_levels(column: Column, rows: _Hashes) -> _Hashes:
    """Hash each level's set of rows. A sum does not depend on their order."""
    hashes = np.zeros(len(column.levels), dtype=np.uint64)
    np.add.at(hashes, column.keys, _hashed(rows[~column.missing], 0))
    return hashes


def _hashed(values: NDArray[Any], salt: int) -> _Hashes:
    """Scramble integers, in another way for each ``salt``, by the output function of SplitMix64."""
    bits = values.astype(np.uint64) + np.uint64((salt + 1) * 0x9E3779B97F4A7C15 % 2**64)
    for shift, multiplier in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB):
        bits ^= bits >> np.uint64(shift)
        bits *= np.uint64(multiplier)
    bits ^= bits >> np.uint64(31)
    return bits


def advice_on_order(labels: Sequence[Hashable], levels: Sequence[Sequence[Hashable]]) -> str:
    """Return the note that lists the columns that have levels, or "" if none has."""
    columns = zip(labels, levels, strict=True)
    if not (listed := [f"{label!r} ({len(names)} levels)" for label, names in columns if names]):
        return ""
    return (
        f"Read as nominal, with no order among the levels: {join_words(listed)}. If the levels "
        f"have an order, giving it adds power against a trend: use {GIVE_AN_ORDER}."
    )


def doubts_on_levels(
    labels: Sequence[Hashable], levels: Sequence[Sequence[Hashable]]
) -> Iterator[str]:
    """Yield a note for each kind of level that may not mean what it was taken for."""
    texts = [
        (label, sorted(name for name in names if isinstance(name, str)))
        for label, names in zip(labels, levels, strict=True)
        if names
    ]
    for find, note in _DOUBTS:
        doubtful = ((label, find(names)) for label, names in texts)
        if places := [f"{quoted(names)} in column {label!r}" for label, names in doubtful if names]:
            yield note.format("; ".join(places))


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
