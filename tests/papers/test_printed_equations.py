"""Each equation or corollary that the manual calls misprinted, evaluated as printed and as corrected.

The models are solved here in plain NumPy, so these tests do not rest on hdmc.
"""

import numpy as np
import pytest

from benchmarks import plain

DELTA, PERIODS, STATES = 0.9, 7, 3
power = np.linalg.matrix_power


def solved(u, beliefs, periods=PERIODS, delta=DELTA):
    """An, Hu and Xiao's model, with action 1 as K: the values and log probabilities, (period, action, state)."""
    values, ahead = [], np.zeros(STATES)
    for _ in range(periods):
        values.insert(0, u + delta * beliefs @ ahead)
        ahead = np.logaddexp.reduce(values[0])
    return np.array(values), np.array(values) - np.logaddexp.reduce(values, axis=1)[:, None]


def relative(array):
    return array[..., :-1] - array[..., -1:]


def tilde(matrix):
    return matrix[:-1, :-1] - matrix[-1, :-1]


@pytest.fixture
def model():
    rng = np.random.default_rng(1)
    beliefs = 0.6 * np.eye(STATES)[[[0, 1, 2], [1, 2, 0]]] + 0.4 * rng.dirichlet(np.ones(STATES), (2, STATES))
    return np.array([[-2.0, 0.4, 2.1], [0, 0, 0]]), beliefs


def gap(left, right):
    return abs(left - right).max()


def later_log_p(log_p, known, t, sign):
    """The sum over tau from t + 2 in (19) and (21), which prints the sign -1."""
    return sum(power(sign * DELTA * known, tau - t - 1) @ log_p[tau, 1] for tau in range(t + 2, PERIODS))


def test_an_hu_xiao_19(model):
    (u, (own, known)), (v, log_p) = model, solved(*model)
    apart, xi = DELTA * (own - known), log_p[0, 0] - log_p[0, 1]
    right = xi + apart @ log_p[1, 1] + power(DELTA * known, PERIODS - 1) @ v[-1, 1]
    assert gap(u[0] - apart @ later_log_p(log_p, known, 0, -1), right) > 1e-2
    assert gap(u[0] - apart @ later_log_p(log_p, known, 0, 1), right) < 1e-12


def test_an_hu_xiao_21(model):
    (u, (own, known)), (_, log_p) = model, solved(*model)
    apart, ahead = DELTA * (own - known), DELTA * known

    def observed(t):
        return log_p[t, 0] - log_p[t, 1] + apart @ log_p[t + 1, 1]

    def sums(t, sign):
        return apart @ later_log_p(log_p, known, t, sign)

    left, both = u[0] - ahead @ u[0], observed(0) - ahead @ observed(1)
    assert gap(left, sums(0, -1) - sums(1, -1) + both) > 1e-2
    assert gap(left, sums(0, 1) - ahead @ sums(1, 1) + both) < 1e-12


def test_an_hu_xiao_23(model):
    v, log_p = (relative(each[:, 1]) for each in solved(*model))
    ahead = DELTA * tilde(model[1][1])
    assert gap(v[0], ahead @ (log_p[1] + v[1])) > 1e-2
    assert gap(v[0], ahead @ (-log_p[1] + v[1])) < 1e-12


@pytest.mark.parametrize("normalised", [True, False])
def test_an_hu_xiao_24_needs_the_known_action_to_be_the_one_of_utility_0(model, normalised):
    """It is so under Assumption 7, and not in the paper's own designs."""
    u, (own, known) = model[0] if normalised else model[0][::-1], model[1]
    log_p = solved(u, model[1])[1]
    eta = (log_p[:, 0] - log_p[:, 1] - (u[0] - u[1]))[:, :-1] @ np.linalg.inv((own - known)[:-1, :-1]).T
    left = DELTA * tilde(known) @ eta[1] - eta[0]
    assert (gap(left, DELTA * relative(log_p[1, 1])) < 1e-12) == normalised
    assert gap(left, DELTA * relative(log_p[1, 1] - u[1])) < 1e-12


def rank_of_choices(model, free_rows, periods):
    """Of the derivatives of the last periods' log odds in the utilities and these rows of beliefs; and their number."""
    steps = [(np.outer([1, 0], each), 0) for each in np.eye(STATES)]
    for action, state in free_rows:
        for to in range(STATES - 1):
            step = np.zeros((2, STATES, STATES))
            step[action, state, [to, -1]] = 1, -1
            steps.append((0, step))

    def log_odds(du, ds):
        return np.diff(solved(model[0] + 1e-5 * du, model[1] + 1e-5 * ds, periods)[0], axis=1).ravel()

    slopes = np.array([log_odds(du, ds) - log_odds(-du, -ds) for du, ds in steps]) / 2e-5
    return np.linalg.matrix_rank(slopes, 1e-8), len(steps)


@pytest.mark.parametrize(("known_rows", "stated"), [(1, 2 * STATES - 2), (STATES, STATES - 1)])
def test_an_hu_xiao_corollaries_2_and_3_do_not_count_the_last_period(model, known_rows, stated):
    free_rows = [(0, x) for x in range(STATES)] + [(1, x) for x in range(STATES - known_rows)]
    rank, unknowns = rank_of_choices(model, free_rows, stated)
    assert rank < unknowns and rank_of_choices(model, free_rows, stated + 1)[0] == unknowns


def test_with_one_row_of_beliefs_known_any_delta_fits(model):
    u, beliefs = model
    scaled = beliefs[1, 2] + (beliefs - beliefs[1, 2]) * DELTA / 0.97
    assert scaled.min() >= 0 and gap(solved(u, beliefs)[1], solved(u, scaled, delta=0.97)[1]) < 1e-12


def test_an_hu_ni_16_and_18_have_the_opposite_sign_to_15():
    rng = np.random.default_rng(1)
    u, f, beta = np.array([np.zeros(4), rng.normal(size=4)]), rng.dirichlet(np.ones(4), (2, 4)), 0.7
    log_p = plain.stationary(u, f, (beta, beta, DELTA))
    to_v = np.linalg.inv(np.eye(4) - (1 - beta) * DELTA * (np.exp(log_p)[..., None] * f).sum(axis=0))
    ahead = beta * DELTA * f @ to_v
    z0 = np.linalg.solve(np.eye(4) - ahead[0], ahead[0] @ -log_p[0])  # (14)
    z1, future = z0 + log_p[1] - log_p[0], ahead[1] @ (z0 - log_p[0])
    assert gap(z1 + future, u[1]) > 1e-2  # each side of (16), and the second line of (18)
    assert gap(z1 - future, u[1]) < 1e-8


@pytest.mark.parametrize("choice_moves_state", [False, True])
def test_mahajan_17_holds_only_if_the_next_state_says_nothing_of_the_type(choice_moves_state):
    shares, first, second = np.array([0.4, 0.6]), np.array([0.9, 0.2]), np.array([0.8, 0.3])  # by type
    reaching = 0.1 + 0.7 * first * choice_moves_state  # the chance of the state in which the second choice is made
    assert np.isclose(np.average(second, weights=shares * reaching), shares @ second) != choice_moves_state
