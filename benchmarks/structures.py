"""Dense, banded and product models of any size, as configs and in careful NumPy and SciPy that use their structure.

Each is a renewal model: keeping costs `wear` times a regressor of the state, and replacing costs `cost`.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize, sparse
from scipy.sparse.linalg import LinearOperator, gmres, splu

Array = np.ndarray
WEAR, COST = 1.0, 2.0


@dataclass
class Case:
    config: dict[str, Any]
    regressor: Array
    delta: float
    expect: Callable[[Array], Array]  # V to EV (action, state)
    solve: Callable[[Array, Array], Array]  # (I - sum_a diag(weight_a) Q_a)^-1 right

    def log_probabilities(self, wear: float, cost: float, v: Array) -> Array:
        """By Newton's method from `v`, which is overwritten."""
        u = np.array([-wear * self.regressor, np.full(len(v), -cost)])
        for _ in range(100):
            index = u + self.delta * self.expect(v)
            new = np.logaddexp(*index)
            if abs(new - v).max() < 1e-13 * (1 + abs(v).max()):
                break
            v += self.solve(self.delta * np.exp(index - new), new - v)
        return index - new

    def probabilities(self) -> Array:
        return np.exp(self.log_probabilities(WEAR, COST, np.zeros(len(self.regressor))))

    def fit(self, counts: Array) -> tuple[Array, float]:
        """Nested fixed points with warm starts, under L-BFGS-B."""
        v = np.zeros(len(self.regressor))
        found = optimize.minimize(
            lambda x: -np.vdot(counts, self.log_probabilities(x[0], x[1], v)) / counts.sum(),
            [0.0, 0.0],
            method="L-BFGS-B",
            jac="3-point",
            options={"ftol": 1e-13, "gtol": 1e-7},
        )
        return found.x, -found.fun * counts.sum()


def _config(delta: float, states: Any, wear: Any, keep: Any, replace: Any) -> dict[str, Any]:
    actions = {
        "keep": {"utility": {"wear": wear}, "transition": keep},
        "replace": {"utility": {"cost": -1}, "transition": replace},
    }
    return {
        "dgp": "custom",
        "parameters": {"delta": delta, "wear": WEAR, "cost": COST},
        "design": {"states": states, "periods": 5, "actions": actions},
        "estimators": [{"name": "mle", "fixed": ["delta"], "starts": 1}],
    }


def dense(size: int, delta: float) -> Case:
    q, x = np.random.default_rng(1).dirichlet(np.ones(size), (2, size)), np.linspace(0, 3, size)

    def solve(weight: Array, right: Array) -> Array:
        return np.linalg.solve(np.eye(size) - weight[0][:, None] * q[0] - weight[1][:, None] * q[1], right)

    return Case(_config(delta, size, (-x).tolist(), *q.tolist()), x, delta, lambda v: q @ v, solve)


def banded(size: int, delta: float) -> Case:
    rises, rows, x = [0.3, 0.5, 0.2], np.repeat(np.arange(size), 3), np.linspace(0, 3, size)
    steps, chances = np.tile(np.arange(3), size), np.tile(rises, size)
    q = [
        sparse.csr_array((chances, (rows, to)), shape=(size, size))
        for to in (np.minimum(rows + steps, size - 1), steps)
    ]

    def solve(weight: Array, right: Array) -> Array:
        matrix = sparse.eye_array(size) - sparse.diags_array(weight[0]) @ q[0] - sparse.diags_array(weight[1]) @ q[1]
        return splu(matrix.tocsc()).solve(right)

    config = _config(delta, size, {"state": -3 / (size - 1)}, {"increments": rises}, {"increments": rises, "origin": 0})
    return Case(config, x, delta, lambda v: np.array([q[0] @ v, q[1] @ v]), solve)


def product(size: int, delta: float) -> Case:
    """Variables of ten values each, with a matrix for each variable and action."""
    count, rng = round(math.log10(size)), np.random.default_rng(1)
    q = 0.5 * rng.dirichlet(np.ones(10), (2, count, 10)) + 0.5 * np.eye(10)
    names, x = [f"x{k}" for k in range(count)], np.indices((10,) * count).sum(axis=0).ravel() / (3 * count)

    def expect(v: Array) -> Array:
        found = []
        for matrices in q:
            ev = v
            for matrix in matrices:  # sum out the first axis, and put the result last
                ev = ev.reshape(10, -1).T @ matrix.T
            found.append(ev.ravel())
        return np.array(found)

    def solve(weight: Array, right: Array) -> Array:
        if size <= 100:
            return np.linalg.solve(np.eye(size) - np.einsum("as,asn->sn", weight, whole), right)
        operator = LinearOperator((size, size), lambda v: v - np.einsum("as,as->s", weight, expect(v)), dtype=float)
        return gmres(operator, right, rtol=1e-6, restart=60)[0]

    whole = np.stack([expect(unit) for unit in np.eye(size)], axis=2) if size <= 100 else None
    keep, replace = ({"each": dict(zip(names, matrices.tolist(), strict=True))} for matrices in q)
    config = _config(delta, dict.fromkeys(names, 10), dict.fromkeys(names, -1 / (3 * count)), keep, replace)
    return Case(config, x, delta, expect, solve)


SHAPES = {"dense": dense, "banded": banded, "product": product}
