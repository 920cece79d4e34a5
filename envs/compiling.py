"""Compilation with numba, cached on disk where that is safe and possible."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.dispatcher import Dispatcher

F = TypeVar("F", bound=Callable[..., Any])


def compiled(function: F) -> F:
    """Compile `function` on first call. Division follows NumPy's rules, so loops vectorise."""
    return _compile(function)


def compiled_sums(function: F) -> F:
    """Like `compiled`, but free to add in any order, which lets sums vectorise too."""
    return _compile(function, fastmath={"reassoc", "nsz", "contract"})


def _compile(function: F, **options: Any) -> F:
    # numba notices edits to a function's own file only; the name carries those of its callees.
    if files := _callee_files(function, set()):
        digest = hashlib.sha256(b"".join(Path(file).read_bytes() for file in sorted(files)))
        function.__qualname__ += f"_{digest.hexdigest()[:8]}"
    options |= {"error_model": "numpy", "nogil": True}
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # no writable cache folder
        return cast(F, numba.njit(**options)(function))


def _callee_files(function: Callable[..., Any], files: set[str]) -> set[str]:
    for value in function.__globals__.values():
        if isinstance(value, Dispatcher):
            file = value.py_func.__code__.co_filename
            if file != function.__code__.co_filename and file not in files:
                files.add(file)
                _callee_files(value.py_func, files)
    return files
