"""A subset's statistic given covariates, from the sums of products of its centred features.

With Z_γ = n^(−1/2) Σ_i Π_j f_{jγ_j}(i), a quadratic kernel's statistic is Σ_γ Z_γ², over the γ with
the smallest products, plus the null mean of the rest, which keeps it on the scale of B_A.
A mixture of models takes the Z_γ to be uncorrelated with variance 1, so they
are first made so, by their exact covariance under permutation within the strata.

In a stratum of m rows, let V_j be the mean of f_j f_jᵀ, for margin j's centred features. Two
different rows then have the covariance ρ V_j, with ρ = −1 / (m − 1). The k margins of a subset are
permuted independently, so the sum over the stratum of the tensor product of their features has the
mean 0 and the covariance

    {m + m (m − 1) ρᵏ} ⊗_j V_j.

For a pair that is m² / (m − 1) times V_1 ⊗ V_2, as in the Cochran–Mantel–Haenszel test. It is zero
for three margins in a stratum of two rows, whose two products cancel.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..._core.subsets import distinct_rows, members_of
from ..._designs.covariates.conditional import Strata
from ..._kernels.terms import Budget, Models, SubsetTerms, TermGroup, by_term, variance_factor
from ..._linalg import product
from ..._parallel.runner import checkpoint
from ..._types import FloatArray, IntArray
from .expansion import FeatureAlgorithm

# The subsets' covariance matrices have at most this many entries in all (128 MB), as long as that
# leaves each subset a number of terms in the range. Only groups and nominal columns reach its top.
_MOST_ENTRIES, _TERMS_RANGE = 2**24, (3, 1024)
# Among features of one index, as a nominal column's are, the k-th counts k to this power as much.
_TIE_BREAK = 1e-6
# Entries of all the margins' matrices V that are held at once (16 MB), and the most strata.
_CHUNK_ENTRIES, _CHUNK_STRATA = 2**21, 2048
# Changes of sign are sought in subsets of up to this size.
_MAX_SIGN_ORDER = 3
# Each of their models has this weight, where all the kernel's together have 1.
_WEIGHT = 0.2
# A model with k degrees of freedom adds this much, times √k, to the expected sum of squares, and
# at least the second number: about what a test can just detect.
_SIGNAL_ROOTS, _SIGNAL = 6.0, 24.0
# A variance under this share of the total is rounding error.
_ROUNDING = 1e-12


class _Mixture(NamedTuple):
    """What turns the sums of a group of subsets into adaptive statistics."""

    whiteners: FloatArray
    signs: _SignChanges | None
    models: Models


class Stratified(FeatureAlgorithm[Any]):
    """The sums of the terms of every subset, and the statistics that are made of them."""

    design: Strata[Any]
    family = "stratified"  # type: ignore[assignment]

    @cached_property
    def terms(self) -> SubsetTerms:
        """The terms of the subsets, the smoothest first."""
        pairs, *larger = self.design.sources[0].budgets.conditional.by_size
        most = int(np.clip((_MOST_ENTRIES / self.subsets.n_in_test) ** 0.5, *_TERMS_RANGE))

        budget = Budget((max(pairs, self.design.largest_index), *larger))

        def rule(indices: Sequence[FloatArray]) -> IntArray:
            """Cut between terms of unequal products, so that the margins' order does not matter."""
            graded = [x * np.arange(1, len(x) + 1) ** _TIE_BREAK for x in indices]
            choices = budget.terms(graded, most + 1)
            products = by_term(graded, choices).prod(axis=1)
            limit = products.max() * (1 - _ROUNDING) if len(choices) > most else np.inf
            return choices[np.argsort(products, kind="stable")[: (products < limit).sum()]]

        return SubsetTerms(self.design.features, self.subsets, rule)

    def leaves_out_levels(self) -> bool:
        """Say whether a subset with a nominal column lacks some combinations of its levels."""
        margins = [kernel.margin for kernel in self.design.sources]
        counts = [m.n_distinct - 1 if m.nominal == (True,) else 1 for m in margins]
        return any(
            len(group.choices) < math.prod(counts[j] for j in members)
            for group in self.terms.groups
            for members in group.margins.tolist()
        )

    @cached_property
    def means_left_out(self) -> FloatArray:
        """The null mean of each subset's terms that are not summed, under a quadratic kernel."""
        design = self.design
        kept = self.terms.power_sums(1, np.ones(len(design.features)))
        left_out = self.subsets.products(design.traces) - kept
        return np.asarray(np.where(left_out > _ROUNDING**0.5 * kept, left_out, 0.0))

    def covariances(self) -> list[FloatArray]:
        """Return, for each group of `terms`, the null covariance of each subset's Z_γ."""
        groups = self.terms.groups
        totals = [np.zeros((len(g.margins), len(g.choices), len(g.choices))) for g in groups]
        for sizes, moments in _second_moments(self.design):
            for group, total in zip(groups, totals, strict=True):
                _add_covariances(total, group, sizes, moments)
        return [total / self.design.n for total in totals]

    def models(self) -> list[tuple[Models, IntArray]]:
        """Return the adaptive models of each group of subsets, with its positions."""
        pairs = zip(self.terms.groups, self._mixtures, strict=True)
        return [(mixture.models, group.positions) for group, mixture in pairs]

    def statistics(self, sums: Sequence[FloatArray], orders: IntArray) -> FloatArray:
        """Turn the sums into rows of statistics."""
        design, statistics = self.design, np.zeros((len(orders), len(self.subsets) + 1))
        is_observed = (orders == design.observed).all(axis=(1, 2))
        corrections = np.where(is_observed[:, None], design.variance_corrections(self.subsets), 1.0)
        if not design.kind.has_models:
            statistics[:, :-1] = self.terms.totals(sums[0] ** 2) * corrections**2 / design.n
            statistics[:, :-1] += self.means_left_out
            return statistics
        for (group, totals), mixture in zip(self.terms.split(sums[0]), self._mixtures, strict=True):
            z = (mixture.whiteners @ totals.transpose(1, 2, 0)).transpose(2, 0, 1) / design.n**0.5
            if mixture.signs is not None:
                z = np.concatenate([z, mixture.signs.components(orders)], axis=2)
            z *= corrections[:, group.positions, None]
            statistics[:, group.positions] = mixture.models.of_components(z)
        return statistics

    @cached_property
    def _mixtures(self) -> list[_Mixture]:
        """The adaptive mixture of each group, with models for changes of sign in small subsets."""
        mixtures = []
        for group, covariances in zip(self.terms.groups, self.covariances(), strict=True):
            models, whiteners, signs = Models.of(group.indices), _whitener(covariances), None
            for alike in members_of(np.unique(group.indices.prod(axis=1), return_inverse=True)[1]):
                # Terms of one product have no order, so they are rotated to be treated alike.
                if len(alike) > 1:
                    whiteners[:, alike] = _symmetric(whiteners[:, alike], alike)
            if group.margins.shape[1] <= _MAX_SIGN_ORDER:
                signs = _SignChanges(self.design, group.margins)
            mixtures.append(_Mixture(whiteners, signs, signs.added_to(models) if signs else models))
        return mixtures


