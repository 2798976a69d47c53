"""``given=`` in the tests on series: seasons, trends and stacked sites."""

import itertools
import pickle
import re

import numpy as np
import pytest
from hypothesis import given as for_all
from hypothesis import settings
from hypothesis import strategies as st
from scipy import signal, stats

import dependogram as dg
from dependogram._api.sample import read_series, read_several_series
from dependogram._designs.covariates.smoother import Smoother
from dependogram._designs.covariates.strata import Covariates
from dependogram._designs.series.given import GivenLags
from dependogram._kernels import kernel_named
from dependogram._parallel.runner import Runner

QUICK = {"kernel": "spearman", "n_resamples": 99, "rng": 0}
SPEARMAN = kernel_named("spearman", "midrank")


def noise(shape, phi=0.0, seed=0):
    shocks = np.random.default_rng(seed).normal(size=(shape[0] + 100, *shape[1:]))
    return signal.lfilter([np.sqrt(1 - phi**2)], [1, -phi], shocks, axis=0)[100:]


def wave(n, period):
    return np.sin(2 * np.pi * np.arange(n) / period)[:, None]


def scores_within(x, strata):
    z = np.empty(len(x))
    for rows in (strata == stratum for stratum in np.unique(strata)):
        z[rows] = stats.zscore(stats.rankdata(x[rows]))
    return z


def test_a_pairs_statistic_is_that_of_ranks_within_sites_and_no_lag_joins_two():
    x, site = noise((120, 2), 0.5), np.repeat([2, 0, 1], 40)
    result = dg.cross_independence_test(x + 5 * site[:, None], 2, given=site, **QUICK)
    a, b = (scores_within(column, site).reshape(3, 40) for column in x.T)
    for lag, statistic, n in zip(range(-2, 3), result.subset_statistics, result.subset_n):  # noqa: B905
        products = a[:, max(-lag, 0) : 40 - max(lag, 0)] * b[:, max(lag, 0) : 40 + min(lag, 0)]
        assert (statistic, n) == (pytest.approx(products.sum() ** 2 / products.size), products.size)
    assert (result.n, result.method) == (120, "shift")


def test_rotations_keep_each_value_in_its_site_and_in_its_circular_order():
    site = np.repeat([0, 1], [12, 15])
    sample = read_several_series(
        noise((27, 2)), 1, SPEARMAN, "raise", Runner(), rotated=True, given=site
    )
    observed, offsets = sample.orders[0, 1], set()
    for drawn in sample.design.shuffled(np.random.default_rng(0), 2000)[:, 1]:
        found = []
        for rows in (np.s_[1:13], np.s_[14:29]):
            found.append(drawn[rows].tolist().index(observed[rows][0]))
            assert (np.roll(observed[rows], found[-1]) == drawn[rows]).all()
        offsets.add(tuple(found))
    assert len(offsets) == 12 * 15


def test_the_serial_pvalue_within_strata_is_that_of_enumeration():
    x, season = noise((8,), seed=1), np.arange(8) % 2
    z, every = scores_within(x, season), []
    for even, odd in itertools.product(*(itertools.permutations(z[k::2]) for k in (0, 1))):
        moved = np.ravel([even, odd], order="F")
        every.append((moved[1:] @ moved[:-1]) ** 2 / 7)
    result = dg.serial_independence_test(x, 1, given=season, **QUICK | {"n_resamples": 9999})
    assert result.subset_statistics[0] == pytest.approx(every[0])
    assert result.pvalue == pytest.approx(np.mean(np.array(every) >= every[0] - 1e-9), abs=0.02)
    assert "given the covariate (exactly, within strata)" in " ".join(str(result).split())


@settings(max_examples=10, deadline=None)
@for_all(st.integers(0, 2**16), st.sampled_from(["cvm", "normal", "adaptive"]))
def test_each_season_may_be_put_on_a_scale_of_its_own(seed, kernel):
    x, month = noise((60, 2), seed=seed).round(1), np.arange(60) % 4
    options = QUICK | {"kernel": kernel, "given": month}
    found, expected = (
        dg.cross_independence_test(own, 1, **options).subset_statistics
        for own in (np.exp(x * (1 + month[:, None])) + 7 * month[:, None], x)
    )
    np.testing.assert_allclose(found, expected, rtol=1e-7)


def test_a_tied_series_has_one_mean_and_variance_in_every_season():
    season = np.arange(400) % 4
    rain = np.maximum(noise((400,)) + season / 2 - 1, 0)
    sample = read_series(rain, 1, kernel_named("cvm", "midrank"), "raise", Runner(), season)
    first = sample.design.sources[0].factor.values(sample.orders[0, 0])[0].reshape(-1, 4)
    np.testing.assert_allclose(first.mean(axis=0), 0, atol=1e-12)
    np.testing.assert_allclose(first.var(axis=0), first.var())


