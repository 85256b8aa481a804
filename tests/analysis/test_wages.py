"""Models with wages and normal shocks, as a user meets them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import yaml
from helpers import ROOT, frame
from scipy import stats

import hdmc
from hdmc.errors import HdmcError

STUDY = "wages-and-bias"
SHARES = Path(__file__).parents[3] / "shared/data/keane_wolpin_1994_shares.csv"
pytestmark = pytest.mark.filterwarnings("ignore::hdmc.errors.HdmcWarning")
WALD = "estimators=[{name: mle, fixed: [delta], interval: wald}]"


@pytest.fixture(scope="module")
def panel():
    return hdmc.simulate(STUDY, 1500)


def estimates(data, *settings, study=STUDY):
    return hdmc.fit_panel(study, data, set=[WALD, *settings]).fits[0]


@pytest.fixture(scope="module")
def fitted(panel):
    return estimates(panel)


def test_a_wage_is_written_only_for_those_who_work(panel):
    assert (panel.log_wage.notna() == (panel.action == 1)).all()


def test_a_fit_recovers_the_truth_and_checks_its_draws(fitted):
    truth = hdmc.load_study(STUDY).designs[0].values
    for name, estimate in fitted.fit.estimates.items():
        assert abs(estimate - truth[name]) < 3.5 * fitted.fit.se[name]
    assert any("with 64 draws in place of 16" in note for note in fitted.notes)
    assert not any("too few draws" in warning for warning in fitted.warnings)


def test_too_few_draws_are_warned_of(panel):
    """A wage that is not linear in the shock weights the draws, and a small error leaves few with any weight."""
    data = panel.assign(log_wage=np.exp(panel.log_wage))
    found = estimates(data, "design.outcomes.log_wage.mean=exp(log_pay)", "design.shocks.draws=6")
    assert any("too few draws" in warning for warning in found.warnings)


def test_wages_in_dollars_and_skill_in_hours_give_the_same_fit(panel, fitted):
    data = panel.drop(columns="log_wage").assign(dollars=30_000 * np.exp(panel.log_wage))
    settings = ["design.define.log_pay=w0 + w1 * skill * 2000 + luck", "parameters.w1=0.0002"]
    found = estimates(data, "data.outcomes.log_wage=log(dollars / 30000)", *settings).fit
    assert found.objective == pytest.approx(fitted.fit.objective, abs=1e-5)
    assert 2000 * found.estimates["w1"] == pytest.approx(fitted.fit.estimates["w1"], rel=1e-4)
    assert 2000 * found.se["w1"] == pytest.approx(fitted.fit.se["w1"], rel=1e-3)


def test_predicted_wages_allow_for_who_chooses_to_work():
    data = hdmc.simulate(STUDY, 30_000)
    found = hdmc.predict(STUDY, data, by="skill", outcomes=True)
    assert (abs(found.observed - found.predicted) < 4 * 0.45 / np.sqrt(found.rows)).all()
    assert found.predicted[0] - 0.3 > 0.03  # the mean of all offers at no skill is w0


def test_a_mean_may_use_definitions_outcomes_and_shocks():
    means = ["(action == 'work') * log_wage", "income", "luck"]
    found = hdmc.counterfactual(STUDY, add={"effort": 0.1}, mean=means).query("period.isna()").set_index("outcome")
    data = hdmc.simulate(STUDY, 30_000)
    assert found.baseline[means[0]] == pytest.approx(data.log_wage.fillna(0).mean(), abs=0.01)
    assert found.baseline["luck"] == pytest.approx(0, abs=1e-9) and found.change["income"] < 0


def test_a_parameter_in_a_true_transition_is_told_by_the_moves():
    rising = "(next == skill) * (1 - learn) + (next == min(skill + 1, 5)) * learn"
    settings = ["parameters.learn=0.7", f"design.actions.work.transition={{each: {{skill: {{weights: '{rising}'}}}}}}"]
    data = hdmc.simulate(STUDY, 1000, set=settings).assign(skill=lambda rows: rows.state // 3)
    rises = data.groupby("id").skill.diff(-1)[(data.action == 1) & (data.skill < 5)].dropna()
    found = estimates(data.drop(columns="skill"), *settings).fit
    assert found.se["learn"] == pytest.approx(np.sqrt(0.21 / len(rises)), rel=0.1)
    assert found.estimates["learn"] == pytest.approx(-rises.mean(), abs=found.se["learn"])


WORK, SHOCKS = "design.actions.work", "design.shocks"
THREE = f"{SHOCKS}.normal={{luck: 0.4, b: 1, c: 1}}"


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (["design.outcomes.log_wage.sd=sd_wag"], ["outcomes.log_wage.sd", "'sd_wag'", "sd_wage"]),
        ([f"{WORK}.utility=log(other + luck)"], ['"log(other + luck)"', "other=0.4", "luck = -"]),
        ([THREE, f"{SHOCKS}.correlation=[[1,.9,-.9],[.9,1,.9],[-.9,.9,1]]"], ["correlation", "not positive definite"]),
        ([THREE, f"{SHOCKS}.correlation=[[1,w1,0],[w0,1,0],[0,0,1]]"], ["correlation", "not symmetric"]),
        ([THREE, f"{SHOCKS}.correlation=[[1,gamma,0],[gamma,1,0],[0,0,1]]"], ["not positive definite at these values"]),
        ([f"{SHOCKS}.correlation=[[1,0],[0,1]]"], ["give 1 rows of 1"]),
        ([f"{SHOCKS}.draws=1000000"], ["shocks.draws", "65"]),
        ([f"{SHOCKS}.scale=-1"], ["shocks.scale", "0 or more"]),
        (["parameters.sd_luck=-1"], ["'luck' is -1"]),
        ([f"{SHOCKS}.normal.luck=skill"], ["normal.luck", "only numbers and parameters"]),
        ([f"{SHOCKS}.normal.skill=1"], ["normal.skill", "choose another"]),
        ([f"{WORK}.available=log_pay > 0"], ["available", "normal shock 'luck'"]),
        ([f"{WORK}.exit=1 / (1 + exp(luck))"], ["exit", "normal shock 'luck'"]),
        ([f"{WORK}.utility=luck > 0"], ["a condition on a parameter or a shock"]),
        (["design.outcomes.log_wage.when=w0 > 0"], ["when", "'w0'"]),
        (["design.sampling=counts"], ["sampling", "individuals"]),
        (["estimators=[hotz-miller]"], ["Gumbel shocks of scale 1", "mle"]),
    ],
)
def test_bad_input_names_the_place(settings, words):
    with pytest.raises(HdmcError) as caught:
        hdmc.load_study(STUDY, settings)
    assert all(word in str(caught.value) for word in words), caught.value


def test_a_model_without_gumbel_shocks_is_simulated_but_not_fitted():
    data = hdmc.simulate(STUDY, 50, set=[f"{SHOCKS}.scale=0"])
    with pytest.raises(HdmcError, match=r"assume: \{shocks: \{scale"):
        estimates(data, f"{SHOCKS}.scale=0")


@pytest.mark.parametrize(("cell", "words"), [("high", "'high'; an outcome is a number"), ("0", "no value at wage = 0")])
def test_a_bad_outcome_is_refused_by_its_row(panel, tmp_path, cell, words):
    data = panel.head(80).assign(wage=np.exp(panel.log_wage).astype(object)).drop(columns="log_wage")
    data.loc[10, "wage"] = cell
    data.to_csv(tmp_path / "panel.csv", index=False)
    with pytest.raises(HdmcError, match=f"row 12: .*{words}"):
        estimates(tmp_path / "panel.csv", "data.outcomes.log_wage=log(wage)")


@pytest.fixture(scope="module")
def subsidy():
    return hdmc.counterfactual("keane-wolpin", set=["counterfactuals.subsidy.means={}"])


def test_the_subsidy_has_the_effects_of_keane_and_wolpins_table_6(subsidy):
    """Theirs are means over 40 samples, with these standard deviations."""
    years = 40 * subsidy[subsidy.period.isna()].set_index("outcome").change
    for action, mean, sd in (("school", 1.44, 0.18), ("a", -3.43, 0.94), ("b", 2.19, 0.89)):
        assert abs(years[action] - mean) < 3 * sd / np.sqrt(40)


@pytest.mark.skipif(not SHARES.exists(), reason="the published shares are in ../shared, which is absent")
def test_the_shares_are_those_of_keane_and_wolpins_thousand_persons(subsidy):
    ours = subsidy.dropna(subset="period").pivot(index="period", columns="outcome", values="baseline")
    ours, theirs = ours[["a", "b", "school", "home"]].to_numpy(), pd.read_csv(SHARES, index_col="period").to_numpy()
    persons = np.round(1000 * theirs)
    p = 2 * np.minimum(stats.binom.cdf(persons, 1000, ours), stats.binom.sf(persons - 1, 1000, ours))
    assert p.min() > 0.05 / p.size and np.mean(p < 0.05) < 0.1


def test_a_saved_fit_starts_as_the_data_do_and_keeps_the_shocks(panel, tmp_path):
    config = yaml.safe_load((ROOT / "configs/wages-and-bias.yaml").read_text())
    del config["design"]["initial"]
    (tmp_path / "study.yaml").write_text(yaml.safe_dump(config, sort_keys=False))
    panel.to_csv(tmp_path / "panel.csv", index=False)
    words = [tmp_path / "study.yaml", tmp_path / "panel.csv", "--set", WALD, "--save", tmp_path / "saved.yaml"]
    fit = frame("fit", *map(str, words))
    assert hdmc.predict(tmp_path / "saved.yaml", panel).attrs["log_likelihood"] == pytest.approx(fit.objective[0])
