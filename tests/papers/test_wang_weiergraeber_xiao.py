"""The paper's Tables 1 to 5 to every printed digit, and its estimators on exact probabilities."""

import itertools

import numpy as np
import pytest
from helpers import call, design_of, errors, exact_fit, fitter, frame, refusal
from hypothesis import given
from hypothesis import strategies as st

import hdmc
from benchmarks import baseline
from hdmc.estimators.errors import delta_method
from hdmc.papers.wang_weiergraeber_xiao.equations import adoption
from hdmc.papers.wang_weiergraeber_xiao.estimators import SECOND_SOLUTION
from hdmc.papers.wang_weiergraeber_xiao.summation import Individuals, sum_in_order

DGP = "wang-weiergraeber-xiao"


@pytest.fixture(scope="module")
def data():
    design = design_of(DGP)
    return adoption(design.model, design.values)


def test_table_1(data):
    assert np.linalg.svd(data.q[0], compute_uv=False).round(4).tolist() == [1.0010, 0.3923, 0.2426, 0.1821]


def test_table_2_which_has_the_opposite_sign_of_equation_22(data):
    omega = data.omega()[0]
    assert (-omega).round(4).tolist() == [[-0.4544, 1.4398], [-0.4774, 1.5965], [-0.4747, 1.8886], [-0.4470, 2.0580]]
    assert np.linalg.svd(omega, compute_uv=False).round(4).tolist() == [3.6423, 0.1310]


def test_table_3(data):
    assert np.linalg.lstsq(*data.omega())[0].round(4).tolist() == [0.32, 0.80]


def test_table_4(data):
    printed = [[0.1372, 0.2297, 0.3815], [0.0961, 0.2130, 0.4543], [0.0209, 0.0827, 0.4837], [0.0083, 0.0413, 0.3963]]
    assert (-np.diff(data.p[:, 0], axis=0)).T.round(4).tolist() == printed


@pytest.mark.parametrize("middle", [1, 2])
def test_table_5(data, middle):
    assert data.three_period_utilities(0.4, 0.8, middle)[1].round(4).tolist() == [3.9, 4.6, 7.4, 8.8]


def test_the_naive_agents_adoption_rates():
    solved = frame("solve", "wwx-table9").query("action == 'adopt' and period == 1")
    assert solved.probability.round(4).tolist() == [0.0904, 0.0522, 0.0091, 0.0034]


@pytest.mark.parametrize("shocks", ["standard", "centred"])
@pytest.mark.parametrize(
    ("estimator", "design"),
    [
        ({"name": "ols", "utilities": True}, {}),
        ({"name": "ols", "transitions": "estimated"}, {}),
        ({"name": "md", "utilities": True}, {"agent": "naive"}),
        ({"name": "four-period", "utilities": True}, {"horizon": 5, "periods": 4}),
        ({"name": "utilities", "fixed": ["beta", "delta"]}, {"agent": "naive"}),
        ({"name": "utilities", "fixed": ["beta", "delta"], "final_periods": False}, {"periods": 3}),
        ("mle", {}),
        ("mle", {"agent": "naive"}),
    ],
)
def test_exact_probabilities_give_the_truth(estimator, design, shocks):
    design = design_of(DGP, estimator, shocks=shocks, **design)
    assert max(errors(design, exact_fit(design, n=1e12)).values()) < 1e-4


def test_the_normalised_fit_is_misspecified():
    fit = exact_fit(hdmc.load_study("wwx-table10").designs[0], 1)
    assert fit.at_bound == ("beta", "delta")
    assert [fit.estimates["theta3"], fit.estimates["theta4"]] == pytest.approx([-1.42, 0.269], abs=0.005)


def test_the_capped_simplex_follows_scipys():
    study = hdmc.load_study("wwx-table8", ["estimators.0.max_evaluations=150"])
    design, sample = study.designs[0], study.sample(5000)
    fit = fitter(design)(sample)
    # SciPy stops within a step where fminsearch finishes it, which may take one more evaluation.
    ends = [
        baseline.capped_simplex(baseline.objective_of(study, design, sample), fitter(design).problem.space, cap)[0]
        for cap in (150, 151)
    ]
    assert min(abs(end - list(fit.estimates.values())).max() for end in ends) < 1e-7
    assert not fit.converged


