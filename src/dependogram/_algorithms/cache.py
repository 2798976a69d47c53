"""A disk cache of machine code that cannot serve the wrong code.

Numba's own cache numbers its files through a shared index, and watches one source file a
function, so a failed write or an upgrade can mislead it. Here a file is named by a digest of all
that went into it, and sealed with a checksum. The digest is of the code in memory, which is what
numba compiles: the source on disk may have changed since it was imported.

The checksum finds damage, not tampering: whoever can write to a folder can have code run.
"""

from __future__ import annotations

import contextlib
import hashlib
import inspect
import os
import pickle
import sys
import time
import uuid
from pathlib import Path
from types import CodeType, EllipsisType, ModuleType
from typing import Any

import llvmlite  # type: ignore[import-untyped, import-not-found, unused-ignore]
import numba
import numpy as np
from numba.core import caching
from numba.core.compiler import CompileResult
from numba.misc.appdirs import AppDirs

_SUFFIX = ".loop"
# Files unused for a month belong to old versions or to dead writers, and are cheap to remake.
_STALE_SECONDS = 30 * 24 * 3600
# What these hold is fixed by the versions in the key, so a name describes it.
_VERSIONED = {"builtins", "cmath", "math", "numba", "numpy", "operator"}
# The settings of numba that change the machine code.
_SETTINGS = ("BOUNDSCHECK", "DEBUGINFO_DEFAULT", "LOOP_VECTORIZE", "OPT", "SLP_VECTORIZE")


def attach(dispatcher: Any) -> None:
    """Give a numba function this cache, if numba's place for one is as expected."""

    def interface(cache: Any) -> list[list[str]]:
        methods = cache.load_overload, cache.save_overload
        return [list(inspect.signature(method).parameters) for method in methods]

    cache = _Cache(dispatcher)
    if interface(dispatcher._cache) == interface(cache):
        dispatcher._cache = cache


