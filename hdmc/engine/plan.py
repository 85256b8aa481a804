"""The description of a run that is stored with it. Reading it needs no model."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from hdmc.errors import InputError, Key, dotted

#: The version of the manifest, the reference, the summary and the store. See docs/results.md.
FORMAT = 1
REFERENCE_REPLICATIONS = 3
STATUSES = ("converged", "not_converged", "failed")
#: After an estimator's estimates and standard errors come these three columns.
OBJECTIVE, STATUS, AT_BOUND = -3, -2, -1
#: Keys of a config that change no estimate.
_COSMETIC = ("name", "title", "replications", "time_limit", "layout", "data", "published", "counterfactuals")


@dataclass(frozen=True)
class Cell:
    """A panel at one sample size. Each replication gives one row of numbers, with a block for each estimator."""

    position: int
    panel: str
    n: int
    estimators: list[dict[str, Any]]
    draws: list[float]

    @property
    def name(self) -> str:
        return f"p{self.position}-n{self.n}"

    def blocks(self) -> Iterator[tuple[dict[str, Any], slice]]:
        end = 0
        for estimator in self.estimators:
            start, end = end, end + 2 * len(estimator["parameters"]) + 3
            yield estimator, slice(start, end)

    @property
    def width(self) -> int:
        return max(block.stop for _, block in self.blocks())


@dataclass(frozen=True)
class Plan:
    data: dict[str, Any]

    @classmethod
    def read(cls, path: Path) -> "Plan":
        plan = cls(read_json(path))
        try:
            if plan.name and plan.replications and all(cell.width for cell in plan.cells):
                return plan
        except (KeyError, TypeError, ValueError):
            pass
        raise _damaged(path)

    @property
    def config(self) -> dict[str, Any]:
        return self.data["config"]

    @property
    def name(self) -> str:
        return self.config["name"]

    @property
    def replications(self) -> int:
        return self.config["replications"]

    @cached_property
    def cells(self) -> list[Cell]:
        return [
            Cell(position, panel["label"], n, panel["estimators"], draws)
            for position, panel in enumerate(self.data["panels"])
            for n, draws in zip(panel["sample_sizes"], panel["draws"], strict=True)
        ]

    def changes(self, new: "Plan") -> list[str]:
        """How the other design differs from this one."""
        old_config, new_config = ({k: v for k, v in plan.config.items() if k not in _COSMETIC} for plan in (self, new))
        found = list(differences(old_config, new_config))
        plugins = self.data["plugins"], new.data["plugins"]
        found += [
            f"the code of the plug-in {name}"
            for name in plugins[0] | plugins[1]
            if plugins[0].get(name) != plugins[1].get(name)
        ]
        if not found and [cell.width for cell in self.cells] != [cell.width for cell in new.cells]:
            found.append("the estimators' outputs")
        return found


def differences(old: Any, new: Any, key: Key = ()) -> Iterator[str]:
    if isinstance(old, dict) and isinstance(new, dict):
        for name in old | new:
            yield from differences(old.get(name), new.get(name), (*key, name))
        if set(old) == set(new) and list(old) != list(new) and ("design" in key or key == ("panels",)):
            yield f"{dotted(key)}: the order"
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new) and key[-1] != "sample_sizes":
        for k, pair in enumerate(zip(old, new, strict=True)):
            yield from differences(*pair, (*key, k))
    elif old != new:
        shown = [[each["label"] for each in side] if key[-1] == "estimators" and side else side for side in (old, new)]
        was, now = (text if len(text := json.dumps(side)) < 60 else text[:56] + " ..." for side in shown)
        yield f"{dotted(key)}: {was} -> {now}"


def _damaged(path: Path) -> InputError:
    return InputError(f"{path}: damaged or missing; restore it, or run the study again with --overwrite")


def read_json(path: Path) -> dict[str, Any]:
    try:
        data = json.loads(path.read_text(encoding="utf-8-sig"))
        version = int(data["format"])
    except (OSError, ValueError, KeyError, TypeError):
        raise _damaged(path) from None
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
