"""Proposition 6.1 cannot give the printed Table 3. The bounds here use none of the package.

A term's weight depends on the product m of its indices, and its curvature is its share of ∫ μ²
times a density h(m).
"""

import numpy as np
import pytest
from scipy import integrate, optimize, special, stats

import dependogram as dg

M = np.arange(1, 201)
PRINTED_RATIO = 86.09 / 79.45  # of W's efficiency beside L2: against Frank, over the Gaussian


def by_product(values, order):
    """Add up the products of ``order`` values by the product of their indices."""
    total, products = values, np.outer(M, M).ravel()
    for _ in range(order - 1):
        total = np.bincount(products, np.outer(total, values).ravel())[1 : M.size + 1]
    return total


def gaussian_shares():
    """Expand φ{Φ⁻¹(u)} in sines, as an integral over x = Φ⁻¹(u)."""
    x = np.linspace(-9, 9, 6001)
    sines = np.sqrt(2) * np.sin(np.pi * np.outer(M, special.ndtr(x)))
    density = stats.norm.pdf(x)
    return integrate.trapezoid(sines * density**2, x) ** 2 / integrate.trapezoid(density**3, x)


PARABOLA = 960 * (M % 2) / (np.pi * M) ** 6.0
GAUSSIAN, FRANK_PAIR, FRANK_TRIPLE = (
    by_product(*shares) for shares in [(gaussian_shares(), 2), (PARABOLA, 2), (PARABOLA, 3)]
)
# In W, Frank's triple has this many times the ∫ μ² of its three pairs, as ∫ u² (1 − u)² = 1 / 30.
TRIPLE = np.pi**2 / 30 / 3


def densities(triples, added):
    """Return the densities of π⁴ (3 pairs + π² triples) + added × χ²₂ at the sum's 5% point."""
    t = (np.arange(4000) + 0.5) / 200
    df = 3 * by_product(M * 0 + 1.0, 2) + triples * by_product(M * 0 + 1.0, 3)
    rest = 3 * (np.pi**2 / 6) ** 2 + triples * (np.pi**2 / 6) ** 3 - df @ M**-2.0
    transform = np.exp(-np.log(1 - 2j * np.outer(t, M**-2.0)) @ df / 2 + 1j * t * rest)

    def tail(x):
        return 0.5 + (transform * np.exp(-1j * t * x) / t).imag.sum() / 200 / np.pi

    point = optimize.brentq(lambda x: tail(x) - 0.05, 5, 40)
    return (transform * np.exp(-1j * t * point) / (1 - 2j * np.outer(added, t))).real.sum(axis=1)


def test_w_gains_more_from_franks_triple_than_is_printed():
    of_w, of_l2 = densities(1, M**-2.0), densities(0, M**-2.0)
    assert (np.diff(of_w) < 0).all()
    for shares in (FRANK_PAIR, FRANK_TRIPLE):
        assert (shares.cumsum() >= GAUSSIAN.cumsum()).all()
    assert (FRANK_PAIR <= 1.01356 * GAUSSIAN + 1e-20).all()
    bound = (1 + TRIPLE) / 1.01356
    assert bound == pytest.approx(1.0948, abs=1e-4)

    def ratio(of_pair, of_triple):
        frank = (FRANK_PAIR @ of_pair + TRIPLE * FRANK_TRIPLE @ of_triple) / (FRANK_PAIR @ of_l2)
        return frank / (GAUSSIAN @ of_pair / (GAUSSIAN @ of_l2))

    frank, gaussian = (dg.relative_efficiency("W", "L2", f, 3) for f in ("frank", "gaussian"))
    assert frank / gaussian == pytest.approx(ratio(of_w, of_w), abs=1e-4)
    assert PRINTED_RATIO + 0.01 < bound < frank / gaussian
    # Nor does part (iii) give it as printed, without the factor π^(2|A|) in h.
    assert ratio(*(densities(1, np.pi ** (-2 * k) / M**2) for k in (2, 3))) > PRINTED_RATIO + 0.005


def test_the_printed_m_gains_more_from_franks_triple_than_any_test_can():
    """The Gaussian has no triple, so its entry for M is about what Frank's pairs contribute."""
    level = 1 - 0.95**0.25
    z, information = special.ndtri(1 - level / 2), (1 / 2) ** 2 * (1 / 3) ** 3
    best = 0.95 / (1 - level) * information * z * stats.norm.pdf(z)
    percent = 100 * best / dg.power_curvature("L2", "frank", 3)
    assert percent == pytest.approx(8.8, abs=0.05)
    assert 2 * percent < 65.28 - 44.66
