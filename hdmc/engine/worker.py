"""Draw and fit a batch of replications, in whichever process joblib chooses. It needs no disk."""

import ctypes
import faulthandler
import itertools
import pickle
import signal
import sys
import threading
import time
from collections.abc import Mapping, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from hdmc.arrays import Ints
from hdmc.config.loader import load_study
from hdmc.config.memory import memory_needed
from hdmc.config.study import Design, Study
from hdmc.engine.pools import Pool
from hdmc.engine.prepared import Prepared, Record, machine_fault, reason
from hdmc.engine.programs import watching
from hdmc.engine.store import TIMED_OUT, WORKER_DIED, Chunk
from hdmc.errors import MACHINE_FAULTS, HdmcError, warn
from hdmc.estimators.outsiders import is_outsider
from hdmc.estimators.problem import Searched
from hdmc.kernels import jit
from hdmc.model.released import search_settings_of
from hdmc.samples.base import Sample
from hdmc.samples.digests import sample_digest

#: Seconds past the time limit after which a worker that Python cannot interrupt is ended.
_GRACE = 60.0
#: The most in a batch, whose samples are held together so that their searches can run side by side.
_SAMPLES_AT_ONCE, _INDIVIDUALS_AT_ONCE = 256, 2_000_000


@dataclass(frozen=True)
class Task:
    study: bytes  # from `packed`
    position: int  # of the panel
    n: int
    replications: Ints
    in_parent: bool = False
    run: str = ""  # a name for the programs that its fits start
    left_out: frozenset[int] = frozenset()  # the positions of estimators that are recorded as lost, and not fitted


def packed(study: Study) -> bytes:
    return pickle.dumps((study.resolved() | {"published": {}}, study.plugins))


def unpacked(study: bytes) -> Study:
    config, plugins = pickle.loads(study)
    found = load_study(config, plugins=plugins)
    here = {each.name: each.digest for each in found.plugins}
    for name in (each.name for each in plugins if not each.live and here.get(each.name) != each.digest):
        raise HdmcError(f"a worker has another version of the plug-in's {name}, or none; have the same one everywhere")
    return found


def _free_memory() -> float:
    """In bytes. A container's limit may be below what the machine has."""
    import psutil

    limits = [psutil.virtual_memory().available]
    for name in ("memory.max", "memory/memory.limit_in_bytes"):
        with suppress(OSError, ValueError):
            limits.append(int((Path("/sys/fs/cgroup") / name).read_text()))
    return min(limits)


def _is_quick_and_own(study: Study) -> bool:
    """An estimator from outside may end its process, which then has to be a worker."""
    methods = (method for design in study.designs for method in design.methods)
    if study.plugins or any(is_outsider(each.estimator) or each.estimator.se == "bootstrap" for each in methods):
        return False
    return not any(search_settings_of(design.model).costly for design in study.designs)


def pool_for(studies: Sequence[Study], pool: Pool) -> Pool:
    """This process alone, if a class cannot be sent to others. By default, no more jobs than the memory allows."""
    if pool.jobs is None and pool.backend == "local" and pool.size > 1:
        sizes = (memory_needed(design.model, design.sample_sizes) for study in studies for design in study.designs)
        if (room := max(int(_free_memory() / max(sizes, default=1)), 1)) < pool.size:
            warn(
                f"the free memory has room for {room} of the {pool.size} jobs, so that is how many run; --jobs sets it"
            )
            pool = replace(pool, jobs=room)
    stuck = [plugin.name for study in studies for plugin in study.plugins if plugin.live and plugin.pickled is None]
    if not stuck or pool.in_parent:
        is_local = pool.backend == "local" and not pool.in_parent
        return replace(pool, may_start_in_parent=is_local and all(map(_is_quick_and_own, studies)))
    warn(f"{stuck[0]} uses something that cannot be sent to a worker, such as an open file, so one job is used")
    return Pool(1)


def _prepare(design: Design) -> list[Prepared]:
    return [Prepared(design, method) for method in design.methods]


def _end_process_after(seconds: float) -> None:
    """Even if the interpreter is held. 0 cancels. Where possible the seconds are the processor's."""
    if sys.platform != "win32":
        signal.setitimer(signal.ITIMER_PROF, seconds)
    elif seconds and sys.__stderr__:
        faulthandler.dump_traceback_later(seconds, exit=True, file=sys.__stderr__)
    else:
        faulthandler.cancel_dump_traceback_later()


class _Watchdog:
    """Ends a worker whose interpreter is held by a fit, so that no thread can abandon it.

    The timer belongs to the process, and a Dask worker may run several tasks in threads. So it stays set while any
    task runs, and allows for the processor time of all of them. Every tick of a task's waiting thread sets it anew.
    """

    def __init__(self) -> None:
        self._lock, self._allowed = threading.Lock(), dict[int, float]()

    def allow(self, seconds: float) -> None:
        """For the calling thread's task. 0 says that it has ended."""
        with self._lock:
            self._allowed[threading.get_ident()] = seconds
            self._allowed = {thread: each for thread, each in self._allowed.items() if each}
            _end_process_after(sum(self._allowed.values()))


_watchdog = _Watchdog()


