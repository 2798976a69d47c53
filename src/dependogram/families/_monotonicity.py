"""Derivatives of inverse generators, which decide where an Archimedean copula exists.

With ψ the inverse generator, f_k = (-1)^k times its k-th derivative must not be negative up to
k = d (McNeil and Nešlehová, 2009). The same functions give the conditional distributions.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.polynomial import polynomial

from .._types import FloatArray

# Between 0 and its first root, the later terms of an Eulerian polynomial are under 2^-100.
_EULERIAN_TERMS = 24
# From 0, Newton's method reaches that root from one side, and to rounding in under ten steps.
_NEWTON_STEPS = 12
# A root of about 2^-k rounds to 0 long before this k, whose coefficients are still quick to find.
_UNDERFLOW_DEGREE = 1100
# One step for each bit of a float.
_BISECTIONS = 53


def eulerian(k: int, z: FloatArray) -> FloatArray:
    """Evaluate the Eulerian polynomial A_k (1, 1, 1 + z, ...) from its first root up to 0."""
    return np.asarray(polynomial.polyval(np.ldexp(z, k), _scaled_eulerian(k)))


@lru_cache(maxsize=256)
def eulerian_root(k: int) -> float:
    """Return the root of A_k nearest to 0, which is negative and about 2^-k in size."""
    if k < 2:
        return -math.inf
    if k > _UNDERFLOW_DEGREE:
        return -0.0
    coefficients = _scaled_eulerian(k)
    slope, root = polynomial.polyder(coefficients), 0.0
    for _ in range(_NEWTON_STEPS):
        root -= float(polynomial.polyval(root, coefficients) / polynomial.polyval(root, slope))
    return math.ldexp(root, -k)


@lru_cache(maxsize=256)
def _scaled_eulerian(k: int) -> FloatArray:
    """Return the first coefficients of A_k(z / 2^k), which do not overflow."""
    return np.array(
        [
            sum((-1) ** i * math.comb(k + 1, i) * (j + 1 - i) ** k for i in range(j + 1))
            / 2 ** (k * j)
            for j in range(min(max(k, 1), _EULERIAN_TERMS))
        ]
    )


@lru_cache(maxsize=256)
def touchard_roots(k: int) -> FloatArray:
    """Return the roots of p_k, in increasing order, where p_0 = 1 and p_{k+1} = a (p_k - p_k').

    The new roots are 0 and the solutions of sum 1 / (a - root) = 1, which are eigenvalues.
    """
    if k == 0:
        return np.empty(0)
    return np.append(0.0, np.linalg.eigvalsh(np.diag(touchard_roots(k - 1)) + 1))


def draw_generator_values(
    log_derivative: Callable[[int, FloatArray], FloatArray],
    n: int,
    d: int,
    rng: np.random.Generator,
) -> FloatArray:
    """Draw φ(U_1), ..., φ(U_d) in turn, given ``log_derivative(k, t)`` = log f_k(t) + constant.

    If the first k values add up to t, the next exceeds s with probability f_k(t + s) / f_k(t).
    """
    values, total = np.empty((n, d)), np.zeros(n)
    for k in range(d):
        target = log_derivative(k, total) - rng.standard_exponential(n)
        guess = np.full(n, 0.5)  # of exp(-s)
        for bit in range(2, _BISECTIONS + 1):
            guess += np.copysign(2.0**-bit, target - log_derivative(k, total - np.log(guess)))
        values[:, k] = -np.log(guess)
        total += values[:, k]
    return values
