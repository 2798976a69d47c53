from functools import reduce
from itertools import product
from math import comb

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

import dependogram as dg
from dependogram._theory.limit_laws import covariance, global_spectrum, law_at


@pytest.mark.parametrize("k", range(2, 11))
def test_subset_law_keeps_the_cumulants_of_the_infinite_sum(k):
    law = dg.limit_law(f"A{k}", k)
    for power in range(1, 7):
        expected = (special.zeta(2 * power) / np.pi ** (2 * power)) ** k
        assert law.df @ law.weights**power == pytest.approx(expected, rel=1e-11, abs=0)


def long_plain_sum(size=30_000):
    """Return a pair's first terms, and the mean of the others."""
    df = np.zeros(size)
    for divisor in range(1, size + 1):
        df[divisor - 1 :: divisor] += 1
    weights = 1 / (np.pi**2 * np.arange(1, size + 1)) ** 2
    return dg.WeightedChiSquare(weights, df), 1 / 36 - weights @ df


def test_the_lower_tail_warns_where_it_is_wrong_and_not_before():
    (plain, rest), law = long_plain_sum(), dg.limit_law("A2", 2)
    right, wrong = 0.002, 0.001
    assert law.logcdf(right) == pytest.approx(plain.logcdf(right - rest), abs=0.01)
    with pytest.warns(dg.AccuracyWarning, match="no relative accuracy"):
        assert abs(law.logcdf(wrong) - plain.logcdf(wrong - rest)) > 0.1
    for method, value in ((law.cdf, wrong), (law.logpdf, wrong), (law.ppf, 1e-100)):
        with pytest.warns(dg.AccuracyWarning, match="no relative accuracy"):
            method(value)
    assert (law.sf(wrong), law.cdf([-1, 0, 1e-30]).max(), law.ppf(0)) == (1, 0, 0)
    assert law.logsf(wrong) == pytest.approx(0)
    assert dg.limit_law("A2", 2, kernel="normal").cdf(1e-100) > 0


@pytest.mark.parametrize("statistic", ["B", "W"])
def test_a_shifted_sums_lower_tail_warns_too(statistic):
    law = dg.limit_law(statistic, 3, "frank", 2)
    law.ppf(1e-5)
    with pytest.warns(dg.AccuracyWarning, match="no relative accuracy"):
        law.logcdf(law.mean() / 100)


def test_pair_law_against_a_long_plain_sum():
    (plain, rest), law = long_plain_sum(), dg.limit_law("A2", 2)
    upper, lower = law.isf([0.5, 1e-3, 1e-300]), law.ppf([1e-3, 1e-10])
    assert_allclose(law.sf(upper), plain.sf(upper - rest), rtol=1e-10)
    assert_allclose(law.cdf(lower), plain.cdf(lower - rest), rtol=1e-6)


@pytest.mark.parametrize(("d", "cap"), [(4, 4), (10, 10), (100, 2), (100, 10)])
def test_sums_have_the_moments_of_their_parts(d, cap):
    for letter, scale in (("L", 1), ("W", np.pi**2)):
        law, sizes = dg.limit_law(f"{letter}{cap}", d), range(2, cap + 1)
        assert law.mean() == pytest.approx(sum(comb(d, k) * (scale / 6) ** k for k in sizes))
        assert law.var() == pytest.approx(sum(2 * comb(d, k) * (scale**2 / 90) ** k for k in sizes))


def test_global_law_in_two_dimensions_is_that_of_the_pair():
    general, pair = global_spectrum(dg.families.gumbel, 2), dg.limit_law("A2", 2, "gumbel", 1)
    assert_allclose(
        law_at(general, 1).isf([0.5, 0.05, 1e-8]), pair.isf([0.5, 0.05, 1e-8]), rtol=2e-6
    )


def test_covariance_is_the_sum_over_subsets():
    u = np.random.default_rng(0).random((5, 4))
    ramps = [np.outer(x, x) for x in u.T]
    bridges = [np.minimum.outer(x, x) - np.outer(x, x) for x in u.T]
    expected = sum(
        np.prod([(bridges if inside else ramps)[j] for j, inside in enumerate(subset)], axis=0)
        for subset in product([0, 1], repeat=4)
        if sum(subset) > 1
    )
    assert_allclose(covariance(u), expected, atol=1e-15)


@pytest.mark.parametrize("d", [3, 6, 10])
def test_global_laws_largest_weight_by_power_iteration_in_another_basis(d):
    """Λ is 1 - max(u, v) on each axis, among functions with no constant and no main effects."""
    size = {3: 8, 6: 5, 10: 4}[d]
    nodes, weights = special.roots_sh_legendre(size + 1)
    integrals = [
        np.polynomial.Legendre.basis(k, [0, 1]).integ(lbnd=0)(nodes) * (2 * k + 1) ** 0.5
        for k in range(size)
    ]
    gram = integrals * weights @ np.transpose(integrals)
    kept = reduce(np.add.outer, [np.minimum(np.arange(size), 1)] * d) > 1
    vector = reduce(np.multiply.outer, [np.linalg.eigh(gram)[1][:, -1]] * d) * kept
    for _ in range(14):
        image = vector = vector / np.linalg.norm(vector)
        for _ in range(d):
            image = np.tensordot(image, gram, (0, 0))
        largest, vector = np.vdot(image, vector), image * kept
    assert dg.limit_law("B", d).weights.max() == pytest.approx(largest, rel=3e-5, abs=0)


@pytest.mark.parametrize("d", [3, 10])
def test_global_law_has_the_moments_of_its_kernel(d):
    subsets = [(k, comb(d, k)) for k in range(2, d + 1)]
    mean = sum(number * 6.0**-k * 3.0 ** (k - d) for k, number in subsets)
    # Over pairs of subsets: coordinates in both, in one of them, and in neither.
    squares = sum(
        number * comb(k, both) * comb(d - k, new) * 90.0**-both * 45.0 ** (both - k - new)
        * 9.0 ** (k + new - d)
        for k, number in subsets
        for both in range(k + 1)
        for new in range(max(0, 2 - both), d - k + 1)
    )  # fmt: skip
    law = dg.limit_law("B", d)
    assert_allclose([law.mean(), law.var()], [mean, 2 * squares], rtol=1e-10)
    assert dg.limit_law("B", d, "fgm", 5.0**d).mean() - mean == pytest.approx((25 / 30) ** d)


def test_a_law_can_be_rebuilt_from_its_terms():
    law = dg.limit_law("W", 3, "gumbel", 1)
    assert dg.WeightedChiSquare(law.weights, law.df, law.noncentrality).sf(18) == law.sf(18)


def test_a_cap_beyond_d_changes_nothing():
    assert dg.critical_value("W7", 3) == dg.critical_value("W", 3)
    assert dg.critical_value("M", 3) == dg.critical_value("M2", 50) == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("T", 3), "not a weighted chi-square"),
        (("L", 3, None, 1), "needs a family"),
        (("L", 3, "gumbel", -1), "cannot be negative"),
        (("L", 3, "gumbel", 1e200), "at most"),
        (("A4", 3), "d is only 3"),
        (("L", 11), "limit is 10"),
        (("B", 11), "limit is 10"),
        (("L2", 101), "at most 100"),
        (("L", 1), "at least 2"),
        *(((name, 3), "'B', 'L', 'W', 'M', 'T'") for name in ("S", "B2", "A", "L1", "l", 2)),
    ],
)
def test_errors(arguments, message):
    with pytest.raises(ValueError, match=message):
        dg.limit_law(*arguments)
