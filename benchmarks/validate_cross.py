"""Measure the level of the test between series, and its power against a planted lag.

    python benchmarks/validate_cross.py [--samples 4000] [--only TEXT]

Exits with 1 if T or M rejects independent series outside 4-6% at the 5% level. Short series
and rare events may fall below that.
"""

import argparse
import os
import re
import sys
import zlib
from concurrent.futures import ProcessPoolExecutor
from functools import partial

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import numpy as np
from harness import header, row
from scipy import signal

import dependogram as dg

BLOCK, BURN_IN = 250, 300
# With fewer separate windows of lags, the report says that the test has little power.
FEW_WINDOWS = 12


def autoregressive(phi, rng, shape):
    noise = rng.normal(size=(*shape[:-1], shape[-1] + BURN_IN))
    return signal.lfilter([1], [1, -phi], noise)[..., BURN_IN:]


def garch(rng, shape):
    x, variance = rng.normal(size=(shape[-1] + BURN_IN, *shape[:-1])), 1.0
    for now in x:
        now *= np.sqrt(variance)
        variance = 0.05 + 0.15 * now**2 + 0.8 * variance
    return np.moveaxis(x[BURN_IN:], 0, -1)


SERIES = {
    **{f"AR(1), {phi}": partial(autoregressive, phi) for phi in (0, 0.5, 0.9, 0.95)},
    "GARCH": garch,
    "counts": lambda rng, shape: rng.poisson(np.exp(0.5 * autoregressive(0.7, rng, shape))),
    "mostly zeros": lambda rng, shape: np.maximum(autoregressive(0.6, rng, shape) - 1.3, 0),
    "rare bursts": lambda rng, shape: np.maximum(autoregressive(0.8, rng, shape) - 2, 0),
    "rare spikes": lambda rng, shape: 1.0 * (rng.random(shape) < 0.05),
}
#: These have so few possible statistics that their levels may fall short.
RARE = ("rare bursts", "rare spikes")
# The series, their length and number, max_lag, and other options.
SETTINGS = [
    *((kind, n, 2, 5, {}) for n in (200, 2000) for kind in SERIES if kind not in RARE),
    *((kind, 100, 2, 4, {}) for kind in RARE),
    ("AR(1), 0.9", 200, 2, 0, {}),
    ("AR(1), 0.5", 400, 2, 5, {}),
    ("AR(1), 0.5", 100, 2, 10, {}),
    ("AR(1), 0.5", 200, 5, 5, {}),
    ("AR(1), 0.5", 200, 3, 1, {"max_order": 3, "n_resamples": 199}),
    *(
        ("AR(1), 0.9", 200, 2, 5, {"kernel": k})
        for k in ("spearman", "normal", "savage", "adaptive")
    ),
    ("AR(1), 0", 200, 2, 5, {"method": "permutation", "n_resamples": 39}),
    ("AR(1), 0", 600, 2, 5, {"method": "asymptotic"}),
]


def tests(setting, planted, block):
    kind, n, d, max_lag, options = setting
    rng = np.random.default_rng([zlib.crc32(str(setting).encode()), block])
    for x in SERIES[kind](rng, (BLOCK, d, n + 3)):
        x = x[:, 3:] + planted * np.outer(np.arange(d) == 1, x[0, :-3])
        if np.ptp(x, axis=1).all():
            yield dg.cross_independence_test(x.T, max_lag, rng=rng, progress=False, **options)


def rejections(setting, block):
    pvalues = np.array([[r.pvalues["T"], r.pvalues["M"]] for r in tests(setting, 0, block)])
    return 100 * np.mean(pvalues[:, :, None] <= [0.05, 0.01], axis=0)


def findings(setting):
    """Plant the first series in the second, three steps later."""
    lag = ((0, 0), (1, 3))
    return np.mean(
        [
            [
                r.pvalues["T"] <= 0.05,
                r.pvalues["M"] <= 0.05,
                r.subsets[r.subset_statistics.argmax()] == lag,
            ]
            for r in tests(setting, 0.7, 0)
        ],
        axis=0,
    )


def name(setting):
    kind, n, d, max_lag, options = setting
    words = [f"{key}={value}" for key, value in options.items() if key != "n_resamples"]
    return ", ".join([f"{kind}; {n:,} × {d}", f"max_lag={max_lag}", *words])


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--samples", type=int, default=4000)
    parser.add_argument("--only", default="", help="run the settings whose name matches this")
    parser.add_argument("--workers", type=int)
    arguments, passed = parser.parse_args(), True
    settings = [setting for setting in SETTINGS if re.search(arguments.only, name(setting))]
    with ProcessPoolExecutor(arguments.workers) as pool:
        header("series", "T at 5% / 1%", "M at 5% / 1%")
        for setting in settings:
            blocks = range(-(-arguments.samples // BLOCK))
            rates = np.mean(list(pool.map(partial(rejections, setting), blocks)), axis=0)
            kind, n, _, max_lag, _ = setting
            low = 0 if kind in RARE or n < FEW_WINDOWS * (2 * max_lag + 1) else 4
            inside = ((rates[:, 0] >= low) & (rates[:, 0] <= 6)).all()
            row(
                name(setting) + " **outside**" * (not inside),
                *(f"{a:.1f} / {b:.1f}" for a, b in rates),
            )
            passed &= inside
        header("with a planted lag", "power of T", "power of M", "that lag is the strongest")
        planted = [s for s in settings if s[1:] == (200, 2, 5, {})]
        for setting, shares in zip(planted, pool.map(findings, planted), strict=True):
            row(name(setting), *(f"{share:.2f}" for share in shares))
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
