"""Decorators that compile the inner loops. Importing this module imports numba."""

from __future__ import annotations

import contextlib
import functools
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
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
        with contextlib.suppress(Exception):  # both rest on numba's internals, which may move
            from .cache import attach

            attach(dispatcher)
            dispatcher._compile_for_args = functools.partial(_aside, dispatcher._compile_for_args)
        return cast(_Function, dispatcher)

    return decorate


def _aside(compile_for: Callable[..., Any], *arguments: Any) -> Any:
    """Compile off the main thread, where a Ctrl-C that lands in one of LLVM's callbacks is lost."""
    if threading.current_thread() is threading.main_thread():
        # No thread can start while Python exits.
        with contextlib.suppress(RuntimeError), ThreadPoolExecutor(1) as pool:
            return pool.submit(compile_for, *arguments).result()
    return compile_for(*arguments)


@inlined
def smaller(a: float, b: float) -> float:
    """Return the minimum in one instruction; ``min`` would also test for NaN."""
    return a if a < b else b
