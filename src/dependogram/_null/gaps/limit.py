"""The large-sample null of a quadratic kernel, when each subset has its own rows.

Each B_A has its own limit law and exact moments. Sums need the covariances too. Write μ_A for the
mean of B_A, n_A for its rows, and p_j = mean D_j(i, i)² / (mean D_j(i, i))². To order 1/n, two
terms remain of the patterns in `moments.patterns`:

- The diagonals Σ_i Π_j D_j(i, i) of A and A′ share the n_{A∪A′} rows that are complete for both.
  Each margin's own Σ_i D_j(i, i) is fixed, which takes out the terms linear in one margin, and
  leaves μ_A μ_A′ n_{A∪A′} / (n_A n_A′) × {Π p_j − 1 − Σ (p_j − 1)}, over j in A ∩ A′.
- If A′ is A with one more margin, whose entries off the diagonal have a mean of −1/n times those
  on it, they add −(μ_A′ / μ_A) Var(B_A) / n_A.

Two pairs have neither term.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ..._linalg import product
from ..._types import FloatArray, IntArray
from ..chi_square_laws import QuadraticLimitNull
from ..moments.subsets import Moments
from ..parts import Summary
from ..specification import Specification

# The covariances are added up over a fixed random sample of this many subsets and rows at most.
# Ten columns have fewer subsets, and more columns have small covariances.
_MAX_SUBSETS, _MAX_ROWS = 1024, 1024


class LimitNullWithGaps(QuadraticLimitNull):
    """The limit laws of the subsets that are tested."""

    def __init__(self, test: Specification, summary: Summary) -> None:
        self._summary = summary
        super().__init__(*summary.own_margins, test.combinations, {})

    def _computed_moments(self) -> Moments:
        """Return the moments of the statistics, some of which may be truncated."""
        return self._summary.moments

    def _overlap(self, by_size: FloatArray, by_margin: FloatArray, sds: FloatArray) -> float:
        """Return a weighted sum's variance over the sum of its terms', whose roots are ``sds``."""
        if self._subsets.sizes[len(sds) - 1] == 2:
            return 1.0
        sample, correlations = self._correlations
        weights = np.pad(sds, (0, len(self._subsets) - len(sds)))[sample]
        covariances = (correlations * np.outer(weights, weights)).sum()
        return float(1 + covariances * (len(self._subsets) / len(sample)) ** 2 / (sds**2).sum())

    @cached_property
    def _correlations(self) -> tuple[IntArray, FloatArray]:
        """Some subsets, and the correlations of their statistics, with zeros on the diagonal."""
        parts, rng = self._summary.parts, np.random.default_rng(0)
        sample = np.sort(rng.permutation(len(self._subsets))[:_MAX_SUBSETS])
        is_sampled = np.isin(np.arange(len(self._subsets)), sample)
        columns = list(self._summary.subsets.selected(is_sampled).members())
        own = list(self._subsets.selected(is_sampled).members())
        peaks = np.zeros((len(sample), parts.subsets.d))
        for row, subset, margins in zip(peaks, columns, own, strict=True):
            row[subset] = [self._margins[k].peakedness for k in margins]
        n = np.array([self._margins[margins[0]].n for margins in own])
        mean, sd = self._plain.mean[sample], self._plain.sd[sample]

        # A margin's p can differ between A and A′. Geometric means make the sums matrix products.
        logs = np.sqrt(np.log(np.maximum(peaks, 1.0)))
        roots = np.sqrt(np.maximum(peaks - 1, 0.0))
        excess = np.expm1(product(logs, logs.T)) - product(roots, roots.T)
        inside = (peaks > 0).astype(np.float64)
        common, sizes = product(inside, inside.T), inside.sum(axis=1)
        rows = rng.permutation(parts.design.n)[:_MAX_ROWS]
        present = np.array([parts.design.present_in(j)[rows] for j in range(parts.subsets.d)])
        complete = (product(inside, 1.0 - present) == 0).astype(np.float64)
        # A subset's share of the sampled rows is estimated too, so that errors cancel.
        unit = complete / np.sqrt(np.maximum(complete.sum(axis=1, keepdims=True), 1))
        ratio = mean / sd / np.sqrt(n)
        diagonals = np.outer(ratio, ratio) * product(unit, unit.T) * excess * (common > 1)

        is_nested = (common == sizes[:, None]) & (sizes == sizes[:, None] + 1)
        nested = is_nested * np.outer(sd / mean / n, mean / sd)
        correlations = diagonals - nested - nested.T
        np.fill_diagonal(correlations, 0.0)
        return sample, correlations
