import copy
import pickle
from functools import reduce
from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special, stats

import dependogram as dg
from dependogram import families

NAMES = ["gaussian", "fgm", "fgm2", "frank", "amh", "clayton", "gumbel_barnett", "gumbel"]
every_family = pytest.mark.parametrize("family", [getattr(families, n) for n in NAMES], ids=NAMES)

# As printed in Section 3.3, for mpmath: the generator and its inverse.
GENERATORS = {
    "frank": (
        lambda m, t, a: m.log(m.expm1(-a) / m.expm1(-a * t)),
        lambda m, s, a: -m.log(1 + m.expm1(-a) * m.exp(-s)) / a,
    ),
    "amh": (
        lambda m, t, a: m.log(a + (1 - a) / t) / (1 - a),
        lambda m, s, a: (1 - a) / (m.exp((1 - a) * s) - a),
    ),
    "clayton": (
        lambda m, t, a: (t**-a - 1) / a,
        lambda m, s, a: max(1 + a * s, 0) ** (-1 / a),
    ),
    "gumbel_barnett": (
        lambda m, t, a: m.log(1 - a * m.log(t)) / a,
        lambda m, s, a: m.exp(-m.expm1(a * s) / a),
    ),
    "gumbel": (
        lambda m, t, a: (-m.log(t)) ** (1 / (1 - a)),
        lambda m, s, a: m.exp(-(s ** (1 - a))),
    ),
}


def points(count, d):
    return np.random.default_rng(d).uniform(0.02, 0.98, (count, d))


def thetas(family, d):
    """Both ends of the range (or far towards them), and values between."""
    low, high = np.clip(family.theta_range(d), -900, 0.999 if family.name == "gumbel" else 900)
    return sorted({low, max(low / 2, -0.9), 1e-15, min(high / 2, 0.9), min(high, 5), high} - {0})


def numerical_derivative(family, u):
    """One-sided, with an error of the order of step^4."""
    step = 5e-4
    stencil = np.array([-25, 48, -36, 16, -3]) / (12 * step)
    return sum(weight * family.cdf(u, k * step) for k, weight in enumerate(stencil))


@every_family
@pytest.mark.parametrize("d", [2, 3, 4])
def test_drift_is_the_mobius_transform_of_the_copulas_derivative(family, d):
    u = points(6, d)
    assert_allclose(family.derivative(u), numerical_derivative(family, u), atol=1e-9, rtol=0)
    for k in range(2, d + 1):
        transform = 0
        for kept in product([False, True], repeat=k):
            margin = np.hstack([np.where(kept, u[:, :k], 1), np.ones((len(u), d - k))])
            factor = np.where(kept, 1, -u[:, :k]).prod(axis=1)
            transform += factor * numerical_derivative(family, margin)
        assert_allclose(dg.drift(family, u[:, :k], d), transform, atol=1e-9, rtol=0)


def test_gumbels_drift_has_the_closed_form_of_example_3_3():
    for k in (2, 3, 10):
        u = points(20, k) ** 3
        subsets = np.array(list(product([0, 1], repeat=k))[1:])
        sums = -np.log(u) @ subsets.T
        expected = u.prod(axis=1) * (sums * np.log(sums) @ (-1.0) ** (k - subsets.sum(axis=1)))
        assert_allclose(dg.drift("gumbel", u), expected, rtol=1e-9)


@every_family
@pytest.mark.parametrize("k", [2, 3])
def test_parsevals_identity(family, k):
    nodes, weights = special.roots_sh_legendre(40 if k == 2 else 24)
    nodes, weights = nodes**2 * (3 - 2 * nodes), weights * 6 * nodes * (1 - nodes)
    grid = np.stack(np.meshgrid(*[nodes] * k), axis=-1)
    integral = (family.drift(grid) ** 2 * reduce(np.multiply.outer, [weights] * k)).sum()

    gamma = np.array(list(product(range(1, 151 if k == 2 else 31), repeat=k)))
    series = (family.coefficients(gamma) ** 2 / (np.pi * gamma).prod(axis=1) ** 2).sum()
    assert series == pytest.approx(integral, rel=1e-5 if k == 2 else 1e-3, abs=0)
    added_mean = dg.limit_law(f"A{k}", k, family, 1).mean() - 6.0**-k
    assert added_mean == pytest.approx(integral, rel=1e-7, abs=1e-15)


