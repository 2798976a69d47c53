"""Local power β(α, δ), the limit of a test's power when θ = δ / √n (Propositions 5.1 to 5.3)."""

from __future__ import annotations

import math
from functools import cache
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._input.options import check_choice, check_integer, check_rng, unwrap
from .._types import FloatArray, KernelName, Seed, Statistic
from ..families import Family
from ..families._registry import resolve_family
from .arguments import certainty_message, check_deltas, check_level, check_statistic
from .combined_laws import FisherLimit, Limit, MaximumLimit, QuadraticLimit
from .efficiency import curvature_of
from .fisher_power import power_of_fisher
from .gil_pelaez import in_standard_units, invert, log_complement
from .simulation import check_work, simulated_power
from .terms import Terms

PowerMethod: TypeAlias = Literal["exact", "simulation"] | str
# The relative error of δ: that of the powers themselves, for B and T.
_TOLERANCE = 1e-7
# The most distinct δ in one call. Each takes a few kB, so the first number take tens of GB. For T
# each takes a hundredth of a second or more, so the second take hours.
_MAX_DELTAS, _MAX_FISHER_DELTAS = 2 * 10**7, 10**6


def local_power(
    statistic: Statistic,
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
    statistic : str or dict
        ``"B"``, ``"L"``, ``"W"``, ``"M"`` or ``"T"``; ``"L2"``, ``"T3"``, ... for subsets up to
        that size; ``"A2"``, ``"A3"``, ... for the one subset of the first 2, 3, ... variables; or
        ``"optimal"``, the best two-sided test for one who knows the family. A dict is the sum of
        the B_A with your weights, by size or by subset of positions: ``{2: 1, 3: 40, (0, 2): 5}``.
        A subset's weight replaces its size's, and what is not named has none.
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
    >>> round(dg.local_power({2: 1, 3: 40}, "fgm", 3, 15), 3)
    0.777
    """
    limit = check_statistic(statistic, d, kernel)
    family, alpha = resolve_family(family), check_level(alpha)
    deltas = check_deltas(delta, family, limit.d)
    check_choice("method", method, ("exact", "simulation"))
    n_simulations, generator = check_integer("n_simulations", n_simulations, 1), check_rng(rng)

    strengths, position = np.unique(np.abs(deltas).ravel(), return_inverse=True)
    most = _MAX_FISHER_DELTAS if isinstance(limit, FisherLimit) else _MAX_DELTAS
    if method == "simulation":
        check_work(limit, n_simulations, strengths.size)
    elif strengths.size > most:
        raise ValueError(
            f"delta may have at most {most:,} distinct sizes for {statistic!r}, not "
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
            powers[moved] = np.clip(exact_power(limit, family, strengths[moved], alpha), alpha, 1)
    return unwrap(powers[position].reshape(deltas.shape))


def exact_power(limit: Limit, family: Family, deltas: FloatArray, alpha: float) -> FloatArray:
    """Return β(α, δ) at each of the distinct, positive ``deltas``."""
    match limit:
        case QuadraticLimit():
            # P{L > q_L(α)} is Proposition 5.1, and P{W > q_W(α)} Proposition 5.3. L and W differ
            # only in the weights of their terms. B and a single B_A are such sums too.
            return -np.expm1(_log_cdf(limit.terms(family), limit.critical_value(alpha), deltas))
        case FisherLimit() if limit.size > 1:
            return power_of_fisher(limit, family, deltas, alpha)
        case MaximumLimit() | FisherLimit():  # on one subset, they are the same test
            return _power_of_maximum(limit, family, deltas, alpha)
    raise NotImplementedError(f"{type(limit).__name__} has no formula for its power.")


def _power_of_maximum(limit: Limit, family: Family, deltas: FloatArray, alpha: float) -> FloatArray:
    """Return 1 − Π_A P{B_A ≤ q_|A|(α′)}, equation (5.1) and Proposition 5.2."""
    thresholds = limit.thresholds(alpha)
    log_accepted = np.zeros(deltas.size)
    for order, number, terms in limit.subsets(family):
        log_accepted += number * _log_cdf(terms, thresholds[order], deltas)
    return -np.expm1(log_accepted)


def _log_cdf(terms: Terms, x: float, deltas: FloatArray) -> FloatArray:
    """Return log P{Σ λ_γ (Z_γ + δ I_γ)² ≤ x} at each δ.

    The integral of sin κ(x, t) / {t ζ(t)} in the three propositions is Gil-Pelaez's formula for
    this law. `invert` takes the same integral along a better path.
    """
    at = invert(*in_standard_units(terms.at(deltas), np.full(deltas.size, x)))
    return np.where(at.upper, log_complement(at.log_tail), at.log_tail)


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
        reached = exact_power(limit, family, np.array([delta]), alpha)[0] if delta else alpha
        return power - float(reached)

    # Start where the parabola at δ = 0 has doubled the level.
    low, high = 0.0, math.sqrt(alpha / curvature_of(limit, family, alpha))
    while shortfall(high) > 0:
        low, high = high, 2 * high
    return float(brentq(shortfall, low, high, xtol=_TOLERANCE * high / 2))
