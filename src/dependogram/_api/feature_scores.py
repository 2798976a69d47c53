"""Each feature's evidence against one target, in the form that scikit-learn's selectors take."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from .._core.combinations import Maximum
from .._null.choice import DEFAULT_RESAMPLES, NullChoice
from .._null.parts import Parts, Selection
from .._null.specification import Specification
from .._null.stages import replicator_and_combiner
from .._types import SMALLEST_PVALUE, FloatArray, KernelName, NanPolicy, Seed, TiesName, Workers
from .pipeline import Options
from .sample import read_sample

# The limit laws are trusted where they would serve a family-wise test at this level.
_ALPHA = 0.05
# Features pool their replicates, so this many in all give small p-values; each gets at least the
# second number.
_POOLED_REPLICATES, _FEWEST_REPLICATES = 40_000, 199


def feature_scores(
    X: Any,
    y: Any,
    *,
    kernel: KernelName = "adaptive",
    ties: TiesName = "midrank",
    n_resamples: int | None = None,
    nan_policy: NanPolicy = "pairwise",
    rng: Seed = 0,
    workers: Workers = 1,
    progress: bool | None = None,
) -> tuple[FloatArray, FloatArray]:
    """Score each column of a table by the evidence that it depends on a target.

    It is a ``score_func`` for scikit-learn's ``SelectKBest``, ``SelectFdr`` and their like. For a
    report, or for pairs of features, use `independence_test` with ``target=y``.

    Parameters
    ----------
    X : array_like or data frame
        One row for each observation and one column for each feature.
    y : array_like
        The target. Numbers have an order, so pass classes that have none as text.
    kernel, ties, nan_policy, rng, workers, progress
        As in `independence_test`, but with other defaults.
    n_resamples : int, optional
        The permutations of the target, for the features that lack the rows for a limit law. By
        default from 199 to 1,999: the more such features there are, the fewer.

    Returns
    -------
    scores : numpy.ndarray
        Each feature's −log p under its limit law, which has no floor. A constant feature has 0.
    pvalues : numpy.ndarray
        Its p-value, not adjusted for the number of features. That of a permuted feature stops at
        1 / (n_resamples + 1) over the number of such features, and is then only a bound. To select
        by p-value at a level well below 5%, raise ``n_resamples`` with `functools.partial`.

    Examples
    --------
    >>> X = np.random.default_rng(0).normal(size=(200, 4))
    >>> scores, pvalues = dg.feature_scores(X, np.cos(2 * X[:, 2]) + X[:, 0] / 9)
    >>> int(scores.argmax())
    2
    """
    options = Options(kernel, ties, "auto", n_resamples, _ALPHA, rng, workers, progress)
    runner, target = options.runner, np.asarray(y) if isinstance(y, list | tuple) else y
    sample = read_sample(X, None, options.kind, nan_policy, runner, target=target)
    test = Specification.requested(sample.design, "M", 2, has_target=True)
    test = dataclasses.replace(test, combinations=(Maximum(),))
    parts = Parts(test, sample.orders, _ALPHA, runner, is_exact=True)
    observed, scores = parts.statistics(), np.zeros(len(test.subsets))
    if parts.located and parts.laws is not None:
        scores[parts.tested] = parts.laws.limit()(observed[None, :-1][:, parts.tested])[0]
    with np.errstate(under="ignore"):
        pvalues = np.maximum(np.exp(-scores), SMALLEST_PVALUE)
    permuted = np.zeros(len(scores), dtype=bool)
    for part, positions in parts.located:
        permuted[positions] = part.n < part.need.of_pairs
    if permuted.any():
        count = np.clip(_POOLED_REPLICATES // permuted.sum(), _FEWEST_REPLICATES, DEFAULT_RESAMPLES)
        resampling = dataclasses.replace(options.resampling, count=n_resamples or int(count))
        choice = NullChoice(parts, "permutation", rest=Selection(parts, permuted))
        row = observed[np.append(permuted, True)]
        null = resampling.null_for(row, *replicator_and_combiner(choice, resampling))
        pvalues[permuted] = null.pvalues(row[None]).subset_pvalues[0]
    return scores, pvalues
