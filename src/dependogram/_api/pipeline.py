"""The stages that every test shares: margins, statistics, null, p-values, findings, result."""

from __future__ import annotations

import dataclasses
import itertools
from collections import Counter
from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass

from .._core.combinations import Maximum
from .._core.subsets import members_of
from .._designs.direct import Direct
from .._findings.clusters import Links, find_links
from .._findings.effects import Effects
from .._findings.leads import Leads
from .._findings.levels import Levels
from .._findings.outcome import Display
from .._input.options import MAX_DRAWS, check_choice, check_integer, check_probability, check_rng
from .._input.repair import end_trial
from .._kernels import kernel_named, ties_named
from .._notes.columns import on_recodings
from .._notes.covariates import on_untested_pairs
from .._notes.gaps import on_short_subsets
from .._notes.pvalues import (
    on_letters,
    on_levels_left_out,
    on_small_pvalues,
    on_subsets,
    why_undecided,
)
from .._null.base import Inference, infer
from .._null.choice import (
    DEFAULT_RESAMPLES,
    EXACT_METHODS,
    FEWEST_RESAMPLES,
    METHODS,
    NullChoice,
    choose_null,
    quicker_method,
    shortened,
    valid_methods,
)
from .._null.parts import Parts
from .._null.replicates import Resampling
from .._null.specification import Specification
from .._null.stages import null_distribution, observed_statistics
from .._parallel.runner import Runner
from .._types import Seed, Statistic, Workers
from .result import IndependenceResult
from .sample import Sample
from .simulated_null import SimulatedNull, stored_null

# Shared between millions of subsets, a smaller level would underflow.
_SMALLEST_ALPHA = 1e-300


@dataclass
class Options:
    """The user's options that say how data become statistics, and statistics p-values.

    They are checked at once, and yield the ``kind`` of kernel, a ``runner`` and a ``resampling``.
    """

    kernel: str
    ties: str
    method: str
    n_resamples: int | None
    alpha: float
    rng: Seed
    workers: Workers
    progress: bool | None
    null: SimulatedNull | None = None
    methods: Collection[str] = METHODS  # that the public function offers

    def __post_init__(self) -> None:
        self.kind = kernel_named(self.kernel, self.ties)
        check_choice("method", self.method, self.methods)
        if self.n_resamples is not None:
            self.n_resamples = check_integer("n_resamples", self.n_resamples, 1, MAX_DRAWS)
        count = self.n_resamples or DEFAULT_RESAMPLES
        if self.null is not None:
            if not isinstance(self.null, SimulatedNull):
                raise TypeError(
                    f"null must come from simulate_null, not be a {type(self.null).__name__}."
                )
            if self.method not in ("auto", "permutation"):
                raise ValueError(f"null= holds permutations. Drop it, or method={self.method!r}.")
            self.method, count = "permutation", 0  # no new ones are drawn
        self.alpha = check_probability("alpha", self.alpha)
        if self.alpha < _SMALLEST_ALPHA:
            raise ValueError(f"alpha must be at least {_SMALLEST_ALPHA:g}, not {self.alpha}.")
        rng, self.runner = check_rng(self.rng), Runner.requested(self.workers, self.progress)
        self.resampling = Resampling(count, rng, self.runner)
        self.runner.announce("Reading and ranking the data")


def run_test(
    sample: Sample, statistic: Statistic, max_order: int | None, options: Options
) -> IndependenceResult:
    """Take ranked data through the stages of a test, which are those of the paper's Section 4."""
    orders, alpha, runner = sample.orders, options.alpha, options.runner
    test = Specification.requested(
        sample.design,
        statistic,
        max_order,
        sample.labels,
        sample.columns,
        has_target=sample.has_target,
    )
    stored = options.null and stored_null(options.null, test, sample, options.kernel, options.ties)
    valid_methods(test, options.method)
    end_trial(sample.season_note)  # an error message tries its suggested call as far as this
    parts = Parts(test, orders, alpha, runner, is_exact=options.method in EXACT_METHODS)
    choice, resampling = _choose(parts, options)
    observed = observed_statistics(choice, resampling)
    null = stored or null_distribution(choice, observed, resampling)
    inference = infer(choice.test, observed, null, alpha)
    links = find_links(choice.test, orders, inference, runner)
    return _assemble(sample, choice, inference, links, options)


def _choose(parts: Parts, options: Options) -> tuple[NullChoice, Resampling]:
    """Choose the null and its replicates, and tell a long run's notice what would shorten it."""
    resampling, runner = options.resampling, parts.runner
    if options.null is not None:  # which fixes the method and the subsets
        return choose_null(parts, options.method, 0), resampling
    runner.advise(*quicker_method(parts.test, options.method, options.methods, options.alpha))
    runner.advise(*parts.test.fewer_subsets())
    choice = choose_null(parts, options.method, resampling.count)
    choice, count = shortened(choice, options.method, options.n_resamples)
    if choice.method != "asymptotic" and (options.n_resamples or count > FEWEST_RESAMPLES):
        runner.advise("a smaller n_resamples")
    return choice, dataclasses.replace(resampling, count=count)


