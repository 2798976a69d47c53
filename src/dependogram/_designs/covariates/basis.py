"""The functions of the continuous covariates on which the smoother regresses."""

from __future__ import annotations

import functools
import itertools
import math
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy import special

from ..._types import BoolArray, FloatArray, IntArray

# One covariate has this many times n^0.4 cosines of its ranks, and p covariates have 1 / √p of that
# each. The penalty, not the count, sets the smoothness.
_COSINES, _FEWEST_COSINES = 2.0, 4
# A fit takes time as the square of the count, so that is at most this over p^0.75.
_MOST_COSINES = 64
# The k-th cosine's coefficient is expected to be of size k to the power of minus this.
_DECAY = 1.5
# There is a product of covariates for every so many rows, up to a number that keeps a fit quick.
_ROWS_PER_PRODUCT, _MAX_PRODUCTS = 4, 100
# The expected size of a straight line's coefficient, and of the first product's, where the first
# cosine's is 1. Lines and steps are hardly penalised.
_LINE, _PRODUCT = 5.0, 1.0
# The highest cosine in a product.
_MAX_FACTOR = 8
# The residuals' means are compared over this many times √n rows on each side of a place.
_WINDOW = 0.6
# The noise is measured over this many such windows, so that it hardly changes near a jump.
_NOISE_WINDOWS = 7
# A difference is a jump from this many standard errors, or from √(2 log n) if that is more. A false
# one costs only a degree of freedom.
_JUMP = 3.7
# At most this many steps are added, the clearest first.
_MAX_STEPS = 12
# A product, as the covariate and the frequency of each of its factors.
_Product: TypeAlias = tuple[tuple[int, int], ...]


