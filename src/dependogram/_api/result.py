"""The result of a test."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Literal, cast

import numpy as np

from .._findings.effects import EFFECTS
from .._findings.intervals import intervals
from .._findings.leads import Lead
from .._findings.outcome import Display, Outcome
from .._input.options import check_choice, check_flag, check_integer, check_probability
from .._optional import require
from .._plotting.dependogram import draw_correlogram, draw_dependogram, draw_ranking
from .._plotting.graph import draw_graph
from .._plotting.pairs import SHADINGS, draw_pairs
from .._report.report import as_html, as_text
from .._types import FloatArray, IntArray

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame

# Every subset of ten columns. Past this, the dependogram shows the strongest, with labels.
_MAX_DRAWN, _STRONGEST_DRAWN = 1023, 30


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class IndependenceResult(Outcome):
    """The result of a test of independence. Print it for a report.

    It pickles, to travel between workers that run one version of the package. A pickle is not a
    storage format: store `to_frame` and ``pvalues`` instead. A result holds the data's ranks.

    Attributes
    ----------
    statistic, pvalue : float
        The value and the p-value of the statistic asked for.
    statistic_name : str
        Its letter. ``"U"`` is a sum with the weights that were passed.
    statistics, pvalues : dict
        The same for every statistic, by letter. A p-value that cannot be had is left out, and
        ``notes`` says why. M is the largest ratio of a subset statistic to its critical value.
    subsets : tuple of tuples
        Column labels (else positions), group names or lags: by size, then in column order.
    subset_statistics, subset_pvalues : numpy.ndarray
        Each subset's statistic and its p-value, not adjusted for the number of subsets. No
        p-value is zero. Large-sample ones stop at 2.2e-308. Permutation and hybrid ones stop at
        1 / (n_resamples + 1) over the number of subsets of that size, which pool their replicates.
        From 1 / (n_resamples + 1) down they only rank the subsets: report that bound instead.
    subset_log_pvalues : numpy.ndarray
        Their natural logarithms, which do not stop at 2.2e-308.
    critical_values : numpy.ndarray
        Each subset's critical value at the level α′ that gives all of them together the level
        ``alpha`` (equation 4.5; permutation calibrates α′ on the replicates).
    significant_subsets : tuple of tuples
        The subsets above their critical values.
    adjusted_pvalues : numpy.ndarray
        The subsets' p-values, adjusted for their number (family-wise): at most ``alpha`` exactly
        for the significant subsets.
    minimal_subsets : tuple of tuples
        The significant subsets with no significant subset inside them.
    links : tuple of tuples
        The subsets that carry the finding: the significant pairs, and the larger significant
        subsets that are dependent across every split into two sets, and that are minimal or join
        what smaller links leave apart.
    clusters : tuple of tuples
        Every variable, in the connected components of the links. For columns, they can be the
        ``groups`` of a second test.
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
        correlation of the ranks, less its bias. That weighs broad patterns most, so a fine wave
        has little strength however exact it is. It is NaN for a subset that could not be tested.
        """
        return self._display.effects.strengths(self._shown(None))

    @cached_property
    def subset_correlations(self) -> FloatArray:
        """The mean product of each subset's standardised scores. Computed on first use.

        For a pair it is Spearman's correlation, or that of the test's score kernel. It is NaN
        where a sign has no meaning: with a group, a nominal column, or too few complete rows.
        """
        return self._display.effects.correlations(self._shown(None))

    @cached_property
    def leads(self) -> tuple[Lead, ...]:
        """Between series, each lead that the data show. Computed on first use.

        Each is a named tuple ``(leader, follower, lag, low, high)``, in the order of ``subsets``
        and then of evidence. The dependence peaks with the leader ``lag`` steps ahead, and from
        ``low`` to ``high`` at the level 1 − ``alpha``. ``high`` is infinite if the peak may lie
        beyond ``max_lag``. A pair can have several leads. It is empty if no leader can be named.
        """
        display, subsets = self._display, cast(Any, self.subsets)
        if display.leads is None or display.leads.doubt:
            return ()
        linked = np.flatnonzero(display.leads.evidence.any(axis=1)) * (2 * display.max_lag + 1)
        return tuple(
            peak.as_lead(*(label for label, _ in subsets[k]))
            for k in linked.tolist()
            for peak in display.leads.peaks(k).ranges
            if peak.sign
        )

    def confidence_interval(
        self, confidence_level: float = 0.95, *, of: Literal["strength", "correlation"] = "strength"
    ) -> tuple[FloatArray, FloatArray]:
        """Return an interval for each subset's strength, or for each pair's correlation.

        Each holds on its own: none is adjusted for the number of subsets, or for having been picked
        as the strongest. They are computed now, with the test's ``workers`` and ``progress``, and
        are the same on every call.

        Parameters
        ----------
        confidence_level : float, default 0.95
            The chance that an interval covers the true value.
        of : {"strength", "correlation"}, default "strength"
            Whether they are for ``subset_strengths`` or for ``subset_correlations``.

        Returns
        -------
        low, high : numpy.ndarray
            The limits, in the order of ``subsets``. They are NaN where the value itself is, and for
            the correlation of three or more variables.

        Raises
        ------
        ValueError
            If no interval would hold: there are too few rows, a variable is nearly constant, series
            have too long a memory, or one is tested against its own past. If that is so for some
            subsets only, their limits are NaN and an `AccuracyWarning` gives the reason.

        Notes
        -----
        The standard error is from a jackknife that leaves out each of 30 groups of rows, or each of
        10 stretches of a series. The interval is Student's, on Fisher's z scale.

        Examples
        --------
        >>> a, b = np.random.default_rng(0).normal(size=(2, 200))
        >>> result = dg.independence_test({"a": a, "b": b - a}, rng=1)
        >>> np.round(result.confidence_interval(of="correlation"), 1)
        array([[-0.8],
               [-0.6]])
        """
        level = check_probability("confidence_level", confidence_level)
        return intervals(self._display, self._shown(None), level, check_choice("of", of, EFFECTS))

    def __repr__(self) -> str:
        return as_text(self)

    def _repr_html_(self) -> str:
        return as_html(self)

    def to_frame(
        self, *, top: int | None = None, flat: bool = False, confidence_level: float | None = None
    ) -> DataFrame:
        """Return a pandas table with a row for each subset.

        Parameters
        ----------
        top : int, optional
            Keep this many subsets, those with the most evidence first. By default all of them, in
            the order of ``subsets``.
        flat : bool, default False
            Hold only numbers, booleans and text, which any format can save. ``subset`` gives way to
            ``member_1``, ``member_2``, …, and between series ``lag`` (then ``lag_3``, …), which is
            positive where the first leads. ``link`` marks the links. ``pvalue_is_bound`` and
            ``adjusted_pvalue_is_bound`` mark the p-values that only say that no replicate was as
            extreme as the data, or that stop at 2.2e-308.
        confidence_level : float, optional
            Add ``strength_low``, ``strength_high``, ``correlation_low`` and ``correlation_high``,
            as `confidence_interval` gives them. Only those of the rows shown are computed.

        Returns
        -------
        pandas.DataFrame
            Indexed by position in ``subsets``, or from 0 if it is flat. ``cluster`` is a position
            in ``clusters``, and is missing for a subset that spans several.

        Notes
        -----
        ``subset`` holds tuples of your own labels. The frame's ``to_parquet`` and ``to_json`` write
        labels as text if the format cannot hold them, as Parquet cannot a mixture of types.

        Examples
        --------
        >>> a, b, c = np.random.default_rng(0).normal(size=(3, 100))
        >>> frame = dg.independence_test({"a": a, "b": b - a, "c": c}, rng=1).to_frame(top=1)
        >>> frame[["subset", "strength", "correlation", "minimal"]].round(1)
           subset  strength  correlation  minimal
        0  (a, b)       0.6         -0.7     True
        """
        flat = check_flag("flat", flat)
        if confidence_level is not None:
            confidence_level = check_probability("confidence_level", confidence_level)
        shown, display = self._shown(top), self._display
        pandas = require("pandas", "to_frame()")
        if flat:
            columns = _members(display, shown, pandas)
        else:
            columns = {"subset": [self.subsets[k] for k in shown.tolist()]}
        columns |= {
            "order": display.subsets.sizes[shown],
            "statistic": self.subset_statistics[shown],
            "pvalue": self.subset_pvalues[shown],
            "log_pvalue": self.subset_log_pvalues[shown],
            "critical_value": self.critical_values[shown],
            "significant": display.significant[shown],
            "strength": display.effects.strengths(shown),
            "correlation": display.effects.correlations(shown),
            "adjusted_pvalue": self.adjusted_pvalues[shown],
            "minimal": display.links.minimal[shown],
            "n": self.subset_n[shown],
            "cluster": _clusters(display, pandas)[shown],
        }
        if flat:
            columns["link"] = display.links.confirmed[shown]
            columns["pvalue_is_bound"], columns["adjusted_pvalue_is_bound"] = display.is_bound[
                :, shown
            ]
        if confidence_level is not None:
            for effect in EFFECTS:
                limits = intervals(display, shown, confidence_level, effect)
                columns[f"{effect}_low"], columns[f"{effect}_high"] = limits
        from .._report.portable import PortableFrame  # it imports pandas

        return PortableFrame(columns, index=None if flat else shown)

    def plot(self, ax: Axes | None = None, *, top: int | None = None) -> Axes:
        """Draw the dependogram: each subset's statistic over its critical value.

        Between series it is a cross-correlogram: that ratio against the lag, for each pair. With a
        target it ranks the features, the significant ones first.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, a new figure. Any further panel takes its room from ``ax``.
        top : int, optional
            Draw this many subsets, those with the most evidence first. By default all of them in
            the order of ``subsets``, or the top 30 if there are more than 1,023 or a target.

        Returns
        -------
        matplotlib.axes.Axes
            The axes of the stems; between series, those of the first pair.

        Examples
        --------
        >>> x = np.random.default_rng(0).random((50, 3))
        >>> ax = dg.independence_test(x, rng=1).plot()
        """
        if top is None and self._display.max_lag:
            return draw_correlogram(self, ax)
        has_target = self._display.target is not None
        if top is None and (has_target or len(self.subsets) > _MAX_DRAWN):
            top = _STRONGEST_DRAWN
        return (draw_ranking if has_target else draw_dependogram)(self, self._shown(top), ax)

    def plot_pairs(
        self, ax: Axes | None = None, *, show: Literal["evidence", "strength"] = "evidence"
    ) -> Axes:
        """Draw a heat map of the pairs. Between series, it has a column for each lag.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, a new figure.
        show : {"evidence", "strength"}, default "evidence"
            What colours a pair: its statistic over its critical value, or its strength.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> x = np.random.default_rng(0).random((50, 12))
        >>> ax = dg.independence_test(x, rng=1).plot_pairs()
        """
        return draw_pairs(self, check_choice("show", show, SHADINGS), ax)

    def plot_graph(self, ax: Axes | None = None) -> Axes:
        """Draw what depends on what: the variables by cluster, joined by the links.

        A pair is a line whose width is its strength, and whose colour and dashes are its sign. A
        larger link is a square. A list says which levels of a nominal column go with what. Between
        series, an arrow runs from the one that leads. The title says what is left out.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, a new figure.

        Returns
        -------
        matplotlib.axes.Axes

        Examples
        --------
        >>> a, b, c = np.random.default_rng(0).normal(size=(3, 100))
        >>> ax = dg.independence_test({"a": a, "b": a + b, "c": c}, rng=1).plot_graph()
        """
        return draw_graph(self, ax)

    def _shown(self, top: int | None) -> IntArray:
        """Return the positions of all the subsets, or of the ``top`` by evidence."""
        if top is None:
            return np.arange(len(self.subsets))
        return self._display.by_evidence()[: check_integer("top", top, 1)]


def _members(display: Display, shown: IntArray, pandas: Any) -> dict[str, Any]:
    """Return a column for each member, and for each lag between series; some may be missing."""
    width = len(display.subsets.by_size) + 1
    padded = (
        np.pad(m, [(0, 0), (0, width - m.shape[1])], constant_values=-1)
        for m in display.subsets.by_size
    )
    names, members, lags = np.array(display.names, dtype=object), {}, {}
    for place, margins in enumerate(np.vstack([*padded])[shown].T.astype(np.int64), start=1):
        is_absent = margins < 0
        if display.noun == "lags":
            members[f"member_{place}"] = pandas.arrays.IntegerArray(margins, is_absent)
        else:
            members[f"member_{place}"] = np.where(
                is_absent, None, names[display.variables[margins]]
            )
        if display.lags is not None and place == 2:
            lags["lag"] = display.lags[margins]
        elif display.lags is not None and place > 2:
            lags[f"lag_{place}"] = pandas.arrays.IntegerArray(display.lags[margins], is_absent)
    return members | lags


def _clusters(display: Display, pandas: Any) -> Any:
    """Return the cluster that each subset lies in; it is missing if the subset spans several."""
    of_margin = display.links.cluster_numbers[display.variables]
    numbers = (of_margin[members] for members in display.subsets.by_size)
    clusters = np.concatenate([np.where(np.ptp(n, axis=1), -1, n[:, 0]) for n in numbers])
    return pandas.arrays.IntegerArray(clusters, clusters < 0)
