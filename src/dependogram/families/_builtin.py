"""The copulas of Section 3: the Gaussian, Farlie-Gumbel-Morgenstern's, and the Archimedean ones.

Most Archimedean copulas are drawn as ψ(E_j / V), with exponential E_j and a frailty V whose Laplace
transform is the inverse generator ψ (Marshall and Olkin, 1988). Negative dependence has no frailty,
and is drawn one variable at a time. The formulas hold from the smallest theta to the largest.

Such a copula exists if f_k, which is (-1)^k times the k-th derivative of ψ, is not negative up to
k = d (McNeil and Nešlehová, 2009). The same functions give the conditional distributions.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache

import numpy as np
from numpy.polynomial import polynomial
from scipy import special

from .._types import FloatArray
from ._base import INSIDE
from ._drift import BuiltIn

# The trapezoidal rule against a normal density. Its integrands are entire and at most about
# sqrt(d) times as steep as that density, so it is exact to rounding up to d = 100.
_NORMAL_STEP = 1 / 16
_NORMAL_NODES = np.arange(-9, 9 + _NORMAL_STEP, _NORMAL_STEP)
_NORMAL_WEIGHTS = _NORMAL_STEP * np.exp(-(_NORMAL_NODES**2) / 2) / np.sqrt(2 * np.pi)

# A negative correlation is integrated along a ray, by the same rule in the logarithm of the
# distance. Past exp(9) rounding would swamp the integrand, and its mass is under 1e-9.
_RAY_ANGLE = np.pi / 8
_LOG_DISTANCES = np.arange(-4, 9, _NORMAL_STEP / 2)
_DISTANCES = np.exp(_LOG_DISTANCES - np.exp(-_LOG_DISTANCES))
_DISTANCE_WEIGHTS = _NORMAL_STEP / 2 * _DISTANCES * (1 + np.exp(-_LOG_DISTANCES))
# Up to this theta, Frank's closed forms cancel, and take expm1, log1p or a Taylor series.
_MILD_FRANK = 1.0
# Up to this theta, the closed form of Ali-Mikhail-Haq's tau cancels, and its expansion is used.
_MILD_AMH = 0.25
# At a mild theta, either family's expansion of tau reaches rounding within these terms.
_TAYLOR_TERMS = np.arange(1, 26)
# Gumbel-Barnett's tau is an integral against exp(-t), which this many nodes take to rounding.
_LAGUERRE_NODES = 60
# exp(-x) is below the rounding error of 1 from here on.
_LOG_PRECISION = 37.0
# Gumbel-Barnett's range takes d eigenvalue problems, of sizes up to d.
_MAX_BARNETT_DIMENSION = 200
# Gumbel-Hougaard's drift is an integral over t > 0. In log t its integrand is analytic in a strip
# and decays exponentially, so the trapezoidal rule on these nodes is accurate to 1e-12.
_GUMBEL_STEP = 0.3
_GUMBEL_POWERS = np.exp(np.arange(-30, 30, _GUMBEL_STEP))
# Between 0 and its first root, the later terms of an Eulerian polynomial are under 2^-100.
_EULERIAN_TERMS = 24
# From 0, Newton's method reaches that root from one side, and to rounding in under ten steps.
_NEWTON_STEPS = 12
# A root of about 2^-k rounds to 0 long before this k, whose coefficients are still quick to find.
_UNDERFLOW_DEGREE = 1100
# One step for each bit of a float.
_BISECTIONS = 53


class Gaussian(BuiltIn):
    """Normal variables with one correlation theta (Section 3.1); only pairs have a drift."""

    name = "gaussian"
    _only_pairs = True

    @staticmethod
    def _profiles(u: FloatArray) -> FloatArray:
        return np.asarray(np.exp(-(special.ndtri(u) ** 2) / 2) / np.sqrt(2 * np.pi))[:, None]

    def _theta_range(self, d: int) -> tuple[float, float]:
        return -1 / (d - 1), 1.0

    def _tau(self, theta: float) -> float:
        return float(2 * np.arcsin(theta) / np.pi)

    def _cdf(self, u: FloatArray, theta: float) -> FloatArray:
        x = special.ndtri(np.clip(u, *INSIDE))
        if theta > 0:
            return _positive_cdf(x, theta)
        if u.shape[1] == 2:
            return np.asarray(u[:, 0] - _positive_cdf(x * [1, -1], -theta))
        return np.array([_negative_cdf(point, theta) for point in x])

    def _draw(self, n: int, d: int, theta: float, rng: np.random.Generator) -> FloatArray:
        noise = rng.standard_normal((n, d))
        mean = noise.mean(axis=1, keepdims=True)
        along, across = np.sqrt(max(0, 1 + (d - 1) * theta)), np.sqrt(1 - theta)
        return np.asarray(special.ndtr(along * mean + across * (noise - mean)))


def _positive_cdf(x: FloatArray, theta: float) -> FloatArray:
    """Return the normal distribution function for a positive correlation, by one integral.

    With X_j = √theta Z + √(1 - theta) e_j, it is taken over whichever of Z and e_j has the smaller
    factor, so that the integrand is smooth.
    """
    common, specific = np.sqrt(theta), np.sqrt(1 - theta)
    if specific == 0:
        return np.asarray(special.ndtr(x.min(axis=1)))
    total = np.zeros(len(x))
    for node, weight in zip(_NORMAL_NODES, _NORMAL_WEIGHTS, strict=True):
        if common <= specific:
            total += weight * special.ndtr((x - common * node) / specific).prod(axis=1)
            continue
        for j in range(x.shape[1]):  # the variable that bounds Z most tightly, with e_j = node
            others = special.ndtr(node + (np.delete(x, j, axis=1) - x[:, [j]]) / specific).prod(
                axis=1
            )
            total += weight * special.ndtr((x[:, j] - specific * node) / common) * others
    return total


def _negative_cdf(x: FloatArray, theta: float) -> float:
    """Integrate over the common variable Z, whose factor is now imaginary.

    Near the lowest theta the integrand oscillates for long on the real axis, so the path is
    turned to the side where the oscillation becomes decay.
    """
    direction = np.exp(1j * _RAY_ANGLE * np.tanh(x.sum() / x.size**0.5))
    z = direction * _DISTANCES
    standardised = (x - 1j * np.sqrt(-theta) * z[:, None]) / np.sqrt(1 - theta)
    integrand = np.exp(special.log_ndtr(standardised).sum(axis=1) - z**2 / 2)
    return float(np.sqrt(2 / np.pi) * (direction * integrand).real @ _DISTANCE_WEIGHTS)


def _parabola(u: FloatArray) -> FloatArray:
    """Return u (u - 1), the profile of Example 3.1."""
    return (u * (u - 1))[:, None]


def _u_log_u(u: FloatArray) -> FloatArray:
    """Return u log u, the profile of Example 3.2."""
    return np.asarray(u * np.log(u))[:, None]


class FGM(BuiltIn):
    """Section 3.2: any d - 1 of the variables are independent, so only the full set has a drift."""

    name = "fgm"
    _profiles = staticmethod(_parabola)

    def _profile_weights(self, order: int, d: int) -> float:
        return (-1.0) ** d * (order == d)  # so that the drift is the product of u (1 - u)

    def _theta_range(self, d: int) -> tuple[float, float]:
        return -1.0, 1.0

    def _tau(self, theta: float) -> float:
        return 2 * theta / 9

    def _cdf(self, u: FloatArray, theta: float) -> FloatArray:
        return np.asarray(u.prod(axis=1) * (1 + theta * (1 - u).prod(axis=1)))

    def _draw(self, n: int, d: int, theta: float, rng: np.random.Generator) -> FloatArray:
        u = rng.random((n, d))
        u[:, -1] = _linear_quantile(u[:, -1], theta * (1 - 2 * u[:, :-1]).prod(axis=1))
        return u


class SecondFGM(BuiltIn):
    """The form of Remark 3.1, with the drifts of Ali-Mikhail-Haq.

    Its density is 1 + theta * (d - 1 + product of 2 u_j - sum of 2 u_j), and its margins are of
    the same form.
    """

    name = "fgm2"
    _profiles = staticmethod(_parabola)

    def _theta_range(self, d: int) -> tuple[float, float]:
        # The density is extreme at corners of the cube: the low end is -1 / (2^d - d - 1).
        return math.ldexp(-1 / (1 - math.ldexp(d + 1, -d)), -d), 1 / (d - 1)

    def _tau(self, theta: float) -> float:
        return 2 * theta / 9

    def _cdf(self, u: FloatArray, theta: float) -> FloatArray:
        product = u.prod(axis=1)
        return np.asarray(product * (1 + theta * (product - 1 + (1 - u).sum(axis=1))))

    def _draw(self, n: int, d: int, theta: float, rng: np.random.Generator) -> FloatArray:
        u = rng.random((n, d))
        product, density = np.ones(n), np.ones(n)  # over the variables drawn so far
        for j in range(d):
            slope = theta * (1 - product)
            u[:, j] = _linear_quantile(u[:, j], slope / density)
            density += slope * (1 - 2 * u[:, j])
            product *= 2 * u[:, j]
        return u


def _linear_quantile(p: FloatArray, slope: FloatArray) -> FloatArray:
    """Return the quantiles of the density 1 + slope * (1 - 2 u) on (0, 1)."""
    root = np.sqrt(np.maximum((1 + slope) ** 2 - 4 * slope * p, 0))
    return np.asarray(2 * p / (1 + slope + root))


class Frank(BuiltIn):
    """Frank's copula (Example 3.1)."""

    name = "frank"
    _profiles = staticmethod(_parabola)
    _weights = 0.5

    def _theta_range(self, d: int) -> tuple[float, float]:
        return -math.log1p(-_eulerian_root(d - 1)), math.inf

    def _tau(self, theta: float) -> float:
        """Return Kendall's tau, 1 − 4 {1 − D(θ)} / θ, where D is Debye's first function."""
        size = abs(theta)
        if size <= _MILD_FRANK:  # its Taylor series, with Bernoulli's numbers written by ζ
            even = 2 * _TAYLOR_TERMS
            terms = (
                -8 * special.zeta(even) * (-1.0) ** _TAYLOR_TERMS / (even + 1) / (2 * np.pi) ** even
            )
            return theta * float(polynomial.polyval(theta**2, terms))
        rest = -math.expm1(-size)
        dilogarithm = float(special.spence(rest))  # of 1 − rest
        debye = (np.pi**2 / 6 - dilogarithm) / size + math.log(rest)
        return math.copysign(1 - 4 * (1 - debye) / size, theta)

    def _cdf(self, u: FloatArray, theta: float) -> FloatArray:
        if theta < -_MILD_FRANK:  # only when d = 2; by logarithms, as exp(−θ) may overflow
            ratio = np.expm1(theta * u).prod(axis=1) / -np.expm1(theta)
            with np.errstate(divide="ignore"):
                exponent = np.log(ratio) - theta * (u.sum(axis=1) - 1)
            return np.asarray(np.logaddexp(0, exponent) / -theta)
        ratios = np.expm1(-theta * u) / np.expm1(-theta)
        if theta <= _MILD_FRANK:
            return np.asarray(-np.log1p(np.expm1(-theta) * ratios.prod(axis=1)) / theta)
        # 1 - product of the ratios is the sum of (1 - ratio) times the ratios before it.
        before = np.cumprod(np.column_stack([np.ones(len(u)), ratios[:, :-1]]), axis=1)
        lowest = u.min(axis=1, keepdims=True)
        terms = -before * np.exp(-theta * (u - lowest)) * np.expm1(-theta * (1 - u))
        total = terms.sum(axis=1) + np.exp(-theta * (1 - lowest[:, 0]))
        return np.asarray(lowest[:, 0] - np.log(total) / theta)

    def _draw(self, n: int, d: int, theta: float, rng: np.random.Generator) -> FloatArray:
        if theta < 0 and d == 2:
            return np.abs([0, 1] - self._draw(n, d, -theta, rng))
        if theta > _MILD_FRANK:
            return self._draw_strong(n, d, theta, rng)
        scale = -np.expm1(-theta)

        def log_derivative(k: int, t: FloatArray) -> FloatArray:
            z = scale * np.exp(-t)
            if k == 0:
                return np.asarray(np.log(np.log1p(-z) / -theta))
            return np.asarray(np.log(_eulerian(k - 1, z)) - k * np.log1p(-z) - t)

        if theta < 0:
            t = _draw_generator_values(log_derivative, n, d, rng)
        else:
            t = rng.standard_exponential((n, d)) / rng.logseries(scale, (n, 1))
        return np.asarray(-np.log1p(-scale * np.exp(-t)) / theta)

    @staticmethod
    def _draw_strong(n: int, d: int, theta: float, rng: np.random.Generator) -> FloatArray:
        """Draw at a large theta, where the frailty V would overflow, by working with log V.

        V has a logarithmic law, which is geometric given a uniform variable (Kemp, 1981).
        """
        level = theta * (1 - rng.random((n, 1)))
        capped = np.minimum(level, _LOG_PRECISION)
        waiting = rng.standard_exponential((n, 1)) / -np.log1p(-np.exp(-capped))
        log_frailty = np.log1p(np.floor(waiting)) + (level - capped)
        log_t = np.log(rng.standard_exponential((n, d))) - log_frailty
        t = np.exp(log_t)
        return np.asarray(-np.logaddexp(log_t + np.log(special.exprel(-t)), -theta - t) / theta)


