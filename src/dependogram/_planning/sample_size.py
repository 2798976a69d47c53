"""The sample size at which a test reaches a target power.

Local power (Section 5) gives a formula for it. From there, if there is one, a few rounds of
simulation search for the size at which a noisy, increasing power meets its target.
Where the samples would be too long, shorter ones stand in for them, and the result is carried over.
"""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
from scipy import special

from .._input.options import check_choice, check_probability, check_rng
from .._input.table import MIN_ROWS
from .._kernels import KERNELS
from .._null.rows_needed import limit_rows_needed
from .._parallel.runner import Runner
from .._theory.combined_laws import OPTIMAL, Limit, check_level, check_statistic, no_power_message
from .._theory.limit_laws import THEORY_KERNELS
from .._theory.local_power import delta_for_power, exact_power
from .._types import KernelName, Seed, Statistic, Workers
from .._warnings import AccuracyWarning, warn
from ..families import Family
from .simulate_power import (
    TRIAL_ROWS,
    Effort,
    PowerSimulation,
    Sampler,
    Scenario,
    resolve_alternative,
)

SizeMethod: TypeAlias = Literal["auto", "local"] | str

# Closer to 1, the target would be within the error of the computed power.
_LARGEST_POWER = 1 - 1e-6
# All the subsets of 10 variables, or the pairs of 45. With more, even short samples take minutes.
_MAX_SUBSETS = 1013
# These kernels have no formula, so the search starts from that of the Cramér–von Mises kernel.
_WITHOUT_FORMULA = KERNELS.keys() - set(THEORY_KERNELS)
# At a power of 0.8, the formula misses by about max(floor, slope × skewness) / √n, where the
# skewness is the score's. Both are fitted to simulations of the built-in families.
_MISS_FLOOR, _MISS_SLOPE, _FITTED_POWER = 0.25, 0.5, 0.8
_LARGEST_MISS = 0.03
# A score with heavy tails, as Gumbel–Hougaard's, has no skewness. It gets this much a variable.
_MOST_SKEWNESS = 2.0
# The skewness is that of at most this many variables, on a grid of about this many cells.
_MAX_VARIABLES, _CELLS = 5, 10**5
# The levels that are simulated. A resampled null needs about 250 / alpha replicates.
_LEVELS = (0.001, 0.5)
# Closer to alpha the power hardly moves with n; closer to 1, misses are too rare to count.
_MIN_GAIN, _MAX_POWER = 0.1, 0.99
# Samples have at most the first number of rows if the correction can be extrapolated from there,
# and at most the second if it cannot.
_USUAL_ROWS, _LONG_ROWS = 1000, 5000
# It can be extrapolated from this many times the rows that the limit laws need, where the terms in
# 1 / n are small.
_SETTLED = 4
# Where theta cannot be raised to shorten the samples, they may have up to this many rows.
_MAX_ROWS = 10_000
# Samples are kept short enough for the search to take about this many nominal seconds.
_MAX_SECONDS = 60.0
# They are shortened by steps of this factor, but to no fewer rows than this, which say little.
_SHORTENING, _SHORT_ROWS = 0.8, 200
# This share of the size is worth about 0.01 in power, where one row may be worth 0.04.
_SLACK = 0.02
# A raised theta stays this far inside the range, whose end may be excluded.
_INSIDE = 1 - 1e-9
# The Monte Carlo error of all the rounds together: a quarter of the 0.025 that is promised.
# Near a power of 1 it is this share of the chance of a miss instead.
_STANDARD_ERROR, _SHARE_OF_MISSES = 0.006, 1 / 8
# A sample with ties takes a hundred times as long, so such a search gets this share of the effort.
_TIED_SHARE = 0.45
# Without a formula, the search starts from this many rows.
_FIRST_SIZE = 50.0
# The fitted line holds up to the first multiple of the largest size simulated. The search stops
# once it points beyond the second, and this share of the effort measures the power at that size.
_IN_REACH, _OUT_OF_REACH, _LAST_SHARE = 1.15, 2.0, 1 / 4
# That power contradicts the formula if they are this many standard errors apart.
_CONTRADICTS = 3.0
# Cheap rounds go on until one lands this close to the target, in probits, or there are this many.
_PILOT_SHARE, _CLOSE, _MAX_PILOTS = 1 / 32, 0.35, 10
# The rest of the effort. Each round is placed by those before it, so the largest comes last.
_SHARES = (1 / 8, 1 / 4, 5 / 8)
# A round's null has at least this many replicates beyond its critical value.
_MIN_TAIL = 5
# One round moves the square root of the size by at most this factor.
_MAX_STEP = 2.0
# In the limit, probit(power) is nearly a line in the square root of the size. At size 0 the line is
# below probit(alpha) by this share of its rise to the target, give or take the second.
_DIP, _DIP_ERROR = 0.4, 0.4
# A round that is z probits from the target may be off the line by this times z².
_BEND = 0.15


