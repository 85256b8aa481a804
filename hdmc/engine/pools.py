"""Where tasks run: in this process, in local workers, or on a Dask cluster. All go through joblib."""

import logging
import os
import signal
import threading
import time
import warnings
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from typing import Any

from hdmc.errors import HdmcError, InputError

#: Applies a function to tuples of arguments, and yields the results as they come.
Mapper = Callable[[Callable[..., Any], Iterable[tuple[Any, ...]]], Iterator[Any]]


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
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=watch, daemon=True).start()


@dataclass(frozen=True)
class Pool:
    jobs: int | None = None  # all cores
    backend: str = "local"
    scheduler: str | None = None

    @property
    def size(self) -> int:
        from joblib import cpu_count

        return self.jobs if self.jobs and self.jobs > 0 else cpu_count()

    @property
    def in_parent(self) -> bool:
        return self.backend == "local" and self.size == 1

    @contextmanager
    def open(self) -> Iterator[Mapper]:
        from joblib import Parallel, delayed, parallel_config

        lost: tuple[type[BaseException], ...] = (BrokenProcessPool,)
        with ExitStack() as stack:
            options: dict[str, Any] = {"n_jobs": self.size}
            if self.backend == "dask":
                options["n_jobs"], lost = self._connect(stack)
                stack.enter_context(parallel_config("dask"))
            elif not self.in_parent:
                stack.enter_context(parallel_config("loky", inner_max_num_threads=1))
                options |= {"initializer": _attend, "initargs": (os.getpid(),), "max_nbytes": None}

            def mapper(function: Callable[..., Any], arguments: Iterable[tuple[Any, ...]]) -> Iterator[Any]:
                parallel = Parallel(batch_size=1, return_as="generator_unordered", **options)
                try:
                    yield from parallel(delayed(function)(*each) for each in arguments)
                except lost as error:
                    raise WorkerLost(f"a worker died ({type(error).__name__})") from None

            stack.enter_context(warnings.catch_warnings())
            warnings.filterwarnings("ignore", module="joblib")  # of tasks cancelled after an error or Ctrl-C
            yield mapper

    def _connect(self, stack: ExitStack) -> tuple[int, tuple[type[BaseException], ...]]:
        try:
            from distributed import Client, KilledWorker, LocalCluster
        except ImportError:
            raise InputError("--backend dask needs the extra 'dask': in the checkout, pip install '.[dask]'") from None
        target = self.scheduler or stack.enter_context(
            LocalCluster(
                n_workers=self.size,
                threads_per_worker=1,
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
                silence_logs=logging.CRITICAL,
            )
        )
        try:
            client = stack.enter_context(Client(target, timeout=15))
            client.wait_for_workers(1, timeout=300)
        except (OSError, ValueError, TimeoutError) as error:
            raise InputError(f"--scheduler {self.scheduler}: {error}; check the address, and start workers") from None
        return max(2, self.jobs or sum(client.nthreads().values())), (KilledWorker,)
