"""Which null a test given covariates gets, and drawing it.

``method="auto"`` permutes within the strata where `_null.choice` would call that cheap. Otherwise
it takes the limit laws if every subset has the rows for them, and else permutes after all.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from ..._algorithms.calculator import WantedStatistics
from ..._algorithms.features.stratified import Stratified
from ..._core.subsets import Subsets
from ..._designs.base import Part
from ..._designs.covariates.conditional import Neighbourhoods, Strata, StrataWithGaps
from ..._kernels.adaptive import Adaptive
from ..._kernels.terms import Models
from ..._parallel.runner import Runner
from ..._types import BoolArray, FloatArray, IntArray
from .. import workload
from ..base import Null, WithUntested
from ..choice import NullChoice, is_cheap, settle_doubt
from ..evidence import EvidenceScale, GammaScale
from ..mixture_laws import AdaptiveScale, law_key
from ..moments.subsets import Moments
from ..replicates import Combiner, Permutations, Replicator, Resampling
from ..specification import Specification
from .limit import ChiSquareScale, StratifiedLimitNull, limit_moments, limit_weights, rows_needed
from .replicates import CoupledParts, TestedPart

# Enough replicates to put large subsets on roughly one scale; exactness does not depend on it.
_PILOT_SIZE = 200
_LEVELS_LEFT_OUT = (
    "Given the covariates, some subsets use fewer terms than they have combinations of levels, so "
    "a dependence among rare levels can be missed."
)


@dataclass(frozen=True, kw_only=True)
class ChoiceWithinStrata(NullChoice):
    """The null of a conditional design, whose subsets are in one part unless there are gaps."""

    parts: tuple[TestedPart, ...]
    tested: BoolArray  # of each subset
    observed: FloatArray  # each subset's statistic, 0 if it is not tested, and then a 0

    def null(self, resampling: Resampling) -> Null:
        """Derive or draw the null of the tested subsets, and put the others back among them."""
        test, is_all = self.test, self.tested.all()
        if not self.parts:
            return WithUntested(None, self.tested, test.subsets, test.combinations)
        subsets = test.subsets if is_all else test.subsets.selected(self.tested)
        null: Null
        if self.method == "asymptotic":
            null = StratifiedLimitNull(self._limit_scale(subsets), subsets, test.combinations)
        else:
            replicator = self._replicator()
            scale = self._rough_scale(subsets, replicator, resampling)
            combiner = Combiner(test.combinations, subsets, scale, test.design.n, 1.0)
            observed = self.observed[np.append(self.tested, True)]
            null = resampling.null_for(observed, replicator, combiner)
        return null if is_all else WithUntested(null, self.tested, test.subsets, test.combinations)

    def _replicator(self) -> Replicator:
        """Return what permutes the rows within the strata."""
        if len(self.parts) == 1:
            return Permutations(self.parts[0].calculator)
        return CoupledParts(self.parts, (self.test.subsets.d, self.test.design.n))

    def _algorithms(self) -> Iterator[tuple[Stratified, IntArray]]:
        """Yield each part's algorithm, and the places of its subsets among the tested ones."""
        return ((cast(Stratified, part.calculator.algorithm), part.places) for part in self.parts)

    def _limit_scale(self, subsets: Subsets) -> EvidenceScale:
        """Return the evidence of each subset under its limit law."""
        if self.test.design.has_only(Adaptive):
            return self._adaptive_scale(subsets, fine=True)
        return ChiSquareScale(self._weights())

    def _weights(self) -> list[FloatArray]:
        """Return the weights of each tested subset's limit law, under a quadratic kernel."""
        found: dict[int, FloatArray] = {}
        for algorithm, places in self._algorithms():
            found.update(zip(places.tolist(), limit_weights(algorithm), strict=True))
        return [found[place] for place in range(len(found))]

    def _adaptive_scale(self, subsets: Subsets, *, fine: bool) -> AdaptiveScale:
        """Tabulate the limit law of each kind of mixture that the subsets have."""
        known: dict[bytes, Models] = {}
        models = [
            (known.setdefault(law_key(own), own), places[positions])
            for algorithm, places in self._algorithms()
            for own, positions in algorithm.models()
        ]
        return AdaptiveScale(self.test.design, subsets, fine=fine, models=models)

    def _rough_scale(
        self, subsets: Subsets, replicator: Replicator, resampling: Resampling
    ) -> EvidenceScale:
        """Put the subsets on one scale, for permutation p-values, which are exact on any.

        The moments are those of the limit laws. Larger subsets than pairs can vary far more than
        those say, so a pilot sample of permutations may raise theirs.
        """
        if self.test.design.has_only(Adaptive):
            return self._adaptive_scale(subsets, fine=False)
        moments = limit_moments(self._weights())
        if (is_large := subsets.sizes > 2).any():
            pilot = Resampling(_PILOT_SIZE, resampling.rng, resampling.runner)
            drawn = np.concatenate([*pilot.summaries(replicator, np.asarray, "Pilot")])
            ratios = drawn[:, :-1] / moments.mean
            found = Moments.from_raw(*((ratios**k).mean(axis=0) for k in (1, 2, 3)))
            sd = np.maximum(moments.sd, is_large * found.sd * moments.mean)
            moments = Moments(
                moments.mean, sd, np.maximum(moments.skewness, is_large * found.skewness)
            )
        return GammaScale(moments)


