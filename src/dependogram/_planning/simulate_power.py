"""The power of a test at a finite sample size, by simulation.

`Scenario.run` tests each sample as a user would. `PowerSimulation` is its cheaper form for a search
of sample sizes: untied samples get statistics in linear time, with nearly the exact ones' law.

Weak dependence shows in the leading terms of each statistic's expansion, and on its diagonal. The
many small terms beyond those only add noise, so a normal variable of their null variance takes
their place. That makes a search for a sample size of 2,000 with five columns three times quicker.
"""

from __future__ import annotations

import dataclasses
import functools
import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import special

from .._algorithms.calculator import Calculator, Truncated
from .._algorithms.engine import use_numba
from .._algorithms.features.expansion import TRUNCATED
from .._core.combinations import SingleSubset, parse_for_power
from .._core.ranks import Margin
from .._core.subsets import MAX_COLUMNS
from .._designs.base import Design
from .._designs.table import Columns, rank_table
from .._input.options import (
    MAX_CELLS,
    MAX_DRAWS,
    check_choice,
    check_integer,
    check_probability,
    check_rng,
)
from .._input.table import MIN_ROWS, Table, read_table
from .._kernels import kernel_named
from .._kernels.base import Kernel, QuadraticKernel
from .._null import workload
from .._null.base import Null
from .._null.choice import EXACT_METHODS, METHODS, NullChoice, choose_null
from .._null.hybrid.replicates import HybridScheme
from .._null.moments import Moments, computed_moments
from .._null.parts import Parts
from .._null.replicates import Resampling, block_size, can_reach
from .._null.rows_needed import limit_rows_needed
from .._null.specification import Specification, check_available
from .._null.stages import (
    limit_null,
    null_distribution,
    observed_statistics,
    replicator_and_combiner,
)
from .._null.truncation import draw_remainder, leading_terms, remainder_of
from .._parallel.runner import Runner, SeededBlocks
from .._types import FloatArray, IntArray, KernelName, MethodName, Seed, Statistic, Workers
from .._warnings import AsymptoticWarning, warn
from ..families import Family
from ..families._drift import BuiltIn
from ..families._registry import resolve_family

Sampler: TypeAlias = Callable[[int, int, Any, np.random.Generator], Any]

# Rounding makes a few values of a continuous sample equal; more than this share is discreteness.
_ACCIDENTAL_TIES = 0.01
# Drawing a sample may be slow, so blocks are kept small enough to share out and to interrupt.
_MAX_BLOCK = 25
# A sample with a null of its own gets this many replicates, over alpha: that costs little power.
_SEPARATE_REPLICATES = 20
#: The default of `independence_test`, on which its choice of a null depends.
TEST_RESAMPLES = 1999
#: A sampler is tried on this many rows. Given one row, many drop an axis.
TRIAL_ROWS = 20
# This many samples are looked at to see if a sampler has ties.
_TRIAL_SAMPLES = 10
# A permutation test is taken to have at least this many resamples, over alpha.
_AMPLE = 100
# Leading terms replace the exact statistics from this many rows on, if this many times quicker.
_MIN_LEADING_ROWS, _WORTHWHILE = 200, 2.0
# NumPy takes about this many times as long as numba over them.
_NUMPY_SLOWER = 3
# The workloads of drawing and ranking one value, and of one subset's p-value.
_PER_VALUE, _PER_SUBSET = 80, 300
# With eight variables, going deeper takes longer and hardly moves the quantiles of T.
_DEPTH = TRUNCATED._replace(budgets=(16, 8, 4))


@dataclass(frozen=True)
class SimulatedPower:
    """The output of `simulate_power`.

    Attributes
    ----------
    power : float
        The share of samples in which independence was rejected.
    n_rejections, n_simulations : int
        The counts behind it.
    method : str
        The null that the samples, or most of them, were tested against.

    Examples
    --------
    >>> dg.simulate_power("T", "gaussian", 2, 60, 0.9, n_simulations=50, rng=0)
    SimulatedPower(power=1.0, n_rejections=50, n_simulations=50, method='permutation')
    """

    power: float
    n_rejections: int
    n_simulations: int
    method: str
    _null_error: float = field(repr=False)

    def confidence_interval(self, confidence_level: float = 0.95) -> tuple[float, float]:
        """Return an interval for the power.

        It is the Clopper–Pearson interval, widened by the error of the one permutation null that
        all the samples share.

        Parameters
        ----------
        confidence_level : float, default 0.95

        Returns
        -------
        low, high : float

        Examples
        --------
        >>> study = dg.simulate_power("T", "gaussian", 2, 60, 0.9, n_simulations=50, rng=0)
        >>> [round(end, 3) for end in study.confidence_interval()]
        [0.929, 1.0]
        """
        tail = (1 - check_probability("confidence_level", confidence_level)) / 2
        hits, misses = self.n_rejections, self.n_simulations - self.n_rejections
        low = special.betaincinv(hits, misses + 1, tail) if hits else 0.0
        high = special.betaincinv(hits + 1, misses, 1 - tail) if misses else 1.0
        shared = special.ndtri(tail) * self._null_error
        return (
            max(self.power - math.hypot(self.power - low, shared), 0.0),
            min(self.power + math.hypot(high - self.power, shared), 1.0),
        )


