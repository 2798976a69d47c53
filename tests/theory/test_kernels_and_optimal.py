"""The theory of the score kernels and of the optimal test, each by a second route."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import dependogram as dg
from dependogram.families import from_derivative, from_generator

# Each score a(u), standardised, written apart from the library's.
SCORES = {
    "spearman": lambda u: (2 * u - 1) * 3**0.5,
    "normal": special.ndtri,
    "savage": lambda u: 1 + np.log(u),
}
every_kernel = pytest.mark.parametrize("kernel", SCORES)


# The derivative of a pair's density in theta, at 0.
DENSITY_DERIVATIVES = {
    "gaussian": lambda u, v: special.ndtri(u) * special.ndtri(v),
    "fgm": lambda u, v: (1 - 2 * u) * (1 - 2 * v),
    "frank": lambda u, v: (1 - 2 * u) * (1 - 2 * v) / 2,
    "clayton": lambda u, v: (1 + np.log(u)) * (1 + np.log(v)),
    "gumbel": lambda u, v: (
        1 / -np.log(u * v)
        - (np.log(u * v) + 2) * np.log(-np.log(u * v))
        + sum((np.log(w) + 1) * np.log(-np.log(w)) for w in (u, v))
    ),
}


def over_the_square(function):
    t = np.linspace(-3, 3, 241)
    odds = np.pi * np.sinh(t)
    u = special.expit(odds)
    weights = (t[1] - t[0]) * np.pi * np.cosh(t) * u * special.expit(-odds)
    return weights @ function(u[:, None], u) @ weights


def noncentrality(statistic, family, d, kernel="cvm"):
    return dg.limit_law(statistic, d, family, 1, kernel=kernel).noncentrality.sum()


@every_kernel
@pytest.mark.parametrize("family", DENSITY_DERIVATIVES)
def test_a_pairs_mean_is_the_integral_of_its_scores(family, kernel):
    a, slope = SCORES[kernel], DENSITY_DERIVATIVES[family]
    mean = over_the_square(lambda u, v: slope(u, v) * a(u) * a(v))
    assert noncentrality("A2", family, 2, kernel) == pytest.approx(mean**2, rel=1e-8)


@every_kernel
def test_a_triples_mean_against_samples(kernel):
    """The family's density is linear in theta, so the mean need not be a limit."""
    products = SCORES[kernel](dg.families.fgm2.sample(400_000, 3, 0.5, rng=0)).prod(axis=1) / 0.5
    expected = noncentrality("A3", "fgm2", 3, kernel) ** 0.5
    assert products.mean() == pytest.approx(expected, abs=4 * stats.sem(products))


@pytest.mark.parametrize(
    ("statistic", "family", "d", "kernel", "expected", "error"),
    [
        ("L", "gaussian", 2, "cvm", 0.7842, 5e-5),
        ("L", "clayton", 2, "cvm", 0.4846, 5e-5),
        ("L", "frank", 2, "cvm", 0.9373, 5e-5),
        ("B", "gaussian", 3, "cvm", 0.707, 5e-4),
        ("L2", "gaussian", 3, "cvm", 0.398, 5e-4),
        ("T", "gaussian", 3, "cvm", 0.330, 5e-4),
        ("L", "gaussian", 2, "spearman", 9 / np.pi**2, 1e-9),
        ("L", "clayton", 2, "spearman", 9 / 16, 1e-9),
        ("L", "frank", 2, "spearman", 1, 1e-9),
        ("T", "gaussian", 2, "normal", 1, 1e-9),
        ("M", "gumbel_barnett", 2, "savage", 1, 1e-9),
    ],
)
def test_efficiencies_against_the_optimal_test(statistic, family, d, kernel, expected, error):
    efficiency = dg.relative_efficiency(statistic, "optimal", family, d, kernel=kernel)
    assert efficiency == pytest.approx(expected, abs=error)


