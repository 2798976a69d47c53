"""The power of a test at a finite sample size, by simulation."""

from __future__ import annotations

import functools
import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import special

from .._algorithms.calculator import Calculator
from .._algorithms.designs import untied_design
from .._input.options import (
    check_choice,
    check_integer,
    check_probability,
    check_rng,
)
from .._input.table import MIN_ROWS, read_table
from .._null.null import Null
from .._null.permutation import block_size, can_reach
from .._null.plan import METHODS, Plan
from .._parallel import Runner, seeded_blocks
from .._types import FloatArray, IntArray, Seed, Workers
from ..families import Family
from ..families._registry import resolve_family

Sampler = Callable[[int, int, Any, np.random.Generator], Any]

# Rounding makes a few values of a continuous sample equal; more than this share is discreteness.
_ACCIDENTAL_TIES = 0.01
# Drawing a sample may be slow, so blocks are kept small enough to share out and to interrupt.
_MAX_BLOCK = 25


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
        ``"permutation"`` or ``"asymptotic"``: the null that the samples were tested against.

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
    statistic: str,
    family: str | Family | Sampler,
    d: int,
    n: int,
    theta: Any,
    *,
    alpha: float = 0.05,
    n_simulations: int = 1000,
    method: str = "auto",
    n_resamples: int = 9999,
    rng: Seed = None,
    workers: Workers = 1,
    progress: bool | None = None,
) -> SimulatedPower:
    """Estimate the power of `independence_test` on samples of n rows.

    The null distribution is obtained once and serves every sample, so the margins must be
    continuous.

    Parameters
    ----------
    statistic : str
        The test, named as in `local_power`. ``"A3"`` is the subset of the first three columns.
    family : str, Family or callable
        A copula family, or your own ``sampler(n, d, theta, rng)`` that returns an (n, d) table
        drawn with the generator ``rng``. For a process pool it must be picklable.
    d, n : int
        Columns and rows of each sample.
    theta : float
        The family's parameter; a sampler gets it as it is.
    alpha : float, default 0.05
        The level of the test.
    n_simulations : int, default 1000
        The number of samples.
    method : {"auto", "permutation", "asymptotic"}, default "auto"
        As in `independence_test`.
    n_resamples : int, default 9999
        The size of the permutation null. Its error is common to all samples, so it is large.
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
    d, n = check_integer("d", d, 2), check_integer("n", n, MIN_ROWS)
    alpha, method = check_probability("alpha", alpha), check_choice("method", method, METHODS)
    n_simulations = check_integer("n_simulations", n_simulations, 1)
    n_resamples = check_integer("n_resamples", n_resamples, 1)
    runner, generator = Runner.requested(workers, progress), check_rng(rng)
    sampler: Sampler
    if isinstance(getattr(family, "__self__", None), Family):  # a family's own sample method
        family = family.__self__  # type: ignore[union-attr]
    if callable(family):
        sampler = family
    else:
        sampler = functools.partial(_sample_family, resolve_family(family))
        sampler(1, d, theta, np.random.default_rng(0))  # a bad theta fails before any long work

    single = re.fullmatch("A([2-9]|[1-9][0-9]+)", statistic) if isinstance(statistic, str) else None
    width = int(single[1]) if single else d
    if width > d:
        raise ValueError(f"{statistic!r} is a subset of {width} variables, but d is only {d}.")
    design = untied_design(n, width, multilinear=False)
    plan = Plan.for_one(design, f"L{width}" if single else statistic)
    method = plan.choose_method(method, n_resamples, alpha)[0]
    if method == "permutation" and not can_reach(alpha, n_resamples):
        raise ValueError(
            f"With {n_resamples} resamples no p-value can reach {alpha:g}. "
            f"Pass n_resamples={math.ceil(10 / alpha)} or more."
        )
    calculator = plan.calculator(n_simulations + n_resamples * (method == "permutation"))
    blocks = seeded_blocks(generator, n_simulations, min(block_size(calculator), _MAX_BLOCK))
    null: Null
    if method == "permutation":
        null = plan.permutation_null(calculator, None, n_resamples, generator, runner)
    else:
        null = plan.asymptotic_null()

    task = functools.partial(_simulate, calculator, sampler, d, theta)
    evidence = map(null.weigh, runner.map(task, blocks, "Samples"))
    pvalues = np.concatenate(
        [e.subset_pvalues[:, -1] if single else e.pvalues[plan.asked] for e in evidence]
    )
    rejections = int((pvalues <= alpha).sum())
    # The null's true level is off by about `error`; the power moves with it at this slope.
    error = math.sqrt(alpha * (1 - alpha) / n_resamples) if method == "permutation" else 0.0
    null_error = float((np.abs(pvalues - alpha) < 2 * error).mean() / 4)
    return SimulatedPower(rejections / n_simulations, rejections, n_simulations, method, null_error)


def _sample_family(family: Family, n: int, d: int, theta: float, rng: np.random.Generator) -> Any:
    return family.sample(n, d, theta, rng=rng)


def _simulate(
    calculator: Calculator,
    sampler: Sampler,
    d: int,
    theta: Any,
    block: tuple[np.random.SeedSequence, int],
) -> FloatArray:
    """Return the statistics of a block of samples."""
    (seed, count), design = block, calculator.algorithm.design
    rng = np.random.default_rng(seed)
    samples = (sampler(design.n, d, theta, rng) for _ in range(count))
    rows = np.array([_places(sample, design.n, d, rng) for sample in samples])
    return calculator(rows[:, : len(design.margins)])


def _places(sample: Any, n: int, d: int, rng: np.random.Generator) -> IntArray:
    """Rank a simulated sample from 0; accidental ties are broken at random."""
    table = read_table(sample, cure="The sampler must return complete rows.")
    if (table.n, len(table.columns)) != (n, d):
        raise ValueError(
            f"The sampler must return shape (n, d) = {n, d}, not {table.n, len(table.columns)}."
        )
    places = np.empty((d, n), dtype=np.int32)
    for label, column, out in zip(table.labels, table.columns, places, strict=True):
        order = np.argsort(column)
        ties = np.count_nonzero(column[order[1:]] == column[order[:-1]])
        if ties > max(1, _ACCIDENTAL_TIES * n):
            raise ValueError(
                f"Column {label!r} of a simulated sample has ties, and one null serves only "
                "untied samples. For discrete data, call independence_test on each sample."
            )
        out[np.lexsort((rng.random(n), column)) if ties else order] = np.arange(n)
    return places
