"""Hand out the replications that are not yet stored, and save each batch as it comes back."""

import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace

import numpy as np

from hdmc.arrays import Bools
from hdmc.engine.plan import Cell, Plan
from hdmc.engine.pools import Mapper, Pool, WorkerLost
from hdmc.engine.store import Chunk, Store
from hdmc.engine.worker import Task, run_task
from hdmc.errors import HdmcError, warn
from hdmc.progress import progress_bar

#: A task should last about this long: little is lost with it, and sending and saving it cost little.
TASK_SECONDS, LARGEST_TASK = 0.5, 5000
#: The run stops if workers die in so many replications with no sound one between them.
MOST_LOST_IN_A_ROW = 6
#: No worker is started for so few studies, if this process would finish them in so many seconds.
MOST_STUDIES_IN_PARENT, SHORT_SECONDS = 2, 4.0


@dataclass
class Job:
    """One study's work."""

    study: bytes
    plan: Plan
    save: Callable[[Cell, Chunk], None]
    waiting: list[Bools]  # by cell and replication
    draws_only: bool = False  # the samples' digests are wanted, and no fits
    rates: dict[int, float] = field(default_factory=dict)  # by panel: the seconds of a replication, lately
    watch: Callable[[Cell, Chunk, float], None] | None = None  # it gets each task's result and seconds

    @classmethod
    def resuming(cls, study: bytes, plan: Plan, store: Store, shard: tuple[int, int] = (1, 1)) -> "Job":
        waiting = [~store.finished(cell, plan.replications, repair=True) for cell in plan.cells]
        return cls(study, plan, store.add, [each & share_of(shard, plan.replications) for each in waiting])

    @property
    def left(self) -> int:
        return sum(int(np.count_nonzero(each)) for each in self.waiting)


def share_of(shard: tuple[int, int], replications: int) -> Bools:
    mine = np.zeros(replications, bool)
    mine[shard[0] - 1 :: shard[1]] = True
    return mine


def spread_out(dgps: Sequence[str]) -> list[int]:
    """An order of studies in which neighbours have different DGPs. With an empty cache, workers then compile different
    kernels side by side, and do not wait for each other."""
    return sorted(range(len(dgps)), key=lambda k: dgps[:k].count(dgps[k]))


def _tasks(jobs: Sequence[Job], in_parent: bool, run: str) -> Iterator[tuple[int, int, Task]]:
    """One replication of each study comes first."""
    numbers = [[np.flatnonzero(waiting) for waiting in job.waiting] for job in jobs]

    def taken(j: int, c: int, size: int) -> tuple[int, int, Task]:
        cell, (own, numbers[j][c]) = jobs[j].plan.cells[c], np.split(numbers[j][c], [size])
        left_out = frozenset(range(len(cell.estimators)) if jobs[j].draws_only else ())
        return j, c, Task(jobs[j].study, cell.position, cell.n, own.copy(), in_parent, run, left_out)

    for j in spread_out([job.plan.config["dgp"] for job in jobs]) if len(jobs) > 2 and not in_parent else ():
        if len(numbers[j][0]):
            yield taken(j, 0, 1)
    for j, job in enumerate(jobs):
        for c, cell in enumerate(job.plan.cells):
            size = 0
            while len(numbers[j][c]):
                rate = job.rates.get(cell.position)
                size = int(np.clip(TASK_SECONDS / rate, 1, LARGEST_TASK)) if rate else min(2 * size + 1, 4)
                yield taken(j, c, size)


def _tagged(j: int, c: int, task: Task) -> tuple[int, int, Chunk, float]:
    return j, c, *run_task(task)


