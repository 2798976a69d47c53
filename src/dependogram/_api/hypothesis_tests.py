"""The tests of independence."""

from __future__ import annotations

from typing import Any

from .._input.groups import Groups
from .._input.table import takes_one_table
from .._null.plan import KOLMOGOROV_SMIRNOV, Plan
from .._parallel import Runner
from .._types import Seed, Workers
from .pipeline import Calibration, run_test
from .result import IndependenceResult
from .sample import read_sample, read_series
from .simulated_null import SimulatedNull


@takes_one_table
def independence_test(
    x: Any,
    *,
    statistic: str = "T",
    max_order: int | None = None,
    groups: Groups | None = None,
    ties: str = "midrank",
    method: str = "auto",
    n_resamples: int = 1999,
    null: SimulatedNull | None = None,
    alpha: float = 0.05,
    nan_policy: str = "raise",
    rng: Seed = None,
    workers: Workers = 1,
    progress: bool | None = None,
) -> IndependenceResult:
    """Test whether the columns of a table are independent, and find the subsets that are not.

    Each subset A of the columns has a Cramér–von Mises statistic B_A, the integral of its squared
    Möbius term of the empirical copula process (Section 4 of the paper). Rows must be independent
    draws from one distribution.

    Parameters
    ----------
    x : array_like, data frame or dict of columns
        One row for each observation and one column for each variable. Only the order within a
        column matters, so dates and ordered categories will do.
    statistic : str, default "T"
        Which statistic gives the verdict: ``"T"`` (Fisher's combination of the subsets'
        p-values), ``"M"`` (the most extreme subset), ``"L"`` (their sum), ``"W"`` (their weighted
        sum) or ``"B"`` (the whole process). A number caps the subset size: ``"T2"`` uses pairs.
    max_order : int, optional
        The largest subset. By default every subset up to 10 columns, and pairs beyond. B is
        computed when every subset is, or when it is the ``statistic``.
    groups : list of lists of columns, or dict of them, optional
        Test independence between these groups, whatever happens within them. Columns go by
        label or by position; if any label is an integer, integers are labels.
    ties : {"midrank", "multilinear"}, default "midrank"
        Give tied values their mean rank, or spread them evenly over their ranks (the multilinear
        empirical copula). The p-values are valid under both.
    method : {"auto", "permutation", "asymptotic"}, default "auto"
        ``"auto"`` permutes where that is cheap or the limit laws cannot be trusted. Its choice
        depends on the data's shape and ties and on the options, not on the machine.
    n_resamples : int, default 1999
        The number of permutations; no permutation p-value is below 1 / (n_resamples + 1).
    null : SimulatedNull, optional
        Replicates from `simulate_null`, used in place of new ones. For untied data only.
    alpha : float, default 0.05
        The level of the verdict, and of all the subsets' critical values together.
    nan_policy : {"raise", "omit"}, default "raise"
        Refuse missing values, or drop the rows that hold them.
    rng : int or numpy.random.Generator, optional
        A seed gives the same p-values on any workers and either engine.
    workers : int or concurrent.futures.Executor, default 1
        A number of threads (−1 for all cores), or an executor such as a process pool or Dask's
        ``client.get_executor()``.
    progress : bool, optional
        Show a progress bar. By default it appears on long runs in a terminal or a notebook.

    Returns
    -------
    IndependenceResult

    Warns
    -----
    AsymptoticWarning
        If ``method="asymptotic"`` is forced where it cannot be trusted.

    Examples
    --------
    Any two of these variables are independent, but the three together are not:

    >>> rng = np.random.default_rng(0)
    >>> a, b, c = rng.normal(size=(3, 200))
    >>> result = dg.independence_test({"a": a, "b": b, "c": abs(c) * np.sign(a * b)}, rng=1)
    >>> result.pvalue
    0.0005
    >>> result.significant_subsets
    (('a', 'b', 'c'),)
    """
    runner = Runner.requested(workers, progress)
    calibration = Calibration.requested(method, n_resamples, null, alpha, rng)
    sample = read_sample(x, groups, ties, nan_policy, runner)
    return run_test(
        sample, Plan.requested(sample.design, statistic, max_order), calibration, runner
    )


