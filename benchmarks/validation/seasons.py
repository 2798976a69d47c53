"""Measure the tests on series under seasons, trends, changing spread, stacked sites and gaps.

Except under arch, the series are independent, given what they share with the calendar.

- cured: the level of the test between series, with ``given=`` or ``nan_policy="pairwise"``.
- serial: the level of the serial test with ``given=``, where the noise has no memory.
- uncured: with default options, how often independence is rejected, and how often with no note.
- stationary: how often a note names a season, a trend or a changing spread that is not there.
- arch: the power of the serial test on an ARCH series, and on its absolute values.

Exits with 1 if a level is outside 3-7%, if over 7% are rejected with no note, or if the notes fire
on over 3% of stationary series, each by more than two standard errors.
"""

import re
from functools import partial

import numpy as np
import pandas as pd
from harness import generator, header, main, matching, percent, row, standard_error
from scipy import signal

import dependogram as dg
from dependogram._api.series_sample import read_several_series
from dependogram._kernels import kernel_named
from dependogram._parallel.runner import Runner

MAX_LAG, BURN_IN = 3, 200
# Every note on a season, a trend, a changing spread or stacked sites points to this option.
CURE = "given="


def noise(rng, n, phi=0.0):
    """Two independent AR(1) series of variance 1, as columns."""
    shocks = np.sqrt(1 - phi**2) * rng.normal(size=(n + BURN_IN, 2))
    return signal.lfilter([1], [1, -phi], shocks, axis=0)[BURN_IN:]


def garch(rng, n):
    x, variance = rng.normal(size=(n + BURN_IN, 2)), 1.0
    for now in x:
        now *= np.sqrt(variance)
        variance = 0.05 + 0.15 * now**2 + 0.8 * variance
    return x[BURN_IN:]


def wave(n, period):
    return np.sin(2 * np.pi * np.arange(n) / period)[:, None]


def dated(x, frequency="D"):
    return pd.DataFrame(x, index=pd.date_range("2001", periods=len(x), freq=frequency))


# Each setting returns the series and the options that cure them. ``phi`` is the noise's memory.


def yearly(n, amplitude=1.0):
    def draw(rng, phi):
        x = dated(amplitude * wave(n, 365.25) + noise(rng, n, phi))
        return x, {"given": x.index.day_of_year}

    return draw


def yearly_by_time(rng, phi):
    return wave(912, 365) + noise(rng, 912, phi), {"given": np.arange(912)}


def monthly(n):
    def draw(rng, phi):
        x = dated(rng.normal(size=12)[np.arange(n) % 12, None] + noise(rng, n, phi), "MS")
        return x, {"given": x.index.month}

    return draw


def hourly_with_trend(rng, phi):
    x = dated(wave(720, 24) + np.arange(720)[:, None] / 360 + noise(rng, 720, phi), "60min")
    return x, {"given": {"hour": x.index.hour, "time": x.index}}


def wet_season(rng, phi):
    x = dated(np.maximum(noise(rng, 1000, phi) + wave(1000, 365.25) - 0.7, 0))
    return x, {"given": x.index.day_of_year}


def sunshine(rng, phi):
    x = dated(np.maximum(wave(720, 24) - 0.01, 0) * np.exp(noise(rng, 720, phi) / 2), "60min")
    return x, {"given": x.index.hour}


def seasonal_spread(rng, phi):
    x = dated(np.exp(0.7 * wave(300, 12)) * noise(rng, 300, phi), "MS")
    return x, {"given": x.index.month}


def trend(rise):
    def draw(rng, phi):
        time = np.arange(500)
        return rise * (time[:, None] / 500) ** 2 + noise(rng, 500, phi), {"given": time}

    return draw


def variance_break(factor, given):
    def draw(rng, phi):
        time = np.arange(500)
        x = dated(np.where(time[:, None] < 250, 1, factor) * noise(rng, 500, phi))
        return x, {"given": time if given == "time" else time < 250}

    return draw


