"""What a test given covariates assumes, where it cannot be made, and where it may mislead.

A test of direct links is one of them: each pair has all the other columns as its covariates.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from .._designs.covariates.conditional import Strata
from .._designs.covariates.conditioning import Conditioned
from .._designs.covariates.smoother import rows_for_slopes
from .._designs.covariates.strata import Covariates, crossed, means_within, ranks_within
from .._designs.direct import MOST_INDICATED_LEVELS, Direct
from .._input.repair import Repair, with_repair
from .._kernels.nominal import MAX_LEVELS
from .._linalg import product
from .._types import FloatArray, IntArray
from .._words import agreeing, counted, join_words, listed, named, plural, quoted
from .row_order import at_least_two, order_pvalue

# The level is known to hold with at least this many rows for each continuous covariate, and with at
# most this many such covariates.
_ROWS_PER_COVARIATE, _MOST_COVARIATES = 60, 10
# That of direct links needs this many rows for each other column or level.
_ROWS_PER_OTHER = 20
# Strata of fewer rows than this, on average, cost direct links much of their power.
_SMALL_STRATUM = 5
# A note names this many untested pairs at most.
_MOST_NAMED = 6
# A column is nearly a function of the covariates if their fit leaves this share of its variance.
_NEARLY_A_FUNCTION = 0.02
# The note on strata of one row names a cure if they hold this share of the rows.
_MANY_ALONE = 0.2
# Residuals are alike if their products within groups add up to this many standard errors. Two
# columns must show it before a note is made, which by chance is rarer than 1 in 1,000.
_STANDARD_ERRORS = 2.5
# A product of sums of squares below this is rounding error.
_ROUNDING = 1e-20
# Waves are sought up to this index γ, on this many bins of a column. One is found by chance in
# this share of tables.
_FASTEST_WAVE, _WAVE_BINS, _FALSE_WAVE = 64, 256, 0.005


class Leftover(NamedTuple):
    """What the smooth fit leaves of one margin."""

    share: float  # of the variance of its normal scores, in the column that keeps the most
    grouped_by: tuple[Hashable, ...]  # the covariates whose equal values mark like residuals
    order_pvalue: float = 1.0  # that the order of the rows within strata means nothing
    slopes_pvalue: float = 1.0  # that the strata which share their slopes may do so


def hypothesis_clause(covariates: Covariates) -> str:
    """Name the covariates, in words that follow "the columns are independent"."""
    clauses = []
    if covariates.continuous_labels:
        clauses.append(f"given {quoted(covariates.continuous_labels)}")
    if (count := int(covariates.strata.max()) + 1) > 1:
        clauses.append(f"within each of the {count:,} strata of {quoted(covariates.strata_labels)}")
        if np.median(np.bincount(covariates.strata)) < rows_for_slopes(len(covariates.continuous)):
            clauses.append("which are taken to have the same slopes")
    return f" {', '.join(clauses)}"


def series_clause(covariates: Covariates, *, is_serial: bool) -> str:
    """Name the covariates of series, and say what the p-values rest on."""
    labels = (*covariates.strata_labels, *covariates.continuous_labels)
    names = join_words("the covariate" if label == "given" else repr(label) for label in labels)
    if len(covariates.continuous):
        return f" given {names} (by a smooth fit)"
    return f" given {names} ({'exactly, within strata' if is_serial else 'within strata'})"


def check_rows(covariates: Covariates) -> None:
    """Refuse covariates that leave nothing to test."""
    n, p = len(covariates.strata), len(covariates.continuous)
    if not covariates.n_free:
        raise ValueError(
            f"Every row is alone in its stratum of {named(covariates.strata_labels)}, and rows "
            "are compared only within a stratum. Give fewer or coarser covariates, or pass a "
            "quantity as numbers."
        )
    if covariates.n_free < covariates.fewest_free:
        beside = f" in {n - covariates.n_free:,} strata" if covariates.strata.any() else ""
        raise ValueError(
            f"{n:,} rows{beside} are too few to allow for {named(covariates.continuous_labels)} "
            f"by a smooth fit, which needs {covariates.fewest_free + n - covariates.n_free:,}. "
            + ("Give fewer covariates." if p > 1 else "If it holds labels, pass them as text.")
        )


def check_varies(
    ranks: IntArray, name: str, columns: tuple[Hashable, ...], covariates: Covariates
) -> None:
    """Refuse a margin, given as its ``columns``' ranks, that the covariates plainly determine."""
    strata = covariates.strata
    one_of_each = np.empty(strata.max() + 1, dtype=np.int64)
    one_of_each[strata] = np.arange(len(strata))
    if (ranks == ranks[:, one_of_each[strata]]).all():
        error = ValueError(
            f"The {name} is constant within each stratum of {named(covariates.strata_labels)}, "
            "so nothing of it is left to test. Drop it from x; if it is a covariate, name it in "
            "given by its label. To test it, take one row for each stratum, as with "
            "x.groupby(stratum).mean(), and leave given out."
        )
        raise with_repair(error, Repair(columns))
    scaled = (ranks - 1) / (2 * len(strata))
    for label, values in zip(covariates.continuous_labels, covariates.continuous, strict=True):
        if any(np.allclose(scaled, same, rtol=0, atol=1e-12) for same in (values, 1 - values)):
            error = ValueError(
                f"The {name} has the ranks of the covariate {label!r}, so nothing of it is left to "
                "test. Drop it from x; if it is that covariate, name it in given by its label."
            )
            raise with_repair(error, Repair(columns))


