"""Readings, from `run` to `compare`, `explain` and `check`."""

from pathlib import Path

import pytest
from helpers import call, frame, machine, refusal, write

STEPS = [
    {"name": "dearer", "text": "The cost is 2.3.", "set": {"parameters.cost": 2.3}, "chosen_on": {"n": 1000}},
    {"name": "idle", "set": {"estimators.mle.starts": 2}, "chosen_on": {"n": [1000]}},
]


@pytest.fixture
def paper():
    """Figures from a design with another cost, and a config that reads them so."""
    write("theirs.yaml", machine(sample_sizes=[1000, 4000], seed=5, replications=60))
    table = frame("run", "theirs.yaml", "-j1", "--set", "parameters.cost=2.3", "--out", "theirs")
    table[["n", "estimator", "parameter", "mean", "sd", "replications"]].to_csv("figures.csv", index=False)
    published = {"file": "figures.csv", "reading": STEPS, "variants_tried": 7}
    return write("m.yaml", machine(sample_sizes=[1000, 4000], replications=60, published=published))


def test_the_two_verdicts_stay_apart(paper):
    call("run", paper, "-j1", "--no-reading")
    alone = frame("compare")
    assert (
        alone[["as_read", "verdict_as_read", "held_out"]].isna().all(axis=None)
        and "not been run" in call("compare").stdout
    )
    call("run", paper, "-j1")
    found = frame("compare")
    assert found.verdict.tolist() == alone.verdict.tolist() and (found.verdict_as_read == "matches").all()
    assert found.query("parameter == 'cost' and statistic == 'mean'").verdict.tolist() == ["differs"] * 2
    assert (found.held_out == (found.n == 4000)).all()
    assert (
        found.query("statistic == 'mean'").as_read.tolist()
        == frame("table", "results/machine/reading")["mean"].tolist()
    )
    text = call("compare").stdout
    assert "7 variants were tried" in text and "not a fact about the authors" in text and "0 are unexplained" in text
    assert "folder above" in refusal("compare", "results/machine/reading")


def test_a_reading_of_other_steps_is_not_used(paper):
    call("run", paper, "-j1")
    changed = ("--set", "published.reading.0.set={parameters.cost: 2.4}")
    assert "parameters.cost" in refusal("run", paper, "-j1", *changed)
    call("run", paper, "-j1", "--no-reading", *changed)
    assert frame("compare").as_read.isna().all()


def test_explain_finds_the_step_that_matters(paper):
    found = frame("explain", paper, "-j1").set_index("step")
    assert (found.differ_with == 0).all() and found.differ_without["dearer"] >= 2 > found.differ_without["idle"]
    assert "no reading" in refusal("explain", "wwx-table6")


def test_check_and_shards_cover_the_reading(paper):
    for shard in ("1/2", "2/2"):
        call("run", paper, "-j1", "--shard", shard)
    call("merge")
    assert frame("check", "-j1").study.tolist() == ["machine", "machine/reading"]
    path = Path("results/machine/reading/summary.csv")
    path.write_text(path.read_text().replace("2.3,", "2.4,", 1))
    assert "machine/reading" in call("check", "-j1", status=1).stderr


@pytest.mark.parametrize(
    ("key", "remedy"),
    [
        ("seed", "use a key under"),
        ("design.horizn", "did you mean 'horizon'"),
        ("estimators.npl.starts", "not in the list"),
    ],
)
def test_a_bad_step_is_refused_at_once(key, remedy):
    message = refusal("solve", write("m.yaml", machine(published={"reading": [{"name": "a", "set": {key: 3}}]})))
    assert remedy in message and "m.yaml, line" in message and "published.reading" in message


@pytest.mark.parametrize(
    ("name", "estimators"),
    [
        ("mmt-table-g1", ["estimators=[mle]"]),
        ("wwx-table10", ["estimators.0.name=mle", "estimators.0.method=nelder-mead"]),
    ],
)
def test_results_of_an_earlier_bundled_config_keep_their_verdicts(name, estimators):
    call("run", name, "-r3", "-j1", *(word for each in estimators for word in ("--set", each)))
    assert frame("compare").verdict.notna().all()
