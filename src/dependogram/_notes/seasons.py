"""Notes on series that are not stationary: what they follow, and the ``given`` that removes it.

A persistent series wanders, so a curve that fits it proves nothing. Each curve is therefore put to
an F test in a regression that also holds the series' own last values: it counts only if it predicts
what they do not. The curves are slow cosines of time, for a trend or a shift, and sinusoids at the
peaks of the periodogram, for a season. A short series also gets a mean for each month, hour and so
on. The same tests on the sizes of the regression's errors find a spread that changes.

Rotation is valid if all the series but one are stationary, so between series a curve matters only
if two of them follow it.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from .._designs.table import Ranked
from .._input.series import TimedTable
from .._input.time_index import DAY, YEAR, TimeIndex
from .._linalg import product
from .._types import FloatArray, IntArray
from .._words import agreeing, named
from .columns import time_columns
from .row_order import drifts

# A smooth function of time follows a season that recurs no more often than this.
_FEW_CYCLES = 4
# Two periods are the same if they differ by less than this many cycles over the whole series.
_SAME_PERIOD = 0.3
# A season that is not a sinusoid may show most at up to this multiple of its frequency.
_HARMONICS = 6
_CALENDAR = {"daily": DAY, "weekly": 7 * DAY, "yearly": YEAR}
# A series with fewer values is not examined.
_MIN_VALUES = 48
# The nominal chance that a curve is found in the level, or in the spread, of stationary series.
_FALSE_ALARM = 0.003
# Once one series is found to follow a curve, another shares it at this level.
_SHARED = 0.02
# The numbers of half-waves of the slow curves: for a trend, a shift, and several shifts.
_SLOW_CURVES = (1, 4, 12)
# The regression has the cube root of n lags, as autoregressive spectra usually do, up to this many.
_MAX_LAGS = 24
# A season must recur this often; a slower wave is a trend.
_MIN_CYCLES = 1.5
# A jagged season shares its variance among many peaks, of which a series up to this length may show
# none. So these periods are also tried with all their harmonics, if they recur this many times.
_SHORT, _USUAL_PERIODS, _FEWEST_REPEATS = 600, (4, 7, 12, 24), 3
# This many peaks of the periodogram are tried, and at most this many curves are reported.
_PEAKS, _MAX_PATTERNS = 4, 3
# The periodogram is taken this many times between Fourier frequencies, and is compared with its
# median over bands of this many of them.
_PADDING, _BAND = 4, 24
# A regression takes at most this many rows, at random. In millions of rows they still show any
# curve that is strong enough to sway a test.
_MOST_ROWS = 2**17
# Rows of a regression that are held at once.
_RUN_ROWS = 2**13
# Added to the diagonal of the regressors' correlations, since curves can repeat each other.
_RIDGE = 1e-9

_FOR_PRICES = " If they are prices, test the differences of their logarithms."
_FOR_WALKS = " If they wander like random walks, test their differences."


class _Pattern(NamedTuple):
    """A curve in time that some series follow."""

    series: tuple[int, ...]
    period: float | None  # in steps; None for a trend or a shift
    in_spread: bool


class _Change(NamedTuple):
    """How some series change with time, and the covariate that removes it, by name and as code."""

    series: tuple[int, ...]
    what: str
    covariate: str
    code: str


def normal_scores(ranked: Ranked) -> list[FloatArray]:
    """Return the normal scores of every column in row order, with NaN at the gaps."""
    return [
        np.append(special.ndtri((ranks - 1) / (2 * margin.n)), np.nan)[rows]
        for margin, rows in zip(ranked.margins, ranked.orders[0], strict=True)
        for ranks in margin.ranks
    ]


def on_one_series(scores: Sequence[FloatArray], data: TimedTable) -> Iterator[str]:
    """Say that a season or a trend is itself a departure from the hypothesis of the serial test."""
    patterns = find_patterns(scores, shared=False, adjusted=data.covariates is not None)
    if changes := _described(patterns, data):
        yield _note(changes, data, "That alone can reject the hypothesis.")


def on_several_series(scores: Sequence[FloatArray], data: TimedTable) -> tuple[str, str]:
    """Say what series share with the calendar or the clock, which is no link between them.

    Return the note, and why no leader can be named if two series change with time. Each may be "".
    """
    # A column that holds the time has its own note, and no covariate would leave anything of it.
    clocks = set(itertools.chain(*time_columns(data.table).values()))
    labels = data.table.labels
    scores = [x + np.nan if label in clocks else x for label, x in zip(labels, scores, strict=True)]
    patterns = find_patterns(scores, shared=True, adjusted=data.covariates is not None)
    drifting = tuple(j for j, x in enumerate(scores) if drifts(special.ndtr(x[~np.isnan(x)])))
    changes = _described(patterns, data)
    trending = {j for change in changes if change.covariate == "time" for j in change.series}
    if not trending.issuperset(drifting):
        changes.append(_trend(drifting, data, "a trend, or may be near a unit root"))
    if not changes:
        return "", ""
    harm = "That can make unrelated series look dependent, or hide a real link."
    note = _note(changes, data, harm)
    if drifting and not any(pattern.period for pattern in patterns):
        are_positive = all(data.table.columns[j].min() > 0 for j in drifting)
        note += _FOR_PRICES if are_positive else _FOR_WALKS
    shared = next((change for change in changes if len(change.series) > 1), None)
    return note, _listed([shared], labels) if shared else ""


def _described(patterns: Sequence[_Pattern], data: TimedTable) -> list[_Change]:
    """Describe the patterns. Of those that one covariate removes, the strongest speaks for all."""
    changes: dict[str, _Change] = {}
    periods = [pattern.period for pattern in patterns if pattern.period]
    for series, period, in_spread in patterns:
        if period is None:
            what = "a spread that changes with time" if in_spread else "a trend or a slow swing"
            change = _trend(series, data, what)
        else:
            fundamental = max(other for other in periods if _harmonic(period, other, data.table.n))
            change = _season(series, fundamental, data)
            if in_spread:
                change = change._replace(what=f"a spread that follows {change.what}")
        changes.setdefault(change.covariate, change)
    return list(changes.values())


def _trend(series: tuple[int, ...], data: TimedTable, what: str) -> _Change:
    """Describe a slow change, which time itself removes."""
    code = f"np.arange({data.n_passed})" if data.index is None else data.index.code
    return _Change(series, what, "time", code)


def _harmonic(period: float, longer: float, n: int) -> int:
    """Return how many of a period make up a longer one, if that is a small whole number; else 0."""
    multiple = round(longer / period)
    apart = abs(n / period - multiple * n / longer)
    return multiple if multiple <= _HARMONICS and apart < _SAME_PERIOD else 0


def _season(series: tuple[int, ...], period: float, data: TimedTable) -> _Change:
    """Describe a season of ``period`` steps, by the calendar if it fits."""
    n, index, timeline = data.table.n, data.index, data.timeline
    if abs(n / period - n / round(period)) < _SAME_PERIOD / 2:
        period = round(period)
    what = f"a season of about {timeline.step.times(round(period))}"
    if index is not None and index.fields:
        seconds, span = _seconds_per_step(data), np.nanmax(index.times)
        for adjective, length in _CALENDAR.items():
            multiple = _harmonic(period, length / seconds, n)
            if multiple and span > min(multiple, 2) * length:
                what = f"a {adjective} cycle" if multiple == 1 else what
                return _Change(series, what, *_calendar_field(adjective, index, seconds))
    if n / period <= _FEW_CYCLES:
        return _trend(series, data, what)
    # These digits keep the phase within a hundredth of a cycle to the end.
    period = round(period, max(math.ceil(math.log10(50 * n / period**2)), 0))
    code = f"np.arange({data.n_passed}) % {period:.10g}"
    if (np.abs(np.diff(timeline.rows)) != 1).any():
        code = f"<each row's number of steps from the start> % {period:.10g}"
    return _Change(series, what, f"phase of {period:.10g}", code)


def _seconds_per_step(data: TimedTable) -> float:
    """Return the mean time from one position to the next, weekends and holidays included."""
    assert data.index is not None
    positions = np.flatnonzero(data.timeline.rows >= 0)
    is_move = np.diff(data.timeline.sites[positions]) == 0
    moves = np.diff(data.index.times[data.timeline.rows[positions]])
    is_move &= moves > 0
    steps = np.diff(positions)[is_move].sum()
    return float(moves[is_move].sum() / steps) if steps else YEAR


def _calendar_field(cycle: str, index: TimeIndex, seconds: float) -> tuple[str, str]:
    """Return the name of and the code for a row's place in a cycle, as finely as its steps need."""
    # The calendars of climate models, which have no ``days``, spell their fields without gaps.
    fields, day_of = index.fields, "dayof" if index.days is None else "day_of_"
    if cycle == "daily":
        minutes = f" + {fields}.minute / 60" if seconds < DAY / 25 else ""
        return "hour", f"{fields}.hour{minutes}"
    if cycle == "weekly":
        hours = f" + {fields}.hour / 24" if seconds < DAY / 2 else ""
        return "weekday", f"{fields}.{day_of}week{hours}"
    if seconds < YEAR / 14:
        return "day of year", f"{fields}.{day_of}year"
    return "month", f"{fields}.month"


