"""The stages that every test shares: margins, statistics, null, p-values, findings, result."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass

from .._findings.structure import find
from .._input.options import MAX_DRAWS, check_choice, check_integer, check_probability, check_rng
from .._input.repair import end_trial
from .._kernels import kernel_named, ties_named
from .._kernels.base import Kernel
from .._null.base import infer
from .._null.choice import EXACT_METHODS, NullChoice, choose_null, quicker_method
from .._null.parts import AffordableStatistics, Parts
from .._null.replicates import Resampling
from .._null.specification import Specification
from .._null.stages import null_distribution, observed_statistics
from .._parallel.runner import Runner
from .._types import Seed, Workers
from .assembly import assemble
from .result import IndependenceResult
from .sample import Sample
from .simulated_null import SimulatedNull, stored_null

# Shared between millions of subsets, a smaller level would underflow.
_SMALLEST_ALPHA = 1e-300


@dataclass(frozen=True)
class Options:
    """The checked options that say how data become statistics, and statistics p-values."""

    kernel: str
    ties: str
    kind: type[Kernel]
    method: str
    methods: Collection[str]  # that the public function offers
    null: SimulatedNull | None
    alpha: float
    resampling: Resampling

    @classmethod
    def checked(
        cls,
        kernel: str,
        ties: str,
        method: str,
        methods: Collection[str],
        n_resamples: int,
        null: SimulatedNull | None,
        alpha: float,
        rng: Seed,
        workers: Workers,
        progress: bool | None,
    ) -> Options:
        """Check the user's options."""
        kind, method = kernel_named(kernel, ties), check_choice("method", method, methods)
        n_resamples = check_integer("n_resamples", n_resamples, 1, MAX_DRAWS)
        if null is not None:
            if not isinstance(null, SimulatedNull):
                raise TypeError(
                    f"null must come from simulate_null, not be a {type(null).__name__}."
                )
            if method not in ("auto", "permutation"):
                raise ValueError(f"null= holds permutations. Drop it, or method={method!r}.")
            method, n_resamples = "permutation", 0  # no new ones are drawn
        alpha = check_probability("alpha", alpha)
        if alpha < _SMALLEST_ALPHA:
            raise ValueError(f"alpha must be at least {_SMALLEST_ALPHA:g}, not {alpha}.")
        resampling = Resampling(n_resamples, check_rng(rng), Runner.requested(workers, progress))
        return cls(kernel, ties, kind, method, methods, null, alpha, resampling)


def run_test(
    sample: Sample, statistic: str, max_order: int | None, options: Options
) -> IndependenceResult:
    """Take ranked data through the stages of a test, which are those of the paper's Section 4."""
    orders, alpha, resampling = sample.orders, options.alpha, options.resampling
    runner = resampling.runner
    cvm = ties_named(options.ties)  # strengths use this kernel, whichever the test does
    test = Specification.requested(sample.design, statistic, max_order)
    stored = options.null and stored_null(options.null, test, sample, options.kernel, options.ties)
    end_trial(sample.season_note)  # an error message tries its suggested call as far as this
    parts = Parts(test, orders, alpha, runner, is_exact=options.method in EXACT_METHODS)
    choice = _choose(parts, options)
    observed = observed_statistics(choice, resampling)
    null = stored or null_distribution(choice, observed, resampling)
    inference = infer(choice.test, observed, null, alpha)
    findings = find(choice.test, orders, inference, cvm, AffordableStatistics(), runner)
    return assemble(sample, choice, inference, findings, is_stored=stored is not None)


def _choose(parts: Parts, options: Options) -> NullChoice:
    """Choose the null, and tell the notice of a long run which options would shorten the test."""
    count, runner = options.resampling.count, parts.runner
    if options.null is None:  # a stored null fixes the method and the subsets
        runner.advise(*quicker_method(parts.test, options.method, options.methods, options.alpha))
        runner.advise(*parts.test.fewer_subsets())
    choice = choose_null(parts, options.method, count)
    if count and choice.method != "asymptotic":
        runner.advise("a smaller n_resamples")
    return choice
