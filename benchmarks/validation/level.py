"""Measure how often each reported p-value rejects independent samples.

Prints Markdown tables of percentages, and exits with 1 if a rate is outside 4-6% at the 5% level
or 0.6-1.5% at the 1% level. A resampled p-value may fall short on discrete data, where few values
of a statistic are possible. The subsets' p-values are pooled by size.

Each draw of the margins is shuffled into 500 samples. Every one of those is an independent sample
in its own right, and they share their ties, so one large-sample or hybrid null serves them all.
"""

import bisect
import os
import sys
import time
import warnings
from dataclasses import replace
from functools import partial
from unittest import mock

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from harness import (
    chosen_null,
    flagged,
    generator,
    header,
    main,
    mapper,
    matching,
    row,
    specified,
)
from level_settings import KINDS, SETTINGS, SMOOTH

import dependogram as dg
from dependogram._null.hybrid.contingency import coarse_bins
from dependogram._null.replicates import ResampledNull, Resampling
from dependogram._null.stages import limit_null, replicator_and_combiner
from dependogram._parallel.runner import Runner

LETTERS = ["B", "L", "W", "M", "T", "L2", "M2", "T2"]
LIMITS = {0.05: (4.0, 6.0), 0.01: (0.6, 1.5)}
SHUFFLES = 500
# The 5% level of a permutation test is the same for any multiple of 20, less one.
PERMUTATIONS, HYBRID_REPLICATES = 39, 999
SIZES = np.unique(np.geomspace(100, 200_000, 200).astype(int))


def draw(setting, rng):
    x = np.zeros((1, 1))
    while not (np.ptp(x, axis=0) > 0).all():
        x = 1.0 * KINDS[setting.kind](rng, (setting.n, setting.d))
    return x


def as_given(setting, x):
    if not setting.kind.startswith("nominal"):
        return x
    return dict(enumerate(np.array(list("abcdefghijkl"))[x.T.astype(int)]))


def choice_of(setting, x, method):
    plan, orders = specified(as_given(setting, x), **setting.options)
    with warnings.catch_warnings():  # some draws of the margins put the edge a little further
        warnings.simplefilter("ignore", dg.AsymptoticWarning)
        return chosen_null(plan, method), orders


def forced(chosen, what):
    if what == "tables":
        return replace(chosen, hybrid=replace(chosen.hybrid, bins=coarse_bins(chosen.test)))
    limits = {"_LARGE_GROUP": 0, "_AFFORDABLE": 0, "_WORTHWHILE": 0}
    with mock.patch.multiple("dependogram._null.truncation", **limits):
        parts = replace(chosen.parts, is_exact=False)
        wanted = parts.single.wanted
    return replace(
        chosen, parts=parts, hybrid=chosen.hybrid and replace(chosen.hybrid, wanted=wanted)
    )


def at_edge(setting, method):
    """Give a setting the smallest n at which "auto" takes the method, or the one after it."""
    wanted = {"hybrid": ("hybrid", "asymptotic"), "asymptotic": ("asymptotic",)}[method]

    def takes(n):
        x = draw(setting._replace(n=int(n)), np.random.default_rng(0))
        return choice_of(setting, x, "auto")[0].method in wanted

    end = next(k for k in range(0, len(SIZES), 18) if takes(SIZES[k]))
    return setting._replace(
        n=int(SIZES[bisect.bisect_left(SIZES, True, max(end - 18, 0), end, key=takes)])
    )


def test(setting, x, **options):
    serial = "max_lag" in setting.options
    function = dg.serial_independence_test if serial else dg.independence_test
    options |= {"progress": False}
    return function(as_given(setting, x), **setting.options, **options)


def by_calls(setting, method, rng):
    """Shuffle the data, and call the public function on each sample."""
    x, results = draw(setting, rng), []
    serial = "max_lag" in setting.options
    units = [range(setting.d)] if serial else setting.options.get("groups", range(setting.d))
    for _ in range(SHUFFLES):
        for unit in units:
            cells = np.s_[:, np.r_[unit]]
            x[cells] = rng.permutation(x[cells])
        results.append(test(setting, x, method=method, n_resamples=PERMUTATIONS, rng=rng))
    pvalues = {name: np.array([r.pvalues[name] for r in results]) for name in results[0].pvalues}
    sizes = np.array([len(subset) for subset in results[0].subsets])
    return sizes, pvalues, np.array([r.subset_pvalues for r in results])


