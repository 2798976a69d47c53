"""Local power β(α, δ), the limit of a test's power when θ = δ / √n (Propositions 5.1 to 5.3).

That of Fisher's T comes by convolution. T / 2 is the sum of the subsets' independent evidence,
Y_A = -log p_A. Under independence each is standard exponential; under an alternative it exceeds y
when B_A exceeds its null quantile at exp(-y).

The Monte Carlo routes of Sections 4.1 and 5.1 come last, and are a check on the exact ones.
"""

from __future__ import annotations

import math
from functools import cache, lru_cache, reduce
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike

from .._input.options import check_choice, check_integer, check_rng, unwrap
from .._types import FloatArray, KernelName, Seed, Statistic
from ..families import Family
from ..families._registry import resolve_family
from .combined_laws import (
    FisherLimit,
    Limit,
    MaximumLimit,
    QuadraticLimit,
    WholeLimit,
    certainty_message,
    check_deltas,
    check_level,
    check_statistic,
)
from .efficiency import curvature_of
from .gil_pelaez import in_standard_units, interpolated, invert, log_complement
from .limit_laws import covariance, law_at, quantile_at_evidence
from .terms import Terms

PowerMethod: TypeAlias = Literal["exact", "simulation"] | str
# The relative error of δ: that of the powers themselves, for B and T.
_TOLERANCE = 1e-7
# The most distinct δ in one call. Each takes a few kB, so the first number take tens of GB. For T
# each takes a hundredth of a second or more, so the second take hours.
_MAX_DELTAS, _MAX_FISHER_DELTAS = 2 * 10**7, 10**6
# The Y_A are rounded to lattices of this step and twice it. Their errors go as the step squared,
# and extrapolation leaves about 1e-7.
_STEP = 1 / 32
# With few subsets the critical value is small, and it sets the step instead.
_FEWEST_CELLS = 512
# The survival function of Y_A is averaged over a cell at these Gauss points.
_CELL_NODES = (1 + math.sqrt(3 / 5) * np.array([-1, 0, 1])) / 2
_CELL_WEIGHTS = np.array([5, 8, 5]) / 18
# Y_A is cut where exp(-50) of its mass is left: 5,000 of those are nothing beside any alpha.
_DEPTH = 50.0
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


