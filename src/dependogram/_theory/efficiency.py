"""Local efficiency (Section 6): equation (6.1), the curvatures of Proposition 6.1, and Table 3.

A test's curvature is the limit of {β(α, δ) − α} / δ² at δ = 0, and (6.1) is the ratio of two.
"""

from __future__ import annotations

import html
import math
import textwrap
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from .._core.subsets import subset_level
from .._optional import require
from .._types import FloatArray, KernelName, Statistic
from ..families import Family
from ..families._registry import resolve_family
from .combined_laws import (
    FisherLimit,
    Limit,
    MaximumLimit,
    QuadraticLimit,
    certainty_message,
    check_level,
    check_several,
    check_statistic,
    label_of,
    no_power_message,
    statistics_for_kernel,
)
from .gil_pelaez import in_standard_units, invert
from .limit_laws import quantile_at_evidence
from .terms import Terms

# T's curvature is an integral over (0, 1) by the tanh-sinh rule, which these nodes take to 1e-12.
_TANH_SINH_STEP = 1 / 10
_TANH_SINH_NODES = np.arange(-32, 32) * _TANH_SINH_STEP
_PAPER_STATISTICS = ("L", "L2", "M", "M2", "W")
_DEFAULT_STATISTICS = (*_PAPER_STATISTICS, "B", "T", "T2")
_PAPER_FAMILIES = ("gaussian", "fgm", "frank", "amh", "clayton", "gumbel_barnett", "gumbel")
# The notes under a printed table are wrapped to fit a terminal.
_NOTE_WIDTH = 80


