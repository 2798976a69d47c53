"""The tests on tables whose rows are independent draws."""

from __future__ import annotations

from typing import Any, Literal

from .._input.groups import Groups
from .._input.options import check_choice
from .._input.repair import lists_every_fault
from .._input.table import takes_one_table
from .._kernels.supremum import KolmogorovSmirnov
from .._null.choice import METHODS
from .._types import KernelName, MethodName, NanPolicy, Seed, StatisticName, TiesName, Workers
from .pipeline import Options, run_test
from .result import IndependenceResult
from .sample import read_sample
from .simulated_null import SimulatedNull


@takes_one_table
@lists_every_fault
def independence_test(
    x: Any,
    *,
    given: Any = None,
    statistic: StatisticName = "T",
    kernel: KernelName = "cvm",
    max_order: int | None = None,
    groups: Groups | None = None,
    ties: TiesName = "midrank",
    method: MethodName = "auto",
    n_resamples: int = 1999,
    null: SimulatedNull | None = None,
    alpha: float = 0.05,
    nan_policy: NanPolicy = "raise",
    rng: Seed = None,
    workers: Workers = 1,
    progress: bool | None = None,
) -> IndependenceResult:
    """Test whether the columns of a table are independent, and find the subsets that are not.

    Each subset of the columns gets a statistic for the dependence that no smaller subset shows.
    Rows must be independent draws from one distribution; for time series, see
    `cross_independence_test`.

    Parameters
    ----------
    x : array_like, data frame or dict of columns
        One row for each observation and one column for each variable. Only the order within a
        column matters, so dates and ordered categories will do. Unordered categories and text
        with repeated values are nominal.
    given : column label, list of them, Series, array, data frame or dict, optional
        Covariates: test whether the other columns are independent given these. Labels name
        columns of ``x``, as in ``groups``; anything else holds the covariates, row for row.
        Nominal covariates, and those with few values, make strata, within which permutation is
        exact. Continuous ones are taken out by a smooth fit, so the p-values are approximate.
        ``statistic="B"``, ``method="hybrid"`` and ``null`` do not hold with covariates.
    statistic : str, default "T"
        Which statistic gives the verdict: ``"T"`` (Fisher's combination of the subsets'
        p-values), ``"M"`` (the most extreme subset), ``"L"`` (their sum), ``"W"`` (their weighted
        sum) or ``"B"`` (the whole process). A number caps the subset size: ``"T2"`` uses pairs.
    kernel : {"cvm", "adaptive", "spearman", "normal", "savage"}, default "cvm"
        What a subset's statistic measures. ``"cvm"`` (Cramér–von Mises) sees any dependence, and
        monotone dependence best. ``"adaptive"`` also sees waves, rings, funnels and joint tails
        in small samples. The other three are correlations of scores of the ranks.
    max_order : int, optional
        The largest subset. By default every subset up to 10 columns, and pairs beyond. B is
        computed when every subset is, or when it is the ``statistic``.
    groups : list of lists of columns, or dict of them, optional
        Test independence between these groups, whatever happens within them. Columns go by
        label or by position; if any label is an integer, integers are labels.
    ties : {"midrank", "multilinear"}, default "midrank"
        Give tied values their mean rank, or spread them evenly over their ranks (the multilinear
        empirical copula). The p-values are valid under both. Other kernels than ``"cvm"`` always
        average over the ranks that tied values cover.
    method : {"auto", "permutation", "asymptotic", "hybrid"}, default "auto"
        ``"hybrid"`` permutes the leading terms of each statistic, in linear time, and draws the
        rest. ``"auto"`` permutes where that is cheap, else takes the limit laws where they can be
        trusted, and else is hybrid. Its choice depends on the data's shape and ties and on the
        options, not on the machine. Both truncate statistics that would take minutes, and say so.
    n_resamples : int, default 1999
        The number of replicates, at most 50,000,000. No p-value from them is below
        1 / (n_resamples + 1), except the unadjusted ones of subsets, which pool their replicates.
    null : SimulatedNull, optional
        Replicates from `simulate_null`, used in place of new ones. For untied data only.
    alpha : float, default 0.05
        The level of the verdict, and of all the subsets' critical values together.
    nan_policy : {"raise", "omit", "pairwise"}, default "raise"
        Refuse missing values, drop the rows that hold them, or test each subset on the rows that
        are complete for it. That needs gaps that do not depend on the values, and leaves B out.
    rng : int or numpy.random.Generator, optional
        A seed gives the same p-values on any workers and either engine.
    workers : int or concurrent.futures.Executor, default 1
        A number of threads (−1 for all cores), or an executor such as a process pool or Dask's
        ``client.get_executor()``.
    progress : bool, optional
        Show a progress bar. By default it appears on long runs in a terminal or a notebook,
        and a run of over a minute is announced on stderr anywhere.

    Returns
    -------
    IndependenceResult

    Warns
    -----
    AsymptoticWarning
        If ``method="asymptotic"`` is forced where it cannot be trusted.

    See Also
    --------
    serial_independence_test : One series against its own past.
    cross_independence_test : Series against each other.

    Notes
    -----
    With the default kernel, a subset A has the statistic B_A: the integral of the square of its
    term in the Möbius decomposition of the empirical copula process. The statistics B, L, M, T and
    W are those of Section 4 of the reference.

    References
    ----------
    Genest, Quessy and Rémillard (2007). Asymptotic local efficiency of Cramér–von Mises tests
    for multivariate independence. *Annals of Statistics* 35, 166–191.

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

    These two are dependent only through a third:

    >>> x = {"age": a, "height": a + b, "reading": a + c}
    >>> dg.independence_test(x, given="age", rng=1).significant_subsets
    ()
    """
    options = Options.checked(
        kernel, ties, method, METHODS, n_resamples, null, alpha, rng, workers, progress
    )
    if given is not None and null is not None:
        raise ValueError(
            "null= holds permutations of all the rows, which are not the null given covariates. "
            "Drop null=."
        )
    sample = read_sample(x, groups, options.kind, nan_policy, options.resampling.runner, given)
    return run_test(sample, statistic, max_order, options)