def _assemble(
    sample: Sample, choice: NullChoice, inference: Inference, links: Links, options: Options
) -> IndependenceResult:
    """Label the numbers, add the notes, and prepare what is computed on first use."""
    test, null, significant = choice.test, inference.null, inference.significant
    design, asked, tested = test.design, test.asked, choice.parts.tested
    series = design.time_series(sample.orders)
    subset_n = design.complete_rows(test.subsets)
    capped = inference.critical_values.get(asked) if asked.cap else None
    subsets = test.subsets.labelled(sample.labels)
    untested = on_short_subsets(subset_n, ~tested, design.n)
    if isinstance(design, Direct):
        untested = on_untested_pairs(design, [*itertools.compress(subsets, ~tested)], sample.labels)
    is_by_column = sample.noun == "columns" and len(sample.variables) == len(sample.table.labels)
    notes = [
        *sample.notes,
        *(on_recodings(sample.table, test.subsets.by_size[0], inference) if is_by_column else ()),
        *choice.notes,
        *on_small_pvalues(inference, sample.source_names),
        *on_letters(test, null),
        *on_levels_left_out(choice.parts),
        *untested,
        *on_subsets(test, significant),
    ]
    cvm = ties_named(options.ties)  # strengths use this kernel, whichever the test does
    display = Display(
        title=f"{design.kind.title} test of {design.title}",
        noun=sample.noun,
        is_direct=isinstance(design, Direct),
        target=len(sample.variables) - 1 if sample.has_target else None,
        names=_distinct_names(sample.variables),
        variables=design.variables(),
        lags=design.lags(),
        level_names=tuple(sample.level_names[j] for j in design.windows[:, 0].tolist()),
        meanings={c.name: c.meaning for c in test.combinations},
        subsets=test.subsets,
        evidence=inference.evidence,
        null_means=null.means,
        testable=tested,
        significant=significant,
        links=links,
        significant_for_verdict=(
            None if capped is None else inference.statistics[: len(capped)] > capped
        ),
        effects=Effects(test, sample.orders, inference.statistics, cvm, options.runner),
        levels=Levels(test, sample.orders, inference),
        leads=Leads(series, inference, sample.no_leader) if series and series.max_lag else None,
        may_hide_links=bool(sample.season_note),
        hypothesis_clause=sample.clause + design.basis(choice.method, len(choice.parts.located)),
        condition=sample.clause.strip(),
        step=sample.step,
        is_bound=inference.is_bound,
        at_floor=frozenset(c.name for c in inference.at_floor),
        replicate=_replicate_name(choice),
        is_partly_resampled=choice.rest is not None,
        undecided=why_undecided(choice.parts, inference, is_stored=options.null is not None),
    )
    clusters = members_of(links.cluster_numbers)
    return IndependenceResult(
        statistic=inference.values[asked],
        pvalue=inference.pvalues[asked],
        statistics={c.name: value for c, value in inference.values.items()},
        pvalues={c.name: pvalue for c, pvalue in inference.pvalues.items()},
        subsets=subsets,
        subset_statistics=inference.statistics,
        subset_pvalues=inference.subset_pvalues,
        subset_log_pvalues=inference.subset_log_pvalues,
        critical_values=inference.critical_values[Maximum()],
        significant_subsets=tuple(itertools.compress(subsets, significant.tolist())),
        statistic_name=asked.name,
        method=choice.method,
        n=sample.table.n,
        n_dropped=sample.table.n_dropped,
        n_resamples=null.n_resamples,
        max_order=test.subsets.max_order,
        alpha=inference.alpha,
        notes=tuple(filter(None, [*notes, display.undecided])),
        subset_n=subset_n,
        adjusted_pvalues=inference.adjusted_pvalues,
        minimal_subsets=tuple(itertools.compress(subsets, links.minimal.tolist())),
        links=tuple(itertools.compress(subsets, links.confirmed.tolist())),
        clusters=tuple(tuple(sample.variables[j] for j in cluster) for cluster in clusters),
        _display=display,
    )


def _replicate_name(choice: NullChoice) -> str:
    """Say what a replicate is. A method can be hybrid only because some pairs need none."""
    if choice.method == "shift":
        return "rotation"
    return "permutation" if choice.hybrid is None and not choice.by_pair_law else "hybrid replicate"


def _distinct_names(labels: Sequence[Hashable]) -> tuple[str, ...]:
    """Write labels on one line each; add the position to those that would look alike."""
    names = ["".join(c if c.isprintable() else " " for c in str(label)) for label in labels]
    uses = Counter(names)
    return tuple(name if uses[name] == 1 else f"{name} [{j}]" for j, name in enumerate(names))
