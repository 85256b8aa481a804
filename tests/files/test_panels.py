"""`fit` on files as people save them."""

import gzip
import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import MACHINE, call, frame, machine, process, refusal, write


@pytest.fixture
def clean():
    write("m.yaml", MACHINE.replace("transitions: known", "transitions: estimated, se: sandwich"))
    call("simulate", "m.yaml", "--n", 150, "-o", "clean.csv")
    return pd.read_csv("clean.csv")


def assert_same_fit(name, *options, other="clean.csv"):
    ours, theirs = frame("fit", "m.yaml", name, *options), frame("fit", "m.yaml", other)
    pd.testing.assert_frame_equal(ours, theirs, rtol=1e-9)


MIXTURE = "design.types=[{share: 0.4, parameters: {cost: 1}}, {share: 0.6, parameters: {cost: 3}}]"


@pytest.mark.parametrize(
    ("study", "settings"),
    [
        *((name, []) for name in ("wwx-table6", "wwx-table8", "fw-table1", "ahx-table2", "ahx-table6")),
        *((name, []) for name in ("mmt-table-g2", "mmt-table-g3", "m.yaml")),
        ("m.yaml", [MIXTURE]),
        ("ahn-as-printed", ["estimators={name: mle, starts: 1}"]),
        ("mmt-three-period", ["estimators={name: mle, starts: 1}"]),
    ],
)
def test_simulate_then_fit_equals_that_replication(study, settings):
    write("m.yaml", MACHINE)
    study = [study, *(f"--set={each}" for each in [*settings, "sample_sizes=900"])]
    call("run", *study, "-r2", "-j1")
    call("simulate", *study, "--n", 900, "--replication", 1, "-o", "panel.csv")
    run, fit = frame("export").query("replication == 1"), frame("fit", *study, "panel.csv")
    np.testing.assert_allclose(fit.estimate, run.estimate[: len(fit)], rtol=1e-9)


@pytest.mark.parametrize("suffix", [".tsv", ".csv.gz", ".dta", ".parquet", ".xlsx"])
def test_every_format_that_simulate_writes(clean, suffix):
    call("simulate", "m.yaml", "--n", 150, "-o", "panel" + suffix)
    assert_same_fit("panel" + suffix)


SAVED = {
    "byte-order mark": lambda d: d.to_csv(index=False).encode("utf-8-sig"),
    "UTF-16": lambda d: d.to_csv(index=False, sep="\t", lineterminator="\r\n").encode("utf-16"),
    "Windows-1252": lambda d: d.assign(town="Genève").to_csv(index=False).encode("cp1252"),
    "decimal commas": lambda d: d.astype(float).to_csv(index=False, sep=";", decimal=",").encode(),
    "header": lambda d: d.rename(columns=lambda name: f" {name.upper()} ").to_csv(index=False).encode(),
    "title": lambda d: ("Machines, 2020 wave\n\n" + d.to_csv(index=False)).encode(),
    "empty rows": lambda d: d.to_csv(index=False).replace("\n7,", "\n\n,,,\n7,").encode(),
    "floats": lambda d: d.astype(float).to_csv().encode(),
    "unsorted": lambda d: d.sample(frac=1, random_state=1).to_csv(index=False).encode(),
    "years and names": lambda d: d.assign(period=d.period + 1990, id="firm " + d.id.astype(str)).to_csv().encode(),
    "named actions": lambda d: d.assign(action=d.action.map({0: "Keep", 1: "replace"})).to_csv().encode(),
    "gzip": lambda d: gzip.compress(d.to_csv(index=False).encode()),
}


@pytest.mark.parametrize("variant", SAVED)
def test_a_file_as_people_save_it(clean, variant):
    Path("saved.csv").write_bytes(SAVED[variant](clean))
    assert_same_fit("saved.csv")


def test_stata_value_labels_win_over_their_codes(clean):
    labels = {"action": {1: "replace", 2: "keep"}}
    clean.assign(action=2 - clean.action).to_stata("labelled.dta", value_labels=labels)
    assert_same_fit("labelled.dta")


