"""Run studies into their folders, whole or in shards, and join the shards."""

import importlib.metadata
import os
import platform
import re
import shlex
import time
from collections.abc import Sequence
from contextlib import ExitStack
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from hdmc.analysis.results import FILES, Results, manifest_of, store_of, study_folders
from hdmc.engine.plan import Plan
from hdmc.engine.pools import Pool
from hdmc.engine.store import Store
from hdmc.errors import HdmcError, InputError, warn
from hdmc.version import __version__

if TYPE_CHECKING:
    from hdmc.config.study import Study


def provenance(plan: Plan, command: str, seconds: float) -> dict[str, Any]:
    versions = {"hdmc": __version__, "python": platform.python_version()}
    versions |= {name: importlib.metadata.version(name) for name in ("numpy", "scipy", "numba", "joblib")}
    return {
        "command": command,
        "seed": plan.config["seed"],
        "time": datetime.now(UTC).isoformat(timespec="seconds"),
        "seconds": round(seconds, 1),
        "versions": versions,
        "machine": {"system": platform.system(), "architecture": platform.machine(), "cores": os.cpu_count()},
    }


def _command(study: "Study") -> str:
    """What reruns the study. Folders are left out, as they mean nothing on another machine."""
    words = ["hdmc", "run", Path(study.source).name]
    words += [word for setting in study.settings for word in ("--set", setting)]
    return shlex.join(words + [word for plugin in study.plugins if plugin.source for word in ("--plugin", plugin.name)])


def _refuse_mixing(folder: Path, store: Store, plan: Plan) -> None:
    for old in (manifest_of(folder), store.plan()):
        if old and (changes := old.changes(plan)):
            listed = "".join(f"\n  {change}" for change in changes[:12]) + "\n  ..." * (len(changes) > 12)
            remedy = "Add --overwrite to replace them, or use another --out or name."
            raise InputError(f"{folder} holds results of another design. What changed:{listed}\n{remedy}")


def _discard(folder: Path) -> None:
    for name in reversed(FILES):
        (folder / name).unlink(missing_ok=True)
    store_of(folder).clear()


def _finish(folder: Path, plan: Plan, command: str, seconds: float) -> Results:
    results, manifest = Results.from_store(folder, plan), manifest_of(folder)
    if manifest and manifest.replications > plan.replications:
        warn(f"{folder} keeps its summary of {manifest.replications:,} replications; --overwrite would replace it")
    elif results.complete:
        results.save(provenance(plan, command, seconds))
    return results


def _warn_of_flat(plan: Plan) -> None:
    lost = [
        p["name"] for cell in plan.cells for each in cell.estimators for p in each["parameters"] if not p["identified"]
    ]
    if lost:
        warn(f"{plan.name}: not identified: {', '.join(dict.fromkeys(lost))} (see `hdmc identify`)")


def run_studies(
    studies: Sequence["Study"],
    out: Path,
    pool: Pool,
    overwrite: bool = False,
    shard: tuple[int, int] | None = None,
    progress: bool = False,
) -> list[Results]:
    """Run or resume each study in `out/<name>`. A shard's results wait in `shards/` for `merge`."""
    from hdmc.engine.planning import plan_of
    from hdmc.engine.runner import Job, execute
    from hdmc.engine.worker import packed

    names = [study.name.casefold() for study in studies]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"two studies are called '{twice[0]}' and would share a folder; give each its own name")
    plans, folders = [plan_of(study) for study in studies], [out / study.name for study in studies]
    stores = [Store(folder / "shards" / "{}-of-{}".format(*shard)) if shard else store_of(folder) for folder in folders]
    finished: dict[int, Results] = {}
    with ExitStack() as stack:
        for folder, store, plan in zip(folders, stores, plans, strict=True):
            stack.enter_context(store.locked())
            if not overwrite:
                _refuse_mixing(folder, store, plan)
        for folder, store, plan in zip(folders, stores, plans, strict=True):
            if overwrite:
                store.clear() if shard else _discard(folder)
            earlier = None if shard else store.plan()
            store.begin(
                earlier if earlier and earlier.replications > plan.replications and manifest_of(folder) else plan
            )
            _warn_of_flat(plan)
        jobs = [
            Job.resuming(packed(study), plan, store, shard or (1, 1))
            for study, plan, store in zip(studies, plans, stores, strict=True)
        ]
        since = time.monotonic()

        def finish(j: int) -> None:
            nonlocal since
            if not shard:
                finished[j] = _finish(folders[j], plans[j], _command(studies[j]), time.monotonic() - since)
            since = time.monotonic()

        execute(jobs, pool, progress, finish)
    return [finished[j] for j in sorted(finished)]


def _merge(folder: Path, shards: list[Path], overwrite: bool) -> Results:
    plans = [Plan.read(path / "plan.json") for path in shards]
    plan, store = max(plans, key=lambda each: each.replications), store_of(folder)
    for path, other in zip(shards, plans, strict=True):
        if changes := plans[0].changes(other):
            raise InputError(
                f"{shards[0]} and {path} are of different designs ({'; '.join(changes[:6])}); "
                "rerun one with --overwrite"
            )
    with ExitStack() as stack:
        for each in (store, *map(Store, shards)):
            stack.enter_context(each.locked())
        if not overwrite:
            _refuse_mixing(folder, store, plan)
        sources = [*map(Store, shards), *[store] * (not overwrite)]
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
            _discard(folder)
        store.begin(plan)
        for source in map(Store, shards):
            store.absorb(source)
        return _finish(folder, plan, f"hdmc run {shlex.quote(plan.name)} --shard I/{count}; hdmc merge", 0.0)


def merge(paths: Sequence[str | Path], out: Path | None = None, overwrite: bool = False) -> list[Results]:
    """Join the shards under these folders, study by study, into `out/<name>` or else the first folder of each."""
    studies: dict[str, list[Path]] = {}
    for folder in study_folders(paths, ["shards/*/plan.json"]):
        shards = [path.parent for path in sorted(folder.glob("shards/*/plan.json"))]
        studies.setdefault(folder.name, []).extend(
            path for path in shards if re.fullmatch(r"\d+-of-[1-9]\d*", path.name)
        )
    return [
        _merge(out / name if out else shards[0].parent.parent, shards, overwrite)
        for name, shards in studies.items()
        if shards
    ]