class AliMikhailHaq(BuiltIn):
    """The Ali-Mikhail-Haq copula (Remark 3.1)."""

    name = "amh"
    _profiles = staticmethod(_parabola)

    def _theta_range(self, d: int) -> tuple[float, float]:
        return _eulerian_root(d), 1.0

    def _tau(self, theta: float) -> float:
        if abs(theta) <= _MILD_AMH:
            k = _TAYLOR_TERMS
            return theta * float(polynomial.polyval(theta, 4 / (3 * k * (k + 1) * (k + 2))))
        return float(1 - 2 * (theta + special.xlog1py((1 - theta) ** 2, -theta)) / (3 * theta**2))

    def _cdf(self, u: FloatArray, theta: float) -> FloatArray:
        value = u[:, 0]
        for other in u.T[1:]:  # an Archimedean copula is associative
            denominator = 1 - theta + theta * (value + other * (1 - value))
            value = value * other / np.maximum(denominator, INSIDE[0])
        return value

    def _draw(self, n: int, d: int, theta: float, rng: np.random.Generator) -> FloatArray:
        if theta == 1:
            return Clayton()._draw(n, d, 1.0, rng)

        def log_derivative(k: int, t: FloatArray) -> FloatArray:
            z = theta * np.exp(-t)
            return np.asarray(np.log(_eulerian(k, z)) - (k + 1) * np.log1p(-z) - t)

        if theta < 0:
            t = _draw_generator_values(log_derivative, n, d, rng)
        else:
            t = rng.standard_exponential((n, d)) / rng.geometric(1 - theta, (n, 1))
        return np.asarray(1 / (1 + np.expm1(t) / (1 - theta)))


