"""Hand out the replications that are not yet stored, and save each batch as it comes back."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field

import numpy as np

from hdmc.arrays import Bools
from hdmc.engine.plan import Cell, Plan
from hdmc.engine.pools import Pool, WorkerLost
from hdmc.engine.store import Chunk, Store
from hdmc.engine.worker import Task, run_task
from hdmc.errors import HdmcError, warn
from hdmc.progress import progress_bar

#: A task should last about this long: little is lost with it, and sending and saving it cost little.
TASK_SECONDS, LARGEST_TASK = 0.5, 5000
RESTARTS = 5


@dataclass
class Job:
    """One study's work."""

    study: bytes
    plan: Plan
    save: Callable[[Cell, Chunk], None]
    waiting: list[Bools]  # by cell and replication
    rates: dict[int, float] = field(default_factory=dict)  # by panel: the seconds of a replication, lately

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


def _tasks(jobs: Sequence[Job], in_parent: bool) -> Iterator[tuple[int, int, Task]]:
    """One replication of each study comes first."""
    numbers = [[np.flatnonzero(waiting) for waiting in job.waiting] for job in jobs]

    def taken(j: int, c: int, size: int) -> tuple[int, int, Task]:
        cell, (own, numbers[j][c]) = jobs[j].plan.cells[c], np.split(numbers[j][c], [size])
        return j, c, Task(jobs[j].study, cell.position, cell.n, own.copy(), in_parent)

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
    with pool.open() as mapper, progress_bar(sum(left), "replications", progress) as bar:
        for restart in range(RESTARTS + 1):
            try:
                with closing(mapper(_tagged, _tasks(jobs, pool.in_parent))) as results:  # type: ignore[type-var]
                    for j, c, chunk, seconds in results:
                        job, count = jobs[j], len(chunk.replications)
                        job.save(job.plan.cells[c], chunk)
                        job.waiting[c][chunk.replications] = False
                        job.rates[job.plan.cells[c].position] = max(seconds, 1e-6) / count
                        left[j] -= count
                        bar.set_description_str(job.plan.name, refresh=False)
                        bar.update(count)
                        if not left[j]:
                            finished(j)
                return
            except WorkerLost as error:
                if restart == RESTARTS:
                    raise HdmcError(
                        f"{error}, for the {RESTARTS + 1}th time; {sum(left):,} replications are left. "
                        "Finished work is saved. Look for a lack of memory or a crashing plug-in, then run again."
                    ) from None
                warn(f"{error}; restarting the workers ({restart + 1} of {RESTARTS})")