def test_powers_are_those_of_scipys_chi_squares():
    """Under Frank with d = 3, Spearman's three pairs have the mean δ / 6, and the triple less."""
    delta, options = 9, {"kernel": "spearman"}
    shifts = delta**2 / 4 * np.array([1 / 9, 1 / 9, 1 / 9, 1 / 27])
    critical = stats.chi2.isf(0.05, 4)
    for letter in "LW":
        assert dg.critical_value(letter, 3, **options) == pytest.approx(critical, rel=1e-11)
        power = dg.local_power(letter, "frank", 3, delta, **options)
        assert power == pytest.approx(stats.ncx2.sf(critical, 4, shifts.sum()), rel=1e-9)
    accepted = stats.ncx2.cdf(stats.chi2.ppf(0.95**0.25, 1), 1, shifts).prod()
    assert dg.local_power("M", "frank", 3, delta, **options) == pytest.approx(1 - accepted)
    best = stats.ncx2.sf(stats.chi2.isf(0.05, 1), 1, shifts.sum())
    for kernel in ("cvm", "savage", "adaptive"):
        assert dg.local_power("optimal", "frank", 3, delta, kernel=kernel) == pytest.approx(best)


def test_fishers_power_against_a_quadrature():
    """Under FGM the three pairs' scores add up to a gamma variable, which leaves one integral."""
    mean, bound = 10 * 3**-1.5, stats.chi2.isf(0.05, 8) / 2

    def integrand(y):
        z = -special.ndtri(np.exp(-y) / 2)
        return (special.ndtr(mean - z) + special.ndtr(-mean - z)) * stats.gamma.pdf(bound - y, 3)

    expected = integrate.quad(integrand, 0, bound)[0] + stats.gamma.sf(bound, 3)
    assert dg.local_power("T", "fgm", 3, 10, kernel="spearman") == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("statistic", ["L", "M", "T", "optimal"])
def test_curvature_and_simulation_agree_with_the_power(statistic):
    arguments, options = (statistic, "amh", 3), {"kernel": "normal"}
    curvature = dg.power_curvature(*arguments, **options)
    deltas = np.sqrt(np.array([1e-4, 2e-4, 0.4]) / curvature)
    first, second, far = dg.local_power(*arguments, deltas, **options)
    assert (4 * first - second - 0.15) / 2e-4 == pytest.approx(1, rel=1e-4)
    options |= {"method": "simulation", "n_simulations": 40_000, "rng": 0}
    assert dg.local_power(*arguments, deltas[2], **options) == pytest.approx(far, abs=0.01)


@every_kernel
def test_local_power_is_that_of_ranked_samples(kernel):
    n, repeats, delta = 500, 1500, -2
    x = dg.families.gaussian.sample(n * repeats, 2, delta / n**0.5, rng=1).reshape(repeats, n, 2)
    scores = stats.zscore(SCORES[kernel]((np.arange(n) + 0.5) / n))
    z = scores[x.argsort(axis=1).argsort(axis=1)]
    rejected = n * z.prod(axis=2).mean(axis=1) ** 2 > dg.critical_value("L", 2, kernel=kernel)
    expected = dg.local_power("L", "gaussian", 2, delta, kernel=kernel)
    assert rejected.mean() == pytest.approx(expected, abs=0.04)  # three standard errors


@pytest.mark.parametrize("d", [2, 5, 100])
def test_information_has_its_closed_forms(d):
    pairs, frank = d * (d - 1) / 2, ((4 / 3) ** d - 1 - d / 3) / 4
    informations = [
        noncentrality("optimal", name, d) for name in ("gaussian", "clayton", "fgm", "frank")
    ]
    assert_allclose(informations, [pairs, pairs, 3.0**-d, frank], rtol=1e-9)


