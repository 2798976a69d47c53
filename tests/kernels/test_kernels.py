"""The adaptive kernel, and the score kernels on groups and nominal columns."""

import itertools

import numpy as np
import pytest
import stages
from numpy.testing import assert_allclose
from scipy import special, stats

import dependogram as dg
from dependogram._kernels.terms import Models

RNG = np.random.default_rng(0)


def literal_features(column):
    """Average the basis over each rank's interval by quadrature, and orthonormalise by QR."""
    n, index = len(column), np.arange(1, min(32, len(column) // 4) + 1)
    u = ((np.arange(n)[:, None] + (np.arange(400) + 0.5) / 400) / n)[..., None]
    degree = np.minimum(index, 2)
    by_rank = np.cos(degree * np.arccos(1 - 2 * u) + (index - degree) * np.pi * u).mean(axis=1)
    return n**0.5 * np.linalg.qr(np.c_[np.ones(n), by_rank[column.argsort().argsort()]])[0][:, 1:]


def literal_adaptive(x):
    (n, k), features = x.shape, [literal_features(column) for column in x.T]
    every = itertools.product(range(1, features[0].shape[1] + 1), repeat=k)
    terms = np.array([gamma for gamma in every if np.prod(gamma) <= {2: 64, 3: 16}[k]])
    z = np.prod([f[:, g - 1] for f, g in zip(features, terms.T, strict=True)], axis=0).sum(axis=0)
    octaves, models = np.ceil(np.log2(terms)), []
    for corner in np.unique(octaves, axis=0):
        models.append(box := (octaves <= corner).all(axis=1))
        if corner.min() == corner.max() > 0:
            models.append(box & (terms % 2 == 0).all(axis=1))
        if corner.max() == corner.sum() >= 4:
            models.append((octaves == corner).all(axis=1))
    weights = np.array([terms[model].prod(axis=1).sum() ** -0.6 for model in models])
    ratios = [
        stats.norm.logpdf(components, scale=(1 + 48 / len(components)) ** 0.5).sum()
        - stats.norm.logpdf(components).sum()
        for components in (z[model] / n**0.5 for model in models)
    ]
    return np.logaddexp(0, special.logsumexp(ratios, b=weights / weights.sum()))


def test_the_adaptive_statistic_is_its_definition(engine):
    x = np.random.default_rng(1).normal(size=(140, 3))
    x[:, 2] += np.sin(3 * x[:, 0]) + x[:, 0] * x[:, 1]
    result = dg.independence_test(x, kernel="adaptive", n_resamples=19)
    expected = [literal_adaptive(x[:, subset]) for subset in result.subsets]
    assert_allclose(result.subset_statistics, expected, rtol=1e-3)
    assert list(result.pvalues) == ["M", "T", "M2", "T2"]
    assert "B, L and W are left out" in " ".join(result.notes)


def test_the_table_of_the_limit_law_against_a_chi_square():
    """Two binary columns have one component and one model, so the law is known."""
    plan, _ = stages.plan(1.0 * (RNG.random((100, 2)) < 0.5), kernel="adaptive")
    squares = np.array([0.5, 3.84, 10, 50, 200, 1000])
    statistics = Models.of(np.ones((1, 2))).statistic(squares[None])
    scores = stages.parts(plan).laws.limit()(statistics[:, None])[:, 0]
    assert_allclose(scores, -stats.chi2.logsf(squares, 1), rtol=0.01)


@pytest.mark.parametrize("kernel", ["spearman", "normal", "savage", "adaptive"])
def test_large_sample_pvalues_hold_their_level(kernel):
    plan, _ = stages.plan(np.c_[RNG.random(1200), RNG.poisson(3, (1200, 2))], kernel=kernel)
    combined, subsets = stages.rates(stages.limit(plan), stages.permuted(plan, 3000))
    assert_allclose([*combined.values(), *subsets], 0.05, atol=0.015)


def shapes(n):
    x, y, noise = RNG.uniform(-1, 1, (3, n))
    return {
        "wave": np.c_[x, np.sin(12 * x) + noise],
        "ring": np.c_[np.cos(np.pi * x), np.sin(np.pi * x)] + 0.15 * np.c_[y, noise],
        "funnel": np.c_[x, (1.05 + x) * y],
        "tails": RNG.normal(size=(n, 2)) / np.sqrt(RNG.chisquare(1, (n, 1))),
        "three-way": np.c_[x, y, (x + y + 0.2 * noise) % 2],
    }


@pytest.mark.parametrize("shape", ["wave", "ring", "funnel", "tails", "three-way"])
def test_it_finds_what_the_default_kernel_hardly_sees(shape):
    x = shapes(120)[shape]
    results = {
        k: dg.independence_test(x, kernel=k, n_resamples=499, rng=0) for k in ("adaptive", "cvm")
    }
    assert results["adaptive"].minimal_subsets == (tuple(range(x.shape[1])),)
    assert results["adaptive"].statistics["T"] > results["cvm"].statistics["T"]


def test_adaptive_pvalues_go_below_any_number_of_resamples():
    result = dg.independence_test(shapes(1500)["ring"], kernel="adaptive")
    assert result.method == "asymptotic"
    assert result.subset_log_pvalues[0] < -100


@pytest.mark.parametrize("kernel", ["adaptive", "spearman"])
def test_one_column_copied_from_a_group_of_twenty(kernel):
    x = RNG.random((100, 20))
    options = {"groups": [range(20), [20]], "kernel": kernel, "n_resamples": 199, "rng": 0}
    assert dg.independence_test(np.c_[x, x[:, 13]], **options).pvalue == 0.005


def test_a_groups_interaction_and_a_series_are_seen():
    x = RNG.normal(size=(150, 2))
    options = {"kernel": "adaptive", "n_resamples": 199, "rng": 0}
    assert (
        dg.independence_test(np.c_[x, x.prod(axis=1)], groups=[[0, 1], [2]], **options).pvalue
        == 0.005
    )
    series = [0.3]
    for _ in range(150):
        series.append(3.99 * series[-1] * (1 - series[-1]))
    assert (0, 2) in dg.serial_independence_test(series, 2, **options).minimal_subsets


def test_scores_of_a_nominal_column_give_kruskal_wallis_and_chi_square():
    x = np.c_[RNG.integers(0, 4, 90), RNG.poisson(3, 90), RNG.integers(0, 3, 90)]
    result = dg.independence_test(stages.with_nominal(x, [0, 2]), kernel="spearman", n_resamples=19)
    kruskal = stats.kruskal(*(x[x[:, 0] == level, 1] for level in range(4))).statistic
    table = stats.contingency.crosstab(x[:, 0], x[:, 2]).count
    assert_allclose(
        result.subset_statistics[:2], [kruskal * 90 / 89, stats.chi2_contingency(table)[0]]
    )


def test_scores_of_groups_give_the_canonical_correlations():
    x = RNG.normal(size=(80, 5)).cumsum(axis=1)
    result = dg.independence_test(x, groups=[[0, 1], [2, 3, 4]], kernel="spearman", n_resamples=19)
    first, second = (
        np.linalg.qr(ranks - ranks.mean(axis=0))[0] for ranks in np.split(dg.ranks(x), [2], 1)
    )
    assert result.subset_statistics[0] == pytest.approx(80 * ((first.T @ second) ** 2).sum())


@pytest.mark.parametrize("kernel", ["savage", "adaptive"])
def test_a_simulated_null_knows_its_kernel(kernel):
    x, options = RNG.random((30, 3)), {"kernel": kernel, "n_resamples": 99, "rng": 1}
    null = dg.simulate_null(30, 3, **options)
    assert (
        dg.independence_test(x, null=null, kernel=kernel).pvalues
        == dg.independence_test(x, **options).pvalues
    )
    with pytest.raises(ValueError, match=f"kernel='{kernel}', but this test has kernel='cvm'"):
        dg.independence_test(x, null=null)


@pytest.mark.parametrize("kernel", ["normal", "adaptive"])
def test_a_group_that_fits_anything_is_refused(kernel):
    with pytest.raises(ValueError, match="Group 0 has too many columns for its rows"):
        dg.independence_test(RNG.random((30, 41)), groups=[range(40), [40]], kernel=kernel)
