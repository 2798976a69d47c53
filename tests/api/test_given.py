"""`independence_test(x, given=...)`, against literal computations and known tests."""

import itertools
import pickle

import numpy as np
import pytest
from hypothesis import example, settings
from hypothesis import given as for_all
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import dependogram as dg
from dependogram._algorithms.calculator import WantedStatistics
from dependogram._algorithms.features.stratified import _sum_moments
from dependogram._api.sample import read_sample
from dependogram._designs.covariates.conditional import Strata
from dependogram._kernels import kernel_named
from dependogram._parallel.runner import Runner

KERNELS = ["cvm", "spearman", "normal", "savage", "adaptive"]


def run(x, given, **options):
    return dg.independence_test(x, given=given, **{"rng": 0, "n_resamples": 199, **options})


def sample_of(x, given, kernel="cvm"):
    return read_sample(x, None, kernel_named(kernel, "midrank"), "raise", Runner(), given)


def confounded(n=300, d=2):
    rng = np.random.default_rng(0)
    z = rng.normal(size=n)
    return z[:, None] + rng.normal(size=(n, d)), z


def says(result, words):
    return words in " ".join(str(result).split())


@pytest.mark.parametrize("kernel", KERNELS)
def test_one_stratum_is_the_plain_test(kernel):
    x = np.random.default_rng(0).normal(size=(61, 3))
    x[:, 1] += x[:, 0] / 5
    options = {"kernel": kernel, "method": "permutation", "n_resamples": 1999}
    plain = dg.independence_test(x[:60], rng=0, **options)
    # A constant covariate is simply dropped. A last row in a stratum by itself says nothing, but
    # makes this a stratified test.
    stratified = run(x, np.arange(61) == 60, **options)
    assert says(stratified, "conditional independence")
    assert not says(plain, "conditional independence")
    assert_allclose(stratified.subset_pvalues, plain.subset_pvalues, rtol=0.1, atol=0.015)
    for nothing in (np.ones(60), []):
        assert run(x[:60], nothing, **options).pvalues == plain.pvalues


@pytest.mark.parametrize(("kernel", "tolerance"), [("spearman", 1e-9), ("cvm", 0.03)])
def test_the_statistic_of_strata_extends_the_plain_one(kernel, tolerance):
    x, _ = confounded(200)
    plain = sample_of(x, [], kernel)
    design = Strata(
        plain.design.sources, plain.orders, None, np.zeros(2), strata=np.zeros(200, int)
    )
    found = WantedStatistics(design, design.subsets(2), False).fastest(1)(plain.orders)[0, 0]
    assert_allclose(found, dg.independence_test(x, kernel=kernel).subset_statistics[0], tolerance)


def test_the_terms_left_out_keep_their_mean():
    x = np.random.default_rng(0).normal(size=(400, 3))
    plain = dg.independence_test(x, n_resamples=1).subset_statistics
    design = sample_of(x, np.arange(400) == 0).design
    statistics = WantedStatistics(design, design.subsets(3), False).fastest(1)(design.observed)
    assert_allclose(statistics[0, :-1], plain, 0.06)


def test_the_pvalue_is_that_of_enumeration():
    x = np.array([[1, 2, 3, 4, 7, 5, 6, 8], [1, 3, 2, 4, 2, 0, 3, 9]]).T
    scores = stats.norm.ppf((stats.rankdata(x, axis=0) - 0.5) / 8).reshape(2, 4, 2)
    aligned = (scores - scores.mean(axis=1, keepdims=True)).reshape(8, 2).round(8)
    ranks = stats.rankdata(aligned, axis=0).reshape(2, 4, 2)
    halves = ranks - ranks.mean(axis=1, keepdims=True)
    sums = [
        [a @ np.array(b) for b in itertools.permutations(b)] for a, b in map(np.transpose, halves)
    ]
    every = np.abs(np.add.outer(*sums))
    exact = (every >= every[0, 0]).mean()
    found = run(x, np.repeat([0, 1], 4), kernel="spearman", n_resamples=19_999).pvalue
    assert abs(found - exact) < 4 * (exact / 20_000) ** 0.5