def simulate_power(
    statistic: Statistic,
    family: str | Family | Sampler,
    d: int,
    n: int,
    theta: Any,
    *,
    kernel: KernelName = "cvm",
    alpha: float = 0.05,
    n_simulations: int = 1000,
    method: MethodName = "auto",
    n_resamples: int = 9999,
    rng: Seed = None,
    workers: Workers = 1,
    progress: bool | None = None,
) -> SimulatedPower:
    """Estimate the power of `independence_test` on samples of n rows.

    One null distribution serves every untied sample. A sample with ties or nominal columns gets its
    own, of at most 20 / alpha replicates, which takes longer. At theta = delta / sqrt(n) the power
    tends to `local_power` (Genest, Quessy and Rémillard 2007, Section 5).

    Parameters
    ----------
    statistic : str or dict
        The test, named as in `local_power`. ``"A3"`` is the subset of the first three columns.
    family : str, Family or callable
        A copula family, or your own ``sampler(n, d, theta, rng)`` that returns an (n, d) table
        drawn with the generator ``rng``. For a process pool it must be picklable.
    d, n : int
        Columns and rows of each sample.
    theta : float
        The family's parameter; a sampler gets it as it is.
    kernel : str, default "cvm"
        As in `independence_test`.
    alpha : float, default 0.05
        The level of the test.
    n_simulations : int, default 1000
        The number of samples, at most 50,000,000.
    method : {"auto", "permutation", "asymptotic", "hybrid"}, default "auto"
        As in `independence_test`.
    n_resamples : int, default 9999
        The size of the shared null. Its error is common to all samples, so it is large.
    rng, workers, progress
        As in `independence_test`.

    Returns
    -------
    SimulatedPower

    Examples
    --------
    >>> study = dg.simulate_power("T", "clayton", 3, n=80, theta=0.3, rng=0)
    >>> low, high = study.confidence_interval()
    >>> print(f"{study.power:.2f}, from {low:.2f} to {high:.2f}")
    0.59, from 0.56 to 0.62
    """
    scenario = Scenario.checked(statistic, family, d, theta, kernel, alpha)
    n = check_integer("n", n, MIN_ROWS, MAX_CELLS // scenario.d)
    method = check_choice("method", method, METHODS)
    n_simulations = check_integer("n_simulations", n_simulations, 1, MAX_DRAWS)
    n_resamples = check_integer("n_resamples", n_resamples, 1, MAX_DRAWS)
    resampling = Resampling(n_resamples, check_rng(rng), Runner.requested(workers, progress))
    resampling.runner.advise("a smaller n_simulations")
    return scenario.run(n, n_simulations, method, resampling, "a smaller n_resamples")


class _Tested(NamedTuple):
    """A sample that was tested against a null of its own."""

    pvalue: float
    method: str
    is_doubtful: bool = False  # whether that is a limit law which needs more rows


@dataclass(frozen=True)
class Scenario:
    """A test, and an alternative to try it on."""

    statistic: Statistic
    is_single: bool  # whether the p-value is that of the largest subset alone
    kind: type[Kernel]
    sampler: Sampler
    is_built_in: bool  # whether it draws from a built-in family, whose rows are untied and alike
    d: int
    width: int  # the columns that the test uses
    theta: Any
    alpha: float

    @classmethod
    def checked(
        cls,
        statistic: Statistic,
        family: str | Family | Sampler,
        d: int,
        theta: Any,
        kernel: str,
        alpha: float,
    ) -> Scenario:
        """Check the user's arguments."""
        d, alpha = check_integer("d", d, 2, MAX_COLUMNS), check_probability("alpha", alpha)
        sampler = alternative = resolve_alternative(family)
        if isinstance(sampler, Family):
            sampler = functools.partial(_sample_family, sampler)
            sampler(TRIAL_ROWS, d, theta, np.random.default_rng(0))  # a bad theta fails at once
        is_built_in = isinstance(alternative, BuiltIn)
        asked, kind = parse_for_power(statistic, d), kernel_named(kernel, "midrank")
        check_available(asked, kind.left_out)
        if isinstance(asked, SingleSubset) and (width := asked.cap):
            return cls(f"M{width}", True, kind, sampler, is_built_in, d, width, theta, alpha)
        return cls(statistic, False, kind, sampler, is_built_in, d, d, theta, alpha)

    def choice(self, n: int, method: str, n_resamples: int, runner: Runner) -> NullChoice:
        """Choose the null that a test of untied samples of n rows would take."""
        design = Columns((self.kind(Margin.untied(n)),) * self.width)
        no_data = np.empty((0, self.width, n), dtype=np.int32)
        return choose_null(self._parts(design, no_data, method, runner), method, n_resamples)

    def run(
        self, n: int, n_simulations: int, method: str, resampling: Resampling, *cures: str
    ) -> SimulatedPower:
        """Draw samples of n rows, and test each. ``cures`` would shorten a large shared null."""
        count, runner = resampling.count, resampling.runner
        choice = self.choice(n, method, count, runner)
        test, resamples = choice.test, choice.method != "asymptotic"
        if resamples and not can_reach(self.alpha, count):
            raise ValueError(
                f"With {count} resamples no p-value can reach {self.alpha:g}. "
                f"Pass n_resamples={math.ceil(10 / self.alpha)} or more."
            )
        truncated = choice.parts.single and choice.parts.single.truncated
        calculator = truncated or test.fastest(n_simulations + count * resamples)
        if resamples and count > n_simulations:
            runner.advise(*cures)
        runner.expect(calculator.seconds() * n_simulations)
        size = min(block_size(n * self.width + len(test.subsets)), _MAX_BLOCK)
        blocks = SeededBlocks(resampling.rng, n_simulations, size)
        n_each = min(count, math.ceil(_SEPARATE_REPLICATES / self.alpha) - 1)
        task = functools.partial(self._block, calculator, n, method, n_each)

        @functools.cache
        def shared_null() -> Null:
            if not resamples:
                return limit_null(choice.parts)
            return resampling.null_to_reuse(*replicator_and_combiner(choice, resampling))

        pvalues, methods, n_doubtful = [], Counter[str](), 0
        for statistics, tested in runner.map(task, blocks, "Samples"):
            if len(statistics):
                pvalues.append(self.pvalues(test, shared_null(), statistics))
            pvalues.append(np.array([sample.pvalue for sample in tested]))
            methods.update([choice.method] * len(statistics) + [sample.method for sample in tested])
            n_doubtful += sum(sample.is_doubtful for sample in tested)
        if n_doubtful and n >= limit_rows_needed(test, self.alpha)[0]:  # else the choice has warned
            warn(
                f"Large-sample p-values need more than {n:,} rows in {n_doubtful:,} of the "
                "samples, given their ties. Use method='permutation' or 'hybrid'.",
                AsymptoticWarning,
            )
        is_shared = resamples and shared_null.cache_info().currsize
        error = math.sqrt(self.alpha * (1 - self.alpha) / count) if is_shared else 0.0
        every, method = np.concatenate(pvalues), methods.most_common(1)[0][0]
        rejected = int((every <= self.alpha).sum())
        # A shared null's true level is off by about `error`; the power moves with it at this slope.
        null_error = float((np.abs(every - self.alpha) < 2 * error).mean() / 4)
        return SimulatedPower(rejected / n_simulations, rejected, n_simulations, method, null_error)

    def table(self, n: int, rng: np.random.Generator) -> Table:
        """Draw one sample, and check it."""
        sample = self.sampler(n, self.d, self.theta, rng)
        table = read_table(sample, cure="The sampler must return complete rows.", nominal=True)
        if (shape := (table.n, len(table.columns))) != (n, self.d):
            raise ValueError(f"The sampler must return shape (n, d) = {n, self.d}, not {shape}.")
        return table

    def has_ties(self, n: int) -> bool:
        """Say whether samples of n rows tend to be discrete, so that each needs its own null."""
        rng = np.random.default_rng(0)
        tables = (self.table(n, rng) for _ in range(_TRIAL_SAMPLES))
        return not self.is_built_in and any(map(_is_discrete, tables))

    def ranked(self, n: int, rng: np.random.Generator, count: int) -> IntArray:
        """Draw that many continuous samples, and rank each one's columns from 0."""
        if not self.is_built_in:  # a user's rows may depend on n, or on each other
            return np.array([_places(self.table(n, rng), rng)[: self.width] for _ in range(count)])
        rows = self.sampler(count * n, self.d, self.theta, rng)
        columns = rows[:, : self.width].reshape(count, n, self.width).transpose(0, 2, 1)
        places = np.empty(columns.shape, dtype=np.int32)
        np.put_along_axis(places, np.argsort(columns), np.arange(n, dtype=np.int32), axis=-1)
        return places

    def pvalues(self, test: Specification, null: Null, statistics: FloatArray) -> FloatArray:
        """Return the p-value of each row of statistics."""
        scored = null.pvalues(statistics)
        return scored.subset_pvalues[:, -1] if self.is_single else scored.combined[test.asked]

    def _parts(
        self, design: Design[Kernel], orders: IntArray, method: str, runner: Runner
    ) -> Parts:
        """Return the test of the one statistic whose power is wanted."""
        test = Specification.for_one(design, self.statistic)
        return Parts(test, orders, self.alpha, runner, is_exact=method in EXACT_METHODS)

    def _block(
        self,
        calculator: Callable[[IntArray], FloatArray],
        n: int,
        method: str,
        n_resamples: int,
        block: tuple[np.random.SeedSequence, int],
    ) -> tuple[FloatArray, list[_Tested]]:
        """Return the statistics of a block's untied samples, and the p-values of the others."""
        rng, untied, tested = np.random.default_rng(block[0]), [], []
        for _ in range(block[1]):
            if _is_discrete(table := self.table(n, rng)):
                tested.append(self._tested(table, method, Resampling(n_resamples, rng, Runner())))
            else:
                untied.append(_places(table, rng)[: self.width])
        return calculator(np.array(untied)) if untied else np.empty((0, 0)), tested

    def _tested(self, table: Table, method: str, resampling: Resampling) -> _Tested:
        """Test a sample against a null of its own. One with a constant column rejects nothing."""
        ranked = rank_table(table, [[j] for j in range(self.width)], resampling.runner)
        if any(margin.n_distinct == 1 for margin in ranked.margins):
            return _Tested(1.0, "asymptotic" if method == "asymptotic" else "permutation")
        design, is_doubtful = Columns(ranked.kernels(self.kind)), False
        parts = self._parts(design, ranked.orders, method, resampling.runner)
        if method == "asymptotic":  # `choose_null` would warn of each sample
            choice, is_doubtful = NullChoice(parts, method), table.n < parts.located[0][0].need[0]
        else:
            choice = choose_null(parts, method, max(resampling.count, TEST_RESAMPLES))
        observed = observed_statistics(choice, resampling)
        null = null_distribution(choice, observed, resampling)
        pvalue = float(self.pvalues(choice.test, null, observed[None])[0])
        return _Tested(pvalue, choice.method, is_doubtful)


def resolve_alternative(family: str | Family | Sampler) -> Family | Sampler:
    """Return a sampler as it is, and the family that a name or its ``sample`` method stands for."""
    if isinstance(owner := getattr(family, "__self__", None), Family):
        return owner
    return family if callable(family) else resolve_family(family)


def _sample_family(family: Family, n: int, d: int, theta: float, rng: np.random.Generator) -> Any:
    """Call a family's sampler with the positional arguments that a user's sampler takes."""
    return family.sample(n, d, theta, rng=rng)


def _is_discrete(table: Table) -> bool:
    """Say whether a sample has a nominal column, or more ties than rounding would make."""
    ties = max(table.n - len(np.unique(column)) for column in table.columns)
    return any(table.nominal) or ties > max(1, _ACCIDENTAL_TIES * table.n)


def _places(table: Table, rng: np.random.Generator) -> IntArray:
    """Rank a continuous sample from 0, with accidental ties broken at random."""
    places = np.empty((len(table.columns), table.n), dtype=np.int32)
    for column, out in zip(table.columns, places, strict=True):
        order = np.argsort(column)
        is_tied = (column[order[1:]] == column[order[:-1]]).any()
        out[np.lexsort((rng.random(table.n), column)) if is_tied else order] = np.arange(table.n)
    return places


class Effort(NamedTuple):
    """How many samples to draw, and how many replicates of the null that they share, if any."""

    samples: int
    replicates: int


class PowerSimulation:
    """A scenario at n rows, with the kind of null that `independence_test` would take there."""

    def __init__(self, scenario: Scenario, n: int) -> None:
        self.scenario, self.n = scenario, n
        self.choice = scenario.choice(n, "auto", TEST_RESAMPLES, Runner())
        #: Whether the null is drawn, rather than a limit law.
        self.resamples = self.choice.method != "asymptotic"
        # The workload of one more sample's statistics, and whether they are only leading terms.
        test = self.choice.test
        exact = functools.partial(workload.exact_statistics, test)
        self._workload, self._is_leading = exact(TEST_RESAMPLES + 1) - exact(TEST_RESAMPLES), False
        if n >= _MIN_LEADING_ROWS and test.design.has_only(QuadraticKernel):
            leading = workload.one_feature_sum(leading_terms(test, _DEPTH, numba=True))
            if _WORTHWHILE * leading < self._workload:
                self._workload, self._is_leading = leading, True

    @functools.cached_property
    def has_ties(self) -> bool:
        """Whether each sample needs a null of its own."""
        return self.scenario.has_ties(self.n)

    def seconds(self, effort: Effort) -> float:
        """Return the frozen `workload` of that effort, in its rough seconds."""
        test, hybrid, statistics = self.choice.test, self.choice.hybrid, self._workload
        replicate = (
            hybrid.workload / TEST_RESAMPLES if isinstance(hybrid, HybridScheme) else statistics
        )
        sample = statistics + _PER_VALUE * self.n * self.scenario.d
        pvalues = _PER_SUBSET * len(test.subsets)
        total = effort.samples * (sample + pvalues) + effort.replicates * (replicate + pvalues)
        return total / workload.OPERATIONS_PER_SECOND

    def rejections(self, effort: Effort, rng: np.random.Generator, runner: Runner) -> int:
        """Count the samples in which the test rejects."""
        choice, test, scenario = self.choice, self.choice.test, self.scenario
        if self.has_ties:
            count = max(TEST_RESAMPLES, math.ceil(_AMPLE / scenario.alpha))
            resampling = Resampling(count, rng, runner)
            return scenario.run(self.n, effort.samples, "auto", resampling).n_rejections
        size = block_size(self.n * scenario.d + len(test.subsets))
        shuffles = _Arrangements(test.design.shuffled, *self._statistics(sum(effort)), size)
        null: Null  # one serves all the samples
        if self.resamples:
            resampling = Resampling(effort.replicates, rng, runner)
            replicator, combiner = replicator_and_combiner(choice, resampling)
            if choice.hybrid is None:
                replicator = shuffles
            null = resampling.null_to_reuse(replicator, combiner)
        else:
            null = limit_null(dataclasses.replace(choice.parts, is_exact=True))
        samples = dataclasses.replace(shuffles, draw=functools.partial(scenario.ranked, self.n))
        blocks = Resampling(effort.samples, rng, runner).summaries(
            samples, np.asarray, f"Samples of {self.n:,}"
        )
        pvalues = scenario.pvalues(test, null, np.concatenate(list(blocks)))
        return int((pvalues <= scenario.alpha).sum())

    def _statistics(self, count: int) -> tuple[Calculator, Moments | None]:
        """Return what computes about that many rows of statistics, and the noise that they need."""
        test = self.choice.test
        if not self._is_leading:
            return test.fastest(count), None
        seconds = _NUMPY_SLOWER * count * self._workload / workload.OPERATIONS_PER_SECOND
        expansion = leading_terms(test, _DEPTH, use_numba(seconds))
        expansion.plan_now()
        kept = computed_moments(test, Truncated(expansion, None, test.whole_is_pair))
        sd = remainder_of(expansion, computed_moments(test), kept).sd
        return Calculator(expansion, test.whole_is_pair), Moments(0 * sd, sd, 0 * sd)


@dataclass(frozen=True)
class _Arrangements:
    """Draws arrangements, and returns their statistics."""

    draw: Callable[[np.random.Generator, int], IntArray]
    calculator: Calculator
    #: If that gives only the leading terms: the moments of a normal stand-in for the rest.
    noise: Moments | None
    block_size: int

    def __call__(self, rng: np.random.Generator, count: int) -> FloatArray:
        orders = self.draw(rng, count)
        if self.noise is None:
            return self.calculator(orders)
        leading = self.calculator.unclipped(orders)
        return self.calculator.completed(leading + draw_remainder(self.noise, rng, count))
