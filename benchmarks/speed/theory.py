"""Time the theory: many tail probabilities beside gx2's Imhof, power curves, and Table 3."""

import importlib.util
import subprocess
import sys
import time
import warnings

import numpy as np
from harness import chosen

import dependogram as dg

POINTS = 10_000
PEER_POINTS = 50  # gx2 takes one point at a time, so its time is scaled up from these
PEER_WEIGHTS = 1000


def timed(function, *arguments):
    start = time.perf_counter()
    result = function(*arguments)
    return time.perf_counter() - start, result


def in_new_process(statement):
    """Return the seconds that a statement takes with empty caches, and those of the process."""
    program = (
        "import time, numpy as np, dependogram as dg\n"
        f"start = time.perf_counter(); {statement}; print(time.perf_counter() - start)"
    )
    total, output = timed(subprocess.check_output, [sys.executable, "-c", program])
    return float(output), total


def true_tail(x):
    """Return P(B_A > x) for a pair, to many digits, by a route that shares nothing with ours.

    The sum over one index has a closed form, which leaves the transform as a product of
    (z / sin z)^(1/2), z = sqrt(2 s) / (π j). It is integrated on a parabola with mpmath.
    """
    import mpmath

    listed = 30
    # Beyond those j, log(z / sin z) is summed through its power series in z².
    series = [mpmath.zeta(2 * r) * mpmath.zeta(2 * r, listed + 1) / r for r in range(12, 0, -1)]

    def log_transform(v):  # at s = v π^4 / 2, so that the first singularity is v = 1
        total = mpmath.polyval([*series, 0], v)
        for j in range(1, listed + 1):
            z = mpmath.pi * mpmath.sqrt(v) / j  # above the real axis, so this branch is continuous
            total += (
                mpmath.log(2 * z) - mpmath.log(1 - mpmath.exp(2j * z)) + 1j * (z - mpmath.pi / 2)
            )
        return total / 2

    rate = mpmath.pi**4 / 2 * float(x)
    gap = min(0.5, 1 / rate)

    def integrand(t):
        v = 1 - gap + gap * (t * t / 4 + 1j * t)
        return (mpmath.exp(log_transform(v) - (v - 1) * rate) / v * gap * (t / 2 + 1j)).imag

    end = mpmath.sqrt(160 / (rate * gap))
    integral = mpmath.quad(integrand, [0, 1, 3, end / 2, end], method="gauss-legendre")
    return float(mpmath.exp(-rate) * integral / mpmath.pi)


def tails():
    x = np.linspace(0.01, 0.3, POINTS)
    ours, _ = timed(lambda: dg.limit_law("A2", 2).sf(x))
    print(f"{POINTS} tail probabilities of a pair's law, building it included: {ours:.4f} s")
    if not importlib.util.find_spec("gx2"):
        print("gx2 is not installed, so there is no comparison.")
        return
    import gx2

    indices = np.arange(1, PEER_WEIGHTS + 1)
    weights = 1 / (np.pi**2 * np.sort(np.outer(indices, indices), axis=None)[:PEER_WEIGHTS]) ** 2

    def imhof(point, offset=0.0):
        ones = np.ones(PEER_WEIGHTS)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            p = gx2.cdf(point, weights, ones, 0 * ones, 0, offset, side="upper", method="imhof")
        return float(np.ravel(p)[0])

    each = timed(lambda: [imhof(point) for point in x[:: POINTS // PEER_POINTS]])[0] / PEER_POINTS
    print(
        f"gx2's Imhof on the {PEER_WEIGHTS} largest weights: {1000 * each:.1f} ms a point "
        f"({PEER_POINTS} timed), so we are {each * POINTS / ours:,.0f} times as fast"
    )
    if not importlib.util.find_spec("mpmath"):
        print("mpmath is not installed, so errors are not measured.")
        return
    print("Relative errors; gx2+ is given the mean of the other weights as an offset")
    print(f"{'x':>6}{'true tail':>12}{'ours':>10}{'gx2':>10}{'gx2+':>10}")
    checked = np.array([0.03, 0.06, 0.2, 0.5, 2.0, 13.0])
    batch = dg.limit_law("A2", 2).sf(np.append(checked, x))  # as timed: among many points
    for point, value in zip(checked, batch, strict=False):
        truth = true_tail(point)
        values = value, imhof(point), imhof(point, 1 / 36 - weights.sum())
        print(f"{point:6}{truth:12.3e}" + "".join(f"{abs(v / truth - 1):10.0e}" for v in values))


def powers():
    print("\nA 100-point power curve (Frank, d = 3), first call in a new process")
    for name in "LWMBT":
        call = f"dg.local_power('{name}', 'frank', 3, np.linspace(0, 15, 100))"
        print(f"  {name}: {in_new_process(call)[0]:.3f} s")
    print("\nOne power at the largest sizes (Frank), first call in a new process")
    for name, d in [("L", 10), ("M", 10), ("B", 10), ("T", 10), ("L2", 100), ("T2", 100)]:
        call = f"dg.local_power('{name}', 'frank', {d}, 1)"
        print(f"  {name}, d = {d}: {in_new_process(call)[0]:.3f} s")


def efficiencies():
    inside, total = in_new_process("dg.efficiency_table()")
    print(f"\nThe efficiency table, 8 by 7: {inside:.2f} s; {total:.2f} s with Python's start")
    inside = in_new_process("dg.efficiency_table(kernel='normal', reference='optimal')")[0]
    print(f"The same with normal scores, against the optimal test: {inside:.2f} s")


if __name__ == "__main__":
    tasks = {task.__name__: task for task in (tails, powers, efficiencies)}
    for name in chosen(__doc__, tasks):
        tasks[name]()
