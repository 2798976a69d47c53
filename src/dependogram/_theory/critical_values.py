"""A named statistic's critical value (Tables 1 and 2), and the limit law that it comes from."""

from __future__ import annotations

from .._input.options import check_number, check_probability
from .._types import KernelName, Statistic
from ..families import Family
from ..families._registry import resolve_family
from .arguments import certainty_message, check_deltas, check_statistic
from .combined_laws import QuadraticLimit
from .weighted_chi_square import WeightedChiSquare

# Far beyond the δ at which every test has power 1, and far below an overflow of δ².
_LARGEST_DELTA = 1e12


def critical_value(
    statistic: Statistic, d: int, alpha: float = 0.05, *, kernel: KernelName = "cvm"
) -> float:
    """Return the large-sample critical value of a statistic (Section 4.3, Tables 1 and 2).

    Parameters
    ----------
    statistic, d
        As in `local_power`.
    alpha : float, default 0.05
        Level of the test.
    kernel : {"cvm", "spearman", "normal", "savage"}, default "cvm"
        The kernel of the subsets' statistics, as in `local_power`.

    Returns
    -------
    float
        The value that the limit exceeds with probability ``alpha`` under independence. For M it
        is 1, since each subset's statistic is divided by its own critical value.

    Notes
    -----
    The section and tables are those of the reference. Its printed values were simulated, and are
    up to 9% from these limits.

    References
    ----------
    Genest, Quessy and Rémillard (2007). Asymptotic local efficiency of Cramér–von Mises tests
    for multivariate independence. *Annals of Statistics* 35, 166–191.

    Examples
    --------
    >>> round(dg.critical_value("L", 3), 6)
    0.140036
    >>> round(dg.critical_value("L", 3, kernel="spearman"), 4)  # chi-square, 4 subsets
    9.4877
    """
    return check_statistic(statistic, d, kernel).critical_value(check_probability("alpha", alpha))


def limit_law(
    statistic: Statistic,
    d: int,
    family: str | Family | None = None,
    delta: float = 0.0,
    *,
    kernel: KernelName = "cvm",
) -> WeightedChiSquare:
    """Return the limit law of a statistic, by equation (4.1) or Proposition 4.1.

    Parameters
    ----------
    statistic : str or dict
        ``"B"``, ``"L"`` or ``"W"``; ``"L2"``, ``"W3"``, ... for subsets up to that size;
        ``"A2"``, ``"A3"``, ... for the one subset of the first 2, 3, ... variables;
        ``"optimal"``; or weights, as in `local_power`.
    d : int
        Number of variables: up to 100, with subsets of up to 10.
    family : str or Family, optional
        The alternative; independence by default.
    delta : float, default 0
        Its strength: the copula's parameter is theta = delta / sqrt(n).
    kernel : {"cvm", "spearman", "normal", "savage"}, default "cvm"
        The kernel of the subsets' statistics, as in `local_power`.

    Returns
    -------
    WeightedChiSquare
        The law. With a score kernel, and for ``"optimal"``, it is one non-central chi-square.

    Notes
    -----
    The equation and the proposition are those of the reference. With ``kernel="cvm"`` the law is
    an infinite sum, whose small terms are merged here, not dropped. Far in the lower tail only
    its absolute accuracy holds: ``cdf``, ``logcdf``, ``logpdf`` and ``ppf`` issue an
    `AccuracyWarning` where the relative error passes 1%.

    References
    ----------
    Genest, Quessy and Rémillard (2007). Asymptotic local efficiency of Cramér–von Mises tests
    for multivariate independence. *Annals of Statistics* 35, 166–191.

    Examples
    --------
    >>> law = dg.limit_law("A2", 2)
    >>> print(f"{law.mean() * 36:.6f} {law.sf(2.0):.4e}")
    1.000000 6.9974e-44
    >>> round(dg.limit_law("A2", 2, "gaussian", delta=2).sf(law.isf(0.05)), 4)
    0.4307
    """
    limit = check_statistic(statistic, d, kernel)
    if not isinstance(limit, QuadraticLimit):
        raise ValueError(
            f"The limit of {statistic!r} is not a weighted chi-square; those of B, L, W, Ak "
            "and weights are. Use critical_value and local_power for M and T."
        )
    delta = check_number("delta", delta)
    if abs(delta) > _LARGEST_DELTA:
        raise ValueError(f"delta must be at most {_LARGEST_DELTA:g} in size, not {delta}.")
    if family is None:
        if delta:
            raise ValueError("A delta other than 0 needs a family, such as family='gaussian'.")
        return limit.law(None, 0.0)
    family = resolve_family(family)
    check_deltas(delta, family, limit.d)
    if not limit.is_certain(family):
        return limit.law(family, delta)
    if delta:
        raise ValueError(
            f"{certainty_message(family)} So its statistic has no limit law at delta = {delta:g}, "
            "and its local power is 1."
        )
    return limit.law(None, 0.0)