@pytest.mark.filterwarnings("ignore::dependogram.AsymptoticWarning")
@pytest.mark.parametrize("k", [2, 7, 150])
def test_two_binary_columns_give_cochran_mantel_haenszel(k):
    rng = np.random.default_rng(k)
    site = rng.integers(k, size=500)
    a = rng.random(500) < rng.random(k)[site]
    b = rng.random(500) < 0.1 * a + 0.8 * rng.random(k)[site]
    m, r, c, both = (np.bincount(site, w) for w in (np.ones(500), a, b, a & b))
    m, r, c, both = (own[m > 1] for own in (m, r, c, both))
    statistic = (both - r * c / m).sum() ** 2 / (r * c * (m - r) * (m - c) / m**2 / (m - 1)).sum()
    found = run({"a": a, "b": b}, site.astype(str), kernel="spearman", method="asymptotic")
    assert_allclose(found.pvalue, stats.chi2.sf(statistic, 1), 1e-7)


@pytest.mark.parametrize("order", [2, 3])
def test_the_moments_in_small_strata_are_those_of_enumeration(order):
    rng, site = np.random.default_rng(1), np.array(list("aabbbc"))
    design = sample_of(rng.normal(size=(6, order)), site).design
    algorithm = WantedStatistics(design, design.subsets(order), False).best(1, numba=False)
    moves = [[*a, *b, 5] for a in ([0, 1], [1, 0]) for b in itertools.permutations([2, 3, 4])]
    group = algorithm.terms.groups[-1]
    sums = [
        np.prod([design.features[j].table[group.choices[:, j]][:, own[j]] for j in range(order)], 0)
        for own in itertools.product(moves[:1], *[moves] * (order - 1))
    ]
    sums = np.sum(sums, axis=2)
    assert_allclose(algorithm.covariances()[-1][0], sums.T @ sums / len(sums) / 6, atol=1e-15)

    f = rng.normal(size=(order, 4))
    f -= f.mean(axis=1, keepdims=True)
    shuffles = itertools.product([f[0]], *map(itertools.permutations, f[1:]))
    sums = np.array([np.prod(own, axis=0).sum() for own in shuffles])
    powers = np.array([(f**k).mean(axis=1, keepdims=True) for k in (2, 4)])
    assert_allclose(
        np.ravel(_sum_moments(powers, np.array([4.0]))), [(sums**k).mean() for k in (2, 4)]
    )


