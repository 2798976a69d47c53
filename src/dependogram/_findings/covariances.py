"""A test that two sets of functions of the same observations are uncorrelated.

Splits and the levels of nominal columns are both tested by it. Each term t pairs a centred function
u_t of one part of a subset with a centred function v_t of the other, and the statistic is

    Q = Σ_t Z_t²,  with  Z_t = Σ_i u_t(i) v_t(i).

When the rows of one part are permuted as a block, the Z_t have mean 0 and the exact covariances

    Cov(Z_s, Z_t) = (Σ_i u_s u_t) (Σ_i v_s v_t) / (n − 1),

whatever the dependence inside either part. So Q tends to a sum of chi-squares, weighted by the
eigenvalues of that matrix.

The p-values that matter are as small as 1e-5, and with rare values that limit is far too light
there: one shared row can make Z twelve standard deviations. Q is therefore reduced before it meets
the limit law. In the direction of the observed Z, the limit law gives z standard deviations a tail
of about exp(−z²/2). The true tail is about exp(−I(z)), where I is Cramér's rate function for a sum
of n products u(i) v(l) between random rows. The part of Q that lies in that direction is multiplied
by 2 I(z) / z². For two binary variables this is much like going from Pearson's chi-square to the
likelihood ratio statistic.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr

from .._designs.views import SubsetSample
from .._linalg import mix, product
from .._theory.weighted_chi_square import WeightedChiSquare
from .._types import FloatArray, IntArray

# The law of one product is taken from about this many pairs of rows, and from at least this many
# rows of each stratum.
_PAIRS_OF_ROWS, _FEWEST_ROWS = 2**14, 8
# Covariances of this many terms and strata are held at once.
_ENTRIES_AT_ONCE = 2**20
# The sum of a run of observations misses the covariances across its ends. Runs are made long enough
# for those to be at most this share of the variance, if autocorrelations fall geometrically.
_MISSED_SHARE = 1 / 8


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
            left, right = ((_by_stratum(own, rows) ** 2).sum(axis=2) for own in self._sides)
            total += product(left.T, right) / (rows.shape[1] - 1)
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

    @property
    def _sides(self) -> tuple[FloatArray, FloatArray]:
        """The functions of both parts."""
        return self.left, self.right

    def _permutation_covariance(self) -> FloatArray:
        """Return the covariances of the Z when one part is permuted within strata."""
        count = len(self.left_of)
        total, step = np.zeros((count, count)), max(_ENTRIES_AT_ONCE // count**2, 1)
        for rows in self.sample.strata_by_size:
            for some in np.split(rows, range(step, len(rows), step)):
                left, right = (_by_stratum(own, some) for own in self._sides)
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
        # The singular vectors share the direction evenly between the two parts.
        onto_right, sizes, onto_left = np.linalg.svd(matrix, full_matrices=False)
        roots = np.sqrt(sizes)[:, None]
        sides = mix(roots * onto_left, self.left), mix(roots * onto_right.T, self.right)
        batches = self.sample.strata_by_size
        count = max(math.isqrt(_PAIRS_OF_ROWS // sum(map(len, batches))), _FEWEST_ROWS)
        values, shares = [], []
        for rows in batches:
            (left, weights), (right, _) = (
                _representatives(_by_stratum(own, rows), count) for own in sides
            )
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
        mean of Z² over all rotations of one part; the observed Z² is left out, since a true
        dependence is no autocorrelation.
        """
        n = self.sample.n
        left, right = (np.abs(np.fft.fft(own, axis=1)) ** 2 for own in self._sides)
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
    bound = (
        weights.sum() + 2 * math.sqrt(-log_level * (weights @ weights)) - 2 * log_level * largest
    )
    return bool(statistic >= bound or WeightedChiSquare(weights).logsf(statistic) <= log_level)
