"""The choice of a null.

Every cost here is an estimate for numba on one core, from the data's shape and ties. So the choice
never depends on the machine, the engine or the dependence in the data.
"""

from __future__ import annotations

from dataclasses import dataclass

from .._margins.kernels.base import QuadraticKernel
from .._parallel import Runner
from .._warnings import AsymptoticWarning, warn
from .hybrid.replicates import HybridPlan
from .laws import KernelLaws, laws_of
from .limit.base import without_limit
from .limit.rows_needed import hybrid_rows_needed
from .permutation.replicates import Combiner, Resampling, can_reach, shuffling_seconds
from .specification import Plan
from .truncation import affordable, survey, truncation_note

METHODS = ("auto", "permutation", "asymptotic", "hybrid")
# The methods whose statistics are exact, however long they take.
_EXACT_METHODS = ("permutation", "asymptotic")
# Permutation is preferred to the limit laws up to this many operations: about a second.
_CHEAP_OPERATIONS = 1e9
# It is preferred to the hybrid null up to this cost, or if that would not be this much quicker.
_PERMUTATION_SECONDS, _WORTHWHILE = 8.0, 1.5
# The cost of one replicate's score for one subset.
_SCORE_SECONDS = 1.6e-7
# With fewer rows than this, the hybrid null leaves nothing out.
_MIN_HYBRID_ROWS = 100


@dataclass(frozen=True)
class Route:
    """How a test gets its statistics and its p-values."""

    laws: KernelLaws
    method: str
    hybrid: HybridPlan | None = None  # if a hybrid null leaves anything out
    notes: tuple[str, ...] = ()

    @property
    def plan(self) -> Plan:
        """The plan, in which large groups may have become sketches."""
        return self.laws.plan

    def combiner(self, resampling: Resampling) -> Combiner:
        """Return what turns the statistics of the data and of the replicates into combinations."""
        if self.hybrid is None:
            return self.laws.combiner(resampling)
        return self.laws.combiner(resampling, self.hybrid.softness)


def choose_route(plan: Plan, method: str, n_resamples: int, alpha: float, runner: Runner) -> Route:
    """Resolve ``method``."""
    truncated, notes = None, []
    if method not in _EXACT_METHODS:
        plan, truncated = affordable(plan, runner)
    if truncated is None:
        survey(plan, runner, for_null=True)
    else:
        notes.append(truncation_note(truncated))
    laws = laws_of(plan, truncated)
    if method in ("auto", "asymptotic"):
        is_cheap = (
            method == "auto" and _is_cheap(plan, n_resamples) and can_reach(alpha, n_resamples)
        )
        if not is_cheap and _takes_limit(laws, method, alpha, notes):
            return Route(laws, "asymptotic", notes=tuple(notes))
    if method not in ("auto", "hybrid"):
        return Route(laws, method, notes=tuple(notes))
    hybrid = _hybrid(laws, n_resamples, notes, forced=method == "hybrid")
    return Route(
        laws, "hybrid" if hybrid or method == "hybrid" else "permutation", hybrid, tuple(notes)
    )


def _is_cheap(plan: Plan, n_resamples: int) -> bool:
    """Count the operations of the quadratic algorithm."""
    per_pair = plan.subsets.d + len(plan.subsets) / 8
    return n_resamples * plan.design.n**2 / 2 * per_pair <= _CHEAP_OPERATIONS


def _takes_limit(laws: KernelLaws, method: str, alpha: float, notes: list[str]) -> bool:
    """Say whether to use large-sample p-values, and add any doubt about them to ``notes``."""
    plan, forced = laws.plan, method == "asymptotic"
    if why := without_limit(plan.combinations, plan.design).get(plan.asked):
        if forced:
            raise ValueError(
                f"{plan.asked.name} has no large-sample p-value here: {why}. "
                "Use method='permutation', or another statistic."
            )
        return False
    n = plan.design.n if plan.rows_with_gaps is None else int(plan.rows_with_gaps.min())
    needed, reason = laws.rows_needed(alpha)
    if n >= needed:
        return True
    doubt = f"Large-sample p-values need about {needed:,} rows here: {reason}."
    if forced:
        warn(f"{doubt} Use method='permutation' or 'hybrid'.", AsymptoticWarning)
    notes.append(
        f"Do not rely on these p-values. {doubt}" if forced else f"{doubt} These are resampled."
    )
    return forced


def _hybrid(
    laws: KernelLaws, n_resamples: int, notes: list[str], *, forced: bool
) -> HybridPlan | None:
    """Plan a hybrid null, unless full permutations are wanted or are all that there is."""
    plan, design = laws.plan, laws.plan.design
    if not design.has_only(QuadraticKernel) or design.n < _MIN_HYBRID_ROWS:
        return None
    needed = hybrid_rows_needed(plan)
    if forced or laws.truncated is not None:
        if design.n < needed:
            notes.append(f"With so many subsets, the hybrid p-value of T needs {needed:,} rows.")
        return HybridPlan.of(plan, n_resamples)
    seconds = plan.seconds(n_resamples) + n_resamples * shuffling_seconds(design)
    scoring = _SCORE_SECONDS * n_resamples * len(plan.subsets)  # which either null must do
    if seconds + scoring <= _PERMUTATION_SECONDS or design.n < needed:
        return None
    hybrid = HybridPlan.of(plan, n_resamples)
    return hybrid if _WORTHWHILE * hybrid.seconds < seconds else None
