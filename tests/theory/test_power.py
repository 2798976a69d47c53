import pickle
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate

import dependogram as dg
from dependogram._core import combinations as _combinations
from dependogram._theory.combined_laws import LIMITS, QuadraticLimit, check_statistic
from dependogram._theory.local_power import exact_power, simulated_power

FAMILIES = ["gaussian", "fgm", "fgm2", "frank", "amh", "clayton", "gumbel_barnett", "gumbel"]


def simulate(statistic, delta, **options):
    return dg.local_power(statistic, "frank", 3, delta, method="simulation", **options)


def typical_delta(statistic, family, d, alpha=0.05):
    return (alpha / dg.power_curvature(statistic, family, d, alpha)) ** 0.5


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("statistic", ["B", "L", "W", "M", "T"])
def test_power_starts_at_alpha_with_the_curvature_and_rises(statistic, family):
    unit = typical_delta(statistic, family, 3)
    # 1e-9 goes through the whole computation, which a delta of exactly 0 does not.
    squares = np.array([1e-9, 1e-3, 2e-3, 1, 10, 30])
    powers = dg.local_power(statistic, family, 3, unit * squares**0.5)
    assert powers[0] == pytest.approx(0.05, abs=1e-8)
    assert (np.diff(powers) > 0).all()
    slope = (4 * powers[1] - powers[2] - 3 * powers[0]) / 2e-3
    assert slope == pytest.approx(0.05, rel=1e-5)


@pytest.mark.parametrize(
    ("statistic", "d"),
    [*((letter, 10) for letter in "BLWMT"), *((f"{letter}2", 100) for letter in "LWMT")],
)
@pytest.mark.parametrize("alpha", [0.05, 1e-8])
def test_largest_dimensions_and_smallest_level(statistic, d, alpha):
    squares = np.array([0.01, 0.02, 1e7])
    deltas = typical_delta(statistic, "frank", d, alpha) * squares**0.5
    first, second, far = dg.local_power(statistic, "frank", d, deltas, alpha) / alpha
    assert (4 * first - second - 3) / 0.02 == pytest.approx(1, rel=2e-3)
    assert far == pytest.approx(1 / alpha)


@given(st.sampled_from(["B", "L", "W2", "M", "A3"]), st.floats(0, 30), st.floats(1e-8, 0.9))
def test_unclipped_power_is_at_least_alpha_and_rises_with_the_level(statistic, delta, alpha):
    limit, deltas = check_statistic(statistic, 3), np.array([0, delta])
    level, power = exact_power(limit, dg.families.frank, deltas, alpha)
    assert level == pytest.approx(alpha, rel=1e-9, abs=0)
    assert (
        level * (1 - 1e-12)
        <= power
        <= exact_power(limit, dg.families.frank, deltas, 1.1 * alpha)[1]
    )


@pytest.mark.parametrize("statistic", ["B", "M"])
def test_a_negative_delta_has_the_power_of_the_process_shifted_that_way(statistic):
    limit, rng = check_statistic(statistic, 3), np.random.default_rng(0)
    shifted = simulated_power(limit, dg.families.frank, np.array([-8.0]), 0.05, 2000, rng)
    assert dg.local_power(statistic, "frank", 3, -8) == pytest.approx(shifted[0], abs=0.035)


@pytest.mark.parametrize("alpha", [0.05, 1e-8])
def test_fishers_power_against_a_quadrature(alpha):
    """Under FGM the three pairs' scores add up to a gamma variable, which leaves one integral."""
    null, moved = dg.limit_law("A3", 3), dg.limit_law("A3", 3, "fgm", 20)
    limit = dg.critical_value("T", 3, alpha) / 2

    def integrand(y):
        return moved.sf(null.isf(np.exp(-y))) * (limit - y) ** 2 * np.exp(y - limit) / 2

    inside = integrate.fixed_quad(lambda v: integrand(limit * v**4) * 4 * limit * v**3, 0, 1, n=60)
    expected = inside[0] + np.exp(-limit) * (1 + limit + limit**2 / 2)
    assert dg.local_power("T", "fgm", 3, 20, alpha) == pytest.approx(expected, rel=1e-6, abs=0)


@pytest.mark.parametrize("statistic", ["B", "L", "W", "M", "T", "M2", "A3"])
def test_the_papers_simulations_agree_with_the_exact_power(statistic):
    deltas, draws = [0, 1, 1.6], 5000 if statistic == "B" else 40_000
    exact = dg.local_power(statistic, "gumbel", 3, deltas)
    simulated = dg.local_power(
        statistic, "gumbel", 3, deltas, method="simulation", n_simulations=draws, rng=0
    )
    assert (np.abs(simulated - exact) < 4 * np.sqrt(exact * (1 - exact) / draws)).all()


def test_all_tests_are_one_in_two_dimensions():
    assert np.ptp([dg.local_power(name, "clayton", 2, 2) for name in "BLWMT"]) < 1e-12
    assert np.ptp([dg.power_curvature(name, "clayton", 2) for name in "BLWMT"]) < 1e-12


