"""The tests on time series."""

from __future__ import annotations

from typing import Any, Literal

from .._input.repair import lists_every_fault
from .._null.choice import METHODS
from .._types import KernelName, MethodName, NanPolicy, Seed, StatisticName, TiesName, Workers
from .pipeline import Options, run_test
from .result import IndependenceResult
from .series_sample import read_series, read_several_series
from .simulated_null import SimulatedNull

_CROSS_METHODS = ("shift", "permutation", "asymptotic", "hybrid")


@lists_every_fault
def serial_independence_test(
    x: Any,
    max_lag: int,
    *,
    given: Any = None,
    statistic: StatisticName = "T",
    kernel: KernelName = "cvm",
    max_order: int | None = None,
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

    References
    ----------
    Genest, Quessy and Rémillard (2007). Asymptotic local efficiency of Cramér–von Mises tests
    for multivariate independence. *Annals of Statistics* 35, 166–191.

    Examples
    --------
    >>> noise = np.random.default_rng(0).normal(size=302)
    >>> result = dg.serial_independence_test(noise[2:] + noise[:-2], 3, max_order=2, rng=1)
    >>> result.significant_subsets
    ((0, 2),)
    """
    options = Options.checked(
        kernel, ties, method, METHODS, n_resamples, null, alpha, rng, workers, progress
    )
    if given is not None and null is not None:
        raise ValueError("null= permutes the whole series, which given forbids. Drop one of them.")
    sample = read_series(x, max_lag, options.kind, nan_policy, options.resampling.runner, given)
    return run_test(sample, statistic, max_order, options)


@lists_every_fault
def cross_independence_test(
    x: Any,
    max_lag: int,
    *,
    given: Any = None,
    statistic: StatisticName = "T",
    kernel: KernelName = "cvm",
    max_order: int = 2,
    ties: TiesName = "midrank",
    method: Literal["shift", "permutation", "asymptotic", "hybrid"] | str = "shift",
    n_resamples: int = 1999,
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
        As in `independence_test`. B is left out. Two series of n rows have only n − 1 rotations.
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

    References
    ----------
    Genest, Quessy and Rémillard (2007). Asymptotic local efficiency of Cramér–von Mises tests
    for multivariate independence. *Annals of Statistics* 35, 166–191.

    Examples
    --------
    >>> rain, noise = np.random.default_rng(0).normal(size=(2, 300))
    >>> data = {"rain": rain, "flow": np.roll(rain, 3) + noise}
    >>> dg.cross_independence_test(data, max_lag=5, rng=0).significant_subsets
    ((('rain', 0), ('flow', 3)),)
    """
    options = Options.checked(
        kernel, ties, method, _CROSS_METHODS, n_resamples, None, alpha, rng, workers, progress
    )
    runner, rotated = options.resampling.runner, options.method == "shift"
    sample = read_several_series(
        x, max_lag, options.kind, nan_policy, runner, rotated=rotated, given=given
    )
    return run_test(sample, statistic, max_order, options)
