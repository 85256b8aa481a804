"""Validation that reports every fault of a config in plain words."""

import re
import typing
from collections.abc import Iterator, Sequence
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from hdmc.errors import Key, suggest
from hdmc.settings import Remark

M = TypeVar("M", bound=BaseModel)


def _models(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in typing.get_args(annotation):
        yield from _models(argument)


def _keys_beside(cls: type[BaseModel], location: tuple[Any, ...]) -> list[str]:
    for part in location[:-1]:
        if part in cls.model_fields:
            cls = next(_models(cls.model_fields[part].annotation), cls)
    return list(cls.model_fields)


def _in_data(data: Any, location: tuple[Any, ...]) -> Key:
    """The location without the names of the branches of unions."""
    key = []
    for part in location:
        if (isinstance(data, list) and isinstance(part, int) and part < len(data)) or (
            isinstance(data, dict) and part in data
        ):
            key.append(part)
            data = data[part]
    return tuple(key)


def _remark(cls: type[BaseModel], data: Any, error: Any, also: Sequence[str]) -> Remark:
    key, kind, given = _in_data(data, error["loc"]), error["type"], error["input"]
    if kind == "extra_forbidden":
        return Remark(key, f"unknown key; {suggest(key[-1], [*_keys_beside(cls, error['loc']), *also])}")
    if kind == "missing":
        return Remark(
            key, f"'{error['loc'][-1]}' is missing; add it" if isinstance(error["loc"][-1], str) else "too few values"
        )
    wanted = re.sub(
        r"^(Value error, |Input should be )|,? unable to parse.*| or instance of \w+| after validation",
        "",
        error["msg"],
    )
    wanted = (
        wanted.replace("valid ", "").replace("dictionary", "mapping of keys").replace("a integer", "a whole number")
    )
    shown = (
        "nothing"
        if given is None
        else f"a {type(given).__name__}"
        if isinstance(given, list | dict)
        else repr(given)[:40]
    )
    return Remark(
        key, f"got {shown}; use {wanted}" if error["msg"].startswith("Input") else wanted[0].lower() + wanted[1:]
    )


def _without(data: Any, key: Key) -> Any:
    """The data less the innermost key of a mapping on the way to `key` that lies in no list."""
    if len(key) > 1 and isinstance(data.get(key[0]), dict):
        return {**data, key[0]: _without(data[key[0]], key[1:])}
    return {name: value for name, value in data.items() if name != key[0]}


def validate(
    cls: type[M], data: dict[str, Any], place: Key, remarks: list[Remark], also: Sequence[str] = ()
) -> M | None:
    """Add every fault to `remarks`. What is valid is still returned if possible, so that later checks can run too.

    `also` are keys that the caller takes out of the data, and that an unknown key may have been meant for.
    """
    try:
        return cls.model_validate(data)
    except ValidationError as failure:
        found = [_remark(cls, data, error, also) for error in failure.errors()[:1000]]
    # Each branch of a union complains. The one that got furthest into the value is the one that was meant.
    parents = {remark.key[:k] for remark in found for k in range(len(remark.key))}
    kept: dict[Key, list[str]] = {}
    for key, message, _ in found:
        if key not in parents or message.endswith("is missing; add it"):
            kept.setdefault(key, []).append(message)
    for key, messages in kept.items():
        first, *rest = dict.fromkeys(messages)
        remarks.append(Remark((*place, *key), ", or ".join([first, *(m.split("; use ")[-1] for m in rest)])))
        data = _without(data, key) if key else data
    try:
        return cls.model_validate(data)
    except ValidationError:
        return None
