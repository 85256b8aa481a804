"""The JSON files of a run, with the version of their format."""

import json
from pathlib import Path
from typing import Any

from hdmc.errors import InputError

#: The version of the manifest, the reference, the summary and the store. See docs/results.md.
FORMAT = 2


def damaged(path: Path) -> InputError:
    return InputError(f"{path}: damaged or missing; restore it, or run the study again with --overwrite")


def read_json(path: Path) -> dict[str, Any]:
    try:
        data = json.loads(path.read_text(encoding="utf-8-sig"))
        version = int(data["format"])
    except (OSError, ValueError, KeyError, TypeError):
        raise damaged(path) from None
    if version > FORMAT:
        raise InputError(f"{path}: has format {version}, and this hdmc reads up to {FORMAT}; upgrade hdmc")
    return data


def json_text(data: Any, depth: int = 0) -> str:
    """Indented, except that what fits in a line stays in one."""
    line, pad = json.dumps(data, ensure_ascii=False), "\n" + " " * (depth + 1)
    children = list(data.values()) if isinstance(data, dict) else data if isinstance(data, list) else []
    if len(line) < 120 or not children or (isinstance(data, list) and not isinstance(data[0], dict | list | str)):
        return line
    if isinstance(data, dict):
        return (
            "{" + ",".join(f"{pad}{json.dumps(k)}: {json_text(v, depth + 1)}" for k, v in data.items()) + pad[:-1] + "}"
        )
    return "[" + ",".join(pad + json_text(each, depth + 1) for each in data) + pad[:-1] + "]"
