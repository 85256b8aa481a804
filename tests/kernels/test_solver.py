"""The compiled solver against plain NumPy, closed forms and finite differences."""

import numba
import numpy as np
import pytest
from helpers import call, design_of, machine, write
from hypothesis import given
from hypothesis import strategies as st

import hdmc
from benchmarks import plain
from hdmc.kernels.elementary import exp_negative, log_positive

factors = st.floats(0.2, 1.0)


def random_model(seed, actions, states, horizon, terminating=False, shocks="centred"):
    rng = np.random.default_rng(seed)
    q, u = rng.dirichlet(np.ones(states), (actions, states)), rng.normal(size=(actions, states))
    q[-1] *= not terminating
    transitions = {str(a): matrix if matrix.any() else None for a, matrix in enumerate(q)}
    model = hdmc.markov_model(
        transitions=transitions, regressors={"scale": u}, horizon=horizon, agent="partially-naive", shocks=shocks
    )
    return model, u, q


@given(st.integers(0, 99), st.integers(2, 4), st.integers(1, 6), st.integers(1, 5), factors, factors, st.booleans())
def test_a_finite_horizon_agrees_with_plain_numpy(seed, actions, states, horizon, beta, beta_tilde, terminating):
    model, u, q = random_model(seed, actions, states, horizon, terminating, "standard")
    p = model.probabilities({"beta": beta, "beta_tilde": beta_tilde, "delta": 0.9, "scale": 1.0})[0]
    np.testing.assert_allclose(
        np.log(p), plain.backwards(u, q, (beta, beta_tilde, 0.9), horizon, np.euler_gamma), 0, 1e-11
    )


@given(st.integers(0, 99), st.integers(2, 4), st.integers(1, 6), factors, factors, st.booleans())
def test_an_infinite_horizon_is_the_limit_of_a_long_one(seed, actions, states, beta, beta_tilde, terminating):
    model, u, q = random_model(seed, actions, states, None, terminating)
    p = model.probabilities({"beta": beta, "beta_tilde": beta_tilde, "delta": 0.8, "scale": 1.0})[0, 0]
    np.testing.assert_allclose(np.log(p), plain.backwards(u, q, (beta, beta_tilde, 0.8), 200)[0], 0, 1e-9)


def test_the_long_run_value_is_the_mean_of_simulated_future_selves():
    model, u, q = random_model(1, 3, 2, 3, True, "standard")
    beta, beta_tilde, delta, v = 0.5, 0.7, 0.9, np.zeros(2)
    shocks = np.random.default_rng(0).gumbel(size=(400_000, 3, 2))
    for _ in range(2):
        chosen = (u + shocks + beta_tilde * delta * q @ v).argmax(axis=1)[:, None]
        v = np.take_along_axis(u + shocks + delta * q @ v, chosen, axis=1).mean(axis=(0, 1))
    chosen = (u + shocks + beta * delta * q @ v).argmax(axis=1)
    p = model.probabilities({"beta": beta, "beta_tilde": beta_tilde, "delta": delta, "scale": 1.0})[0, 0]
    np.testing.assert_allclose(p, [(chosen == a).mean(axis=0) for a in range(3)], atol=0.004)


@pytest.mark.parametrize("horizon", [None, 30])
@pytest.mark.parametrize("level", [-1000.0, 1000.0])
def test_a_huge_common_utility_changes_nothing_at_delta_near_1(horizon, level):
    _, u, q = random_model(2, 3, 5, horizon)
    model = hdmc.markov_model(
        transitions=dict(zip("abc", q, strict=True)), regressors={"scale": u, "level": 1.0}, horizon=horizon
    )
    base, shifted = (model.probabilities({"delta": 0.9999, "scale": 1.0, "level": each}) for each in (0.0, level))
    np.testing.assert_allclose(shifted, base, rtol=1e-6)
    expected = plain.backwards(u, q, (1, 1, 0.9999), horizon or 300)[0]
    np.testing.assert_allclose(np.log(base[0, 0]), expected, atol=1e-9)


@pytest.mark.parametrize("scale", [-1000.0, 1000.0])
def test_huge_differences_in_utility_keep_the_likelihood_finite(scale):
    model, u, q = random_model(3, 2, 4, None)
    likelihood = model.likelihood(["scale"], {"beta": 1.0, "beta_tilde": 1.0, "delta": 0.9999})
    likelihood.load(hdmc.Counts(n=8, choices=np.ones((1, 2, 4)), moves=np.zeros(0)))
    expected = plain.backwards(scale * u, q, (1, 1, 0.9999), 400)[0].sum()
    assert likelihood.at(np.array([scale]))[0] == pytest.approx(expected, rel=1e-8)


def test_the_solver_says_when_it_finds_no_solution():
    write("m.yaml", machine())
    assert "did not converge" in call("solve", "m.yaml", "--set", "parameters.cost=-1e308", status=1).stderr


TYPES = [{"share": 0.4, "parameters": {"u1": -1}}, {"share": 0.6, "parameters": {"u1": 1}}]


@pytest.mark.parametrize(
    ("dgp", "estimator", "design"),
    [
        ("wang-weiergraeber-xiao", "mle", {"agent": "naive"}),
        ("fang-wang", "mle", {}),
        ("an-hu-xiao-finite", "mle", {}),
        ("an-hu-xiao-infinite", "mle", {}),
        ("an-hu-xiao-finite", "mle", {"types": TYPES, "horizon": 4}),
        ("mahajan-michel-tarozzi", "mle", {"types": "hidden", "betas": 2}),
        ("an-hu-ni", "mle", {"interactions": True}),
    ],
)
def test_scores_agree_with_finite_differences_and_information_with_the_hessian(dgp, estimator, design):
    design = design_of(dgp, estimator, **design)
    model = design.methods[0].model(design.form)
    likelihood = model.likelihood(model.names, {})
    likelihood.load(design.model.expected(design.values, 1.0))
    truth = np.array([design.truth[name] for name in model.names])
    steps = np.eye(len(truth)) * 1e-5
    hessian = [(likelihood.at(truth + h)[1] - likelihood.at(truth - h)[1]) / 2e-5 for h in steps]
    np.testing.assert_allclose(likelihood.at(truth)[2], -np.array(hessian), rtol=1e-5, atol=1e-7)
    x = 0.9 * truth
    slopes = [(likelihood.at(x + h)[0] - likelihood.at(x - h)[0]) / 2e-5 for h in steps]
    np.testing.assert_allclose(likelihood.at(x)[1], slopes, rtol=1e-5, atol=1e-8)


@numba.njit
def both(x, y):
    return exp_negative(x), log_positive(y)


@given(st.floats(-700, 0), st.floats(1e-300, 1e300))
def test_the_vectorisable_exp_and_log(x, y):
    np.testing.assert_allclose(both(x, y), (np.exp(x), np.log(y)), rtol=1e-15)
