"""Load what registers itself: the bundled papers, the entry points `hdmc.plugins`, and files named by the user."""

import functools
import hashlib
import importlib.metadata
import linecache
import pickle
import sys
import threading
import traceback
import types
import uuid
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from hdmc.config.dgp import DGPS, Dgp
from hdmc.config.fingerprints import NoFingerprint, fingerprint, is_from_file, package_files
from hdmc.config.paper import PAPERS, Paper
from hdmc.errors import InputError, warn
from hdmc.estimators.base import ESTIMATORS
from hdmc.files.text import read_text


class Plugin(NamedTuple):
    """Code that a study depends on. A file's source travels to the workers, and so does a class defined in a notebook
    or a script. A package must be installed there."""

    name: str
    digest: str
    source: str | None = None
    live: bool = False  # it is no module that a worker could import
    pickled: bytes | None = None  # its registered classes, if it is live and they can be sent


#: How the digest begins of code that has no fingerprint. The rest is random, so that it equals no other.
UNKNOWN = "unknown-"


_files: dict[str, Plugin] = {}  # by module
_lock = threading.RLock()
_THIS_PROCESS = uuid.uuid4().hex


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
            elif plugin.pickled is not None:
                _receive(plugin.pickled)


def registered_papers() -> list[Paper]:
    load_plugins()
    return [paper() for paper in PAPERS.values()]


def _pickled(classes: list[type]) -> bytes | None:
    import cloudpickle

    names = {
        base.__module__ for cls in classes for base in cls.__mro__ if base.__module__ not in _files and _is_live(base)
    }
    hosts = [sys.modules[name] for name in names - {"__main__", "builtins"} if name in sys.modules]
    for module in hosts:  # where a class was put into a real module by exec, a worker's copy of the module lacks it
        cloudpickle.register_pickle_by_value(module)
    try:
        return pickle.dumps((_THIS_PROCESS, cloudpickle.dumps(classes)))
    except Exception:
        return None
    finally:
        for module in hosts:
            cloudpickle.unregister_pickle_by_value(module)


def _receive(pickled: bytes) -> None:
    sender, classes = pickle.loads(pickled)
    for cls in pickle.loads(classes) if sender != _THIS_PROCESS else ():
        (DGPS if issubclass(cls, Dgp) else ESTIMATORS)[cls.name] = cls


def _is_live(cls: type) -> bool:
    return cls.__module__ == "__main__" or not is_from_file(cls)


def _live_plugin(cls: type) -> Plugin:
    name = f"class {cls.__name__}"
    try:
        return Plugin(name, fingerprint(cls), live=True, pickled=_pickled([cls]))
    except NoFingerprint as error:
        return Plugin(name, f"{UNKNOWN}{uuid.uuid4().hex[:8]}, as it uses {error}", live=True, pickled=_pickled([cls]))


def plugins_behind(classes: Iterable[type]) -> tuple[Plugin, ...]:
    """The outside code that these classes come from."""
    found, scripted = {}, []
    for cls in dict.fromkeys(classes):
        for base in cls.__mro__:
            module, top = base.__module__, base.__module__.partition(".")[0]
            if module in _files:
                found[module] = _files[module]
            elif top in ("hdmc", "pydantic"):
                continue
            elif not is_from_file(base):
                found[cls.__name__] = found.get(cls.__name__) or _live_plugin(cls)
            elif top not in sys.stdlib_module_names:
                found[top] = Plugin(top, _digest(*(path.read_bytes() for path in package_files(module))))
                if top == "__main__":
                    scripted.append(cls)
    if scripted:
        found["__main__"] = found["__main__"]._replace(live=True, pickled=_pickled(scripted))
    return tuple(sorted(found.values(), key=lambda plugin: plugin[:2]))