def test_rows_that_the_covariates_fix_are_gaps():
    hour = np.arange(240) % 24
    x = (hour >= 12)[:, None] * np.exp(noise((240, 2)))
    result = dg.cross_independence_test(x, 1, given=hour, **QUICK)
    assert result.subset_n.tolist() == [110, 120, 110]
    assert "series 0 almost no variation in 120 rows" in " ".join(result.notes)


def unrelated(n):
    time = np.arange(n)[:, None]
    return {
        "a season of about 50 steps": 2 * wave(n, 50) + noise((n, 2), 0.3),
        "a season of about 2.. steps": wave(n, 250) + noise((n, 2)),
        "a trend": 3 * time / n + noise((n, 2), 0.3),
        "a spread that changes": np.exp(4 * time / n) * noise((n, 2)),
    }


@pytest.mark.parametrize(("what", "x"), unrelated(625).items(), ids=unrelated(625))
def test_the_note_names_what_is_shared_and_its_cure_works(what, x):
    options = {"kernel": "adaptive", "n_resamples": 199, "rng": 0}
    before = dg.cross_independence_test(x, 2, **options)
    assert re.search(f"0 and 1 have {what}", before.notes[1])
    assert " leads " not in str(before).replace("first series leads", "")
    cure = eval(re.search(r"given=(\{.*\})", before.notes[1])[1])
    after = dg.cross_independence_test(x, 2, given=cure, **options)
    assert after.statistic < before.statistic / 3
    assert after.pvalue > 0.05
    assert "given" not in " ".join(after.notes[1:])


@pytest.mark.parametrize(
    ("frequency", "period", "words", "field"),
    [
        ("60min", 24, "a daily cycle", "x.index.hour"),
        ("D", 7, "a weekly cycle", "x.index.day_of_week"),
        ("B", 5, "a weekly cycle", "x.index.day_of_week"),
        ("D", 365.25, "a yearly cycle", "x.index.day_of_year"),
        ("MS", 6, "a season of about 6 months", "x.index.month"),
    ],
)
def test_with_dates_the_cure_is_a_field_of_the_calendar(frequency, period, words, field):
    pd = pytest.importorskip("pandas")
    rain, other = noise((2, 800), seed=2)
    x = pd.DataFrame(
        wave(800, period) + np.c_[rain, np.roll(rain, 2) + other],
        pd.date_range("1950", periods=800, freq=frequency),
        ["rain", "flow"],
    )[::-1]
    before = dg.cross_independence_test(x, 3, **QUICK)
    [note] = (note for note in before.notes if "given=" in note)
    assert words in note
    assert f": {field}}}" in note
    assert "rain leads" not in str(before)
    after = dg.cross_independence_test(x, 3, given=eval(field), **QUICK)
    assert "rain leads flow by 2" in " ".join(str(after).split())
    assert after.subset_correlations[5] == pytest.approx(0.69, abs=0.05)


def test_sites_are_found_however_the_rows_are_laid_out():
    pd = pytest.importorskip("pandas")
    days = pd.date_range("2020", periods=30)
    index = pd.MultiIndex.from_product([list("abc"), days], names=["site", "date"])
    x, options = pd.DataFrame(noise((90, 2)), index), {"given": "site", **QUICK}
    expected = dg.cross_independence_test(x.to_numpy(), 1, **options | {"given": index.codes[0]})
    by_date = x.sort_index(level="date")
    for rows in (x, by_date, by_date.swaplevel(), x.sample(frac=1, random_state=0).reset_index(0)):
        found = dg.cross_independence_test(rows, 1, **options)
        np.testing.assert_allclose(found.subset_statistics, expected.subset_statistics)
    changes = dg.serial_independence_test(
        x[0].groupby("site").diff(), 1, nan_policy="omit", **options
    )
    assert (changes.n, changes.n_dropped, changes.subset_n.tolist()) == (87, 3, [84])


def test_a_gap_in_a_covariate_follows_the_policy():
    x, month = noise((80, 2)), np.arange(80.0) % 4
    month[10] = np.nan
    with pytest.raises(ValueError, match="nan_policy='pairwise'"):
        dg.cross_independence_test(x, 1, given=month, nan_policy="omit")
    result = dg.cross_independence_test(x, 1, given=month, nan_policy="pairwise", **QUICK)
    assert (result.n, result.subset_n.tolist()) == (80, [78, 79, 78])


def test_the_serial_test_is_not_misled_by_a_fitted_trend():
    time = np.arange(100)
    samples = noise((100, 80)).T + 3 * np.sin(time / 8)
    results = [dg.serial_independence_test(x, 1, given=time, **QUICK) for x in samples]
    assert np.mean([result.subset_correlations[0] for result in results]) < -0.05
    assert sum(result.pvalue <= 0.05 for result in results) <= stats.binom.ppf(0.995, 80, 0.05)


