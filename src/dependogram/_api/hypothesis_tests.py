"""The public tests of independence, on tables and on time series."""

from __future__ import annotations

from typing import Any, Literal

from .._input.options import Groups, check_choice, check_flag
from .._input.repair import lists_every_fault
from .._kernels.supremum import KolmogorovSmirnov
from .._types import KernelName, MethodName, NanPolicy, Seed, Statistic, TiesName, Workers
from .pipeline import Options, run_test
from .result import IndependenceResult
from .sample import read_sample, read_series, read_several_series
from .simulated_null import SimulatedNull

_CROSS_METHODS = ("shift", "permutation", "asymptotic", "hybrid")


@lists_every_fault
def independence_test(
    x: Any,
    *,
    target: Any = None,
    direct: bool = False,
    given: Any = None,
    statistic: Statistic = "T",
    kernel: KernelName = "cvm",
    max_order: int | None = None,
    groups: Groups | None = None,
    ties: TiesName = "midrank",
    method: MethodName = "auto",
    n_resamples: int | None = None,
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
    target : column label, Series or array, optional
        Test whether this is independent of all the other columns, which may depend on each other.
        It is read as ``given`` is, and several columns make one group. Only the subsets that hold
        it are tested: by default the pairs, in column order with the target last. A constant
        feature is left untested. ``statistic="B"``, ``method="hybrid"`` and ``null`` do not hold.
    direct : bool, default False
        Test each pair given all the other columns, and ``given``, so that a link which runs through
        other columns goes. Two causes of one effect are then linked, and no link shows cause. Only
        complete rows are used. What ``given`` refuses is refused, as is a ``max_order`` above 2.
    given : column label, list of them, Series, array, data frame or dict, optional
        Covariates: test whether the other columns are independent given these. Labels name
        columns of ``x``, as in ``groups``; anything else holds the covariates, row for row.
        Nominal covariates, and those with few values, make strata, within which permutation is
        exact. Continuous ones are taken out by a smooth fit, so the p-values are approximate.
        ``statistic="B"``, ``method="hybrid"`` and ``null`` do not hold with covariates.
    statistic : str or dict, default "T"
        Which statistic gives the verdict: ``"T"`` (Fisher's combination of the subsets'
        p-values), ``"M"`` (the most extreme subset), ``"L"`` (their sum), ``"W"`` (their weighted
        sum) or ``"B"`` (the whole process). A number caps the subset size: ``"T2"`` uses pairs.
        A dict is a sum with your own weights, called U: ``{2: 1, 3: 40, ("a", "c"): 5}``. Its keys
        are sizes, or subsets named as in ``groups``. A subset's weight replaces its size's, and
        what is not named has none. Choose the weights before you see the data.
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
        ``"hybrid"`` permutes the leading part of each statistic, in linear time, and draws the
        rest. ``"auto"`` permutes where that is cheap, else takes the limit laws where they can be
        trusted, and else is hybrid. If that is still slow, the pairs that have the rows take their
        limit laws and only the other subsets are resampled, which is also reported as hybrid. The
        choice depends on the data's shape and ties and on the options, not on the machine. Both
        truncate statistics that would take minutes, and say so.
    n_resamples : int, optional
        The number of replicates, at most 50,000,000. By default 1,999, or as few as 199 where that
        many would take long; the report then says so. No p-value from them is below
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
    options = Options(kernel, ties, method, n_resamples, alpha, rng, workers, progress, null)
    if null is not None and (given is not None or target is not None or direct):
        raise ValueError(
            "null= holds permutations of all the rows of every column, which are not the null "
            "given covariates, with a target or with direct=True. Drop null=."
        )
    direct, runner = check_flag("direct", direct), options.runner
    sample = read_sample(x, groups, options.kind, nan_policy, runner, given, target, direct=direct)
    return run_test(sample, statistic, max_order, options)


@lists_every_fault
def ks_independence_test(
    x: Any,
    *,
    statistic: Literal["S", "M", "T", "M2", "T2"] | str = "S",
    max_order: int | None = None,
    ties: TiesName = "midrank",
    n_resamples: int | None = None,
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
    x, max_order, n_resamples, alpha, nan_policy, rng, workers, progress
        As in `independence_test`.
    statistic : str, default "S"
        ``"S"`` for S_n, or ``"M"`` or ``"T"`` to combine the S_{A,n}, with an optional size cap.
    ties : {"midrank", "multilinear"}, default "midrank"
        The two processes agree on the grid, where both reach their suprema: the result is the same.

    Returns
    -------
    IndependenceResult

    Notes
    -----
    The statistics are those of Section 4 of the paper that `independence_test` cites. Columns
    must have an order, and ``nan_policy="pairwise"`` is not offered.

    Examples
    --------
    >>> a, b = np.random.default_rng(0).normal(size=(2, 60))
    >>> dg.ks_independence_test({"a": a, "sum": a + b}, n_resamples=199, rng=1).pvalue
    0.005
    """
    options = Options("cvm", ties, "permutation", n_resamples, alpha, rng, workers, progress)
    check_choice("nan_policy", nan_policy, ("raise", "omit"))
    sample = read_sample(x, None, KolmogorovSmirnov, nan_policy, options.runner)
    return run_test(sample, statistic, max_order, options)


@lists_every_fault
def serial_independence_test(
    x: Any,
    max_lag: int,
    *,
    given: Any = None,
    statistic: Statistic = "T",
    kernel: KernelName = "cvm",
    max_order: int | None = None,
    ties: TiesName = "midrank",
    method: MethodName = "auto",
    n_resamples: int | None = None,
    null: SimulatedNull | None = None,
    alpha: float = 0.05,
    nan_policy: NanPolicy = "raise",
    rng: Seed = None,
    workers: Workers = 1,
    progress: bool | None = None,
) -> IndependenceResult:
    """Test whether a series is a sequence of independent draws from one distribution.

    Subsets are sets of lags that hold 0: ``(0, 1, 3)`` stands for x[t], x[t + 1] and x[t + 3].

    Parameters
    ----------
    x : array_like, data frame or dict of columns
        One series, or one column for each component of a vector series. Rows are put in the
        order of a time index, if ``x`` has one, and are otherwise taken to be in time order.
    max_lag : int
        The largest lag. Beyond 9, the default ``max_order`` is pairs.
    given : label, list of labels, array_like, data frame or dict, optional
        Covariates on which the distribution may depend, as in `cross_independence_test`. The
        p-values come from permutations, which are exact if the covariates only make strata.
    statistic, kernel, max_order, ties, method, n_resamples, null, alpha, rng, workers, progress
        As in `independence_test`. Beyond one lag, B has a p-value by resampling only.
    nan_policy : {"raise", "omit", "pairwise"}, default "raise"
        ``"omit"`` trims gaps at the start and the end; one in between is an error, since dropping
        it would shift the lags. ``"pairwise"`` tests each set of lags where it is complete.

    Returns
    -------
    IndependenceResult
        Its ``n`` is the length of the series.

    Notes
    -----
    The statistics are those of `independence_test` on the lagged copies of the series, which is
    ranked once, as a whole.

    Examples
    --------
    >>> noise = np.random.default_rng(0).normal(size=302)
    >>> result = dg.serial_independence_test(noise[2:] + noise[:-2], 3, max_order=2, rng=1)
    >>> result.significant_subsets
    ((0, 2),)
    """
    options = Options(kernel, ties, method, n_resamples, alpha, rng, workers, progress, null)
    if given is not None and null is not None:
        raise ValueError("null= permutes the whole series, which given forbids. Drop one of them.")
    sample = read_series(x, max_lag, options.kind, nan_policy, options.runner, given)
    return run_test(sample, statistic, max_order, options)


@lists_every_fault
def cross_independence_test(
    x: Any,
    max_lag: int,
    *,
    given: Any = None,
    statistic: Statistic = "T",
    kernel: KernelName = "cvm",
    max_order: int = 2,
    ties: TiesName = "midrank",
    method: Literal["shift", "permutation", "asymptotic", "hybrid"] | str = "shift",
    n_resamples: int | None = None,
    alpha: float = 0.05,
    nan_policy: NanPolicy | str = "raise",
    rng: Seed = None,
    workers: Workers = 1,
    progress: bool | None = None,
) -> IndependenceResult:
    """Test whether time series are independent of each other, and find the lags at which not.

    A subset is a tuple of (label, lag): ``(("rain", 0), ("flow", 3))`` is rain[t] with
    flow[t + 3]. The series may be autocorrelated. They must be stationary, apart from what
    ``given`` takes out.

    Parameters
    ----------
    x : array_like, data frame or dict of columns
        Two or more series, one to a column, evenly spaced. Rows are put in the order of a time
        index, if ``x`` has one, and are otherwise taken to be in time order.
    max_lag : int
        Every pair is tested at each lag from ``-max_lag`` to ``max_lag``. With 0 this is
        `independence_test`, made safe for series.
    given : label, list of labels, array_like, data frame or dict, optional
        Covariates to take out of every series, such as ``x.index.month`` for a season or
        ``x.index`` for a trend. They are read as in `independence_test`, and a level of the index
        may be named too. One that tells stacked sites apart keeps every lag within a site.
    max_order : int, default 2
        The most series in a subset: 3 adds the triples, at every two lags.
    method : {"shift", "permutation", "asymptotic", "hybrid"}, default "shift"
        ``"shift"`` rotates the series against each other, which keeps their autocorrelation. The
        others are as in `independence_test`, and hold their level only for series that have none,
        such as the residuals of a good model.
    statistic, kernel, ties, n_resamples, alpha, rng, workers, progress
        As in `independence_test`. B is left out, and weights go by size only.
        Two series of n rows have only n − 1 rotations.
    nan_policy : {"raise", "omit", "pairwise"}, default "raise"
        ``"omit"`` trims gaps at the start and the end; one in between is an error. ``"pairwise"``
        tests each subset at the times when it is complete, and needs ``method="shift"``.

    Returns
    -------
    IndependenceResult
        Its ``clusters`` are made of series.

    Notes
    -----
    The statistic of a pair at lag ℓ is that of x[t] and y[(t + ℓ) mod n]. A season, a trend or
    a change of spread that the series share looks like dependence; a note then names it, with the
    ``given`` that removes it.

    Examples
    --------
    >>> rain, noise = np.random.default_rng(0).normal(size=(2, 300))
    >>> data = {"rain": rain, "flow": np.roll(rain, 3) + noise}
    >>> dg.cross_independence_test(data, max_lag=5, rng=0).significant_subsets
    ((('rain', 0), ('flow', 3)),)
    """
    options = Options(
        kernel, ties, method, n_resamples, alpha, rng, workers, progress, methods=_CROSS_METHODS
    )
    sample = read_several_series(
        x, max_lag, options.kind, nan_policy, options.runner, rotated=method == "shift", given=given
    )
    return run_test(sample, statistic, max_order, options)