def sample_size(
    statistic: Statistic,
    family: str | Family | Sampler,
    d: int,
    theta: Any,
    power: float = 0.8,
    alpha: float = 0.05,
    *,
    kernel: KernelName = "cvm",
    method: SizeMethod = "auto",
    rng: Seed = 0,
    workers: Workers = 1,
    progress: bool | None = None,
) -> int:
    """Return the number of rows at which `independence_test` has the given power.

    It searches by simulation, from a large-sample formula's answer if there is one. That takes
    seconds for a few variables, and up to minutes for many, or with ties or ``kernel="adaptive"``.

    Parameters
    ----------
    statistic : str or dict
        The test, named as in `local_power`.
    family : str, Family or callable
        A copula family, or your own ``sampler(n, d, theta, rng)``, as in `simulate_power`. Its
        columns may be tied or nominal.
    d : int
        Number of variables.
    theta : float
        The dependence to detect: not 0, and within the family's ``theta_range(d)``. The family's
        ``theta_from_tau`` finds it from Kendall's tau. A sampler gets it as it is.
    power : float, default 0.8
        The target, above ``alpha``.
    alpha : float, default 0.05
        Level of the test.
    kernel : {"cvm", "adaptive", "spearman", "normal", "savage"}, default "cvm"
        As in `independence_test`.
    method : {"auto", "local"}, default "auto"
        ``"local"`` is the formula alone: the smallest n at which `local_power`, at delta =
        theta * sqrt(n), is ``power``. It is quick, and often far too small. The adaptive kernel
        has none, nor has a sampler.
    rng : int or numpy.random.Generator, default 0
        The seed of the simulation. It is fixed, so the same arguments give the same answer.
    workers, progress
        As in `independence_test`. They do not change the answer.

    Returns
    -------
    int
        The number of rows; never fewer than a pair of columns needs to reach ``alpha``.

    Raises
    ------
    ValueError
        If the statistic has no local power, and simulation finds next to no power or cannot be run.

    Warns
    -----
    AccuracyWarning
        If simulation could not reach the answer, and it is likely to miss the power by over 0.03.

    See Also
    --------
    simulate_power : The power at a given n.

    Notes
    -----
    The formula is that of Section 5 of Genest, Quessy and Rémillard (2007). The search fits
    probit(power) against sqrt(n) over a few rounds of simulation, to a standard error of about
    0.007, or 0.01 with ties. The power at the answer is within about 0.025 of the target (0.03 with
    ties), or above it where one row is a big step.

    Work is bounded by four rules, under which that accuracy is not assured:

    - Samples of a built-in family have at most 1,000 rows; up to 5,000 with large subsets or the
      adaptive kernel; and fewer if they would take minutes. For a larger answer theta is raised
      instead, and the correction is shrunk in proportion. The adaptive kernel's is kept whole.
    - Where theta cannot be raised, and yours never is, samples have at most 10,000 rows. A larger
      answer is the formula's if it holds for such samples. Else it is extrapolated, with a warning.
    - A level outside 0.001 to 0.5, or a power outside alpha + 0.1 to 0.99, gets the relative
      correction of the nearest one inside; with a warning if there is no formula.
    - The formula stands uncorrected for ``"optimal"``, for a family with no working sampler, and
      for more than 1,013 subsets. The last two warn if n is small for the skewness of the family's
      score. That is a guide only: families with one derivative can differ in theta².

    A permutation test is taken to have ample resamples: give it at least 100 / alpha.

    Examples
    --------
    >>> theta = dg.families.clayton.theta_from_tau(1 / 3)
    >>> dg.sample_size("T", "clayton", 2, theta)
    35
    >>> dg.sample_size("T", "clayton", 2, theta, method="local")
    15
    """
    is_local = check_choice("method", method, ("auto", "local")) == "local" or statistic == OPTIMAL
    is_borrowed = not is_local and isinstance(kernel, str) and kernel in _WITHOUT_FORMULA
    family, target = resolve_alternative(family), _check_target(power, alpha)
    generator, runner = check_rng(rng), Runner.requested(workers, progress)
    formula, cure = None, "Check that the sampler makes the columns depend on each other."
    if isinstance(family, Family):
        theory = "cvm" if is_borrowed else kernel
        limit = check_statistic(statistic, d, theory)
        if (theta := family._check_theta(theta, limit.d)) == 0:
            raise ValueError("theta = 0 is independence, where the power is alpha at every n.")
        can_draw = not is_local and _can_draw(family, limit.d, theta, is_borrowed)
        try:
            _check_local_power(statistic, family, limit.d, theory)
            formula = Formula(limit, family, theta)
        except ValueError as error:
            if not can_draw or limit.size > _MAX_SUBSETS:
                raise
            cure = str(error)
        if formula and is_local:
            return target.rounded(formula.size(*target))
        if formula and not can_draw:
            why = "Give the family a working sampler=, and simulation will correct it."
            return target.rounded(formula.size_with_warning(*target, why))
    elif is_local:
        raise ValueError("method='local' and 'optimal' need a family: a sampler has no formula.")

    near = target.within_reach()
    scenario = Scenario.checked(statistic, family, d, theta, kernel, near.alpha)
    has_formula = formula is not None and not is_borrowed
    if has_formula:
        runner.advise("method='local' (a rougher answer)")
    if formula and formula.limit.size > _MAX_SUBSETS:
        size = None
    else:
        size = Correction(scenario, formula, has_formula, near, generator, runner, cure).size()
    if size is not None:
        return target.rounded(size * _carrying_factor(near, target, formula))
    assert formula is not None
    if has_formula and not scenario.has_ties(TRIAL_ROWS):
        why = "The test is too large to simulate here."
        return target.rounded(formula.size_with_warning(*target, why))
    _warn("is the formula's for untied data and kernel='cvm', as the test has too many subsets")
    return target.rounded(formula.size(*target))