class _Cache(caching.NullCache):  # type: ignore[misc]
    """One function's files. Any fault in them, or in numba's internals, only costs a compile."""

    def __init__(self, dispatcher: Any) -> None:
        self._dispatcher = dispatcher

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Return the code for a signature from any of the folders, or None to have it compiled."""
        with contextlib.suppress(Exception):
            target_context.refresh()
            for path in self._paths(sig, target_context):
                with contextlib.suppress(OSError, ValueError):  # it is missing or damaged
                    return CompileResult._rebuild(target_context, *pickle.loads(_read(path)))
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        """Keep the code in the first folder that takes it, unless it holds live addresses."""
        with contextlib.suppress(Exception):
            if cres.lifted or cres.library.has_dynamic_globals:
                return
            payload = numba.core.serialize.dumps(cres._reduce())
            for path in self._paths(sig, cres.target_context):
                with contextlib.suppress(OSError):
                    _write(path, payload)
                    _remove_stale(path.parent)
                    return

    def _paths(self, signature: Any, context: Any) -> list[Path]:
        """Return the file for a signature in each folder that numba would try, in its order."""
        function = self._dispatcher.py_func
        key = (
            _describe((self._dispatcher, signature), set(), ()),
            (sys.version, np.__version__, numba.__version__, llvmlite.__version__),
            [repr(getattr(numba.config, name, None)) for name in _SETTINGS],
            context.codegen().magic_tuple(),  # the platform, the CPU and its features
        )
        name = f"{function.__name__}-{hashlib.sha256(repr(key).encode()).hexdigest()[:32]}"
        folders = [
            Path(inspect.getfile(function)).with_name("__pycache__"),
            Path(AppDirs(appname="numba", appauthor=False).user_cache_dir, "dependogram"),
        ]
        if numba.config.CACHE_DIR:
            folders.insert(0, Path(numba.config.CACHE_DIR, "dependogram"))
        return [folder / (name + _SUFFIX) for folder in folders]


def _describe(value: Any, seen: set[Any], names: tuple[str, ...]) -> Any:
    """Describe all that the compiler can see of a value, the same way in every process.

    ``names`` are the attributes that the code in hand may read. A value of a kind that is not
    known here raises, so the loop that reaches it is never cached.
    """
    if value is None or isinstance(
        value, int | float | complex | str | bytes | slice | EllipsisType
    ):
        return repr(value)
    if isinstance(value, np.ndarray | np.generic):
        return repr(value.dtype), value.shape, hashlib.sha256(value.tobytes()).hexdigest()
    if isinstance(value, tuple | numba.types.BaseTuple):
        fields = getattr(value, "_fields", None) or getattr(value, "fields", None)
        return type(value).__name__, fields, [_describe(item, seen, names) for item in value]
    if isinstance(value, set | frozenset):
        return sorted(repr(_describe(item, seen, names)) for item in value)
    if isinstance(value, dict):
        return {name: _describe(value[name], seen, names) for name in sorted(value)}
    if isinstance(value, CodeType):
        arguments = value.co_argcount, value.co_kwonlyargcount, value.co_varnames
        handlers = getattr(value, "co_exceptiontable", b"")
        constants = _describe(value.co_consts, seen, names)
        return value.co_code, value.co_names, arguments, handlers, constants
    if isinstance(value, numba.core.dispatcher.Dispatcher):
        return _describe_function(value, seen)
    if isinstance(value, numba.types.Dispatcher):
        return _describe_function(value.dispatcher, seen)
    if isinstance(value, numba.types.Type | np.ufunc | np.dtype):
        return str(value)
    if isinstance(value, ModuleType):
        if value.__name__.partition(".")[0] in _VERSIONED or (value, names) in seen:
            return value.__name__
        seen.add((value, names))
        return _describe_named(vars(value), seen, names)
    if isinstance(value, type) and hasattr(value, "_fields"):  # the class of a named tuple
        return value.__qualname__, value._fields
    if value.__module__.partition(".")[0] in _VERSIONED:
        return value.__module__, value.__qualname__
    raise TypeError(f"Changes to {value!r} cannot be followed.")


def _describe_function(dispatcher: Any, seen: set[Any]) -> Any:
    """Describe a compiled function by its code, its options and the globals that it reads."""
    function = dispatcher.py_func
    if function.__closure__:  # two closures can share a symbol's name, and be linked as one
        raise TypeError(f"{function!r} is a closure.")
    name = function.__module__, function.__qualname__
    if dispatcher in seen:
        return name
    seen.add(dispatcher)
    code, names = function.__code__, _names(function.__code__)
    compiled = code, function.__defaults__, dispatcher.targetoptions, dict(dispatcher.locals)
    reached = _describe(compiled, seen, names), _describe_named(function.__globals__, seen, names)
    return name, *reached


def _describe_named(namespace: dict[str, Any], seen: set[Any], names: tuple[str, ...]) -> Any:
    """Describe those of ``names`` that a module defines."""
    return _describe({name: namespace[name] for name in names if name in namespace}, seen, names)


def _names(code: CodeType) -> tuple[str, ...]:
    """List the globals and attributes that some code reads, its inner functions included."""
    inner = (_names(constant) for constant in code.co_consts if isinstance(constant, CodeType))
    return sum(inner, code.co_names)


def _seal(path: Path, payload: bytes) -> bytes:
    """Return a checksum that also binds a payload to its key, which is the file's name."""
    return hashlib.sha256(path.name.encode() + payload).hexdigest().encode()


def _read(path: Path) -> bytes:
    """Return a file's payload if its checksum is right."""
    seal, _, payload = path.read_bytes().partition(b"\n")
    if seal != _seal(path, payload):
        raise ValueError(f"{path} is damaged.")
    with contextlib.suppress(OSError):
        os.utime(path)  # still in use
    return payload


def _write(path: Path, payload: bytes) -> None:
    """Write a file in one step, so that no other process can read half of it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(uuid.uuid4().hex + _SUFFIX)
    try:
        draft.write_bytes(_seal(path, payload) + b"\n" + payload)
        os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


def _remove_stale(folder: Path) -> None:
    """Delete the cache's files that have long been unused."""
    for path in folder.glob("*" + _SUFFIX):
        with contextlib.suppress(OSError):  # another process was quicker, or owns it
            if time.time() - path.stat().st_mtime > _STALE_SECONDS:
                path.unlink()
