"""The score kernels: D = z zᵀ, so that B_A = n r_A², with r_A the mean product of the scores z."""

from __future__ import annotations

from functools import cached_property
from typing import ClassVar

import numpy as np

from ..features import Features, of_each_column
from ..margin import Margin
from ..score_functions import SCORE_FUNCTIONS, ScoreFunction
from .finite import FiniteKernel
from .nominal import level_indicators, on_pooled_levels, rare_level_first


class ScoreKernel(FiniteKernel):
    """A value's score is the mean of a(u) over the ranks that it covers, standardised.

    A group has its columns' scores, and a nominal column its levels' indicators, made orthonormal.
    """

    function: ClassVar[ScoreFunction]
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

    @property
    def exact_rank(self) -> int:
        """The number of scores."""
        return len(self.factor)

    def cautions(self, name: str) -> list[str]:
        """Refuse a group with too many columns, and say which levels are pooled."""
        return super().cautions(name) + on_pooled_levels(self.margin, name)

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
