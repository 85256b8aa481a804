"""Compilation: one cache for all processes, outside the installation, filled by one process at a time.

Kernels pass constants to each other as `np.bool_(True)` and the like, because Numba compiles a
function again for each literal argument.
"""

import atexit
import functools
import hashlib
import os
import shutil
import tempfile
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import platformdirs
from filelock import FileLock

F = TypeVar("F", bound=Callable[..., Any])


def _supported(**options: bool) -> dict[str, bool]:
    """Those of Numba's undocumented options that this version has. They only add speed, so any may go."""
    try:
        known = numba.njit(lambda: None).targetdescr.options
    except AttributeError:
        return {}
    return {name: value for name, value in options.items() if hasattr(known, name)}


# Without the runtime (`_nrt`) no references are counted, which would cost more than a small model's arithmetic.
_OPTIONS = {"nogil": True, "error_model": "numpy", **_supported(_nrt=False, no_cfunc_wrapper=True)}
_INNER = _OPTIONS | _supported(no_cpython_wrapper=True)
_INLINED = _INNER | _supported(forceinline=True)

#: The threads now compiling or waiting for the cache. That time does not count against a fit's limit.
compiling: list[int] = []


@functools.cache
def cache_folder() -> Path:
    """A folder named for the kernels' source, as Numba does not notice edits to a function in another file."""
    source = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))
    source += repr(_INLINED).encode()
    root = os.environ.get("HDMC_CACHE_DIR") or os.environ.get("NUMBA_CACHE_DIR") or platformdirs.user_cache_dir("hdmc")
    name = f"kernels-{hashlib.sha256(source).hexdigest()[:16]}"
    try:
        (Path(root) / name).mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=Path(root) / name).close()
    except OSError:
        root = os.environ["HDMC_CACHE_DIR"] = tempfile.mkdtemp(prefix="hdmc-")  # workers inherit the variable
        atexit.register(shutil.rmtree, root, ignore_errors=True)
        (Path(root) / name).mkdir()
    return Path(root) / name


@functools.cache
def _lock() -> FileLock:
    return FileLock(cache_folder() / "compile.lock")


def kernel(function: F) -> F:
    """Compile on first call, or load from the cache. For functions that Python calls."""
    previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(cache_folder())
    try:
        dispatcher = numba.njit(cache=True, **_OPTIONS)(function)
    finally:
        numba.config.CACHE_DIR = previous
    compile_or_load = dispatcher.compile

    def in_turn(signature: Any) -> Any:
        compiling.append(threading.get_ident())
        try:
            with _lock():
                try:
                    return compile_or_load(signature)
                except OSError:  # the disk is full: the code is compiled though not saved, and a second call finds it
                    return compile_or_load(signature)
        finally:
            compiling.remove(threading.get_ident())

    dispatcher.compile = in_turn
    return cast(F, dispatcher)


def inner(function: F) -> F:
    """For functions that only other kernels call."""
    return cast(F, numba.njit(**_INNER)(function))


def inlined(function: F) -> F:
    """For scalar functions in loops that should use vector instructions, and those whose arguments outweigh them."""
    return cast(F, numba.njit(**_INLINED)(function))
