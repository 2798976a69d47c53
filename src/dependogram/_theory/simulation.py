"""The Monte Carlo routes to local power of Sections 4.1 and 5.1, a check on the exact ones."""

from __future__ import annotations

import numpy as np

from .._types import FloatArray
from ..families import Family
from .combined_laws import Limit, WholeLimit
from .limit_laws import covariance
from .terms import Terms

# The m of equation (4.2). The error in the variance is O(1 / m), about 1% of it when d = 3.
_DESIGN_POINTS = 400
# Replicates that share one design, and so one Cholesky factor.
_REPLICATES_PER_DESIGN = 50
# Beyond this dimension, B comes from a corner of the cube that few random points reach.
_MAX_DESIGN_DIMENSION = 5
# Added to the diagonal, relatively, in case two design points nearly coincide.
_JITTER = 1e-10
# Terms above this share of the largest weight are drawn, and the rest replaced by their mean.
# That drops about 1% of the standard deviation of the largest subsets, and 0.02% for pairs.
_DRAWN_SHARE = 1 / 200
# Replicates times values of δ in one pass, which bounds the memory.
_PASS_SIZE = 2**20
# Each of these takes hours: draws of B; draws of a subset's statistic; and, as one draw serves
# every δ, values of either.
_MAX_WHOLE_DRAWS, _MAX_SUBSET_DRAWS, _MAX_VALUES = 10**8, 2 * 10**10, 2 * 10**12
# Turning to the next subset takes as long as this many draws.
_FEWEST_DRAWS = 100


def check_work(limit: Limit, n_simulations: int, n_deltas: int) -> None:
    """Refuse a simulation that would be wrong, or take hours."""
    if isinstance(limit, WholeLimit):
        if limit.d > _MAX_DESIGN_DIMENSION:
            raise ValueError(
                f"method='simulation' takes B up to d = {_MAX_DESIGN_DIMENSION}, not {limit.d}: "
                "its random points would be too sparse. Use method='exact'."
            )
        statistics, draws = 1, _MAX_WHOLE_DRAWS
    else:
        statistics, draws = limit.size, _MAX_SUBSET_DRAWS
    most = min(draws, _MAX_VALUES // max(n_deltas, 1)) // statistics
    if statistics * _FEWEST_DRAWS > draws:
        raise ValueError(
            f"method='simulation' takes at most {draws // _FEWEST_DRAWS:,} subsets, not "
            f"{statistics:,}: it draws each in turn. Use method='exact', or smaller subsets."
        )
    if n_simulations > most:
        raise ValueError(
            f"n_simulations must be at most {most:,} for this statistic and these deltas, not "
            f"{n_simulations:,}: more would take hours. Lower it, or use method='exact'."
        )


def simulated_power(
    limit: Limit,
    family: Family,
    deltas: FloatArray,
    alpha: float,
    n_simulations: int,
    rng: np.random.Generator,
) -> FloatArray:
    """Return the share of draws of the limit that pass the exact critical value, at each δ."""
    critical, rejections = limit.critical_value(alpha), np.zeros(deltas.size)
    is_whole = isinstance(limit, WholeLimit)
    batch = _REPLICATES_PER_DESIGN if is_whole else max(1, _PASS_SIZE // deltas.size)
    for start in range(0, n_simulations, batch):
        size = min(batch, n_simulations - start)
        if is_whole:
            draws = _deheuvels_martynov(family, limit.d, deltas, size, rng)
        else:
            subsets = (alike for alike in limit.subsets(family) for _ in range(alike.number))
            sums = ((alike, _finite_sum(alike.terms, deltas, size, rng)) for alike in subsets)
            draws = limit.combine(sums, alpha)
        rejections += (draws > critical).sum(axis=0)
    return rejections / n_simulations


def _deheuvels_martynov(
    family: Family, d: int, deltas: FloatArray, size: int, rng: np.random.Generator
) -> FloatArray:
    """Draw B as the mean square of the process at random points, equation (4.2)."""
    design = 1 - rng.random((_DESIGN_POINTS, d))
    matrix = covariance(design)
    factor = np.linalg.cholesky(matrix + _JITTER * matrix.max() * np.eye(_DESIGN_POINTS))
    process = rng.standard_normal((size, _DESIGN_POINTS)) @ factor.T
    mean = family._derivative(design)
    squares = _quadratic((process**2).sum(axis=1), process @ mean, float(mean @ mean), deltas)
    return squares / _DESIGN_POINTS


def _finite_sum(
    terms: Terms, deltas: FloatArray, size: int, rng: np.random.Generator
) -> FloatArray:
    """Draw the sum of Proposition 4.1, with the same normal variables for every δ."""
    drawn = terms.weights > _DRAWN_SHARE * terms.weights[0]
    weights, df, noncentrality = (array[drawn] for array in terms)
    normals = rng.standard_normal((size, weights.size))  # along the drift, in each term
    squares = normals**2 + 2 * rng.standard_gamma((df - 1) / 2, normals.shape)
    return _quadratic(
        squares @ weights + terms.weights[~drawn] @ terms.df[~drawn],
        normals @ (weights * np.sqrt(noncentrality)),
        float(terms.weights @ terms.noncentrality),
        deltas,
    )


def _quadratic(null: FloatArray, cross: FloatArray, drift: float, deltas: FloatArray) -> FloatArray:
    """Expand |process + δ drift|², with a row for each draw and a column for each δ."""
    with np.errstate(over="ignore"):
        return np.asarray(null[:, None] + deltas * (2 * cross[:, None] + deltas * drift))
