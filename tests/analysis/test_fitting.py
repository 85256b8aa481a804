"""What `fit` says of a real panel."""

import math
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from helpers import CASES, ROOT, RUST, call, frame, machine, needs_rust, refusal, write

import hdmc
from benchmarks import plain

RUST_FIT = (ROOT / "examples/rust.yaml", RUST, "--calibration", "asymptotic")


@needs_rust
def test_rusts_table_ix():
    fit = frame("fit", *RUST_FIT).query("estimator == 'mle'")
    assert fit.estimate.round(3).tolist() == [2.293, 10.075] and round(fit.objective[0], 3) == -163.584
    assert fit.se.round(3).tolist() == [0.639, 1.582]
    assert "beta is weakly identified" in call("fit", *RUST_FIT).stderr


@needs_rust
def test_rusts_standard_errors_are_those_of_the_joint_outer_product():
    data = pd.read_csv(RUST).query("period > 0")

    def terms(x):
        chances = np.append(x[2:], 1 - x[2:].sum())
        keep = sum(p * np.eye(90)[np.minimum(np.arange(90) + k, 89)] for k, p in enumerate(chances))
        u = np.array([-0.001 * x[0] * np.arange(90), np.full(90, -x[1])])
        log_p = plain.stationary(u, np.array([keep, keep[[0] * 90]]), (1, 1, 0.9999))
        return log_p[data.decision, data.state] + np.log(chances)[data.usage.astype(int)]

    ours = hdmc.fit_panel(hdmc.load_study(RUST_FIT[0]), RUST, calibration="asymptotic").fits[0].fit
    x = np.array([*ours.estimates.values(), 1682 / 4292, 2555 / 4292])
    scores = np.array([(terms(x + h) - terms(x - h)) / 2e-4 for h in np.eye(4) * 1e-4])
    joint, choices = (np.sqrt(np.linalg.inv(each @ each.T).diagonal()[:2]) for each in (scores, scores[:2]))
    assert joint == pytest.approx(list(ours.se.values()), abs=1e-4)
    assert choices == pytest.approx(frame("fit", *RUST_FIT, "--se", "opg").se[:2], abs=1e-4)


@needs_rust
def test_a_refit_at_an_end_of_rusts_intervals_loses_1_92():
    for row in frame("fit", *RUST_FIT).query("estimator == 'mle'").itertuples():
        for end in (row.lower, row.upper):
            held = f"estimators=[{{name: mle, fixed: {{delta: 0.9999, {row.parameter}: {end}}}}}]"
            assert row.objective - frame("fit", *RUST_FIT, "--set", held).objective[0] == pytest.approx(1.92, abs=0.005)


@needs_rust
def test_thin_rows_of_transitions_are_warned_of():
    config = yaml.safe_load(RUST_FIT[0].read_text()) | {"estimators": {"name": "mle", "fixed": {"delta": 0.9999}}}
    assert (
        "rows rest on"
        not in call("fit", write("m.yaml", config), RUST, "--set", "estimators.transitions=estimated").stderr
    )
    for action in config["design"]["actions"].values():
        del action["transition"]
    warnings = call("fit", write("m.yaml", config), RUST).stderr
    assert "under 'replace'" in warnings and "increments" in warnings


def simulated(case, n):
    call("simulate", CASES / case, "--n", n, "-o", "panel.csv")
    return CASES / case, "panel.csv"


def test_a_name_gives_no_role():
    assert "beta = 1" not in call("fit", *simulated("beta-in-a-name.yaml", 300)).stdout
    assert "present-bias" in refusal("run", CASES / "beta-in-a-name.yaml", "--set", "estimators.0.tests=present-bias")


def test_a_second_maximum_is_warned_of_and_drawn():
    result = call(
        "fit", *simulated("two-discount-factors.yaml", 200_000), "--plot", "profile.png", "--calibration", "asymptotic"
    )
    assert "a second maximum that the data cannot reject" in result.stderr
    assert Path("profile.png").read_bytes().startswith(b"\x89PNG")


def test_a_coefficient_that_runs_off_has_no_estimate_and_an_open_set():
    words = simulated("separation.yaml", 30)
    assert not len(pd.read_csv("panel.csv").query("state == 2 and action == 1"))
    rare = frame("fit", *words).set_index("parameter").loc["rare"]
    assert rare.status == "not_converged" and rare.lower == -math.inf and -5 < rare.upper < 0
    assert "no finite estimate exists for rare" in call("fit", *words).stderr


def test_choices_that_no_parameters_give_reject_the_model():
    chances = {0: 0.5, 1: 0.47, 2: 0.1}  # at 0.49 two values of delta fit
    rows = [(state, int(k < 100_000 * p)) for state, p in chances.items() for k in range(100_000)]
    pd.DataFrame(rows, columns=["state", "action"]).assign(period=1).rename_axis("id").to_csv("panel.csv")
    warnings = call("fit", CASES / "two-discount-factors.yaml", "panel.csv").stderr
    assert "the model is rejected" in warnings and "flat" not in warnings


def test_present_bias_is_tested_by_simulation_unless_told_otherwise():
    write("m.yaml", machine(estimators=[{"name": "mle", "fixed": ["delta"], "bootstrap": 19}]))
    call("simulate", "m.yaml", "--n", 20_000, "-o", "panel.csv")
    assert re.search(r"beta = 1: p = \S+ \(\d+ of 19 samples", call("fit", "m.yaml", "panel.csv").stdout)
    assert "samples simulated" not in call("fit", "m.yaml", "panel.csv", "--calibration", "asymptotic").stdout


@pytest.mark.parametrize("interval", ["wald", "profile", "bootstrap"])
def test_the_three_intervals_agree_in_a_regular_model(interval):
    words = simulated("beta-in-a-name.yaml", 500)
    found = frame("fit", *words, "--interval", interval, "-j1", "--set", "estimators.0.level=0.1")
    assert (found.interval == interval).all() and found.pieces.isna().all()
    np.testing.assert_allclose(
        [found.estimate - found.lower, found.upper - found.estimate], [1.645 * found.se] * 2, rtol=0.25
    )


def test_an_estimator_without_a_likelihood_gets_the_bootstrap():
    call("simulate", "wwx-table6", "--n", 2000, "-o", "panel.csv")
    assert (frame("fit", "wwx-table6", "panel.csv", "-j1").interval == "bootstrap").all()
    assert "use 'bootstrap'" in refusal("fit", "wwx-table6", "panel.csv", "--interval", "profile")
    assert "use 'bootstrap'" in refusal("run", "wwx-table6", "--set", "estimators.ols.interval=profile")
