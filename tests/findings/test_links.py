"""Links, the test of a split behind them, and what a nominal link says."""

import dataclasses
import itertools

import literal
import numpy as np
import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose
from scipy import signal, stats
from strategies import tables

import dependogram as dg
from dependogram._api.sample import read_sample
from dependogram._designs.table import Columns
from dependogram._designs.views import SubsetSample
from dependogram._findings import splits
from dependogram._findings.effects import centred_features, from_features, strength_of
from dependogram._findings.splits import CrossProducts
from dependogram._kernels.cramer_von_mises import MidRank
from dependogram._kernels.terms import EVERY_TERM
from dependogram._parallel.runner import Runner

QUICK = {"n_resamples": 99, "rng": 0}


def prose(result):
    return " ".join(str(result).split())


def exclusive_or(n):
    rng = np.random.default_rng(0)
    a = rng.random(n) < 0.5
    b = a ^ (rng.random(n) < 0.3)
    return {"a": a, "b": b, "c": a ^ b}


def sample_of(x):
    read = read_sample(x, None, MidRank, "raise", Runner())
    return splits.sample_of(read.design, read.orders, list(range(x.shape[1])))


def cross_products(left, right, **assumptions):
    """Pair every function on the left with every one on the right."""
    sample = SubsetSample((), np.zeros((2, left.shape[1]), dtype=int), **assumptions)
    terms = np.indices((len(left), len(right))).reshape(2, -1)
    return CrossProducts(sample, sample.centred(1.0 * left), sample.centred(1.0 * right), *terms)


@pytest.mark.parametrize("kernel", ["cvm", "spearman", "normal", "savage", "adaptive", "ks"])
def test_an_interaction_beside_a_linked_pair_is_a_link(kernel):
    data = exclusive_or(200)
    if kernel == "ks":
        result = dg.ks_independence_test(data, **QUICK)
    else:
        result = dg.independence_test(data, kernel=kernel, **QUICK)
    assert result.minimal_subsets == (("a", "b"),)
    assert result.links == (("a", "b"), ("a", "b", "c"))
    assert result.clusters == (("a", "b", "c"),)
    assert result.to_frame().cluster.tolist() == [0] * 4
    assert "No link found" not in prose(result)


def test_an_interaction_is_a_link_among_groups_and_with_gaps():
    data = {name: 1.0 * column for name, column in exclusive_or(300).items()}
    groups = {"a": ["a", "e"], "b": "b", "c": "c"}
    grouped = dg.independence_test(data | {"e": np.arange(300) % 3}, groups=groups, **QUICK)
    data["a"][:40] = data["c"][250:] = np.nan
    for result in (grouped, dg.independence_test(data, nan_policy="pairwise", **QUICK)):
        assert result.links == (("a", "b"), ("a", "b", "c"))


def test_noise_does_not_join_weakly_linked_rare_values():
    rng, samples = np.random.default_rng(0), []
    for _ in range(8):
        samples.append(x := rng.normal(size=(150, 8)))
        x[:, :7] = x[:, :7] + 0.6 * rng.normal(size=(150, 1)) > 1.166
    for x in (samples[2], samples[7]):  # in these, the noise is clearly in a minimal subset
        result = dg.independence_test(x, n_resamples=499, rng=0)
        assert any(7 in subset for subset in result.minimal_subsets)
        assert (7,) in result.clusters
        assert "can be split into two parts that may be independent" in prose(result)


def test_splits_that_a_design_cannot_test_make_no_link_and_no_claim(monkeypatch):
    monkeypatch.setattr(Columns, "subset_sample", lambda *_: None)
    a, b = np.tile([[0, 0, 1, 1], [0, 1, 0, 1]], 25)
    result = dg.independence_test(np.c_[a, b, a ^ b], **QUICK)
    assert (result.minimal_subsets, result.links) == (((0, 1, 2),), ())
    assert result.clusters == ((0,), (1,), (2,))
    assert "no link is established" in prose(result)
    assert "0, 1, 2 <= 0.01 1 larger significant subset cannot be checked" in prose(result)


