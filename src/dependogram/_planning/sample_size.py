"""The sample size at which a test reaches a target power."""

from __future__ import annotations

import itertools
import math
from typing import Literal, TypeAlias

from .._input.options import check_choice, check_probability, check_rng
from .._input.table import MIN_ROWS
from .._kernels import KERNELS
from .._parallel.runner import Runner
from .._theory.arguments import OPTIMAL, check_level, check_statistic, no_power_message
from .._theory.combined_laws import Limit
from .._theory.limit_laws import SUBSET_LAWS
from .._theory.local_power import delta_for_power
from .._types import KernelName, Seed, Statistic, Workers
from ..families import Family
from ..families._registry import resolve_family
from .correction import Correction, Target, within_reach
from .scenario import Scenario

SizeMethod: TypeAlias = Literal["auto", "local"] | str

# Closer to 1, the target would be within the error of the computed power.
_LARGEST_POWER = 1 - 1e-6
# All the subsets of 10 variables, or the pairs of 45. With more, even short samples take minutes.
_MAX_SUBSETS = 1013
# These kernels have no formula, so the search starts from that of the Cramér–von Mises kernel.
_WITHOUT_FORMULA = KERNELS.keys() - SUBSET_LAWS.keys()


def sample_size(
    statistic: Statistic,
    family: str | Family,
    d: int,
    theta: float,
    power: float = 0.8,
    alpha: float = 0.05,
    *,
    kernel: KernelName = "cvm",
    method: SizeMethod = "auto",
    rng: Seed = 0,
    workers: Workers = 1,
    progress: bool | None = None,
) -> int:
    """Return the number of rows at which `independence_test` has the given power.

    A large-sample formula gives a first answer, and simulation corrects it. That takes seconds for
    a few variables, and up to minutes for many or with ``kernel="adaptive"``.

    Parameters
    ----------
    statistic : str or dict
        The test, named as in `local_power`.
    family : str or Family
        One of `dependogram.families`, or its name.
    d : int
        Number of variables.
    theta : float
        The dependence to detect: not 0, and within the family's ``theta_range(d)``. The family's
        ``theta_from_tau`` finds it from Kendall's tau.
    power : float, default 0.8
        The target, above ``alpha``.
    alpha : float, default 0.05
        Level of the test.
    kernel : {"cvm", "adaptive", "spearman", "normal", "savage"}, default "cvm"
        As in `independence_test`.
    method : {"auto", "local"}, default "auto"
        ``"local"`` is the formula alone: the smallest n at which `local_power`, at delta =
        theta * sqrt(n), is ``power``. It is quick, and often far too small. The adaptive kernel
        has none.
    rng : int or numpy.random.Generator, default 0
        The seed of the simulation. It is fixed, so the same arguments give the same answer.
    workers, progress
        As in `independence_test`. They do not change the answer.

    Returns
    -------
    int
        The number of rows; never fewer than a pair of columns needs to reach ``alpha``.

    Raises
    ------
    ValueError
        If the statistic has no local power against the family.

    See Also
    --------
    simulate_power : The power at a given n, also for discrete data.

    Notes
    -----
    The formula is that of Section 5 of the reference. The correction fits probit(power) against
    sqrt(n) over a few rounds of simulation, to a standard error of about 0.007. The power at
    the answer is within about 0.025 of the target, or above it where one row is a big step.

    Work is bounded by three rules, under which that accuracy is not assured:

    - Samples have at most 1,000 rows; up to 5,000 with large subsets or the adaptive kernel; and
      fewer if they would take minutes. For a larger answer theta is raised instead, and the
      correction is shrunk in proportion. The adaptive kernel's is kept whole.
    - A level outside 0.001 to 0.5, or a power outside alpha + 0.1 to 0.99, gets the relative
      correction of the nearest one inside.
    - The formula stands uncorrected for ``"optimal"``, for a family with no working sampler, for
      more than 1,013 subsets, and where it asks for too many rows (at most 10,000) even at the end
      of the family's range. The theta of your own family is never raised. The adaptive kernel
      then gets the formula of ``"cvm"``, but needs a sampler.

    A permutation test is taken to have ample resamples: give it at least 100 / alpha.

    References
    ----------
    Genest, Quessy and Rémillard (2007). Asymptotic local efficiency of Cramér–von Mises tests
    for multivariate independence. *Annals of Statistics* 35, 166–191.

    Examples
    --------
    >>> theta = dg.families.clayton.theta_from_tau(1 / 3)
    >>> dg.sample_size("T", "clayton", 2, theta)
    35
    >>> dg.sample_size("T", "clayton", 2, theta, method="local")
    15
    """
    is_local = check_choice("method", method, ("auto", "local")) == "local"
    is_borrowed = not is_local and isinstance(kernel, str) and kernel in _WITHOUT_FORMULA
    theory = "cvm" if is_borrowed else kernel
    limit, family = check_statistic(statistic, d, theory), resolve_family(family)
    theta, target = _check_theta(theta, family, limit.d), _check_target(power, alpha)
    generator, runner = check_rng(rng), Runner.requested(workers, progress)
    if not limit.has_power(family):
        raise ValueError(
            f"{no_power_message(statistic, family, limit.d, theory)} "
            "Choose a statistic of other subsets, such as 'T' or 'B'."
        )

    size = _formula(limit, family, theta, target)
    if not is_local and statistic != OPTIMAL and _can_draw(family, limit.d, theta, is_borrowed):
        near = within_reach(target)
        scenario = Scenario.checked(statistic, family, limit.d, theta, kernel, near.alpha)
        if limit.size <= _MAX_SUBSETS:
            start = size if near == target else _formula(limit, family, theta, near)
            fewest = _fewest_rows(near.alpha)
            if not is_borrowed:
                runner.advise("method='local' (a rougher answer)")
            correction = Correction(
                scenario, family, near, fewest, not is_borrowed, generator, runner
            )
            size *= correction.applied_to(start) / start
    return max(_fewest_rows(target.alpha), math.ceil(size))


def _check_theta(theta: float, family: Family, d: int) -> float:
    """Return a theta within the family's range that is not independence."""
    if (theta := family._check_theta(theta, d)) == 0:
        raise ValueError("theta = 0 is independence, where the power is alpha at every n.")
    return theta


def _check_target(power: float, alpha: float) -> Target:
    """Return the power and the level, if some sample size can reach that power."""
    alpha, power = check_level(alpha), check_probability("power", power)
    if not alpha < power <= _LARGEST_POWER:
        raise ValueError(
            f"power must be above alpha = {alpha:g} and at most {_LARGEST_POWER:g}, not {power}."
        )
    return Target(power, alpha)


def _formula(limit: Limit, family: Family, theta: float, target: Target) -> float:
    """Return the n, not rounded, at which the local power meets the target."""
    return (delta_for_power(limit, family, target.power, target.alpha) / theta) ** 2


def _can_draw(family: Family, d: int, theta: float, is_needed: bool) -> bool:
    """Say whether the family has a sampler that works here; a user's may not take every d."""
    try:
        family.sample(1, d, theta, rng=0)
    except Exception:
        if is_needed:
            raise
        return False
    return True


def _fewest_rows(alpha: float) -> int:
    """Return the first n at which a pair's two extreme orderings, of n!, are as rare as alpha."""
    return next(n for n in itertools.count(MIN_ROWS) if 2 / math.factorial(n) <= alpha)
