"""Features: functions f_γ of a margin's rows, such as the eigenfunctions of its kernel.

If D(i, l) = Σ_γ f_γ(i) f_γ(l), then B_A is a sum of squares of sums Σ_i Π_j f_{γ_j}(i), each of
which takes time linear in n. That is the expansion of Proposition 4.1, in a finite sample.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._core.ranks import Margin
from .._linalg import eigenpairs, mix, product
from .._types import FloatArray, IntArray

# A feature repeats the earlier ones if under this share of its length is new.
_ROUNDING = 1e-7


@dataclass(frozen=True, eq=False)
class Features:
    """Feature k takes the value ``table[k, bins[i]]`` on row i of the margin.

    ``indices`` are the γ of Proposition 4.1: 1 for the leading features, and increasing. Those of
    a kernel's eigenfunctions are √(λ_1 / λ_γ), which is γ for an untied column.
    """

    table: FloatArray
    bins: IntArray
    indices: FloatArray

    @classmethod
    def on_runs(cls, table: FloatArray, starts: IntArray, n: int, indices: FloatArray) -> Features:
        """Make features that are constant on runs of rows, which begin at ``starts``."""
        bins = np.repeat(np.arange(len(starts), dtype=np.int32), np.diff(starts, append=n))
        return cls(table, bins, indices)

    def __len__(self) -> int:
        return len(self.table)

    @cached_property
    def shares(self) -> FloatArray:
        """The share of the rows in each bin."""
        return np.bincount(self.bins, minlength=self.table.shape[1]) / len(self.bins)

    def values(self, rows: IntArray | slice = np.s_[:]) -> FloatArray:
        """Return the features at these rows, one feature along the first axis."""
        return self.table.take(self.bins[rows], axis=1)

    @cached_property
    def means(self) -> FloatArray:
        """The mean of each feature."""
        return np.asarray(np.einsum("kb,b", self.table, self.shares))

    @cached_property
    def mean_squares(self) -> FloatArray:
        """The mean square of each feature: its eigenvalue, if it is an eigenfunction."""
        return np.asarray(np.einsum("kb,kb,b->k", self.table, self.table, self.shares))

    def diagonal(self) -> FloatArray:
        """Return Σ f(i)² for each row: D(i, i), if these are all of a kernel's features."""
        return np.asarray(np.einsum("kb,kb->b", self.table, self.table)[self.bins])

    def averaged(self, values: FloatArray) -> FloatArray:
        """Return the mean in each bin of a function of the rows."""
        return np.asarray(np.bincount(self.bins, values) / np.bincount(self.bins))

    def beside(self, *tables: FloatArray) -> Features:
        """Make new features on the same bins from these tables of values, all with γ = 1."""
        table = np.vstack(tables)
        return Features(table, self.bins, np.ones(len(table)))

    def gram(self) -> FloatArray:
        """Return the mean of the product of each two features."""
        return product(self.table * self.shares, self.table.T)

    def squared(self) -> Features:
        """Square the features."""
        return Features(self.table**2, self.bins, self.indices)

    def first(self, count: int) -> Features:
        """Keep the leading features."""
        return Features(self.table[:count], self.bins, self.indices[:count])

    def up_to(self, index: float) -> Features:
        """Keep the features whose index γ is at most this."""
        return self.first(int((self.indices <= index).sum()))

    def pooled(self, starts: IntArray) -> Features:
        """Average the features over coarser bins: the runs of rows that begin at ``starts``."""
        n = len(self.bins)
        sums = [np.add.reduceat(row.take(self.bins), starts) for row in self.table]
        return Features.on_runs(sums / np.diff(starts, append=n), starts, n, self.indices)

    def centred(self) -> Features:
        """Take each feature's mean from it."""
        return Features(self.table - self.means[:, None], self.bins, self.indices)

    def principal(self) -> Features:
        """Return the eigenfunctions of the kernel Σ f(i) f(l), the largest eigenvalue first.

        Each is scaled by the root of its eigenvalue, so that they still add up to that kernel.
        """
        values, vectors = eigenpairs(self.gram())
        largest = values.max(initial=0.0)
        kept = np.flatnonzero(values > _ROUNDING**2 * largest)[::-1]
        table = mix(vectors[:, kept].T, self.table)
        return Features(table, self.bins, np.sqrt(largest / values[kept]))

    def orthonormal(self, new_share: float = _ROUNDING) -> Features:
        """Centre the features, and make each orthogonal to the earlier ones and of variance 1.

        A feature is dropped if what is new in it has under ``new_share`` of its spread.
        """
        centred = self.centred()
        gram, kept = centred.gram(), []
        spreads = np.sqrt(np.diag(gram))
        floors = np.maximum(new_share * spreads, _ROUNDING * spreads.max(initial=0.0))
        weights = np.eye(len(self))  # of what is new in each feature, on the centred features
        for k, new in enumerate(weights):
            if (variance := new @ gram @ new) > floors[k] ** 2:
                new /= np.sqrt(variance)
                weights[k + 1 :] -= np.outer(weights[k + 1 :] @ (gram @ new), new)
                kept.append(k)
        return Features(mix(weights[kept], centred.table), self.bins, self.indices[kept])


def of_each_column(margin: Margin, make: Callable[[Margin], Features]) -> Features:
    """Make features for each column of a group on its own, and merge them in the order of γ."""
    if margin.width == 1:
        return make(margin)
    columns = [(make(column), places[margin.starts]) for column, places in margin.split()]
    table = np.concatenate([features.values(places) for features, places in columns])
    indices = np.concatenate([features.indices for features, _ in columns])
    order = np.argsort(indices, kind="stable")
    return Features.on_runs(table[order], margin.starts, margin.n, indices[order])
