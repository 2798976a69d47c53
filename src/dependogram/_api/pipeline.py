"""The stages that every test shares: statistics, null, combination, result."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from .._input.options import check_choice, check_integer, check_probability, check_rng
from .._null.null import Null
from .._null.outcome import Display
from .._null.plan import METHODS, Plan
from .._null.rules import Rule
from .._parallel import Runner
from .._types import BoolArray, FloatArray, Seed
from .result import IndependenceResult
from .sample import Sample
from .simulated_null import SimulatedNull, stored_null

# Shared between millions of subsets, a smaller level would underflow.
_SMALLEST_ALPHA = 1e-300


@dataclass(frozen=True)
class Calibration:
    """The checked options that say how statistics become p-values."""

    method: str
    n_resamples: int
    null: SimulatedNull | None
    alpha: float
    rng: np.random.Generator

    @classmethod
    def requested(
        cls, method: str, n_resamples: int, null: SimulatedNull | None, alpha: float, rng: Seed
    ) -> Calibration:
        """Check the user's options."""
        method = check_choice("method", method, METHODS)
        n_resamples = check_integer("n_resamples", n_resamples, 1)
        if null is not None:
            if not isinstance(null, SimulatedNull):
                raise TypeError(
                    f"null must come from simulate_null, not be a {type(null).__name__}."
                )
            if method == "asymptotic":
                raise ValueError("null= holds permutations. Drop it, or method='asymptotic'.")
            method, n_resamples = "permutation", null.n_resamples
        alpha = check_probability("alpha", alpha)
        if alpha < _SMALLEST_ALPHA:
            raise ValueError(f"alpha must be at least {_SMALLEST_ALPHA:g}, not {alpha}.")
        return cls(method, n_resamples, null, alpha, check_rng(rng))


def run_test(
    sample: Sample, plan: Plan, calibration: Calibration, runner: Runner
) -> IndependenceResult:
    """Test a sample."""
    n_resamples = calibration.n_resamples
    null: Null | None = None
    if calibration.null is not None:
        null = stored_null(calibration.null, plan, sample.labels)
    method, note = plan.choose_method(calibration.method, n_resamples, calibration.alpha)
    if method == "asymptotic":
        null = plan.asymptotic_null()
    calculator = plan.calculator(1 if null is not None else 1 + n_resamples)
    observed = calculator(sample.rows, runner)[0]
    if null is None:
        null = plan.permutation_null(calculator, observed, n_resamples, calibration.rng, runner)
    return _result(sample, plan, calibration, method, note, null, observed)


def _result(
    sample: Sample,
    plan: Plan,
    calibration: Calibration,
    method: str,
    note: str,
    null: Null,
    observed: FloatArray,
) -> IndependenceResult:
    evidence, alpha, statistics = null.weigh(observed[None]), calibration.alpha, observed[:-1]
    critical = {
        rule: null.critical_values(rule, alpha) for rule in plan.rules if rule.letter == "M"
    }
    values = {rule: float(evidence.values[rule][0]) for rule in plan.rules}
    pvalues = {r.name: float(evidence.pvalues[r][0]) for r in plan.rules if r not in null.left_out}
    for rule, limits in critical.items():
        values[rule] = float((statistics[: len(limits)] / limits).max())
    limits = critical[Rule("M")]
    significant = statistics > limits
    notes = [*sample.notes, note] if note else [*sample.notes]
    notes += [f"{rule.name} has no p-value: {why}." for rule, why in null.left_out.items()]
    notes += _cautions(plan, calibration, limits, significant)
    family = "Kolmogorov-Smirnov" if plan.is_kolmogorov else "Cramer-von Mises"
    kind = "serial independence" if plan.subsets.anchored else "independence"
    display = Display(
        title=f"{family} test of {kind}",
        noun=sample.noun,
        names=_distinct_names(sample.labels),
        symbol="S_A" if plan.is_kolmogorov else "B_A",
        blocks=plan.subsets.blocks,
        scores=evidence.scores[0],
        means=null.means,
        significant=significant,
    )
    subsets = plan.subsets.labelled(sample.labels)
    return IndependenceResult(
        statistic=values[plan.asked],
        pvalue=pvalues[plan.asked.name],
        statistics={rule.name: value for rule, value in values.items()},
        pvalues=pvalues,
        subsets=subsets,
        subset_statistics=statistics,
        subset_pvalues=evidence.subset_pvalues[0],
        subset_log_pvalues=evidence.subset_log_pvalues[0],
        critical_values=limits,
        significant_subsets=tuple(subsets[k] for k in np.flatnonzero(significant).tolist()),
        statistic_name=plan.asked.name,
        method=method,
        n=sample.n,
        n_dropped=sample.n_dropped,
        n_resamples=calibration.n_resamples if method == "permutation" else None,
        max_order=plan.subsets.max_order,
        alpha=alpha,
        notes=tuple(notes),
        _display=display,
    )


def _cautions(
    plan: Plan, calibration: Calibration, limits: FloatArray, significant: BoolArray
) -> Iterator[str]:
    """Say what a reader of the subsets' table could get wrong."""
    if math.isinf(limits[0]):
        where = "" if calibration.null is None else " to simulate_null"
        yield (
            f"With {calibration.n_resamples} resamples no p-value can reach {calibration.alpha:g}, "
            f"so the critical values are infinite. Pass n_resamples="
            f"{math.ceil(1 / calibration.alpha) - 1} or more{where}."
        )
    if plan.subsets.anchored and significant.sum() > 1:
        yield "Once some lags are dependent, the p-values of the others can be too small."
    elif len(set(plan.subsets.orders[significant].tolist())) > 1:
        yield "A large subset can be significant only because smaller ones inside it are."


def _distinct_names(labels: Sequence[Hashable]) -> tuple[str, ...]:
    """Write labels on one line each; add the position to those that would look alike."""
    names = ["".join(c if c.isprintable() else " " for c in str(label)) for label in labels]
    uses = Counter(names)
    return tuple(name if uses[name] == 1 else f"{name} [{j}]" for j, name in enumerate(names))
