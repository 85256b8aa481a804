"""The five papers' models in plain NumPy, as a careful researcher would write them.

They share no arithmetic with hdmc, which gives them only the matrices of a design. So they serve both as the
baseline for speed and as the tests' independent check.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

Array = np.ndarray
Values = Mapping[str, float]
Objective = Callable[[Values], float]


def log_softmax(z: Array) -> Array:
    return z - np.logaddexp.reduce(z)


def value(u: Array, ev: Array, beta_tilde: Any, delta: float) -> tuple[Array, Array]:
    """V, and the choices expected of future selves."""
    z = u + beta_tilde * delta * ev
    total = np.logaddexp.reduce(z)
    p = np.exp(z - total)
    return total + (1 - beta_tilde) * delta * (p * ev).sum(axis=0), p


def backwards(u: Array, q: Array, factors: tuple[float, float, float], horizon: int, shock: float = 0.0) -> Array:
    """Log choice probabilities (period, action, state)."""
    (beta, beta_tilde, delta), v, index = factors, np.zeros(u.shape[1]), np.empty((len(u), horizon, u.shape[1]))
    for t in reversed(range(horizon)):
        ev = q @ v
        index[:, t] = u + beta * delta * ev
        consistent = beta == beta_tilde == 1
        v = (np.logaddexp.reduce(index[:, t]) if consistent else value(u, ev, beta_tilde, delta)[0]) + shock
    return log_softmax(index).swapaxes(0, 1)


def newton(u: Array, q: Array, beta_tilde: float, delta: float, v: Array, weight: float = 0.0) -> Array:
    """Solve for V in place, and return EV. With a weight, `u` holds log odds, as in Fang and Wang's (21)."""
    for _ in range(100):
        ev = q @ v
        new, p = value(u - weight * (ev - ev[0]), ev, beta_tilde, delta)
        if abs(new - v).max() < 1e-13 * (1 + abs(v).max()):
            break
        by_u = p * (1 + (1 - beta_tilde) * delta * (ev - (p * ev).sum(axis=0)))
        by_ev = delta * (beta_tilde * by_u + (1 - beta_tilde) * p) - weight * by_u
        by_ev[0] += weight * by_u.sum(axis=0)
        v += np.linalg.solve(np.eye(len(v)) - (by_ev[..., None] * q).sum(axis=0), new - v)
    return ev


def stationary(u: Array, q: Array, factors: tuple[float, float, float], v: Array | None = None) -> Array:
    """Log choice probabilities (action, state). `v` is a warm start."""
    beta, beta_tilde, delta = factors
    return log_softmax(u + beta * delta * newton(u, q, beta_tilde, delta, np.zeros(u.shape[1]) if v is None else v))


def pick(probabilities: Array, rng: np.random.Generator) -> Array:
    """One draw from each row."""
    return (rng.random((len(probabilities), 1)) > probabilities[:, :-1].cumsum(axis=1)).sum(axis=1)


