import numpy as np
import pytest
from helpers import CASES, MACHINE, call, frame, machine, write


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
    lines = call("identify", name, "--starts", 0).stdout.splitlines()
    assert verdict in next(line for line in lines if "Assumption 6:" in line)


def test_a_distant_point_with_the_same_choices_is_shown():
    found = frame("identify", CASES / "two-discount-factors.yaml")
    assert not found.identified.any()
    np.testing.assert_allclose(found.equivalent, [0.3364257336, 0.080156986, -2.1067030823], atol=1e-6)
    assert "evidence and not proof" in call("identify", CASES / "two-discount-factors.yaml").stdout


def test_bounds_that_exclude_the_other_point_identify_the_first():
    found = frame("identify", CASES / "two-discount-factors.yaml", "--set", "estimators.0.bounds={delta: [0.5, 0.99]}")
    assert found.identified.all() and found.equivalent.isna().all()


@pytest.mark.parametrize("name", ["wwx-table8", "fw-table1", "ahx-table4", "mmt-table-g4"])
def test_weak_identification_is_not_mistaken_for_none(name):
    found = frame("identify", name)
    assert found.equivalent.isna().all() and found.query("parameter != 'theta'").identified.all()


def test_types_choose_differently_though_most_moves_reveal_the_action():
    actions = {
        "run": {"utility": "1 - 0.4 * wear", "transition": {"each": {"wear": {"increments": [0.3, 0.5, 0.2]}}}},
        "repair": {"utility": "-fix", "transition": {"each": {"wear": {"to": "max(wear - 2, 0)"}}}},
    }
    types = {"low": {"share": 0.4, "parameters": {"fix": 0.3}}, "high": {"share": 0.6, "parameters": {"fix": 2.8}}}
    design = {"horizon": 7, "states": {"wear": 5}, "actions": actions, "types": types}
    design["initial"] = {"wear": [0.4, 0.3, 0.2, 0.1, 0]}
    config = {"dgp": "custom", "parameters": {"beta": 0.7, "delta": 0.9}, "design": design, "sample_sizes": [3000]}
    lines = call("identify", write("m.yaml", config | {"estimators": ["mle"]})).stdout.splitlines()
    assert "holds" in next(line for line in lines if "Assumption 13" in line)
