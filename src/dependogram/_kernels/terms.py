"""Which products of features a statistic sums (the multi-indices γ of Proposition 4.1), and how.

A *term* takes one feature from each margin of a subset, and its *component* is
Z_γ = n^(−1/2) Σ_i Π_j f_{γ_j}(i). Under the Cramér–von Mises kernel, Z_γ² has a mean in proportion
to (Π γ_j)⁻², so every sum that is cut short keeps the terms of smallest Π γ_j. The bounds on that
product all stand here. Those that are not whole leave room for a tied column's indices, which are
not quite whole either.

A quadratic kernel's statistic is Σ Z_γ². The adaptive kernel's weighs `Models` of the components.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._core.subsets import Subsets, distinct_rows, members_of
from .._linalg import mix
from .._types import FloatArray, IntArray
from .features import Features

# Each of the `Models` adds this much to the expected sum of the Z²: about what a test can just
# detect.
_SIGNAL = 48
# A model's weight is the sum of its components' Π γ_j to the power of minus this, so that smooth
# models with few components count most.
_DECAY = 0.6
# A fast wave has no smooth components. So from this octave of γ on (9 to 16), each octave is also
# a model by itself.
_FIRST_WAVE_OCTAVE = 4
# A rule chooses a subset's terms, given the indices γ of each of its margins.
_Rule: TypeAlias = Callable[[list[FloatArray]], IntArray]


class Budget(NamedTuple):
    """The largest Π γ_j of a term, for each size of subset; the last serves all larger sizes."""

    by_size: tuple[float, ...]

    def terms(self, indices: Sequence[FloatArray], most: int) -> IntArray:
        """Choose a subset's terms, given each margin's indices γ.

        Of more than ``most``, keep the smallest products, which have the largest eigenvalues.
        """
        largest = self.by_size[: len(indices) - 1][-1]
        choices, products = np.zeros((1, 0), dtype=np.int32), np.ones(1)
        for of_margin in indices:
            grown = np.outer(products, of_margin)
            old, new = np.nonzero(grown <= largest)
            if len(old) > most:
                kept = np.argsort(grown[old, new], kind="stable")[:most]
                old, new = old[kept], new[kept]
            choices = np.column_stack([choices[old], new.astype(np.int32)])
            products = grown[old, new]
        return choices


class Budgets(NamedTuple):
    """The terms and features that a kind of kernel keeps, for each of its uses."""

    plain: Budget  # without covariates
    lagged: Budget  # between series, where each term is summed at every lag
    conditional: Budget  # given covariates, where each two terms have a covariance
    conditional_index: float  # the largest γ of a feature given covariates, in a short table
    adjusted_index: float  # and of a series that covariates are taken out of


#: Every term, as far as there is room.
EVERY_TERM = Budget((math.inf,))
#: For kernels whose statistic is Σ Z_γ².
QUADRATIC_BUDGETS = Budgets(
    # Only a truncated statistic is cut. Pairs of untied columns keep the terms with Π γ_j ≤ 32.
    plain=Budget((33, 200)),
    # For untied series, the terms beyond have under 1% of the null variance.
    lagged=Budget((33, 17)),
    conditional=Budget((16.5, 8.3, 4.2, 2.1)),
    # The later features hold 0.1% of an untied pair's null variance.
    conditional_index=8.5,
    adjusted_index=8.5,
)
#: The adaptive kernel weighs rough features more. Its terms define its statistic, so series have
#: the same ones as a table.
ADAPTIVE_BUDGETS = Budgets(
    plain=(_ADAPTIVE := Budget((64, 16, 8, 4, 2))),
    lagged=_ADAPTIVE,
    conditional=Budget((32.5, 16.5, 8.3, 4.2, 2.1)),
    conditional_index=16,
    adjusted_index=math.inf,
)
#: For the splits of a subset of three or more, under any kernel: the adaptive kernel's terms.
SPLIT_BUDGET = ADAPTIVE_BUDGETS.conditional
#: For a strength given covariates: these terms hold nearly all of an untied pair's Σ λ².
STRENGTH_BUDGET = Budget((16.5,))


def by_term(by_feature: Sequence[FloatArray], terms: IntArray) -> FloatArray:
    """Look up a value of each margin's features, such as γ, with a row for each term."""
    pairs = zip(by_feature, terms.T, strict=True)
    return np.column_stack([values[taken] for values, taken in pairs])


