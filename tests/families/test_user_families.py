import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special
from scipy.special import ndtri

import dependogram as dg
from dependogram.families import from_derivative, from_generator

STATISTICS = ["B", "L", "W", "M", "T", "T2"]


def pair_sum(factors):
    return (factors.sum(axis=1) ** 2 - (factors**2).sum(axis=1)) / 2


def gumbel_derivative(u):
    logs = np.log(u)
    return -u.prod(axis=1) * (logs * np.log(logs.sum(axis=1, keepdims=True) / logs)).sum(axis=1)


def frank_derivative(u):
    return u.prod(axis=1) * (u.shape[1] - 1 + u.prod(axis=1) - u.sum(axis=1)) / 2


def first_and_last(u):
    """An FGM pair of the first and last variables, skewed; the others are independent."""
    return u.prod(axis=1) * (1 - u[:, 0]) * (1 - u[:, -1] ** 2)


# The formulas of Section 3, which the built-in families do not use.
DERIVATIVES = {
    "gaussian": lambda u: (
        u.prod(axis=1) * pair_sum(np.exp(-(special.ndtri(u) ** 2) / 2) / u) / (2 * np.pi)
    ),
    "fgm": lambda u: (u * (1 - u)).prod(axis=1),
    "fgm2": lambda u: 2 * frank_derivative(u),
    "frank": frank_derivative,
    "amh": lambda u: 2 * frank_derivative(u),
    "clayton": lambda u: u.prod(axis=1) * pair_sum(np.log(u)),
    "gumbel_barnett": lambda u: -u.prod(axis=1) * pair_sum(np.log(u)),
    "gumbel": gumbel_derivative,
}
GENERATOR_DERIVATIVES = {
    "frank": lambda t: (t - 1) / 2,
    "amh": lambda t: t - 1 - np.log(t),
    "clayton": lambda t: np.log(t) ** 2 / 2,
    "gumbel_barnett": lambda t: -(np.log(t) ** 2) / 2,
    "gumbel": lambda t: -np.log(t) * np.log(np.log(1 / t)),
}
REBUILT = [(from_derivative, *item) for item in DERIVATIVES.items()] + [
    (from_generator, *item) for item in GENERATOR_DERIVATIVES.items()
]


@pytest.mark.parametrize(
    ("make", "name", "function"), REBUILT, ids=[f"{m.__name__}-{n}" for m, n, _ in REBUILT]
)
def test_rebuilt_family_has_the_same_drift_and_power(make, name, function):
    family, u = make(function), np.random.default_rng(0).random((5, 3))
    for k in (2, 3):
        assert_allclose(dg.drift(family, u[:, :k], 3), dg.drift(name, u[:, :k], 3), atol=1e-12)
    delta = (0.2 / dg.power_curvature("W", name, 3)) ** 0.5
    for statistic in STATISTICS:
        expected = dg.local_power(statistic, name, 3, delta)
        assert dg.local_power(statistic, family, 3, delta) == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("statistic", ["B", "W"])
def test_the_largest_dimension_with_the_roughest_drift(statistic):
    family = from_generator(GENERATOR_DERIVATIVES["gumbel"])
    expected = dg.local_power(statistic, "gumbel", 5, 0.4)
    assert dg.local_power(statistic, family, 5, 0.4) == pytest.approx(expected, abs=1e-5)


def test_an_archimedean_family_takes_many_variables_in_pairs():
    family = from_generator(GENERATOR_DERIVATIVES["clayton"])
    expected = dg.local_power("L2", "clayton", 100, 0.3)
    assert dg.local_power("L2", family, 100, 0.3) == pytest.approx(expected, abs=1e-8)


def test_a_family_that_is_not_exchangeable():
    family = from_derivative(first_and_last)
    assert family.drift([0.5, 0.2], 3, subset=(0, 2)) == pytest.approx(0.25 * 0.2 * 0.96)
    assert family.drift([0.5, 0.2], 3) == pytest.approx(0, abs=1e-15)
    assert dg.power_curvature("A2", family, 3) == 0

    level = 1 - 0.95**0.25
    missed = (1 - dg.local_power("A2", family, 2, 4, level)) * (1 - level) ** 3
    assert dg.local_power("M", family, 3, 4) == pytest.approx(1 - missed, abs=1e-10)
    added_mean = dg.limit_law("B", 3, family, 1).mean() - dg.limit_law("B", 3).mean()
    assert added_mean == pytest.approx(1 / 30 * 1 / 3 * 8 / 105)
    for statistic in ("B", "T"):
        simulated = dg.local_power(statistic, family, 3, 4, method="simulation", rng=0)
        assert simulated == pytest.approx(dg.local_power(statistic, family, 3, 4), abs=0.02)