def on_covariates(
    covariates: Covariates, left: Sequence[Leftover], labels: Sequence[Hashable]
) -> Iterator[str]:
    """Say why the p-values may be wrong or weak, given what was ``left`` of each margin."""
    n, p = len(covariates.strata), len(covariates.continuous)
    if alone := int((np.bincount(covariates.strata) == 1).sum()):
        cure = " Fewer or coarser strata would use them." if alone > _MANY_ALONE * n else ""
        yield (
            f"{alone:,} of the {n:,} rows {agreeing(alone, 'is', 'are')} alone in a stratum, and "
            f"so {agreeing(alone, 'adds', 'add')} nothing to the test.{cure}"
        )
    if len(labels) > 2 and np.bincount(covariates.strata).max() == 2:
        yield "In strata of two rows, no subset of three, five or any odd number can be tested."
    if covariates.n_free < _ROWS_PER_COVARIATE * p or p > _MOST_COVARIATES:
        yield (
            f"There are few rows for a smooth fit on {p} {plural('covariate', p)}: it wants "
            f"{_ROWS_PER_COVARIATE} rows for each, and at most {_MOST_COVARIATES} of them. What it "
            "misses can look like dependence, so the p-values may be too small."
        )
    if clause := _nearly_fixed(left, labels, "the covariates"):
        yield (
            f"{clause}. What is left may be the error of the fit, so do not rely on those p-values."
        )
    for label in covariates.continuous_labels:
        grouped = [j for j, leftover in enumerate(left) if label in leftover.grouped_by]
        if len(grouped) > 1:
            yield (
                f"{label!r} was taken for a quantity, but rows that share its value stay alike in "
                f"{named(labels, grouped)} after a smooth fit, so the p-values are too small. If "
                "it numbers subjects or sites, make it strata, with .astype(str)."
            )
    if margins := at_least_two([leftover.order_pvalue for leftover in left]):
        yield (
            f"{named(labels, margins)} follow the order of the rows within strata. That is "
            "harmless if the table is only sorted. If the rows are visits in time order, the "
            "p-values are too small. For an effect of the visit, add the visit's number to given. "
            "If this note stays, the columns remember their past: test one change for each "
            "stratum, such as its last row less its first, without given."
        )
    if margins := at_least_two([leftover.slopes_pvalue for leftover in left]):
        yield (
            f"Strata of under {rows_for_slopes(p)} rows share one curve, yet "
            f"{named(labels, margins)} stray further from it where the covariates vary more. If "
            "each stratum has slopes of its own, the p-values are too small: keep only the larger "
            "strata, or those in which the covariates hardly vary."
        )


def _nearly_fixed(left: Sequence[Leftover], labels: Sequence[Hashable], causes: str) -> str:
    """Name the margins of which the fit on their ``causes`` leaves little; "" if there are none."""
    if not (fixed := [j for j, leftover in enumerate(left) if leftover.share < _NEARLY_A_FUNCTION]):
        return ""
    return (
        f"{named(labels, fixed)} {agreeing(len(fixed), 'is', 'are each')} almost a function of "
        f"{causes}, which explain over {1 - _NEARLY_A_FUNCTION:.0%} of the variance"
    )