def variance_factor(n: Any, size: Any) -> Any:
    """Return the permutation variance of a component of k margins on n rows, over its limit.

    That is 1 + (n − 1) ρᵏ with ρ = −1 / (n − 1), and 0 for one row. It is also the permutation mean
    of B_A, over the product of the mean D_j(i, i).
    """
    return np.where(n > 1, 1 - (-1 / np.maximum(n - 1, 1)) ** (size - 1), 0.0)


class TermGroup(NamedTuple):
    """Subsets whose margins have the same indices, and so the same terms."""

    positions: IntArray  # of the subsets
    margins: IntArray  # (subsets, size)
    choices: IntArray  # (terms, size): a feature of each margin
    indices: FloatArray  # (terms, size): the index γ of each of those features


class SubsetTerms:
    """The terms of every subset, group by group and then subset by subset."""

    def __init__(self, features: Sequence[Features], subsets: Subsets, rule: _Rule) -> None:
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


class Models(NamedTuple):
    """A mixture of models, each of which gives some components the variance 1 + τ in place of 1.

    Components that every model treats alike form a *cell*.
    """

    cells: FloatArray  # (cells, components): 1 if the component is in the cell
    variances: FloatArray  # (models, cells): τ
    weights: FloatArray  # of the models; they add up to 1

    @classmethod
    def of(cls, indices: FloatArray) -> Models:
        """Make the models for components with these rows of indices γ.

        The octave of an index is ⌈log₂ γ⌉. There are three kinds of model. A *box* holds the
        components up to some octave in each margin, and suits smooth dependence. A *cube* is a box
        with equal sides, less the components with an odd index, and suits rings, crosses and joint
        tails. A *band* holds one high octave of one margin with γ = 1 in the others: a wave.
        """
        traits = np.column_stack([np.ceil(np.log2(indices)), (indices % 2 == 0).all(axis=1)])
        kinds, which = np.unique(traits, axis=0, return_inverse=True)
        cells = 1.0 * (which.reshape(-1) == np.arange(len(kinds))[:, None])
        octaves, even = kinds[:, :-1], kinds[:, -1] > 0
        corners = np.unique(octaves, axis=0)
        boxes = np.asarray((octaves <= corners[:, None]).all(axis=2))
        cubes = boxes[np.ptp(corners, axis=1) == 0] & even
        waves = ((corners > 0).sum(axis=1) == 1) & (corners.max(axis=1) >= _FIRST_WAVE_OCTAVE)
        bands = (octaves == corners[waves, None]).all(axis=2)
        members = 1.0 * np.vstack([boxes, cubes[cubes.any(axis=1)], bands])
        weights = (members @ (cells @ indices.prod(axis=1))) ** -_DECAY
        variances = _SIGNAL * members / (members @ cells.sum(axis=1))[:, None]
        return cls(cells, variances, weights / weights.sum())

    @property
    def sizes(self) -> FloatArray:
        """The number of components in each cell."""
        return np.asarray(self.cells.sum(axis=1))

    def of_components(self, z: FloatArray) -> FloatArray:
        """Return the statistics, given the components Z along the last axis."""
        squares = mix(self.cells, z.reshape(-1, z.shape[-1]).T ** 2)
        return self.statistic(squares).reshape(z.shape[:-1])

    def statistic(self, squares: FloatArray) -> FloatArray:
        """Return log(1 + Σ weight × likelihood ratio), from sums of Z² shaped (cells, samples)."""
        tau = self.variances
        logs = mix(tau / (1 + tau) / 2, squares)
        logs += (np.log(self.weights) - np.log1p(tau) @ self.sizes / 2)[:, None]
        largest = logs.max(axis=0)
        logs -= largest
        with np.errstate(under="ignore"):
            return np.asarray(np.logaddexp(0, largest + np.log(np.exp(logs, out=logs).sum(axis=0))))
