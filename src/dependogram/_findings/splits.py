"""Whether a subset is dependent across a split of its variables into two sides.

A subset's p-value tests that its variables are mutually independent. Dependence among some of them
can therefore make it significant, although the others are noise. Here each split into a side S and
the rest gets a separate test, which holds whatever happens inside either side.

Write each centred kernel as D_j = Σ_γ f_jγ f_jγᵀ. Then Π_{j∈S} D_j is the kernel whose features are
the products of one feature from each margin in S. Centring those again makes S a single margin, and
the split a pair, whose statistic is a sum over the multi-indices γ of Proposition 4.1. The terms
with the smallest Π γ_j are kept. Each term t pairs a centred function u_t of one side with a
centred function v_t of the other, and the statistic is

    Q = Σ_t Z_t²,  with  Z_t = Σ_i u_t(i) v_t(i).

When the rows of one side are permuted together, the Z_t have mean 0 and the exact covariances

    Cov(Z_s, Z_t) = (Σ_i u_s u_t) (Σ_i v_s v_t) / (n − 1).

So Q tends to a sum of chi-squares, weighted by the eigenvalues of that matrix. The levels of a
nominal column are tested in the same way, with their indicators as the u_t.

The p-values that matter are as small as 1e-5, and with rare values that limit is far too light
there: one shared row can make Z twelve standard deviations. Q is therefore reduced before it meets
the limit law. In the direction of the observed Z, the limit law gives z standard deviations a tail
of about exp(−z²/2). The true tail is about exp(−I(z)), where I is Cramér's rate function for a sum
of n products u(i) v(l) between random rows. The component of Q in that direction is multiplied by
2 I(z) / z². For two binary variables this is much like going from Pearson's chi-square to the
likelihood ratio statistic.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import chdtrc, log_ndtr

from .._core.subsets import ListedSubsets, distinct_rows
from .._designs.base import Design
from .._designs.views import SubsetSample
from .._kernels.base import FeatureKernel
from .._kernels.cramer_von_mises import MidRank
from .._kernels.features import Features
from .._kernels.terms import SPLIT_BUDGET, Budget, Models, by_term
from .._linalg import mix, product
from .._parallel.runner import checkpoint
from .._theory.weighted_chi_square import WeightedChiSquare
from .._types import FloatArray, IntArray

# Only groups and nominal columns, whose features share their indices, reach this many terms. Their
# covariance matrix then takes a tenth of a second to diagonalise.
_MOST_TERMS = 1024
# A long table gets fewer terms, so that a side's products fill at most 128 MB, but not under 8.
_MOST_VALUES, _FEWEST_TERMS = 2**24, 8
# The law of one product is taken from about this many pairs of rows, and from at least this many
# rows of each stratum.
_PAIRS_OF_ROWS, _FEWEST_ROWS = 2**14, 8
# Covariances of this many terms and strata are held at once.
_ENTRIES_AT_ONCE = 2**20
# The sum of a run of observations misses the covariances across its ends. Runs are made long enough
# for those to be at most this share of the variance, if autocorrelations fall geometrically.
_MISSED_SHARE = 1 / 8


def sample_of(design: Design[Any], orders: IntArray, margins: list[int]) -> SubsetSample | None:
    """Return one subset's observations, or None if its design knows no test for them."""
    for part in design.parts(orders, ListedSubsets.of(len(design.windows), [margins])):
        return part.design.subset_sample(part.orders, next(part.subsets.members()))
    return None