def test_a_kink_is_resolved_in_pairs_and_reported_in_larger_subsets():
    """A mixture with the upper Fréchet bound: in a pair, I is 1 on the diagonal."""
    family = from_derivative(lambda u: u.min(axis=1) - u.prod(axis=1))
    assert_allclose(family.coefficients([[1, 1], [2, 2], [1, 2]]), [1, 1, 0], atol=1e-3)
    with pytest.warns(dg.AccuracyWarning, match="too rough"):
        dg.power_curvature("A4", family, 4)


def test_rounding_is_not_taken_for_a_drift():
    clayton = from_generator(GENERATOR_DERIVATIVES["clayton"])
    assert dg.power_curvature("A3", clayton, 3) == 0
    with pytest.raises(ValueError, match="no local power"):
        dg.sample_size("T2", from_derivative(DERIVATIVES["fgm"]), 3, 0.5)


def test_sampler_cdf_and_range_are_the_users():
    family = from_derivative(
        DERIVATIVES["fgm"],
        theta_range=(0, 1),
        cdf=dg.families.fgm.cdf,
        sampler=lambda n, d, theta, rng: dg.families.fgm.sample(n, d, theta, rng=rng),
    )
    assert_allclose(family.sample(4, 2, 0.5, rng=3), dg.families.fgm.sample(4, 2, 0.5, rng=3))
    assert family.cdf([0.5, 0.5], 1) == 0.3125
    with pytest.raises(ValueError, match=r"\[0, 1\]"):
        family.sample(4, 2, -0.5)
    with pytest.raises(ValueError, match="cannot be negative"):
        dg.local_power("L", family, 2, -1)


@pytest.mark.parametrize(
    ("family", "statistic", "d", "message"),
    [
        (from_derivative(lambda u: u.prod(axis=1)), "L", 2, "not a family of copulas"),
        (from_derivative(lambda u: (1 - u).prod(axis=1)), "B", 3, "coordinate 0 is 0"),
        (from_derivative(lambda u: first_and_last(u[:, :2])), "L", 3, "with d = 3"),
        (from_generator(lambda t: t / 2), "L", 3, "not a family of copulas"),
        (from_derivative(lambda u: u), "L", 2, "must return an array of shape"),
        (from_derivative(first_and_last), "L", 6, "cap the statistic"),
        (from_derivative(first_and_last), "M3", 40, "limit is 5,000 subsets"),
        (from_generator(lambda t: t - 1), "A6", 6, "cap the statistic"),
        (from_generator(lambda t: t - 1), "B", 6, "B takes d up to 5"),
        (from_generator(lambda t: t - 1), "optimal", 6, "'optimal' takes d up to 5"),
        (from_derivative(first_and_last), "optimal", 100, "'optimal' takes d up to 5"),
    ],
)
def test_a_family_that_cannot_be_used(family, statistic, d, message):
    with pytest.raises(ValueError, match=message):
        dg.local_power(statistic, family, d, 1)


def test_pairs_of_many_variables():
    """In a Gaussian AR(1) series, only neighbours have a correlation of the order of theta."""

    def derivative(u):
        ratios = np.exp(-(ndtri(u) ** 2) / 2) / np.sqrt(2 * np.pi) / u
        return u.prod(axis=1) * (ratios[:, 1:] * ratios[:, :-1]).sum(axis=1)

    family, neighbours = from_derivative(derivative), {(j, j + 1): 1 for j in range(7)}
    for name in ("L2", "M2", "T2"):  # a curvature is a sum over the pairs: 7 of the 28 have one
        expected = dg.power_curvature(name, "gaussian", 8) / 4
        assert dg.power_curvature(name, family, 8) == pytest.approx(expected, rel=1e-6)
    expected = dg.local_power(neighbours, "gaussian", 20, 1)
    assert dg.local_power(neighbours, family, 20, 1) == pytest.approx(expected, rel=1e-6)


def test_missing_and_wrong_parts():
    family = from_derivative(first_and_last)
    with pytest.raises(ValueError, match="has no sampler"):
        family.sample(5, 2, 0.1)
    with pytest.raises(ValueError, match="has no cdf"):
        family.cdf([0.5, 0.5], 0.1)
    with pytest.raises(ValueError, match="theta_range"):
        from_derivative(first_and_last, theta_range=(1, 2))
    with pytest.raises(TypeError, match="must be a function"):
        from_generator(3)
    with pytest.raises(ValueError, match=r"shape \(5, 2\)"):
        from_derivative(first_and_last, sampler=lambda *_: np.ones((2, 5))).sample(5, 2, 0.1)


def test_a_bad_generator_derivative_is_refused_at_once():
    with pytest.raises(ValueError, match="no drift"):
        dg.families.from_generator(lambda t: -np.log(t))
    with pytest.raises(TypeError, match="must take an array"):
        dg.families.from_generator(lambda t: float(t) ** 2)
    with pytest.raises(ValueError, match="NaN"):
        dg.families.from_generator(lambda t: t * np.nan)