def test_coefficients_have_the_closed_forms_of_section_4_2():
    def check(family, gamma, expected):
        # I is an integral over the root of λ, and rounding leaves the integral an error of 1e-15.
        root = 1 / (np.pi * gamma).prod(axis=1)
        assert_allclose(root * family.coefficients(gamma), root * expected, rtol=0, atol=3e-15)

    triples = np.array([[1, 1, 1], [3, 1, 5], [511, 1, 3], [2, 1, 1]])
    odd = (triples % 2).all(axis=1) * 2**7.5 / (np.pi * triples).prod(axis=1) ** 2
    check(families.fgm, triples, odd)
    check(families.frank, triples, -odd / 2)
    check(families.amh, triples, -odd)
    pairs = triples[:, :2]
    sine_integrals = 2 / np.pi**2 * (special.sici(np.pi * pairs)[0] / pairs).prod(axis=1)
    check(families.clayton, pairs, sine_integrals)
    check(families.gumbel_barnett, pairs, -sine_integrals)


@pytest.mark.parametrize("name", GENERATORS)
@pytest.mark.parametrize("d", [2, 4])
def test_archimedean_cdf_is_the_papers_formula(name, d):
    mpmath = pytest.importorskip("mpmath")
    family, (generator, inverse) = getattr(families, name), GENERATORS[name]
    u = np.sqrt(points(4, d))
    with mpmath.workdps(450):
        for theta in thetas(family, d):
            a = mpmath.mpf(float(theta)) - mpmath.mpf(10) ** -40  # AMH's formula is 0 / 0 at 1
            sums = [sum(generator(mpmath, mpmath.mpf(t), a) for t in row) for row in u.tolist()]
            expected = [float(inverse(mpmath, s, a)) for s in sums]
            assert_allclose(family.cdf(u, theta), expected, rtol=0, atol=1e-14)


@pytest.mark.parametrize("theta", [-0.5, -0.499, -0.2, 0.3, 0.5, 0.8, 0.9999, 1])
def test_gaussian_cdf(theta):
    orthant = 1 / 8 + 3 * np.arcsin(theta) / (4 * np.pi)
    assert families.gaussian.cdf([0.5] * 3, theta) == pytest.approx(orthant, abs=1e-8)
    u = np.vstack([points(5, 2), [[1e-9, 0.999], [0.9999, 0.9999]]])
    if theta < 1:
        pair = stats.multivariate_normal(cov=[[1, theta], [theta, 1]]).cdf(special.ndtri(u))
        assert_allclose(families.gaussian.cdf(u, theta), pair, atol=1e-12)
        assert_allclose(families.gaussian.cdf(np.c_[u, np.ones(7)], theta), pair, atol=1e-8)


@every_family
@given(st.integers(2, 12), st.floats(0, 1), st.floats(0, 1))
def test_margins_are_uniform(family, d, share, value):
    low, *_, high = thetas(family, d)
    u = np.append(value, np.ones(d - 1))
    assert family.cdf(u, low + share * (high - low)) == pytest.approx(value, abs=1e-8)
    assert family.derivative(u) == pytest.approx(0, abs=1e-14)


@every_family
@pytest.mark.parametrize("d", [2, 3, 5])
def test_sampler_matches_the_distribution_function(family, d):
    n = 20_000
    u = points(30, d) ** (2 / d)
    u[:10, 0] = u[10:20, -1] = 1
    for theta in thetas(family, d):
        sample = family.sample(n, d, theta, rng=d)
        assert ((sample > 0) & (sample < 1)).all()
        expected = family.cdf(u, theta)
        counts = (sample <= u[:, None]).all(axis=2).sum(axis=1)
        assert (
            np.abs(counts - n * expected) < 4 * np.sqrt(n * expected * (1 - expected)) + 2
        ).all()
        assert min(stats.kstest(column, "uniform").pvalue for column in sample.T) > 1e-4