def test_permutations_have_the_autocorrelation_that_a_fit_leaves():
    time, rng, sums = np.arange(720), np.random.default_rng(0), []
    given = {"hour": time % 24, "time": time}
    for x in noise((80, 720)) + np.sin(time * np.pi / 12) + time / 360:
        sample = read_series(x, 3, SPEARMAN, "raise", Runner(), given)
        orders = np.concatenate([sample.orders, sample.design.shuffled(rng, 10)])[:, 0]
        z = sample.design.sources[0].features.values()[0, orders]
        sums.append(np.mean([(z[:, k:] * z[:, :-k]).sum(axis=1) for k in (1, 2, 3)], axis=0))
    observed, *permuted = np.mean(sums, axis=0) / 720**0.5
    assert observed < -0.3
    assert np.mean(permuted) == pytest.approx(observed, abs=0.15)  # over two standard errors


@pytest.mark.parametrize("kernel", ["cvm", "adaptive"])
def test_nominal_series_triples_workers_and_pickling(kernel, engine):
    a, b, c = noise((3, 120))
    x = {"a": a, "b": np.roll(a, 1) + b / 2, "c": np.where(c > 0, "wet", "dry")}
    options = {"given": np.repeat([0, 1], 60), "max_order": 3, "kernel": kernel, "rng": 0}
    one, two = (
        dg.cross_independence_test(x, 1, n_resamples=199, workers=w, **options) for w in (1, 2)
    )
    assert (one.pvalues, one.links) == (two.pvalues, ((("a", 0), ("b", 1)),))
    assert str(pickle.loads(pickle.dumps(one))) == str(two)
    assert np.isfinite(one.subset_strengths).all()


@pytest.mark.parametrize("given", [np.arange(200) % 4, np.arange(200.0)])
def test_a_link_between_nominal_series_is_reported_without_its_overall_levels(given):
    a = np.repeat(np.random.default_rng(0).choice(list("abc"), 100), 2)
    options = {"given": given, "n_resamples": 99, "rng": 0}
    for result in (
        dg.cross_independence_test({"a": a, "b": a}, 1, **options),
        dg.serial_independence_test({"a": a}, 1, **options),
    ):
        assert result.links
        assert "Which levels" not in str(result)


def test_what_cannot_hold_is_refused():
    x, month = noise((60, 2)), np.arange(60) % 4
    with pytest.raises(ValueError, match="rotation only"):
        dg.cross_independence_test(x, 1, given=month, method="permutation")
    with pytest.raises(ValueError, match=r"given covariates\. Use 'permutation'"):
        dg.serial_independence_test(x[:, 0], 1, given=month, method="asymptotic")
    null = dg.simulate_null(60, 1, max_lag=1, n_resamples=19, rng=0)
    with pytest.raises(ValueError, match="given forbids"):
        dg.serial_independence_test(x[:, 0], 1, given=month, null=null)
    with pytest.raises(ValueError, match="B is not available"):
        dg.serial_independence_test(x[:, 0], 1, given=month, statistic="B")
    with pytest.raises(ValueError, match="leave nothing of series 1"):
        dg.cross_independence_test(np.c_[x[:, 0], month], 1, given=month)


def test_time_takes_out_a_trend_and_leaves_the_memory():
    a = noise((532,), 0.9, seed=2)
    x = np.column_stack([a[4:], a[:-4] + noise((528,), seed=3)])
    plain = dg.cross_independence_test(x, 12, **QUICK)
    trending = x + np.linspace(0, 2, 528)[:, None]
    adjusted = dg.cross_independence_test(trending, 12, given=np.arange(528), **QUICK)
    assert adjusted.subset_correlations == pytest.approx(plain.subset_correlations, abs=0.15)


@pytest.mark.parametrize(("shift", "fewest", "most"), [(2.0, 10, 20), (0.0, 0, 2)])
def test_a_shift_of_level_is_found_beneath_the_memory(shift, fewest, most):
    time, n_found = np.arange(500), 0
    ranks = (time[None] + 0.5) / 500
    for y in noise((500, 20), 0.7).T + shift * (time > 180):
        smoother = Smoother(Covariates(0 * time, ranks, ranks, times=time), y[None])
        n_found += (0, ranks[0, 180]) in smoother._regressions[0][1]._basis.steps
    assert fewest <= n_found <= most


def test_a_wave_does_not_pass_for_memory():
    time, curve = np.arange(500), wave(500, 130)[:, 0]
    ranks = (time[None] + 0.5) / 500
    covariates = Covariates(0 * time, ranks, ranks, times=time)
    fits = [Smoother(covariates, y[None]).pilot_fit.values for y in noise((500, 20), 0.7).T + curve]
    assert np.mean(np.vstack(fits) @ curve) > 0.7 * curve @ curve