def test_tables_6_and_7_reproduce():
    call("run", "wwx-table6", "wwx-table7", "-j1")
    assert frame("compare").verdict.tolist() == ["matches"] * 24


def test_the_overflow_gives_table_10():
    call("run", "wwx-table10", "-j1", "--set", "sample_sizes=5000")
    verdicts = frame("compare").verdict.tolist()
    assert "differs" not in verdicts and verdicts.count("matches") >= 7
    call(
        "run",
        "wwx-table10",
        "-j1",
        "--overwrite",
        "--set",
        "sample_sizes=5000",
        "--set",
        "estimators.0.name=mle",
        "--set",
        "estimators.0.method=nelder-mead",
    )
    assert (frame("compare").verdict == "differs").sum() >= 4


def test_the_normalised_fit_overstates_the_subsidy_tenfold():
    rows = frame("counterfactual", "wwx-table10", "--by-state").query(
        "period == 1 and state == 0 and outcome == 'adopt'"
    )
    true, *fits = rows.itertuples()
    assert (true.baseline, true.counterfactual) == pytest.approx((0.0044, 0.0167), abs=1e-4)
    assert len(fits) == 2 and all(0.14 < fit.counterfactual < 0.19 for fit in fits)


@given(st.integers(0, 10**6), st.sampled_from([10, 3000, 20_000]), st.sampled_from([52, 44, 36]))
def test_the_sum_has_the_rounding_of_adding_one_by_one(seed, n, bits):
    """With few bits, many terms fall halfway between two numbers that the total can be."""
    rng = np.random.default_rng(seed)
    terms, order = -np.round(rng.exponential(3, 40) * 2.0**bits) / 2.0**bits, rng.integers(40, size=n)
    terms[0] *= 10.0 ** rng.integers(4)
    assert sum_in_order(terms, Individuals.of(order, len(terms))) == np.cumsum(terms[order])[-1]


def three_period_design(states):
    known = {f"u_adopt_{s}": "truth" for s in states}
    options = {"name": "three-period", "known": known, "utilities": True}
    return hdmc.load_study("wwx-table6", {"estimators": [options], "design.periods": 3}).designs[0]


@pytest.mark.parametrize("states", list(itertools.combinations(range(4), 2)))
def test_two_known_utilities_leave_two_solutions_and_the_fit_names_both(states):
    design = three_period_design(states)
    fit = exact_fit(design)
    assert fit.estimates["beta"] > 0.5 and fit.notes == {SECOND_SOLUTION: 1}
    assert "beta = 0.4 and delta = 0.8 solve" in fit.remarks[SECOND_SOLUTION]
    assert fit.objective < 1e-18


@pytest.mark.parametrize("states", list(itertools.combinations(range(4), 3)))
def test_three_known_utilities_give_the_discount_factors_from_three_periods(states):
    design = three_period_design(states)
    found = errors(design, exact_fit(design))
    assert {"beta_delta", "beta", "delta"} < found.keys() and max(found.values()) < 1e-5


def test_too_few_or_misnamed_known_utilities_are_refused():
    assert "two states or more" in refusal("run", "wwx-table6", "--set", "estimators=[three-period]")
    misnamed = "estimators=[{name: three-period, known: {u_adopt_0: 1, u_adopt_4: 1}}]"
    assert "u_adopt_4: this is no utility of 'adopt'" in refusal("run", "wwx-table6", "--set", misnamed)


def test_errors_from_all_the_nudged_tables_at_once_are_those_from_one_after_another():
    study = hdmc.load_study("wwx-table6")
    design, sample = study.designs[0], study.sample(50_000)
    fitter = design.methods[0].estimator.prepare(design.form)
    fit = fitter(sample)
    assert fit.of_tables
    at_once, fit.of_tables = delta_method(fitter, sample, fit), None
    assert at_once == pytest.approx(delta_method(fitter, sample, fit), rel=1e-7)
