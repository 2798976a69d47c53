"""A permutation null that is drawn once and used for many untied samples."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, field

from .._core.combinations import WeightedSum
from .._core.ranks import Margin
from .._core.subsets import MAX_COLUMNS
from .._designs.base import Design
from .._designs.series.lags import Lags
from .._designs.table import Columns
from .._input.options import MAX_CELLS, MAX_DRAWS, check_integer, check_rng
from .._input.table import MIN_ROWS
from .._kernels import kernel_named
from .._kernels.base import Kernel
from .._null.parts import laws_of
from .._null.replicates import Permutations, ResampledNull, Resampling, combiner_for
from .._null.specification import Specification
from .._parallel.runner import Runner
from .._types import KernelName, Seed, Statistic, TiesName, Workers
from .sample import Sample, check_max_lag


@dataclass(frozen=True, eq=False)
class SimulatedNull:
    """The output of `simulate_null`, to pass to a test as ``null=``.

    It pickles, to travel between workers that run one version of the package. A pickle is not a
    storage format: keep the seed instead.

    Attributes
    ----------
    n, d, max_order, max_lag, ties, kernel
        The shape and options of the tests that it serves.
    n_resamples : int
        The number of replicates.

    Examples
    --------
    >>> dg.simulate_null(50, 3, n_resamples=999, rng=0)
    SimulatedNull(n=50, d=3, max_order=3, max_lag=None, ties='midrank', n_resamples=999)
    """

    n: int
    d: int
    max_order: int
    max_lag: int | None
    ties: str
    n_resamples: int
    kernel: str = field(repr=False)
    _null: ResampledNull = field(repr=False)


def simulate_null(
    n: int,
    d: int,
    *,
    statistic: Statistic = "T",
    kernel: KernelName = "cvm",
    max_order: int | None = None,
    max_lag: int | None = None,
    ties: TiesName = "midrank",
    n_resamples: int = 1999,
    rng: Seed = None,
    workers: Workers = 1,
    progress: bool | None = None,
) -> SimulatedNull:
    """Draw the permutation null once, for any untied table of one shape.

    Without ties the ranks' null distribution depends on the shape alone. With ties or groups it
    depends on the data, so such data are refused.

    Parameters
    ----------
    n, d : int
        Rows and columns of the tables to be tested.
    statistic : str or dict, default "T"
        Needed only if the tests will ask for a statistic that is not reported anyway, such as
        ``"T3"``, weights (with subsets named by position), or ``"B"`` with a ``max_order`` below d.
    kernel, max_order, ties, n_resamples, rng, workers, progress
        As in `independence_test`.
    max_lag : int, optional
        Draw the null of `serial_independence_test` for one series; d must be 1.

    Returns
    -------
    SimulatedNull

    Notes
    -----
    Section 4 of the paper that `independence_test` cites calls for this simulation of the null.

    Examples
    --------
    >>> null = dg.simulate_null(50, 3, rng=0)
    >>> tables = np.random.default_rng(1).random((4, 50, 3))
    >>> [dg.independence_test(x, null=null).pvalue > 0.01 for x in tables]
    [True, True, True, True]
    """
    d = check_integer("d", d, 2 if max_lag is None else 1, MAX_COLUMNS)
    n, kind = check_integer("n", n, MIN_ROWS, MAX_CELLS // d), kernel_named(kernel, ties)
    n_resamples = check_integer("n_resamples", n_resamples, 1, MAX_DRAWS)
    resampling = Resampling(n_resamples, check_rng(rng), Runner.requested(workers, progress))
    sources = (kind(Margin.untied(n)),) * d
    design: Design[Kernel] = Columns(sources)
    if max_lag is not None:
        if d != 1:
            raise ValueError(
                "The null of a series with several columns depends on the data, so it cannot be "
                "drawn ahead. With max_lag, pass d=1."
            )
        design = Lags(sources, max_lag := check_max_lag(max_lag, n))
    test = Specification.requested(design, statistic, max_order)
    calculator = test.fastest(n_resamples)
    resampling.runner.advise("a smaller n_resamples", *test.fewer_subsets())
    resampling.runner.expect(calculator.algorithm.total_seconds(n_resamples))
    replicator = Permutations(calculator)
    null = resampling.null_to_reuse(
        replicator, combiner_for(test, laws_of(test), replicator, resampling)
    )
    return SimulatedNull(n, d, test.subsets.max_order, max_lag, ties, n_resamples, kernel, null)


def stored_null(
    null: SimulatedNull, test: Specification, sample: Sample, kernel: str, ties: str
) -> ResampledNull:
    """Return the replicates in ``null``, or say why they are not this test's."""
    design = test.design
    for name, source in zip(sample.source_names, design.sources, strict=True):
        margin = source.margin
        faults = {
            "several columns": margin.width > 1,
            "gaps": margin.n < design.length,
            "ties": margin.n_distinct < margin.n,
        }
        for fault in itertools.compress(faults, faults.values()):
            raise ValueError(
                f"null= is for single untied columns, but {name} has {fault}, so its null "
                "distribution depends on the data. Drop null= and the test will permute the data."
            )
    needed = {
        "n": design.length,
        "d": len(design.sources),
        "max_lag": design.length - design.n or None,
        "max_order": test.subsets.max_order,
        "kernel": kernel,
        "ties": ties,
    }
    for option, value in needed.items():
        if getattr(null, option) != value:
            raise ValueError(
                f"null= was simulated for {option}={getattr(null, option)!r}, but this test has "
                f"{option}={value!r}. Call simulate_null with the test's shape and options."
            )
    if test.asked not in null._null.combiner.combinations:
        name = test.asked.name
        wanted = "the same weights" if type(test.asked) is WeightedSum else f"statistic={name!r}"
        raise ValueError(f"null= has no replicates of {name}. Pass {wanted} to simulate_null.")
    return null._null
