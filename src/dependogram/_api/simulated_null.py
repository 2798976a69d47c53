"""A permutation null that is drawn once and used for many untied samples."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field

from .._algorithms.designs import Design, Lags, untied_design
from .._input.options import check_integer, check_rng, is_multilinear
from .._input.table import MIN_ROWS
from .._null.permutation import PermutationNull
from .._null.plan import Plan
from .._parallel import Runner
from .._types import Seed, Workers
from .sample import check_max_lag


@dataclass(frozen=True, eq=False)
class SimulatedNull:
    """The output of `simulate_null`, to pass to a test as ``null=``.

    It pickles, to travel between workers that run one version of the package. A pickle is not a
    storage format: keep the seed instead.

    Attributes
    ----------
    n, d, max_order, max_lag, ties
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
    _null: PermutationNull = field(repr=False)


def simulate_null(
    n: int,
    d: int,
    *,
    statistic: str = "T",
    max_order: int | None = None,
    max_lag: int | None = None,
    ties: str = "midrank",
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
    statistic : str, default "T"
        Needed only if the tests will ask for a statistic that is not reported anyway, such as
        ``"T3"``, or ``"B"`` with a ``max_order`` below d.
    max_order, ties, n_resamples, rng, workers, progress
        As in `independence_test`.
    max_lag : int, optional
        Draw the null of `serial_independence_test` for one series; d must be 1.

    Returns
    -------
    SimulatedNull

    Examples
    --------
    >>> null = dg.simulate_null(50, 3, rng=0)
    >>> tables = np.random.default_rng(1).random((4, 50, 3))
    >>> [dg.independence_test(x, null=null).pvalue > 0.01 for x in tables]
    [True, True, True, True]
    """
    n, runner = check_integer("n", n, MIN_ROWS), Runner.requested(workers, progress)
    d = check_integer("d", d, 2 if max_lag is None else 1)
    n_resamples, generator = check_integer("n_resamples", n_resamples, 1), check_rng(rng)
    design: Design = untied_design(n, d, is_multilinear(ties))
    if max_lag is not None:
        if d != 1:
            raise ValueError(
                "The null of a series with several columns depends on the data, so it cannot be "
                "drawn ahead. With max_lag, pass d=1."
            )
        max_lag = check_max_lag(max_lag, n)
        design = Lags(design.margins[0], max_lag)
    plan = Plan.requested(design, statistic, max_order)
    null = plan.permutation_null(plan.calculator(n_resamples), None, n_resamples, generator, runner)
    return SimulatedNull(n, d, plan.subsets.max_order, max_lag, ties, n_resamples, null)


def stored_null(null: SimulatedNull, plan: Plan, labels: Sequence[Hashable]) -> PermutationNull:
    """Return the replicates in ``null``, or say why they are not this test's."""
    design, first = plan.design, plan.design.margins[0]
    serial = isinstance(design, Lags)
    for label, margin in zip(labels, design.margins, strict=True):
        if margin.width > 1 or len(margin.starts) < margin.n:
            name = (
                "the series" if serial else f"{'group' if margin.width > 1 else 'column'} {label!r}"
            )
            fault = "several columns" if margin.width > 1 else "ties"
            raise ValueError(
                f"null= is for single untied columns, but {name} has {fault}, so its null "
                "distribution depends on the data. Drop null= and the test will permute the data."
            )
    needed = {
        "n": first.n,
        "d": 1 if serial else plan.subsets.d,
        "max_lag": plan.subsets.d - 1 if serial else None,
        "max_order": plan.subsets.max_order,
        "ties": "multilinear" if first.multilinear else "midrank",
    }
    for option, value in needed.items():
        if getattr(null, option) != value:
            raise ValueError(
                f"null= was simulated for {option}={getattr(null, option)!r}, but this test has "
                f"{option}={value!r}. Call simulate_null with the test's shape and options."
            )
    if plan.asked not in null._null.combiner.rules:
        name = plan.asked.name
        raise ValueError(
            f"null= has no replicates of {name}. Pass statistic={name!r} to simulate_null."
        )
    return null._null
