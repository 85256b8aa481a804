"""Each fault happens for real. Finished work is never lost or counted twice."""

import contextlib
import errno
import functools
import os
import signal
import subprocess
import threading
import time
from pathlib import Path

import psutil
import pytest
from helpers import HDMC, ROOT, call, frame, process, wait_for, write

resource = pytest.importorskip("resource", reason="these faults are made with POSIX signals and limits")

RUN = ["run", "wwx-table6", "--plugin", str(ROOT / "tests/faulty.py"), "-r40"]
RUN += ["--set", "estimators=[faulty, ols]", "--set", "sample_sizes=1e5"]


def stored():
    return {path: path.stat().st_mtime_ns for path in Path().glob("results/*/store/p*.npz")}


def assert_as_unbroken():
    call(*RUN, "-j1", "--out", "unbroken")
    assert call("export").stdout == call("export", "unbroken").stdout


@contextlib.contextmanager
def stalled_run(jobs):
    """A run that has saved some work and will go no further."""
    Path("stall").touch()
    heed_ctrl_c = functools.partial(signal.signal, signal.SIGINT, signal.SIG_DFL)  # a shell's background job ignores it
    with subprocess.Popen(
        [*HDMC, *RUN, jobs], stderr=subprocess.PIPE, text=True, start_new_session=True, preexec_fn=heed_ctrl_c
    ) as run:
        try:
            wait_for(stored)
            yield run
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(run.pid, signal.SIGKILL)
            Path("stall").unlink()


def test_blas_has_one_thread_also_in_the_parent():
    assert frame(*RUN, "-j1").set_index("parameter")["mean"]["threads"] == 1


def test_a_fit_that_raises_is_recorded_and_the_rest_go_on():
    Path("raise-1").touch()
    assert "1 fit by faulty: failed: ZeroDivisionError: on purpose" in call(*RUN, "-j1").stdout
    assert frame(*RUN, "-j1").groupby("estimator").failed.max().to_dict() == {"faulty": 1, "ols": 0}


@pytest.mark.parametrize("jobs", ["-j1", "-j2"])
def test_a_fit_that_hangs_is_recorded_as_failed(jobs):
    Path("hang-1").touch()
    assert "1 fit by faulty: failed: the time limit of 3 s passed" in process(*RUN, jobs, "--time-limit", 3).stdout
    assert (frame("table").replications == 40).all()
    assert "--retry-timeouts" in call(*RUN, "-j1").stderr and frame("table").failed.max() == 1
    call(*RUN, "-j1", "--retry-timeouts")
    assert_as_unbroken()


def test_time_spent_suspended_does_not_count():
    Path("suspend-1").touch()
    with subprocess.Popen([*HDMC, *RUN, "-j1", "--time-limit", "3"], start_new_session=True) as run:
        assert os.WIFSTOPPED(os.waitpid(run.pid, os.WUNTRACED)[1])
        time.sleep(4)
        os.killpg(run.pid, signal.SIGCONT)
    assert run.returncode == 0 and frame("table").failed.max() == 0


def test_a_fault_of_the_machine_is_not_a_failed_fit():
    Path("starve-1").touch()
    assert "not recorded as a failed fit" in call(*RUN, "-j1", status=1).stderr
    call(*RUN, "-j1")
    assert_as_unbroken()


def test_a_killed_worker_restarts_the_pool():
    Path("die-1").touch()
    assert "restarting the workers" in process(*RUN, "-j2").stderr
    assert_as_unbroken()


def test_restarts_have_a_cap():
    for k in range(50):
        Path(f"die-{k}").touch()
    assert "workers keep dying" in process(*RUN, "-j2", status=1).stderr


@pytest.mark.parametrize(
    ("jobs", "kill", "status"), [("-j2", signal.SIGKILL, -9), ("-j2", signal.SIGINT, 130), ("-j1", signal.SIGINT, 130)]
)
def test_a_killed_or_interrupted_parent_resumes(jobs, kill, status):
    with stalled_run(jobs) as run:
        run.send_signal(kill)
        assert "Traceback" not in run.communicate(timeout=60)[1]  # the pipe closes only when the workers have gone too
        assert run.returncode == status
    before, count = stored(), frame("table").replications[0]
    assert 0 < count == frame("export").replication.nunique() < 40 and "Unfinished" in call("table").stdout
    call(*RUN, "-j1")
    assert before.items() <= stored().items()
    assert_as_unbroken()


