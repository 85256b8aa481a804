"""Draw and fit a batch of replications, in whichever process joblib chooses. It needs no disk."""

import ctypes
import faulthandler
import pickle
import sys
import threading
import time
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from hdmc.arrays import Ints
from hdmc.config.loader import load_study
from hdmc.config.study import Design, Method, Study
from hdmc.engine.plan import STATUSES
from hdmc.engine.store import Chunk
from hdmc.errors import HdmcError
from hdmc.estimators.base import Fit, Fitter
from hdmc.estimators.errors import bootstrap_draw, delta_method, with_bootstrap
from hdmc.kernels import jit
from hdmc.model.base import Model
from hdmc.model.likelihood import Notes
from hdmc.samples.base import Sample

#: Seconds past the time limit after which a worker that Python cannot interrupt is ended.
_GRACE = 60.0


@dataclass(frozen=True)
class Task:
    study: bytes  # from `packed`
    position: int  # of the panel
    n: int
    replications: Ints
    in_parent: bool = False


def packed(study: Study) -> bytes:
    return pickle.dumps((study.resolved(), study.plugins))


def unpacked(study: bytes) -> Study:
    config, plugins = pickle.loads(study)
    found = load_study(config, plugins=plugins)
    if found.plugins != plugins:
        raise HdmcError("a worker has another version of a plug-in; install the same one everywhere")
    return found


class Prepared:
    """An estimator with its working space."""

    def __init__(self, method: Method, model: Model) -> None:
        self.estimator, self.model, self.outputs = method.estimator, model, method.estimator.outputs(model)
        self.inert = {parameter.name for parameter in model.parameters if parameter.inert}
        self._fitter: Fitter | None = None

    def fit(self, sample: Sample) -> Fit:
        self._fitter = self._fitter or self.estimator.prepare(self.model)
        fit = self._fitter(sample)
        if not isinstance(fit, Fit):
            raise TypeError(f"fit returned {type(fit).__name__}; return hdmc.Fit({{name: estimate}})")
        return fit

    def with_errors(self, sample: Sample, rng: np.random.Generator | None) -> Fit:
        fit, kind = self.fit(sample), self.estimator.se
        if kind == "bootstrap" and rng:
            return with_bootstrap(
                fit, [bootstrap_draw(self.fit, self.model, sample.panel, rng) for _ in range(self.estimator.bootstrap)]
            )
        if kind == "delta" and kind not in self.estimator.own_errors:
            fit.se = delta_method(self.fit, sample, fit)
        return fit

    def row(self, fit: Fit) -> tuple[list[float], Notes]:
        estimates = [float(fit.estimates.get(name, np.nan)) for name in self.outputs]
        missing = sum(
            not abs(value) < np.inf
            for name, value in zip(self.outputs, estimates, strict=True)
            if name not in self.inert
        )
        if missing == len(self.outputs) - len(self.inert.intersection(self.outputs)):
            return self.failure("no finite estimate")
        errors = [float(fit.se.get(name, np.nan)) for name in self.outputs]
        notes = {str(k): int(v) for k, v in fit.notes.items()} | ({"missing estimates": missing} if missing else {})
        return [*estimates, *errors, float(fit.objective), float(not fit.converged), float(bool(fit.at_bound))], notes

    def failure(self, reason: str) -> tuple[list[float], Notes]:
        return [np.nan] * (2 * len(self.outputs) + 1) + [float(STATUSES.index("failed")), 0.0], {f"failed: {reason}": 1}


def reason(error: BaseException) -> str:
    text = " ".join(str(error).split())[:200]
    return text if isinstance(error, HdmcError) else f"{type(error).__name__}: {text}"


def _prepare(design: Design) -> list[Prepared]:
    return [Prepared(method, method.model(design.form)) for method in design.methods]


class _Shift(threading.Thread):
    """Works through a task's fits from some point on, so that the caller can abandon one that hangs."""

    def __init__(self, task: Task, study: Study, kit: list[Prepared], first: int) -> None:
        super().__init__(daemon=True)
        self.task, self.study, self.kit, self.first = task, study, kit, first
        self.rows: list[tuple[list[float], Notes]] = []
        self.error: BaseException | None = None
        self.abandoned = False

    def run(self) -> None:
        task, design, sample = self.task, self.study.designs[self.task.position], None
        try:
            with np.errstate(all="ignore"):
                for item in range(self.first, len(task.replications) * len(self.kit)):
                    if self.abandoned:
                        return
                    replication, each = int(task.replications[item // len(self.kit)]), self.kit[item % len(self.kit)]
                    if sample is None or each is self.kit[0]:
                        sample = self.study.sample(task.n, replication, design)
                    rng = (
                        self.study.stream(design, task.n, replication, 1) if each.estimator.se == "bootstrap" else None
                    )
                    try:
                        self.rows.append(each.row(each.with_errors(sample, rng)))
                    except (Exception, SystemExit) as error:
                        self.rows.append(each.failure(reason(error)))
        except BaseException as error:
            self.error = error

    def overran(self, limit: float) -> bool:
        """Wait for the end, or for one fit to take longer than the limit. Compiling does not count."""
        count, since = -1, time.monotonic()
        while self.is_alive():
            if count != len(self.rows) or jit.compiling:
                count, since = len(self.rows), time.monotonic()
                if not self.task.in_parent and sys.__stderr__:
                    faulthandler.dump_traceback_later(limit + _GRACE, exit=True, file=sys.__stderr__)
            elif time.monotonic() - since > limit:
                return True
            self.join(min(limit / 5, 0.2))
        return False

    def abandon(self) -> None:
        self.abandoned = True
        ctypes.pythonapi.PyThreadState_SetAsyncExc(ctypes.c_ulong(self.ident or 0), ctypes.py_object(SystemExit))


_local = threading.local()


def run_task(task: Task) -> tuple[Chunk, float]:
    """The fits, and the seconds that they took."""
    if getattr(_local, "packed", None) != task.study:
        _local.study, _local.kits, _local.packed = unpacked(task.study), {}, task.study
    study, rows = _local.study, list[tuple[list[float], Notes]]()
    design, limit = study.designs[task.position], study.config.time_limit
    with threadpool_limits(1):
        kit = _local.kits.pop(task.position, None) or _prepare(design)
        started = time.perf_counter()
        while len(rows) < len(task.replications) * len(kit):
            shift = _Shift(task, study, kit, len(rows))
            shift.start()
            try:
                overran = shift.overran(limit)
                rows += shift.rows
            finally:
                if not task.in_parent:
                    faulthandler.cancel_dump_traceback_later()
                if shift.is_alive():
                    shift.abandon()
            if overran:
                rows.append(kit[len(rows) % len(kit)].failure(f"the time limit of {limit:g} s passed"))
                kit = _prepare(design)
            elif shift.error:
                raise shift.error
    _local.kits[task.position], numbers = kit, task.replications.tolist()
    rows = rows[: len(numbers) * len(kit)]
    fits = np.array([value for row, _ in rows for value in row]).reshape(len(numbers), -1)
    notes = [(numbers[item // len(kit)], item % len(kit), found) for item, (_, found) in enumerate(rows) if found]
    return Chunk(task.replications, fits, notes), time.perf_counter() - started
