"""Load what registers itself: the bundled papers, the entry points `hdmc.plugins`, and files named by the user."""

import functools
import hashlib
import importlib.metadata
import pickle
import sys
import threading
import types
import uuid
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path, PurePosixPath
from typing import NamedTuple

from hdmc.config.dgp import DGPS, Dgp
from hdmc.config.fingerprints import NoFingerprint, fingerprint, is_from_file, is_installed, module_file, package_files
from hdmc.config.paper import PAPERS, Paper
from hdmc.config.plugin_modules import (
    MOST_SOURCE_BYTES,
    fault_in,
    is_served,
    modules_beside,
    run_source,
    serve,
    top_name,
)
from hdmc.errors import InputError, warn
from hdmc.estimators.base import ESTIMATORS, Estimator
from hdmc.files.text import read_text
from hdmc.garbage import outside_code_ran


class Plugin(NamedTuple):
    """Code that a study depends on. A file's source travels to the workers, and so does a class defined in a notebook
    or a script. A package must be installed there."""

    name: str
    digest: str
    source: str | None = None
    live: bool = False  # it is no module that a worker could import
    pickled: bytes | None = None  # its registered classes, if it is live and they can be sent
    folder: str = ""  # of a file
    beside: tuple[tuple[str, str], ...] = ()  # the path and the source of each module there that it imports


#: How the digest begins of code that has no fingerprint. The rest is random, so that it equals no other.
UNKNOWN = "unknown-"
#: In place of the digest of a file that a class lists, and that cannot be read.
MISSING = "missing"


_files: dict[str, Plugin] = {}  # by module
_lock = threading.RLock()
_THIS_PROCESS = uuid.uuid4().hex


def digest_of(*sources: bytes) -> str:
    return hashlib.sha256(b"".join(sources).replace(b"\r\n", b"\n")).hexdigest()[:16]


@functools.cache
def _load_installed() -> None:
    importlib.import_module("hdmc.papers")
    for point in importlib.metadata.entry_points(group="hdmc.plugins"):
        outside_code_ran.set()
        try:
            point.load()
        except Exception as error:  # one broken package must not stop studies that do not use it
            warn(f"the installed plug-in {point.value} did not load ({type(error).__name__}: {error})")


def _execute(plugin: Plugin, shown: Path) -> None:
    name, folder = f"hdmc_plugin_{Path(plugin.name).stem}", Path(plugin.folder)
    stale = serve(folder, dict(plugin.beside))
    if _files.get(name) == plugin and not stale:
        return
    for registry in (DGPS, ESTIMATORS, PAPERS):
        for key in [key for key, cls in registry.items() if cls.__module__ in (name, *stale)]:
            del registry[key]
    _files.pop(name, None)
    module = sys.modules[name] = types.ModuleType(name)
    module.__file__ = str(folder / plugin.name)
    try:
        run_source(plugin.source or "", module)
    except Exception as error:
        own = (plugin.name, *dict(plugin.beside))
        raise fault_in(error, {str(folder / each): str(shown.parent / each) for each in own}) from None
    _files[name] = plugin
    for relative, _ in plugin.beside:
        imported = getattr(sys.modules.get(top_name(relative)), "__file__", None)
        if not is_served(top_name(relative)) and not (imported and Path(imported).is_relative_to(folder)):
            warn(f"{shown}: {relative} beside it is not imported, as an installed module has that name; rename it")


def _read(path: Path) -> Plugin:
    source = read_text(path, MOST_SOURCE_BYTES)
    beside = tuple(modules_beside(path, source).items())
    return Plugin(path.name, digest_of(source.encode()), source, folder=str(path.parent.absolute()), beside=beside)


def _refuse_namesakes(plugins: Sequence[Plugin]) -> None:
    """One would take the other's place."""
    seen: dict[str, tuple[str, str]] = {}
    for plugin in plugins:
        for name, source in ((plugin.name, plugin.source), *plugin.beside) if plugin.source is not None else ():
            folder, first = seen.setdefault(name, (plugin.folder, source))
            if first != source:
                raise InputError(f"the plug-ins in {folder} and {plugin.folder} each have a {name}; rename one")