def test_the_fit_of_a_series_is_generalised_least_squares():
    n, strata = 240, np.arange(240) % 8
    y = noise((n,), 0.8) + np.linspace(0, 3, n) + strata
    ranks = (np.arange(n)[None] + 0.5) / n
    smoother = Smoother(Covariates(strata, ranks, ranks, times=np.arange(n)), y[None])
    ((rows, ridge),) = smoother._regressions
    phi, _, directions, (penalty,) = ridge._of_pilots[0]
    assert 0.7 <= phi <= 0.9
    covariance = phi ** np.abs(rows - rows[:, None]) / (1 - phi**2)
    basis = directions.T @ ridge._kept[0][1]
    left, prior = ridge._within_strata(y[None, rows])[0], 2 * basis.T @ basis / penalty
    expected = y[rows] - left + prior @ np.linalg.solve(prior + covariance, left)
    assert smoother.pilot_fit.values[0, rows] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("phi", [0.0, 0.9])
def test_a_covariate_whose_other_lags_matter_is_named_with_a_cure(phi):
    m = noise((1000,), phi, seed=3)
    x = 2 * np.column_stack([np.roll(m, 1), np.roll(m, 3)]) + noise((1000, 2))
    result = dg.cross_independence_test(x, 5, given={"m": m}, **QUICK)
    assert result.pvalue < 0.05
    assert result.leads == ()
    assert any("add its shift(1) and shift(3) to given" in note for note in result.notes)
    given = {f"m{lag}": np.roll(m, lag) for lag in (0, 1, 3)}
    cured = dg.cross_independence_test(x, 5, given=given, **QUICK)
    assert cured.pvalue > 0.05
    assert "shift(" not in str(cured)
    assert "at the same time only" in " ".join(str(cured).split())
    assert "shift(" in str(dg.serial_independence_test(x.sum(axis=1), 2, given=m, **QUICK))


@pytest.mark.parametrize("seed", range(8))
def test_series_that_share_no_time_cannot_be_tested(seed):
    x = noise((12, 2), seed=seed)
    x[:6, 0] = x[6:, 1] = np.nan
    result = dg.cross_independence_test(x, 1, given=np.arange(12) % 2 > 0, nan_policy="pairwise")
    assert set(result.pvalues.values()) == {1.0}
    assert "Nothing could be tested" in str(result)


def test_many_lags_keep_the_pairs_exact_and_the_leading_terms_of_the_rest(monkeypatch):
    x, options = noise((300,), 0.4), {"given": np.arange(300) % 3 > 0, "n_resamples": 1}
    exact = dg.serial_independence_test(x, 3, **options).subset_statistics
    monkeypatch.setattr(GivenLags, "max_terms", 100)
    bounded = dg.serial_independence_test(x, 3, **options).subset_statistics
    assert bounded[:3] == pytest.approx(exact[:3], rel=1e-9)
    assert bounded[3:] == pytest.approx(exact[3:], rel=0.1)
    assert (bounded[3:] != exact[3:]).all()


def test_a_nominal_series_of_many_levels_is_tested_at_many_lags():
    x = np.random.default_rng(0).choice(list("abcdefghijkl"), 300)
    x[2::4] = x[::4]
    result = dg.serial_independence_test(x, 5, given=np.arange(300), **QUICK)
    assert (0, 2) in result.significant_subsets
    assert any("combinations of levels" in note for note in result.notes)


@pytest.mark.parametrize("kernel", ["cvm", "spearman", "adaptive"])
def test_swapping_nominal_series_mirrors_the_lags(kernel):
    rng = np.random.default_rng(0)
    a, b = (rng.permutation(list("abcdef") * 20) for _ in range(2))
    options = {"given": np.arange(120) % 2 > 0, "kernel": kernel}
    one = dg.cross_independence_test({"a": a, "b": b}, 1, **options)
    other = dg.cross_independence_test({"b": b, "a": a}, 1, **options)
    assert one.subset_statistics == pytest.approx(other.subset_statistics[::-1])


def test_a_serial_test_may_have_more_lags_than_a_table_has_columns():
    result = dg.serial_independence_test(noise((2200,)), 2100, n_resamples=1, rng=0)
    assert len(result.subsets) == 2100


def test_a_strong_season_that_is_given_leaves_no_note_on_its_spread():
    day = np.arange(730) % 365
    for seed in range(12):
        x = 3 * wave(730, 365) + noise((730, 2), 0.5, seed=seed)
        result = dg.cross_independence_test(x, 3, given=day, n_resamples=19, rng=0)
        assert "a spread" not in " ".join(result.notes)
