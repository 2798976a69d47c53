"""The stages that every test shares: statistics, null, combination, result."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from .._inference.null import Null
from .._inference.outcome import Display
from .._inference.plan import METHODS, Plan
from .._inference.rules import Rule
from .._input.options import check_choice, check_integer, check_probability, check_rng
from .._parallel import Runner
from .._types import FloatArray, Seed
from .result import IndependenceResult
from .sample import Sample
from .simulated_null import SimulatedNull, stored_null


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
        return cls(method, n_resamples, null, check_probability("alpha", alpha), check_rng(rng))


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
    if math.isinf(limits[0]):
        notes.append(
            f"With {calibration.n_resamples} resamples no p-value can reach {alpha:g}, so the "
            f"critical values are infinite. Pass n_resamples={math.ceil(1 / alpha) - 1} or more."
        )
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


def _distinct_names(labels: Sequence[Hashable]) -> tuple[str, ...]:
    """Write labels on one line each; add the position to those that would look alike."""
    names = ["".join(c if c.isprintable() else " " for c in str(label)) for label in labels]
    uses = Counter(names)
    return tuple(name if uses[name] == 1 else f"{name} [{j}]" for j, name in enumerate(names))