def load_plugins(plugins: Sequence[str | Path | Plugin] = ()) -> None:
    with _lock:
        _load_installed()
        read = [each if isinstance(each, Plugin) else _read(Path(each)) for each in plugins]
        _refuse_namesakes(read)
        for given, plugin in zip(plugins, read, strict=True):
            outside_code_ran.set()
            if plugin.source is not None:
                _execute(plugin, Path(given.name if isinstance(given, Plugin) else given))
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


def _file_behind(module: str) -> Plugin | None:
    """The plug-in file that is this module, or that imports it from beside itself."""
    top = module.partition(".")[0]
    importers = (each for each in reversed(_files.values()) if any(top_name(path) == top for path, _ in each.beside))
    return _files.get(module) or next(importers, None)


def _listed_files(cls: type, folder: Path) -> Iterator[tuple[str, str]]:
    """The name and the digest of each file under the class's own attribute `files`. A folder stands for all in it."""
    listed = vars(cls).get("files", ()) if issubclass(cls, Estimator | Dgp) else ()
    for name in [listed] if isinstance(listed, str | Path) else listed:
        path = folder / name
        inside = sorted(each for each in path.rglob("*") if each.is_file() and "__pycache__" not in each.parts)
        shown = path.name if Path(name).is_absolute() else Path(name).as_posix()
        for file in inside if path.is_dir() else [path]:
            try:
                digest = digest_of(file.read_bytes())
            except OSError:
                digest = MISSING
            yield (shown / PurePosixPath(file.relative_to(path).as_posix())).as_posix(), digest


def _beside_imported(module: str) -> dict[str, str]:
    """The modules that a script, a module or a package imports from the folder that it stands in."""
    files, top = package_files(module), module.partition(".")[0]
    outermost = module_file(top) or files[0]
    place = outermost.parent if outermost.name == "__init__.py" else outermost
    found = (modules_beside(place, read_text(file, MOST_SOURCE_BYTES)) for file in files)
    return {name: source for each in found for name, source in each.items() if top_name(name) != top}


def _code_of(base: type, cls: type) -> list[Plugin]:
    """What stands behind one of a class's bases: first its own code, and then the files that go with that."""
    module, top = base.__module__, base.__module__.partition(".")[0]
    file, beside = module_file(module), dict[str, str]()
    if own := _file_behind(module):
        folder, beside = Path(str(sys.modules[module].__file__)).parent, dict(own.beside)
    elif top in ("hdmc", "pydantic"):
        return []
    elif not is_from_file(base):
        own, folder = _live_plugin(cls), Path()
    elif top in sys.stdlib_module_names or file is None:
        return []
    else:
        own, folder = Plugin(top, digest_of(*(path.read_bytes() for path in package_files(module)))), file.parent
        own = own._replace(live=top == "__main__")
        beside = {} if is_installed(module) else _beside_imported(module)  # every library is beside an installed one
    others = {name: digest_of(source.encode()) for name, source in beside.items()} | dict(_listed_files(base, folder))
    return [own, *(Plugin(name, digest, live=own.live, pickled=own.pickled) for name, digest in others.items())]


def plugins_behind(classes: Iterable[type]) -> tuple[Plugin, ...]:
    """The outside code that these classes come from, with an entry for each file that goes with it."""
    found: dict[str, Plugin] = {}
    code = {cls: [each for base in cls.__mro__ for each in _code_of(base, cls)] for cls in dict.fromkeys(classes)}
    scripted = [cls for cls, plugins in code.items() if any(each.name == "__main__" for each in plugins)]
    pickled = _pickled(scripted) if scripted else None
    for plugin in (each for plugins in code.values() for each in plugins):
        if plugin.name not in found or plugin.source is not None:
            is_of_script = plugin.live and plugin.pickled is None and not plugin.name.startswith("class ")
            found[plugin.name] = plugin._replace(pickled=pickled) if is_of_script else plugin
    return tuple(sorted(found.values(), key=lambda plugin: plugin[:2]))
