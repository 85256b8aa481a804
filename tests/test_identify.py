"""`identify` and `counterfactual`."""

import numpy as np
import pytest
from helpers import MACHINE, call, frame, machine, refusal, write

from benchmarks import plain


def test_the_bound_is_the_spread_of_maximum_likelihood():
    bounds = frame("identify", write("m.yaml", MACHINE)).sd_bound
    np.testing.assert_allclose(frame("run", "m.yaml", "-r800", "-j1").sd, bounds, rtol=0.08)


def test_the_n_needed_gives_the_sd_asked_for():
    needed = frame("identify", "wwx-table8", "--sd", "beta=0.05").n_needed.dropna().iloc[0]
    assert frame("identify", "wwx-table8", "--n", int(needed)).sd_bound[0] == pytest.approx(0.05, rel=1e-5)


def test_a_flat_direction_is_named():
    config = machine()
    config["design"]["actions"]["replace"]["utility"]["fee"] = -2
    config["parameters"]["fee"] = 0.1
    found = frame("identify", write("m.yaml", config)).set_index("parameter").identified
    assert found.to_dict() == {"wear": True, "cost": False, "fee": False}
    assert "0.894 cost" in call("identify", "m.yaml").stdout


def test_theta_is_flat_and_run_warns_of_it():
    assert not frame("identify", "mmt-table-g1").query("parameter == 'theta'").identified.any()
    assert call("run", "mmt-table-g1", "-r2", "-j1").stderr.count("not identified: theta") == 1
    assert frame("export").query("parameter == 'theta'").estimate.isna().all()


def test_beta_tilde_is_hopeless():
    assert "beta_tilde is hopeless at N = 9,600" in call("identify", "fw-table1").stdout


@pytest.mark.parametrize(("name", "verdict"), [("ahn-as-printed", "fails"), ("ahn-interactions", "holds")])
def test_assumption_6(name, verdict):
    assert verdict in next(line for line in call("identify", name).stdout.splitlines() if "Assumption 6:" in line)


@pytest.mark.parametrize(
    ("options", "cost", "factors", "law"),
    [
        (["--add", "cost=-0.5"], 1.5, (0.7, 0.85, 0.9), "beliefs"),
        (["--change", "beta=0.5"], 2, (0.5, 0.85, 0.9), "beliefs"),
        (["--change", "agent=sophisticated"], 2, (0.7, 0.7, 0.9), "beliefs"),
        (["--scenario", "no present bias"], 2, (1, 1, 0.9), "beliefs"),
        (["--scenario", "rational beliefs"], 2, (0.7, 0.85, 0.9), "transition"),
        (["--add", "cost=1", "--estimator", "mle"], 3, (0.7, 0.85, 0.9), "beliefs"),
    ],
)
def test_a_counterfactual_agrees_with_plain_numpy(options, cost, factors, law):
    actions = machine()["design"]["actions"]
    q = np.array([actions["keep"][law], actions["replace"]["transition"]], float)
    expected = np.exp(plain.stationary(np.array([[0, -0.8, -1.6], [-cost] * 3]), q, factors)).T.ravel()
    found = frame("counterfactual", write("m.yaml", MACHINE), "--by-state", *options)
    np.testing.assert_allclose(found.counterfactual, expected, atol=1e-7)


def test_a_counterfactual_from_data_uses_that_fit():
    call("simulate", write("m.yaml", MACHINE), "--n", 200, "-o", "panel.csv")
    fit = [
        f"--set=parameters.{row.parameter}={row.estimate}" for row in frame("fit", "m.yaml", "panel.csv").itertuples()
    ]
    ours, expected = (
        frame("counterfactual", "m.yaml", "--add", "cost=1", *each) for each in (["--data", "panel.csv"], fit)
    )
    np.testing.assert_allclose(ours.counterfactual, expected.counterfactual)


def test_the_normalisation_changes_the_effect_of_the_subsidy():
    first = frame("counterfactual", "wwx-table10").query("outcome == 'adopt' and period == 9")
    assert len(first) == 2 and abs(np.diff(first.change)[0]) > 0.01


@pytest.mark.parametrize(
    ("name", "scenario", "outcome", "sign"),
    [
        ("mmt-table-g2", "retreatment price doubled", "retreat, standard", -1),
        ("mmt-table-g2", "no present bias", "cost of malaria", -1),
    ],
)
def test_the_bednet_exercises(name, scenario, outcome, sign):
    assert (sign * frame("counterfactual", name, "--scenario", scenario).query("outcome == @outcome").change > 0).all()
    assert "simulated design" in call("counterfactual", name).stdout


@pytest.mark.parametrize(
    ("name", "moves"), [("ahx-table3", False), ("ahx-table4", True), ("fw-table1", True), ("ahn-as-printed", True)]
)
def test_the_other_papers_exercises(name, moves):
    assert (frame("counterfactual", name).groupby("scenario").change.max() > 1e-9).all() == moves


def test_an_unknown_parameter_is_refused():
    assert "did you mean 'beta'" in refusal("counterfactual", "fw-table1", "--change", "beat=1")
