"""``direct=True``: each pair is tested given all the other columns."""

import pickle

import numpy as np
import pytest

import dependogram as dg
from dependogram._designs.covariates.basis import Basis
from dependogram._designs.covariates.ridge import SharedRidge
from dependogram._designs.covariates.strata import Covariates, ranks_within

CHAIN = (("a", "b"), ("b", "c"))


def chain(n=300, seed=0):
    a, e, f, other = np.random.default_rng(seed).normal(size=(4, n))
    return {"a": a, "b": a + e, "c": a + e + f, "other": other}


def direct(x, **options):
    return dg.independence_test(x, direct=True, **{"n_resamples": 199, "rng": 0, **options})


def says(result, words):
    return any(words in note for note in result.notes)


@pytest.mark.parametrize("kernel", ["cvm", "adaptive", "spearman", "normal", "savage"])
def test_a_link_through_another_column_goes(kernel):
    result = direct(chain(), kernel=kernel)
    assert result.links == CHAIN
    assert (result.max_order, len(result.subsets)) == (2, 6)
    assert "given all the others" in " ".join(str(result).split())


def test_correlations_are_those_of_the_inverse_covariance():
    x = chain(2000)
    precision = np.linalg.inv(np.cov([*x.values()]))
    partial = -precision / np.sqrt(np.outer(*[np.diag(precision)] * 2))
    correlations = direct(x, kernel="normal").subset_correlations
    np.testing.assert_allclose(correlations, partial[np.triu_indices(4, 1)], atol=0.02)


def test_two_causes_of_one_effect_are_linked_and_the_report_says_so():
    a, b, e = np.random.default_rng(0).normal(size=(3, 300))
    result = direct({"a": a, "b": b, "effect": a + b + e})
    assert ("a", "b") in result.links
    assert says(result, "Two causes of one effect")


def test_discrete_columns_get_the_statistics_of_given():
    x = {name: np.digitize(values, [-0.5, 0.5]) for name, values in chain().items()}
    result = direct(x)
    for pair, statistic in zip(result.subsets, result.subset_statistics, strict=True):
        given = [name for name in x if name not in pair]
        alone = dg.independence_test(x, given=given, n_resamples=1)
        assert statistic == pytest.approx(alone.subset_statistics[0])
    assert "exact" in str(result)


def test_the_shared_fit_does_not_see_the_covariates_that_it_leaves_out():
    rng = np.random.default_rng(0)
    values, is_kept, fits = rng.normal(size=(4, 200)), np.array([True, False, True, True]), []
    pilots = (values[1] + values[0] * values[2])[None]
    for _ in range(2):
        ranks = np.array([ranks_within(x, np.zeros(200, dtype=int)) for x in values])
        basis = Basis(ranks, values.copy(), steps=((1, 0.5), (0, 0.3)))
        ridge = SharedRidge(basis, np.zeros(200, dtype=int), ranks[:0], ranks[:0])
        fits.append(ridge.pilot_fit(is_kept, None, pilots)[1].values)
        values[1] = rng.permutation(values[1])
    np.testing.assert_allclose(*fits, atol=1e-8)
    assert np.corrcoef(fits[0][0], values[0] * values[2])[0, 1] > 0.9


@pytest.mark.parametrize("levels", [3, 20])
def test_a_nominal_cause_explains_its_effects(levels):
    rng = np.random.default_rng(1)
    site, (a, b, other) = rng.integers(levels, size=400), rng.normal(size=(3, 400))
    shift = rng.permutation(np.linspace(-2, 2, levels))[site]
    x = {"site": np.char.add("s", site.astype(str)), "a": a + shift, "b": b + shift, "z": other}
    assert direct(x).links == (("site", "a"), ("site", "b"))
    assert direct(x, given="site").links == ()


