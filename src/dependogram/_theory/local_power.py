"""Local power, its curvature, and relative efficiency (Sections 5 and 6).

The δ at which a test reaches a given power.
"""

from __future__ import annotations

import math
from functools import cache
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._input.options import check_choice, check_integer, check_rng, unwrap
from .._types import KernelName, Seed, StatisticName
from ..families import Family
from ..families._registry import resolve_family
from .arguments import check_deltas, check_level, check_statistic
from .limits import Limit
from .optimal import certainty_message
from .simulation import check_work, simulated_power

PowerMethod: TypeAlias = Literal["exact", "simulation"] | str
# The relative error of δ: that of the powers themselves, for B and T.
_TOLERANCE = 1e-7


def local_power(
    statistic: StatisticName,
    family: str | Family,
    d: int,
    delta: ArrayLike,
    alpha: float = 0.05,
    *,
    kernel: KernelName = "cvm",
    method: PowerMethod = "exact",
    n_simulations: int = 10_000,
    rng: Seed = None,
) -> Any:
    """Return the limit of the power when theta = delta / sqrt(n) (Section 5).

    Parameters
    ----------
    statistic : str
        ``"B"``, ``"L"``, ``"W"``, ``"M"`` or ``"T"``; ``"L2"``, ``"T3"``, ... for subsets up to
        that size; ``"A2"``, ``"A3"``, ... for the one subset of the first 2, 3, ... variables; or
        ``"optimal"``, the best two-sided test for one who knows the family.
    family : str or Family
        One of `dependogram.families`, or its name.
    d : int
        Number of variables: up to 100, with subsets of up to 10.
    delta : array_like
        Strengths of the alternative, of a sign that the family's theta can have: up to 2e7
        distinct sizes, or a million for T.
    alpha : float, default 0.05
        Level of the test, at least 1e-10.
    kernel : {"cvm", "spearman", "normal", "savage"}, default "cvm"
        The kernel of the subsets' statistics. The three score kernels have no B, and make L and W
        the same. ``"optimal"`` ignores the kernel.
    method : {"exact", "simulation"}, default "exact"
        ``"exact"`` inverts the limit law (Propositions 5.1 to 5.3, extended to B and T).
        ``"simulation"`` draws from it as the reference does: by equation (4.2) for B, up to d = 5,
        and by the finite sums of Remark 5.1 for the others.
    n_simulations : int, default 10000
        Number of draws for ``method="simulation"``: at most 1e8 for B, and otherwise 2e10 over
        the number of subsets. With more than 100 deltas the limit may be lower.
    rng : int or numpy.random.Generator, optional
        Seed or source of randomness for ``method="simulation"``.

    Returns
    -------
    float or ndarray
        Powers, shaped like ``delta``.

    See Also
    --------
    simulate_power : The power at a finite n.
    sample_size : The n that gives a target power.

    Notes
    -----
    Sections, equations and propositions are those of the reference, whose kernel is ``"cvm"``.

    Under a score kernel a subset's statistic is n r², for a correlation r of scores, and tends to
    a chi-square with one degree of freedom. So does the optimal statistic, with a non-centrality
    of delta² times the family's Fisher information. That of ``"gumbel"`` is infinite, and the
    optimal power is then 1 at every delta but 0.

    References
    ----------
    Genest, Quessy and Rémillard (2007). Asymptotic local efficiency of Cramér–von Mises tests
    for multivariate independence. *Annals of Statistics* 35, 166–191.

    Examples
    --------
    >>> dg.local_power("T", "gaussian", 3, [0, 1.5, 3]).round(3)
    array([0.05 , 0.422, 0.976])
    >>> round(dg.local_power("T", "gaussian", 3, 1.5, kernel="normal"), 3)
    0.528
    """
    limit = check_statistic(statistic, d, kernel)
    family, alpha = resolve_family(family), check_level(alpha)
    deltas = check_deltas(delta, family, limit.d)
    check_choice("method", method, ("exact", "simulation"))
    n_simulations, generator = check_integer("n_simulations", n_simulations, 1), check_rng(rng)

    strengths, position = np.unique(np.abs(deltas).ravel(), return_inverse=True)
    if method == "simulation":
        check_work(limit, n_simulations, strengths.size)
    elif strengths.size > limit.max_deltas:
        raise ValueError(
            f"delta may have at most {limit.max_deltas:,} distinct sizes for {statistic!r}, not "
            f"{strengths.size:,}. The power is smooth: compute it on a grid, and interpolate."
        )
    powers = np.full(strengths.size, alpha)
    with np.errstate(under="ignore"):
        # has_power comes first either way, as it checks that the family can be used with this d.
        moved = (strengths > 0) & limit.has_power(family)
        if limit.is_certain(family):
            powers[moved] = 1
        elif method == "simulation" and strengths.size:
            powers = simulated_power(limit, family, strengths, alpha, n_simulations, generator)
        elif moved.any():
            # By Anderson's inequality no power is below alpha; only rounding could put it there.
            powers[moved] = np.clip(limit.power(family, strengths[moved], alpha), alpha, 1)
    return unwrap(powers[position].reshape(deltas.shape))


