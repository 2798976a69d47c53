"""The result of a test."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from .._findings.outcome import Outcome
from .._input.options import check_integer
from .._optional import require
from .._plotting.dependogram import draw_dependogram
from .._plotting.pairs import draw_pairs
from .._report.render import as_html, as_text
from .._types import FloatArray, IntArray

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

# Every subset of ten columns. Past this, the frame and the plot show the strongest.
_MAX_SHOWN = 1023
_STRONGEST_IN_FRAME, _STRONGEST_IN_PLOT = 1000, 30


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class IndependenceResult(Outcome):
    """The result of a test of independence. Print it for a report.

    It pickles, to travel between workers that run one version of the package. A pickle is not a
    storage format: store `to_frame` and ``pvalues`` instead.

    Attributes
    ----------
    statistic, pvalue : float
        The value and the p-value of the statistic asked for.
    statistic_name : str
        Its letter.
    statistics, pvalues : dict
        The same for every statistic, by letter. A p-value that cannot be had is left out, and
        ``notes`` says why. M is the largest ratio of a subset statistic to its critical value.
    subsets : tuple of tuples
        Column labels (else positions), group names or lags: by size, then in column order.
    subset_statistics, subset_pvalues : numpy.ndarray
        Each subset's statistic and its p-value, not adjusted for the number of subsets. No
        p-value is zero: large-sample ones stop at 2.2e-308.
    subset_log_pvalues : numpy.ndarray
        Their natural logarithms, which do not stop there.
    critical_values : numpy.ndarray
        Each subset's critical value at the level α′ that gives all of them together the level
        ``alpha`` (equation 4.5; permutation calibrates α′ on the replicates).
    significant_subsets : tuple of tuples
        The subsets above their critical values.
    adjusted_pvalues : numpy.ndarray
        The subsets' p-values, adjusted for their number (family-wise): at most ``alpha`` exactly
        for the significant subsets.
    minimal_subsets : tuple of tuples
        The significant subsets with no significant subset inside them. They carry the finding.
    clusters : tuple of tuples
        Every variable, in the connected components of the minimal subsets. For columns, they can be
        the ``groups`` of a second test.
    subset_n : numpy.ndarray
        The rows that each subset used.
    method : str
        ``"permutation"``, ``"asymptotic"``, ``"hybrid"`` or ``"shift"``, whichever was used.
    n, n_dropped : int
        Rows used, and rows dropped for missing values.
    n_resamples : int or None
        The number of replicates, if any.
    max_order : int
        The size of the largest subset.
    alpha : float
        The level.
    notes : tuple of str
        What else the report says.

    Examples
    --------
    >>> a, b, c = np.random.default_rng(0).normal(size=(3, 100))
    >>> result = dg.independence_test({"a": a, "b": a + b, "c": c}, rng=1)
    >>> result.subsets
    (('a', 'b'), ('a', 'c'), ('b', 'c'), ('a', 'b', 'c'))
    >>> list(result.pvalues)
    ['B', 'L', 'W', 'M', 'T', 'L2', 'M2', 'T2']
    """

    @cached_property
    def subset_strengths(self) -> FloatArray:
        """How strong each subset's dependence is, from 0 to 1. Computed on first use.

        It does not grow with n, and is the same under every kernel. For a pair it is the distance
        correlation of the ranks, less its bias.
        """
        return self._display.effects.strengths(self.max_order).copy()

    @cached_property
    def subset_correlations(self) -> FloatArray:
        """The mean product of each subset's standardised scores. Computed on first use.

        For a pair it is Spearman's correlation, or that of the test's own score kernel. It is NaN
        where a sign has no meaning: with a group, or a nominal column.
        """
        return self._display.effects.correlations(self.max_order).copy()

    def __repr__(self) -> str:
        return as_text(self)

    def _repr_html_(self) -> str:
        return as_html(self)

    def to_frame(self, *, top: int | None = None) -> DataFrame:
        """Return a pandas table with a row for each subset.

        Parameters
        ----------
        top : int, optional
            Keep this many subsets, strongest first. By default all of them in their own order,
            or the strongest 1,000 if there are more than 1,023.

        Returns
        -------
        pandas.DataFrame
            Indexed by position in ``subsets``.

        Examples
        --------
        >>> x = np.random.default_rng(0).random((50, 3))
        >>> list(dg.independence_test(x, rng=1).to_frame())
        ['subset', 'order', 'statistic', 'pvalue', 'log_pvalue', 'critical_value', 'significant']
        """
        shown = self._shown(top, _STRONGEST_IN_FRAME)
        subsets = [self.subsets[k] for k in shown.tolist()]
        columns = {
            "subset": subsets,
            "order": [len(subset) for subset in subsets],
            "statistic": self.subset_statistics[shown],
            "pvalue": self.subset_pvalues[shown],
            "log_pvalue": self.subset_log_pvalues[shown],
            "critical_value": self.critical_values[shown],
            "significant": self._display.significant[shown],
        }
        frame: DataFrame = require("pandas", "to_frame()").DataFrame(columns, index=shown)
        return frame

    def plot(self, ax: Axes | None = None, *, top: int | None = None) -> Axes:
        """Draw the dependogram: each subset's statistic over its critical value.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, a new figure.
        top : int, optional
            Draw this many subsets, strongest first. By default all of them in their own order,
            or the strongest 30 if there are more than 1,023.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> x = np.random.default_rng(0).random((50, 3))
        >>> ax = dg.independence_test(x, rng=1).plot()
        """
        return draw_dependogram(self, self._shown(top, _STRONGEST_IN_PLOT), ax)

    def plot_pairs(self, ax: Axes | None = None) -> Axes:
        """Draw a heat map of every pair's statistic over its critical value.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, a new figure.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> x = np.random.default_rng(0).random((50, 12))
        >>> ax = dg.independence_test(x, rng=1).plot_pairs()
        """
        return draw_pairs(self, ax)

    def _shown(self, top: int | None, default: int) -> IntArray:
        if top is None and len(self.subsets) <= _MAX_SHOWN:
            return np.arange(len(self.subsets))
        return self._display.strongest(default if top is None else check_integer("top", top, 1))
