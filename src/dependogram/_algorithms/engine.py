"""The choice between NumPy and numba.

Importing numba and compiling take seconds, so it is loaded only once the work done or asked for
would repay that, and is used from then on.
"""

from __future__ import annotations

import functools
import importlib
import os

from .._input.options import check_choice
from .._optional import require

_VARIABLE = "DEPENDOGRAM_ENGINE"
# About what importing numba and compiling one loop cost, the first time on a machine.
_REPAID_SECONDS = 2.0

_seconds_asked = 0.0


def use_numba(numpy_seconds: float) -> bool:
    """Say whether numba should do some work that would take NumPy about ``numpy_seconds``.

    The seconds add up over the life of the process, so a loop of small tests comes to use numba
    too.
    """
    global _seconds_asked
    forced = os.environ.get(_VARIABLE, "").strip().lower()
    if forced:
        check_choice(f"The environment variable {_VARIABLE}", forced, ("numpy", "numba"))
        if forced == "numba":
            require("numba", f"{_VARIABLE}=numba")
        return forced == "numba"
    _seconds_asked += numpy_seconds
    return _seconds_asked >= _REPAID_SECONDS and _numba_works()


@functools.cache
def _numba_works() -> bool:
    """Import numba, and say whether it is there and able to compile."""
    try:
        numba = importlib.import_module("numba")
    except Exception:  # a broken install raises more than ImportError
        return False
    return hasattr(numba, "njit") and not numba.config.DISABLE_JIT