@pytest.mark.parametrize("statistic", ["B", "L", "M", "T"])
def test_shapes_and_extreme_deltas(statistic):
    assert dg.local_power(statistic, "frank", 3, 0) == 0.05
    assert type(dg.local_power(statistic, "frank", 3, 1)) is float
    assert dg.local_power(statistic, "frank", 3, []).shape == (0,)
    with np.errstate(all="raise"):
        powers = dg.local_power(statistic, "frank", 3, [[1e-300, 1e4], [1e12, 1e300]])
    assert_allclose(powers, [[0.05, 1], [1, 1]], rtol=1e-7)


def empty_the_caches():
    for name, module in list(sys.modules.items()):
        if name.startswith(("dependogram._theory", "dependogram.families")):
            for value in vars(module).values():
                if hasattr(value, "cache_clear"):
                    value.cache_clear()


def test_threads_that_fill_the_caches_together_agree_with_one_alone():
    statistics, start = "LWMT", threading.Barrier(4)

    def power(statistic):
        start.wait(timeout=60)
        return dg.local_power(statistic, "amh", 3, 2)

    alone = []
    for statistic in statistics:
        empty_the_caches()
        alone.append(dg.local_power(statistic, "amh", 3, 2))
    empty_the_caches()
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(power, statistics)) == pytest.approx(alone, rel=1e-13)


def test_a_letter_without_a_theory_does_not_get_its_parents(monkeypatch):
    class Doubled(_combinations.Linear):
        letter = "D"

    monkeypatch.setitem(_combinations.COMBINATIONS, "D", Doubled)
    with pytest.raises(ValueError, match="'D2' has no large-sample theory"):
        dg.critical_value("D2", 3)


def test_a_sums_weights_are_its_combinations(monkeypatch):
    class Graded(_combinations.Linear):
        letter = "G"

        def weight(self, order):
            return order

    monkeypatch.setitem(_combinations.COMBINATIONS, "G", Graded)
    monkeypatch.setitem(LIMITS, Graded, QuadraticLimit)
    assert dg.limit_law("G", 3).mean() == pytest.approx(3 * 2 / 6**2 + 3 / 6**3)
    assert dg.limit_law("G", 3, kernel="savage").mean() == pytest.approx(3 * 2 + 3)


def test_efficiency_table():
    odd = dg.families.from_generator(lambda t: t - 1, name="<θ>")
    table = dg.efficiency_table(families=["fgm", odd], statistics=["L", "M", "B"], reference="W")
    assert table.percent[0, 2] == pytest.approx(100 * dg.relative_efficiency("B", "W", "fgm", 3))
    assert table.curvatures[1, 0] == pytest.approx(dg.power_curvature("L", "amh", 3))
    assert str(table).isascii()
    assert "&lt;θ&gt;" in table._repr_html_()
    assert str(pickle.loads(pickle.dumps(table))) == str(table)
    assert dg.efficiency_table(30, statistics="T2", families="frank").percent.tolist() == [[100]]


def test_default_table_is_relative_to_the_papers_five():
    table = dg.efficiency_table()
    assert table.percent.shape == (7, 8)
    assert_allclose(table.percent[:, :5].max(axis=1), 100)
    pytest.importorskip("pandas")
    assert table.to_frame().loc["gaussian", "B"] == pytest.approx(177.8, abs=0.05)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: dg.local_power("L", "frank", 3, 1, alpha=5), "between 0 and 1"),
        (lambda: dg.critical_value("L", 3, alpha=0), "between 0 and 1"),
        (lambda: dg.local_power("T", "frank", 3, 1, alpha=1e-12), "at least 1e-10"),
        (lambda: dg.local_power("L", "gumbel", 3, [1, -1]), "cannot be negative"),
        (lambda: dg.local_power("L", "gumbel_barnett", 3, -1), "cannot be negative"),
        (lambda: dg.local_power("L", "frank", 3, np.inf), "finite"),
        (lambda: dg.local_power("L", "frank", 3, 1, method="mc"), "'exact', 'simulation'"),
        (lambda: dg.local_power("B", "frank", 6, 1, method="simulation"), "up to d = 5"),
        (
            lambda: dg.local_power("L10", "frank", 100, 1, method="simulation"),
            "200,000,000 subsets",
        ),
        (lambda: simulate("L", 1, n_simulations=10**10), "at most 5,000,000,000"),
        (lambda: simulate("B", 1, n_simulations=10**9), "at most 100,000,000"),
        (lambda: simulate("L", np.arange(10**5), n_simulations=10**7), "at most 5,000,000 "),
        (lambda: dg.local_power("T", "frank", 3, np.arange(10**6 + 1)), "at most 1,000,000"),
        (lambda: dg.local_power("T3", "frank", 100, 1), "limit for T"),
        (lambda: dg.relative_efficiency("L", "L2", "fgm", 3), "'L2' has no local power"),
        (lambda: dg.efficiency_table(statistics=["L2", "M2"]), "no local power.*'fgm'"),
        (lambda: dg.efficiency_table(statistics=[]), "empty"),
    ],
)
def test_errors(call, message):
    with pytest.raises(ValueError, match=message):
        call()
