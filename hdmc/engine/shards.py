"""Join the shards of a run."""

import re
import shlex
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import TypeVar

import numpy as np

from hdmc.engine.folders import READING, discard, refuse_mixing, store_of, study_folders
from hdmc.engine.plan import Plan
from hdmc.engine.runs import Finish, provenance
from hdmc.engine.store import Store
from hdmc.errors import HdmcError, InputError

R = TypeVar("R")


def _merge(folder: Path, shards: list[Path], overwrite: bool, finish: Finish[R]) -> R:
    plans = [Plan.read(path / "plan.json") for path in shards]
    plan, store = max(plans, key=lambda each: (each.replications, each.format)), store_of(folder)
    for path, other in zip(shards, plans, strict=True):
        if changes := plans[0].changes(other) or other.changes(plans[0]):
            raise InputError(
                f"{shards[0]} and {path} are of different designs ({'; '.join(changes[:6])}); "
                "rerun one with --overwrite"
            )
    with ExitStack() as stack:
        for each in (store, *map(Store, shards)):
            stack.enter_context(each.locked())
        if not overwrite:
            refuse_mixing(folder, store, plan)
        sources = [Store(path) for path in shards]
        if not overwrite:
            sources.append(store)
        count = max(int(path.name.rpartition("-")[2]) for path in shards)
        lacking: set[int] = set()
        for cell in plan.cells:
            done = np.any([source.finished(cell, plan.replications) for source in sources], axis=0)
            lacking |= set((np.flatnonzero(~done) % count + 1).tolist())
        if lacking:
            begun = {path.name for path in shards}
            named = [
                f"{i}/{count} " + ("is unfinished" if f"{i}-of-{count}" in begun else "is missing")
                for i in sorted(lacking)
            ]
            raise HdmcError(f"{plan.name}: shard {', shard '.join(named)}; run each with --shard, then merge again")
        if overwrite:
            discard(folder)
        store.begin(plan)
        for source in map(Store, shards):
            store.absorb(source)
        command = f"hdmc run {shlex.quote(plan.name)} --shard I/{count}; hdmc merge"
        return finish(folder, plan, provenance(plan, command, 0.0))


def _shards_in(folder: Path) -> list[Path]:
    found = [path.parent for path in sorted(folder.glob("shards/*/plan.json"))]
    return [path for path in found if re.fullmatch(r"\d+-of-[1-9]\d*", path.name)]


def merge_shards(paths: Sequence[str | Path], out: Path | None, overwrite: bool, finish: Finish[R]) -> list[R]:
    """Join the shards under these folders, study by study, into `out/<name>` or else the first folder of each."""
    studies: dict[str, list[Path]] = {}
    for folder in study_folders(paths, ["shards/*/plan.json"]):
        if _shards_in(folder):
            studies.setdefault(folder.name, []).append(folder)
    found = []
    for name, folders in studies.items():
        target = out / name if out else folders[0]
        found.append(_merge(target, [path for folder in folders for path in _shards_in(folder)], overwrite, finish))
        if read := [path for folder in folders for path in _shards_in(folder / READING)]:
            _merge(target / READING, read, overwrite, finish)
    return found