def price_changes(rng, phi):
    prices = np.exp(np.cumsum(0.03 * noise(rng, 1001), axis=0))
    return np.diff(prices, axis=0), {"given": np.arange(1000)}


def sites(count, n, memories=None):
    def draw(rng, phi):
        phis = np.resize(memories or [phi], count)
        x = np.vstack(
            [rng.normal() + rng.lognormal(0, 0.3) * noise(rng, n, memory) for memory in phis]
        )
        days = pd.date_range("2001", periods=n)
        index = pd.MultiIndex.from_product([range(count), days], names=["site", "date"])
        return pd.DataFrame(x, index=index), {"given": "site"}

    return draw


def shared_outage(rng, phi):
    x = noise(rng, 500, phi)
    x[200:350] = np.nan
    return x, {"nan_policy": "pairwise"}


def absent_days(rng, phi):
    return dated(noise(rng, 600, phi))[rng.random(600) > 1 / 3], {"nan_policy": "pairwise"}


def season_and_outages(rng, phi):
    x, options = yearly(912)(rng, phi)
    x[np.repeat(rng.random(57) < 0.2, 16)] = np.nan
    return x, options | {"nan_policy": "pairwise"}


# The name, what draws it, the noise's memory, and any other options.
SETTINGS = [
    ("yearly season, 2.5 years", yearly(912), 0.0, {}),
    ("yearly season, 2.5 years, AR(0.7)", yearly(912), 0.7, {}),
    ("yearly season, 2 years, strong", yearly(730, 3.0), 0.5, {}),
    ("yearly season, 2.5 years, weak", yearly(912, 0.25), 0.0, {}),
    ("yearly season, given time", yearly_by_time, 0.5, {}),
    ("12 monthly means, 20 years", monthly(240), 0.5, {}),
    ("12 monthly means, 8.5 years", monthly(102), 0.0, {}),
    ("daily cycle and trend", hourly_with_trend, 0.5, {}),
    ("wet and dry seasons", wet_season, 0.3, {}),
    ("sunshine, zero at night", sunshine, 0.5, {}),
    ("seasonal spread, adaptive", seasonal_spread, 0.0, {"kernel": "adaptive"}),
    ("trend", trend(3.0), 0.5, {}),
    ("weak trend", trend(0.6), 0.0, {}),
    ("variance break, given time", variance_break(3.0, "time"), 0.0, {}),
    (
        "variance break, given time, adaptive",
        variance_break(3.0, "time"),
        0.0,
        {"kernel": "adaptive"},
    ),
    ("variance break, given its side", variance_break(2.0, "side"), 0.5, {}),
    ("differences of prices", price_changes, 0.0, {}),
    ("10 sites of 60 days", sites(10, 60), 0.5, {}),
    ("4 sites of unequal memory", sites(4, 150, [0.0, 0.9]), 0.0, {}),
    ("shared outage", shared_outage, 0.7, {}),
    ("a third of the days absent", absent_days, 0.7, {}),
    ("season and shared outages", season_and_outages, 0.5, {}),
]
# Without a memory these have nothing for the serial test to be given, or repeat another setting.
NOT_SERIAL = r"AR\(|unequal|^shared|absent"
# With default options these are refused.
REFUSED = "outage"

STATIONARY = {
    "white noise": noise,
    "AR(0.5)": lambda rng, n: noise(rng, n, 0.5),
    "AR(0.9)": lambda rng, n: noise(rng, n, 0.9),
    "GARCH": garch,
    "counts": lambda rng, n: rng.poisson(np.exp(0.7 * noise(rng, n, 0.7))),
    "mostly zeros": lambda rng, n: np.maximum(noise(rng, n, 0.6) - 1, 0),
    "linked AR(0.5)": lambda rng, n: noise(rng, n, 0.5) @ [[1, 0.8], [0, 0.6]],
    "linked GARCH": lambda rng, n: garch(rng, n) @ [[1, 0.8], [0, 0.6]],
}


def within(values, low, high):
    """Say whether a share is within two standard errors of a range."""
    share, error = np.mean(values), 2 * standard_error(high, len(values))
    return low - error <= share <= high + error


