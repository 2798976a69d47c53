"""P-values by rotation: each series is moved round by a separate offset, which keeps its memory.

The data's rank among all rotations is a valid p-value, but a coarse one. A rotation by a small
offset shows the data's lags again, so a share w = (2 max_lag + 1) / n of them is as extreme as the
data, however strong the link. A *far* copy of each rotation hides those lags, and:

- up to the largest far copy, c, the p-value is the rank;
- a value x beyond c is passed with the chance P(beyond c) q(x) / q(c), where the rotations give the
  first factor and q is the tail of the large-sample law (see `series_set`);
- it is never below a *floor*: the chance that a few stretches of time met by accident.

The floor is needed because Bartlett's normal law needs many stretches that each add a little. It
fails for series with a few bursts: those meet by chance far more often than it says, and once they
do no rotation is larger. Suppose that k stretches are what breaks the law. The heaviest falls in
the window of lags with the chance w that rotation gives exactly. Each of the other k − 1 adds a
term of mean zero, which is large with a chance of at most about a half. The remaining rows obey the
law, and have the p-value q_k. All this happens with the chance w 2^(1−k) q_k. Since k is not known,
the floor is the largest of these.

docs/accuracy.md has the derivation in full.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..._algorithms.features.components import centred_means, stretch_length, sums_by_stretch
from ..._core.combinations import Combination, Maximum
from ..._types import FloatArray, IntArray
from ..base import PValues
from ..evidence import GammaScale
from ..moments import Moments
from ..replicates import Combiner, ResampledNull, Resampling
from ..specification import Specification
from .replicates import combine_size, rotate
from .series_set import SeriesScale, SeriesSet, series_sets

# Far copies within this relative distance are equal but for rounding.
_TIED = 1e-9
# This many grids, each within a cell of the last, take a bracket to rounding error.
_REFINEMENTS, _GRID_POINTS = 8, 257
# From this evidence on, a statistic is as good as linear in it.
_IN_THE_TAIL = 10.0
# A stretch may start at this many places within its length, so that a burst is not cut in two.
_PHASES = 4
# A stretch has at most about this many products of features. Only large sets lose features by it.
_MOST_PRODUCTS = 2**15


def rotation_null(
    test: Specification, orders: IntArray, observed: FloatArray, resampling: Resampling
) -> RotationNull:
    """Rotate the observed arrangement, whose row of statistics is ``observed``."""
    sets = series_sets(test.design, orders, test.subsets)
    combiner = Combiner(test.combinations, test.subsets, SeriesScale(sets), test.design.n, 0.0)
    rotations = rotate(sets, observed, combiner, resampling)
    evidence = combiner.lowered_evidence(observed)
    largest = rotations.far[:, test.combinations.index(Maximum())]
    raised = combiner.lowered_evidence(3 * observed - 2 * combiner.lowered(observed)).max()
    window_share = np.average(rotations.window_shares, weights=[len(s.factors) for s in sets])
    return RotationNull(
        combiner,
        rotations.combined,
        lambda _: rotations.reached[None],
        sets=sets,
        observed=observed,
        far=dict(zip(test.combinations, np.sort(rotations.far.T, axis=1), strict=True)),
        window_shares=rotations.window_shares,
        window_share=max(float(window_share), 1 / (1 + len(rotations.far))),
        is_lattice=bool(((evidence.max() <= largest) & (largest <= raised)).any()),
    )


@dataclass(frozen=True, kw_only=True)
class RotationNull(ResampledNull):
    """The rotations of one sample, and the tail beyond them."""

    sets: Sequence[SeriesSet]
    observed: FloatArray
    #: Each combination's far copies, in increasing order.
    far: Mapping[Combination, FloatArray]
    #: For each set, the chance w that its largest statistic at any lags is one of the data's.
    window_shares: FloatArray
    #: The same for the largest of all sets, and at least the data's share of the rotations.
    window_share: float
    #: Whether the statistics take so few values that the data's largest recurs at other lags.
    is_lattice: bool

    @property
    def smallest_pvalue(self) -> float:
        """Zero: the number of rotations puts no floor under the p-values."""
        return 0.0

    def pvalues(self, statistics: FloatArray) -> PValues:
        """Return the p-values of the sample. No subset's is above its adjusted one."""
        combiner, evidence = self.combiner, self.combiner.scale(statistics[:, :-1])
        values = dict(zip(combiner.combinations, combiner(statistics, evidence).T, strict=True))
        ranks = (1 + self.count_reaching(statistics)) / (1 + self.n_resamples)
        by_subset = np.minimum(ranks, self._adjusted(Maximum()))
        pvalues = {c: self._pvalue(c) for c in values}
        return PValues(values, pvalues, by_subset, np.log(by_subset), evidence)

    def adjusted_pvalues(self, statistics: FloatArray, evidence: FloatArray) -> FloatArray:
        """Return the chance that the largest evidence reaches each subset's, or its floor."""
        return self._adjusted(Maximum())

    def critical_values(self, maximum: Combination, alpha: float) -> FloatArray:
        """Return the usual ones, raised to the statistic of a subset whose floor is above alpha."""
        values = super().critical_values(maximum, alpha)
        values[self.means[: len(values)] == 0] = math.inf  # the subsets that are not tested
        is_held = self.floors[: len(values)] > alpha
        return np.where(is_held, np.maximum(values, self.observed[: len(values)]), values)

    def is_held(self, combination: Combination, alpha: float) -> bool:
        """Say whether only its floor keeps the data's p-value above ``alpha``."""
        before_floor = self.tail(combination, self._values[combination])
        return bool(before_floor <= alpha < self._pvalue(combination))

    def held_sets(self, alpha: float) -> list[tuple[tuple[int, ...], float]]:
        """List the sets of series that only a floor keeps from significance, with their floors."""
        is_held = (self.tail(Maximum(), self._evidence) <= alpha) & (self.floors > alpha)
        held = (s for s in self.sets if is_held[s.positions].any())
        return [(s.members, float(self.floors[s.positions][0])) for s in held]

    def tail(self, combination: Combination, values: FloatArray) -> FloatArray:
        """Return the chance that the combination reaches each value, before any floor."""
        far = self.far[combination]
        if isinstance(combination, Maximum):
            # The tail of a maximum of evidence is that of each subset's, a multiple of exp(−x).
            ranks, beyond_far = self._rank_of_maximum(far, values), self.window_share
            excess = values - far[-1]
        else:
            ranks = super().tail(combination, values)
            if (values <= far[-1]).all():
                return ranks
            beyond_far = float(super().tail(combination, far[-1:] * (1 + _TIED))[0])
            law = self._law_of_sum(combination)
            excess = law(values) - law(far[-1:])
        with np.errstate(under="ignore"):
            beyond = beyond_far * np.exp(-np.maximum(excess, 0.0))
        return np.asarray(np.minimum(np.where(values > far[-1], beyond, ranks), 1.0))

    def threshold(self, combination: Combination, alpha: float) -> float:
        """Return the value beyond which the `tail` is at most ``alpha``."""
        grid = np.append(0.0, 4.0 ** np.arange(32))
        for _ in range(_REFINEMENTS):
            kept = int((self.tail(combination, grid) > alpha).sum())
            if kept == len(grid):
                return math.inf
            grid = np.linspace(grid[max(kept - 1, 0)], grid[kept], _GRID_POINTS)
        return float(grid[0])

    def _rank_of_maximum(self, far: FloatArray, values: FloatArray) -> FloatArray:
        """Return the share of the far copies that reach each value, plus the window's share.

        One large statistic is the maximum of 2 max_lag + 1 rotations, so that share falls in steps
        of w, and a test would use less than its level. A continuous statistic is equally likely
        to lie anywhere within its step, so the share is interpolated between the far copies.
        """
        above: FloatArray | IntArray
        if self.is_lattice:
            above = len(far) - np.searchsorted(far, values)
        else:
            passed = np.searchsorted(far, far * (1 + _TIED), side="right")
            above = np.interp(values, far, len(far) - passed, len(far))
        return np.asarray(above / (1 + len(far)) + self.window_share)

    def _law_of_sum(self, combination: Combination) -> GammaScale:
        """Return −log q for a sum over subsets: a gamma law with its mean and its tail's slope.

        In the limit the sum is one of weighted squares of normal variables. Its tail falls as
        exp(−x / θ), where θ is twice the largest weight. For given θ and mean, no such sum has a
        larger variance than this law.
        """
        theta = self._tail_scales[self.combiner.combinations.index(combination)]
        mean = max(self.far[combination].mean(), theta / 2)
        cumulants = np.array([[mean], [mean * theta], [2 * mean * theta**2]])
        return GammaScale(Moments.from_cumulants(*cumulants))

    @functools.cached_property
    def _tail_scales(self) -> FloatArray:
        """θ for each combination: what a unit of evidence adds, in the set where that is most."""
        combinations, inverse, scales = self.combiner.combinations, self.combiner.scale.inverse, []
        slopes = inverse(_IN_THE_TAIL + 1) - inverse(_IN_THE_TAIL)
        for series_set in self.sets:
            slope, size = slopes[series_set.positions].max(keepdims=True), len(series_set.members)
            lags = series_set.memory.lags_as_one(series_set.series.max_lag)
            scales.append(lags * combine_size(combinations, size, slope, np.ones(1)))
        return np.asarray(np.maximum(np.max(scales, axis=0), np.finfo(float).eps))

    @functools.cached_property
    def _evidence(self) -> FloatArray:
        """The evidence of each of the data's subsets, less its rounding error."""
        return self.combiner.lowered_evidence(self.observed)

    @functools.cached_property
    def _values(self) -> dict[Combination, FloatArray]:
        """The data's value of each combination, less its rounding error."""
        values = self.combiner.lowered_values(self.observed)[:, None]
        return dict(zip(self.combiner.combinations, values, strict=True))

    @functools.cached_property
    def floors(self) -> FloatArray:
        """For each subset, its set's chance of a coincidence; 0 if no p-value rests on the tail.

        Those that do are the sets beyond the far copies of an M, and the strongest set of a sum
        that is beyond the sum's far copies.
        """
        evidence, is_examined = self._evidence, np.zeros(len(self._evidence), dtype=bool)
        for combination, far in self.far.items():
            covered = evidence[: combination.count(self.combiner.subsets.sizes)]
            if self._values[combination] > far[-1]:
                is_examined[covered.argmax()] = True
                if isinstance(combination, Maximum):
                    is_examined[: len(covered)] |= covered > far[-1]
        floors = np.zeros(len(evidence))
        for series_set, share in zip(self.sets, self.window_shares, strict=True):
            is_tested = series_set.factors > 0
            if is_examined[series_set.positions].any() and is_tested.any():
                strongest = evidence[series_set.positions][is_tested].argmax()
                lags = series_set.series.lags()[is_tested][strongest]
                floors[series_set.positions] = share * _chance_of_the_rest(series_set, lags)
        return floors

    def _pvalue(self, combination: Combination) -> FloatArray:
        """Return the data's p-value. In the tail, a sum has the lowest floor among its sets."""
        if isinstance(combination, Maximum):
            return np.asarray(self._adjusted(combination).min(keepdims=True))
        pvalue = self.tail(combination, value := self._values[combination])
        if value <= self.far[combination][-1]:
            return pvalue
        floors = self.floors[: combination.count(self.combiner.subsets.sizes)]
        return np.asarray(np.maximum(pvalue, floors[floors > 0].min(initial=1.0)))

    def _adjusted(self, maximum: Combination) -> FloatArray:
        """Return the p-value that each subset of an M would give it."""
        count = maximum.count(self.combiner.subsets.sizes)
        return np.maximum(self.tail(maximum, self._evidence[:count]), self.floors[:count])