class _Dispatch:
    """Gives every task's result, whether or not workers die. The tasks that were out at a death run again one by one,
    and a fit that then ends its worker each time is recorded as failed."""

    def __init__(self, jobs: Sequence[Job], mapper: Mapper, in_parent: bool, run: str) -> None:
        self.jobs, self.mapper, self.in_parent, self.run = jobs, mapper, in_parent, run
        self.lost_in_a_row = 0

    def results(self) -> Iterator[tuple[int, int, Chunk, float]]:
        out: dict[tuple[int, int, int], Task] = {}

        def handed_out() -> Iterator[tuple[int, int, Task]]:
            for j, c, task in _tasks(self.jobs, self.in_parent, self.run):
                out[j, c, task.replications[0]] = task
                yield j, c, task

        while any(job.left for job in self.jobs):
            try:
                with closing(self.mapper(_tagged, handed_out())) as results:  # type: ignore[type-var]
                    for j, c, chunk, seconds in results:
                        del out[j, c, chunk.replications[0]]
                        yield j, c, chunk, seconds
            except WorkerLost as error:
                warn(f"{error}; restarting the workers, and running its fits one by one")
                if not out:
                    raise
                for j, c, first in list(out):
                    yield from self._alone(j, c, out.pop((j, c, first)))

    def _attempt(self, j: int, c: int, task: Task) -> tuple[int, int, Chunk, float] | None:
        try:
            (result,) = self.mapper(_tagged, [(j, c, task)])
        except WorkerLost:
            return None
        return result

    def _alone(self, j: int, c: int, task: Task) -> Iterator[tuple[int, int, Chunk, float]]:
        if result := self._attempt(j, c, task):
            self.lost_in_a_row = 0
            yield result
        elif len(task.replications) > 1:
            for part in np.array_split(task.replications, min(len(task.replications), 16)):
                yield from self._alone(j, c, replace(task, replications=part))
        else:
            yield self._without_fatal_fits(j, c, task)

    def _without_fatal_fits(self, j: int, c: int, task: Task) -> tuple[int, int, Chunk, float]:
        self.lost_in_a_row += 1
        every = frozenset(range(len(self.jobs[j].plan.cells[c].estimators)))
        if self.lost_in_a_row < MOST_LOST_IN_A_ROW:
            fatal = {k for k in every - task.left_out if not self._attempt(j, c, replace(task, left_out=every - {k}))}
            if result := self._attempt(j, c, replace(task, left_out=task.left_out | fatal)):
                return result
        raise HdmcError(
            f"{self.jobs[j].plan.name}: workers keep dying, last in replication {task.replications[0]}. Finished work "
            "is "
            "saved. Look for a lack of memory or a crashing plug-in, then run again with --retry-timeouts."
        )


class _Trial:
    """Starting workers takes seconds. So work begins in this process, and stays here if it would end as soon."""

    def __init__(self, jobs: Sequence[Job]) -> None:
        self.jobs, self.tasks, self.started = jobs, 0, time.monotonic()

    def is_short(self) -> bool:
        """The first task also loads compiled code, so it gives no rate."""
        self.tasks += 1
        rate, spent = max(rate for job in self.jobs for rate in job.rates.values()), time.monotonic() - self.started
        if self.tasks == 1:
            return spent < SHORT_SECONDS
        return spent + rate * sum(job.left for job in self.jobs) < SHORT_SECONDS


def execute(
    jobs: Sequence[Job], pool: Pool, progress: bool, finished: Callable[[int], object] = lambda j: None
) -> None:
    """All studies share one queue, so that no worker waits between them. `finished` gets each job's position."""
    left = [job.left for job in jobs]
    for j in range(len(jobs)):
        if not left[j]:
            finished(j)
    if not any(left):
        return
    run = uuid.uuid4().hex if any(job.plan.plugins for job in jobs) else ""
    with progress_bar(sum(left), "replications", progress) as advance:

        def work(where: Pool, goes_on: Callable[[], bool]) -> None:
            with (
                where.open(run) as mapper,
                closing(_Dispatch(jobs, mapper, where.in_parent, run).results()) as results,  # type: ignore[type-var]
            ):
                for j, c, chunk, seconds in results:
                    job, count = jobs[j], len(chunk.replications)
                    job.save(job.plan.cells[c], chunk)
                    job.waiting[c][chunk.replications] = False
                    job.rates[job.plan.cells[c].position] = max(seconds, 1e-6) / count
                    if job.watch:
                        job.watch(job.plan.cells[c], chunk, seconds)
                    left[j] -= count
                    advance(job.plan.name, count)
                    if not left[j]:
                        finished(j)
                    if not goes_on():
                        return

        if pool.may_start_in_parent and len(jobs) <= MOST_STUDIES_IN_PARENT:
            work(Pool(1), _Trial(jobs).is_short)
        if any(left):
            work(pool, lambda: True)