@dataclass(frozen=True, eq=False)
class Basis:
    """Each covariate's normal score and cosines, some products of those, and any steps.

    Cosines of the ranks follow a curve where the rows are dense, and cosines of the normal scores
    follow it in the tails. A step is a covariate's position with a rank at which a column jumps.
    """

    ranks: FloatArray  # (covariates, rows), in (0, 1)
    lines: FloatArray  # (functions, rows): further functions, which enter only as they are
    n_indices: int = 0  # how many of the last of those are indices, which enter no product
    steps: tuple[tuple[int, float], ...] = ()

    @cached_property
    def scores(self) -> FloatArray:
        """The covariates' normal scores."""
        return np.asarray(special.ndtri(self.ranks))

    @cached_property
    def _counts(self) -> tuple[int, int]:
        """The number of cosines of each covariate's ranks, and of its normal scores."""
        p, n = self.ranks.shape
        count = max(int(min(_COSINES * n**0.4 / p**0.5, _MOST_COSINES / p**0.75)), _FEWEST_COSINES)
        return count, count // 2 + 1

    @cached_property
    def _first_cosines(self) -> FloatArray:
        """The first cosine of the ranks and of the normal scores, from which the rest follow."""
        reach = np.abs(self.scores).max() + 0.5
        return np.cos(np.pi * np.concatenate([self.ranks, (self.scores / reach + 1) / 2]))

    @cached_property
    def _products(self) -> tuple[_Product, ...]:
        """The products that the rows have room for."""
        p, n = self.ranks.shape
        count = min(n // _ROWS_PER_PRODUCT, _MAX_PRODUCTS)
        return _smoothest_products(p - self.n_indices, min(self._counts[0], _MAX_FACTOR), count)

    @cached_property
    def sizes_and_groups(self) -> tuple[FloatArray, IntArray]:
        """The expected size of each function's coefficient, and the group that it belongs to.

        A group is one covariate's cosines, or the products of one set of covariates. The smoother
        finds out from the data how much each group matters.
        """
        p, (of_ranks, of_scores) = len(self.ranks), self._counts
        named: list[tuple[float, tuple[int, ...]]] = [(_LINE, ())] * p
        for count in of_ranks, of_scores:
            named += [(k**-_DECAY, (j,)) for k in range(1, count + 1) for j in range(p)]
        for factors in self._products:
            named.append((_PRODUCT * _roughness(factors) ** -_DECAY, tuple(j for j, _ in factors)))
        named += [(_LINE, ())] * (len(self.lines) + len(self.steps))
        numbers: dict[tuple[int, ...], int] = {}
        groups = [numbers.setdefault(group, len(numbers)) for _, group in named]
        return np.array([size for size, _ in named]), np.array(groups)

    def of_only(self, is_kept: BoolArray) -> BoolArray:
        """Mark the functions of these covariates alone, if there is one line for each covariate."""
        products = [all(is_kept[j] for j, _ in factors) for factors in self._products]
        steps = [is_kept[j] for j, _ in reversed(self.steps)]
        return np.array([*np.tile(is_kept, 1 + sum(self._counts)), *products, *is_kept, *steps])

    def __len__(self) -> int:
        return len(self.sizes_and_groups[0])

    def values(self, rows: slice) -> FloatArray:
        """Return the functions at a run of rows, one function along the first axis."""
        scores, p = self.scores[:, rows], len(self.ranks)
        values = np.empty((len(self), scores.shape[1]))
        values[:p], start = scores, p
        for count, first in zip(self._counts, np.split(self._first_cosines, 2), strict=True):
            _fill_cosines(values[start : start + count * p].reshape(count, p, -1), first[:, rows])
            start += count * p
        for out, factors in zip(values[start:], self._products, strict=False):
            one, other, *rest = (values[k * p + j] for j, k in factors)
            np.multiply(one, other, out=out)
            for more in rest:
                out *= more
        values[start + len(self._products) :][: len(self.lines)] = self.lines[:, rows]
        for out, (j, rank) in zip(values[::-1], self.steps, strict=False):
            out[:] = self.ranks[j, rows] > rank
        return values


def _fill_cosines(out: FloatArray, first: FloatArray) -> None:
    """Fill ``out`` with cos kθ for k from 1, by Chebyshev's recurrence from ``first`` = cos θ."""
    out[0], twice = first, 2 * first
    for k in range(1, len(out)):
        np.multiply(twice, out[k - 1], out=out[k])
        out[k] -= out[k - 2] if k > 1 else 1.0


def _roughness(factors: _Product) -> float:
    """Multiply a product's frequencies. The normal score, at frequency 0, is the smoothest."""
    return math.prod(max(k, 1.5) if k else 1.0 for _, k in factors) * 2.0 ** (len(factors) - 2)


@functools.lru_cache
def _smoothest_products(p: int, highest: int, count: int) -> tuple[_Product, ...]:
    """List about ``count`` products of two or three of p covariates, the smoothest first.

    Products that are equally rough come in together or not at all, so that the order of the
    covariates does not matter.
    """
    by_roughness: dict[float, list[tuple[int, ...]]] = {}
    for shape in (k for size in (2, 3) for k in itertools.product(range(highest + 1), repeat=size)):
        by_roughness.setdefault(_roughness(tuple(enumerate(shape))), []).append(shape)
    products: list[_Product] = []
    for _, alike in sorted(by_roughness.items()):
        if len(products) + sum(math.comb(p, len(shape)) for shape in alike) > count:
            break
        for shape in alike:
            members = itertools.combinations(range(p), len(shape))
            products += [tuple(zip(covariates, shape, strict=True)) for covariates in members]
    return tuple(products)


def find_steps(ranks: FloatArray, residuals: FloatArray) -> tuple[tuple[int, float], ...]:
    """Return the covariates, and their ranks, just above which some residuals jump.

    Cosines follow a jump slowly: with K of them its squared error falls as 1 / K. If two columns
    jump at one place, as at an age of retirement, they share that error, and in a long table it
    looks like dependence. A smooth fit leaves a jump in its residuals at full height, so it can be
    found there and given a step in the basis.
    """
    n = ranks.shape[1]
    width, jumps = int(_WINDOW * n**0.5), []
    threshold = max(_JUMP, (2 * np.log(n)) ** 0.5)
    if n < 4 * width or width < 2:
        return ()
    for j, covariate in enumerate(ranks):
        order = np.argsort(covariate)
        ordered, clearest = covariate[order], np.zeros(n - 2 * width + 1)
        ties = np.cumsum(np.diff(ordered, prepend=ordered[0]) > 0)
        for values in residuals:
            np.maximum(clearest, _differences(values[order], ties, width), out=clearest)
        last_below = ordered[width - 1 : n - width]
        clearest[last_below == ordered[width : n - width + 1]] = 0.0
        for _ in range(_MAX_STEPS):
            if clearest[place := int(clearest.argmax())] < threshold:
                break
            jumps.append((clearest[place], j, float(last_below[place])))
            clearest[max(place - 2 * width, 0) : place + 2 * width] = 0.0
    return tuple((j, rank) for _, j, rank in sorted(jumps, reverse=True)[:_MAX_STEPS])


def _differences(values: FloatArray, ties: IntArray, width: int) -> FloatArray:
    """Return |sum of the next ``width`` values − sum of the last|, in standard errors.

    ``ties`` numbers the runs of tied rows. Each run counts by its mean and variance, so that the
    order within it does not matter.
    """
    from scipy.ndimage import uniform_filter1d  # kept out of the package's import time

    counts = np.bincount(ties)
    means = (np.bincount(ties, values) / counts)[ties]
    within = np.bincount(ties, (values - means) ** 2) * (counts + 1) / counts**2
    sums = np.append(0.0, np.cumsum(means))
    gaps = sums[2 * width :] - 2 * sums[width:-width] + sums[: -2 * width]
    # Neighbours' differences measure the noise, and the jump is only one of them. The local mean
    # guards against a changing spread, and the overall one against a column constant in places.
    noise = np.diff(means, prepend=means[0]) ** 2 / 2 + within[ties]
    local = uniform_filter1d(noise, _NOISE_WINDOWS * width)[width - 1 : len(values) - width]
    variances = width * (np.maximum(local, 0.0) + noise.mean())
    return np.asarray(np.abs(gaps) / np.sqrt(variances + np.finfo(float).tiny))