def on_direct(
    design: Direct[Any],
    orders: IntArray,
    given: Covariates,
    labels: Sequence[Hashable],
    dropped: int,
) -> Iterator[str]:
    """Say what the links mean, why they may be wrong or missed, and if rows were ``dropped``."""
    n, counts = design.n, np.bincount(design.owners + 1, minlength=len(labels) + 1)[1:]
    most, fewest = (design.others(pair) for pair in np.argsort(counts)[[[0, 1], [-2, -1]]])
    if n <= fewest.fewest_free:
        raise ValueError(
            f"{n:,} rows are too few to test each pair given {len(fewest.continuous):,} other "
            f"columns or levels, which needs {fewest.fewest_free + 1:,}. Keep fewer columns, or "
            "drop direct=True."
        )
    yield (
        "A direct link is no proof of cause. Two causes of one effect are linked even if they are "
        "independent, and so are two effects of a cause that is not in the table."
    )
    if n < _ROWS_PER_OTHER * (p := len(most.continuous)):
        yield (
            f"There are few rows for so many columns: a fit on {p:,} other columns or levels wants "
            f"{_ROWS_PER_OTHER * p:,}. Links will be missed, and some may be false."
        )
    if p > 1 and not design.ridge.has_products:
        yield (
            "With so many columns the fit adds up a curve in each. Two columns that share an "
            "interaction of others can be linked falsely; to allow for one, add it to given."
        )
    if design.makes_strata.any() and n < _SMALL_STRATUM * (count := n - design.others([]).n_free):
        columns = [
            name
            for j in np.unique(design.margin_of[design.makes_strata])
            for name in (given.strata_labels if j < 0 else [labels[j]])
        ]
        yield (
            f"The levels of {named(columns)} leave {count:,} strata of {n / count:.1f} rows on "
            "average. Rows are compared only within a stratum, so links can be missed. A nominal "
            f"column of at most {MOST_INDICATED_LEVELS} levels makes none, so merge some."
        )
    left = [Leftover(1.0, ())] * len(labels)
    for j in np.flatnonzero(np.logical_not(design.is_fixed)).tolist():
        if conditioned := design.conditioned(orders, [j]):
            (left[j],) = leftovers(conditioned, given)
    if clause := _nearly_fixed(left, labels, "the others"):
        yield (
            f"{clause}. Links of such a column can be missed, or come from the fit's error. "
            "Dropping one can cure that."
        )
    yield from on_covariates(given, [leftover._replace(share=1.0) for leftover in left], labels)
    if dropped:
        yield (
            f"Each pair needs all the other columns too, so every pair uses the same {n:,} "
            f"complete rows of {n + dropped:,}. Leaving out a column with many gaps would keep "
            "more."
        )


def on_untested_pairs(
    design: Direct[Any], pairs: Sequence[Sequence[Hashable]], labels: Sequence[Hashable]
) -> Iterator[str]:
    """Name the ``pairs`` that could not be tested, and the margins that the others fix."""
    if pairs:
        names = listed([f"({first}, {second})" for first, second in pairs], _MOST_NAMED)
        fixed = [label for label, is_fixed in zip(labels, design.is_fixed, strict=True) if is_fixed]
        why = f"fix {named(fixed)}" if fixed else "leave too little to compare"
        yield (
            f"{counted(len(pairs), 'pair')} could not be tested, since the other columns {why}: "
            f"{names}. Such a pair gets a p-value of 1, which is no sign of independence. Drop any "
            "column that is a constant, a total, a copy or a recoding."
        )


def on_waves(design: Strata[Any], labels: Sequence[Hashable]) -> Iterator[str]:
    """Say if a margin follows one of the features of another that the statistics leave out."""
    firsts = np.array([features.table[0] for features in design.features])
    indices, waves = np.arange(1, _FASTEST_WAVE + 1), []
    for j, (kernel, features) in enumerate(zip(design.sources, design.features, strict=True)):
        margin, kept = kernel.margin, int(design.largest_index)
        if not margin.is_ordered_column or len(kernel.features) <= kept:
            continue
        starts, others = margin.bin_starts(_WAVE_BINS), firsts.take(features.bins, axis=1)
        places = (starts + np.append(starts[1:], margin.n)) / (2 * margin.n)
        cosines = np.cos(np.pi * np.outer(places, indices))
        sums = product(np.add.reduceat(others, starts, axis=1), cosines)
        variances = product(np.add.reduceat(others**2, starts, axis=1), cosines**2)
        squares = sums**2 * design.n_free / design.n / np.where(variances > 0, variances, np.inf)
        best = indices[squares.argmax(axis=1)]
        waves += [(squares[k].max(), k, j, best[k]) for k in np.flatnonzero(best > kept) if k != j]
    square, k, j, index = max(waves, default=(0.0, 0, 0, 0))
    if special.chdtrc(1, square) < _FALSE_WAVE / (_FASTEST_WAVE * len(firsts) ** 2):
        yield (
            f"{labels[int(k)]!r} rises and falls some {index // 2} times over the range of "
            f"{labels[j]!r}. Given covariates the statistics stop at {int(design.largest_index)} "
            f"features of a column, and miss that. To test it, cut {labels[j]!r} into levels, as "
            f"with pandas.qcut(values, {min(2 * index, MAX_LEVELS)}).astype(str)."
        )