@pytest.mark.parametrize(
    ("name", "generator_derivative"),
    [("frank", lambda t: (t - 1) / 2), ("clayton", lambda t: np.log(t) ** 2 / 2)],
)
def test_a_rebuilt_family_has_the_same_theory(name, generator_derivative):
    family = from_generator(generator_derivative)
    for statistic, kernel in [("optimal", "cvm"), *(("L", kernel) for kernel in SCORES)]:
        expected = noncentrality(statistic, name, 3, kernel)
        assert noncentrality(statistic, family, 3, kernel) == pytest.approx(expected, rel=1e-6)


def test_a_family_that_is_not_exchangeable_and_that_symmetric_scores_miss():
    """The last variable depends on the square of the first: ċ is (1 - 6 u + 6 u²) (1 - 2 w)."""
    family = from_derivative(
        lambda u: u.prod(axis=1) * (1 - u[:, 0]) * (1 - 2 * u[:, 0]) * (1 - u[:, 2])
    )
    assert noncentrality("optimal", family, 3) == pytest.approx(1 / 15)
    assert noncentrality("L", family, 3, "savage") == pytest.approx((1 / 6 * 1 / 2) ** 2)
    for kernel in ("spearman", "normal"):
        with pytest.raises(ValueError, match="orthogonal to the kernel's scores"):
            dg.relative_efficiency("optimal", "T", family, 3, kernel=kernel)


@pytest.mark.parametrize(
    "family",
    ["gumbel", from_generator(lambda t: (1 - t) * np.log1p(-t) / t)],
    ids=["gumbel", "joe"],
)
def test_infinite_information(family):
    for method in ("exact", "simulation"):
        assert dg.local_power("optimal", family, 3, [0, 1e-9], method=method).tolist() == [0.05, 1]
    assert dg.power_curvature("optimal", family, 3) == np.inf
    assert dg.relative_efficiency("L", "optimal", family, 3) == 0
    assert dg.relative_efficiency("optimal", "L", family, 3) == np.inf
    assert dg.limit_law("optimal", 3, family).mean() == 1
    table = dg.efficiency_table(statistics=["L", "optimal"], families=family, reference="optimal")
    assert table.percent.tolist() == [[0, 100]]
    with pytest.raises(ValueError, match="infinite information"):
        dg.limit_law("optimal", 3, family, 1)


def test_information_that_barely_converges_is_reported():
    with pytest.warns(dg.AccuracyWarning, match="settles slowly"):
        dg.power_curvature("optimal", from_derivative(lambda u: (u**0.6 - u).prod(axis=1)), 2)


def test_the_default_table_says_what_it_leaves_out():
    table = dg.efficiency_table(reference="optimal", kernel="savage")
    assert table.statistics == ("L", "L2", "M", "M2", "W", "T", "T2")
    assert ((table.percent >= 0) & (table.percent < 100)).all()
    assert table.percent.any(axis=1).tolist() == [name != "gumbel" for name in table.families]
    for text in (str(table), table._repr_html_()):
        assert all(words in text for words in ("savage kernel", "no meaning", "infinite inform"))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: dg.local_power("B", "frank", 3, 1, kernel="normal"), "no meaning.*whole copula"),
        (lambda: dg.efficiency_table(statistics=["L", "B"], kernel="normal"), "no meaning"),
        (lambda: dg.efficiency_table(reference="B", kernel="normal"), "no meaning"),
        (lambda: dg.critical_value("L", 3, kernel="adaptive"), "simulate_power"),
        (lambda: dg.efficiency_table(kernel="adaptive"), "simulate_power"),
        (lambda: dg.limit_law("L", 3, kernel="kendall"), "'cvm', 'spearman', 'normal', 'savage'"),
        (lambda: dg.limit_law("optimal", 3, kernel=None), "kernel must be one of"),
        (lambda: dg.limit_law("best", 3), "'optimal' is"),
        (lambda: dg.local_power("optimal", from_generator(lambda t: t - 1), 6, 1), "up to 5"),
    ],
)
def test_errors(call, message):
    with pytest.raises(ValueError, match=message):
        call()