def _listed(changes: Sequence[_Change], labels: Sequence[Hashable]) -> str:
    """Write a clause for each change."""
    if len(labels) == 1:
        return f"The series has {', and '.join(change.what for change in changes)}"
    return "; ".join(
        f"{named(labels, series)} {agreeing(len(series), 'has', 'have')} {what}"
        for series, what, _, _ in changes
    )


def _note(changes: Sequence[_Change], data: TimedTable, harm: str) -> str:
    """List the changes, say what ``harm`` they do, and give the ``given`` that takes them out."""
    codes = {change.covariate: change.code for change in changes}
    argument = f"{{{', '.join(f'{name!r}: {code}' for name, code in codes.items())}}}"
    cure = f"pass given={argument}"
    if data.covariates is not None:
        otherwise = "if given has that already, add whatever drives the pattern"
        cure = f"add {argument} to given; {otherwise}"
    return f"{_listed(changes, data.table.labels)}. {harm} To test what remains, {cure}."


def find_patterns(
    scores: Sequence[FloatArray], *, shared: bool, adjusted: bool = False
) -> list[_Pattern]:
    """Return the curves that the series follow, or if ``shared`` that two of them do.

    Each of ``scores`` is a series on a scale with light tails, and has NaN at its gaps. Series
    that are ``adjusted`` for covariates are meant to have one variance, but may differ in memory or
    in shape from site to site or season to season. So their spread is judged by their own squares.
    """
    patterns: list[_Pattern] = []
    series = dict(enumerate(scores))
    for in_spread in (False, True):
        series = {j: x for j, x in series.items() if _can_be_examined(x)}
        if len(series) <= shared:
            break
        curves = _Curves(len(scores[0]), _peak_frequencies(list(series.values())))
        fits = {j: _Regression(x, curves) for j, x in series.items()}
        chosen: list[int] = []
        while len(chosen) < _MAX_PATTERNS and (best := _best_curve(fits, curves, chosen, shared)):
            chosen.append(best[0])
            patterns.append(_Pattern(best[1], curves.periods[best[0]], in_spread))
        if not in_spread:
            series = {
                j: series[j] ** 2 if adjusted else np.abs(fit.errors(chosen))
                for j, fit in fits.items()
            }
    return patterns