@every_family
@pytest.mark.parametrize("d", [2, 3, 100])
def test_sampler_is_stable_at_the_extremes(family, d):
    low, high = family.theta_range(d)
    top = np.nextafter(1, 0) if family.name == "gumbel" else min(high, 1e12)
    for theta in (max(low, -1e12), max(low, -1e-19), 0, 1e-300, 1e-19, top):
        sample = family.sample(4000 // d, d, theta, rng=0)
        assert ((sample > 0) & (sample < 1)).all()
        assert sample.mean() == pytest.approx(0.5, abs=0.15)


@pytest.mark.parametrize(
    ("name", "end"), [("frank", 0), ("amh", 0), ("gumbel_barnett", 1)], ids=lambda x: str(x)
)
@pytest.mark.parametrize("d", [3, 4, 7])
def test_range_ends_where_the_density_turns_negative(name, end, d):
    mpmath = pytest.importorskip("mpmath")
    limit, inverse = getattr(families, name).theta_range(d)[end], GENERATORS[name][1]

    def density_at_top_corner(theta):
        return (-1) ** d * mpmath.diff(lambda s: inverse(mpmath, s, mpmath.mpf(theta)), 0, d)

    with mpmath.workdps(40):
        assert all(density_at_top_corner(share * limit) > 0 for share in (0.2, 0.6, 1 - 1e-9))
        assert density_at_top_corner((1 + 1e-9) * limit) < 0


@every_family
def test_invalid_theta_gives_the_range(family):
    low, high = family.theta_range(3)
    for theta in {low - 0.01, high + 0.01} - {np.inf}:
        with pytest.raises(ValueError, match=f"theta must lie in .{low:.15g}, {high:.15g}"):
            family.sample(5, 3, theta)


@every_family
def test_pickles_as_itself_and_repeats_with_a_seed(family):
    assert pickle.loads(pickle.dumps(family)) is copy.deepcopy(family) is family
    assert_array_equal(family.sample(5, 3, 0.2, rng=1), family.sample(5, 3, 0.2, rng=1))


@every_family
def test_drift_vanishes_on_the_boundary(family):
    assert_array_equal(family.drift([[0, 0.3], [1, 0.3], [1, 1], [0, 0]]), 0)
    assert family.drift(np.empty((0, 2))).shape == (0,)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: dg.drift("normal", [0.5, 0.5]), "'gaussian', 'fgm'.*not 'normal'"),
        (lambda: dg.drift("fgm", [0.5]), "at least 2 coordinates"),
        (lambda: dg.drift("fgm", [0.5, 1.5]), "between 0 and 1"),
        (lambda: dg.drift("fgm", [0.5] * 3, d=2), "d must be at least 3"),
        (lambda: dg.drift("fgm", [0.5] * 2, d=3, subset=(2, 1)), "increasing"),
        (lambda: dg.drift("fgm", [0.5] * 2, subset=(0, 1)), "needs d"),
        (lambda: families.fgm.coefficients([0, 1]), "from 1 to 512"),
        (lambda: families.fgm.coefficients([1.5, 1]), "integers"),
        (lambda: families.gumbel.sample(5, 2, 1), r"\[0, 1\)"),
        (lambda: families.frank.sample(5, 2, np.inf), "finite"),
        (lambda: families.frank.sample(5, 1, 1), "d must be at least 2"),
        (lambda: families.frank.sample(10**9, 3, 1), "at most 2,000,000,000"),
        (lambda: families.frank.sample(1, 10**9, -0.1), "theta must lie in"),
        (lambda: families.fgm2.sample(1, 10**9, 0.1), "theta must lie in"),
        (lambda: families.from_derivative(np.sin).drift([0.5, 0.5], 10**6), "at most 100,000"),
    ],
)
def test_errors(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.parametrize("theta", [-5, -50, -600])
def test_franks_cdf_keeps_its_relative_accuracy_at_a_negative_theta(theta):
    u = np.array([[0.1, 0.1], [1e-9, 0.9], [0.6, 0.7], [0.3, 1.0]])
    literal = -np.log1p(np.expm1(-theta * u[:, 0]) / np.expm1(-theta) * np.expm1(-theta * u[:, 1]))
    np.testing.assert_allclose(dg.families.frank.cdf(u, theta), literal / theta, rtol=1e-11)