class Clayton(BuiltIn):
    """Clayton's copula (Example 3.2), with the negative values of theta that give a copula."""

    name = "clayton"
    _profiles = staticmethod(_u_log_u)
    _only_pairs = True

    def _theta_range(self, d: int) -> tuple[float, float]:
        return -1 / (d - 1), math.inf

    def _tau(self, theta: float) -> float:
        return theta / (theta + 2)

    def _cdf(self, u: FloatArray, theta: float) -> FloatArray:
        logs = np.log(np.sort(u, axis=1))
        if theta < 0:
            excess = np.maximum(np.expm1(-theta * logs).sum(axis=1), -1)
            with np.errstate(divide="ignore"):  # the copula is 0 near the origin
                return np.asarray(np.exp(-np.log1p(excess) / theta))
        lowest, rest = logs[:, :1], logs[:, 1:]
        excess = -(np.exp(theta * (lowest - rest)) * np.expm1(theta * rest)).sum(axis=1)
        return np.asarray(np.exp(lowest[:, 0] - np.log1p(excess) / theta))

    def _draw(self, n: int, d: int, theta: float, rng: np.random.Generator) -> FloatArray:
        # The conditional laws invert in closed form: each new variable multiplies
        # 1 + sum of (u_j^-theta - 1) by exp(step). At the lowest theta the last step is infinite.
        with np.errstate(divide="ignore"):
            steps = theta * rng.standard_exponential((n, d))
            steps /= np.maximum(1 + theta * np.arange(d), 0)
            before = np.cumsum(np.column_stack([np.zeros(n), steps[:, :-1]]), axis=1)
            if theta < 0:
                log_power = np.log1p(np.exp(before) * np.expm1(steps))
            else:
                log_power = np.logaddexp(0, before + steps + np.log(-np.expm1(-steps)))
        return np.asarray(np.exp(-log_power / theta))