def serial_independence_test(
    x: Any,
    max_lag: int,
    *,
    statistic: str = "T",
    max_order: int | None = None,
    ties: str = "midrank",
    method: str = "auto",
    n_resamples: int = 1999,
    null: SimulatedNull | None = None,
    alpha: float = 0.05,
    nan_policy: str = "raise",
    rng: Seed = None,
    workers: Workers = 1,
    progress: bool | None = None,
) -> IndependenceResult:
    """Test whether a series is a sequence of independent draws from one distribution.

    Subsets are sets of lags that hold 0: ``(0, 1, 3)`` stands for x[t], x[t + 1] and x[t + 3].

    Parameters
    ----------
    x : array_like, data frame or dict of columns
        One series, or one column for each component of a vector series, in time order.
    max_lag : int
        The largest lag. Beyond 9, the default ``max_order`` is pairs.
    statistic, max_order, ties, method, n_resamples, null, alpha, rng, workers, progress
        As in `independence_test`. Beyond one lag, B has a p-value by permutation only.
    nan_policy : {"raise", "omit"}, default "raise"
        A missing value is an error under both, since dropping it would shift the lags.

    Returns
    -------
    IndependenceResult
        Its ``n`` is the length of the series.

    Examples
    --------
    >>> noise = np.random.default_rng(0).normal(size=302)
    >>> result = dg.serial_independence_test(noise[2:] + noise[:-2], 3, max_order=2, rng=1)
    >>> result.significant_subsets
    ((0, 2),)
    """
    runner = Runner.requested(workers, progress)
    calibration = Calibration.requested(method, n_resamples, null, alpha, rng)
    sample = read_series(x, max_lag, ties, nan_policy, runner)
    return run_test(
        sample, Plan.requested(sample.design, statistic, max_order), calibration, runner
    )


@takes_one_table
def ks_independence_test(
    x: Any,
    *,
    statistic: str = "S",
    max_order: int | None = None,
    ties: str = "midrank",
    n_resamples: int = 1999,
    alpha: float = 0.05,
    nan_policy: str = "raise",
    rng: Seed = None,
    workers: Workers = 1,
    progress: bool | None = None,
) -> IndependenceResult:
    """Test independence with the Kolmogorov–Smirnov statistics S_n and S_{A,n}, by permutation.

    They are the suprema of the centred copula process and of its Möbius terms (Section 4 of the
    paper), computed exactly on the grid of the columns' distinct values. A grid of more than 10
    million cells is refused: without ties, that is n > 3,162 for two columns or n > 215 for three.

    Parameters
    ----------
    x : array_like, data frame or dict of columns
        One row for each observation and one column for each variable.
    statistic : str, default "S"
        ``"S"`` for S_n, or ``"M"`` or ``"T"`` to combine the S_{A,n}, with an optional size cap.
    max_order, n_resamples, alpha, nan_policy, rng, workers, progress
        As in `independence_test`.
    ties : {"midrank", "multilinear"}, default "midrank"
        The two processes agree on the grid, where both reach their suprema: the result is the same.

    Returns
    -------
    IndependenceResult

    Examples
    --------
    >>> a, b = np.random.default_rng(0).normal(size=(2, 60))
    >>> dg.ks_independence_test({"a": a, "sum": a + b}, n_resamples=199, rng=1).pvalue
    0.005
    """
    runner = Runner.requested(workers, progress)
    calibration = Calibration.requested("permutation", n_resamples, None, alpha, rng)
    sample = read_sample(x, None, ties, nan_policy, runner)
    plan = Plan.requested(sample.design, statistic, max_order, KOLMOGOROV_SMIRNOV)
    return run_test(sample, plan, calibration, runner)