def every_split_rejected(
    design: Design[Any], orders: IntArray, level: float, clusters: dict[int, int]
) -> bool | None:
    """Say whether each split of a subset is rejected; None if the design cannot test them.

    ``clusters`` holds the subset's margins, each with the number of the cluster that it is in so
    far. Those numbers only decide the order of the tests.
    """
    if (sample := sample_of(design, orders, list(clusters))) is None:
        return None
    # A test that has no features is given those of the Cramér–von Mises kernel.
    kernels = [k if isinstance(k, FeatureKernel) else MidRank(k.margin) for k in sample.kernels]
    features = [kernel.features for kernel in kernels]
    most = int(np.clip(_MOST_VALUES // sample.n, _FEWEST_TERMS, _MOST_TERMS))
    terms, values = leading_features(sample, features, SPLIT_BUDGET, most)
    kernel: Any = sample.kernels[0]
    indices = by_term([margin.indices for margin in features], terms)
    models = Models.of(indices) if kernel.has_models else None
    for sides in _splits(list(clusters.values())):
        checkpoint()
        (left, left_of), (right, right_of) = (_products(sample, values, terms, s) for s in sides)
        products, share = CrossProducts(sample, left, right, left_of, right_of), 1.0
        if models is not None:
            products, share = _best_model(products, models)
        if not products.rejects(share * level):
            return False
    return True


def leading_features(
    sample: SubsetSample, features: Sequence[Features], budget: Budget, most: int
) -> tuple[IntArray, list[FloatArray]]:
    """Return the terms with Π γ_j within the budget, and each margin's centred features in them."""
    terms = budget.terms([margin.indices for margin in features], most)
    return terms, [
        sample.centred(margin.first(int(last) + 1).values(rows))
        for margin, rows, last in zip(features, sample.rows, terms.max(0, initial=0), strict=True)
    ]


def _splits(clusters: Sequence[int]) -> Iterator[tuple[list[int], list[int]]]:
    """Yield every split of the margins, beginning with those that set one cluster apart.

    Those are the likeliest to stand, and one split that stands ends the work.
    """
    margins = range(len(clusters))
    whole = sorted(([j for j in margins if clusters[j] == c] for c in set(clusters)), key=len)
    sizes = range(1, len(margins) // 2 + 1)
    every = (list(side) for size in sizes for side in itertools.combinations(margins, size))
    seen: set[tuple[int, ...]] = {()}
    for side in itertools.chain(whole, every):
        rest = [j for j in margins if j not in side]
        if (key := tuple(rest if 0 in side else side)) not in seen:
            seen.add(key)
            yield side, rest


def _products(
    sample: SubsetSample, values: Sequence[FloatArray], terms: IntArray, side: list[int]
) -> tuple[FloatArray, IntArray]:
    """Return the centred products of a side's features, and which of them each term uses."""
    first, which = distinct_rows(terms[:, side])
    products = values[side[0]][terms[first, side[0]]]
    for j in side[1:]:
        products *= values[j][terms[first, j]]
    return (sample.centred(products) if len(side) > 1 else products), which


def _best_model(products: CrossProducts, models: Models) -> tuple[CrossProducts, float]:
    """Return the terms of a mixture's most promising model, and its share of the level.

    The models' weights add up to 1, so by Bonferroni's inequality any of them may be chosen after a
    look at the data. The choice rests on a chi-square approximation of each one's p-value.
    """
    members = (models.variances > 0) @ models.cells
    counts, means = members.sum(axis=1), members @ products.variances()
    squares = counts * (members @ products.sums() ** 2) / np.where(means > 0, means, math.inf)
    best = int(np.argmin(chdtrc(counts, squares) / models.weights))
    return products.only(np.flatnonzero(members[best])), float(models.weights[best])


@dataclass(frozen=True)
class CrossProducts:
    """The terms u_t v_t, where u_t is ``left[left_of[t]]`` and v_t is ``right[right_of[t]]``.

    Both hold centred functions of the observations of ``sample``, and no two terms are alike.
    """

    sample: SubsetSample
    left: FloatArray
    right: FloatArray
    left_of: IntArray
    right_of: IntArray

    def sums(self) -> FloatArray:
        """Return each term's Z."""
        return product(self.left, self.right.T)[self.left_of, self.right_of]

    def variances(self) -> FloatArray:
        """Return the variance of each Z under permutation within strata."""
        total = np.zeros((len(self.left), len(self.right)))
        for rows in self.sample.strata_by_size:
            left, right = _by_stratum(self.left, rows), _by_stratum(self.right, rows)
            total += product((left**2).sum(axis=2).T, (right**2).sum(axis=2)) / (rows.shape[1] - 1)
        return total[self.left_of, self.right_of]

    def only(self, terms: IntArray) -> CrossProducts:
        """Keep some of the terms, and the functions that they use."""
        left, left_of = np.unique(self.left_of[terms], return_inverse=True)
        right, right_of = np.unique(self.right_of[terms], return_inverse=True)
        return CrossProducts(self.sample, self.left[left], self.right[right], left_of, right_of)

    def rejects(self, level: float) -> bool:
        """Say whether Q is too large, at this level, for every null that the sample names."""
        sums = self.sums()
        statistic, log_level = float(sums @ sums), math.log(level)
        covariance = self._permutation_covariance()
        if not _is_beyond(statistic, weights := _eigenvalues(covariance), log_level):
            return False
        # The other directions hold their null mean, and the rest of Q lies in the observed one.
        others = min(float(weights[:-1].sum()), statistic)
        direction = sums / math.sqrt(statistic)
        z = math.sqrt((statistic - others) / (direction @ covariance @ direction))
        reduced = others + (statistic - others) * self._tail_factor(direction, z)
        if not _is_beyond(reduced, weights, log_level):
            return False
        if not self.sample.flipped:
            return True
        # A sum with random signs has lighter tails than a normal one, so it needs no reduction.
        runs = self._run_sums()
        return _is_beyond(statistic, _eigenvalues(product(runs, runs.T)), log_level)

    def _permutation_covariance(self) -> FloatArray:
        """Return the covariances of the Z when one side is permuted within strata."""
        count = len(self.left_of)
        total, step = np.zeros((count, count)), max(_ENTRIES_AT_ONCE // count**2, 1)
        for rows in self.sample.strata_by_size:
            for some in np.split(rows, range(step, len(rows), step)):
                left, right = _by_stratum(self.left, some), _by_stratum(self.right, some)
                left = product(left, left.swapaxes(1, 2))[:, self.left_of[:, None], self.left_of]
                right = product(right, right.swapaxes(1, 2))
                left *= right[:, self.right_of[:, None], self.right_of]
                total += left.sum(axis=0) / (rows.shape[1] - 1)
        return total

    def _tail_factor(self, direction: FloatArray, z: float) -> float:
        """Return 2 I(z) / z², or 1 if that is larger, for the sum Σ_t direction_t Z_t.

        The sum is taken to be of n independent products, each between two random rows of a stratum.
        """
        from scipy.optimize import minimize_scalar  # kept out of the package's import time

        values, shares = self._law_of_a_product(direction)
        n = sum(rows.size for rows in self.sample.strata_by_size)
        values -= np.average(values, weights=shares)
        if not z * (variance := n * np.average(values**2, weights=shares)) > 0:
            return 1.0
        values /= math.sqrt(variance)
        largest = values.max()

        def chernoff_exponent(tilt: float) -> float:
            """Return the log of Chernoff's bound on the tail; its minimum is −I(z)."""
            with np.errstate(under="ignore"):
                mean = np.average(np.exp(tilt * (values - largest)), weights=shares)
            return float(n * (tilt * largest + math.log(mean)) - tilt * z)

        # The best tilt is z for a normal sum, and smaller for one with a heavier tail.
        best = minimize_scalar(chernoff_exponent, bounds=(0, z), options={"xatol": 1e-3})
        return float(np.clip(-2 * best.fun / z**2, 0, 1))

    def _law_of_a_product(self, direction: FloatArray) -> tuple[FloatArray, FloatArray]:
        """Return values of Σ_t direction_t u_t(i) v_t(l) over rows i and l, and their weights."""
        matrix = np.zeros((len(self.right), len(self.left)))
        matrix[self.right_of, self.left_of] = direction
        # The singular vectors share the direction evenly between the two sides.
        onto_right, sizes, onto_left = np.linalg.svd(matrix, full_matrices=False)
        roots = np.sqrt(sizes)[:, None]
        sides = mix(roots * onto_left, self.left), mix(roots * onto_right.T, self.right)
        batches = self.sample.strata_by_size
        count = max(math.isqrt(_PAIRS_OF_ROWS // sum(map(len, batches))), _FEWEST_ROWS)
        values, shares = [], []
        for rows in batches:
            left, weights = _representatives(_by_stratum(sides[0], rows), count)
            right = _representatives(_by_stratum(sides[1], rows), count)[0]
            values.append((left.swapaxes(1, 2) @ right).ravel())
            shares.append(np.tile(np.outer(weights, weights).ravel() / rows.shape[1], len(rows)))
        return np.concatenate(values), np.concatenate(shares)

    def _run_sums(self) -> FloatArray:
        """Return each term's sum over each run of observations whose signs are flipped together."""
        length = self.sample.flipped
        if self.sample.in_time_order:
            inflation = self._variance_inflation()
            length = max(length, math.ceil((inflation - 1 / inflation) / (2 * _MISSED_SHARE)))
        products = self.left[self.left_of] * self.right[self.right_of]
        return np.asarray(np.add.reduceat(products, range(0, self.sample.n, length), axis=1))

    def _variance_inflation(self) -> float:
        """Return the largest of the terms' Σ_k ρ_u(k) ρ_v(k), and at least 1.

        By Bartlett's formula, autocorrelation multiplies a term's variance by that sum. It is the
        mean of Z² over all rotations of one side; the observed Z² is left out, since a true
        dependence is no autocorrelation.
        """
        n = self.sample.n
        left, right = (np.abs(np.fft.fft(side, axis=1)) ** 2 for side in (self.left, self.right))
        rotated = product(left, right.T)[self.left_of, self.right_of] / n - self.sums() ** 2
        permuted = left.sum(axis=1)[self.left_of] * right.sum(axis=1)[self.right_of] / n**2
        return float((rotated[permuted > 0] / permuted[permuted > 0]).max(initial=1.0))


def _by_stratum(values: FloatArray, rows: IntArray) -> FloatArray:
    """Arrange functions of the observations as (strata, functions, the stratum's observations)."""
    if rows.shape == (1, values.shape[1]):
        return values[None]
    return values[:, rows].swapaxes(0, 1)


def _representatives(values: FloatArray, count: int) -> tuple[FloatArray, FloatArray]:
    """Thin each stratum to about ``count`` observations; also return how many each stands for.

    The longest vectors make the tail, so all of those are kept, and ever fewer of the shorter ones.
    """
    size = values.shape[2]
    if size <= count:
        return values, np.ones(size)
    order = np.lexsort([values[:, 0], -(values**2).sum(axis=1)])
    edges = np.unique(np.geomspace(1, size + 1, count).round().astype(np.int64)) - 1
    kept = order[:, None, (edges[:-1] + edges[1:]) // 2]
    return np.take_along_axis(values, kept, axis=2), np.diff(edges).astype(np.float64)


def _eigenvalues(covariance: FloatArray) -> FloatArray:
    """Return the eigenvalues of a covariance matrix, in increasing order and none negative."""
    return np.asarray(np.maximum(np.linalg.eigvalsh(covariance), 0.0))


def _is_beyond(statistic: float, weights: FloatArray, log_level: float) -> bool:
    """Say whether Σ weights χ²₁ exceeds the statistic with a probability below the level.

    Two bounds settle most cases without the exact tail: the sum is at least its largest term, and
    Laurent and Massart (2000, Lemma 1) bound its upper quantiles.
    """
    largest = float(weights[-1])
    if largest <= 0 or log_ndtr(-math.sqrt(statistic / largest)) + math.log(2) > log_level:
        return False
    excess = 2 * math.sqrt(-log_level * (weights @ weights)) - 2 * log_level * largest
    bound = weights.sum() + excess
    return bool(statistic >= bound or WeightedChiSquare(weights).logsf(statistic) <= log_level)