class GumbelBarnett(BuiltIn):
    """The Gumbel-Barnett copula (Remark 3.2), of negative dependence.

    Its range of theta is [0, 1] only for d = 2.
    """

    name = "gumbel_barnett"
    _profiles = staticmethod(_u_log_u)
    _weights = -1.0
    _only_pairs = True

    def _theta_range(self, d: int) -> tuple[float, float]:
        if d > _MAX_BARNETT_DIMENSION:
            raise ValueError(f"d must be at most {_MAX_BARNETT_DIMENSION} for {self.name!r}.")
        return 0.0, float(1 / _touchard_roots(d)[-1])

    def _tau(self, theta: float) -> float:
        """Return Kendall's tau, −exp(2 / θ) E₁(2 / θ)."""
        nodes, weights = special.roots_laguerre(_LAGUERRE_NODES)
        return -theta * float(weights @ (1 / (2 + theta * nodes)))

    def _cdf(self, u: FloatArray, theta: float) -> FloatArray:
        with np.errstate(over="ignore"):
            return np.asarray(np.exp(-np.expm1(np.log1p(-theta * np.log(u)).sum(axis=1)) / theta))

    def _draw(self, n: int, d: int, theta: float, rng: np.random.Generator) -> FloatArray:
        def log_derivative(k: int, t: FloatArray) -> FloatArray:
            growth = np.expm1(theta * t)
            factors = np.log1p(growth - theta * _touchard_roots(k)[:, None])
            return np.asarray(factors.sum(axis=0) - growth / theta)

        t = _draw_generator_values(log_derivative, n, d, rng)
        return np.asarray(np.exp(-np.expm1(theta * t) / theta))


