"""The sample size at which local power reaches a target."""

from __future__ import annotations

import itertools
import math

from .._input.options import check_probability
from .._input.table import MIN_ROWS
from .._theory.arguments import check_level, check_statistic
from .._theory.power import no_power_message
from .._theory.strength import strength_for_power
from ..families import Family
from ..families._registry import resolve_family

# Closer to 1, the target would be within the error of the computed power.
_LARGEST_POWER = 1 - 1e-6


def sample_size(
    statistic: str,
    family: str | Family,
    d: int,
    theta: float,
    power: float = 0.8,
    alpha: float = 0.05,
) -> int:
    """Return the smallest n at which the local power, at delta = theta * sqrt(n), is ``power``.

    This is a large-sample approximation (Section 5), and it errs on the small side. For three
    variables and a target of 0.8, the true power is 0.74 to 0.80 when the answer is above 500,
    and can be below 0.6 when it is near 50. Confirm the answer with `simulate_power`.

    Parameters
    ----------
    statistic : str
        The test, named as in `local_power`.
    family : str or Family
        One of `dependogram.families`, or its name.
    d : int
        Number of variables.
    theta : float
        The dependence to detect: not 0, and within the family's ``theta_range(d)``.
    power : float, default 0.8
        The target, above ``alpha``.
    alpha : float, default 0.05
        Level of the test.

    Returns
    -------
    int
        The number of rows; never fewer than a pair of columns needs to reach ``alpha``.

    Raises
    ------
    ValueError
        If the statistic has no local power against the family.

    Examples
    --------
    >>> dg.sample_size("T", "gaussian", 3, theta=0.08), dg.sample_size("B", "gaussian", 3, 0.08)
    (779, 561)
    """
    rule, family, alpha = check_statistic(statistic, d), resolve_family(family), check_level(alpha)
    theta, power = family._check_theta(theta, rule.d), check_probability("power", power)
    if theta == 0:
        raise ValueError("theta = 0 is independence, where the power is alpha at every n.")
    if not alpha < power <= _LARGEST_POWER:
        raise ValueError(
            f"power must be above alpha = {alpha:g} and at most {_LARGEST_POWER:g}, not {power}."
        )
    if not rule.has_power(family):
        raise ValueError(
            f"{no_power_message(statistic, family, rule.d)} "
            "Choose a statistic of other subsets, such as 'T' or 'B'."
        )
    delta = strength_for_power(rule, family, power, alpha)
    return max(_fewest_rows(alpha), math.ceil((delta / theta) ** 2))


def _fewest_rows(alpha: float) -> int:
    """Return the first n at which a pair's two extreme orderings, of n!, are as rare as alpha."""
    return next(n for n in itertools.count(MIN_ROWS) if 2 / math.factorial(n) <= alpha)
