"""Configs as people type them."""

from pathlib import Path

import pytest
from helpers import MACHINE, call, frame, machine, refusal, write
from hypothesis import given
from hypothesis import strategies as st

import hdmc
from hdmc.config.catalog import bundled
from hdmc.config.plugins import registered_papers

KEEP = "[[0.5, 0.5, 0], [0, 0.5, 0.5], [0, 0, 1]]"


@pytest.mark.parametrize("name", bundled())
def test_a_bundled_study_loads_without_notices_and_survives_being_spelled_out(name):
    study = hdmc.load_study(name)
    assert study.name == name and not study.notices
    assert hdmc.load_study(study.resolved()).resolved() == study.resolved()


@pytest.mark.parametrize("dgp", [name for paper in registered_papers() for name in paper.dgps] + ["custom"])
def test_init_prints_a_config_that_runs(dgp):
    write("new.yaml", call("init", dgp).stdout)
    table = frame("run", "new.yaml", "-r1", "-j1")
    assert (table.replications == 1).all() and not table.failed.any()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_encodings_and_line_ends(encoding):
    Path("m.yaml").write_bytes((MACHINE + "title: Café\n").replace("\n", "\r\n").encode(encoding))
    assert hdmc.load_study("m.yaml").resolved() == hdmc.load_study(machine(title="Café")).resolved()


def test_exponents_are_numbers():
    study = hdmc.load_study(write("m.yaml", MACHINE.replace("[1000]", "[1e6]").replace("wear: 0.8", "wear: 1e-6")))
    assert study.designs[0].sample_sizes == [10**6] and study.designs[0].values["wear"] == 1e-6


def test_rounded_probabilities_are_rescaled_with_a_notice():
    write("m.yaml", MACHINE.replace(KEEP, "[[0.333, 0.333, 0.333], [0, 0.5, 0.5], [0, 0, 1]]"))
    assert "line 13" in (notice := call("solve", "m.yaml").stderr) and "rescaled" in notice
    assert hdmc.load_study("m.yaml").designs[0].model.transitions.dense()[0, 0, 0] == pytest.approx(1 / 3, abs=1e-15)


@pytest.mark.parametrize(
    ("old", "new", "remedy"),
    [
        ("seed: 1", "seed: 1\nseed: 2", "duplicate key"),
        ("replications:", "replicatons:", "did you mean 'replications'"),
        ("beta: 0.7", "beta: 1.7", "at most 1"),
        ("delta: 0.9", "delta: 1", "below 1"),
        (KEEP, "[[0.5, 0.5, 0], [0, 0.5, 0.5]]", "give 3 rows"),
        (KEEP, "[[0.5, 0.3, 0], [0, 0.5, 0.5], [0, 0, 1]]", "sum to 1"),
        ("name: machine", "name: ../escape", "becomes a folder"),
        ("name: mle", "name: mel", "did you mean 'mle'"),
        ("{name: mle, fixed: [beta, beta_tilde, delta], transitions: known}", "ols", "needs a finite horizon"),
        ("transitions: known", "start: {waer: 1}", "did you mean 'wear'"),
        ("states: 3", "states: 1e9", "2000000"),
        ("horizon: infinite", "horizon: 1e9", "5000"),
        ("replications: 200", "replications: 1e12", "10000000"),
        ("seed: 1", "seed: !!python/object/apply:os.getcwd []", "not allowed"),
    ],
)
def test_a_fault_is_refused_with_file_line_and_remedy(old, new, remedy):
    text = MACHINE.replace(old, new)
    line = text[: text.index(new) + len(new)].count("\n") + 1
    message = refusal("run", write("m.yaml", text))
    assert f"m.yaml, line {line}" in message and remedy in message
    assert not Path("results").exists()


def test_all_faults_come_at_once():
    text = (
        MACHINE.replace("beta: 0.7", "beta: 7")
        .replace("seed:", "sead:")
        .replace("[0, 0.2,", "[")
        .replace(KEEP, "[[1]]")
    )
    assert refusal("run", write("m.yaml", text + "name: twice\n")).count("m.yaml, line") == 4


def test_aliases_cannot_blow_up():
    levels = [f"a{k + 1}: &a{k + 1} [{', '.join([f'*a{k}'] * 10)}]" for k in range(12)]
    assert "aliases expanded" in refusal("run", write("m.yaml", "\n".join(["a0: &a0 [1]", *levels])))


def test_set_reaches_parameters_panels_and_estimators():
    settings = ["panels.B.parameters.delta=0.5", "design.income=10", "estimators.mle.starts=2"]
    design = hdmc.load_study("mmt-table-g3", settings).designs[1]
    assert (design.values["delta"], design.dgp.income, design.methods[0].estimator.starts) == (0.5, 10, 2)
    assert "--set parameters.beta=2" in refusal("solve", "wwx-table6", "--set", "parameters.beta=2")


def test_starting_at_the_truth_is_named_and_frees_nothing():
    text = call("run", "ahx-table3", "-r1", "-j1", "--set", "estimators.subjective.start=truth").stdout
    assert "started at the truth" in text and "beta" not in text


def test_a_transition_may_be_a_file_or_increments():
    write("full.csv", "0,5;0,5;0\n0;0,5;0,5\n0;0;1\n")
    write("entries.csv", "from,to,probability\n0,0,.5\n0,1,.5\n1,1,.5\n1,2,.5\n2,2,1\n")
    expected = frame("solve", write("m.yaml", MACHINE)).probability.tolist()
    for law in ("{file: full.csv}", "{file: entries.csv}", "{increments: [0.5, 0.5]}"):
        assert frame("solve", write("m.yaml", MACHINE.replace(KEEP, law))).probability.tolist() == pytest.approx(
            expected
        )


def keys(data, path=()):
    for name, value in data.items() if isinstance(data, dict) else enumerate(data) if isinstance(data, list) else ():
        yield ".".join(map(str, (*path, name)))
        yield from keys(value, (*path, name))


ODD = [
    "null",
    "-1",
    "0",
    "1e400",
    ".nan",
    "true",
    "text",
    "[]",
    "{}",
    "[[]]",
    "[null]",
    "{a: 1}",
    "[1, a]",
    "0.5",
    "''",
]


@given(st.sampled_from(["ahx-table6", "wwx-table10", "mmt-table-g5", "fw-table1", None]), st.data())
def test_any_odd_value_loads_or_is_refused(name, data):
    config = hdmc.load_study(name or machine()).resolved()
    for key in data.draw(st.lists(st.sampled_from(list(keys(config))), min_size=5, max_size=5)):
        try:
            assert hdmc.load_study(config, [f"{key}={data.draw(st.sampled_from(ODD))}"]).designs
        except hdmc.InputError as error:
            assert str(error).startswith("config")