class GumbelHougaard(BuiltIn):
    """Example 3.3, where theta is Kendall's tau.

    Its drift is the integral over t > 0 of the product of u_j^(1 + t) - u_j, divided by t².
    """

    name = "gumbel"
    _upper_end_included = False
    _weights = _GUMBEL_STEP / _GUMBEL_POWERS

    @staticmethod
    def _profiles(u: FloatArray) -> FloatArray:
        return np.asarray(u[:, None] * np.expm1(np.log(u)[:, None] * _GUMBEL_POWERS))

    def _theta_range(self, d: int) -> tuple[float, float]:
        return 0.0, 1.0

    def _tau(self, theta: float) -> float:
        return theta

    def _drift_information(self, subset: tuple[int, ...], d: int) -> float:
        return math.inf  # ċ grows like one over the distance to the upper corner

    def _cdf(self, u: FloatArray, theta: float) -> FloatArray:
        logs = np.log(-np.log(np.clip(u, None, INSIDE[1])))
        return np.asarray(
            np.exp(-np.exp((1 - theta) * special.logsumexp(logs / (1 - theta), axis=1)))
        )

    def _draw(self, n: int, d: int, theta: float, rng: np.random.Generator) -> FloatArray:
        # V is positive stable of index 1 - theta; this is V to that power (Kanter, 1975).
        index, angle = 1 - theta, np.pi * (1 - rng.random((n, 1)))
        power = np.sin(index * angle) ** index / np.sin(angle)
        power *= (np.sin(theta * angle) / rng.standard_exponential((n, 1))) ** theta
        return np.asarray(np.exp(-(rng.standard_exponential((n, d)) ** index) / power))


def _eulerian(k: int, z: FloatArray) -> FloatArray:
    """Evaluate the Eulerian polynomial A_k (1, 1, 1 + z, ...) from its first root up to 0."""
    return np.asarray(polynomial.polyval(np.ldexp(z, k), _scaled_eulerian(k)))


@lru_cache(maxsize=256)
def _eulerian_root(k: int) -> float:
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
def _touchard_roots(k: int) -> FloatArray:
    """Return the roots of p_k, in increasing order, where p_0 = 1 and p_{k+1} = a (p_k - p_k').

    The new roots are 0 and the solutions of sum 1 / (a - root) = 1, which are eigenvalues.
    """
    if k == 0:
        return np.empty(0)
    return np.append(0.0, np.linalg.eigvalsh(np.diag(_touchard_roots(k - 1)) + 1))


def _draw_generator_values(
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
