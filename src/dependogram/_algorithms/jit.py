"""Decorators that compile the inner loops. Importing this module imports numba."""

from __future__ import annotations

import atexit
import contextlib
import functools
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import Any, TypeVar, cast

import numba

from .._parallel.runner import checkpoint

_Function = TypeVar("_Function", bound=Callable[..., Any])

# These two let sums be vectorised and fused, and change nothing beyond rounding.
_VECTORISE = {"reassoc", "contract"}
_COMPILER_THREAD = "dependogram compiler"
# A thread that waits for the compiler looks this often whether its run was interrupted.
_POLL_SECONDS = 0.1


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
            dispatcher._compile_for_args = functools.partial(
                _compile_in_background, dispatcher._compile_for_args
            )
        return cast(_Function, dispatcher)

    return decorate


def _compile_in_background(compile_for: Callable[..., Any], *args: Any, **kwargs: Any) -> Any:
    """Compile on a thread of its own, while the caller waits in a way that Ctrl-C can end.

    LLVM cannot be interrupted, and on the main thread its callbacks would swallow the signal.
    """
    compiled: Future[Any] = Future()

    def work() -> None:
        try:
            compiled.set_result(compile_for(*args, **kwargs))
        except BaseException as error:
            compiled.set_exception(error)

    thread = threading.Thread(target=work, name=_COMPILER_THREAD, daemon=True)
    try:
        thread.start()
    except RuntimeError:  # no thread can start while Python exits
        work()
    while not wait([compiled], _POLL_SECONDS).done:
        checkpoint()
    return compiled.result()


@atexit.register
def _finish_compiling() -> None:
    """Keep LLVM from being torn down in mid-compile. An exit by Ctrl-C tears nothing down."""
    if getattr(sys, "last_type", None) is not KeyboardInterrupt:
        for thread in threading.enumerate():
            if thread.name == _COMPILER_THREAD:
                thread.join()


@inlined
def smaller(a: float, b: float) -> float:
    """Return the minimum in one instruction; ``min`` would also test for NaN."""
    return a if a < b else b
