"""Series whose times are written in many ways: is the right leader named, by the right lag?

Rain leads flow by three steps. `order` counts the samples in which the wrong series leads, or the
right one by a range of lags without 3, and those in which a note withholds the leader; it then
applies that note's cure. `unrelated` counts false rejections, and `sound` needless doubts.
"""

import numpy as np
import pandas as pd
from harness import flagged, generator, header, main, matching, percent, row

import dependogram as dg
from dependogram._input.series import read_in_time_order

LAG, N = 3, 240
DAYS = pd.date_range("2021-01-04", periods=N)
MONTHS = pd.date_range("2001", periods=N, freq="MS")
HOURS = pd.date_range("2021", periods=N, freq="60min")
LONDON = pd.bdate_range("2021-01-04", periods=N, tz="Europe/London")
AUTUMN = pd.date_range("2021-10-27", periods=N, freq="60min", tz="Europe/London").tz_localize(None)
PANEL = pd.MultiIndex.from_product([list("abc"), DAYS[: N // 3]], names=["site", "date"])


def levels(dates, *names):
    return pd.MultiIndex.from_arrays([getattr(dates, name) for name in names], names=names)


# Each setting is an index, and what is given. Levels of the index that are given become columns.
SETTINGS = {
    **{form: (DAYS.strftime(form), []) for form in ("%Y/%m/%d", "%Y%m%d", "%b %d, %Y", "%d.%m.%Y")},
    "integer dates": (DAYS.strftime("%Y%m%d").astype(int), []),
    "quarters": (pd.period_range("1960", periods=N, freq="Q").astype(str), []),
    "intervals": (pd.interval_range(DAYS[0], periods=N), []),
    "one bad date": (DAYS.astype(str).where(np.arange(N) != 9, "2021-02-30"), []),
    "day or month first": (MONTHS.strftime("%d/%m/%Y"), []),
    "two-digit years": (DAYS.strftime("%m/%d/%y"), []),
    "a count of days": (pd.Index(np.arange(N), name="t"), []),
    "year and month": (levels(MONTHS, "year", "month"), []),
    "date and hour": (levels(HOURS, "date", "hour"), []),
    "London, from a file": (LONDON.astype(str), []),
    "London, in UTC": (LONDON.tz_convert("UTC"), []),
    "a repeated hour, given wind": (AUTUMN, ["wind"]),
    "dates given": (DAYS.rename("date"), ["date"]),
    "year and month given": (levels(MONTHS, "year", "month"), ["year", "month"]),
    "sites by date, given": (PANEL, ["site", "date"]),
}


def sample(rng, index, given, link):
    """Draw the series, oldest first."""
    rain, noise = rng.normal(size=(2, N + LAG))
    x = pd.DataFrame({"rain": rain[LAG:], "flow": link * rain[:N] + noise[:N]}, index=index)
    if given == ["wind"]:
        return x.assign(wind=rng.integers(0, 20, N))
    x = x.sort_index(level="date") if index is PANEL else x
    return x.reset_index() if given else x


def tested(x, given, rng):
    return dg.cross_independence_test(x, 5, given=given or None, n_resamples=199, rng=rng)


def is_right(result):
    return any(lead.leader == "rain" and lead.low <= LAG <= lead.high for lead in result.leads)


def order(samples=40, only=""):
    header("times, newest first", "right, %", "wrong, %", "withheld, %", "right once cured, %")
    passed = True
    for name in matching(only, SETTINGS):
        (index, given), rng, outcomes = SETTINGS[name], generator(name), []
        for _ in range(samples):
            x = sample(rng, index, given, link=0.7)[::-1]
            result = tested(x, given, rng)
            withheld = bool(read_in_time_order(x, "raise", 2, given or None).timeline.doubt)
            cured = tested(x.set_axis(DAYS[::-1]), given, rng) if withheld else result
            right = is_right(result)
            outcomes.append([right, bool(result.leads) and not right, withheld, is_right(cured)])
        right, wrong, withheld, cured = np.transpose(outcomes)
        passed &= (holds := wrong.mean() <= 0.07)
        row(name, percent(right), flagged(percent(wrong), holds), percent(withheld), percent(cured))
    return passed


def unrelated(samples=40, only=""):
    rejected = []
    for name in matching(only, SETTINGS):
        (index, given), rng = SETTINGS[name], generator(name, 1)
        draws = (sample(rng, index, given, link=0)[::-1] for _ in range(samples))
        rejected += [tested(x, given, rng).pvalue <= 0.05 for x in draws]
    header("samples", "rejected at 5%, %")
    row(len(rejected), flagged(percent(rejected), passed := np.mean(rejected) <= 0.07))
    return passed


# Covariates of series that are in time order, none of which is their time.
SOUND = {
    "noise": lambda rng, n: rng.normal(size=n),
    "a random walk": lambda rng, n: rng.normal(size=n).cumsum(),
    "a walk that drifts down": lambda rng, n: (rng.normal(size=n) - 1).cumsum(),
    "a dose in falling steps": lambda rng, n: -np.sort(rng.integers(0, 5, n)),
    "counts": lambda rng, n: rng.poisson(20, n),
    "sums of money": lambda rng, n: rng.integers(160_000, 220_000, n),
    "durations": lambda rng, n: rng.exponential(size=n),
}


def sound(samples=200):
    header("covariate", "reordered or doubted, %")
    passed = True
    for name, draw in SOUND.items():
        rng, noted = generator(name), []
        for n in rng.choice([30, 100, 500], samples):
            given = {"time" if name == "durations" else "z": draw(rng, n)}
            read = read_in_time_order(rng.normal(size=(n, 2)), "raise", 2, given).timeline
            noted.append(bool(read.doubt or read.notes or (np.diff(read.rows) != 1).any()))
        passed &= (holds := np.mean(noted) < 0.03)
        row(name, flagged(percent(noted), holds))
    return passed


if __name__ == "__main__":
    main(__doc__, {"order": order, "unrelated": unrelated, "sound": sound})
