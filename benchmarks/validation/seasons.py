"""Measure the tests on series under seasons, trends, changing spread, stacked sites and gaps.

Except under memory and arch, the series are independent, given what they share with the calendar.

- cured: the level of the test between series, with ``given=`` or ``nan_policy="pairwise"``.
- serial: the level of the serial test with ``given=``, where the noise has no memory.
- uncured: with default options, how often independence is rejected, and how often with no note.
- stationary: how often a note names a season, a trend or a changing spread that is not there.
- memory: the power between series given time, beside that with no trend and no ``given``.
- other_lags: false leaders where series follow a covariate at other lags; the note and its cure.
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
from dependogram._api.sample import read_several_series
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


def level_shift(rng, phi):
    time = np.arange(500)
    return 2.0 * (time[:, None] > 180) + noise(rng, 500, phi), {"given": time}


def slow_wave(amplitude, period):
    def draw(rng, phi):
        return amplitude * wave(500, period) + noise(rng, 500, phi), {"given": np.arange(500)}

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
    ("trend, AR(0.9)", trend(3.0), 0.9, {}),
    ("shift of level, AR(0.7)", level_shift, 0.7, {}),
    ("wave, AR(0.7)", slow_wave(1.0, 200), 0.7, {}),
    ("weak wave, AR(0.7)", slow_wave(0.6, 130), 0.7, {}),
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


def memory(samples=200, only=""):
    """Plant an autoregressive leader of unit shocks in unit noise, 4 of 528 months later."""
    trends = {"no trend": 0, "a line": np.linspace(0, 3, 528), "a curve": wave(528, 900)[:, 0]}
    header("memory, weight", "power, no given", *(f"given time, {name}" for name in trends))
    passed = True
    for phi, weight in matching(only, [(0.9, 0.1), (0.9, 0.5), (0.7, 0.13), (0.0, 0.2)]):
        rng, outcomes = generator((phi, weight)), []
        for _ in range(samples):
            a = noise(rng, 532, phi)[:, 0] / np.sqrt(1 - phi**2)
            x = np.array([a[4:], weight * a[:-4] + rng.normal(size=528)])
            tests = [dg.cross_independence_test(x.T, 6, rng=rng)]
            for curve in trends.values():
                trending = dated((x + x.std(axis=1, keepdims=True) * curve).T, "MS")
                tests.append(dg.cross_independence_test(trending, 6, given=trending.index, rng=rng))
            outcomes.append([(r.pvalue <= 0.05, has_negative_lag(r)) for r in tests])
        shares = np.mean(outcomes, axis=0)
        row(f"{phi}, {weight}", *(f"{p:.2f} (wrong sign {wrong:.2f})" for p, wrong in shares))
        passed &= shares[1:, 0].min() >= shares[0, 0] - 0.15
    return passed


def has_negative_lag(result):
    significant = np.flatnonzero(result.adjusted_pvalues <= 0.05)
    return bool((result._display.effects.correlations(significant) < 0).any())


#: The covariate's memory, and what the two series take from it. The last four need no note.
FOLLOWERS = {
    "lags 1 and 3": (0.0, lambda m: (np.roll(m, 1), np.roll(m, 3))),
    "weakly": (0.0, lambda m: (0.35 * np.roll(m, 1), 0.35 * np.roll(m, 3))),
    "a persistent covariate": (0.9, lambda m: (np.roll(m, 1), np.roll(m, 3))),
    "beyond max_lag": (0.5, lambda m: (np.roll(m, 8), np.roll(m, 10))),
    "its square": (0.0, lambda m: (np.roll(m, 1) ** 2, np.roll(m, 2) ** 2)),
    "a decaying response": (
        0.0,
        lambda m: [signal.lfilter([0, 1], [1, -k], m) for k in (0.3, 0.7)],
    ),
    "a binary covariate": (0.5, lambda m: (2 * np.roll(m > 0, 1), 2 * np.roll(m > 0, -1))),
    "sound: the same time": (0.0, lambda m: (m, m**2)),
    "sound: the same time, persistent": (0.9, lambda m: (2 * m, np.exp(m))),
    "sound: one series lags": (0.5, lambda m: (m, np.roll(m, 2))),
    "sound: unrelated, persistent": (0.95, lambda m: (0 * m, 0 * m)),
}


def other_lags(samples=200, only=""):
    header("the series follow", "a note", "rejected with none", "a leader", "rejected once cured")
    passed = True
    for name in matching(only, FOLLOWERS):
        (phi, follow), rng, outcomes = FOLLOWERS[name], generator(name), []
        for _ in range(samples):
            m = noise(rng, 600, phi)[:, 0]
            x = np.transpose(follow(m)) + noise(rng, 600, 0.5 * (phi > 0))
            m = pd.Series(1.0 * (m > 0) if "binary" in name else m)
            result = cured = dg.cross_independence_test(x, MAX_LAG, given=m, rng=rng)
            if lags := re.findall(r"shift\((-?\d+)\)", " ".join(result.notes)):
                given = {f"m{lag}": m.shift(int(lag)) for lag in [0, *lags]}
                cured = dg.cross_independence_test(x, MAX_LAG, given=given, nan_policy="omit")
            is_silent = result.pvalue <= 0.05 and not lags
            outcomes.append([bool(lags), is_silent, bool(result.leads), cured.pvalue <= 0.05])
        noted, *errors = np.transpose(outcomes)
        row(name, *map(percent, [noted, *errors]))
        passed &= all(within(error, 0, 0.07) for error in errors)
        passed &= "sound" not in name or within(noted, 0, 0.03)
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
    main(
        __doc__,
        checks
        | {
            "uncured": uncured,
            "stationary": stationary,
            "memory": memory,
            "other_lags": other_lags,
            "arch": arch,
        },
    )