def power_curvature(
    statistic: StatisticName,
    family: str | Family,
    d: int,
    alpha: float = 0.05,
    *,
    kernel: KernelName = "cvm",
) -> float:
    """Return the limit of (power - alpha) / delta² as delta goes to 0 (Proposition 6.1).

    Parameters
    ----------
    statistic, family, d, alpha, kernel
        As in `local_power`.

    Returns
    -------
    float
        The curvature, which is 0 if the family moves none of the statistic's subsets. It is
        infinite for ``"optimal"`` if the family's information is.

    Notes
    -----
    The proposition is that of the reference, extended here to B, T and the score kernels. The
    ratio of two curvatures is an efficiency, also between kernels.

    References
    ----------
    Genest, Quessy and Rémillard (2007). Asymptotic local efficiency of Cramér–von Mises tests
    for multivariate independence. *Annals of Statistics* 35, 166–191.

    Examples
    --------
    >>> round(dg.power_curvature("L", "gaussian", 3), 6), dg.power_curvature("L2", "fgm", 3)
    (0.136565, 0.0)
    """
    limit = check_statistic(statistic, d, kernel)
    family, alpha = resolve_family(family), check_level(alpha)
    with np.errstate(under="ignore"):
        return limit.curvature(family, alpha) if limit.has_power(family) else 0.0


def relative_efficiency(
    statistic: StatisticName,
    reference: StatisticName,
    family: str | Family,
    d: int,
    alpha: float = 0.05,
    *,
    kernel: KernelName = "cvm",
) -> float:
    """Return the local efficiency of one statistic relative to another, equation (6.1).

    Near independence, ``reference`` needs this many times the sample size of ``statistic`` to
    have the same power.

    Parameters
    ----------
    statistic, reference : str
        The two statistics, named as in `local_power`.
    family, d, alpha, kernel
        As in `local_power`.

    Returns
    -------
    float
        The ratio of the curvatures of their local powers.

    Raises
    ------
    ValueError
        If ``reference`` has no local power against the family.

    Notes
    -----
    The equation is that of the reference below. Against a family with infinite information, such
    as ``"gumbel"``, every other statistic has an efficiency of 0 relative to ``"optimal"``.

    References
    ----------
    Genest, Quessy and Rémillard (2007). Asymptotic local efficiency of Cramér–von Mises tests
    for multivariate independence. *Annals of Statistics* 35, 166–191.

    Examples
    --------
    >>> round(dg.relative_efficiency("B", "T", "gaussian", 3), 2)
    2.14
    >>> round(dg.relative_efficiency("L", "optimal", "clayton", 2, kernel="spearman"), 6)  # 9 / 16
    0.5625
    """
    check_statistic(reference, d, kernel)
    curvature = power_curvature(statistic, family, d, alpha, kernel=kernel)
    baseline = power_curvature(reference, family, d, alpha, kernel=kernel)
    if baseline == 0:
        raise ValueError(
            f"{no_power_message(reference, resolve_family(family), d, kernel)} "
            "No efficiency can be relative to it; choose another reference."
        )
    return efficiency(curvature, baseline)


def efficiency(curvature: float, baseline: float) -> float:
    """Return the ratio of two curvatures. Two infinite ones are both the optimal test's."""
    return 1.0 if curvature == baseline else curvature / baseline


def no_power_message(statistic: str, family: Family, d: int, kernel: KernelName = "cvm") -> str:
    """Say that a statistic has no local power against a family, and why."""
    laws = check_statistic(statistic, d, kernel).laws
    return (
        f"{statistic!r} has no local power against the family {family.name!r} with d = {d}: "
        f"{laws.why_no_power} in every subset that it uses."
    )


def delta_for_power(limit: Limit, family: Family, power: float, alpha: float) -> float:
    """Solve for δ > 0, given ``alpha < power < 1`` and a family that the test can detect.

    The formula's sample size is (δ / theta)², under whichever kernel the limit has.
    """
    from scipy.optimize import brentq  # slow to import, and needed only here

    if limit.is_certain(family):
        raise ValueError(
            f"{certainty_message(family)} So local power gives it no sample size; choose another "
            "statistic, such as 'T'."
        )

    @cache
    def shortfall(delta: float) -> float:
        return power - float(limit.power(family, np.array([delta]), alpha)[0] if delta else alpha)

    # Start where the parabola at δ = 0 has doubled the level.
    low, high = 0.0, math.sqrt(alpha / limit.curvature(family, alpha))
    while shortfall(high) > 0:
        low, high = high, 2 * high
    return float(brentq(shortfall, low, high, xtol=_TOLERANCE * high / 2))
