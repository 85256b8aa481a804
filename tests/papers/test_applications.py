"""Each application runs from a file in its survey's layout, and finds the values that the file was drawn with."""

import runpy

import pytest
import yaml
from helpers import ROOT, call, frame

import hdmc

FOLDER = ROOT / "examples/applications"
SURVEYS = runpy.run_path(str(FOLDER / "make_survey.py"))["SURVEYS"]


def survey(paper, n):
    SURVEYS[paper][0](n, 1).to_csv("survey.csv", index=False)
    return FOLDER / f"{paper}.yaml"


def assert_recovered(config, truth, *options):
    found = frame("fit", config, "survey.csv", "--interval", "wald", *options).dropna(subset="se")
    found = found[found.parameter.isin(truth)]
    gaps = (found.estimate - found.parameter.map(truth)) / found.se
    assert len(found) >= 3 and abs(gaps).max() < 3.5 and found.se.median() < 0.15


def stated(config):
    return yaml.safe_load(config.read_text())["parameters"]


def test_fang_and_wang():
    """The discount factors need far more women, so they are held."""
    config, truth = survey("fang-wang", 100_000), hdmc.load_study("fw-mammography").designs[0].values
    held = {name: truth[name] for name in ("beta", "beta_tilde", "delta")}
    assert_recovered(config, truth, "--set", f"estimators=[{{name: mle, fixed: {held}}}]")


def test_an_hu_and_xiao():
    config = survey("an-hu-xiao", 20_000)
    assert_recovered(
        config, {name: stated(config)[name] for name in ("low", "medium", "high")}, "--estimator", "subjective"
    )
    table_10 = frame("counterfactual", config, "--data", "survey.csv", "--by-state", "--interval", "wald")
    assert (table_10.query("period == 22").change == 0).all() and table_10.query("period == 17").change.any()


def test_mahajan_michel_and_tarozzi():
    config = survey("mahajan-michel-tarozzi", 4000)
    assert_recovered(config, stated(config))
    found = frame("counterfactual", config, "--data", "survey.csv", "--interval", "wald")
    table_7 = found[(found.scenario == "no present bias") & found.outcome.str.startswith("median")]
    assert len(table_7) == 4 * 6 and (table_7.change < 0).all() and (table_7.se > 0).all()
    barred = found.query("scenario == 'no retreatment option'").set_index("outcome")
    assert barred.counterfactual["retreat, standard"] == 0 and barred.change["commitment"] > 0
    rates = found.query("period == 1").baseline[:3]
    bought = hdmc.simulate(config, 4000).query("period == 1").action.value_counts(normalize=True).sort_index()
    assert list(rates) == pytest.approx(list(bought), abs=0.02)
    refused = call("counterfactual", config, "--data", "survey.csv", "--change", "design.old_net_rate=0", status=2)
    assert "does not change the data's individuals" in refused.output


def test_an_hu_and_ni():
    config = survey("an-hu-ni", 2000)
    assert_recovered(config, stated(config), "--set", "estimators=[{name: mle, starts: 1}]")