def _carrying_factor(near: Target, target: Target, formula: Formula | None) -> float:
    """Return the size for ``target`` over that for the nearest that can be simulated."""
    if near == target:
        return 1.0
    if formula:
        return formula.size(*target) / formula.size(*near)
    _warn(f"was simulated for a power of {near.power:g} at the level {near.alpha:g}")
    # Without a formula, it is the ratio for a two-sided test of a normal mean.
    wanted, tried = (
        special.ndtri(power) - special.ndtri(alpha / 2) for power, alpha in (target, near)
    )
    return float(wanted / tried) ** 2


def _warn(basis: str) -> None:
    """Say that an answer was carried over from another problem."""
    warn(f"This sample size {basis}. It may be far off for this request.", AccuracyWarning)


def _check_local_power(statistic: Statistic, family: Family, d: int, kernel: KernelName) -> None:
    """Refuse a test with no local power, and name one that has some."""
    if check_statistic(statistic, d, kernel).has_power(family):
        return
    cure = "Only simulation, with a sampler, can find an effect of the order of theta²."
    for other, advice in {"cvm": "Use 'T' with kernel='cvm'.", kernel: "Use 'T'."}.items():
        with contextlib.suppress(ValueError):  # T may have too many subsets for the theory
            if check_statistic("T", d, other).has_power(family):
                cure = advice
    raise ValueError(f"{no_power_message(statistic, family, d, kernel)} {cure}")