def simulate_agents(p: Array, q: Array, initial: Array, n: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Counts of choices (period, action, state) and of moves (action, state, next state)."""
    choices, moves, state = np.zeros(p.shape), np.zeros(q.size), rng.choice(len(initial), n, p=initial)
    rows, size = q.reshape(-1, len(initial)), len(initial)
    for t in range(len(p)):
        cell = pick(p[t].T[state], rng) * size + state
        choices[t].flat = np.bincount(cell, minlength=len(rows))
        if t < len(p) - 1:
            cell = cell[rows.any(axis=1)[cell]]
            state = pick(rows[cell], rng)
            moves += np.bincount(cell * size + state, minlength=q.size)
    return choices, moves.reshape(q.shape)


def adoption(counts: Array, q: Array) -> Objective:
    """Wang, Weiergraeber and Xiao, with a sophisticated agent."""
    x = np.array([2.0, 3.0, 7.0, 9.0])

    def objective(v: Values) -> float:
        u = np.array([v["theta3"] + v["theta4"] * x, v["theta1"] + v["theta2"] * x])
        return np.vdot(counts, backwards(u, q, (v["beta"], v["beta"], v["delta"]), len(counts), np.euler_gamma))

    return objective


def pseudo_likelihood(counts: Array, q: Array) -> Objective:
    """Fang and Wang's (27), with a linear exclusion restriction."""
    odds, design = np.log(counts / counts[0]), np.column_stack((np.ones(24), np.arange(24) // 4))
    project, warm = design @ np.linalg.pinv(design), np.zeros((2, 24))

    def objective(v: Values) -> float:
        weight = v["beta"] * v["delta"]
        ev = newton(odds, q, v["beta_tilde"], v["delta"], warm[0], weight)
        u = (odds - weight * (ev - ev[0])) @ project
        return np.vdot(counts, stationary(u, q, (v["beta"], v["beta_tilde"], v["delta"]), warm[1]))

    return objective


def beliefs(counts: Array, moves: Array) -> Objective:
    """An, Hu and Xiao with a finite horizon, from period 2. Beliefs that are not among the values are rational."""
    q = moves / moves.sum(axis=2, keepdims=True)
    names = [[f"s{a}_{x + 1}{y + 1}" for y in range(2)] for a, x in np.ndindex(2, 3)]

    def objective(v: Values) -> float:
        held = q.reshape(6, 3).copy()
        for row, (first, second) in zip(held, names, strict=True):
            if first in v:
                row[:] = v[first], v[second], 1 - v[first] - v[second]
        u = np.array([[0, 0, 0], [v["u1"], v["u2"], v["u3"]]])
        return np.vdot(counts[1:], backwards(u, held.reshape(q.shape), (1, 1, v["delta"]), len(counts) - 1))

    return objective


def stationary_beliefs(counts: Array, moves: Array) -> Objective:
    """An, Hu and Xiao with an infinite horizon. `moves` is (action, x, w, next x, next w)."""
    in_x, in_w = (each / each.sum(axis=2, keepdims=True) for each in (moves.sum(axis=(2, 4)), moves.sum(axis=(1, 3))))
    warm = np.zeros(8)

    def objective(v: Values) -> float:
        held = in_x.copy()
        if "s0_11" in v:
            held[0] = [[v[name], 1 - v[name]] for name in ("s0_11", "s0_21")]
        u = np.outer([0, 1], [v[f"u1_x{x}"] + v[f"u2_x{x}"] * w for x in (1, 2) for w in (1, 2, 3, 4)])
        q = np.einsum("axy,awz->axwyz", held, in_w).reshape(2, 8, 8)
        return np.vdot(counts, stationary(u, q, (1, 1, v["delta"]), warm))

    return objective


def _bednet_choices(v: Values, risk: Array, beta: Array, beta_tilde: Array) -> tuple[Array, Array]:
    """Log probabilities of (contract, ...) and of (retreating, standard | commitment, ...). Income cancels."""
    delta, loss = v["delta"], -6.6 * risk
    u, ev = -0.2475 * np.array([[0, 1], [1, 1]])[..., None, None], loss[1:, None, None]
    later = loss[2] - 2.97 / (beta * delta) + (1 + delta) * value(u, ev, beta_tilde, delta)[0]
    index = np.concatenate(([np.broadcast_to((1 + delta + delta**2) * loss[0], later[0].shape)], later))
    return log_softmax(beta * delta * index), log_softmax(u + beta * delta * ev)


def _bednet_types(v: Values) -> tuple[Array, Array, Array]:
    naive, aware = (v.get(name, v.get("beta")) for name in ("beta_naive", "beta_sophisticated"))
    psi = 1 / (1 + np.exp([-v["gamma1"], -v["gamma1"] - v["gamma2"]]))
    shares = np.array([psi**2, 2 * psi * (1 - psi), (1 - psi) ** 2])
    return np.array([[1], [naive], [aware]]), np.array([[1], [1], [aware]]), shares


def bednets(risk: Array, signal: Array, contract: Array, treated: Array) -> Objective:
    """Mahajan, Michel and Tarozzi's (74)."""
    held = (contract == np.arange(3)[:, None])[:, None]
    retreats = np.array([2 - treated, treated])[:, None, None] * held[1:]

    def objective(v: Values) -> float:
        beta, beta_tilde, shares = _bednet_types(v)
        buy, retreat = _bednet_choices(v, risk, beta, beta_tilde)
        by_type = (held * buy).sum(axis=0) + (retreats * retreat).sum(axis=(0, 1))
        return np.log((np.exp(by_type) * shares[:, signal]).sum(axis=0) + 1e-300).sum()

    return objective


def simulate_households(v: Values, n: int, rng: np.random.Generator) -> tuple[Array, Array, Array, Array]:
    high = rng.random((2, n)) < [[0.6], [0.5]]
    risk = np.array([np.full(n, 0.8), 0.2 + 0.5 * high[0], 0.05 + 0.25 * high[1]])
    risk += rng.random((3, n)) * [[0.2], [0.05], [0.05]]
    signal, (beta, beta_tilde, shares) = (rng.random(n) < 0.4).astype(int), _bednet_types(v)
    kind = pick(shares.T[signal], rng)
    buy, retreat = _bednet_choices(v, risk, beta[kind].T, beta_tilde[kind].T)
    contract = pick(np.exp(buy[:, 0].T), rng)
    return risk, signal, contract, rng.binomial(2, np.exp(retreat[1, contract - 1, 0, np.arange(n)])) * (contract > 0)


_TAU, _Y, _X, _H, _NEXT_X, _NEXT_H = np.indices((2,) * 6)
_FOR_H = np.stack((_X**0, _X, _Y, _H, _TAU), axis=-1) * (2 * _NEXT_H - 1)[..., None]
_FOR_X = np.stack((_X**0, _X, _Y, _NEXT_H, _TAU, _X * _NEXT_H, _X * _TAU), axis=-1) * (2 * _NEXT_X - 1)[..., None]


def hidden_law(v: Values, warm: Array) -> tuple[Array, Array, Array]:
    """An, Hu and Ni: choices (type, y, state), moves (type, y, state, next state) and first (type, state)."""
    alpha, eta = [v.get(f"alpha{k}", 0.0) for k in range(7)], [v[f"eta{k}"] for k in range(5)]
    q = (1 / (1 + np.exp(-_FOR_X @ alpha)) / (1 + np.exp(-_FOR_H @ eta))).reshape(2, 2, 4, 4)
    u = np.outer([0, 1], v["gamma0"] + v["gamma1"] * np.array([0, 0, 1, 1]) + v["gamma2"] * np.array([0, 1, 0, 1]))
    betas = (v["beta1"], v["beta2"])
    p = np.exp([stationary(u, q[k], (beta, beta, v["delta"]), warm[k]) for k, beta in enumerate(betas)])
    first = np.linalg.inv(np.eye(4) - (p[..., None] * q).sum(axis=1) + 1).sum(axis=1)
    return p, q, first * [[v["share_type1"]], [1 - v["share_type1"]]]


def hidden_state(cells: Array, weights: Array) -> Objective:
    """The forward algorithm over distinct histories of cells 2 y + x."""
    warm, steps = np.zeros((2, 4)), (4 * cells[:, :-1] + cells[:, 1:]).T

    def objective(v: Values) -> float:
        p, q, first = hidden_law(v, warm)
        table = (q[:, :, :, None] * p[:, None, None]).reshape(2, 4, 2, 4, 2).transpose(2, 4, 0, 1, 3)
        table = table.reshape(2, 2, 2, 16)  # (h, next h, type, step)
        mass = (first[:, None] * p).reshape(2, 4, 2).transpose(2, 0, 1).take(cells[:, 0], axis=2)
        for step in steps:
            move = table.take(step, axis=3)
            mass = mass[0] * move[0] + mass[1] * move[1]
        return weights @ np.log(np.maximum(mass.sum(axis=(0, 1)), 1e-300))

    return objective


def simulate_histories(v: Values, periods: int, n: int, rng: np.random.Generator) -> tuple[Array, Array]:
    p, q, first = hidden_law(v, np.zeros((2, 4)))
    (kind, state), code = np.divmod(rng.choice(8, n, p=first.ravel()), 4), np.zeros(n, int)
    for _ in range(periods):
        y = (rng.random(n) < p[kind, 1, state]).astype(int)
        code, state = 4 * code + 2 * y + state // 2, pick(q[kind, y, state], rng)
    codes, weights = np.unique(code, return_counts=True)
    return np.array(np.unravel_index(codes, (4,) * periods)).T, weights
