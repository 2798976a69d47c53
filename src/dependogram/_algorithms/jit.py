"""Decorators that compile the inner loops. Importing this module imports numba."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])

# These two let sums be vectorised and fused, and change nothing beyond rounding.
_VECTORISE = {"reassoc", "contract"}


def helper(function: _Function) -> _Function:
    """Compile a function that only compiled code calls; it inherits its caller's flags."""
    return cast(_Function, numba.njit(nogil=True, error_model="numpy")(function))


def inlined(function: _Function) -> _Function:
    """Compile a piece of a vectorised loop's body."""
    flags = {"error_model": "numpy", "fastmath": _VECTORISE, "forceinline": True}
    return cast(_Function, numba.njit(**flags)(function))


def loop(*, reorder: bool) -> Callable[[_Function], _Function]:
    """Compile on first call, without the GIL, through the disk cache when that works.

    ``reorder`` lets the compiler regroup floating-point sums. A closure is never cached, nor is a
    loop that reaches anything but constants, NumPy, ``math`` and functions with these decorators.
    """
    flags = {"nogil": True, "error_model": "numpy", "fastmath": _VECTORISE if reorder else False}

    def decorate(function: _Function) -> _Function:
        dispatcher = numba.njit(**flags)(function)
        with contextlib.suppress(Exception):  # the cache rests on numba's internals, which may move
            from .cache import attach

            attach(dispatcher)
        return cast(_Function, dispatcher)

    return decorate


@inlined
def smaller(a: float, b: float) -> float:
    """Return the minimum in one instruction; ``min`` would also test for NaN."""
    return a if a < b else b
