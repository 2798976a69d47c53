"""Measure the level of the test between series, its power, and how often it names a false leader.

Exits with 1 if T or M rejects independent series outside 4-6% at the 5% level (3-7% with gaps),
or over 0.3% at the 0.1% level, by more than two standard errors. Short series and rare events may
fall below. It also fails if over 6% of the leaders are false.

Most independent samples are far from any rejection, so the level of a pair is measured in two
phases. A sample is always tested if its Spearman correlations rank high among their rotations,
which takes microseconds to see. Of the others one in ten is tested, and counts ten times.
"""

import os
import re
from functools import partial

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from harness import (
    flagged,
    generator,
    header,
    main,
    mapper,
    matching,
    row,
)
from scipy import ndimage, signal, stats

import dependogram as dg

BATCH, BURN_IN = 250, 300
LEVELS = np.array([0.05, 0.01, 0.001])
# With fewer separate windows of lags, the report says that the test has little power.
FEW_WINDOWS = 12
# The ranks that count as high, and one in how many of the other samples is tested.
HIGH_RANK, THINNING = 0.13, 10


def autoregressive(phi, rng, shape):
    """Draw series of variance 1 / (1 − phi²) along the last axis."""
    noise = rng.normal(size=(*shape[:-1], shape[-1] + BURN_IN))
    return signal.lfilter([1], [1, -phi], noise)[..., BURN_IN:]


def garch(rng, shape):
    """Draw series whose volatility clusters."""
    x, variance = rng.normal(size=(shape[-1] + BURN_IN, *shape[:-1])), 1.0
    for now in x:
        now *= np.sqrt(variance)
        variance = 0.05 + 0.15 * now**2 + 0.8 * variance
    return np.moveaxis(x[BURN_IN:], 0, -1)


def bursts(count, rng, shape):
    """Draw noise that is raised by four standard deviations in bursts of 15 steps."""
    starts = rng.integers(shape[-1], size=(*shape[:-1], count, 1))
    return rng.normal(size=shape) + 4 * ((np.arange(shape[-1]) - starts) % shape[-1] < 15).any(-2)


SERIES = {
    **{f"AR(1), {phi}": partial(autoregressive, phi) for phi in (0, 0.5, 0.9, 0.95)},
    "GARCH": garch,
    "counts": lambda rng, shape: rng.poisson(np.exp(0.5 * autoregressive(0.7, rng, shape))),
    "mostly zeros": lambda rng, shape: np.maximum(autoregressive(0.6, rng, shape) - 1.3, 0),
}
#: These have so few possible statistics, or so few events, that their levels may fall short.
RARE = {
    "rare bursts": lambda rng, shape: np.maximum(autoregressive(0.8, rng, shape) - 2, 0),
    "rare spikes": lambda rng, shape: 1.0 * (rng.random(shape) < 0.05),
    "one burst in noise": partial(bursts, 1),
    "two bursts in noise": partial(bursts, 2),
}
#: The dependence between such series has a flat top, which makes its peak hard to place.
SMOOTH = {
    "smooth": lambda rng, shape: signal.lfilter([1], [1, -0.8], SERIES["AR(1), 0.9"](rng, shape)),
    "cycle": lambda rng, shape: signal.lfilter([1], [1, -1.2, 0.72], rng.normal(size=shape)),
}
#: Where d series of n steps are missing.
GAPS = {
    "a shared outage": lambda rng, d, n: (np.arange(n) - rng.integers(n)) % n < 0.3 * n,
    "shared single gaps": lambda rng, d, n: rng.random(n) < 0.3,
    "shared weekends": lambda rng, d, n: np.arange(n) % 7 > 4,
    "separate gaps": lambda rng, d, n: rng.random((d, n)) < 0.2,
}
# The series, their length and number, max_lag, and other options.
SETTINGS = [
    *((kind, n, 2, 5, {}) for n in (200, 2000) for kind in SERIES),
    *((kind, 100, 2, 4, {}) for kind in ("rare bursts", "rare spikes")),
    *(("one burst in noise", n, 2, 5, {}) for n in (100, 300)),
    *(("one burst in noise", 300, 2, 5, {"kernel": k}) for k in ("normal", "adaptive")),
    ("two bursts in noise", 300, 2, 5, {}),
    ("AR(1), 0.9", 200, 2, 0, {}),
    ("AR(1), 0.5", 400, 2, 5, {}),
    ("AR(1), 0.5", 100, 2, 10, {}),
    ("AR(1), 0.5", 200, 5, 5, {}),
    ("AR(1), 0.5", 200, 3, 1, {"max_order": 3, "n_resamples": 199}),
    *(
        ("AR(1), 0.9", 200, 2, 5, {"kernel": k})
        for k in ("spearman", "normal", "savage", "adaptive")
    ),
    *(("AR(1), 0.9", 300, 2, 2, {"gaps": gaps}) for gaps in GAPS),
    *(("AR(1), 0.5", 300, 2, 0, {"gaps": gaps}) for gaps in list(GAPS)[:2]),
    ("AR(1), 0.9", 300, 2, 0, {"gaps": "shared single gaps", "kernel": "adaptive"}),
    ("AR(1), 0", 200, 2, 5, {"method": "permutation", "n_resamples": 39}),
    ("AR(1), 0", 600, 2, 5, {"method": "asymptotic"}),
]
# A setting, and the weight and the lag with which its first series is planted in the second.
LEADS = [
    *((("AR(1), 0.9", 200, 2, 5, {}), 0.7, lag) for lag in (0, 3)),
    (("AR(1), 0.9", 2000, 2, 5, {}), 0.2, 0),
    *((("AR(1), 0.9", 2000, 2, 5, {}), 0.7, lag) for lag in (3, 7)),
    *((("AR(1), 0.9", 300, 2, 5, {"noise": 2}), 2.0, lag) for lag in (0, 3)),
    *((("smooth", n, 2, 5, {}), 0.7, 0) for n in (200, 1000)),
    (("smooth", 1000, 2, 5, {"kernel": "adaptive"}), 0.7, 0),
    (("AR(1), 0.95", 200, 2, 5, {}), 0.7, 0),
    (("AR(1), 0.5", 200, 2, 5, {}), 0.7, 3),
    (("counts", 200, 2, 5, {}), 0.4, 0),
    # Here a strong peak has significant echoes, which must not be taken for further leads.
    *((("cycle", 1000, 2, 5, {"noise": noise}), 1.0, 2) for noise in (0, 2)),
    (("AR(1), 0.5", 3000, 2, 5, {"noise": 1.5}), 3.0, 0),
    (("AR(1), 0.5", 1000, 2, 5, {"kernel": "adaptive"}), 2.0, 0),
    (("GARCH", 1000, 2, 5, {"kernel": "adaptive"}), 2.0, 0),
    (("mostly zeros", 1000, 2, 5, {}), 1.0, 2),
    (("AR(1), 0.9", 200, 2, 5, {"kernel": "adaptive"}), 0.7, 0),
    (("AR(1), 0.9", 300, 2, 2, {"gaps": "shared single gaps"}), 0.7, 0),
]


