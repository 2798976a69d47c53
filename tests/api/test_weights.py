"""Sums of the subsets' statistics with the user's weights, on data and in theory."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import dependogram as dg
from dependogram._core.combinations import combine, parse_weights
from dependogram._core.subsets import AllSubsets

X = dg.families.frank.sample(120, 4, 0.6, rng=0)
SPELLED = {
    "L": {2: 1, 3: 1, 4: 1},
    "W": {k: np.pi ** (2 * k) for k in (2, 3, 4)},
    "L2": {2: 7, **{(i, j): 1 for i in range(4) for j in range(i)}},
}
MIXED = {2: 1, 3: 40, (2, 0): 5, (0, 1, 3): 0}
LAST_PAIR = dg.families.from_derivative(lambda u: u.prod(axis=1) * (1 - u[:, -2:]).prod(axis=1))


@pytest.mark.parametrize("name", SPELLED)
@pytest.mark.parametrize("method", ["permutation", "asymptotic", "hybrid"])
@pytest.mark.filterwarnings("ignore::dependogram.AsymptoticWarning")
def test_weights_that_spell_a_letter_give_its_test(name, method):
    result = dg.independence_test(X, statistic=SPELLED[name], method=method, n_resamples=199, rng=0)
    assert result.statistic_name == "U"
    assert result.statistics["U"] == pytest.approx(result.statistics[name], rel=1e-9)
    assert result.pvalue == pytest.approx(result.pvalues[name], rel=1e-9)


@pytest.mark.parametrize("name", SPELLED)
def test_weights_that_spell_a_letter_give_its_theory(name):
    def numbers(statistic):
        return [
            dg.critical_value(statistic, 4),
            dg.limit_law(statistic, 4, "frank", 2).var(),
            dg.local_power(statistic, "frank", 4, 2),
            dg.power_curvature(statistic, "gumbel", 4),
            dg.relative_efficiency("M", statistic, "clayton", 4),
            dg.sample_size(statistic, "frank", 4, 0.1, method="local"),
        ]

    assert_allclose(numbers(SPELLED[name]), numbers(name), rtol=1e-9)


def test_a_subsets_weight_replaces_its_sizes():
    result = dg.independence_test(X, statistic=MIXED, n_resamples=99, rng=0)
    weights = [1, 5, 1, 1, 1, 1, 40, 0, 40, 40, 0]
    assert result.statistic == pytest.approx(result.subset_statistics @ weights, rel=1e-12)
    assert "sum with the weights given" in str(result)
    law = dg.limit_law(MIXED, 4)
    assert law.mean() == pytest.approx(10 / 6**2 + 120 / 6**3)
    assert law.var() == pytest.approx(2 * (30 / 90**2 + 4800 / 90**3))


def test_a_selection_of_the_subsets_keeps_their_weights():
    some = AllSubsets(4, 3).selected(np.arange(10) % 2 == 1)
    values = combine([parse_weights(MIXED, range(4))], some, np.eye(5, 6), np.eye(5))
    assert values.ravel().tolist() == [5, 1, 1, 0, 40]


def test_weights_name_any_one_subset():
    assert dg.power_curvature("A2", LAST_PAIR, 3) == 0
    power = dg.local_power({(1, 2): 3}, LAST_PAIR, 3, 6)
    assert power == pytest.approx(dg.local_power("A2", "fgm", 2, 6), rel=1e-6)


def test_exact_power_agrees_with_draws_of_the_limit():
    weights = {2: 1, 3: 10, (1, 2): 3}
    drawn = dg.local_power(weights, LAST_PAIR, 3, 6, method="simulation", rng=0)
    assert dg.local_power(weights, LAST_PAIR, 3, 6) == pytest.approx(drawn, abs=0.015)


def test_a_stored_null_serves_only_its_weights():
    null = dg.simulate_null(120, 4, statistic=MIXED, n_resamples=999, rng=0)
    fresh = dg.independence_test(X, statistic=MIXED, method="permutation", rng=1)
    stored = dg.independence_test(X, statistic=dict(reversed(MIXED.items())), null=null)
    assert stored.pvalue == pytest.approx(fresh.pvalue, abs=0.04)
    with pytest.raises(ValueError, match="Pass the same weights"):
        dg.independence_test(X, statistic={2: 1}, null=null)


def test_series_take_weights():
    options = {"max_lag": 2, "n_resamples": 99, "rng": 0}
    cross = dg.cross_independence_test(X[:, :3], statistic={2: 1, 3: 1}, max_order=3, **options)
    assert cross.pvalue == pytest.approx(cross.pvalues["L"])
    with pytest.raises(ValueError, match="by size only"):
        dg.cross_independence_test(X, statistic={(0, 1): 1}, **options)
    serial = dg.serial_independence_test(X[:, 0], statistic={(0, 2): 1}, **options)
    assert serial.statistic == serial.subset_statistics[serial.subsets.index((0, 2))]
    with pytest.raises(ValueError, match=r"\(1, 2\), which this test does not cover"):
        dg.serial_independence_test(X[:, 0], statistic={(1, 2): 1}, **options)


def test_tables_label_the_weights():
    table = dg.efficiency_table(statistics=[{2: 1.0}, "L2"], families="frank", reference={2: 3})
    assert (table.statistics, table.reference) == (("{2: 1}", "L2"), ("{2: 3}",))
    assert_allclose(table.percent, 100)


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ({}, "some subset a weight"),
        ({2: 0}, "some subset a weight"),
        ({4: 1, (0, 1, 2, 3): 0}, "some subset a weight"),
        ({2: -1}, "0 or more"),
        ({2: np.nan}, "weight of 2"),
        ({2: "a"}, "weight of 2"),
        ({2: 1e200}, "Rescale"),
        ({1: 1}, "size from 2 to 4"),
        ({5: 1}, "size from 2 to 4"),
        ({"L": 1}, "size from 2 to 4"),
        ({(0, 0): 1}, "different variables"),
        ({(0,): 1}, "different variables"),
        ({(0, 4): 1}, "names column 4"),
        ({(0, 1): 1, (1, 0): 2}, "twice"),
    ],
)
def test_bad_weights(weights, message):
    for call in (
        lambda: dg.independence_test(X, statistic=weights),
        lambda: dg.critical_value(weights, 4),
        lambda: dg.simulate_power(weights, "frank", 4, 50, 1),
    ):
        with pytest.raises((TypeError, ValueError), match=message):
            call()


def test_weights_that_the_test_cannot_use():
    with pytest.raises(ValueError, match="A weighted sum is not available"):
        dg.independence_test(X, statistic={2: 1}, kernel="adaptive")
    with pytest.raises(ValueError, match="Raise max_order, or drop that weight"):
        dg.independence_test(X, statistic={3: 1}, max_order=2)
    with pytest.raises(ValueError, match="statistic must be one of 'S'"):
        dg.ks_independence_test(X[:20], statistic={2: 1})


def test_one_heavy_subset_decides_the_far_tail():
    """Pooled with the other pairs, it would give a p-value a hundred times too small."""
    x, weights = np.random.default_rng(0).standard_normal((3000, 10)), {2: 1, (0, 1): 6}
    x[:, 1] += 0.12 * x[:, 0]
    result = dg.independence_test(x, statistic=weights, max_order=2, method="asymptotic")
    assert result.pvalue < 1e-6
    assert result.pvalue == pytest.approx(dg.limit_law(weights, 10).sf(result.statistic), rel=0.1)


@pytest.mark.parametrize(
    ("subset", "options", "tested"),
    [
        (("c", "a"), {}, ("a", "c")),
        ((1, 2), {"given": "a"}, ("b", "c")),  # positions count the covariate, as in groups
        (("v", "u"), {"groups": {"u": ["a", "d"], "v": "b", "w": "c"}}, ("u", "v")),
        (("b", "c"), {"target": "b"}, ("c", "b")),
        ((1, 3), {"target": "b"}, ("d", "b")),
    ],
)
def test_subsets_go_by_label_or_position(subset, options, tested):
    x = dict(zip("abcd", X.T, strict=True))
    result = dg.independence_test(x, statistic={subset: 1}, n_resamples=99, rng=0, **options)
    assert result.statistic == result.subset_statistics[result.subsets.index(tested)]


def test_weights_on_untested_subsets_alone_reject_nothing():
    x = X[:, :3].copy()
    x[:60, 0] = x[60:, 1] = np.nan
    result = dg.independence_test(x, statistic={(0, 1): 1}, nan_policy="pairwise", rng=0)
    assert (result.statistic, result.pvalue) == (0, 1)
