"""Run studies into their folders, whole or one shard of each."""

import importlib.metadata
import os
import platform
import shlex
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from hdmc.discrete.model import DiscreteModel
from hdmc.engine.folders import READING, discard, manifest_of, store_of
from hdmc.engine.mixing import first_other_sample, other_draws_error, refuse_mixing, why_nothing_is_reused
from hdmc.engine.origins import origin_of
from hdmc.engine.plan import Plan, Provenance
from hdmc.engine.pools import Pool
from hdmc.engine.store import Store
from hdmc.errors import InputError, warn
from hdmc.version import __version__

if TYPE_CHECKING:
    from hdmc.config.study import Study


def provenance(plan: Plan, command: str, seconds: float) -> Provenance:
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


R = TypeVar("R")
#: Turns a study's stored fits into its results, once they are all there.
Finish = Callable[[Path, Plan, Provenance], R]


def _warn_of_flat(plan: Plan) -> None:
    lost = [p.name for cell in plan.cells for each in cell.estimators for p in each.parameters if not p.identified]
    if lost and not plan.config.get("published", {}).get("reading_of"):
        warn(f"{plan.name}: not identified: {', '.join(dict.fromkeys(lost))} (see `hdmc identify`)")


def _warn_of_labels(study: "Study") -> None:
    ties = [
        (pair, design.form.actions[-1])
        for design in study.designs
        if isinstance(design.form, DiscreteModel)
        for pair in design.form.near_ties(design.values)
    ]
    for (one, other), action in dict.fromkeys(ties):
        warn(
            f"{study.name}: the types {one} and {other} have nearly the same mean probability of '{action}', which "
            "labels them, so replications may exchange them; list last an action that tells them apart"
        )


def _warn_of_corrections(stored: Plan | None, plan: Plan) -> None:
    labels = dict.fromkeys(each.label for panel in plan.panels for each in panel.estimators if each.corrected)
    if stored and stored.format == 1 and labels:
        warn(
            f"{plan.name}: the inference or the search of {', '.join(labels)} has been corrected since these results "
            "were stored, so their replications are computed again, on the same draws"
        )


def _refuse_other_draws(folder: Path, store: Store, study: "Study", plan: Plan, pool: Pool) -> None:
    """All stored samples are drawn again if the libraries or the machine have changed, and otherwise a few."""
    stored = store.plan()
    if stored is None:
        return
    is_elsewhere = stored.drawn_with != plan.drawn_with
    is_finished = [store.finished(cell, plan.replications, repair=True).all() for cell in plan.cells]
    if all(is_finished) and not is_elsewhere:
        return
    if where := first_other_sample(study, plan, [store], pool if is_elsewhere else None):
        raise other_draws_error(folder, where, stored, plan)


def run_studies(
    studies: Sequence["Study"],
    out: Path,
    pool: Pool,
    finish: Finish[R],
    overwrite: bool = False,
    shard: tuple[int, int] | None = None,
    progress: bool = False,
    readings: bool = True,
    retry_timeouts: bool = False,
) -> list[R]:
    """Run or resume each study in `out/<name>`, and its reading inside that. A shard's fits wait in `shards/`."""
    from hdmc.config.loader import reading_of, with_present_code
    from hdmc.engine.advice import SamplingAdvice
    from hdmc.engine.planning import plans_of
    from hdmc.engine.runner import Job, execute
    from hdmc.engine.worker import packed, pool_for

    names = [study.name.casefold() for study in studies]
    if twice := [name for name in names if names.count(name) > 1]:
        raise InputError(f"two studies are called '{twice[0]}' and would share a folder; give each its own name")
    studies = list(map(with_present_code, studies))
    pool = pool_for(studies, pool)
    asked, folders = len(studies), [out / study.name for study in studies]
    read = [found for study in studies if readings and (found := reading_of(study))]
    studies, folders = [*studies, *read], folders + [out / study.name / READING for study in read]
    plans = [
        replace(plan, origin=origin_of(study, folder))
        for plan, study, folder in zip(plans_of(studies, pool), studies, folders, strict=True)
    ]
    for study in studies[:asked]:
        _warn_of_labels(study)
    stores = [Store(folder / "shards" / "{}-of-{}".format(*shard)) if shard else store_of(folder) for folder in folders]
    finished: dict[int, R] = {}
    with ExitStack() as stack:
        for folder, store, study, plan in zip(folders, stores, studies, plans, strict=True):
            stack.enter_context(store.locked())
            if not overwrite:
                refuse_mixing(folder, store, plan)
                if not why_nothing_is_reused(folder, store, plan):
                    _refuse_other_draws(folder, store, study, plan, pool)
        for folder, store, plan in zip(folders, stores, plans, strict=True):
            if overwrite:
                store.clear() if shard else discard(folder)
            if reason := why_nothing_is_reused(folder, store, plan):
                warn(f"{plan.name}: nothing stored is reused: {reason}")
                store.clear()
            earlier = None if shard else store.plan()
            _warn_of_corrections(store.plan(), plan)
            store.begin(
                earlier if earlier and earlier.replications > plan.replications and manifest_of(folder) else plan
            )
            _warn_of_flat(plan)
            for cell in plan.cells if retry_timeouts else ():
                store.forget_timeouts(cell)
        jobs = [
            Job.resuming(packed(study), plan, store, shard or (1, 1))
            for study, plan, store in zip(studies, plans, stores, strict=True)
        ]
        for job, study in zip(jobs[:asked], studies, strict=False):
            job.watch = SamplingAdvice(study, job.plan.replications)
        since = time.monotonic()

        def done(j: int) -> None:
            nonlocal since
            if not shard:
                made = provenance(plans[j], _command(studies[j]), time.monotonic() - since)
                finished[j] = finish(folders[j], plans[j], made)
            since = time.monotonic()

        execute(jobs, pool, progress, done)
    return [finished[j] for j in sorted(finished) if j < asked]