def _check_target(power: float, alpha: float) -> Target:
    """Return the power and the level, if some sample size can reach that power."""
    alpha, power = check_level(alpha), check_probability("power", power)
    if not alpha < power <= _LARGEST_POWER:
        raise ValueError(
            f"power must be above alpha = {alpha:g} and at most {_LARGEST_POWER:g}, not {power}."
        )
    return Target(power, alpha)


def _can_draw(family: Family, d: int, theta: float, is_needed: bool) -> bool:
    """Say whether the family has a sampler that works here; a user's may not take every d."""
    try:
        family.sample(TRIAL_ROWS, d, theta, rng=0)
    except Exception:
        if is_needed:
            raise
        return False
    return True


@dataclass(frozen=True)
class Formula:
    """The local power of a test against a family, at δ = θ √n."""

    limit: Limit
    family: Family
    theta: float

    def size(self, power: float, alpha: float) -> float:
        """Return the n, not rounded, at which the local power is ``power``."""
        return (delta_for_power(self.limit, self.family, power, alpha) / self.theta) ** 2

    def power(self, n: float, alpha: float) -> float:
        """Return the local power at n rows."""
        delta = np.array([abs(self.theta) * math.sqrt(n)])
        return float(exact_power(self.limit, self.family, delta, alpha)[0])

    def size_with_warning(self, power: float, alpha: float, why: str) -> float:
        """Return `size`, and warn if it is likely to miss. ``why`` says why it is not corrected."""
        size = self.size(power, alpha)
        miss = max(_MISS_FLOOR, _MISS_SLOPE * score_skewness(self.family, self.limit.d))
        miss *= power * (1 - power) / (_FITTED_POWER * (1 - _FITTED_POWER))
        if miss / math.sqrt(size) > _LARGEST_MISS:
            warn(
                f"This sample size is the large-sample formula's, and with so few rows the power "
                f"may well miss {power:g} by more than {_LARGEST_MISS}. {why} To take the formula "
                "as it is, pass method='local'.",
                AccuracyWarning,
            )
        return size


def score_skewness(family: Family, d: int) -> float:
    """Return the absolute skewness of ċ under independence, from its means on a grid's cells.

    Local power is the first term of an expansion in 1 / √n, and the next grows with this skewness.
    That term also has the copula's second derivative in theta, which Ċ does not determine.
    """
    count = min(d, _MAX_VARIABLES)
    if family._exchangeable:
        d = count
    # The variables that matter most are those in which Ċ is furthest from linear.
    probes = np.random.default_rng(0).random((100, d)) ** (1 / d)
    values, bends = family.derivative(probes), np.empty(d)
    for j, alone in enumerate(np.eye(d, dtype=bool)):
        linear = probes[:, j] * family.derivative(np.where(alone, 1, probes))
        bends[j] = np.abs(values - linear).sum()
    cells = round(_CELLS ** (1 / count))
    edges = np.sin(np.linspace(0, np.pi / 2, cells + 1)) ** 2  # finer in the corners
    points = np.ones((*[cells + 1] * count, d))
    points[..., np.argsort(-bends)[:count]] = np.stack(np.meshgrid(*[edges] * count), axis=-1)
    masses = family.derivative(points)
    for axis in range(count):
        masses = np.diff(masses, axis=axis)
    score = masses / functools.reduce(np.multiply.outer, [np.diff(edges)] * count)
    variance = float(np.vdot(masses, score))
    skewness = float(np.vdot(masses, score**2)) / variance**1.5 if variance else 0.0
    return min(abs(skewness), _MOST_SKEWNESS * count)


