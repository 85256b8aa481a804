import json
import os
import shutil
import subprocess
from pathlib import Path

import pytest
from helpers import HDMC, MACHINE, ROOT, call, edit, frame, process, refusal, write

CONFIG = ROOT / "examples/plugin.yaml"


def test_the_documented_example_runs_in_workers_and_an_edit_is_noticed():
    plugin = Path(shutil.copy(ROOT / "examples/plugin.py", "mine.py"))
    assert {"gym", "last-week"} <= set(process("list", "--plugin", plugin).stdout.split())
    process("run", CONFIG, "--plugin", plugin, "-j2")
    row = frame("table", "--measures").query("estimator == 'last-week'").iloc[0]
    assert abs(row.bias) < 3 * row.mcse_mean and 0.9 < row.coverage < 0.99
    plugin.write_text(plugin.read_text().replace("rest / train", "train / rest"))
    assert "the code of the plug-in mine.py" in process("run", CONFIG, "--plugin", plugin, status=2).stderr


def test_an_installed_package_is_found_by_its_entry_point(here):
    Path("site/gym-1.0.dist-info").mkdir(parents=True)
    shutil.copy(ROOT / "examples/plugin.py", "site/gym_models.py")
    write("site/gym-1.0.dist-info/METADATA", "Metadata-Version: 2.1\nName: gym\nVersion: 1.0\n")
    write("site/gym-1.0.dist-info/entry_points.txt", "[hdmc.plugins]\ngym = gym_models\n")
    env = os.environ | {"PYTHONPATH": str(here / "site")}
    assert "last-week" in process("list", env=env).stdout
    process("run", CONFIG, "-j2", "-r4", env=env)
    assert (frame("table").used == 4).all()
    write("site/gym_models.py", Path("site/gym_models.py").read_text() + "# edited\n")
    assert "the code of the plug-in gym_models" in process("run", CONFIG, "-r4", env=env, status=2).stderr


def test_what_a_plugin_has_written_to_a_file_that_it_left_open_is_kept():
    process("list", "--plugin", write("logs.py", "LOG = open('log', 'w')\nLOG.write('kept')\ndef unused(): ...\n"))
    assert Path("log").read_text() == "kept"


def test_a_config_alone_runs_no_code():
    write("code.py", "open('ran', 'w')")
    assert "unknown key" in refusal("run", write("m.yaml", MACHINE + "plugin: code.py\n"))
    assert not Path("ran").exists()


def test_a_broken_plugin_is_refused_with_its_line():
    assert "broken.py, line 2: NameError" in refusal("list", "--plugin", write("broken.py", "import hdmc\nnonsense\n"))


QUITS = """
name: quits
dgp: custom
parameters: {delta: 0.9, cost: 2}
design:
  periods: 5
  states: 1
  actions:
    stay: {transition: same}
    quit: {utility: -cost, terminating: true}
sample_sizes: [1000]
replications: 8
estimators: [smoothed]
"""
SMOOTHED = """
import os
from pathlib import Path

import numpy as np
import prior

import hdmc


@hdmc.register_estimator
class Smoothed(hdmc.Estimator):
    name = "smoothed"
    files = ["shift.txt"]

    def outputs(self, model):
        return ["cost"]

    def fit(self, model, sample):
        from tools.odds import cost_of

        stay, quit = sample.choices.sum(axis=(0, 2)) + prior.COUNT
        shift = float((Path(__file__).parent / "shift.txt").read_text()) + float(os.environ.get("SHIFT", 0))
        return hdmc.Fit({"cost": cost_of(stay, quit) + shift})
"""
ODDS = (
    "from math import log\n\ndef cost_of(stay, quit): return (log(stay / quit) + 0.9 * log(quit / (stay + quit))) / "
    "0.1\n"
)
PLUGIN = ("--plugin", "code/smoothed.py", "-j1")


@pytest.fixture
def smoothed():
    Path("code/tools").mkdir(parents=True)
    for name, text in (
        ("smoothed.py", SMOOTHED),
        ("prior.py", "COUNT = 0.5\n"),
        ("tools/odds.py", ODDS),
        ("shift.txt", "0"),
    ):
        write(f"code/{name}", text)
    call("run", write("study.yaml", QUITS), *PLUGIN)


def test_modules_beside_a_plugin_reach_the_workers(smoothed):
    process("run", "study.yaml", *PLUGIN, "-j2", "--out", "workers")
    assert frame("export", "workers").equals(frame("export")) and frame("table").used.item() == 8