def results(setting, count, *, serial=False, cure=True):
    name, draw, phi, others = setting
    rng, options = generator(name), {"n_resamples": 199, "progress": False, **others}
    for _ in range(count):
        x, given = draw(rng, 0.0 if serial else phi)
        if serial:
            x = x[0] if isinstance(x, pd.DataFrame) else x[:, 0]
            yield dg.serial_independence_test(x, MAX_LAG, max_order=2, rng=rng, **given, **options)
        else:
            yield dg.cross_independence_test(
                x, MAX_LAG, rng=rng, **(given if cure else {}), **options
            )


def has_note(notes):
    return any(CURE in note or "to given" in note or "uneven" in note for note in notes)


def levels(samples=1000, only="", *, serial):
    passed = True
    header("serial test" if serial else "between series", "level of T, %", "of M", "a note remains")
    for setting in matching(only, SETTINGS, lambda setting: setting[0]):
        if serial and re.search(NOT_SERIAL, setting[0]):
            continue
        tests = results(setting, samples, serial=serial)
        t, m, noted = np.transpose(
            [(r.pvalues["T"], r.pvalues["M"], has_note(r.notes)) for r in tests]
        )
        row(setting[0], percent(t <= 0.05), percent(m <= 0.05), percent(noted))
        passed &= within(t <= 0.05, 0.03, 0.07)
    return passed


def uncured(samples=1000, only=""):
    passed = True
    header("default options", "rejected, %", "rejected with no note")
    for setting in matching(only, SETTINGS, lambda setting: setting[0]):
        if re.search(REFUSED, setting[0]):
            continue
        tests = results(setting, samples, cure=False)
        rejected, noted = np.transpose([(r.pvalue <= 0.05, has_note(r.notes)) for r in tests])
        row(setting[0], percent(rejected), percent(rejected & ~noted))
        passed &= within(rejected & ~noted, 0, 0.07)
    return passed


def stationary(samples=1000, only=""):
    """Count the notes that are made on reading the series, before any p-value."""
    header(
        "stationary series",
        *(f"{kind}, n = {n}" for n in (200, 1000) for kind in ("note, %", "on a unit root")),
    )
    kind, passed = kernel_named("spearman", "midrank"), True
    for name in matching(only, STATIONARY):
        rng, cells = generator(name), []
        for n in (200, 1000):
            tables = (STATIONARY[name](rng, n) for _ in range(samples))
            read = (
                read_several_series(x, MAX_LAG, kind, "raise", Runner(), rotated=True)
                for x in tables
            )
            notes = [" ".join(sample.notes) for sample in read]
            noted = [bool(re.search("season|spread|swing", text)) for text in notes]
            cells += [percent(noted), percent(["unit root" in text for text in notes])]
            passed &= within(noted, 0, 0.03)
        row(name, *cells)
    return passed


def arch(samples=200):
    header("n", "`cvm`", "`cvm`, of `abs(x)`", "`adaptive`")
    rng = np.random.default_rng(0)
    for n in (200, 500, 1000, 2000):
        x = rng.normal(size=(samples, n))
        for t in range(1, n):
            x[:, t] *= np.sqrt(0.5 + 0.5 * x[:, t - 1] ** 2)
        nulls = {
            k: dg.simulate_null(n, 1, max_lag=2, kernel=k, rng=rng) for k in ("cvm", "adaptive")
        }
        pvalues = [
            [
                dg.serial_independence_test(s, 2, kernel=kernel, null=nulls[kernel]).pvalue
                for s in series
            ]
            for kernel, series in (("cvm", x), ("cvm", abs(x)), ("adaptive", x))
        ]
        row(n, *(f"{power:.2f}" for power in (np.array(pvalues) <= 0.05).mean(axis=1)))


if __name__ == "__main__":
    checks = {"cured": partial(levels, serial=False), "serial": partial(levels, serial=True)}
    main(__doc__, checks | {"uncured": uncured, "stationary": stationary, "arch": arch})