class Target(NamedTuple):
    """A power to reach, at a level."""

    power: float
    alpha: float

    def effort(self, share: float, *, resamples: bool) -> Effort:
        """Return a share of the draws that give the power its promised standard error.

        If the null is resampled, its replicates and the samples each get half of the variance.
        """
        variance = min(_STANDARD_ERROR, _SHARE_OF_MISSES * (1 - self.power)) ** 2 / (1 + resamples)
        variance /= share * _density(self.power) ** 2
        tail = max(math.ceil(self.alpha * _probit_variance(self.alpha) / variance), _MIN_TAIL)
        return Effort(
            math.ceil(_probit_variance(self.power) / variance),
            math.ceil(tail / self.alpha) - 1 if resamples else 0,  # so a p-value can equal alpha
        )

    def gap(self, seen: _Round) -> tuple[float, float]:
        """Return how far a round's power is above the target, in probits, and the error of that."""
        samples, replicates = seen.effort
        power = (seen.rejections + 0.5) / (samples + 1)
        gap = float(special.ndtri(power) - special.ndtri(self.power))
        shared = _probit_variance(self.alpha) / replicates if replicates else 0.0
        return gap, math.sqrt(_probit_variance(power) / samples + shared + (_BEND * gap**2) ** 2)

    def within_reach(self) -> Target:
        """Return the nearest target that a simulation can measure."""
        alpha = min(max(self.alpha, _LEVELS[0]), _LEVELS[1])
        return Target(min(max(self.power, alpha + _MIN_GAIN), _MAX_POWER), alpha)

    def rounded(self, size: float) -> int:
        """Round up, to no fewer rows than a test needs to reject."""
        # A pair of columns has n! orderings, and its two extreme ones must be as rare as alpha.
        fewest = next(n for n in itertools.count(MIN_ROWS) if 2 / math.factorial(n) <= self.alpha)
        return max(fewest, math.ceil(size))


@dataclass
class Correction:
    """The search for a scenario's sample size.

    If n rows of a built-in family are too many to simulate, fewer are drawn with a larger theta.
    They have the same delta = theta * sqrt(n), and so the same local power (Section 5).
    """

    scenario: Scenario
    formula: Formula | None  # where the search starts
    has_formula: bool  # whether that is this kernel's, and so is right in the limit without ties
    target: Target
    rng: np.random.Generator
    runner: Runner
    cure: str  # for a test that shows no power

    def __post_init__(self) -> None:
        scenario, affordable = self.scenario, self._affordable_rows()
        # The factor by which theta may be raised. A user's family may not have said its range.
        self._largest_factor = 1.0
        if self.formula and scenario.is_built_in:
            end = self.formula.family.theta_range(scenario.d)[scenario.theta > 0]
            self._largest_factor = float(max(_INSIDE * end / scenario.theta, 1.0))
        # The largest size that affordable rows can imitate, at the family's largest theta.
        self._largest_size = float(np.floor(affordable * self._largest_factor**2))
        # The rows beyond which theta is raised instead.
        self._enough_rows = min(_LONG_ROWS, affordable)
        if self.has_formula:
            test = PowerSimulation(scenario, _USUAL_ROWS).choice.test
            settled = _SETTLED * limit_rows_needed(test, scenario.alpha)[0]
            self._enough_rows = min(max(settled, _USUAL_ROWS), self._enough_rows)

    def size(self) -> float | None:
        """Return the size that meets the target; None if the formula's stands, as too large."""
        largest = self._largest_size
        start = self.formula.size(*self.target) if self.formula else _FIRST_SIZE
        if start > largest and self.has_formula and self.scenario.is_built_in:
            return None
        size = _search(self._simulate, start, self.target, largest)
        if size > _IN_REACH * largest:
            return self._extrapolated(start)
        if self.has_formula and self._largest_factor > 1:
            # To first order, log(size / formula) is proportional to theta. Simulating m rows in
            # place of n multiplied theta by sqrt(n / m), so the logarithm is divided by as much.
            size = start * (size / start) ** math.sqrt(min(self._rows(size) / size, 1.0))
        return _trimmed(size)

    def _extrapolated(self, start: float) -> float | None:
        """Go on from the power at the largest size, with a warning unless it is the formula's."""
        seen, alpha = self._simulate(self._largest_size, _LAST_SHARE), self.target.alpha
        power = seen.rejections / seen.effort.samples
        if self.formula and self.has_formula and not self.scenario.has_ties(self._rows(seen.size)):
            gap, error = Target(self.formula.power(seen.size, alpha), alpha).gap(seen)
            if start > seen.size and abs(gap) < min(_CONTRADICTS * error, _CLOSE):
                return None
        reached = (
            f"The power is only {power:.2f} at {seen.size:,.0f} rows, the most that are simulated "
            "for this test"
        )
        if power >= alpha + _MIN_GAIN:
            size, basis = _crossing([seen], self.target, math.inf), "extrapolated from there"
        elif self.formula:
            size, basis = max(start, seen.size), "from a formula that does not hold for it"
        else:
            raise ValueError(f"{reached}. {self.cure}")
        warn(
            f"{reached}. The sample size is {basis}, and may be far off. "
            "Check it with simulate_power.",
            AccuracyWarning,
        )
        return size

    def _simulate(self, size: float, share: float) -> _Round:
        """Spend a share of the Monte Carlo effort on the power at about this sample size."""
        size = self.target.rounded(_trimmed(min(size, self._largest_size)))
        n, scenario = self._rows(size), self.scenario
        if n < size:
            factor = min(math.sqrt(size / n), self._largest_factor)
            scenario = dataclasses.replace(scenario, theta=scenario.theta * factor)
        simulation = PowerSimulation(scenario, n)
        if simulation.has_ties:
            effort = self.target.effort(_TIED_SHARE * share, resamples=False)
        else:
            effort = self.target.effort(share, resamples=simulation.resamples)
        rejections = simulation.rejections(effort, self.rng, self.runner)
        return _Round(float(size), rejections, effort)

    def _rows(self, size: float) -> int:
        """Return how many rows are simulated, with theta raised to match, for this sample size."""
        return math.ceil(max(min(size, self._enough_rows), size / self._largest_factor**2))

    def _affordable_rows(self) -> int:
        """The most rows at which the whole search stays within its budget of work."""
        rows = _MAX_ROWS
        while rows > _SHORT_ROWS:
            simulation = PowerSimulation(self.scenario, rows)
            effort = self.target.effort(1.0, resamples=simulation.resamples)
            if simulation.seconds(effort) <= _MAX_SECONDS:
                return rows
            rows = int(_SHORTENING * rows)
        return _SHORT_ROWS