def test_a_jump_that_two_columns_share_is_fitted():
    z, a, b, *others = np.random.default_rng(0).normal(size=(8, 1000))
    values = np.array([a + 6 * (z > 0.3), b + 6 * (z > 0.3), z, *others])
    strata, owners = np.zeros(1000, dtype=int), np.arange(8)
    every = Covariates(strata, np.array([ranks_within(x, strata) for x in values]), values)
    _, fit = SharedRidge.of(every, owners).pilot_fit(owners > 1, every, values[:2])
    assert np.std(fit.values - 6 * (z > 0.3)) < 0.4


def test_the_adaptive_kernel_follows_a_slope_that_turns():
    z, w, e, f, g, *others = np.random.default_rng(0).normal(size=(8, 400))
    x = {"z": z, "x": z + e / 3, "wave": np.sin(2 * z + 2 * e / 3) + f / 2}
    x |= {"w": w, "product": g + w * others[0], **dict(zip("abc", others, strict=True))}
    assert {("x", "wave"), ("product", "a")} <= set(direct(x, kernel="adaptive").links)


def test_it_combines_with_given_groups_and_target():
    x = chain()
    assert direct(x, given="b").links == ()
    assert direct(x, target="c").links == (("b", "c"),)
    assert direct({**x, "same": np.ones(300)}, target="c").links == (("b", "c"),)
    groups = {"first": ["a", "other"], "b": ["b"], "c": ["c"]}
    assert direct(x, groups=groups).links == (("first", "b"), ("b", "c"))


def test_gaps_leave_every_pair_the_complete_rows():
    x = chain()
    x["other"][:40] = np.nan
    result = direct(x, nan_policy="pairwise")
    complete = direct({name: values[40:] for name, values in x.items()})
    np.testing.assert_array_equal(result.subset_pvalues, complete.subset_pvalues)
    assert says(result, "the same 260 complete rows of 300")


@pytest.mark.parametrize("fixed", [lambda x: x["a"] + np.exp(x["c"]), lambda x: x["a"] ** 3])
def test_pairs_that_the_others_fix_are_named_and_the_rest_are_tested(fixed):
    x = chain()
    x = {**x, "c": np.exp(x["c"]), "fixed": fixed(x)}
    result = direct(x)
    strengths = dict(zip(result.subsets, result.subset_strengths, strict=True))
    assert np.isnan([strengths["a", "b"], strengths["other", "fixed"]]).all()
    assert ("a", "fixed") in result.links
    assert not np.isnan(strengths["b", "other"])
    assert says(result, "fix 'a'")
    assert says(result, "(a, other)")


def test_notes_on_few_rows_small_strata_and_near_copies():
    rng = np.random.default_rng(0)
    plain, x = direct(chain()), chain()
    cases = {
        "few rows for so many columns": rng.normal(size=(60, 6)),
        "100 strata of 3.0 rows": {**x, "id": [f"s{k % 100}" for k in range(300)]},
        "'a' and 'copy' are each almost": {**x, "copy": x["a"] + 0.05 * rng.normal(size=300)},
    }
    for words, table in cases.items():
        assert says(direct(table), words)
    assert len(plain.notes) <= 2


def test_workers_and_pickles_give_the_same_result():
    one, two = direct(chain()), pickle.loads(pickle.dumps(direct(chain(), workers=2)))
    np.testing.assert_array_equal(one.subset_pvalues, two.subset_pvalues)
    np.testing.assert_allclose(one.subset_strengths, two.subset_strengths)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"max_order": 3}, "pairs only"),
        ({"statistic": "T3"}, "pairs only"),
        ({"statistic": "B"}, "B is not available"),
        ({"method": "hybrid"}, "does not hold"),
    ],
)
def test_options_that_do_not_hold_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        direct(chain(), **options)


def test_other_refusals():
    with pytest.raises(ValueError, match="with direct=True"):
        direct(chain(), null=dg.simulate_null(300, 4, n_resamples=19, rng=0))
    with pytest.raises(ValueError, match="30 rows are too few"):
        direct(np.random.default_rng(0).normal(size=(30, 8)))
    with pytest.raises(TypeError, match="True or False"):
        dg.independence_test(chain(), direct="a")