def test_a_second_run_on_one_folder_is_refused():
    with stalled_run("-j1"):
        assert "another run is writing here" in call(*RUN, "-j1", "--overwrite", status=1).stderr
        assert stored()


def test_a_full_disk_loses_nothing():
    call(*RUN, "-j1", "-r3")
    before = stored()
    room = 300  # bytes: less than any file of the store, however few replications a slow machine puts in each
    full = process(*RUN, "-j1", status=1, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (room, room)))
    assert "cannot be written" in full.stderr and "finished work is kept" in full.stderr
    assert before.items() <= stored().items() and not list(Path().rglob(".part-*"))
    call(*RUN, "-j1")
    assert_as_unbroken()


def test_a_truncated_store_file_is_computed_again():
    call(*RUN, "-j1")
    path = max(stored())
    path.write_bytes(path.read_bytes()[:300])
    assert "is damaged" in call("export").stderr
    assert "computed again" in call(*RUN, "-j1").stderr
    assert_as_unbroken()


@pytest.mark.parametrize("number", [errno.ENOLCK, errno.ENOSYS])
def test_a_file_system_without_locks_is_no_obstacle(monkeypatch, number):
    def flock(*_):
        raise OSError(number, "no locks")

    with monkeypatch.context() as patch:
        patch.setattr("fcntl.flock", flock)
        call(*RUN, "-j1")
    assert_as_unbroken()


def test_a_task_that_ends_leaves_the_watchdog_to_the_others(monkeypatch):
    from hdmc.engine import worker

    timers, watchdog = [], worker._Watchdog()
    monkeypatch.setattr(worker, "_end_process_after", timers.append)
    watchdog.allow(10)
    other = threading.Thread(target=lambda: (watchdog.allow(10), watchdog.allow(0)))
    other.start()
    other.join()
    watchdog.allow(0)
    assert timers == [10, 20, 10, 0]


@pytest.mark.parametrize("backend", ["local", "dask"])
def test_a_fit_that_always_kills_its_worker_is_a_failed_fit(backend):
    run = ["run", "wwx-table6", "--plugin", ROOT / "tests/engine/crashing.py", "-r3", "--set", "sample_sizes=1e5"]
    process(*run, "-j1", "--out", "safe", "--set", "estimators=[ols, {name: crashing, fatal: false}]")
    text = process(*run, "-j2", "--backend", backend, "--set", "estimators=[ols, crashing]").stdout
    safe, found = frame("export", "safe"), frame("export")
    fatal = (safe.estimator == "crashing") & (safe.estimate % 2 == 1)
    assert 0 < fatal.sum() < 3 and "failed: its worker died" in text
    assert ((found.status == "failed") == fatal).all() and found[~fatal].estimate.equals(safe[~fatal].estimate)


STARTER = """
import subprocess
import hdmc

@hdmc.register_estimator
class Starter(hdmc.Estimator):
    name = "starter"

    def fit(self, model, sample):
        subprocess.run("(sleep 300 > /dev/null 2>&1 & echo $! >> pids); echo $$ >> pids; {}", shell=True)
        return hdmc.Fit({{"delta": 0.5}})
"""


def all_have_ended():
    def is_running(pid):
        with contextlib.suppress(psutil.NoSuchProcess):
            return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE

    pids = list(map(int, Path("pids").read_text().split()))
    return len(pids) >= 2 and not any(map(is_running, pids))


@pytest.mark.parametrize(
    ("jobs", "command", "status"), [("-j1", "sleep 300", 1), ("-j2", "sleep 300", 1), ("-j2", "true", 0)]
)
def test_programs_that_a_fit_starts_end_with_it(jobs, command, status):
    write("starter.py", STARTER.format(command))
    run = ["run", "wwx-table6", "--plugin", "starter.py", "--set", "estimators=starter", "--set", "sample_sizes=100"]
    result = process(*run, jobs, "-r2", "--time-limit", 2, status=status)
    assert all_have_ended() and ("every fit of wwx-table6 failed" in result.stderr) == bool(status)


def test_a_log_gets_progress_in_whole_lines(monkeypatch):
    monkeypatch.setattr("hdmc.progress.FIRST_DELAY", 0.0)
    text = call(*RUN, "-j1").stderr
    assert " of 40 replications\n" in text and "\r" not in text