def test_a_triple_cannot_be_tested_in_strata_of_two():
    result = run(confounded(60, 3)[0], (np.arange(60) // 2).astype(str))
    assert result.subset_pvalues[-1] == 1
    assert np.isnan(result.subset_strengths).tolist() == [False, False, False, True]
    assert says(result, "could not be tested")
    assert not says(result, "autocorrelated")


def test_a_correlation_reverses_within_strata():
    rng = np.random.default_rng(0)
    site, (a, b) = rng.integers(3, size=300), rng.normal(size=(2, 300))
    x = {"site": np.array(list("uvw"))[site], "a": a + 4 * site, "b": a + b - 5 * site}
    result = run(x, "site")
    within = [stats.spearmanr(x["a"][site == s], x["b"][site == s])[0] for s in range(3)]
    assert stats.spearmanr(x["a"], x["b"])[0] < -0.5
    assert_allclose(result.subset_correlations, np.average(within, weights=np.bincount(site)), 0.01)
    assert result.links == (("a", "b"),)
    assert says(result, "within each of the 3 strata of 'site' (the p-values are exact")


@pytest.mark.parametrize("kernel", KERNELS)
def test_a_covariate_is_taken_out_and_a_real_link_stays(kernel):
    x, z = confounded(d=3)
    x[:, 1] += x[:, 0] - z
    result = run(x, z, kernel=kernel)
    assert result.clusters == ((0, 1), (2,))
    assert_allclose(result.subset_correlations[:3], [0.68, 0, 0], atol=0.13)
    assert says(result, "rest on a smooth fit")


@pytest.mark.parametrize("by", ["covariate", "2 strata", "40 strata"])
def test_the_adaptive_kernel_finds_a_sign_that_changes(by):
    z, a, b = np.random.default_rng(0).normal(size=(3, 600))
    site = np.arange(600) % (40 if by == "40 strata" else 2)
    sign, given = (np.sign(z), z) if by == "covariate" else ((-1) ** site, site)
    x = np.column_stack([a, b + 0.5 * sign * a])
    result = run(x, given, kernel="adaptive")
    assert result.pvalue <= 0.005
    assert abs(result.subset_correlations[0]) < 0.1


@pytest.mark.parametrize("is_smooth", [False, True])
def test_an_interaction_is_a_link_given_covariates(is_smooth):
    z, a, b, c = np.random.default_rng(0).normal(size=(4, 400))
    z = z if is_smooth else np.sign(z)
    result = run(np.column_stack([a, b, np.abs(c) * np.sign(a * b)]) + 2 * z[:, None], z)
    assert result.links == ((0, 1, 2),)


@pytest.mark.parametrize("kernel", ["cvm", "adaptive"])
def test_the_limit_laws_agree_with_permutation(kernel):
    x, z = confounded(1500, 3)
    given = {"z": z, "site": np.arange(1500) % 3}
    limit = run(x, given, kernel=kernel, method="asymptotic")
    drawn = run(x, given, kernel=kernel, method="permutation", n_resamples=799)
    assert_allclose(limit.subset_pvalues, drawn.subset_pvalues, atol=0.07)
    assert_allclose([*limit.pvalues.values()], [*drawn.pvalues.values()], atol=0.07)


@settings(max_examples=6, derandomize=True, deadline=None)
@for_all(st.integers(0, 1000), st.integers(0, 2), st.sampled_from(["cvm", "adaptive"]))
@example(104, 1, "cvm")  # the search for steps meets tied covariates
def test_only_ranks_matter_and_not_the_order_of_the_rows(seed, p, kernel):
    rng = np.random.default_rng(seed)
    z = np.column_stack([rng.integers(2, size=120), rng.normal(size=(120, p)).round(2)])
    x = z.sum(axis=1, keepdims=True) + rng.normal(size=(120, 2))
    order = rng.permutation(120)
    one = run(x, z, kernel=kernel, n_resamples=1)
    other = run(
        np.exp(x[order]), z[order] ** 3 if p < 2 else 5 + 3 * z[order], kernel=kernel, n_resamples=1
    )
    assert_allclose(one.subset_statistics, other.subset_statistics, 1e-5)


@pytest.mark.parametrize("kernel", ["cvm", "normal", "adaptive"])
def test_groups_and_nominal_columns(kernel):
    x, z = confounded(d=4)
    level = np.array(list("pqr"))[np.digitize(x[:, 3] + 2 * (x[:, 0] - z), [-1, 1])]
    table = {"z": z, "a": x[:, 0], "b": x[:, 1], "c": x[:, 2], "level": level}
    result = run(table, 0, kernel=kernel, groups={"ab": [1, 2], "c": "c", "level": "level"})
    assert result.links == (("ab", "level"),)


def test_each_subset_has_its_own_rows_and_no_row_lacks_a_covariate():
    x, z = confounded(200, 3)
    site = 1.0 * (z > 0)
    x[:30, 0], x[20:60, 1], site[-5:] = np.nan, np.nan, np.nan
    result = run(x, site, nan_policy="pairwise", n_resamples=999)
    assert (result.n_dropped, result.subset_n.tolist()) == (5, [135, 165, 155, 135])
    for k, pair in enumerate(result.subsets[:3]):
        alone = run(x[:, pair], site, nan_policy="omit", n_resamples=999)
        assert_allclose(result.subset_statistics[k], alone.subset_statistics[0])
        assert_allclose(result.subset_strengths[k], alone.subset_strengths[0])
        assert abs(result.subset_pvalues[k] - alone.pvalue) < 0.07
    assert run(x, z, nan_policy="pairwise").links == ()
    with pytest.raises(ValueError, match="missing"):
        run(x[60:], site[60:])


def test_gaps_can_leave_a_pair_one_stratum_or_no_rows():
    x, site = confounded(200, 3)[0], np.arange(200) % 2
    x[site == 0, 0], x[site == 1, 1] = np.nan, np.nan
    result = run(x, site, nan_policy="pairwise", kernel="adaptive")
    assert result.links == ((0, 2), (1, 2))
    assert result.subset_pvalues[0] == 1


def test_a_seed_gives_one_answer_on_any_workers_and_results_pickle(engine):
    x, z = confounded(100, 3)
    one, two = (run(x, z, kernel="adaptive", workers=k) for k in (1, 2))
    assert one.pvalues == two.pvalues
    assert_allclose(pickle.loads(pickle.dumps(one)).subset_strengths, two.subset_strengths)


def test_the_ways_to_give_covariates_agree():
    pd = pytest.importorskip("pandas")
    x, z = confounded(100)
    frame = pd.DataFrame({"a": x[:, 0], "z": z, "b": x[:, 1]})
    tested, expected = frame[["a", "b"]], run(frame, "z").statistic
    for given in (z, z[:, None], frame.z, frame[["z"]], {"z": z}, [frame.z], pd.Index(z)):
        assert_allclose(run(tested, given).statistic, expected)
    for given in (["z"], 1, frame.columns[1:2]):
        assert_allclose(run(frame, given).statistic, expected)
    with pytest.raises(ValueError, match="label their rows differently"):
        run(tested, frame.z.sort_values())


X, Z = confounded(100, 3)


@pytest.mark.parametrize(
    ("given", "options", "words"),
    [
        (Z, {"statistic": "B"}, "whole copula"),
        (Z, {"method": "hybrid"}, "does not hold for a test of conditional"),
        (Z[:50], {}, "has 50 rows"),
        (Z.tolist(), {}, "np.asarray"),
        ([0, 0], {}, "twice"),
        ([0, 1], {}, "left to test"),
        (0, {"groups": [[0, 1], [2]]}, "and in given"),
        (np.exp(X[:, 1]), {}, "has the ranks of the covariate"),
        (np.random.default_rng(1).random((100, 15)), {}, "too few to allow"),
        (
            {"a": [f"a{k % 10}" for k in range(100)], "b": [f"b{k // 10}" for k in range(100)]},
            {},
            "alone",
        ),
    ],
)
def test_refusals(given, options, words):
    with pytest.raises(ValueError, match=words):
        run(X, given, **options)


def test_more_refusals():
    with pytest.raises(ValueError, match="constant within each stratum"):
        run({"a": X[:, 0], "b": Z > 0}, Z > 0)
    with pytest.raises(ValueError, match="not the null given covariates"):
        run(X, Z, null=dg.simulate_null(100, 3, n_resamples=19, rng=0))


def test_notes_on_what_cannot_be_trusted():
    rng = np.random.default_rng(0)
    x, z = confounded(400)
    subject = np.arange(400) // 4
    doubts = {
        "taken for a quantity": (x + 2 * rng.normal(size=(100, 2))[subject], subject),
        "almost a function": (np.column_stack([z + 0.05 * x[:, 0], x[:, 1]]), z),
        "few rows for a smooth fit": (x[:100], rng.random((100, 3))),
        "alone in a stratum": (x, np.array([f"s{k}" for k in np.maximum(np.arange(400), 300)])),
        "less frequent levels were left out": (
            {k: np.char.add("v", rng.permutation(subject).astype(str)) for k in "ab"},
            x[:, 0] > 0,
        ),
    }
    assert says(run(np.column_stack([z > 0, x[:, 0]]), z), "almost a function")
    clean = run(x, z.round(1) + 0.01 * (np.arange(400) % 3))
    for words, arguments in doubts.items():
        assert says(run(*arguments), words)
        assert not says(clean, words)


def subjects(count, size):
    return np.char.add("s", np.repeat(np.arange(count), size).astype(str))


def own_slopes(size, p=1, scale=1, count=400):
    rng = np.random.default_rng(0)
    z = rng.normal(size=(p, count, size))
    shared = scale * (rng.normal(size=(p, count, 1)) * z).sum(axis=0).reshape(-1, 1)
    given = {"subject": subjects(count, size)} | {f"z{j}": z[j].ravel() for j in range(p)}
    return shared + rng.normal(size=(count * size, 2)), given


@pytest.mark.parametrize(("size", "p", "scale"), [(3, 1, 1), (4, 1, 1), (4, 2, 1), (8, 1, 3)])
def test_small_strata_get_their_own_slopes(size, p, scale):
    result = run(*own_slopes(size, p, scale, count=200))
    assert result.pvalue > 0.02
    assert not says(result, "same slopes")


@pytest.mark.parametrize(("size", "p"), [(2, 1), (4, 3)])
def test_strata_too_small_for_slopes_are_said_to_share_them(size, p):
    x, given = own_slopes(size, p)
    assert says(run(x, given, n_resamples=1), "share one curve")
    sound = run(own_slopes(size, p, scale=0)[0], given, n_resamples=1)
    assert says(sound, "same slopes")
    assert not says(sound, "share one curve")


@pytest.mark.parametrize(("gap", "bend"), [(0.01, np.positive), (0.1, np.abs)])
def test_the_difference_of_nearly_collinear_covariates_is_taken_out(gap, bend):
    z, e, *noise = np.random.default_rng(0).normal(size=(4, 600))
    result = run((2 * bend(e) + noise).T, np.column_stack([z, z + gap * e]))
    assert result.pvalue > 0.05
    assert abs(result.subset_correlations[0]) < 0.08


def wave(n, cycles):
    rng = np.random.default_rng(0)
    u = rng.random(n)
    return {"u": u, "y": np.cos(2 * np.pi * cycles * u) + 0.1 * rng.normal(size=n)}


def test_a_long_table_has_more_features():
    result = run(wave(20_000, 10), np.arange(20_000) % 2)
    assert result.pvalue < 1e-10
    assert not says(result, "rises and falls")


def test_a_wave_beyond_the_features_is_named_and_its_cure_finds_it():
    x, parity = wave(1000, 10), np.arange(1000) % 2
    assert says(run(x, parity), "'y' rises and falls some 10 times over the range of 'u'")
    x["u"] = np.char.add("level", (40 * x["u"]).astype(int).astype(str))
    assert run(x, parity).pvalue == 1 / 200


def test_aligned_ranks_keep_the_size_of_a_change():
    # Half the pairs change a little in opposite directions, and half a lot in the same one.
    change = np.concatenate([np.linspace(0.1, 0.2, 30), np.linspace(2, 3, 30)])
    signs = np.random.default_rng(0).choice([-1, 1], 60)
    changes = np.column_stack([change, np.sign(change - 1) * change]) * signs[:, None]
    x = np.stack([-changes, changes], axis=1).reshape(120, 2)
    assert run(x, subjects(60, 2)).pvalue <= 0.01


def test_a_shared_effect_of_the_visit_has_a_note_whose_cure_works():
    x = (np.random.default_rng(0).normal(size=(2, 40, 4)) + 0.7 * np.arange(4)).reshape(2, -1).T
    given = {"subject": subjects(40, 4)}
    assert says(run(x, given), "add the visit's number to given")
    cured = run(x, given | {"visit": np.arange(160) % 4})
    assert cured.pvalue > 0.05
    assert not says(cured, "order of the rows")
    x[:, 1] -= 0.7 * (np.arange(160) % 4)
    assert not says(run(x, given), "order of the rows")


def test_random_walks_within_subjects_have_a_note_in_any_order_of_the_rows():
    rng = np.random.default_rng(0)
    x, rows = rng.normal(size=(40, 8, 2)).cumsum(axis=1).reshape(-1, 2), rng.permutation(320)
    given = {"subject": subjects(40, 8)[rows], "visit": rows % 8}
    assert says(run(x[rows], given), "one change for each stratum")


def test_a_dose_given_by_cluster_is_sent_to_the_clusters_means():
    rng, cluster = np.random.default_rng(0), np.repeat(np.arange(60), 30)
    dose, effect, noise = rng.integers(4, size=60), rng.normal(size=60), rng.normal(size=1800)
    for spread in 0, 0.25, 1:
        x = {"dose": dose[cluster], "y": spread * effect[cluster] + noise}
        assert says(run(x, None, n_resamples=1), "groupby(cluster).mean()") == (spread > 0)
    with pytest.raises(ValueError, match="one row for each stratum"):
        run(x, cluster)


@pytest.mark.parametrize("kernel", ["cvm", "adaptive"])
@pytest.mark.parametrize("levels", [0, 4, 40])
@pytest.mark.parametrize("by", ["small strata", "collinear covariates"])
def test_the_order_of_the_columns_and_rows_changes_no_statistic(kernel, levels, by):
    rng = np.random.default_rng(0)
    a, b, z, e = rng.normal(size=(4, 120))
    if levels:
        codes = np.argsort(a) % levels, rng.integers(min(levels, 30), size=120)
        a, b = (np.char.add("v", x.astype(str)) for x in codes)
    given = {"s": subjects(30, 4)} if by == "small strata" else {"z": z, "w": z + e / 5}
    rows = rng.permutation(120)
    moved = {label: values[rows] for label, values in reversed(given.items())}
    one = run({"a": a, "b": b}, given, kernel=kernel, n_resamples=1)
    other = run({"b": b[rows], "a": a[rows]}, moved, kernel=kernel, n_resamples=1)
    assert_allclose(one.subset_statistics, other.subset_statistics, 1e-6)


@pytest.mark.parametrize("kernel", ["cvm", "adaptive"])
def test_the_order_within_a_group_changes_no_statistic(kernel):
    x, options = confounded(60, 3)[0], {"groups": [[0, 1], [2]], "kernel": kernel, "n_resamples": 1}
    one, other = (run(x[:, k], np.arange(60) % 3, **options) for k in ([0, 1, 2], [1, 0, 2]))
    assert_allclose(one.subset_statistics, other.subset_statistics)