def hybrid_null(chosen, rng):
    resampling = Resampling(HYBRID_REPLICATES, rng, Runner())
    replicator, combiner = replicator_and_combiner(chosen, resampling)
    batches = resampling.summaries(replicator, np.array, "")
    drawn = np.concatenate(list(batches))
    ordered = np.sort(drawn[:, :-1].T)

    def count_reaching(statistics):
        return len(drawn) - np.transpose(list(map(np.searchsorted, ordered, statistics.T)))

    return ResampledNull(combiner, combiner(drawn), count_reaching)


def by_stages(setting, method, rng):
    """Set exact statistics of permutations against the test's own null."""
    chosen, orders = choice_of(setting, x := draw(setting, rng), method)
    chosen = forced(chosen, setting.forced) if setting.forced else chosen
    plan, calculator = chosen.test, chosen.parts.single.truncated or chosen.test.fastest(10**6)
    null = limit_null(chosen.parts) if method == "asymptotic" else hybrid_null(chosen, rng)
    if method == "asymptotic" and not setting.forced:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", dg.AsymptoticWarning)
            public = test(setting, x, method=method).pvalues
        staged = [p[0] for p in null.pvalues(calculator(orders)).combined.values()]
        np.testing.assert_allclose(staged, list(public.values()), 1e-6)
    shuffled = (calculator(plan.design.shuffled(rng, 20)) for _ in range(SHUFFLES // 20))
    inference = null.pvalues(np.concatenate(list(shuffled)))
    return (
        plan.subsets.sizes,
        {c.name: p for c, p in inference.combined.items()},
        inference.subset_pvalues,
    )


def levels_of(method):
    return list(LIMITS)[: 1 if method == "permutation" else 2]


def rejections(method, setting, batch):
    """Return, for each p-value, its rate of rejection at each level in one batch of samples."""
    rng = generator(setting, batch)
    run = by_calls if method == "permutation" else by_stages
    sizes, pvalues, subset_pvalues = run(setting, method, rng)
    pvalues |= {size: subset_pvalues[:, sizes == size] for size in np.unique(sizes)}
    return {name: [100 * np.mean(p <= a) for a in levels_of(method)] for name, p in pvalues.items()}


def report(method, setting, rates):
    """Print a row, and return whether every rate is within its limits."""
    discrete = method != "asymptotic" and setting.kind not in SMOOTH
    low, high = np.array([LIMITS[level] for level in levels_of(method)]).T
    inside = all(((r >= low) | discrete).all() and (r <= high).all() for r in rates.values())
    pooled = np.array([rate for name, rate in rates.items() if name not in LETTERS])
    cells = [" / ".join(f"{rate:.1f}" for rate in rates.get(name, ())) for name in LETTERS]
    spans = [dict.fromkeys(f"{end:.1f}" for end in (min(r), max(r))) for r in pooled.T]
    subsets = " / ".join("–".join(span) for span in spans)
    row(flagged(str(setting), inside), *cells, subsets)
    return inside


def level(method, samples=10_000, only="", workers=None):
    header(f"{method}: data, n × d", *LETTERS, "subsets")
    batches, passed = range(-(-samples // SHUFFLES)), True
    with mapper(workers) as run:
        for setting in matching(only, SETTINGS[method]):
            start = time.perf_counter()
            setting = setting if setting.n else at_edge(setting, method)
            each = list(run(partial(rejections, method, setting), batches))
            rates = {name: np.mean([rates[name] for rates in each], axis=0) for name in each[0]}
            passed &= report(method, setting, rates)
            print(f"{time.perf_counter() - start:.0f} s", file=sys.stderr)
    return passed


if __name__ == "__main__":
    main(__doc__, {method: partial(level, method) for method in SETTINGS})