def local_power(
    statistic: Statistic,
    family: str | Family,
    d: int,
    delta: ArrayLike,
    alpha: float = 0.05,
    *,
    kernel: KernelName = "cvm",
    method: PowerMethod = "exact",
    n_simulations: int = 10_000,
    rng: Seed = None,
) -> Any:
    """Return the limit of the power when theta = delta / sqrt(n) (Section 5).

    Parameters
    ----------
    statistic : str or dict
        ``"B"``, ``"L"``, ``"W"``, ``"M"`` or ``"T"``; ``"L2"``, ``"T3"``, ... for subsets up to
        that size; ``"A2"``, ``"A3"``, ... for the one subset of the first 2, 3, ... variables; or
        ``"optimal"``, the best two-sided test for one who knows the family. A dict is the sum of
        the B_A with your weights, by size or by subset of positions: ``{2: 1, 3: 40, (0, 2): 5}``.
        A subset's weight replaces its size's, and what is not named has none.
    family : str or Family
        One of `dependogram.families`, or its name.
    d : int
        Number of variables: up to 100, with subsets of up to 10.
    delta : array_like
        Strengths of the alternative, of a sign that the family's theta can have: up to 2e7
        distinct sizes, or a million for T.
    alpha : float, default 0.05
        Level of the test, at least 1e-10.
    kernel : {"cvm", "spearman", "normal", "savage"}, default "cvm"
        The kernel of the subsets' statistics. The three score kernels have no B, and make L and W
        the same. ``"optimal"`` ignores the kernel.
    method : {"exact", "simulation"}, default "exact"
        ``"exact"`` inverts the limit law (Propositions 5.1 to 5.3, extended to B and T).
        ``"simulation"`` draws from it as the reference does: by equation (4.2) for B, up to d = 5,
        and by the finite sums of Remark 5.1 for the others.
    n_simulations : int, default 10000
        Number of draws for ``method="simulation"``: at most 1e8 for B, and otherwise 2e10 over
        the number of subsets. With more than 100 deltas the limit may be lower.
    rng : int or numpy.random.Generator, optional
        Seed or source of randomness for ``method="simulation"``.

    Returns
    -------
    float or ndarray
        Powers, shaped like ``delta``.

    See Also
    --------
    simulate_power : The power at a finite n.
    sample_size : The n that gives a target power.

    Notes
    -----
    Sections, equations and propositions are those of the reference, whose kernel is ``"cvm"``.

    Under a score kernel a subset's statistic is n r², for a correlation r of scores, and tends to
    a chi-square with one degree of freedom. So does the optimal statistic, with a non-centrality
    of delta² times the family's Fisher information. That of ``"gumbel"`` is infinite, and the
    optimal power is then 1 at every delta but 0.

    References
    ----------
    Genest, Quessy and Rémillard (2007). Asymptotic local efficiency of Cramér–von Mises tests
    for multivariate independence. *Annals of Statistics* 35, 166–191.

    Examples
    --------
    >>> dg.local_power("T", "gaussian", 3, [0, 1.5, 3]).round(3)
    array([0.05 , 0.422, 0.976])
    >>> round(dg.local_power("T", "gaussian", 3, 1.5, kernel="normal"), 3)
    0.528
    >>> round(dg.local_power({2: 1, 3: 40}, "fgm", 3, 15), 3)
    0.777
    """
    limit = check_statistic(statistic, d, kernel)
    family, alpha = resolve_family(family), check_level(alpha)
    deltas = check_deltas(delta, family, limit.d)
    check_choice("method", method, ("exact", "simulation"))
    n_simulations, generator = check_integer("n_simulations", n_simulations, 1), check_rng(rng)

    strengths, position = np.unique(np.abs(deltas).ravel(), return_inverse=True)
    most = _MAX_FISHER_DELTAS if isinstance(limit, FisherLimit) else _MAX_DELTAS
    if method == "simulation":
        _check_work(limit, n_simulations, strengths.size)
    elif strengths.size > most:
        raise ValueError(
            f"delta may have at most {most:,} distinct sizes for {statistic!r}, not "
            f"{strengths.size:,}. The power is smooth: compute it on a grid, and interpolate."
        )
    powers = np.full(strengths.size, alpha)
    with np.errstate(under="ignore"):
        # has_power comes first either way, as it checks that the family can be used with this d.
        moved = (strengths > 0) & limit.has_power(family)
        if limit.is_certain(family):
            powers[moved] = 1
        elif method == "simulation" and strengths.size:
            powers = simulated_power(limit, family, strengths, alpha, n_simulations, generator)
        elif moved.any():
            # By Anderson's inequality no power is below alpha; only rounding could put it there.
            powers[moved] = np.clip(exact_power(limit, family, strengths[moved], alpha), alpha, 1)
    return unwrap(powers[position].reshape(deltas.shape))


def exact_power(limit: Limit, family: Family, deltas: FloatArray, alpha: float) -> FloatArray:
    """Return β(α, δ) at each of the distinct, positive ``deltas``."""
    match limit:
        case QuadraticLimit():
            # P{L > q_L(α)} is Proposition 5.1, and P{W > q_W(α)} Proposition 5.3. L and W differ
            # only in the weights of their terms. B and a single B_A are such sums too.
            return -np.expm1(_log_cdf(limit.terms(family), limit.critical_value(alpha), deltas))
        case FisherLimit() if limit.size > 1:
            return _power_of_fisher(limit, family, deltas, alpha)
        case MaximumLimit() | FisherLimit():  # on one subset, they are the same test
            return _power_of_maximum(limit, family, deltas, alpha)
    raise NotImplementedError(f"{type(limit).__name__} has no formula for its power.")


def _power_of_maximum(limit: Limit, family: Family, deltas: FloatArray, alpha: float) -> FloatArray:
    """Return 1 − Π_A P{B_A ≤ q_|A|(α′)}, equation (5.1) and Proposition 5.2."""
    thresholds = limit.thresholds(alpha)
    log_accepted = np.zeros(deltas.size)
    for order, number, terms in limit.subsets(family):
        log_accepted += number * _log_cdf(terms, thresholds[order], deltas)
    return -np.expm1(log_accepted)