def relative_efficiency(
    statistic: Statistic,
    reference: Statistic,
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
    statistic, reference : str or dict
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
    The equation is that of Genest, Quessy and Rémillard (2007). Against a family with infinite
    information, as ``"gumbel"``, any other statistic's efficiency relative to ``"optimal"`` is 0.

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
    return _ratio(curvature, baseline)


def _ratio(curvature: float, baseline: float) -> float:
    """Divide two curvatures, as in (6.1). Two infinite ones are both the optimal test's."""
    return 1.0 if curvature == baseline else curvature / baseline


def power_curvature(
    statistic: Statistic,
    family: str | Family,
    d: int,
    alpha: float = 0.05,
    *,
    kernel: KernelName = "cvm",
) -> float:
    """Return the limit of (power - alpha) / delta² as delta goes to 0 (Proposition 6.1).

    That proposition of Genest, Quessy and Rémillard (2007) is extended here to B, T and the score
    kernels. The ratio of two curvatures is an efficiency, also between kernels.

    Parameters
    ----------
    statistic, family, d, alpha, kernel
        As in `local_power`.

    Returns
    -------
    float
        The curvature, which is 0 if the family moves none of the statistic's subsets. It is
        infinite for ``"optimal"`` if the family's information is.

    Examples
    --------
    >>> round(dg.power_curvature("L", "gaussian", 3), 6), dg.power_curvature("L2", "fgm", 3)
    (0.136565, 0.0)
    """
    limit = check_statistic(statistic, d, kernel)
    family, alpha = resolve_family(family), check_level(alpha)
    with np.errstate(under="ignore"):
        return curvature_of(limit, family, alpha) if limit.has_power(family) else 0.0


def curvature_of(limit: Limit, family: Family, alpha: float) -> float:
    """Return a test's curvature, which is infinite where its power leaps from alpha to 1."""
    if limit.is_certain(family):
        return math.inf
    match limit:
        case QuadraticLimit():  # Proposition 6.1; its (iii) omits W's factor π^(2|A|)
            critical = np.array([limit.critical_value(alpha)])
            return math.exp(_log_curvature(limit.terms(family), critical)[0])
        case FisherLimit() if limit.size > 1:
            return _curvature_of_fisher(limit, family, alpha)
        case MaximumLimit() | FisherLimit():  # on one subset, they are the same test
            return _curvature_of_maximum(limit, family, alpha)
    raise NotImplementedError(f"{type(limit).__name__} has no formula for its curvature.")


def _curvature_of_maximum(limit: Limit, family: Family, alpha: float) -> float:
    """Return (1 − α) / (1 − α′) times the subsets' total curvature at α′, Proposition 6.1 (iv)."""
    thresholds = limit.thresholds(alpha)
    total = sum(
        number * math.exp(_log_curvature(terms, np.array([thresholds[order]]))[0])
        for order, number, terms in limit.subsets(family)
    )
    return (1 - alpha) / (1 - subset_level(alpha, limit.size)) * total


def _curvature_of_fisher(limit: FisherLimit, family: Family, alpha: float) -> float:
    """Integrate each subset's curvature against the gamma density of the others' −log p."""
    bound, others = limit.critical_value(alpha) / 2, limit.size - 1
    # With v = (1 - y / bound)^others, that density is a constant times exp(y) dv.
    log_odds = np.pi * np.sinh(_TANH_SINH_NODES)
    log_v = special.log_expit(log_odds)
    dv = _TANH_SINH_STEP * np.pi * np.cosh(_TANH_SINH_NODES) * np.exp(2 * log_v - log_odds)
    y = -bound * np.expm1(log_v / others)
    log_factor = y + others * math.log(bound) - bound - math.lgamma(others + 1)
    total = 0.0
    for order, number, terms in limit.subsets(family):
        if terms.noncentrality.any():
            points = quantile_at_evidence(limit.kernel, order, y)
            total += number * float(dv @ np.exp(log_factor + _log_curvature(terms, points)))
    return total


def _log_curvature(terms: Terms, x: FloatArray) -> FloatArray:
    """Return the log of Σ λ_γ I_γ² h_γ(x), the derivative of P(X > x) in δ² (Proposition A.2).

    h_γ is the density of X + λ_γ χ²₂ under independence.
    """
    if not terms.noncentrality.any():
        return np.full(x.size, -np.inf)
    null, points = in_standard_units(terms.at(np.zeros(x.size)), x)
    return invert(null, points, null.weights * terms.shifts).log_density


@dataclass(frozen=True, eq=False, repr=False)
class EfficiencyTable:
    """Relative efficiencies, with a row for each family and a column for each statistic.

    It extends Table 3 of Genest, Quessy and Rémillard (2007). When printed, it says why a default
    column is left out, or why a row has efficiencies of 0 against the optimal test.

    Attributes
    ----------
    families, statistics : tuple of str
        The names of the rows and of the columns.
    percent : ndarray
        Each curvature, in percent of the largest among ``reference`` for the same family.
    curvatures : ndarray
        The curvatures themselves, as `power_curvature` gives them.
    reference : tuple of str
        The statistics whose best is 100%.
    d : int
        Number of variables.
    alpha : float
        Level of the tests.

    Examples
    --------
    >>> table = dg.efficiency_table(statistics=["L", "M"], families="clayton")
    >>> table.percent.round(1)
    array([[100. ,  73.4]])
    """

    families: tuple[str, ...]
    statistics: tuple[str, ...]
    percent: FloatArray
    curvatures: FloatArray
    reference: tuple[str, ...]
    d: int
    alpha: float
    _kernel: str = "cvm"
    _notes: tuple[str, ...] = ()

    def to_frame(self) -> Any:
        """Return ``percent`` as a pandas DataFrame.

        Examples
        --------
        >>> frame = dg.efficiency_table(statistics=["L", "M"], families="clayton").to_frame()
        >>> print(f"{frame.loc['clayton', 'M']:.1f}")
        73.4
        """
        pandas = require("pandas", "to_frame")
        index = pandas.Index(self.families, name="family")
        return pandas.DataFrame(self.percent.copy(), index=index, columns=list(self.statistics))

    def __repr__(self) -> str:
        # A name is escaped rather than left to fail on a console that cannot show it.
        rows = [
            [name.encode("ascii", "backslashreplace").decode(), *cells]
            for name, *cells in self._rows()
        ]
        first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
        lines = (
            "  ".join([name.ljust(first), *map(str.rjust, cells, widths)]) for name, *cells in rows
        )
        notes = (textwrap.fill(note, _NOTE_WIDTH) for note in self._notes)
        return "\n".join([self._title(), *lines, *notes])

    def _repr_html_(self) -> str:
        def line(tag: str, row: list[str]) -> str:
            return f"<tr>{''.join(f'<{tag}>{html.escape(cell)}</{tag}>' for cell in row)}</tr>"

        header, *rows = self._rows()
        body = line("th", header) + "".join(line("td", row) for row in rows)
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self._notes)
        return f"<table><caption>{self._title()}</caption>{body}</table>{notes}"

    def _title(self) -> str:
        """Return the caption, which says what the percentages are relative to."""
        names = ", ".join(self.reference)
        base = f"the best of {names}" if len(self.reference) > 1 else names
        kernel = "" if self._kernel == "cvm" else f", {self._kernel} kernel"
        return f"Local efficiency in % of {base} (d = {self.d}, alpha = {self.alpha:g}{kernel})"

    def _rows(self) -> list[list[str]]:
        """Return the header and the rows as text, for both the printed and the HTML table."""
        return [["family", *self.statistics]] + [
            [name, *(f"{value:.2f}" for value in values)]
            for name, values in zip(self.families, self.percent, strict=True)
        ]


