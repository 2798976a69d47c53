"""NumPy's own random permutations, drawn several times faster in numba.

NumPy shuffles by Fisher and Yates's method. For the place i it masks 32 random bits down to the
length of i, and draws again if the result is above i. The processor cannot predict that branch, and
it costs most of the time. Here a refused draw swaps the place with itself instead. The permutations
are the same, so a seed gives one answer on either engine.
"""

from __future__ import annotations

import functools
from typing import Any

import numpy as np
from numpy import uint64

from .engine import can_compile, unless_numba_fails
from .jit import loop

# A place takes under 1.48 draws on average. This many for each, and the second number more, are
# over 15 standard deviations above what any shuffle is expected to take.
_DRAWS_PER_PLACE, _SPARE_DRAWS = 1.6, 512


def generator(seed: np.random.SeedSequence) -> np.random.Generator:
    """Return the generator that ``np.random.default_rng(seed)`` is, with quicker permutations."""
    return _Generator(np.random.PCG64(seed)) if _matches_numpy() else np.random.default_rng(seed)


@functools.cache
def _matches_numpy() -> bool:
    """Check that this version of NumPy shuffles as described, which it does not promise."""
    draws = []
    for rng in _Generator(np.random.PCG64(0)), np.random.default_rng(0):
        orders = np.tile(np.arange(70), (2, 3, 1))
        rng.permuted(orders[:, 1:], axis=2, out=orders[:, 1:])
        draws.append(np.append(orders, rng.integers(2**32, size=2, dtype=np.uint32)))
    return np.array_equal(draws[0], draws[1])


class _Generator(np.random.Generator):
    """A generator with its own way to permute batches of arrangements in place."""

    def permuted(self, x: Any, *, axis: Any = None, out: Any = None) -> Any:
        """Shuffle as NumPy would, and leave the stream of random bits where NumPy would."""
        stream: Any = self.bit_generator
        state = stream.state
        in_place = out is not None and out.__array_interface__ == x.__array_interface__
        is_plain = in_place and axis == 2 and x.ndim == 3 and x.dtype == np.int64
        if is_plain and not state["has_uint32"] and can_compile():
            with unless_numba_fails():
                n_draws = int(_DRAWS_PER_PLACE * x.size) + _SPARE_DRAWS
                used = _shuffle(stream.random_raw(n_draws // 2).view(np.uint32), out)
                stream.state = state
                stream.advance(used // 2)
                if used % 2:
                    self.integers(2**32, dtype=np.uint32)
                return out
            stream.state = state
        return super().permuted(x, axis=axis, out=out)


@loop(reorder=False)
def _shuffle(draws: Any, orders: Any) -> int:
    """Shuffle along the last axis, and return how many of the ``draws`` that took."""
    used, length = uint64(0), uint64(orders.shape[2])
    for r in range(orders.shape[0]):
        for source in range(orders.shape[1]):
            row, i, mask = orders[r, source], length - uint64(1), uint64(0)
            while mask < i:
                mask = mask + mask + uint64(1)
            while mask:
                while i > mask >> uint64(1) and used < len(draws):
                    drawn = draws[used] & mask
                    j = min(drawn, i)
                    row[i], row[j] = row[j], row[i]
                    i, used = i - uint64(drawn <= i), used + uint64(1)
                mask >>= uint64(1)
    return int(used)
