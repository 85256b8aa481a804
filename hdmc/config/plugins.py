"""Load what registers itself: the bundled papers, the entry points `hdmc.plugins`, and files named by the user."""

import functools
import hashlib
import importlib.metadata
import linecache
import sys
import threading
import traceback
import types
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from hdmc.config.dgp import DGPS
from hdmc.config.paper import PAPERS, Paper
from hdmc.errors import InputError, warn
from hdmc.estimators.base import ESTIMATORS
from hdmc.files.text import read_text


class Plugin(NamedTuple):
    """Code that a study depends on. A file's source travels to the workers; a package must be installed there."""

    name: str
    digest: str
    source: str | None = None


_files: dict[str, Plugin] = {}  # by module
_lock = threading.RLock()


def _digest(*sources: bytes) -> str:
    return hashlib.sha256(b"".join(sources).replace(b"\r\n", b"\n")).hexdigest()[:16]


@functools.cache
def _load_installed() -> None:
    importlib.import_module("hdmc.papers")
    for point in importlib.metadata.entry_points(group="hdmc.plugins"):
        try:
            point.load()
        except Exception as error:  # one broken package must not stop studies that do not use it
            warn(f"the installed plug-in {point.value} did not load ({type(error).__name__}: {error})")


def _execute(plugin: Plugin, shown: str) -> None:
    name, source = f"hdmc_plugin_{Path(plugin.name).stem}", plugin.source or ""
    if _files.get(name) == plugin:
        return
    for registry in (DGPS, ESTIMATORS, PAPERS):
        for stale in [key for key, cls in registry.items() if cls.__module__ == name]:
            del registry[stale]
    _files.pop(name, None)
    module = sys.modules[name] = types.ModuleType(name)
    module.__file__ = shown
    linecache.cache[shown] = (len(source), None, source.splitlines(True), shown)
    try:
        exec(compile(source, shown, "exec"), module.__dict__)
    except Exception as error:
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == shown]
        line = lines[-1] if lines else getattr(error, "lineno", 1)
        raise InputError(f"{shown}, line {line}: {type(error).__name__}: {error}; correct the plug-in") from None
    _files[name] = plugin


def load_plugins(plugins: Sequence[str | Path | Plugin] = ()) -> None:
    with _lock:
        _load_installed()
        for plugin in plugins:
            if not isinstance(plugin, Plugin):
                source = read_text(Path(plugin), 2**24)
                _execute(Plugin(Path(plugin).name, _digest(source.encode()), source), str(plugin))
            elif plugin.source is not None:
                _execute(plugin, plugin.name)


def registered_papers() -> list[Paper]:
    load_plugins()
    return [paper() for paper in PAPERS.values()]


def plugins_behind(classes: Iterable[type]) -> tuple[Plugin, ...]:
    """The outside code that these classes come from. A package counts with all of its Python files."""
    found = {}
    for module in {base.__module__ for cls in classes for base in cls.__mro__}:
        top = module.partition(".")[0]
        if module in _files:
            found[module] = _files[module]
        elif top not in ("hdmc", "pydantic", *sys.stdlib_module_names):
            file = Path(
                getattr(sys.modules.get(top), "__file__", None) or getattr(sys.modules.get(module), "__file__", "")
            )
            paths = sorted(file.parent.rglob("*.py")) if file.name == "__init__.py" else [file]
            found[top] = Plugin(top, _digest(*(path.read_bytes() for path in paths if path.is_file())))
    return tuple(sorted(found.values()))