def choose_within_strata(
    test: Specification, orders: IntArray, method: str, count: int, alpha: float, runner: Runner
) -> ChoiceWithinStrata:
    """Resolve the ``method`` option for ``count`` resamples, and compute the statistics."""
    if method == "hybrid":
        raise ValueError(
            "method='hybrid' does not hold with given=: it rests on the moments of permutations "
            "of all the rows. Use 'permutation', or 'asymptotic' for a long table."
        )
    located = list(_located_parts(test, orders))
    notes: list[str] = []
    tested, observed = np.zeros(len(test.subsets), dtype=bool), np.zeros(len(test.subsets) + 1)
    for part, *_ in located:
        tested[part.positions] = True
    method = _method(test, [part for part, *_ in located], method, count, alpha, notes)
    n_arrangements, places = 1 + count * (method == "permutation"), np.cumsum(tested) - 1
    parts, seconds = [], 0.0
    for part, margins, rows in located:
        design = cast(Strata[Any], part.design)
        calculator = WantedStatistics(design, part.subsets, False).fastest(n_arrangements)
        parts.append(TestedPart(design, calculator, places[part.positions], margins, rows))
        seconds += calculator.seconds() + workload.shuffle(design) / workload.OPERATIONS_PER_SECOND
    if any(cast(Stratified, own.calculator.algorithm).leaves_out_levels() for own in parts):
        notes.append(_LEVELS_LEFT_OUT)
    runner.expect(n_arrangements * seconds)
    for (part, *_), own in zip(located, parts, strict=True):
        observed[part.positions] = own.calculator(part.orders, runner)[0, :-1]
    return ChoiceWithinStrata(
        test,
        method,
        notes=tuple(notes),
        basis=_basis(parts, method),
        parts=tuple(parts),
        tested=tested,
        observed=observed,
    )


def _located_parts(
    test: Specification, orders: IntArray
) -> Iterator[tuple[Part, IntArray, IntArray]]:
    """Yield each part with the margins and the rows of the table that it holds."""
    design = test.design
    if isinstance(design, StrataWithGaps):
        for shared, part in design.located_parts(orders, test.subsets):
            yield part, np.array(shared.margins), shared.rows()
    else:
        for part in design.parts(orders, test.subsets):
            yield part, np.arange(test.subsets.d), np.arange(design.n)


def _method(
    test: Specification, parts: list[Part], method: str, count: int, alpha: float, notes: list[str]
) -> str:
    """Choose between permutation and the limit laws, and add any doubt to the ``notes``."""
    is_forced = method == "asymptotic"
    if is_forced and not test.asked.has_tail:
        raise ValueError(f"{test.asked.name} has no large-sample p-value. Use 'permutation'.")
    if not parts or method == "permutation" or not test.asked.has_tail:
        return "asymptotic" if is_forced else "permutation"
    if not is_forced and is_cheap(((own.design.n, own.subsets) for own in parts), count, alpha):
        return "permutation"
    total = sum(len(own.subsets) for own in parts)
    needs = ((own.design.n, *rows_needed(own.design, own.subsets, total, alpha)) for own in parts)  # type: ignore[arg-type]
    n, needed, reason = max(needs, key=lambda need: need[1] / need[0])
    doubt = f"Large-sample p-values need about {needed:,} rows where there are {n:,}: {reason}."
    if n >= needed or settle_doubt(test.design, doubt, notes, is_forced=is_forced):
        return "asymptotic"
    return "permutation"


def _basis(parts: list[TestedPart], method: str) -> str:
    """Say what the p-values rest on, in words that follow the null hypothesis."""
    if not parts:
        return ""
    if isinstance(parts[0].design, Neighbourhoods):
        return " (the p-values are approximate, and rest on a smooth fit)"
    if method == "asymptotic":
        return " (large-sample p-values within the strata, which need no fit)"
    whose = "the p-values are" if len(parts) == 1 else "each subset's own p-value is"
    return f" ({whose} exact, by permutation within the strata)"