@settings(max_examples=15)
@given(tables())
def test_links_are_the_significant_pairs_and_some_larger_significant_subsets(x):
    result = dg.independence_test(x, alpha=0.5, n_resamples=19, rng=0)
    significant = result.significant_subsets
    assert result.links == tuple(s for s in significant if len(s) == 2 or s in result.links)
    assert all(
        any(set(link) <= set(cluster) for cluster in result.clusters) for link in result.links
    )
    linked = {j for link in result.links for j in link}
    assert {j for cluster in result.clusters if len(cluster) > 1 for j in cluster} == linked


def test_interactions_are_links_within_and_between_series():
    rng = np.random.default_rng(0)
    a, b, c = rng.normal(size=(3, 300))
    data = {"a": a, "b": b, "c": np.roll(abs(c) * np.sign(a * b), 1)}
    between = dg.cross_independence_test(data, 1, max_order=3, **QUICK)
    assert between.links == ((("a", 0), ("b", 0), ("c", 1)),)
    for t in np.flatnonzero(rng.random(298) < 0.9) + 2:
        a[t] = abs(a[t]) * np.sign(a[t - 1] * a[t - 2])
    assert (0, 1, 2) in dg.serial_independence_test(a, 2, **QUICK).links


@pytest.mark.parametrize("clusters", [[0, 0, 0], [0, 0, 1, 0], [3, 1, 3, 1, 2]])
def test_every_split_is_made_once(clusters):
    made = [frozenset(map(frozenset, sides)) for sides in splits._splits(clusters)]
    assert len(made) == len(set(made)) == 2 ** (len(clusters) - 1) - 1
    assert all(len(sides) == 2 and all(sides) for sides in made)


def test_the_statistic_of_a_split_is_that_of_its_parts_centred_again(monkeypatch):
    x = np.random.default_rng(1).integers(3, size=(40, 4)).cumsum(axis=1) % 3
    tested = []
    monkeypatch.setattr(splits, "SPLIT_BUDGET", EVERY_TERM)
    monkeypatch.setattr(CrossProducts, "rejects", lambda self, _: not tested.append(self.sums()))
    read = read_sample(x, None, MidRank, "raise", Runner())
    assert splits.every_split_rejected(read.design, read.orders, 0.05, dict.fromkeys(range(4), 0))
    centred, expected = [literal.centre(matrix) for matrix in literal.kernels(x)], []
    for sides in splits._splits([0] * 4):
        left, right = (
            literal.centre(np.prod([centred[j] for j in side], axis=0)) for side in sides
        )
        expected.append((left * right).sum())
    assert_allclose([sums @ sums for sums in tested], expected, rtol=1e-9)


@pytest.mark.parametrize("strata", [None, [0, 1, 0, 1, 0, 2], [0, 1, 2, 2, 1, 0]])
def test_the_covariances_are_those_of_all_permutations(strata):
    left, right = np.random.default_rng(2).exponential(size=(2, 2, 6))
    labels = np.array(strata or [0] * 6)
    products = cross_products(left, right, strata=strata and labels)
    orders = [
        [*rows] for rows in itertools.permutations(range(6)) if (labels[[*rows]] == labels).all()
    ]
    sums = [dataclasses.replace(products, right=products.right[:, rows]).sums() for rows in orders]
    assert_allclose(np.mean(sums, axis=0), 0, atol=1e-12)
    assert_allclose(products._permutation_covariance(), np.cov(sums, rowvar=False, bias=True))
    assert_allclose(products.variances(), np.var(sums, axis=0))


@pytest.mark.parametrize(("n", "ones"), [(100, 2), (150, 5), (3000, 10), (3000, 300), (60, 30)])
@pytest.mark.parametrize("level", [1e-3, 5e-5])
def test_rare_values_meet_about_as_often_as_the_level_allows(n, ones, level):
    def rejects(shared):
        left, right = np.arange(n) < ones, np.roll(np.arange(n) < ones, ones - shared)
        return cross_products(left[None], right[None]).rejects(level)

    law = stats.hypergeom(n, ones, ones)
    # The first count that a two-sided exact test rejects. The limit law would reject far fewer.
    exact = int(law.isf(level / 2)) + 1
    assert exact - 2 < law.mean() or not rejects(exact - 2)
    assert exact + 2 > ones or rejects(exact + 2)
    assert not any(
        rejects(k) for k in range(int(law.mean()) + 1, exact) if law.sf(k - 1) > 2 * level
    )


