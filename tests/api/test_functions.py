"""The Python functions give what the commands print."""

import io
import re
from pathlib import Path

import nbformat
import pandas as pd
import pytest
import yaml
from helpers import MACHINE, ROOT, call, frame, write
from nbclient import NotebookClient

import hdmc


def assert_as_printed(found, *words):
    again = pd.read_csv(io.StringIO(found.to_csv(index=False)))
    pd.testing.assert_frame_equal(again, frame(*words), check_dtype=False)


@pytest.fixture
def study():
    return hdmc.load_study(write("m.yaml", MACHINE))


def test_those_of_a_model(study):
    assert_as_printed(hdmc.solve(study, set={"parameters.cost": 3}), "solve", "m.yaml", "--set", "parameters.cost=3")
    assert study.designs[0].values["cost"] == 2 and hdmc.solve(study).equals(hdmc.solve("m.yaml"))
    flags = "--n", 50, "--n", 1e6, "--sd", "cost=0.1", "--all-free", "--starts", 2
    assert_as_printed(
        hdmc.identify(study, n=[50, 1e6], sd={"cost": 0.1}, all_free=True, starts=2), "identify", "m.yaml", *flags
    )
    found = hdmc.counterfactual(study, change={"agent": "naive"}, add={"cost": 1}, by_state=True)
    assert_as_printed(found, "counterfactual", "m.yaml", "--change", "agent=naive", "--add", "cost=1", "--by-state")
    assert_as_printed(hdmc.catalog(), "list")
    assert hdmc.init("custom") == call("init", "custom").stdout


def test_a_dataframe_is_fitted_as_its_file_is(study):
    call("simulate", "m.yaml", "--n", 300, "--replication", 2, "-o", "panel.csv")
    data = hdmc.simulate(study, 300, replication=2)
    pd.testing.assert_frame_equal(data, pd.read_csv("panel.csv"), check_dtype=False)
    assert_as_printed(
        hdmc.fit_panel(study, data.sample(frac=1, random_state=1)).to_frame(), "fit", "m.yaml", "panel.csv"
    )
    with pytest.raises(hdmc.InputError, match="the DataFrame, row 4: column 'state' has the unknown value '7'"):
        hdmc.fit_panel(study, data.assign(state=data.state.mask(data.index == 4, 7)))


def test_those_of_results():
    results = hdmc.run("fw-table1", replications=4, jobs=1)
    assert_as_printed(hdmc.compare(results), "compare")
    assert_as_printed(hdmc.explain("ahx-table3", replications=4, jobs=1), "explain", "ahx-table3", "-r4", "-j1")
    assert_as_printed(hdmc.check(results, jobs=1), "check", "-j1")
    summary = Path("results/fw-table1/summary.csv")
    summary.write_text(summary.read_text().replace(",0.8,", ",0.7,", 1))
    assert "FAILED" in set(hdmc.check("results", jobs=1).status)


def test_shards():
    study = hdmc.load_study("wwx-table6", {"replications": 6})
    for shard in (1, 2):
        hdmc.run_shard(study, shard, 2, "big", jobs=1)
    (merged,) = hdmc.merge("big")
    assert merged.to_frame().equals(hdmc.run(study, jobs=1).to_frame())


def test_things_display_and_plot_themselves():
    config = yaml.safe_load(MACHINE.replace("cost", "<i>cost")) | {"replications": 5}
    study = hdmc.load_study(config)
    fit = hdmc.fit_panel(study, hdmc.simulate(study, 200))
    for thing in (study, hdmc.run(study, jobs=1), fit, fit.fits[0]):
        assert "<table>" in thing._repr_html_() and "&lt;i&gt;cost" in thing._repr_html_() and "<i>cost" in repr(thing)
        assert thing.plot()._repr_png_().startswith(b"\x89PNG")
    assert repr(fit).startswith("mle\n")
    heights = study.plot().axes[0].lines[0].get_ydata()
    assert heights.tolist() == pytest.approx(hdmc.solve(study).query("action == 'replace'").probability.tolist())


def test_the_example_notebook(monkeypatch):
    monkeypatch.setenv("IPYTHONDIR", str(Path("ipython").absolute()))
    notebook = NotebookClient(nbformat.read(ROOT / "examples/tour.ipynb", 4), timeout=600).execute()
    shown = [output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in each for each in shown) == 3 and sum("text/html" in each for each in shown) == 8
    race = hdmc.open_results("tour-results/insulation").to_frame().query("estimator == 'last-period'").iloc[0]
    assert race["mean"] == pytest.approx(4, abs=0.1)


def test_no_message_points_to_a_file_that_an_installation_lacks():
    for path in (ROOT / "hdmc").rglob("*.py"):
        code = re.sub(r'""".*?"""|#[^\n]*', "", path.read_text(encoding="utf-8"), flags=re.DOTALL)
        assert not re.search(r"\b(docs|examples)/", code), path


def test_the_citation_has_the_version():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_text())["version"] == hdmc.__version__
