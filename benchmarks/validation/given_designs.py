"""Simulated tables whose columns are independent given their covariates, or nearly so.

Each design takes a generator, the number of rows and a strength c, and returns the tested columns
and the covariates. The columns are conditionally independent at c = 0. The method's constants were
chosen on ``TUNING``; ``HELD_OUT`` only measures the result. Its two designs with jumps are not a
strict test, since the search for steps was built with them in view.
"""

import numpy as np
from scipy import special

BENDS = (lambda t: t, np.square, lambda t: t**3, np.tanh, lambda t: np.exp(-np.abs(t)))


def errors(rng, n, c, count=2):
    """Return normal errors that share c times a common factor."""
    return rng.normal(size=(count, n)) + c * rng.normal(size=n)


def post_nonlinear(p):
    def design(rng, n, c):
        z = rng.normal(size=(p, n))
        inner = z.sum(axis=0) / p**0.5 + errors(rng, n, c)
        return [BENDS[rng.integers(len(BENDS))](column) for column in inner], z

    return design


def wave(rng, n, c):
    z, e = rng.normal(size=n), errors(rng, n, c)
    return [np.sin(2 * z) + 0.15 * e[0], np.sin(2 * z) + z**2 / 2 + 0.15 * e[1]], [z]


def shared_spread(rng, n, c):
    z = rng.normal(size=n)
    return errors(rng, n, c) * np.exp(0.7 * z), [z]


def lognormal(rng, n, c):
    w = np.exp(rng.normal(size=n))
    return w + 0.5 * errors(rng, n, c), [w]


def product(rng, n, c):
    z = rng.normal(size=(2, n))
    return z[0] * z[1] + 0.7 * errors(rng, n, c), z


def binary_and_counts(rng, n, c):
    z, b = rng.normal(size=(2, n))
    binary = rng.random(n) < special.expit(2 * z + 1.5 * c * b)
    return [1.0 * binary, 1.0 * rng.poisson(np.exp(0.8 * z + 0.4 * c * b))], [z]


def sign_turns(rng, n, c):
    z, e1, e2 = rng.normal(size=(3, n))
    return [z + e1, z + e2 + c * np.sign(z) * e1], [z]


def u_shape(rng, n, c):
    z, e1, e2 = rng.normal(size=(3, n))
    return [z + e1, z + e2 + c * e1**2], [z]


def shared_volatility(rng, n, c):
    z, b = rng.normal(size=(2, n))
    return z + rng.normal(size=(2, n)) * np.exp(c * b), [z]


#: Each design with the strength at which its power is measured.
TUNING = {
    "post-nonlinear, 1": (post_nonlinear(1), 0.6),
    "post-nonlinear, 3": (post_nonlinear(3), 0.6),
    "post-nonlinear, 6": (post_nonlinear(6), 0.6),
    "wave": (wave, 0.42),
    "shared spread": (shared_spread, 0.42),
    "lognormal covariate": (lognormal, 0.42),
    "product": (product, 0.42),
    "binary and counts": (binary_and_counts, 0.6),
    "the sign turns": (sign_turns, 0.25),
    "U": (u_shape, 0.2),
    "shared volatility": (shared_volatility, 0.48),
}


def jumps(rng, n, c):
    z = rng.random(n)
    return 2.0 * (z > 0.3) - 1.5 * (z > 0.75) + errors(rng, n, c), [z]


def jump_and_slope(rng, n, c):
    z = rng.normal(size=(2, n))
    return 2.0 * (z[0] > 0.5) + z[1] + errors(rng, n, c), z


def skewed_covariates(rng, n, c):
    z = rng.exponential(size=(3, n))
    return np.array([[1, 0.5, 0.5], [0.5, 1, -0.5]]) @ z + errors(rng, n, c), z


def correlated_covariates(rng, n, c):
    z, e = 0.8**0.5 * rng.normal(size=n) + 0.2**0.5 * rng.normal(size=(4, n)), errors(rng, n, c)
    return [z[0] + np.tanh(2 * z[1]) + e[0], z[2] + z[0] ** 2 / 2 + e[1]], z


def rounded(rng, n, c):
    z = rng.normal(size=(2, n))
    return np.round(z[0] + 0.5 * z[1] + errors(rng, n, c)), z


def zero_inflated(rng, n, c):
    z = rng.normal(size=(2, n))
    is_positive = rng.random((2, n)) < special.expit(1.5 * z[0] - 0.5)
    return is_positive * np.exp(0.5 * z.sum(axis=0) + errors(rng, n, c)), z


def five_columns(rng, n, c):
    z = rng.normal(size=(2, n))
    means = [z[0], z[0] + z[1], np.abs(z[0]), np.sin(z[1]) + z[0], np.exp(z[1] / 2)]
    return means + np.vstack([errors(rng, n, c), rng.standard_t(4, size=(3, n))]), z


def sites_with_slopes(rng, n, c):
    site, z = rng.choice(4, n, p=[0.4, 0.3, 0.2, 0.1]), rng.normal(size=n)
    mean = site + np.array([1.0, -1.0, 0.5, 2.0])[site] * z
    return mean + errors(rng, n, c) * (1 + site / 2), [site, z]


def kink_and_heavy_tails(rng, n, c):
    z = rng.standard_t(3, size=n)
    return np.maximum(z, 0) + errors(rng, n, c) / np.abs(rng.normal(size=(2, n))) / 2, [z]


def ratio_of_covariates(rng, n, c):
    z = rng.gamma(4, size=(2, n))
    return 2 * np.log(z[0] / z[1]) + errors(rng, n, c) * np.sqrt(z[1]) / 2, z


HELD_OUT = {
    "jumps": (jumps, 0.42),
    "a jump and a slope": (jump_and_slope, 0.42),
    "3 skewed covariates": (skewed_covariates, 0.42),
    "4 correlated covariates": (correlated_covariates, 0.42),
    "rounded columns": (rounded, 0.42),
    "zero-inflated columns": (zero_inflated, 0.9),
    "five columns": (five_columns, 0.6),
    "sites with own slopes": (sites_with_slopes, 0.42),
    "a kink and heavy tails": (kink_and_heavy_tails, 0.42),
    "a ratio of covariates": (ratio_of_covariates, 0.42),
}


def draw(design, seed, n, c):
    """Return one sample as two tables, with a row for each observation."""
    columns, covariates = design(np.random.default_rng([seed, n]), n, c)
    return np.column_stack(list(columns)), np.column_stack(list(covariates))
