"""Papers are plug-ins: hdmc runs without any of them, and a user's own has the same hooks."""

import io
import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from helpers import ROOT, frame, process, write

STUDIES = {
    "wang_weiergraeber_xiao": "wwx-table6",
    "fang_wang": "fw-table1",
    "an_hu_xiao": "ahx-table2",
    "an_hu_ni": "ahn-as-printed",
    "mahajan_michel_tarozzi": "mmt-table-g1",
}
# As if the folder were deleted. A real copy of the package would have to compile every kernel again.
WITHOUT = """
import pkgutil, sys
gone, listed = sys.argv.pop(1), pkgutil.iter_modules
sys.modules["hdmc.papers." + gone] = None
pkgutil.iter_modules = lambda *path: [each for each in listed(*path) if each.name != gone]
import hdmc
from hdmc.cli import cli
run = ["run", *sys.argv[1:], "-r2", "-j1"]
for words in (["list"], run, ["compare", "--scoreboard"], ["identify", sys.argv[1], "--starts", "0"]):
    cli(words, standalone_mode=False)
"""


def test_every_paper_is_tried():
    assert {path.parent.name for path in ROOT.glob("hdmc/papers/*/__init__.py")} == set(STUDIES)


@pytest.mark.parametrize("gone", STUDIES)
def test_the_other_papers_run_without_one(gone):
    others = [study for paper, study in STUDIES.items() if paper != gone]
    done = subprocess.run([sys.executable, "-c", WITHOUT, gone, *others], capture_output=True, text=True)
    assert done.returncode == 0 and "error" not in done.stderr, done.stderr
    assert STUDIES[gone] not in done.stdout and "Scoreboard" in done.stdout
    assert set(frame("table").study) == set(others) and not frame("table").query("estimator == 'mle'").failed.any()


PAPER = """
from pathlib import Path
from matplotlib.figure import Figure

@hdmc.register_paper
class GymPaper(hdmc.Paper):
    name, citation, dgps = "gym", "the gym example", ["gym"]
    studies, published = [Path("gym-table.yaml").absolute()], Path("figures.csv").absolute()

    def conditions(self, model, values):
        if "train" in model.actions:
            yield hdmc.rank_condition("training changes fitness", model.transitions.dense()[1])

    def figures(self):
        yield "fitness", "Fitness by week.", Figure()
"""


def test_a_users_paper_has_studies_figures_conditions_and_plots():
    plugin = ["--plugin", write("gym.py", (ROOT / "examples/plugin.py").read_text() + PAPER)]
    write("gym-table.yaml", {"dgp": "gym", "sample_sizes": 1000, "replications": 40, "estimators": "last-week"})
    write(
        "figures.csv", "study,n,estimator,parameter,mean,sd,replications\ngym-table,1000,last-week,effort,3.0,0.07,100"
    )
    process("run", "gym-table", "-j1", *plugin)
    verdicts = pd.read_csv(io.StringIO(process("compare", "--format", "csv", *plugin).stdout))
    assert verdicts.verdict.tolist() == ["differs", "matches"]
    assert re.search("training changes fitness +holds", process("identify", "gym-table", *plugin).stdout)
    process("report", *plugin)
    assert "Fitness by week." in Path("report.html").read_text()