def _add_covariances(
    totals: FloatArray, group: TermGroup, sizes: FloatArray, moments: list[FloatArray]
) -> None:
    """Add some strata's share to each subset's covariance matrix of its terms' sums."""
    weights = sizes * variance_factor(sizes, group.choices.shape[1])
    first, which = distinct_rows(group.choices[:, :-1])
    leading, last = group.choices[first, :-1].T, group.choices[:, -1]
    for margins, out in zip(group.margins, totals, strict=True):
        checkpoint()
        # The sum over the strata is one matrix product, of the last margin with the rest.
        factors = (moments[j][c[:, None], c] for j, c in zip(margins, leading, strict=False))
        left, right = math.prod(factors, start=weights), moments[margins[-1]]
        sums = product(left.reshape(-1, len(sizes)), right.reshape(-1, len(sizes)).T)
        sums = sums.reshape(*left.shape[:2], *right.shape[:2])
        out += sums[which[:, None], which, last[:, None], last]


def _second_moments(design: Strata[Any]) -> Iterator[tuple[FloatArray, list[FloatArray]]]:
    """Yield the sizes of some strata, and each margin's V there, with the strata last."""
    entries = sum(len(f) ** 2 for f in design.features)
    count = int(np.clip(_CHUNK_ENTRIES // entries, 1, _CHUNK_STRATA))
    pieces = [
        positions[start : start + count]
        for positions in design.strata_by_size
        for start in range(0, len(positions), count)
    ]
    while pieces:
        chunk = [pieces.pop()]
        while pieces and sum(map(len, chunk)) + len(pieces[-1]) <= count:
            chunk.append(pieces.pop())
        sizes = np.concatenate([np.full(len(piece), 1.0 * piece.shape[1]) for piece in chunk])
        yield sizes, [_mean_products(f.table, chunk) for f in design.features]


def _mean_products(table: FloatArray, chunk: list[IntArray]) -> FloatArray:
    """Return the mean of f fᵀ in each stratum, of shape (features, features, strata)."""
    by_stratum = (table.take(positions, axis=1).swapaxes(0, 1) for positions in chunk)
    means = np.concatenate([f @ f.swapaxes(1, 2) / f.shape[2] for f in by_stratum])
    return np.ascontiguousarray(means.transpose(1, 2, 0))


class _SignChanges:
    """More models, for a dependence whose sign changes with the covariates.

    Summed over all the rows, such a dependence cancels. Let P(i) be the product of a subset's first
    features. Two chi-square statistics see it, and their variances are exact under permutation:

    - the sums of P(i) w(i), for each modifier w of the design, made uncorrelated with each other
      and with the sum of P(i), in one statistic for each set of modifiers;
    - the sum over the strata of (Σ P(i))² over its variance, less the same ratio for all the rows.
    """

    def __init__(self, design: Strata[Any], members: IntArray) -> None:
        self._design, self._members = design, members
        sizes = np.bincount(design.strata).astype(np.float64)
        self._weights = np.vstack([np.ones(design.n), *(sets := design.modifiers)])
        self._set_starts = np.cumsum([1, *map(len, sets)])[:-1]
        self._order = np.argsort(design.given_strata, kind="stable")
        self._starts = np.flatnonzero(np.diff(design.given_strata[self._order], prepend=-1))
        # In a stratum of two rows the sign of a dependence is all that there is to see.
        n_contrasts = int((np.bincount(design.given_strata) > 2).sum()) - 1
        #: The degrees of freedom of each set of modifiers, then of the strata's, if any.
        self.df = [df for df in (*map(len, sets), n_contrasts) if df > 0]
        self._has_strata = n_contrasts > 0

        firsts = [features.table[0] for features in design.features]
        self._powers = np.array(
            [[np.bincount(design.strata, (f * f) ** k) / sizes for f in firsts] for k in (1, 2)]
        )
        self._sizes, self._owners = sizes, np.zeros(len(sizes), dtype=np.int64)
        self._owners[design.strata] = design.given_strata
        self._whiteners = np.array([self._modifiers_whitener(margins) for margins in members])
        self._by_strata = [self._strata_weights(margins) for margins in members if self._has_strata]

    def added_to(self, models: Models) -> Models:
        """Return a subset's models with one more for each of the statistics."""
        df, (n_models, n_cells) = np.array(self.df, dtype=float), models.variances.shape
        variances = np.pad(models.variances, (0, len(df)))
        variances[n_models:, n_cells:] = np.diag(np.maximum(_SIGNAL, _SIGNAL_ROOTS * df**0.5) / df)
        cells = np.pad(models.cells, (0, len(df)))
        cells[n_cells:, models.cells.shape[1] :] = np.diag(df)
        weights = np.append(models.weights, np.full(len(df), _WEIGHT))
        return Models(cells, variances, weights / weights.sum())

    def components(self, orders: IntArray) -> FloatArray:
        """Return √(statistic / df), which stands for df components, by arrangement and subset."""
        design, members = self._design, self._members
        chi_squares = np.empty((len(orders), len(members), len(self.df)))
        firsts = [f.first(1).values(orders[:, j])[0] for j, f in enumerate(design.features)]
        for k, margins in enumerate(members if self.df else ()):
            checkpoint()
            products = functools.reduce(np.multiply, (firsts[j] for j in margins))
            squares = (products @ self._weights.T @ self._whiteners[k].T) ** 2
            by_set = np.add.reduceat(squares, self._set_starts, axis=1)
            chi_squares[:, k, : len(self._set_starts)] = by_set
            if self._has_strata:
                weights, shift = self._by_strata[k]
                sums = np.add.reduceat(products.take(self._order, axis=1), self._starts, axis=1)
                chi_squares[:, k, -1] = np.maximum(sums**2 @ weights + shift - squares[:, 0], 0.0)
        return np.sqrt(chi_squares / self.df)

    def _modifiers_whitener(self, margins: IntArray) -> FloatArray:
        """Return the matrix that makes the sums of P and of P w uncorrelated, with variance 1."""
        strata, weights = self._design.strata, self._weights
        variances = self._powers[0, margins].prod(axis=0) * (self._sizes > 1)
        across = (-1 / np.maximum(self._sizes - 1, 1)) ** len(margins)
        totals = np.array([np.bincount(strata, w) for w in weights])
        covariance = (weights * (variances * (1 - across))[strata]) @ weights.T
        return _whitener(covariance + (totals * variances * across) @ totals.T)

    def _strata_weights(self, margins: IntArray) -> tuple[FloatArray, float]:
        """Return a and b such that Σ_s a_s (Σ P)² + b has the mean and variance of a chi-square.

        A stratum's squared sum is divided by its variance. Where it rests on a few rare rows, and
        so varies more than a squared normal variable does, it is weighted down.
        """
        second, fourth = _sum_moments(self._powers[:, margins], self._sizes)
        variances = np.bincount(self._owners, second)
        cumulants = np.bincount(self._owners, fourth - 3 * second**2)
        inverses = 1 / np.where(variances > _ROUNDING * variances.sum(), variances, np.inf)
        spreads = (2 * variances**2 + cumulants) * inverses**2  # of each stratum's ratio
        shares = np.where(spreads > _ROUNDING**0.5, 2 / np.maximum(spreads, 2), 0.0)
        if not shares.any():
            return shares, 0.0
        df = self.df[-1] + 1
        scale = (2 * df / (shares**2 @ spreads)) ** 0.5
        return scale * shares * inverses, float(df - scale * shares.sum())


def _whitener(covariance: FloatArray, ridge: float = 0.01) -> FloatArray:
    """Return a lower triangular W such that W Z has nearly uncorrelated entries of variance 1.

    The ``ridge`` keeps an entry that repeats the earlier ones from being magnified. One that does
    not vary becomes 0. Leading axes hold several covariance matrices.
    """
    variances = np.diagonal(covariance, axis1=-2, axis2=-1)
    varies = variances > _ROUNDING * variances.max(axis=-1, keepdims=True)
    units = 1 / np.sqrt(np.where(varies, variances, np.inf))
    correlations = covariance * units[..., None] * units[..., None, :]
    identity = np.eye(covariance.shape[-1])
    correlations = np.where(identity > 0, 1.0, (1 - ridge) * correlations)
    return np.asarray(np.linalg.inv(np.linalg.cholesky(correlations)) * units[..., None, :])


def _symmetric(rows: FloatArray, columns: IntArray) -> FloatArray:
    """Rotate some rows of whiteners so that they are symmetric in these columns (polar form)."""
    left, _, right = np.linalg.svd(rows[:, :, columns])
    return np.asarray((left @ right).swapaxes(1, 2) @ rows)


def _sum_moments(powers: FloatArray, m: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Return the second and fourth moments of Σ P in strata of m rows.

    ``powers`` holds each margin's mean of f² and of f⁴. The fourth power is a sum over four
    indices. For each pattern of equal indices, ``sums`` has the number of such patterns, their
    number of distinct indices, and the sum of f's product over distinct rows, given that Σ f = 0.
    """
    two, four = m * powers[0], m * powers[1]
    sums = [
        (1, 1, four),
        (4, 2, -four),
        (3, 2, two**2 - four),
        (6, 3, 2 * four - two**2),
        (1, 4, 3 * two**2 - 6 * four),
    ]
    fourth = np.zeros(len(m))
    for count, distinct, total in sums:
        tuples = np.prod(m - np.arange(distinct)[:, None], axis=0)
        fourth += count * tuples * (total / np.where(tuples > 0, tuples, np.inf)).prod(axis=0)
    return m * variance_factor(m, powers.shape[1]) * powers[0].prod(axis=0), fourth