def tables(setting, batch, planted=0.0, lag=3):
    """Yield the tables of one batch, with the first series planted in the second at this lag."""
    kind, n, d, _, options = setting
    rng = generator(setting, batch)
    for x in (SERIES | RARE | SMOOTH)[kind](rng, (BATCH, d, n + max(lag, 3))):
        x = x[:, -n:] + planted * np.outer(np.arange(d) == 1, np.roll(x[0], lag)[-n:])
        if "noise" in options:
            x += options["noise"] * rng.normal(size=x.shape)
        if np.ptp(x, axis=1).all():
            missing = GAPS[options["gaps"]](rng, d, n) if "gaps" in options else False
            yield np.where(missing, np.nan, x).T


def test(setting, x, seed):
    """Run the test that a setting names."""
    *_, max_lag, options = setting
    options = {"nan_policy": "pairwise"} if "gaps" in options else {}
    options |= {key: value for key, value in setting[-1].items() if key not in ("gaps", "noise")}
    return dg.cross_independence_test(x, max_lag, rng=seed, progress=False, **options)


def ranks_high(x, max_lag):
    """Say whether a pair's squared correlations, by their sum or maximum, beat most rotations'."""
    ranks = stats.rankdata(np.nan_to_num(x, nan=np.inf), axis=0)
    ranks = np.nan_to_num(ranks - np.nanmean(ranks + 0 * x, axis=0) + 0 * x)
    first, second = np.fft.rfft(ranks.T)
    squares, width = np.fft.irfft(first.conj() * second, len(x)) ** 2, 2 * max_lag + 1
    filters = ndimage.uniform_filter1d, ndimage.maximum_filter1d
    windows = np.array([over(squares, width, mode="wrap") for over in filters])
    return (windows > windows[:, :1]).mean(axis=1).min() < HIGH_RANK


def rejections(setting, batch):
    """Return, for each sample, its weight if T or M rejects it at each of the levels."""
    _, _, d, max_lag, options = setting
    # Spearman's correlation says too little about the others.
    is_screened = d == 2 and options.get("kernel") != "adaptive" and "method" not in options
    outcomes = []
    for k, x in enumerate(tables(setting, batch)):
        weight = THINNING * (k % THINNING == 0) if is_screened and not ranks_high(x, max_lag) else 1
        pvalues = test(setting, x, [batch, k]).pvalues if weight else {"T": 1, "M": 1}
        outcomes.append([weight * (pvalues[letter] <= LEVELS) for letter in "TM"])
    return np.array(outcomes)


