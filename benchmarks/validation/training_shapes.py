"""The random shapes on which the adaptive kernel's constants were chosen.

Every shape is a function ``(n, rng) -> array`` of n rows that draws its own parameters afresh,
so that it stands for a family. Its noise grows with n, to keep the power middling. Run as a script,
it prints the power of the adaptive and the default kernel on each.
"""

import numpy as np
from harness import (
    header,
    main,
    matching,
    row,
)

import dependogram as dg

MONOTONE, PAIRS, TRIPLES = {}, {}, {}


def shape(registry, at_60, at_200):
    """Register a shape, with its noise at n = 60 and 200 and a power law through the two."""

    def register(draw):
        def sample(n, rng):
            noise = at_60 * (at_200 / at_60) ** (np.log(n / 60) / np.log(200 / 60))
            return draw(n, rng, noise)

        registry[draw.__name__] = sample
        return sample

    return register


def _abscissa(n, rng):
    """Draw uniform or bell-shaped values, mostly within (-1, 1)."""
    return rng.uniform(-1, 1, n) if rng.random() < 0.7 else rng.normal(0, 0.5, n)


def _series(x, rng, frequencies, decay):
    """Sum waves with random phases, and amplitudes that fall as a power of the frequency."""
    phases = rng.uniform(0, 2 * np.pi, len(frequencies))
    amplitudes = rng.normal(size=len(frequencies)) / frequencies**decay
    return np.cos(np.outer(x, frequencies) + phases) @ amplitudes


def _graph(x, y, rng, noise):
    """Standardise y and add noise to it."""
    return np.column_stack([x, (y - y.mean()) / y.std() + noise * rng.normal(size=len(x))])


def _cloud(points, rng, noise):
    """Standardise points of the complex plane and blur them."""
    xy = np.column_stack([points.real, points.imag])
    return xy / xy.std(axis=0) + noise * rng.normal(size=xy.shape)


def _turn(rng):
    """Draw a rotation of the complex plane, which is none half of the time."""
    return np.exp(2j * np.pi * rng.random()) if rng.random() < 0.5 else 1


def _dilute(u, rng, noise):
    """Replace rows by independent uniform ones, at odds of `noise` to one."""
    lost = rng.random((len(u), 1)) < noise / (1 + noise)
    return np.where(lost, rng.random(u.shape), u)


def _copula(family, theta, n, rng):
    """Sample a pair at a parameter within a quarter of `theta`."""
    return family.sample(n, 2, theta * rng.uniform(0.75, 1.25), rng=rng)


@shape(MONOTONE, 1.3, 2.9)
def gaussian(n, rng, noise):
    return _copula(dg.families.gaussian, 0.75 / (1 + noise), n, rng)


@shape(MONOTONE, 2.2, 4)
def clayton(n, rng, noise):
    return _copula(dg.families.clayton, 1 / noise, n, rng)


@shape(MONOTONE, 2.6, 6)
def gumbel(n, rng, noise):
    return _copula(dg.families.gumbel, 0.75 / (1 + noise), n, rng)


@shape(MONOTONE, 2.1, 4)
def frank(n, rng, noise):
    return _copula(dg.families.frank, 4 / noise, n, rng)


@shape(PAIRS, 2.9, 5)
def growth(n, rng, noise):
    x = _abscissa(n, rng)
    y = np.exp(rng.uniform(0.5, 3) * x) if rng.random() < 0.5 else x * abs(x) ** rng.uniform(0, 3)
    return _graph(x, y, rng, noise)


@shape(PAIRS, 2.4, 4.4)
def bowl(n, rng, noise):
    x = _abscissa(n, rng)
    return _graph(x, abs(x - rng.normal(0, 0.15)) ** rng.uniform(0.3, 3), rng, noise)


@shape(PAIRS, 2.2, 4.2)
def smooth(n, rng, noise):
    x = _abscissa(n, rng)
    return _graph(x, _series(x, rng, np.arange(2, 12, 1.5), 1), rng, noise)


@shape(PAIRS, 1.3, 2.8)
def wiggly(n, rng, noise):
    x = _abscissa(n, rng)
    return _graph(x, _series(x, rng, rng.uniform(3, 30, 8), 0.5), rng, noise)


