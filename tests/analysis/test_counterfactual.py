import numpy as np
import pytest
from helpers import MACHINE, call, frame, machine, refusal, write

import hdmc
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
    stated = ["--set", "design.initial=[0.5,0.3,0.2]"]
    fit = [
        f"--set=parameters.{row.parameter}={row.estimate}" for row in frame("fit", "m.yaml", "panel.csv").itertuples()
    ]
    ours, expected = (
        frame("counterfactual", "m.yaml", "--add", "cost=1", *stated, *each) for each in (["--data", "panel.csv"], fit)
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


def last_action_by_state(*words):
    found = frame("counterfactual", *words, "--by-state").query("outcome == 1")
    return found.baseline.to_numpy(), found.counterfactual.to_numpy()


@pytest.mark.parametrize(("scenario", "factors"), [("no naivety", (0.6, 0.6, 0.8)), ("no present bias", (1, 1, 0.8))])
def test_fang_and_wangs_exercises_against_plain_numpy(scenario, factors):
    q = hdmc.load_study("fw-table1").designs[0].model.transitions.dense()
    u = np.array([np.zeros(24), -0.1 + 0.5 * np.repeat(np.arange(6), 4)])
    before, after = (np.exp(plain.stationary(u, q, each))[1] for each in ((0.6, 0.7, 0.8), factors))
    np.testing.assert_allclose(last_action_by_state("fw-table1", "--scenario", scenario), [before, after], atol=1e-10)
    rate = frame("counterfactual", "fw-table1", "--scenario", scenario).query("outcome == 1").iloc[0]
    assert rate.change == pytest.approx((after - before).mean(), abs=1e-10) and rate.change != 0


@pytest.mark.parametrize("name", ["ahx-table3", "ahx-table4"])
def test_rational_beliefs_against_plain_numpy(name):
    design = hdmc.load_study(name).resolved()["design"]
    u, true = np.array([[0, 0, 0], [-2, 0.4, 2.1]]), design["transitions"]
    before, after = (
        np.exp(plain.backwards(u, np.array([each["0"], each["1"]]), (1, 1, 0.9), 6))[:, 1].ravel()
        for each in (true | design["beliefs"], true)
    )
    np.testing.assert_allclose(last_action_by_state(name), [before, after], atol=1e-10)
    assert (abs(after - before).max() > 0.01) == (name == "ahx-table4")


def test_an_hu_and_nis_exercise_against_a_plain_simulation():
    design, n = hdmc.load_study("ahn-as-printed").designs[0], 200_000
    found = frame("counterfactual", "ahn-as-printed").query("outcome == 1")
    for column, changes in (("baseline", {}), ("counterfactual", {"beta1": 1, "beta2": 1})):
        cells, counts = plain.simulate_histories(
            design.values | changes, design.model.periods, n, np.random.default_rng(1)
        )
        rate = counts @ (cells // design.model.states.size).mean(axis=1) / n
        assert found[column].item() == pytest.approx(rate, abs=0.002) and abs(found.change.item()) > 0.005


def test_an_unknown_parameter_is_refused():
    assert "did you mean 'beta'" in refusal("counterfactual", "fw-table1", "--change", "beat=1")
