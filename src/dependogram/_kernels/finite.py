"""Two kinds of kernel that are sums of a few products of features.

One approximates the kernel of a large group. The others are the score kernels, for which D = z zᵀ,
so that B_A = n r_A², with r_A the mean product of the scores z.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from .._core.ranks import Margin
from .._core.scores import SCORE_FUNCTIONS, ScoreFunction
from .._linalg import mix
from .._parallel.runner import checkpoint
from .._types import FloatArray
from .base import FiniteKernel, QuadraticKernel
from .features import Features, of_each_column
from .invariants import inverse_root
from .nominal import level_indicators, rare_level_first

# The Nyström approximation interpolates a kernel between this many rows, which leaves a group of
# two or three columns within 2% of its first eigenvalue.
_NYSTROM_LANDMARKS = 192
# It keeps this many features, since every later sum over the rows takes time in proportion.
_NYSTROM_FEATURES = 16
# They are chosen on this many rows, and evaluated on as many at a time, which takes 6 MB.
_NYSTROM_ROWS = 4096


class Nystrom(FiniteKernel):
    """The Nyström approximation of a large group's kernel, with the kernel's own diagonal.

    It spares a long table the pass over all pairs of rows that a group's moments would take.
    """

    exact_rank = None

    def __init__(self, kernel: QuadraticKernel) -> None:
        super().__init__(kernel.margin)
        self.kind, self._kernel = kernel.kind, kernel

    @property
    def key(self) -> tuple[Any, ...]:
        """A key for caches, which tells the approximation from the true kernel."""
        return Nystrom, self._kernel.key

    def diagonal_entries(self) -> FloatArray:
        """Return the true J(i, i)."""
        return self._kernel.diagonal_entries()

    @cached_property
    def factor(self) -> Features:
        """The leading eigenfunctions of J(·, S) J(S, S)⁻¹ J(S, ·), with S the landmark rows."""
        margin, entries = self.margin, self._kernel.entries
        marks = margin.landmarks(_NYSTROM_LANDMARKS)[:, None]
        weights = inverse_root(entries(marks, marks[:, 0]))
        sample = mix(weights, entries(marks, np.linspace(0, self.n - 1, _NYSTROM_ROWS).astype(int)))
        # The inverse root lists the principal directions from the smallest up.
        directions = inverse_root(sample @ sample.T)[::-1][:_NYSTROM_FEATURES]
        weights = directions / np.linalg.norm(directions, axis=1, keepdims=True) @ weights
        table = np.empty((len(weights), margin.n_distinct))
        for start in range(0, margin.n_distinct, _NYSTROM_ROWS):
            checkpoint()
            some = np.s_[start : start + _NYSTROM_ROWS]
            table[:, some] = mix(weights, entries(marks, margin.starts[some]))
        return Features.on_runs(table, margin.starts, self.n, np.ones(len(table)))


class ScoreKernel(FiniteKernel):
    """A value's score is the mean of a(u) over the ranks that it covers, standardised.

    A group has its columns' scores, and a nominal column its levels' indicators, made orthonormal.
    """

    function: ClassVar[ScoreFunction]
    is_orthonormal = True
    left_out: ClassVar = {"B": "it measures the whole copula, of which a score sees one direction"}

    @cached_property
    def factor(self) -> Features:
        """The scores of the margin's columns, centred, orthogonal and of variance 1."""
        scores = of_each_column(self.margin, self._scores).orthonormal()
        return rare_level_first(scores) if self.margin.nominal == (True,) else scores

    @property
    def features(self) -> Features:
        """The scores again: being orthonormal, they are the eigenfunctions of D."""
        return self.factor

    def _scores(self, column: Margin) -> Features:
        """Return the mean of a(u) over each value's ranks, or a nominal column's indicators."""
        if not column.is_ordered_column:
            return level_indicators(column)
        edges = np.append(column.starts, column.n) / column.n
        means = np.diff(self.function.integral(edges)) / np.diff(edges)
        return Features.on_runs(means[None], column.starts, column.n, np.ones(1))


class Spearman(ScoreKernel):
    """a(u) = u: locally best for a pair against Frank's copula."""

    function = SCORE_FUNCTIONS["spearman"]
    title = function.title


class Normal(ScoreKernel):
    """a(u) = Φ⁻¹(u): locally best for a pair against the Gaussian copula."""

    function = SCORE_FUNCTIONS["normal"]
    title = function.title


class Savage(ScoreKernel):
    """a(u) = log u: locally best for a pair against Clayton's copula."""

    function = SCORE_FUNCTIONS["savage"]
    title = function.title
