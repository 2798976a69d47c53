"""Which products of features stand for each subset: the multi-indices γ of Proposition 4.1."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..._core.subsets import Subsets, distinct_rows, members_of
from ..._kernels.features import Features
from ..._types import FloatArray, IntArray


class TermGroup(NamedTuple):
    """Subsets whose margins have the same indices, and so the same terms."""

    positions: IntArray  # of the subsets
    margins: IntArray  # (subsets, size)
    choices: IntArray  # (terms, size): a feature of each margin


#: Given the indices of each margin of a subset, returns its terms as rows of choices.
TermRule = Callable[[Sequence[FloatArray]], IntArray]


class SubsetTerms:
    """The terms of every subset, group by group and then subset by subset."""

    def __init__(self, features: Sequence[Features], subsets: Subsets, rule: TermRule) -> None:
        self.features = tuple(features)
        self.groups: list[TermGroup] = []
        numbers: dict[bytes, int] = {}
        kinds = np.array([numbers.setdefault(f.indices.tobytes(), len(numbers)) for f in features])
        start = 0
        for block in subsets.by_size:
            first, which = distinct_rows(kinds[block])
            for example, rows in zip(block[first], members_of(which), strict=True):
                choices = rule([features[j].indices for j in example])
                self.groups.append(TermGroup(start + rows, block[rows], choices))
            start += len(block)

    def __len__(self) -> int:
        return sum(len(group.positions) * len(group.choices) for group in self.groups)

    def feature_numbers(self) -> list[IntArray]:
        """Return the terms as rows of features, which are numbered through the margins in turn."""
        firsts = np.cumsum([0, *map(len, self.features)], dtype=np.int32)
        return [
            (firsts[group.margins][:, None] + group.choices).reshape(-1, group.choices.shape[1])
            for group in self.groups
        ]

    def split(self, values: FloatArray) -> Iterator[tuple[TermGroup, FloatArray]]:
        """Yield each group with its part of rows of values, shaped (rows, subsets, terms)."""
        start = 0
        for group in self.groups:
            shape = len(values), len(group.positions), len(group.choices)
            yield group, values[:, start : start + shape[1] * shape[2]].reshape(shape)
            start += shape[1] * shape[2]

    def totals(self, values: FloatArray) -> FloatArray:
        """Add up rows of values, one for each term, by subset."""
        starts, order = self._layout
        return np.asarray(np.add.reduceat(values, starts, axis=1).take(order, axis=1))

    def power_sums(self, power: int, units: FloatArray) -> FloatArray:
        """Add up a power of the terms' eigenvalues by subset, each margin's in its own unit."""
        values = (
            np.concatenate([f.mean_squares / u for f, u in zip(self.features, units, strict=True)])
            ** power
        )
        products = np.concatenate([values[block].prod(axis=1) for block in self.feature_numbers()])
        return self.totals(products[None]).ravel()

    @functools.cached_property
    def _layout(self) -> tuple[IntArray, IntArray]:
        """Where each subset's terms start, and the order that puts the subsets back in theirs."""
        sizes = np.concatenate([np.full(len(g.positions), len(g.choices)) for g in self.groups])
        return np.cumsum(sizes) - sizes, np.argsort(
            np.concatenate([g.positions for g in self.groups])
        )