def _log_cdf(terms: Terms, x: float, deltas: FloatArray) -> FloatArray:
    """Return log P{Σ λ_γ (Z_γ + δ I_γ)² ≤ x} at each δ.

    The integral of sin κ(x, t) / {t ζ(t)} in the three propositions is Gil-Pelaez's formula for
    this law. `invert` takes the same integral along a better path.
    """
    at = invert(*in_standard_units(terms.at(deltas), np.full(deltas.size, x)))
    return np.where(at.upper, log_complement(at.log_tail), at.log_tail)


def delta_for_power(limit: Limit, family: Family, power: float, alpha: float) -> float:
    """Solve for δ > 0, given ``alpha < power < 1`` and a family that the test can detect.

    The formula's sample size is (δ / theta)², under whichever kernel the limit has.
    """
    from scipy.optimize import brentq  # slow to import, and needed only here

    if limit.is_certain(family):
        raise ValueError(
            f"{certainty_message(family)} So local power gives it no sample size; choose another "
            "statistic, such as 'T'."
        )

    @cache
    def shortfall(delta: float) -> float:
        reached = exact_power(limit, family, np.array([delta]), alpha)[0] if delta else alpha
        return power - float(reached)

    # Start where the parabola at δ = 0 has doubled the level.
    low, high = 0.0, math.sqrt(alpha / curvature_of(limit, family, alpha))
    while shortfall(high) > 0:
        low, high = high, 2 * high
    return float(brentq(shortfall, low, high, xtol=_TOLERANCE * high / 2))


