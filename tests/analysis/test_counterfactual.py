import numpy as np
import pytest
from helpers import MACHINE, call, frame, machine, refusal, write

from benchmarks import plain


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
