"""The sample size at which a test reaches a target power."""

from __future__ import annotations

import contextlib
from typing import Any, Literal, TypeAlias

from scipy import special

from .._input.options import check_choice, check_probability, check_rng
from .._kernels import KERNELS
from .._parallel.runner import Runner
from .._theory.arguments import OPTIMAL, check_level, check_statistic, no_power_message
from .._theory.limit_laws import SUBSET_LAWS
from .._types import KernelName, Seed, Statistic, Workers
from .._warnings import AccuracyWarning, warn
from ..families import Family
from .correction import Correction, Target
from .formula import Formula
from .scenario import TRIAL_ROWS, Sampler, Scenario, resolve_alternative

SizeMethod: TypeAlias = Literal["auto", "local"] | str

# Closer to 1, the target would be within the error of the computed power.
_LARGEST_POWER = 1 - 1e-6
# All the subsets of 10 variables, or the pairs of 45. With more, even short samples take minutes.
_MAX_SUBSETS = 1013
# These kernels have no formula, so the search starts from that of the Cramér–von Mises kernel.
_WITHOUT_FORMULA = KERNELS.keys() - SUBSET_LAWS.keys()


def sample_size(
    statistic: Statistic,
    family: str | Family | Sampler,
    d: int,
    theta: Any,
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

    It searches by simulation, from a large-sample formula's answer if there is one. That takes
    seconds for a few variables, and up to minutes for many, or with ties or ``kernel="adaptive"``.

    Parameters
    ----------
    statistic : str or dict
        The test, named as in `local_power`.
    family : str, Family or callable
        A copula family, or your own ``sampler(n, d, theta, rng)``, as in `simulate_power`. Its
        columns may be tied or nominal.
    d : int
        Number of variables.
    theta : float
        The dependence to detect: not 0, and within the family's ``theta_range(d)``. The family's
        ``theta_from_tau`` finds it from Kendall's tau. A sampler gets it as it is.
    power : float, default 0.8
        The target, above ``alpha``.
    alpha : float, default 0.05
        Level of the test.
    kernel : {"cvm", "adaptive", "spearman", "normal", "savage"}, default "cvm"
        As in `independence_test`.
    method : {"auto", "local"}, default "auto"
        ``"local"`` is the formula alone: the smallest n at which `local_power`, at delta =
        theta * sqrt(n), is ``power``. It is quick, and often far too small. The adaptive kernel
        has none, nor has a sampler.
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
        If the statistic has no local power, and simulation finds next to no power or cannot be run.

    Warns
    -----
    AccuracyWarning
        If simulation could not reach the answer, and it is likely to miss the power by over 0.03.

    See Also
    --------
    simulate_power : The power at a given n.

    Notes
    -----
    The formula is that of Section 5 of the reference. The search fits probit(power) against
    sqrt(n) over a few rounds of simulation, to a standard error of about 0.007, or 0.01 with ties.
    The power at the answer is within about 0.025 of the target (0.03 with ties), or above it where
    one row is a big step.

    Work is bounded by four rules, under which that accuracy is not assured:

    - Samples of a built-in family have at most 1,000 rows; up to 5,000 with large subsets or the
      adaptive kernel; and fewer if they would take minutes. For a larger answer theta is raised
      instead, and the correction is shrunk in proportion. The adaptive kernel's is kept whole.
    - Where theta cannot be raised, and yours never is, samples have at most 10,000 rows. A larger
      answer is the formula's if it holds for such samples. Else it is extrapolated, with a warning.
    - A level outside 0.001 to 0.5, or a power outside alpha + 0.1 to 0.99, gets the relative
      correction of the nearest one inside; with a warning if there is no formula.
    - The formula stands uncorrected for ``"optimal"``, for a family with no working sampler, and
      for more than 1,013 subsets. The last two warn if n is small for the skewness of the family's
      score. That is a guide only: families with one derivative can differ in theta².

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
    is_local = check_choice("method", method, ("auto", "local")) == "local" or statistic == OPTIMAL
    is_borrowed = not is_local and isinstance(kernel, str) and kernel in _WITHOUT_FORMULA
    family, target = resolve_alternative(family), _check_target(power, alpha)
    generator, runner = check_rng(rng), Runner.requested(workers, progress)
    formula, cure = None, "Check that the sampler makes the columns depend on each other."
    if isinstance(family, Family):
        theory = "cvm" if is_borrowed else kernel
        limit = check_statistic(statistic, d, theory)
        if (theta := family._check_theta(theta, limit.d)) == 0:
            raise ValueError("theta = 0 is independence, where the power is alpha at every n.")
        can_draw = not is_local and _can_draw(family, limit.d, theta, is_borrowed)
        try:
            _check_local_power(statistic, family, limit.d, theory)
            formula = Formula(limit, family, theta)
        except ValueError as error:
            if not can_draw or limit.size > _MAX_SUBSETS:
                raise
            cure = str(error)
        if formula and is_local:
            return target.rounded(formula.size(*target))
        if formula and not can_draw:
            why = "Give the family a working sampler=, and simulation will correct it."
            return target.rounded(formula.size_with_warning(*target, why))
    elif is_local:
        raise ValueError("method='local' and 'optimal' need a family: a sampler has no formula.")

    near = target.within_reach()
    scenario = Scenario.checked(statistic, family, d, theta, kernel, near.alpha)
    has_formula = formula is not None and not is_borrowed
    if has_formula:
        runner.advise("method='local' (a rougher answer)")
    search = Correction(scenario, formula, has_formula, near, generator, runner, cure)
    return target.rounded(_searched(search, target))


def _searched(search: Correction, target: Target) -> float:
    """Return the size for ``target``, given the search for the nearest that can be simulated."""
    formula, near, size = search.formula, search.target, None
    if formula is None or formula.limit.size <= _MAX_SUBSETS:
        size = search.size()
    if formula is None:
        assert size is not None
        if near != target:
            _warn(f"was simulated for a power of {near.power:g} at the level {near.alpha:g}")
        return size * _normal_size(target) / _normal_size(near)
    if size is not None:
        return size * (formula.size(*target) / formula.size(*near) if near != target else 1)
    if search.has_formula and not search.scenario.has_ties(TRIAL_ROWS):
        return formula.size_with_warning(*target, "The test is too large to simulate here.")
    _warn("is the formula's for untied data and kernel='cvm', as the test has too many subsets")
    return formula.size(*target)


def _warn(basis: str) -> None:
    """Say that an answer was carried over from another problem."""
    warn(f"This sample size {basis}. It may be far off for this request.", AccuracyWarning)


def _normal_size(target: Target) -> float:
    """Return the size that a two-sided test of a normal mean needs, up to a factor."""
    return float(special.ndtri(target.power) - special.ndtri(target.alpha / 2)) ** 2


def _check_local_power(statistic: Statistic, family: Family, d: int, kernel: KernelName) -> None:
    """Refuse a test with no local power, and name one that has some."""
    if check_statistic(statistic, d, kernel).has_power(family):
        return
    cure = "Only simulation, with a sampler, can find an effect of the order of theta²."
    for other, advice in {"cvm": "Use 'T' with kernel='cvm'.", kernel: "Use 'T'."}.items():
        with contextlib.suppress(ValueError):  # T may have too many subsets for the theory
            if check_statistic("T", d, other).has_power(family):
                cure = advice
    raise ValueError(f"{no_power_message(statistic, family, d, kernel)} {cure}")


def _check_target(power: float, alpha: float) -> Target:
    """Return the power and the level, if some sample size can reach that power."""
    alpha, power = check_level(alpha), check_probability("power", power)
    if not alpha < power <= _LARGEST_POWER:
        raise ValueError(
            f"power must be above alpha = {alpha:g} and at most {_LARGEST_POWER:g}, not {power}."
        )
    return Target(power, alpha)


def _can_draw(family: Family, d: int, theta: float, is_needed: bool) -> bool:
    """Say whether the family has a sampler that works here; a user's may not take every d."""
    try:
        family.sample(TRIAL_ROWS, d, theta, rng=0)
    except Exception:
        if is_needed:
            raise
        return False
    return True