def leftovers(conditioned: Conditioned, covariates: Covariates) -> list[Leftover]:
    """Sum up what the smooth fit left of each margin."""
    groups = {}
    for label, ranks in zip(covariates.continuous_labels, covariates.continuous, strict=True):
        codes = np.rint(2 * len(ranks) * ranks).astype(np.int64)
        if np.bincount(codes).max() > 1:
            groups[label] = crossed(covariates.strata, codes)
    left = []
    for j, margin in enumerate(conditioned.margins):
        residuals = conditioned.residuals[conditioned.owners == j]
        grouped_by = (k for k in groups if any(_are_alike_within(x, groups[k]) for x in residuals))
        share = residuals.var(axis=1).max() if len(residuals) else 1.0
        first = residuals[:1]
        if not len(first):
            first = margin.ranks[:1, conditioned.orders[0, j]].astype(np.float64)
            first -= means_within(first, covariates.strata)
        pvalues = order_pvalue(first[0], covariates), _slopes_pvalue(first[0], covariates)
        left.append(Leftover(share, tuple(grouped_by), *pvalues))
    return left


def _slopes_pvalue(residuals: FloatArray, covariates: Covariates) -> float:
    """Test for slopes of their own in the strata that are too small to be given any.

    Such strata's residuals lie along their covariates, and are larger where those vary more.
    """
    strata, ranks = covariates.strata, covariates.continuous
    sizes = np.bincount(strata)
    lacking = np.flatnonzero((sizes > 1) & (sizes < rows_for_slopes(len(ranks))))
    if len(lacking) < 2:
        return 1.0
    scores = special.ndtri(ranks)
    scores -= means_within(scores, strata)
    along = np.sum([np.bincount(strata, residuals * x)[lacking] ** 2 for x in scores], axis=0)
    spreads = [np.bincount(strata, x)[lacking] for x in (residuals**2, (scores**2).sum(axis=0))]
    # The correlation of exponential scores, which suit sums of squares.
    x, y = (-np.log1p(-ranks_within(spread, sizes[lacking])) - 1 for spread in spreads)
    z = x @ y / len(lacking) ** 0.5
    excess = along / np.maximum(spreads[0] * spreads[1], _ROUNDING) - 1 / (sizes[lacking] - 1)
    if (excess := excess[sizes[lacking] > 2]).any():
        z = (z + excess.sum() / np.linalg.norm(excess)) / 2**0.5
    return float(special.ndtr(-z))


def _are_alike_within(residuals: FloatArray, groups: IntArray) -> bool:
    """Test for a positive intraclass correlation, by the products of residuals in one group.

    There is one if a covariate numbers subjects or sites, which no curve in that number can follow.
    """
    first, second, fourth = (np.bincount(groups, residuals**k) for k in (1, 2, 4))
    variance = 2 * max(float((second**2 - fourth).sum()), 0.0)
    return bool(variance > 0 and (first**2 - second).sum() > _STANDARD_ERRORS * variance**0.5)


def on_adjusted_series(name: str, n_fixed: int, unexplained: float) -> Iterator[str]:
    """Say if the covariates fix some values of a series, or leave little of its variance."""
    if n_fixed:
        yield (
            f"The fit on the covariates leaves {name} almost no variation in "
            f"{counted(n_fixed, 'row')}, which the test took as missing."
        )
    if unexplained < _NEARLY_A_FUNCTION:
        yield (
            f"The ranks of {name} are almost a function of the covariates, so errors of the fit "
            "can look like dependence. If it climbs or falls steadily, test its differences."
        )