@shape(PAIRS, 1.7, 3.4)
def slow_wave(n, rng, noise):
    x = _abscissa(n, rng)
    return _graph(x, _series(x, rng, np.pi * rng.uniform(1, 4, 1), 0), rng, noise)


@shape(PAIRS, 0.97, 1.5)
def fast_wave(n, rng, noise):
    """From four periods up to one for every ten rows."""
    x = rng.uniform(-1, 1, n)
    return _graph(x, _series(x, rng, np.pi * rng.uniform(4, max(4, n / 10), 1), 0), rng, noise)


def ripple(n, rng):
    """From 12 to 18 periods: a test of the last features at n = 200, outside the means."""
    x = rng.uniform(-1, 1, n)
    low, noise = (12, 1.2) if rng.random() < 0.5 else (15, 0.7)
    return _graph(x, _series(x, rng, np.pi * rng.uniform(low, low + 3, 1), 0), rng, noise)


@shape(PAIRS, 2, 4)
def bump(n, rng, noise):
    x = rng.uniform(-1, 1, n)
    y = np.exp(-(((x - rng.uniform(-0.8, 0.8)) / rng.uniform(0.1, 0.4)) ** 2))
    return _graph(x, y, rng, noise)


@shape(PAIRS, 0.43, 0.65)
def ring(n, rng, noise):
    t = rng.uniform(0, 2 * np.pi, n)
    return _cloud((np.cos(t) + 1j * rng.uniform(0.7, 1) * np.sin(t)) * _turn(rng), rng, noise)


@shape(PAIRS, 0.36, 0.68)
def loop(n, rng, noise):
    t = rng.uniform(0, 2 * np.pi, n)
    radius = 1 + 0.5 * _series(t, rng, np.arange(2.0, 6), 1)
    return _cloud(radius * np.exp(1j * t), rng, noise)


@shape(PAIRS, 0.24, 0.47)
def lissajous(n, rng, noise):
    t = rng.uniform(0, 2 * np.pi, n)
    a, b = rng.choice([1, 2, 3], 2, replace=False)
    return _cloud(np.cos(a * t) + 1j * np.cos(b * t + rng.uniform(0, np.pi)), rng, noise)


@shape(PAIRS, 0.18, 0.4)
def coil(n, rng, noise):
    t = rng.uniform(0.1, 1, n)
    angle = 2 * np.pi * (rng.uniform(1, 2.5) * t + rng.random())
    return _cloud(t * np.exp(1j * angle), rng, noise)


@shape(PAIRS, 0.17, 0.54)
def polygon(n, rng, noise):
    """A filled triangle, kite or pentagon."""
    sides = rng.integers(3, 6)
    corner = np.exp(2j * np.pi * rng.integers(sides, size=n) / sides)
    edge = 1 + rng.random(n) * (np.exp(2j * np.pi / sides) - 1)
    tilt = np.exp(1j * rng.normal(0, 0.15))
    return _cloud(np.sqrt(rng.random(n)) * corner * edge * tilt, rng, noise)


@shape(PAIRS, 0.57, 0.77)
def cross(n, rng, noise):
    angle = rng.choice([-1, 1], n) * rng.uniform(0.5, 1) + rng.normal(0, 0.15)
    return _cloud(_abscissa(n, rng) * np.exp(1j * angle), rng, noise)


@shape(PAIRS, 0.74, 1.2)
def branches(n, rng, noise):
    x = _abscissa(n, rng)
    y = _series(x, rng, np.arange(1, 6, 1.5), 0.5)
    return _graph(x, rng.choice([-1, 1], n) * y, rng, noise)


@shape(PAIRS, 1.7, 3.1)
def funnel(n, rng, noise):
    x = _abscissa(n, rng)
    return np.column_stack([x, np.exp(x / noise) * rng.normal(size=n)])


@shape(PAIRS, 1.3, 2.8)
def bow_tie(n, rng, noise):
    """A spread that is least, or greatest, near the middle."""
    x = _abscissa(n, rng)
    spread = (0.1 + abs(x - rng.normal(0, 0.1))) ** (rng.choice([-1, 1]) / noise)
    return np.column_stack([x, spread * rng.normal(size=n)])