@pytest.mark.parametrize(
    ("name", "old", "new"), [("prior.py", "0.5", "500"), ("tools/odds.py", "0.1", "0.2"), ("shift.txt", "0", "1")]
)
def test_an_edit_to_a_file_of_a_plugin_is_refused_by_run_and_recomputed_by_check(smoothed, name, old, new):
    edit(f"code/{name}", old, new)
    assert f"the code of the plug-in {name}" in refusal("run", "study.yaml", *PLUGIN, "-r16")
    text = call("check", *PLUGIN, status=1).stdout
    assert "changed estimates" in text and f"every replication, because the code of {name} has changed" in text


def test_a_comment_in_a_plugin_passes_the_check_once_every_fit_is_recomputed(smoothed):
    edit("code/prior.py", "0.5", "0.5  # Jeffreys's")
    assert "8 fits agree" in call("check", *PLUGIN).stdout


def test_a_fault_in_a_module_or_a_listed_file_is_named(smoothed):
    Path("code/shift.txt").unlink()
    assert "shift.txt: a plug-in lists it" in refusal("run", "study.yaml", *PLUGIN)
    write("code/prior.py", "COUNT = 1\n1 / 0\n")
    assert "code/prior.py, line 2: ZeroDivisionError" in refusal("run", "study.yaml", *PLUGIN)


def test_a_module_that_an_installed_one_hides_is_named():
    write("numpy.py", "raise ValueError")
    assert "numpy.py beside it is not imported" in call("list", "--plugin", write("hidden.py", "import numpy\n")).stderr


def test_an_older_store_without_digests_of_the_modules_is_computed_again(smoothed):
    for path in map(Path, ("results/quits/manifest.json", "results/quits/store/plan.json")):
        plan = {key: value for key, value in json.loads(path.read_text()).items() if key != "checksum"}
        write(path, json.dumps(plan | {"format": 2, "plugins": {"smoothed.py": plan["plugins"]["smoothed.py"]}}))
    edit("code/prior.py", "0.5", "500")
    assert "kept no digest of prior.py" in call("run", "study.yaml", *PLUGIN, "-r16").stderr
    assert frame("export").estimate.max() < 1


def test_a_plugin_is_identified_and_bounded_in_what_it_estimates(smoothed, monkeypatch):
    both = ("--set", "estimators=[smoothed, {name: mle, fixed: [delta]}]", "--out", "both")
    rows = frame("run", "study.yaml", *PLUGIN, *both, "--measures")
    assert rows.identified.all() and rows.sd_bound[0] == rows.sd_bound[1] > 0
    assert "take delta as known" in call("table", "both", "--measures").stdout
    assert frame("identify", "study.yaml", *PLUGIN[:2]).identified.tolist() == [True]
    monkeypatch.setenv("SHIFT", "1")
    assert "smoothed, cost" in call("check", *PLUGIN, status=1).stdout


def test_a_closed_form_is_compared_even_where_the_parameter_is_not_identified(smoothed, monkeypatch):
    edit("code/smoothed.py", '["cost"]', '["cost", "delta"]')
    assert not frame("run", "study.yaml", *PLUGIN, "--overwrite").identified.any()
    monkeypatch.setenv("SHIFT", "1")
    assert "smoothed, cost" in call("check", *PLUGIN, status=1).stdout


def test_a_plugin_that_is_imported_has_the_same_code_as_one_that_is_named(smoothed):
    script = "import hdmc, smoothed; print(hdmc.run('study.yaml', replications={}, jobs=1).complete)"

    def extended(count):
        line = [HDMC[0], "-c", script.format(count)]
        return subprocess.run(line, env=os.environ | {"PYTHONPATH": "code"}, capture_output=True, text=True)

    assert extended(10).stdout == "True\n"
    edit("code/prior.py", "0.5", "500")
    assert "the code of the plug-in prior.py" in extended(12).stderr


VANDAL = """
import hdmc

@hdmc.register_estimator
class Vandal(hdmc.Estimator):
    name = "vandal"

    def outputs(self, model):
        return ["mean"]

    def fit(self, model, sample):
        mean = (sample.deal().action * sample.deal().id).mean()
        sample.choices[:] = 1
        sample.panel.action[:] = 0
        return hdmc.Fit({"mean": mean})
"""


def test_nothing_that_a_plug_in_does_to_a_sample_reaches_another_estimator():
    write("vandal.py", VANDAL)
    run = "run", "wwx-table8", "-r3", "-j1", "--plugin", "vandal.py", "--set", "sample_sizes=[500]", "--set"
    call(*run, "estimators=[{name: vandal, label: first}, vandal, mle]", "--out", "after")
    call(*run, "estimators=[vandal]", "--out", "vandal")
    call(*run, "estimators=[mle]", "--out", "mle")
    after = frame("export", "after")
    for label in ("vandal", "mle"):
        assert after[after.estimator == label].estimate.tolist() == frame("export", label).estimate.tolist()