def _can_be_examined(x: FloatArray) -> bool:
    """Say whether a series has enough values, and more than one."""
    values = x[~np.isnan(x)]
    return len(values) >= _MIN_VALUES and bool(np.ptp(values) > _RIDGE)


def _best_curve(
    fits: dict[int, _Regression], curves: _Curves, chosen: Sequence[int], shared: bool
) -> tuple[int, tuple[int, ...]] | None:
    """Return the significant curve that adds most to those chosen, and the series that have it."""
    others = [curve for curve in range(len(curves.terms)) if curve not in chosen]
    evidence = np.array([fit.evidence(others, chosen) for fit in fits.values()])
    excess = evidence.max(axis=0) - [curves.log_trials(curve) for curve in others]
    follows = evidence > -math.log(_SHARED / max(len(fits) - 1, 1))
    is_clear = (excess > -math.log(_FALSE_ALARM / len(fits))) & (follows.sum(axis=0) > shared)
    if not is_clear.any():
        return None
    best = int(np.where(is_clear, excess, -np.inf).argmax())
    return others[best], tuple(itertools.compress(fits, follows[:, best]))


class _Curves:
    """The curves that are tried: slow ones, a sinusoid at each of the ``peaks``, whole seasons."""

    def __init__(self, n: int, peaks: Sequence[float]) -> None:
        whole = [period for period in _USUAL_PERIODS if _FEWEST_REPEATS * period <= n <= _SHORT]
        seasons = [[peak] for peak in peaks]
        seasons += [[k / period for k in range(1, period // 2 + 1)] for period in whole]
        distinct = list(dict.fromkeys(itertools.chain(*seasons)))
        self.n, self._n_peaks, slow = n, len(peaks), _SLOW_CURVES[-1]
        #: For each curve, its period in steps; None if it is a slow one.
        self.periods = [None] * len(_SLOW_CURVES) + [1 / season[0] for season in seasons]
        #: For each curve, its rows of `values`. The cosine of period 2 is zero, and is left out.
        self.terms = [list(range(count)) for count in _SLOW_CURVES]
        for season in seasons:
            cosines = [slow + distinct.index(frequency) for frequency in season]
            sines = [row + len(distinct) for row in cosines]
            self.terms.append(cosines[: len(season) - (season[-1] == 0.5)] + sines)
        half_waves = np.arange(1, slow + 1) / (2 * n)
        self.term_frequencies = np.concatenate([half_waves, distinct, distinct])
        self._phases = np.repeat([0.0, 0.25], [slow + len(distinct), len(distinct)])

    def values(self, times: IntArray, terms: list[int] | slice = np.s_[:]) -> FloatArray:
        """Return a row for each cosine and sine, or for some of them."""
        cycles = np.outer(self.term_frequencies[terms], times + 0.5) - self._phases[terms, None]
        # Single precision is several times quicker, and enough once whole cycles are dropped.
        return np.asarray(np.cos((2 * np.pi * (cycles - np.rint(cycles))).astype(np.float32)))

    def log_trials(self, curve: int) -> float:
        """Return the log of the number of tests that a curve stands for (Bonferroni)."""
        if (period := self.periods[curve]) is None:
            return math.log(2 * len(_SLOW_CURVES))
        if curve >= len(_SLOW_CURVES) + self._n_peaks:
            return math.log(len(_USUAL_PERIODS))
        return math.log(2) + float(_log_trials(self.n / period, self.n))


def _log_trials(cycles: FloatArray | float, n: int) -> FloatArray:
    """Share the false alarms among frequencies in inverse proportion: slow seasons harm most."""
    return np.asarray(np.log(cycles * math.log(n / 2 / _MIN_CYCLES)))


def _peak_frequencies(series: Sequence[FloatArray]) -> list[float]:
    """Return the frequencies, in cycles a step, at which two periodograms have high peaks."""
    n = len(series[0])
    size = 2 * fft.next_fast_len(_PADDING * n // 2, real=True)
    highest = second = np.zeros(size // 2 + 1, dtype=np.float32)
    for x in series:
        centred = np.nan_to_num(x - np.nanmean(x), copy=False).astype(np.float32)
        power = np.abs(fft.rfft(centred, size)) ** 2
        # The median of an exponential variable is log 2 times its mean.
        ratio = math.log(2) * power / (_running_median(power) + _RIDGE * power.mean())
        highest, second = np.maximum(highest, ratio), np.clip(ratio, second, highest)
    # The periodogram is symmetric about its last frequency.
    ratio = np.pad(highest + second, (0, 1), "reflect")
    peaks = 1 + np.flatnonzero((ratio[1:-1] > ratio[:-2]) & (ratio[1:-1] >= ratio[2:]))
    peaks = peaks[peaks * n / size >= _MIN_CYCLES]
    costs = _log_trials(peaks * n / size, n) - ratio[peaks]
    best = np.argpartition(costs, _PEAKS)[:_PEAKS] if len(costs) > _PEAKS else np.argsort(costs)
    peaks = peaks[best[np.argsort(costs[best])]]
    rise, fall = ratio[peaks] - ratio[peaks - 1], ratio[peaks] - ratio[peaks + 1]
    vertices = peaks + (rise - fall) / (rise + fall) / 2  # of the parabola through three points
    return [float(vertex / size) for vertex in vertices]


def _running_median(power: FloatArray) -> FloatArray:
    """Return the medians of a periodogram's bands, joined by lines between the bands' middles."""
    width = _BAND * _PADDING
    bands = np.sort(power[: len(power) // width * width].reshape(-1, width))
    medians = np.pad(bands[:, (width - 1) // 2] + bands[:, width // 2], (1, 3), "edge") / 2
    shares = np.arange(width, dtype=power.dtype) / width
    lines = medians[:-1, None] + np.diff(medians)[:, None] * shares
    return np.asarray(lines.ravel()[width // 2 :][: len(power)])


class _Regression:
    """The regression of a series on a constant, its own last values and any of the curves.

    Gaps are closed up, so that the lags are the last values that there are.
    """

    def __init__(self, x: FloatArray, curves: _Curves) -> None:
        self._x, self._curves, self._times = x, curves, np.flatnonzero(~np.isnan(x))
        self._n_lags = min(math.ceil(len(self._times) ** (1 / 3)), _MAX_LAGS)
        self._rows = np.arange(self._n_lags, len(self._times))
        if len(self._rows) > _MOST_ROWS:  # regular steps could hide a season
            self._rows = np.sort(np.random.default_rng(0).choice(self._rows, _MOST_ROWS, False))
        gram = np.asarray(sum(product(run, run.T) for run in self._runs()))
        self._gram = gram + _RIDGE * np.eye(len(gram)) * (len(self._rows) + self._n_lags)

    def _runs(self) -> Iterator[FloatArray]:
        """Yield runs of the series, its lags, a constant and the curves, each as a row."""
        values, lags = self._x[self._times], np.arange(self._n_lags + 1)[:, None]
        for start in range(0, len(self._rows), _RUN_ROWS):
            rows = self._rows[start : start + _RUN_ROWS]
            curves = self._curves.values(self._times[rows])
            yield np.vstack([values[rows - lags], np.ones(len(rows)), curves])

    def _fit(self, curves: Sequence[int]) -> tuple[IntArray, FloatArray, float]:
        """Return the regressors for these curves, their coefficients, and the sum of squares."""
        first = self._n_lags + 2
        terms = {first + term for curve in curves for term in self._curves.terms[curve]}
        used = np.array([*range(1, first), *sorted(terms)])
        coefficients = np.linalg.solve(self._gram[np.ix_(used, used)], self._gram[used, 0])
        return used, coefficients, float(self._gram[0, 0] - coefficients @ self._gram[used, 0])

    def evidence(self, curves: Sequence[int], chosen: Sequence[int]) -> list[float]:
        """Return −log p of the F test for adding each of the ``curves`` to those ``chosen``.

        A curve that is fitted to a persistent series takes over some of its memory, and so looks
        better than it is. The restricted likelihood allows for that: it charges each new term the
        log of the factor by which the gain of the autoregressive filter rises at its frequency.
        """
        base, old, before = self._fit(chosen)
        evidence = []
        for curve in curves:
            used, new, after = self._fit([*chosen, curve])
            added, left = np.setdiff1d(used, base), len(self._rows) - len(used)
            charge = max(np.log(self._gains(new, added) / self._gains(old, added)).sum(), 0.0)
            kept = min(max(after / before, _RIDGE) * math.exp(2 * charge / left), 1.0)
            pvalue = special.betainc(left / 2, len(added) / 2, kept) if len(added) else 1.0
            # Where p underflows, its leading term still puts the curves in order.
            evidence.append(-math.log(pvalue) if pvalue > 0 else -left / 2 * math.log(kept))
        return evidence

    def _gains(self, coefficients: FloatArray, terms: IntArray) -> FloatArray:
        """Return |1 − Σ φ_k exp(2πi k f)| at the frequency f of each of these regressors."""
        frequencies = self._curves.term_frequencies[terms - self._n_lags - 2]
        waves = np.exp(2j * np.pi * np.outer(frequencies, np.arange(1, self._n_lags + 1)))
        return np.asarray(np.abs(1 - waves @ coefficients[: self._n_lags]) + _RIDGE)

    def errors(self, chosen: Sequence[int]) -> FloatArray:
        """Return what the lags and the ``chosen`` curves leave of the series; NaN where unknown."""
        used, coefficients, _ = self._fit(chosen)
        n_lags, times = self._n_lags, self._times[self._n_lags :]
        errors = np.full(len(self._x), np.nan)
        filtered = np.convolve(self._x[self._times], np.append(1, -coefficients[:n_lags]), "valid")
        filtered -= coefficients[n_lags]
        for term, weight in zip(used[n_lags + 1 :], coefficients[n_lags + 1 :], strict=True):
            filtered -= weight * self._curves.values(times, [term - n_lags - 2])[0]
        errors[times] = filtered
        return errors