def efficiency_table(
    d: int = 3,
    *,
    statistics: Statistic | Iterable[Statistic] = _DEFAULT_STATISTICS,
    families: str | Family | Iterable[str | Family] = _PAPER_FAMILIES,
    alpha: float = 0.05,
    reference: Statistic | Iterable[Statistic] | None = None,
    kernel: KernelName = "cvm",
) -> EfficiencyTable:
    """Tabulate the local efficiencies of equation (6.1), as Table 3 of the reference does.

    Parameters
    ----------
    d, alpha, kernel : optional
        As in `local_power`.
    statistics : str, dict or sequence of them, optional
        The columns, named as in `local_power`. By default the five of Table 3 (L, L2, M, M2
        and W), then B, T and T2. A score kernel has no B.
    families : str, Family or sequence of them, optional
        The rows. By default the seven families that the reference names.
    reference : str, dict or sequence of them, optional
        In each row, the best of these statistics is 100%. By default they are the columns that
        Table 3 has too, or all the columns if it has none of them. With ``"optimal"``, the table
        shows how much each test gives up by not knowing the family.

    Returns
    -------
    EfficiencyTable
        It prints as a table, and has ``percent``, ``curvatures`` and ``to_frame()``.

    Notes
    -----
    The values differ from those printed in Table 3; the manual gives the evidence for these. A
    family with infinite information, such as ``"gumbel"``, makes the optimal test infinitely
    more efficient than any other.

    References
    ----------
    Genest, Quessy and Rémillard (2007). Asymptotic local efficiency of Cramér–von Mises tests
    for multivariate independence. *Annals of Statistics* 35, 166–191.

    Examples
    --------
    >>> dg.efficiency_table(3, statistics=["L", "W", "T"], families=["frank", "fgm"])
    Local efficiency in % of the best of L, W (d = 3, alpha = 0.05)
    family       L       W      T
    frank   100.00   91.92  91.48
    fgm       5.32  100.00  97.53
    """
    columns, alpha = check_several("statistics", statistics), check_level(alpha)
    notes: list[str] = []
    if statistics is _DEFAULT_STATISTICS:
        columns, notes = statistics_for_kernel(columns, kernel)
    rows = [resolve_family(family) for family in check_several("families", families)]
    if reference is None:
        best_of = tuple(name for name in columns if name in _PAPER_STATISTICS) or columns
    else:
        best_of = check_several("reference", reference)
    for name in columns + best_of:
        check_statistic(name, d, kernel)

    curvatures, ratios = [], []
    for family in rows:
        row = [power_curvature(name, family, d, alpha, kernel=kernel) for name in columns + best_of]
        if (best := max(row[len(columns) :])) == 0:
            raise ValueError(
                f"{no_power_message(best_of[0], family, d, kernel)} Leave that family out of "
                "families=, or give a reference= that has power against it."
            )
        if math.inf in row:
            notes.append(f"{certainty_message(family)} Beside it, every other test has 0%.")
        curvatures.append(row[: len(columns)])
        ratios.append([_ratio(curvature, best) for curvature in curvatures[-1]])
    names, percent = tuple(family.name for family in rows), 100 * np.array(ratios)
    columns, best_of = (tuple(map(label_of, several)) for several in (columns, best_of))
    return EfficiencyTable(
        names, columns, percent, np.array(curvatures), best_of, int(d), alpha, kernel, tuple(notes)
    )