@takes_one_table
@lists_every_fault
def ks_independence_test(
    x: Any,
    *,
    statistic: Literal["S", "M", "T", "M2", "T2"] | str = "S",
    max_order: int | None = None,
    ties: TiesName = "midrank",
    n_resamples: int = 1999,
    alpha: float = 0.05,
    nan_policy: Literal["raise", "omit"] | str = "raise",
    rng: Seed = None,
    workers: Workers = 1,
    progress: bool | None = None,
) -> IndependenceResult:
    """Test independence with the Kolmogorov–Smirnov statistics S_n and S_{A,n}, by permutation.

    They are the suprema of the centred copula process and of its Möbius terms, computed exactly on
    the grid of the columns' distinct values. A grid of more than 10 million cells is refused:
    without ties, that is n > 3,162 for two columns or n > 215 for three.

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

    Notes
    -----
    The statistics are those of Section 4 of the reference. Columns must have an order, and
    ``nan_policy="pairwise"`` is not offered.

    References
    ----------
    Genest, Quessy and Rémillard (2007). Asymptotic local efficiency of Cramér–von Mises tests
    for multivariate independence. *Annals of Statistics* 35, 166–191.

    Examples
    --------
    >>> a, b = np.random.default_rng(0).normal(size=(2, 60))
    >>> dg.ks_independence_test({"a": a, "sum": a + b}, n_resamples=199, rng=1).pvalue
    0.005
    """
    options = Options.checked(
        "cvm", ties, "permutation", METHODS, n_resamples, None, alpha, rng, workers, progress
    )
    check_choice("nan_policy", nan_policy, ("raise", "omit"))
    sample = read_sample(x, None, KolmogorovSmirnov, nan_policy, options.resampling.runner)
    return run_test(sample, statistic, max_order, options)
