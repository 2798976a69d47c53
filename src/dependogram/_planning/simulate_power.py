"""The power of a test at a finite sample size, by simulation."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import special

from .._input.options import (
    MAX_CELLS,
    MAX_DRAWS,
    check_choice,
    check_integer,
    check_probability,
    check_rng,
)
from .._input.table import MIN_ROWS
from .._null.choice import METHODS
from .._null.replicates import Resampling
from .._parallel.runner import Runner
from .._types import KernelName, MethodName, Seed, Statistic, Workers
from ..families import Family
from .scenario import Sampler, Scenario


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
    own, of at most 20 / alpha replicates, which takes longer.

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

    Notes
    -----
    At theta = delta / sqrt(n) this tends to `local_power` (Section 5 of the reference).

    References
    ----------
    Genest, Quessy and Rémillard (2007). Asymptotic local efficiency of Cramér–von Mises tests
    for multivariate independence. *Annals of Statistics* 35, 166–191.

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
    pvalues, method, shared_error = scenario.run(
        n, n_simulations, method, resampling, "a smaller n_resamples"
    )
    rejections = int((pvalues <= scenario.alpha).sum())
    # The null's true level is off by about `shared_error`; the power moves with it at this slope.
    null_error = float((np.abs(pvalues - scenario.alpha) < 2 * shared_error).mean() / 4)
    return SimulatedPower(rejections / n_simulations, rejections, n_simulations, method, null_error)
