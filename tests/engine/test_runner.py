"""Jobs, resuming, extending, shards and the refusal to mix designs."""

import json
import os
import shutil
import subprocess
import weakref
from pathlib import Path

import numpy as np
import pytest
from helpers import HDMC, ROOT, call, frame, process, refusal, wait_for

import hdmc
from hdmc.engine.pools import Pool
from hdmc.garbage import without_collecting

STUDY = ("ahx-table4", "--set", "sample_sizes=[300, 600]")


def estimates(out, *options):
    call("run", *STUDY, "--out", out, *options)
    return call("export", out).stdout


@pytest.fixture
def unbroken():
    return estimates("unbroken", "-r12", "-j1")


def test_estimates_are_identical_for_any_number_of_jobs(unbroken):
    process("run", *STUDY, "-r12", "-j3")
    assert call("export").stdout == unbroken


def test_more_replications_extend_a_run(unbroken):
    estimates("results", "-r5", "-j1")
    assert estimates("results", "-r12", "-j1") == unbroken
    assert Path("results/ahx-table4/summary.csv").read_text() == Path("unbroken/ahx-table4/summary.csv").read_text()


def test_a_changed_design_is_refused_by_name_until_overwritten(unbroken):
    changed = ("run", *STUDY, "-r12", "-j1", "--out", "unbroken", "--set", "parameters.u2=1")
    message = refusal(*changed)
    assert "parameters.u2: 0.4 -> 1.0" in message and "--overwrite" in message
    assert call("export", "unbroken").stdout == unbroken
    call(*changed, "--overwrite")
    assert call("export", "unbroken").stdout != unbroken


def test_a_rerun_or_a_short_run_leaves_a_committed_study_as_it_is(unbroken):
    def files():
        return {path.name: path.read_bytes() for path in Path("unbroken/ahx-table4").iterdir() if path.is_file()}

    before = files()
    for count in (3, 12):
        shutil.rmtree("unbroken/ahx-table4/store")
        assert (frame("run", *STUDY, "--out", "unbroken", "-j1", "-r", count).replications == count).all()
        assert files() == before and (frame("table", "unbroken").replications == 12).all()


def test_the_manifest_records_the_run(unbroken):
    manifest = json.loads(Path("unbroken/ahx-table4/manifest.json").read_text())
    assert {"command", "seed", "time", "versions", "machine"} <= set(manifest["provenance"])
    assert manifest["format"] == 3 and manifest["config"]["parameters"]["u2"] == 0.4


def test_results_of_a_later_format_are_refused(unbroken):
    path = Path("unbroken/ahx-table4/manifest.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | {"format": 99}))
    assert "upgrade hdmc" in refusal("table", "unbroken")


def test_shards_merge_into_the_unbroken_run(unbroken):
    for shard in (1, 3):
        call("run", *STUDY, "-r12", "-j1", "--shard", f"{shard}/3")
    assert "shard 2/3 is missing" in call("merge", status=1).stderr
    call("run", *STUDY, "-r12", "-j1", "--shard", "2/3", "--out", "elsewhere", "--set", "seed=2")
    assert "different designs (seed: 1 -> 2)" in refusal("merge", "results", "elsewhere")
    call("run", *STUDY, "-r12", "-j1", "--shard", "2/3", "--out", "elsewhere", "--overwrite")
    for _ in range(2):
        call("merge", "results", "elsewhere")
        assert call("export").stdout == unbroken


def test_a_local_dask_cluster_gives_the_same_estimates(unbroken):
    process("run", *STUDY, "-r12", "-j2", "--backend", "dask")
    assert call("export").stdout == unbroken


def test_a_cluster_with_one_thread_runs_nothing_in_the_client():
    with Pool(1, "dask").open() as mapper:
        assert os.getpid() not in set(mapper(os.getpid, [()] * 3))


def test_a_dask_scheduler_with_two_workers_that_share_no_folder(here, unbroken):
    def start(folder, *words):
        (here / folder).mkdir()
        line = [
            HDMC[0],
            "-m",
            "dask",
            *words,
            "--host",
            "127.0.0.1",
            "--no-dashboard",
            "--dashboard-address",
            "127.0.0.1:0",
        ]
        started.append(subprocess.Popen(line, cwd=folder, stderr=subprocess.DEVNULL, env=os.environ))

    started, file = [], here / "scheduler.json"
    plugin = (ROOT / "examples/plugin.yaml", "--plugin", shutil.copy(ROOT / "examples/plugin.py", "mine.py"), "-r6")
    try:
        start("scheduler", "scheduler", "--port", "0", "--scheduler-file", file)
        wait_for(lambda: file.exists() and file.read_text().rstrip().endswith("}"))
        address = json.loads(file.read_text())["address"]
        for worker in ("first", "second"):
            start(worker, "worker", address, "--nthreads", "2", "--no-nanny")
        process("run", *STUDY, "-r12", "--backend", "dask", "--scheduler", address)
        remote = process("run", *plugin, "--scheduler", address, "--out", "remote").stdout
    finally:
        for each in started:
            each.kill()
            each.wait()
    assert call("export").stdout == unbroken
    assert remote == process("run", *plugin, "-j1", "--out", "local").stdout


def test_a_likelihoods_solvers_go_with_it_and_wait_for_no_collector():
    study = hdmc.load_study("wwx-table8")
    model, values = study.designs[0].model, study.designs[0].values
    with without_collecting():
        likelihood = model.likelihood(model.names, {})
        objective = likelihood.bind(study.sample(1000))
        assert np.isfinite(objective.at(np.array([values[name] for name in model.names]))[0])
        solver = weakref.ref(objective.solvers()[0])
        del likelihood, objective
        assert solver() is None
