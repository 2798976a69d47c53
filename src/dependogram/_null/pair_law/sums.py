"""The moments of a sum over all the pairs of a wide table, from permutations of a few columns.

The mean is the hard part: an error in one pair's mean is multiplied by m, and the sum's standard
deviation only by √m. Under a quadratic kernel the first three moments of each statistic are known
exactly, and its evidence is nearly a cubic in it. So the evidence is regressed on those powers as
control variates. What error is left in the mean is added to the variance, which keeps the level.
"""

from __future__ import annotations

import functools
import math
from typing import NamedTuple

import numpy as np

from ..._kernels.base import QuadraticKernel
from ..._linalg import product
from ..._types import FloatArray, IntArray
from ..moments.subsets import Moments, computed_moments
from ..permutation.by_kernel import combiner_for
from ..permutation.replicates import Permutations, Resampling
from ..permutation.scale import EvidenceScale
from ..specification import Specification

# Statistics that are drawn for each pair of the table, with control variates and without. The error
# of the sum's mean is then about 0.1 and 0.3 of its standard deviation.
_DRAWS_CONTROLLED, _DRAWS_PLAIN = 0.5, 10
# A table counts as having at least this many pairs for each resample, which makes the variance of
# a term right to about 1% by default.
_PAIRS_PER_RESAMPLE = 100


class PairMoments(NamedTuple):
    """What the sums need to know about one pair."""

    evidence: FloatArray  # its first three cumulants
    error: float  # the variance of the estimate of the first
    #: E g_ab g_bc g_ac, for g the centred evidence and for g the standardised statistic.
    evidence_triangle: float
    statistic_triangle: float

    def sum_of_evidence(self, d: int) -> FloatArray:
        """Return the first three cumulants of the sum of the evidence of d columns' pairs."""
        m = math.comb(d, 2)
        added = [0.0, m * m * self.error, math.perm(d, 3) * self.evidence_triangle]
        return np.asarray(m * self.evidence + added)

    def sum_of_statistics(self, d: int, moments: Moments) -> FloatArray:
        """Return the same for the sum of their statistics, whose exact ``moments`` are given."""
        triangles = math.perm(d, 3) * self.statistic_triangle * moments.sd.mean() ** 3
        own = moments.cumulants(np.ones(1)).sum(axis=1)
        return np.asarray(own + np.array([0.0, 0.0, triangles]))


def estimate_moments(few: Specification, n_pairs: int, resampling: Resampling) -> PairMoments:
    """Permute a ``few`` of the columns of a table that has ``n_pairs`` pairs."""
    moments = computed_moments(few) if few.design.has_only(QuadraticKernel) else None
    per_pair = _DRAWS_PLAIN if moments is None else _DRAWS_CONTROLLED
    draws = per_pair * max(n_pairs, _PAIRS_PER_RESAMPLE * resampling.count)
    count, scale = math.ceil(draws / len(few.subsets)), combiner_for(few, None, resampling).scale
    calculator = few.fastest(count)
    resampling.runner.expect(calculator.algorithm.total_seconds(count))
    summarise = functools.partial(_add_up, scale, moments, few.subsets.by_size[0])
    blocks = Resampling(count, resampling.rng, resampling.runner).summaries(
        Permutations(calculator), summarise, "Moments of a pair"
    )
    products, triangles = (np.sum(own, axis=0) / count for own in zip(*blocks, strict=True))
    # The controls have mean zero, so the intercepts estimate the means of the three powers.
    slopes = np.linalg.lstsq(products[3:, 3:], products[3:, :3], rcond=None)[0]
    first, second, third = slopes[0]
    residual = max(products[0, 0] - products[0, 3:] @ slopes[:, 0], 0.0)
    cumulants = [1 + first, second - first**2, third - 3 * first * second + 2 * first**3]
    error = residual / (count * len(few.subsets))
    return PairMoments(np.array(cumulants), error, triangles[0] - first**3, triangles[-1])


def _add_up(
    scale: EvidenceScale, moments: Moments | None, pairs: IntArray, statistics: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Add up, over a block of replicates, the means over pairs and over triangles of columns.

    The first are those of the products of the regression's variables: three powers of the evidence
    less 1, which is near its mean; a constant; and the controls, if there are ``moments``.
    """
    excess = scale(statistics[:, :-1]) - 1
    variables, terms = [excess, excess**2, excess**2 * excess, np.ones(excess.shape)], [excess]
    if moments is not None:
        z = (statistics[:, :-1] - moments.mean) / moments.sd
        variables += [z, z**2 - 1, z**2 * z - moments.skewness]
        terms.append(z)
    table, d = np.reshape(variables, (len(variables), -1)), pairs.max() + 1
    upper = np.zeros((len(terms), len(excess), d, d))
    upper[..., pairs[:, 0], pairs[:, 1]] = terms
    triangles = (upper @ upper * upper).sum(axis=(1, 2, 3)) / math.comb(d, 3)
    return product(table, table.T) / len(pairs), triangles