def level(samples=4000, only="", workers=None):
    """Print the share of independent samples that is rejected; say if every setting passes."""
    header("series", "samples", "T at 5% / 1% / 0.1%", "M at 5% / 1% / 0.1%", "standard errors")
    passed = True
    for setting in matching(only, SETTINGS, name):
        outcomes = 100 * gathered(partial(rejections, setting), samples, workers)
        rates, errors = outcomes.mean(axis=0), outcomes.std(axis=0) / len(outcomes) ** 0.5
        kind, n, _, max_lag, options = setting
        low, high = (3, 7) if "gaps" in options else (4, 6)
        low *= kind not in RARE and n >= FEW_WINDOWS * (2 * max_lag + 1)
        inside = (rates + 2 * errors)[:, 0].min() >= low
        inside &= (rates - 2 * errors <= [high, np.inf, 0.3]).all()
        cells = ("{:.1f} / {:.1f} / {:.2f}".format(*each) for each in (*rates, errors.max(axis=0)))
        row(flagged(name(setting), inside), f"{len(outcomes):,}", *cells)
        passed &= inside
    return passed


def detections(setting, planted, batch):
    """Return, for each sample with a planted lag, whether T and M find it at each level."""
    results = (test(setting, x, 0) for x in tables(setting, batch, planted))
    return [[result.pvalues[letter] <= LEVELS for letter in "TM"] for result in results]


def power(samples=BATCH, only="", workers=None):
    """Print the power against the first series, planted in the second three steps later."""
    header("with a planted lag", "its weight", "T at 5% / 1% / 0.1%", "M at 5% / 1% / 0.1%")
    for setting in matching(only, [s for s in SETTINGS if s[1] == 200 and s[3] == 5], name):
        planted = 0.7 if re.search("0.9", setting[0]) else 0.3
        shares = gathered(partial(detections, setting, planted), samples, workers)
        cells = ("{:.2f} / {:.2f} / {:.2f}".format(*each) for each in shares.mean(axis=0))
        row(name(setting), str(planted), *cells)


def named_leads(setting, planted, lag, batch):
    """Return, for each sample, whether its report names each leader, and whether it errs."""
    outcomes = []
    for x in tables(setting, batch, planted, lag):
        result = test(setting, x, 0)
        is_right = [lead.leader == 0 and lead.low <= lag <= lead.high for lead in result.leads]
        is_named = any(lead.leader == 0 for lead in result.leads)
        outcomes.append([is_named, not all(is_right), "raise it" in " ".join(str(result).split())])
    return outcomes


def leads(samples=1000, only="", workers=None):
    """Print how often the report names a leader, and how often the leader or its lead is false."""
    header("series", "true lag", "samples", "first leads", "false", "told to raise max_lag")
    passed = True
    for setting, planted, lag in matching(only, LEADS, lambda case: name(case[0])):
        outcomes = gathered(partial(named_leads, setting, planted, lag), samples, workers)
        shares = 100 * outcomes.mean(axis=0)
        row(name(setting), str(lag), f"{len(outcomes):,}", *(f"{share:.1f}%" for share in shares))
        passed &= shares[1] <= 6
    return passed


def second_lags(samples=100):
    """Print how often the table shows both lags of b = a + weight a[t − lag] + noise."""
    header("memory of a", "lag", "weight", "both significant", "both shown", "a false lead")
    passed = True
    for phi, lag, weight in [(0, 1, -0.7), (0, 3, 0.5), (0, -2, 1), (0.5, 1, -1), (0.5, 4, 0.7)]:
        rng, outcomes = generator((phi, lag, weight)), []
        for a in autoregressive(phi, rng, (samples, 1000)):
            b = a + weight * np.roll(a, lag) + rng.normal(size=1000)
            result = dg.cross_independence_test({"a": a, "b": b}, 5, rng=rng)
            are_significant = {0, lag} <= {at for _, (_, at) in result.significant_subsets}
            are_shown = all(f"a[t], b[t{at}] " in str(result) for at in ("", f"{lag:+d}"))
            is_false = any(
                (lead.leader == "a") != (lag > 0) or not lead.low <= abs(lag) <= lead.high
                for lead in result.leads
            )
            outcomes.append([are_significant, are_significant and are_shown, is_false])
        shares = 100 * np.mean(outcomes, axis=0)
        row(phi, lag, weight, *(f"{share:.0f}%" for share in shares))
        passed &= shares[2] <= 6
    return passed


def name(setting):
    """Describe a setting in a few words."""
    kind, n, d, max_lag, options = setting
    words = [f"{key}={value}" for key, value in options.items() if key != "n_resamples"]
    return ", ".join([f"{kind}; {n:,} × {d}", f"max_lag={max_lag}", *words])


def gathered(function, samples, workers):
    """Join the outputs of enough batches for so many samples."""
    with mapper(workers) as run:
        return np.concatenate(list(run(function, range(-(-samples // BATCH)))))


if __name__ == "__main__":
    main(__doc__, {"level": level, "power": power, "leads": leads, "second_lags": second_lags})