class _Shift(threading.Thread):
    """Works through a task's fits from some point on, so that the caller can abandon one that hangs."""

    def __init__(self, task: Task, study: Study, kit: list[Prepared], first: int, in_batches: bool) -> None:
        super().__init__(daemon=True)
        self.task, self.study, self.kit, self.first, self.in_batches = task, study, kit, first, in_batches
        self.design = study.designs[task.position]
        self.rows: list[Record] = []
        self.digests: dict[int, tuple[float, float]] = {}  # by replication
        self.error: BaseException | None = None
        self.abandoned = self.is_searching_ahead = self.overran_ahead = False

    def _batch_size(self) -> int:
        with suppress(Exception, SystemExit):  # an estimator that cannot be prepared fails in each of its fits
            if self.in_batches and not self.task.left_out and any(each.searches_in_batches for each in self.kit):
                return min(max(_INDIVIDUALS_AT_ONCE // self.task.n, 1), _SAMPLES_AT_ONCE)
        return 1

    def _search_ahead(self, batch: Mapping[int, Sample]) -> dict[tuple[int, int], Searched]:
        """By replication and estimator. This only saves time: what goes wrong here is met again in its own fit."""
        found, replications = dict[tuple[int, int], Searched](), list(batch)
        for k, each in enumerate(self.kit):
            with suppress(Exception):
                found |= {(replications[j], k): end for j, end in each.side_by_side(list(batch.values())).items()}
        return found

    def _record(self, each: Prepared, sample: Sample, replication: int, searched: Searched | None) -> Record:
        try:
            streams = partial(self.study.stream, self.design, self.task.n, replication)
            started = time.perf_counter() - (searched.seconds if searched else 0.0)
            return each.record(each.fit(sample, streams, searched=searched), time.perf_counter() - started)
        except MACHINE_FAULTS as error:
            raise machine_fault(each.label, error) from None
        except (Exception, SystemExit) as error:
            return each.failure(reason(error))

    def _work(self) -> None:
        finished, skipped = divmod(self.first, len(self.kit))
        waiting, size = self.task.replications[finished:].tolist(), self._batch_size()
        for first in range(0, len(waiting), size):
            self.is_searching_ahead = size > 1
            batch = {r: self.study.sample(self.task.n, r, self.design) for r in waiting[first : first + size]}
            self.digests |= {r: sample_digest(sample) for r, sample in batch.items()}
            searched = self._search_ahead(batch) if len(batch) > 1 else {}
            self.is_searching_ahead = False
            for replication, sample in batch.items():
                for k, each in enumerate(self.kit[skipped:], skipped):
                    if self.abandoned:
                        return
                    if k in self.task.left_out:
                        self.rows.append(each.failure(WORKER_DIED))
                    else:
                        self.rows.append(self._record(each, sample, replication, searched.pop((replication, k), None)))
                skipped = 0

    def run(self) -> None:
        try:
            with np.errstate(all="ignore"):
                self._work()
        except BaseException as error:
            self.error = error

    def overran(self, limit: float) -> bool:
        """Wait for the end, or for one fit to take longer than the limit. Compiling and suspension do not count."""
        last, spent, tick = (-1, False), 0.0, min(limit / 10, 0.2)
        while self.is_alive():
            place = len(self.rows), self.is_searching_ahead
            if place != last or jit.compiling:
                last, spent = place, 0.0
            elif spent > limit:
                self.overran_ahead = place[1]
                return True
            if not self.task.in_parent:
                _watchdog.allow(limit + _GRACE)
            wall, processor = time.monotonic(), time.process_time()
            self.join(tick)
            # A tick comes late if the fit held the interpreter, which takes processor time, or if nothing ran at all.
            spent += min(time.monotonic() - wall, max(tick, time.process_time() - processor))
        return False

    def abandon(self) -> None:
        self.abandoned = True
        ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(self.ident or 0), ctypes.py_object(SystemExit))


def _chunk(replications: Ints, records: list[Record], estimators: int, digests: Mapping[int, Sequence[float]]) -> Chunk:
    places = itertools.product(replications.tolist(), range(estimators))
    placed = list(zip(places, records, strict=False))
    fits = np.array([value for _, record in placed for value in record.numbers]).reshape(len(replications), -1)
    notes = [(r, k, record.notes) for (r, k), record in placed if record.notes]
    sets = [(*place, *piece) for place, record in placed for piece in record.sets]
    costs = np.array([(*place, record.seconds, record.evaluations) for place, record in placed])
    samples = np.array([digests.get(r, (np.nan, np.nan)) for r in replications.tolist()])  # a draw may time out too
    return Chunk(replications, fits, notes, np.array(sets, float).reshape(-1, 5), samples, costs)


_local = threading.local()


def run_task(task: Task) -> tuple[Chunk, float]:
    """The fits, and the seconds that they took."""
    if getattr(_local, "packed", None) != task.study:
        _local.study, _local.kits, _local.packed = unpacked(task.study), {}, task.study
    study, rows = _local.study, list[Record]()
    design, limit = study.designs[task.position], study.config.time_limit
    for earlier in _local.kits.keys() - {task.position}:
        del _local.kits[earlier]
        study.designs[earlier].release()
    digests: dict[int, tuple[float, float]] = {}
    with threadpool_limits(1), watching(task.run) if study.plugins else nullcontext() as programs:
        kit = _local.kits.pop(task.position, None) or _prepare(design)
        started, in_batches = time.perf_counter(), True
        while len(rows) < len(task.replications) * len(kit):
            shift = _Shift(task, study, kit, len(rows), in_batches)
            shift.start()
            try:
                overran = shift.overran(limit)
                rows += shift.rows
                digests |= shift.digests
            finally:
                if not task.in_parent:
                    _watchdog.allow(0)
                if shift.is_alive():
                    shift.abandon()
                    if programs:
                        programs.end()
            if shift.overran_ahead:  # the limit is for one fit, and not for a batch's searches
                kit, in_batches = _prepare(design), False
            elif overran:
                rows.append(kit[len(rows) % len(kit)].failure(f"{TIMED_OUT} of {limit:g} s passed"))
                kit = _prepare(design)
            elif shift.error:
                raise shift.error
    _local.kits[task.position] = kit
    return _chunk(task.replications, rows, len(kit), digests), time.perf_counter() - started