@shape(PAIRS, 0.77, 1.2)
def clusters(n, rng, noise):
    count = rng.integers(3, 12)
    centres = rng.normal(size=count) + 1j * rng.normal(size=count)
    return _cloud(rng.choice(centres, n), rng, noise)


@shape(PAIRS, 2.5, 5.8)
def hidden_line(n, rng, noise):
    """A few rows near a rising or falling diagonal, among independent ones."""
    x = rng.random(n)
    y = (x + rng.choice([0, rng.random()]) + rng.normal(0, 0.03, n)) % 1
    return _dilute(np.column_stack([x, y if rng.random() < 0.5 else 1 - y]), rng, noise)


def _board(n, rng, cells):
    """Draw uniform points on the black cells of a board; the last side must be even."""
    cell = rng.integers(cells, size=(n, len(cells)))
    cell[:, -1] ^= cell.sum(axis=1) % 2
    return (cell + rng.random(cell.shape)) / cells


@shape(PAIRS, 0.2, 1.3)
def checkerboard(n, rng, noise):
    return _dilute(_board(n, rng, [rng.integers(3, 7), rng.choice([2, 4, 6])]), rng, noise)


@shape(PAIRS, 1.3, 2.2)
def joint_tails(n, rng, noise):
    """Two columns that share a log-normal scale."""
    return rng.normal(size=(n, 2)) * np.exp(rng.normal(size=(n, 1)) / noise)


@shape(PAIRS, 0.08, 0.4)
def shocks(n, rng, noise):
    """A tenth or so of the rows are large in both columns."""
    hit = rng.random((n, 1)) < rng.uniform(0.05, 0.2)
    return rng.normal(size=(n, 2)) * (1 + hit / noise)


@shape(TRIPLES, 2.4, 4.2)
def exclusive_or(n, rng, noise):
    x, y, e = rng.normal(size=(3, n))
    return np.column_stack([x, y, np.sign(x * y) + noise * e])


@shape(TRIPLES, 0.19, 0.27)
def sum_modulo_one(n, rng, noise):
    x, y = rng.random((2, n))
    return np.column_stack([x, y, (x + y + rng.random() + noise * rng.normal(size=n)) % 1])


@shape(TRIPLES, 0.041, 0.091)
def fgm(n, rng, noise):
    return dg.families.fgm.sample(n, 3, 1 / (1 + noise), rng=rng)


@shape(TRIPLES, 0.33, 1.7)
def checkerboard_3d(n, rng, noise):
    return _dilute(_board(n, rng, rng.choice([2, 2, 4], 3)), rng, noise)


@shape(TRIPLES, 1.4, 3.5)
def product_sign(n, rng, noise):
    x, y, e, z = rng.normal(size=(4, n))
    return np.column_stack([x, y, np.sign(x * y + noise * e) * abs(z)])


@shape(TRIPLES, 2, 4.4)
def product_spread(n, rng, noise):
    x, y, e = rng.normal(size=(3, n))
    return np.column_stack([x, y, np.exp(np.sign(x * y) / noise) * e])


@shape(TRIPLES, 0.71, 2.1)
def egg_box(n, rng, noise):
    """The third column's mean is a product of square waves in the first two."""
    xy = rng.random((n, 2))
    waves = np.sign(np.cos(2 * np.pi * (rng.integers(1, 3, 2) * xy + rng.random(2))))
    return np.column_stack([xy, waves.prod(axis=1) + noise * rng.normal(size=n)])


def power(samples=500, only=""):
    rng, kernels = np.random.default_rng(0), ("adaptive", "cvm")
    header("shape", "n", *kernels)
    shapes = MONOTONE | PAIRS | TRIPLES
    for name in matching(only, shapes):
        draw = shapes[name]
        for n in (60, 200):
            options = {"n_simulations": samples, "rng": rng}
            d, sampler = 2 + (name in TRIPLES), lambda n, d, _, rng, draw=draw: draw(n, rng)
            studies = [
                dg.simulate_power("T", sampler, d, n, 0, kernel=k, **options) for k in kernels
            ]
            row(name, n, *(f"{study.power:.2f}" for study in studies))


if __name__ == "__main__":
    main(__doc__, {"power": power})