def _trimmed(size: float) -> float:
    """Take off a fraction of a row that is not worth rounding up for."""
    return size - min(_SLACK * size, 0.5)


class _Round(NamedTuple):
    """The outcome of one simulation of the power, at one sample size."""

    size: float
    rejections: int
    effort: Effort


def _search(
    simulate: Callable[[float, float], _Round],
    start: float,
    target: Target,
    largest: float = math.inf,
) -> float:
    """Return the size that meets the target, or soon one that is far beyond the ``largest``.

    ``simulate(size, share)`` spends a share of the effort at that size, or the nearest that it can.
    """
    rounds: list[_Round] = []
    size = start
    for _ in range(_MAX_PILOTS):
        rounds.append(simulate(size, _PILOT_SHARE))
        size = _crossing(rounds, target)
        if rounds[-1].size >= largest and size > _OUT_OF_REACH * largest:
            return size
        if abs(target.gap(rounds[-1])[0]) < _CLOSE:
            break
    for share in _SHARES:
        rounds.append(simulate(size, share))
        size = _crossing(rounds, target)
    return size


def _crossing(rounds: list[_Round], target: Target, max_step: float = _MAX_STEP) -> float:
    """Fit probit(power) as a line in √size to all the rounds, and solve it for the target.

    The line's expected height at size 0 enters as one more point with a wide error, so that a
    single round is enough to give a line.
    """
    rise = float(special.ndtri(target.power) - special.ndtri(target.alpha))
    at_zero = -(1 + _DIP) * rise, _DIP_ERROR * rise
    gaps, errors = np.transpose([at_zero, *map(target.gap, rounds)])
    last = rounds[-1].size
    roots = np.sqrt([0.0, *(seen.size / last for seen in rounds)])
    slope, intercept = np.polyfit(roots, gaps, 1, w=1 / errors)
    step = -intercept / slope if slope > 0 else _MAX_STEP
    return last * float(np.clip(step, 1 / _MAX_STEP, max_step)) ** 2


def _density(probability: float) -> float:
    """Return the normal density at the quantile."""
    return math.exp(-(float(special.ndtri(probability)) ** 2) / 2) / math.sqrt(2 * math.pi)


def _probit_variance(probability: float) -> float:
    """Return the variance of the probit of a frequency, times the number of draws."""
    return probability * (1 - probability) / _density(probability) ** 2
