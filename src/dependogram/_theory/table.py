"""Relative efficiencies of several statistics against several families (Table 3)."""

from __future__ import annotations

import html
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._optional import require
from .._types import FloatArray
from ..families import Family
from ..families._registry import resolve_family
from .arguments import check_level, check_several, check_statistic
from .power import no_power_message, power_curvature

_PAPER_STATISTICS = ("L", "L2", "M", "M2", "W")
_PAPER_FAMILIES = ("gaussian", "fgm", "frank", "amh", "clayton", "gumbel_barnett", "gumbel")


@dataclass(frozen=True, eq=False, repr=False)
class EfficiencyTable:
    """Relative efficiencies, with a row for each family and a column for each statistic.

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
        return "\n".join([self._title(), *lines])

    def _repr_html_(self) -> str:
        def line(tag: str, row: list[str]) -> str:
            return f"<tr>{''.join(f'<{tag}>{html.escape(cell)}</{tag}>' for cell in row)}</tr>"

        header, *rows = self._rows()
        body = line("th", header) + "".join(line("td", row) for row in rows)
        return f"<table><caption>{self._title()}</caption>{body}</table>"

    def _title(self) -> str:
        base = "the best of " * (len(self.reference) > 1) + ", ".join(self.reference)
        return f"Local efficiency in % of {base} (d = {self.d}, alpha = {self.alpha:g})"

    def _rows(self) -> list[list[str]]:
        return [["family", *self.statistics]] + [
            [name, *(f"{value:.2f}" for value in values)]
            for name, values in zip(self.families, self.percent, strict=True)
        ]


def efficiency_table(
    d: int = 3,
    *,
    statistics: str | Iterable[str] = (*_PAPER_STATISTICS, "B", "T", "T2"),
    families: str | Family | Iterable[str | Family] = _PAPER_FAMILIES,
    alpha: float = 0.05,
    reference: str | Iterable[str] | None = None,
) -> EfficiencyTable:
    """Tabulate the local efficiencies of equation (6.1), as the paper's Table 3 does.

    Parameters
    ----------
    d : int, default 3
        Number of variables.
    statistics : str or sequence of str, optional
        The columns, named as in `local_power`. By default the five of Table 3 (L, L2, M, M2
        and W), then B, T and T2.
    families : str, Family or sequence of them, optional
        The rows. By default the seven families that the paper names.
    alpha : float, default 0.05
        Level of the tests.
    reference : str or sequence of str, optional
        In each row, the best of these statistics is 100%. By default they are the columns that
        Table 3 has too, or all the columns if it has none of them.

    Returns
    -------
    EfficiencyTable
        It prints as a table, and has ``percent``, ``curvatures`` and ``to_frame()``.

    Examples
    --------
    >>> dg.efficiency_table(3, statistics=["L", "W", "T"], families=["frank", "fgm"])
    Local efficiency in % of the best of L, W (d = 3, alpha = 0.05)
    family       L       W      T
    frank   100.00   91.92  91.48
    fgm       5.32  100.00  97.53
    """
    columns, alpha = check_several("statistics", statistics), check_level(alpha)
    rows = [resolve_family(family) for family in check_several("families", families)]
    if reference is None:
        best_of = tuple(name for name in columns if name in _PAPER_STATISTICS) or columns
    else:
        best_of = check_several("reference", reference)
    for name in columns + best_of:
        check_statistic(name, d)

    curvatures, bests = [], []
    for family in rows:
        row = {name: power_curvature(name, family, d, alpha) for name in {*columns, *best_of}}
        curvatures.append([row[name] for name in columns])
        bests.append([max(row[name] for name in best_of)])
        if bests[-1] == [0]:
            raise ValueError(
                f"{no_power_message(best_of[0], family, d)} Leave that family out of families=, "
                "or give a reference= that has power against it."
            )
    names = tuple(family.name for family in rows)
    percent = 100 * (np.array(curvatures) / bests)
    return EfficiencyTable(names, columns, percent, np.array(curvatures), best_of, int(d), alpha)
