"""A test and an alternative: samples from the alternative, and the p-value of each."""

from __future__ import annotations

import functools
import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._core.combinations import SingleSubset, parse_for_power
from .._core.ranks import Margin
from .._core.subsets import MAX_COLUMNS
from .._designs.base import Design
from .._designs.table import Columns, rank_table
from .._input.options import check_integer, check_probability
from .._input.table import Table, read_table
from .._kernels import kernel_named
from .._kernels.base import Kernel
from .._null.base import Null
from .._null.choice import EXACT_METHODS, NullChoice, choose_null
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
from .._parallel.runner import Runner, SeededBlocks
from .._types import FloatArray, IntArray, Statistic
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


class Trials(NamedTuple):
    """The p-value of each sample."""

    pvalues: FloatArray
    method: str  # of most of them
    shared_error: float  # the standard error of the level of the null that they share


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
    ) -> Trials:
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
        return Trials(np.concatenate(pvalues), methods.most_common(1)[0][0], error)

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
