"""The choice between NumPy and numba.

Importing numba and compiling take seconds, so it is loaded only once the work done or asked for
would repay that, and is used from then on. If a loop fails to compile, as it may under a newer
numba, NumPy does that work and all that follows.
"""

from __future__ import annotations

import contextlib
import functools
import importlib
import os
import traceback
from collections.abc import Iterator

from .._input.options import check_choice
from .._optional import require

_VARIABLE = "DEPENDOGRAM_ENGINE"
# About what importing numba and compiling one loop cost, the first time on a machine.
_REPAID_SECONDS = 2.0

_COMPILERS = {"numba", "llvmlite"}

_seconds_asked = 0.0
_has_failed = False


def use_numba(numpy_seconds: float) -> bool:
    """Say whether numba should do some work that would take NumPy about ``numpy_seconds``.

    The seconds add up over the life of the process, so a loop of small tests comes to use numba
    too.
    """
    global _seconds_asked
    if forced := _forced():
        check_choice(f"The environment variable {_VARIABLE}", forced, ("numpy", "numba"))
        if forced == "numba":
            require("numba", f"{_VARIABLE}=numba")
        return forced == "numba"
    _seconds_asked += numpy_seconds
    return _seconds_asked >= _REPAID_SECONDS and can_compile() and _numba_works()


def can_compile() -> bool:
    """Say whether to try a compiled loop, which is not so once one has failed."""
    return not _has_failed or bool(_forced())


@contextlib.contextmanager
def unless_numba_fails() -> Iterator[None]:
    """Leave the block quietly if numba raises an error, so that NumPy's code after it runs.

    The error stands if the environment asks for numba.
    """
    global _has_failed
    try:
        yield
    except Exception as error:
        frames = traceback.walk_tb(error.__traceback__)
        modules = [type(error).__module__, *(f.f_globals.get("__name__", "") for f, _ in frames)]
        if _forced() or not _COMPILERS & {name.partition(".")[0] for name in modules}:
            raise
        _has_failed = True


def _forced() -> str:
    """Return the engine that the environment asks for, or ""."""
    return os.environ.get(_VARIABLE, "").strip().lower()


@functools.cache
def _numba_works() -> bool:
    """Import numba, and say whether it is there and able to compile."""
    try:
        numba = importlib.import_module("numba")
        importlib.import_module(".jit", __package__)
    except Exception:  # a broken install raises more than ImportError
        return False
    return hasattr(numba, "njit") and not numba.config.DISABLE_JIT