def _chance_of_the_rest(series_set: SeriesSet, lags: IntArray) -> float:
    """Return the largest 2^(1−k) q_k for the subset at these lags, which is the floor over w."""
    series, components, shifts = series_set.series, series_set.components, [0, *(-lags).tolist()]
    terms = components.terms
    most = int(_MOST_PRODUCTS ** (1 / len(shifts))) - 1
    complete = np.all([np.roll(series.present(j), by) for j, by in enumerate(shifts)], axis=0)
    values = [
        np.roll(series.features(j, min(count, most)), by, axis=1)[:, complete]
        for j, (count, by) in enumerate(zip(components.counts, shifts, strict=True))
    ]
    n = int(complete.sum())
    piece = math.ceil(stretch_length(n, series_set.memory.inflation) / _PHASES)
    count = math.ceil(n / (piece * _PHASES))
    pieces = sums_by_stretch(values, np.ones(n, dtype=bool), piece, count * _PHASES)
    total, is_summed = pieces.sum(axis=0), (terms < most).all(axis=1)

    def without(left_out: FloatArray) -> FloatArray:
        """Return the statistic of the rows that remain, for each of some sums that are left out."""
        means, n_rows = centred_means(total - left_out, terms[is_summed])
        z = np.zeros((len(means), len(terms)))
        z[:, is_summed] = means * np.sqrt(np.maximum(n_rows, 0))[:, None]
        return components.statistic(z)

    stretches = sum(np.roll(pieces, -phase, axis=0) for phase in range(_PHASES))
    remaining = without(np.asarray(stretches))
    apart = np.arange(remaining.argmin() % _PHASES, len(pieces), _PHASES)
    heaviest_first = np.asarray(stretches)[apart[np.argsort(remaining[apart], kind="stable")]]
    statistics = without(np.cumsum(heaviest_first, axis=0)) / series_set.memory.inflation
    statistics[-1] = 0.0  # no rows remain
    # A statistic of 0 must have q = 1, which the gamma law of rare values does not give it.
    evidence = series_set.evidence(statistics)
    return math.exp(-(evidence - evidence[-1] + np.arange(count) * math.log(2)).min())