@pytest.mark.parametrize("missing", [".", "NA", ""])
def test_rows_with_missing_values_are_counted_and_leave_a_gap(clean, missing):
    clean.drop([3, 14]).to_csv("gaps.csv", index=False)
    clean.assign(state=clean.state.astype(str).mask(clean.index.isin([3, 14]), missing)).to_csv("na.csv", index=False)
    assert_same_fit("na.csv", other="gaps.csv")
    text = call("fit", "m.yaml", "na.csv").stdout
    assert "dropped 2 row(s) with no 'state', the first in row 5" in text and "2 gap(s)" in text


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("1,1,0,0\n2,1,0,0\n1,1,1,0", "row 4: duplicate id and period, as in row 2"),
        ("1,1,0,0\n1,2,4,0", "row 3: column 'state' has the unknown value '4'"),
        ("1,1,0,adpot", "row 2: column 'action' has the unknown value 'adpot'; did you mean 'adopt'"),
        ("1,1,0,1\n1,2,0,0", "row 3: a choice after the terminating action 'adopt' in row 2"),
        ("1,1,0,0\n1,9,0,0", "row 3: the period is outside the horizon"),
        ("1,1,0,0\n1,2", "row 3: 2 fields"),
    ],
)
def test_a_bad_row_is_refused_with_its_number(rows, cause):
    assert f"bad.csv, {cause}" in refusal("fit", "wwx-table8", write("bad.csv", "id,period,state,action\n" + rows))


def test_a_missing_column_names_the_key(clean):
    clean.rename(columns={"action": "choice"}).to_csv("other.csv", index=False)
    assert "no column 'action'; name the column under 'data:'" in refusal("fit", "m.yaml", "other.csv")
    assert_same_fit("other.csv", "--set", "data.action=choice")


def test_a_state_in_several_columns_one_of_them_binned():
    actions = {
        "keep": {"utility": {"wear": {"miles": -0.1}, "old": "-(kind == 'used')"}},
        "replace": {"utility": {"cost": -1}},
    }
    design = {"states": {"kind": ["new", "used"], "miles": {"bins": [0, 10, 30]}}, "actions": actions}
    write("fit.yaml", {"dgp": "custom", "design": design, "estimators": [{"name": "mle", "fixed": {"delta": 0}}]})
    rng = np.random.default_rng(1)
    used, miles = rng.integers(2, size=20_000), rng.uniform(0, 30, 20_000)
    action = rng.logistic(size=20_000) < -2 + 0.5 * used + 0.08 * np.where(miles < 10, 5, 20)
    columns = {"id": np.arange(20_000) // 5, "period": np.arange(20_000) % 5, "miles": miles, "action": action}
    pd.DataFrame(columns | {"kind": np.array(["new", "used"])[used]}).to_csv("cars.csv")
    fit = frame("fit", "fit.yaml", "cars.csv")
    assert (abs(fit.estimate - [0.8, 0.5, 2]) < 3 * fit.se).all() and fit.se.max() < 0.05
    assert "no true value" in refusal("run", "fit.yaml")


def test_the_bootstrap_is_the_same_in_parallel_and_near_the_sandwich(clean):
    serial = frame("fit", "m.yaml", "clean.csv", "--bootstrap", 100, "-j1")
    parallel = process("fit", "m.yaml", "clean.csv", "--bootstrap", 100, "-j2", "--format", "csv").stdout
    np.testing.assert_allclose(pd.read_csv(io.StringIO(parallel)).se, serial.se, rtol=1e-12)
    np.testing.assert_allclose(serial.se, frame("fit", "m.yaml", "clean.csv").se, rtol=0.25)


def test_a_parameter_at_a_bound_is_warned_of(clean):
    write(
        "bounded.yaml",
        machine(estimators=[{"name": "mle", "fixed": ["beta", "beta_tilde", "delta"], "bounds": {"cost": [0, 1]}}]),
    )
    assert "cost is at a bound" in call("fit", "bounded.yaml", "clean.csv").stderr
