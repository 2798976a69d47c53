"""Local power, its curvature, and relative efficiency (Sections 5 and 6)."""

from __future__ import annotations

from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from .._input.arrays import unwrap
from .._input.options import check_choice, check_integer, check_rng
from .._types import Seed
from ..families import Family
from ..families._registry import resolve_family
from .arguments import check_deltas, check_level, check_statistic
from .simulation import simulated_power


def local_power(
    statistic: str,
    family: str | Family,
    d: int,
    delta: ArrayLike,
    alpha: float = 0.05,
    *,
    method: Literal["exact", "simulation"] = "exact",
    n_simulations: int = 10_000,
    rng: Seed = None,
) -> Any:
    """Return the limit of the power when theta = delta / sqrt(n) (Section 5).

    Parameters
    ----------
    statistic : str
        ``"B"``, ``"L"``, ``"W"``, ``"M"`` or ``"T"``; ``"L2"``, ``"T3"``, ... for subsets up to
        that size; or ``"A2"``, ``"A3"``, ... for the one subset of the first 2, 3, ... variables.
    family : str or Family
        One of `dependogram.families`, or its name.
    d : int
        Number of variables: up to 100, with subsets of up to 10.
    delta : array_like
        Strengths of the alternative, of a sign that the family's theta can have.
    alpha : float, default 0.05
        Level of the test, at least 1e-10.
    method : {"exact", "simulation"}, default "exact"
        ``"exact"`` inverts the limit law (Propositions 5.1 to 5.3, extended to B and T).
        ``"simulation"`` draws from it as the paper does: by equation (4.2) for B, up to d = 5,
        and by the finite sums of Remark 5.1 for the others.
    n_simulations : int, default 10000
        Number of draws for ``method="simulation"``.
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

    Examples
    --------
    >>> dg.local_power("T", "gaussian", 3, [0, 1.5, 3]).round(3)
    array([0.05 , 0.422, 0.976])
    """
    rule, family, alpha = check_statistic(statistic, d), resolve_family(family), check_level(alpha)
    deltas = check_deltas(delta, family, rule.d)
    check_choice("method", method, ("exact", "simulation"))
    n_simulations, generator = check_integer("n_simulations", n_simulations, 1), check_rng(rng)

    strengths, position = np.unique(np.abs(deltas).ravel(), return_inverse=True)
    powers = np.full(strengths.size, alpha)
    with np.errstate(under="ignore"):
        # has_power comes first either way, as it checks that the family can be used with this d.
        moved = (strengths > 0) & rule.has_power(family)
        if method == "simulation" and strengths.size:
            powers = simulated_power(rule, family, strengths, alpha, n_simulations, generator)
        elif moved.any():
            # By Anderson's inequality no power is below alpha; only rounding could put it there.
            powers[moved] = np.clip(rule.power(family, strengths[moved], alpha), alpha, 1)
    return unwrap(powers[position].reshape(deltas.shape))


def power_curvature(statistic: str, family: str | Family, d: int, alpha: float = 0.05) -> float:
    """Return the limit of (power - alpha) / delta² as delta goes to 0 (Proposition 6.1).

    Parameters
    ----------
    statistic, family, d, alpha
        As in `local_power`.

    Returns
    -------
    float
        The curvature, which is 0 if the family moves none of the statistic's subsets.

    Examples
    --------
    >>> round(dg.power_curvature("L", "gaussian", 3), 6), dg.power_curvature("L2", "fgm", 3)
    (0.136565, 0.0)
    """
    rule, family, alpha = check_statistic(statistic, d), resolve_family(family), check_level(alpha)
    with np.errstate(under="ignore"):
        return rule.curvature(family, alpha) if rule.has_power(family) else 0.0


def relative_efficiency(
    statistic: str, reference: str, family: str | Family, d: int, alpha: float = 0.05
) -> float:
    """Return the local efficiency of one statistic relative to another, equation (6.1).

    Near independence, ``reference`` needs this many times the sample size of ``statistic`` to
    have the same power.

    Parameters
    ----------
    statistic, reference : str
        The two statistics, named as in `local_power`.
    family, d, alpha
        As in `local_power`.

    Returns
    -------
    float
        The ratio of the curvatures of their local powers.

    Raises
    ------
    ValueError
        If ``reference`` has no local power against the family.

    Examples
    --------
    >>> round(dg.relative_efficiency("B", "T", "gaussian", 3), 2)
    2.14
    """
    check_statistic(reference, d)
    curvature = power_curvature(statistic, family, d, alpha)
    baseline = power_curvature(reference, family, d, alpha)
    if baseline == 0:
        raise ValueError(
            f"{no_power_message(reference, resolve_family(family), d)} "
            "No efficiency can be relative to it; choose another reference."
        )
    return curvature / baseline


def no_power_message(statistic: str, family: Family, d: int) -> str:
    """Say that a statistic is blind to a family."""
    return (
        f"{statistic!r} has no local power against the family {family.name!r} with d = {d}: "
        "the drift is 0 in every subset that it uses."
    )
