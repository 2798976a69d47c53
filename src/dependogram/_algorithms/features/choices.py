"""The terms of all the subsets of a test, in groups of subsets that have the same ones."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..._core.subsets import Subsets, distinct_rows, members_of
from ..._kernels.features import Features
from ..._kernels.terms import by_term
from ..._types import FloatArray, IntArray


class TermGroup(NamedTuple):
    """Subsets whose margins have the same indices, and so the same terms."""

    positions: IntArray  # of the subsets
    margins: IntArray  # (subsets, size)
    choices: IntArray  # (terms, size): a feature of each margin
    indices: FloatArray  # (terms, size): the index γ of each of those features


class SubsetTerms:
    """The terms of every subset, group by group and then subset by subset.

    The ``rule`` chooses a subset's terms, given the indices γ of each of its margins.
    """

    def __init__(
        self,
        features: Sequence[Features],
        subsets: Subsets,
        rule: Callable[[list[FloatArray]], IntArray],
    ) -> None:
        self.features = tuple(features)
        self.groups: list[TermGroup] = []
        numbers: dict[bytes, int] = {}
        kinds = np.array([numbers.setdefault(f.indices.tobytes(), len(numbers)) for f in features])
        start = 0
        for members in subsets.by_size:
            first, which = distinct_rows(kinds[members])
            for example, rows in zip(members[first], members_of(which), strict=True):
                choices = rule(indices := [features[j].indices for j in example])
                group = TermGroup(start + rows, members[rows], choices, by_term(indices, choices))
                self.groups.append(group)
            start += len(members)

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
        """Yield each group with its columns of rows of values, shaped (rows, subsets, terms)."""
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
        """Add up a power of the terms' eigenvalues by subset, each margin's in its unit."""
        scaled = [f.mean_squares / unit for f, unit in zip(self.features, units, strict=True)]
        values = np.concatenate(scaled) ** power
        products = np.concatenate([values[terms].prod(axis=1) for terms in self.feature_numbers()])
        return self.totals(products[None]).ravel()

    @functools.cached_property
    def _layout(self) -> tuple[IntArray, IntArray]:
        """Where each subset's terms start, and the order that puts the subsets back in theirs."""
        sizes = np.concatenate([np.full(len(g.positions), len(g.choices)) for g in self.groups])
        positions = np.concatenate([group.positions for group in self.groups])
        return np.cumsum(sizes) - sizes, np.argsort(positions)
