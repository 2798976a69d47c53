"""Finding where a column jumps with a covariate, as pay does at an age of retirement.

Cosines follow a jump slowly: with K of them its squared error falls as 1 / K. If two columns jump
at one place they share that error, and in a long table it looks like dependence. A smooth fit
leaves a jump in its residuals at full height, so it can be found there and given a step of its own.
"""

from __future__ import annotations

import numpy as np

from ..._types import FloatArray

# The residuals' means are compared over this many times √n rows on each side of a place.
_WINDOW = 0.6
# The noise is measured over this many such windows, so that it hardly changes near a jump.
_NOISE_WINDOWS = 7
# A difference is a jump from this many standard errors, or from √(2 log n) if that is more. A false
# one costs only a degree of freedom.
_JUMP = 3.7
# At most this many steps are added, the clearest first.
_MAX_STEPS = 12


def find_steps(ranks: FloatArray, residuals: FloatArray) -> tuple[tuple[int, float], ...]:
    """Return the covariates, and their ranks, just above which some residuals jump."""
    n = ranks.shape[1]
    width, found = int(_WINDOW * n**0.5), []
    threshold = max(_JUMP, (2 * np.log(n)) ** 0.5)
    if n < 4 * width or width < 2:
        return ()
    for j, own in enumerate(ranks):
        order = np.argsort(own)
        ordered, clearest = own[order], np.zeros(n - 2 * width + 1)
        for values in residuals:
            np.maximum(clearest, _differences(values[order], width), out=clearest)
        last_below = ordered[width - 1 : n - width]
        clearest[last_below == ordered[width : n - width + 1]] = 0.0
        for _ in range(_MAX_STEPS):
            if clearest[place := int(clearest.argmax())] < threshold:
                break
            found.append((clearest[place], j, float(last_below[place])))
            clearest[max(place - 2 * width, 0) : place + 2 * width] = 0.0
    return tuple((j, rank) for _, j, rank in sorted(found, reverse=True)[:_MAX_STEPS])


def _differences(values: FloatArray, width: int) -> FloatArray:
    """Return |sum of the next ``width`` values − sum of the last|, in standard errors."""
    from scipy.ndimage import uniform_filter1d  # kept out of the package's import time

    sums = np.append(0.0, np.cumsum(values))
    gaps = sums[2 * width :] - 2 * sums[width:-width] + sums[: -2 * width]
    # Neighbours' differences measure the noise, and the jump is only one of them. The local mean
    # guards against a changing spread, and the overall one against a column constant in places.
    noise = np.diff(values, prepend=values[0]) ** 2 / 2
    local = uniform_filter1d(noise, _NOISE_WINDOWS * width)[width - 1 : len(values) - width]
    variances = width * (np.maximum(local, 0.0) + noise.mean())
    return np.asarray(np.abs(gaps) / np.sqrt(variances + np.finfo(float).tiny))