def test_the_quick_bounds_agree_with_the_tail():
    for weights in ([1.0], [0.01] * 50 + [1.0], [1.0] * 30):
        for level in (0.05, 1e-6):
            critical, weights = dg.WeightedChiSquare(weights).isf(level), np.array(weights)
            for factor in (0.2, 0.99, 1.01, 5):
                assert splits._is_beyond(factor * critical, weights, np.log(level)) == (factor > 1)


def test_runs_of_signs_allow_for_autocorrelation_and_single_signs_for_a_shared_spread():
    rng = np.random.default_rng(3)
    smooth = signal.lfilter([1], [1, -0.9], rng.normal(size=(150, 2, 1, 400)))
    spread = rng.normal(size=(150, 2, 1, 400)) * np.tile([0.1] * 7 + [3], 50)
    for pairs, assumptions in ((smooth, {"in_time_order": True}), (spread, {})):
        assert sum(cross_products(*pair).rejects(0.05) for pair in pairs) > 45
        flipped = (cross_products(*pair, flipped=1, **assumptions) for pair in pairs)
        assert sum(products.rejects(0.05) for products in flipped) <= 14


def strength_from_features(sample):
    return strength_of(from_features("strength", sample, *centred_features(sample))[0])


def test_a_strength_from_features_is_the_plain_one_and_leaves_out_the_strata():
    x = np.random.default_rng(4).normal(size=(600, 3))
    x[:, 2] = abs(x[:, 2]) * np.sign(x[:, 0] * x[:, 1]) + 0.5 * x[:, 0]
    plain = dg.independence_test(x, n_resamples=1).subset_strengths
    strengths = [strength_from_features(sample_of(table)) for table in (x[:, [0, 2]], x)]
    assert_allclose(strengths, plain[[1, 3]], atol=0.02)
    strata = np.arange(600) % 2
    shifted = sample_of(x[:, :2] + 3 * strata[:, None])
    assert strength_from_features(shifted) > 0.6
    assert strength_from_features(dataclasses.replace(shifted, strata=strata)) < 0.15


def test_a_nominal_link_says_which_level_goes_with_what():
    rng = np.random.default_rng(5)
    region = rng.choice(["north", "east", "south", "west"], 600)
    price = rng.normal(size=600) + 1.5 * (region == "east") - 1.5 * (region == "west")
    crop = np.where(region == "south", "olive", rng.choice(["oats", "rye"], 600))
    report = prose(dg.independence_test({"price": price, "region": region, "crop": crop}, **QUICK))
    assert "price, region: east with high price; west with low." in report
    assert "region, crop: south with olive" in report


def test_levels_keep_their_names_when_gaps_remove_one():
    rng = np.random.default_rng(6)
    kind = rng.choice(["a", "b", "c", "d"], 500, p=[0.4, 0.3, 0.2, 0.1])
    value = np.where(kind == "a", np.nan, rng.normal(size=500) + 2 * (kind == "d"))
    value[(kind == "b") & (rng.random(500) < 0.8)] = np.nan
    result = dg.independence_test({"kind": kind, "value": value}, nan_policy="pairwise", **QUICK)
    assert "kind, value: d with high value;" in prose(result)


def test_a_level_that_only_spreads_wider_is_not_called_high_or_low():
    value = np.r_[np.linspace(-1, 1, 270), 5 + np.arange(21), -5 - np.arange(9)]
    kind = np.array(["narrow"] * 270 + ["wide"] * 30)
    order = np.random.default_rng(7).permutation(300)
    assert stats.mannwhitneyu(value[:270], value[270:]).pvalue < 0.001
    data = {"kind": kind[order], "value": value[order]}
    assert "no single level" in prose(dg.independence_test(data, alpha=0.02, **QUICK))
