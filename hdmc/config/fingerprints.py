"""A digest of a class that has no file to stand for it, as in a notebook: of its code and of all that the code uses."""

import functools
import hashlib
import sys
import types
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel

#: Code that calls these can reach what its names do not show.
_OPAQUE = {"eval", "exec", "globals", "__import__"}
_MOST_OBJECTS = 200_000


class NoFingerprint(Exception):
    """The message names what stands in the way."""


def module_file(name: str | None) -> Path | None:
    file = getattr(sys.modules.get(name or ""), "__file__", None)
    return Path(file) if isinstance(file, str) and Path(file).is_file() else None


def package_files(name: str) -> list[Path]:
    """A package counts with all of its Python files."""
    file = module_file(name.partition(".")[0]) or module_file(name)
    return [] if file is None else sorted(file.parent.rglob("*.py")) if file.name == "__init__.py" else [file]


def _functions(cls: type) -> Iterator[types.FunctionType]:
    wrappers = {staticmethod: "__func__", classmethod: "__func__", property: "fget", functools.cached_property: "func"}
    for member in vars(cls).values():
        member = getattr(member, wrappers[type(member)]) if type(member) in wrappers else member
        if type(member) is types.FunctionType and member.__module__ == cls.__module__:
            yield member


def is_from_file(thing: Any) -> bool:
    """Is this class or function the one that its module's file defines under its name?"""
    found: Any = sys.modules.get(thing.__module__ or "")
    for part in thing.__qualname__.split("."):
        found = getattr(found, part, None)
    if getattr(found, "py_func", found) is not thing:
        return False
    functions = list(_functions(thing)) if isinstance(thing, type) else [thing]
    written = [each.__code__.co_filename for each in functions if each.__code__.co_name[:2] != "__"]
    if (file := module_file(thing.__module__)) is None:
        return thing.__module__ in sys.builtin_module_names and not written
    return all(Path(name).name == file.name for name in written) or is_installed(thing.__module__)


def is_installed(module: str) -> bool:
    top, file = module.partition(".")[0], module_file(module)
    packaged = file is not None and bool({"site-packages", "dist-packages"} & set(file.parts))
    return top != "__main__" and (top in ("hdmc", *sys.stdlib_module_names) or packaged)


def _names(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names(constant)


class _Walk:
    def __init__(self) -> None:
        self.hash = hashlib.sha256()
        self.seen: dict[int, tuple[int, Any]] = {}

    def add(self, thing: Any) -> None:
        if isinstance(thing, str | bytes | int | float | complex | range | np.generic | None | types.EllipsisType):
            self.hash.update(f"{type(thing).__name__}:{thing!r};".encode(errors="backslashreplace"))
        elif isinstance(thing, tuple):
            for each in (len(thing), *thing):
                self.add(each)
        elif id(thing) in self.seen:
            self.add(("again", self.seen[id(thing)][0]))
        elif len(self.seen) > _MOST_OBJECTS:
            raise NoFingerprint("too many objects")
        else:
            self.seen[id(thing)] = len(self.seen), thing
            self.add((type(thing).__name__, self._parts(thing)))

    def _module(self, name: str) -> tuple[Any, ...]:
        if is_installed(name):
            return (name,)
        if name == "__main__" or not (files := package_files(name)):
            raise NoFingerprint(f"the module {name}")
        return name, *(path.read_bytes() for path in files)

    def _function(self, function: types.FunctionType) -> tuple[Any, ...]:
        names = dict.fromkeys(_names(function.__code__))
        for name in _OPAQUE & set(names):
            raise NoFingerprint(f"{name}()")
        used = tuple((name, function.__globals__[name]) for name in names if name in function.__globals__)
        cells = tuple(cell.cell_contents for cell in function.__closure__ or ())
        return function.__code__, function.__defaults__, function.__kwdefaults__, vars(function), cells, used

    def _class(self, cls: type) -> tuple[Any, ...]:
        hidden = ("__pydantic", "__dataclass", "__annotate", "_abc_", "model_fields", "model_computed_fields")
        own = [
            (name, member)
            for name, member in vars(cls).items()
            if not name.startswith(hidden) and (name[:2] != "__" or isinstance(member, types.FunctionType))
        ]
        fields = cls.model_fields.items() if issubclass(cls, BaseModel) else ()
        return cls.__bases__, *own, *((name, field.default, field.default_factory) for name, field in fields)

    def _parts(self, thing: Any) -> tuple[Any, ...]:
        thing = getattr(thing, "py_func", thing) if type(thing).__module__.startswith("numba") else thing
        match thing:
            case types.ModuleType():
                return self._module(thing.__name__)
            case types.CodeType():
                return thing.co_code, thing.co_consts, thing.co_names, thing.co_varnames, thing.co_exceptiontable
            case type() | types.FunctionType() if thing.__module__ != "__main__" and is_from_file(thing):
                return thing.__qualname__, self._module(thing.__module__)
            case types.FunctionType():
                return self._function(thing)
            case type() if thing.__module__ == "builtins" and not thing.__flags__ & (1 << 9):  # not made in Python
                return (thing.__qualname__,)
            case type():
                return self._class(thing)
            case staticmethod() | classmethod():
                return (thing.__func__,)
            case property():
                return thing.fget, thing.fset
            case functools.cached_property():
                return (thing.func,)
            case types.MemberDescriptorType() | types.GetSetDescriptorType():
                return (thing.__name__,)
            case np.ndarray() if thing.dtype != object:
                return str(thing.dtype), thing.shape, hashlib.sha256(thing.tobytes()).digest()
            case list():
                return tuple(thing)
            case dict():
                return tuple(thing.items())
            case set() | frozenset():
                return tuple(sorted(thing, key=repr))
        try:
            reduced = thing.__reduce_ex__(4)
        except Exception:
            raise NoFingerprint(f"a {type(thing).__name__}") from None
        if isinstance(reduced, str):  # it is known by its name, as a function that is compiled or wrapped is
            return reduced, getattr(thing, "__wrapped__", None)
        return tuple(tuple(part) if isinstance(part, Iterator) else part for part in reduced)


def fingerprint(cls: type) -> str:
    walk = _Walk()
    try:
        walk.add(cls)
    except (RecursionError, ValueError) as error:
        raise NoFingerprint(str(error)) from None
    return walk.hash.hexdigest()[:16]
