"""The paper's Monte Carlo routes to local power, kept as a check on the exact ones."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._laws.global_law import covariance
from .._laws.terms import Terms
from .._types import FloatArray
from ..families import Family
from .rules import GlobalRule, MaximumRule, QuadraticRule, Rule

# The m of equation (4.2). The error in the variance is O(1 / m), about 1% of it when d = 3.
_DESIGN_POINTS = 400
# Replicates that share one design, and so one Cholesky factor.
_REPLICATES_PER_DESIGN = 50
# Beyond the paper's dimensions, B comes from a corner of the cube that few random points reach.
_MAX_DESIGN_DIMENSION = 5
# Added to the diagonal, relatively, in case two design points nearly coincide.
_JITTER = 1e-10
# Terms above this share of the largest weight are drawn, and the rest replaced by their mean.
# That drops about 1% of the standard deviation of the largest subsets, and 0.02% for pairs.
_DRAWN_SHARE = 1 / 200
# Replicates times values of δ in one pass, which bounds the memory.
_PASS_SIZE = 2**20


def simulated_power(
    rule: Rule,
    family: Family,
    deltas: FloatArray,
    alpha: float,
    n_simulations: int,
    rng: np.random.Generator,
) -> FloatArray:
    """Return the share of draws of the limit that pass the exact critical value, at each δ."""
    critical, rejections = rule.critical_value(alpha), np.zeros(deltas.size)
    is_global = isinstance(rule, GlobalRule)
    batch = _REPLICATES_PER_DESIGN if is_global else max(1, _PASS_SIZE // deltas.size)
    for start in range(0, n_simulations, batch):
        size = min(batch, n_simulations - start)
        if is_global:
            draws = _deheuvels_martynov(family, rule.d, deltas, size, rng)
        else:
            draws = _combined_sums(rule, family, deltas, alpha, size, rng)
        rejections += (draws > critical).sum(axis=0)
    return rejections / n_simulations


def _deheuvels_martynov(
    family: Family, d: int, deltas: FloatArray, size: int, rng: np.random.Generator
) -> FloatArray:
    """Draw B as the mean square of the process at random points, equation (4.2)."""
    if d > _MAX_DESIGN_DIMENSION:
        raise ValueError(
            f"method='simulation' takes B up to d = {_MAX_DESIGN_DIMENSION}, not {d}: its random "
            "points would be too sparse. Use method='exact'."
        )
    design = 1 - rng.random((_DESIGN_POINTS, d))
    matrix = covariance(design)
    factor = np.linalg.cholesky(matrix + _JITTER * matrix.max() * np.eye(_DESIGN_POINTS))
    process = rng.standard_normal((size, _DESIGN_POINTS)) @ factor.T
    mean = family._derivative(design)
    squares = _quadratic((process**2).sum(axis=1), process @ mean, float(mean @ mean), deltas)
    return squares / _DESIGN_POINTS


def _combined_sums(
    rule: Rule,
    family: Family,
    deltas: FloatArray,
    alpha: float,
    size: int,
    rng: np.random.Generator,
) -> FloatArray:
    """Draw L, W, M or T from finite sums for the B_A (Remark 5.1)."""

    def subsets() -> Iterator[tuple[int, Terms, FloatArray]]:
        for order, number, spectrum in rule.subsets(family):
            for _ in range(number):
                yield order, spectrum, _finite_sum(spectrum, deltas, size, rng)

    total = np.zeros((size, deltas.size))
    if isinstance(rule, QuadraticRule):
        for order, _, draws in subsets():
            total += rule.factor(order) * draws
    elif isinstance(rule, MaximumRule):
        thresholds = rule.thresholds(alpha)
        for order, _, draws in subsets():
            total = np.maximum(total, draws / thresholds[order])
    else:
        for _, spectrum, draws in subsets():
            total -= 2 * spectrum.law().logsf(draws)
    return total


def _finite_sum(
    spectrum: Terms, deltas: FloatArray, size: int, rng: np.random.Generator
) -> FloatArray:
    """Draw the sum of Proposition 4.1, with the same normal variables for every δ."""
    drawn = spectrum.weights > _DRAWN_SHARE * spectrum.weights[0]
    weights, df, noncentrality = (array[drawn] for array in spectrum)
    normals = rng.standard_normal((size, weights.size))  # along the drift, in each term
    squares = normals**2 + 2 * rng.standard_gamma((df - 1) / 2, normals.shape)
    return _quadratic(
        squares @ weights + spectrum.weights[~drawn] @ spectrum.df[~drawn],
        normals @ (weights * np.sqrt(noncentrality)),
        float(spectrum.weights @ spectrum.noncentrality),
        deltas,
    )


def _quadratic(null: FloatArray, cross: FloatArray, drift: float, deltas: FloatArray) -> FloatArray:
    """Expand |process + δ drift|², with a row for each draw and a column for each δ."""
    with np.errstate(over="ignore"):
        return np.asarray(null[:, None] + deltas * (2 * cross[:, None] + deltas * drift))
