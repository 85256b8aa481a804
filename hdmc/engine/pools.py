"""Where tasks run: in this process, in local workers, or on a Dask cluster."""

import itertools
import logging
import os
import signal
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from concurrent.futures.process import BrokenProcessPool
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

from hdmc.engine.programs import end_programs_of_run, end_programs_of_worker
from hdmc.errors import HdmcError, InputError
from hdmc.garbage import exit_without_collecting

#: Applies a function to tuples of arguments, and yields the results as they come.
Mapper = Callable[[Callable[..., Any], Iterable[tuple[Any, ...]]], Iterator[Any]]
#: The seconds for which a run waits on a cluster that has no worker.
PATIENCE = 300


class WorkerLost(HdmcError):
    """A worker died. The results already yielded stand."""


def _attend(parent: int) -> None:
    """In a worker: leave Ctrl-C to the parent, and end when the parent does."""
    import psutil

    def watch() -> None:
        """On Windows a worker's `getppid` may be a launcher's, and never changes."""
        with suppress(psutil.NoSuchProcess):
            process = psutil.Process(parent)
            while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.5)
        end_programs_of_worker()
        os._exit(1)

    exit_without_collecting()
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _in_this_process(run: str) -> Iterator[Mapper]:
    try:
        yield lambda function, arguments: (function(*each) for each in arguments)
    finally:
        if run:
            end_programs_of_run(run)


@dataclass(frozen=True)
class Pool:
    jobs: int | None = None  # all cores
    backend: str = "local"
    scheduler: str | None = None
    may_start_in_parent: bool = False  # are the fits quick, and all hdmc's own?

    @property
    def size(self) -> int:
        if self.jobs and self.jobs > 0:
            return self.jobs
        from joblib import cpu_count

        return int(cpu_count())

    @property
    def in_parent(self) -> bool:
        return self.backend == "local" and self.size == 1

    def open(self, run: str = "") -> AbstractContextManager[Mapper]:
        """With the name of a run, the programs that its fits have started are ended afterwards."""
        if self.in_parent:
            return _in_this_process(run)
        return self._on_dask(run) if self.backend == "dask" else self._on_joblib(run)

    @contextmanager
    def _on_joblib(self, run: str) -> Iterator[Mapper]:
        from joblib import Parallel, delayed, parallel_config

        with ExitStack() as stack:
            if run:
                stack.callback(end_programs_of_run, run)
            stack.enter_context(parallel_config("loky", inner_max_num_threads=1))
            options = {"n_jobs": self.size, "initializer": _attend, "initargs": (os.getpid(),), "max_nbytes": None}

            def mapper(function: Callable[..., Any], arguments: Iterable[tuple[Any, ...]]) -> Iterator[Any]:
                parallel = Parallel(batch_size=1, return_as="generator_unordered", **options)
                try:
                    yield from parallel(delayed(function)(*each) for each in arguments)
                except BrokenProcessPool as error:
                    raise WorkerLost(f"a worker died ({type(error).__name__})") from None

            stack.enter_context(warnings.catch_warnings())
            warnings.filterwarnings("ignore", module="joblib")  # of tasks cancelled after an error or Ctrl-C
            yield mapper

    @contextmanager
    def _on_dask(self, run: str) -> Iterator[Mapper]:
        """Not through joblib, whose back end never reports a task that has killed its workers."""
        with ExitStack() as stack:
            if run:
                stack.callback(end_programs_of_run, run)
            client = self._connect(stack)
            try:
                yield partial(_map_on_dask, client, self.jobs if self.jobs and self.jobs > 0 else None)
            finally:
                with suppress(OSError, TimeoutError):
                    if run and self.scheduler:
                        client.run(end_programs_of_run, run, on_error="ignore")

    def _connect(self, stack: ExitStack) -> Any:
        try:
            from distributed import Client, LocalCluster
        except ImportError:
            raise InputError("--backend dask needs the extra 'dask': in the checkout, pip install '.[dask]'") from None
        target = self.scheduler or stack.enter_context(
            LocalCluster(
                n_workers=self.size,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                silence_logs=logging.CRITICAL,
                scheduler_kwargs={"allowed_failures": 0},  # the runner finds out which fit is at fault
            )
        )
        try:
            client = stack.enter_context(Client(target, timeout=15))
            client.wait_for_workers(1, timeout=PATIENCE)
        except (OSError, ValueError, TimeoutError) as error:
            raise InputError(f"--scheduler {self.scheduler}: {error}; check the address, and start workers") from None
        return client


def _map_on_dask(
    client: Any, jobs: int | None, function: Callable[..., Any], arguments: Iterable[tuple[Any, ...]]
) -> Iterator[Any]:
    """Two tasks are handed out for each thread that the cluster has at the time."""
    from distributed import KilledWorker, wait

    waiting, running, last_worker = iter(arguments), set[Any](), time.monotonic()
    try:
        while True:
            if threads := sum(client.nthreads().values()):
                last_worker = time.monotonic()
            elif time.monotonic() - last_worker > PATIENCE:
                raise HdmcError(
                    f"the cluster has had no worker for {PATIENCE} s. Finished work is saved; start workers, and run "
                    "again"
                )
            room = max(2 * (jobs or threads or 1) - len(running), 0)
            running |= {client.submit(function, *each, pure=False) for each in itertools.islice(waiting, room)}
            if not running:
                return
            with suppress(TimeoutError):
                wait(running, timeout=2, return_when="FIRST_COMPLETED")
            for future in [each for each in running if each.done()]:
                running.remove(future)
                yield future.result()
    except KilledWorker as error:
        raise WorkerLost(f"a worker died ({type(error).__name__})") from None
    except (CancelledError, OSError) as error:
        raise HdmcError(f"the cluster was lost ({type(error).__name__}). Finished work is saved; run again") from None
    finally:
        with suppress(OSError):
            client.cancel(list(running))