def _power_of_fisher(
    limit: FisherLimit, family: Family, deltas: FloatArray, alpha: float
) -> FloatArray:
    """Convolve the laws of the subsets' evidence, and take the mass past the critical value."""
    bound = limit.critical_value(alpha) / 2
    cells = max(_FEWEST_CELLS, 2 * math.ceil(bound / _STEP / 2))
    powers = np.empty(deltas.size)
    for i, delta in enumerate(deltas):
        evidence = [
            (_cell_averages(limit.kernel, terms, order, delta, bound, cells), number)
            for order, number, terms in limit.subsets(family)
        ]
        # Richardson's extrapolation from cells twice as wide removes the error of order step².
        coarse = [((averages[::2] + averages[1::2]) / 2, number) for averages, number in evidence]
        powers[i] = (4 * _excess(evidence, cells) - _excess(coarse, cells // 2)) / 3
    return powers


class _Lattice(NamedTuple):
    """A law on 0, 1, 2, ..., of which only the total is kept beyond the critical value."""

    masses: FloatArray
    beyond: float

    def plus(self, other: _Lattice, cells: int) -> _Lattice:
        """Return the law of the sum. No step takes 1 - cdf, so a small excess stays accurate."""
        from scipy import fft  # kept out of the package's import time

        length = self.masses.size + other.masses.size - 1
        size = fft.next_fast_len(length, real=True)
        masses = fft.irfft(fft.rfft(self.masses, size) * fft.rfft(other.masses, size), size)
        either = self.beyond + other.beyond - self.beyond * other.beyond
        return _Lattice(masses[: min(length, cells + 1)], either + masses[cells + 1 : length].sum())

    def times(self, number: int, cells: int) -> _Lattice:
        """Return the law of the sum of ``number`` independent copies."""
        if number == 1:
            return self
        half = self.times(number // 2, cells)
        even = half.plus(half, cells)
        return even.plus(self, cells) if number % 2 else even


def _excess(evidence: list[tuple[FloatArray, int]], cells: int) -> float:
    """Return the chance that the sum of the subsets' evidence passes ``cells`` lattice steps.

    ``evidence`` lists each distinct law, as its `_cell_averages`, with the number of subsets that
    have it.
    """
    total = _Lattice(np.ones(1), 0.0)
    for averages, number in evidence:
        # Rounding Y_A up or down at random, so as to keep its mean, makes the chance of
        # passing a point the average of the survival function over the next cell.
        passing = averages[: cells + 1]
        rounded = _Lattice(-np.diff(passing, prepend=1), passing[-1])
        total = total.plus(rounded.times(number, cells), cells)
    return float(total.beyond + total.masses[cells:].sum() / 2)


def _cell_averages(
    kernel: str, terms: Terms, order: int, delta: float, bound: float, cells: int
) -> FloatArray:
    """Average the survival function of a subset's -log p over each cell of the lattice.

    The cells run up to the bound, or to where no mass is left. Their number is even, so that they
    can be merged in twos.
    """
    if not terms.noncentrality.any():
        used = min(cells + 2, 2 * math.ceil(_DEPTH * cells / bound / 2))
        step = bound / cells  # the evidence is exponential
        return np.asarray(np.exp(-step * np.arange(used)) * -math.expm1(-step) / step)
    law, points = law_at(terms, delta), _cell_quantiles(kernel, order, bound, cells)
    # Chernoff's bound: the law has less than exp(-_DEPTH) beyond this end.
    end = law.mean() + law.std() * math.sqrt(2 * _DEPTH) + 2 * terms.weights[0] * _DEPTH
    used = int(np.searchsorted(points[:, 0], end))
    return np.asarray(law.sf(points[: 2 * (used // 2 + 2)]) @ _CELL_WEIGHTS)


@lru_cache(maxsize=10)
def _cell_quantiles(kernel: str, order: int, bound: float, cells: int) -> FloatArray:
    """Return the null quantiles of B_A at which -log p falls on each cell's Gauss points."""
    y = bound / cells * np.add.outer(np.arange(cells + 2), _CELL_NODES)
    logarithms = interpolated(lambda y: np.log(quantile_at_evidence(kernel, order, y)), y.ravel())
    return np.exp(logarithms).reshape(y.shape)


def _check_work(limit: Limit, n_simulations: int, n_deltas: int) -> None:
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
    rng: Generator,
) -> FloatArray:
    """Return the share of draws of the limit that pass the exact critical value, at each δ."""
    critical, rejections = limit.critical_value(alpha), np.zeros(deltas.size)
    is_whole = isinstance(limit, WholeLimit)
    batch = _REPLICATES_PER_DESIGN if is_whole else max(1, _PASS_SIZE // deltas.size)
    for start in range(0, n_simulations, batch):
        size = min(batch, n_simulations - start)
        rejections += (_draw_limit(limit, family, deltas, alpha, size, rng) > critical).sum(axis=0)
    return rejections / n_simulations


def _draw_limit(
    limit: Limit, family: Family, deltas: FloatArray, alpha: float, size: int, rng: Generator
) -> FloatArray:
    """Draw a test's statistic. All but B combine draws of their subsets' (Remark 5.1)."""
    if isinstance(limit, WholeLimit):
        return _deheuvels_martynov(family, limit.d, deltas, size, rng)
    subsets = (alike for alike in limit.subsets(family) for _ in range(alike.number))
    draws = ((alike, _finite_sum(alike.terms, deltas, size, rng)) for alike in subsets)
    match limit:
        case QuadraticLimit():
            return reduce(np.add, (values for _, values in draws))
        case MaximumLimit():
            thresholds = limit.thresholds(alpha)
            return reduce(np.maximum, (values / thresholds[alike.order] for alike, values in draws))
        case FisherLimit():
            return np.asarray(
                -2 * sum(law_at(alike.terms).logsf(values) for alike, values in draws)
            )
    raise NotImplementedError(f"{type(limit).__name__} has no way to combine its subsets.")


def _deheuvels_martynov(
    family: Family, d: int, deltas: FloatArray, size: int, rng: Generator
) -> FloatArray:
    """Draw B as the mean square of the process at random points, equation (4.2)."""
    design = 1 - rng.random((_DESIGN_POINTS, d))
    matrix = covariance(design)
    factor = np.linalg.cholesky(matrix + _JITTER * matrix.max() * np.eye(_DESIGN_POINTS))
    process = rng.standard_normal((size, _DESIGN_POINTS)) @ factor.T
    mean = family._derivative(design)
    squares = _quadratic((process**2).sum(axis=1), process @ mean, float(mean @ mean), deltas)
    return squares / _DESIGN_POINTS


def _finite_sum(terms: Terms, deltas: FloatArray, size: int, rng: Generator) -> FloatArray:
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
