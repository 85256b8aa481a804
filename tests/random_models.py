"""Random models in the config's language, each with its matrices written out by loops that share nothing with hdmc."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

FORMS = ("same", "matrix", "increments", "renewal", "to", "clock", "weights", "logit", "by period", "by action")


@dataclass
class Expanded:
    config: dict
    u: np.ndarray  # (type, period, action, state), -inf where an action is not available
    believed: np.ndarray  # (period, action, state, next state)
    true: np.ndarray

    def probabilities(self):
        """By backward induction, or by iterating the same step."""
        given, finite = self.config["parameters"], self.config["design"]["horizon"] != "infinite"
        beta, beta_tilde, delta = given["beta"], given["beta_tilde"], given["delta"]
        found = np.zeros(self.u.shape)
        for k, u in enumerate(self.u):
            v = np.zeros(u.shape[2])
            for t in reversed(range(len(u))) if finite else [0] * 150:
                ev = self.believed[t] @ v
                expected, chosen = (np.exp(u[t] + bias * delta * ev) for bias in (beta_tilde, beta))
                total = expected.sum(axis=0)
                v = np.log(total) + (1 - beta_tilde) * delta * (expected * ev).sum(axis=0) / total + np.euler_gamma
                found[k, t] = chosen / chosen.sum(axis=0)
        return found


def _law(form, name, size, other, rng):
    """As a config writes it, and as weights in (state, period, action, next value)."""
    matrix, rises, rate = rng.dirichlet(np.ones(size), size), rng.dirichlet(np.ones(2)), round(rng.uniform(0.2, 1), 2)
    top = size - 1
    return {
        "same": ("same", lambda s, t, a, n: n == s[name]),
        "matrix": (matrix.tolist(), lambda s, t, a, n: matrix[s[name], n]),
        "increments": (
            {"increments": rises.tolist()},
            lambda s, t, a, n: sum(p for k, p in enumerate(rises) if min(s[name] + k, top) == n),
        ),
        "renewal": ({"increments": rises.tolist(), "origin": 0}, lambda s, t, a, n: rises[n] if n < 2 else 0),
        "to": ({"to": 1}, lambda s, t, a, n: n == 1),
        "clock": ({"to": f"min({name} + 1, {top})"}, lambda s, t, a, n: n == min(s[name] + 1, top)),
        "weights": (
            {"weights": f"(next >= {name} - 1) * exp(-{rate} * abs(next - {other}))"},
            lambda s, t, a, n: (n >= s[name] - 1) * math.exp(-rate * abs(n - s[other])),
        ),
        "logit": (
            {"logit": {"next": -rate, f"next * {other}": 0.4}},
            lambda s, t, a, n: math.exp(n * (0.4 * s[other] - rate)),
        ),
        "by period": ({"weights": "1 + next * period"}, lambda s, t, a, n: 1 + n * t),
        "by action": ({"weights": "1 + 2 * next * (action == 'b')"}, lambda s, t, a, n: 1 + 2 * n * (a == "b")),
    }[form]


def random_model(seed, types=None, finite=None):
    rng = np.random.default_rng(seed)
    finite, types = (rng.random() < 0.5 if given is None else given for given in (finite, types))
    sizes = {name: int(rng.integers(2, 5)) for name in "xyz"[: rng.integers(1, 4)]}
    names, actions, horizon = list(sizes), "abc"[: rng.integers(2, 4)], 4 if finite else 1
    forms = [form for form in FORMS if finite or form != "by period"]

    def laws(which):
        return {name: _law(rng.choice(forms), name, sizes[name], rng.choice(names), rng) for name in which}

    def written(own):
        return {"each": {name: law[0] for name, law in own.items()}}

    usual, last, timed, dies, limited, ends = (
        laws(names),
        names[-1],
        finite and rng.random() < 0.6,
        *(rng.random(3) < 0.5),
    )
    own = {a: laws([name for name in names if rng.random() < 0.5]) for a in actions}
    beliefs = {a: laws(names[:1] if rng.random() < 0.3 else []) for a in actions}
    design = {"horizon": horizon if finite else "infinite", "periods": 4, "states": sizes, "shocks": "standard"}
    design |= {"transition": written(usual), "actions": {}}
    for a in actions:
        design["actions"][a] = {"transition": written(own[a])} if own[a] else {}
        design["actions"][a] |= {"beliefs": written(beliefs[a])} if beliefs[a] else {}
    design["actions"]["b"]["utility"] = {"base": 1, "slope": f"x * sqrt({last} + 1)" + " - log(period)" * timed}
    if "c" in actions:
        design["actions"]["c"] = ({"terminating": True} if ends else design["actions"]["c"]) | {"utility": {"base": -1}}
    if limited:
        design["actions"]["b"]["available"] = f"x > 0 or not {last} == 0" if len(names) > 1 else "x > 0"
    if dies:
        design["exit"] = {"logit": {"1": -2, "x": 0.3, "action == 'a'": 0.5}}
    if types:
        design["types"] = {"low": {"share": 0.4, "parameters": {"base": -1}}, "high": {"share": 0.6}}
    beta, base, slope = round(rng.uniform(0.5, 0.9), 2), 0.8, -0.4
    parameters = {
        "beta": beta,
        "beta_tilde": rng.choice([beta, 0.95, 1]).item(),
        "delta": 0.7,
        "base": base,
        "slope": slope,
    }

    states = [dict(zip(names, values, strict=True)) for values in itertools.product(*map(range, sizes.values()))]
    u = np.zeros((1 + types, horizon, len(actions), len(states)))
    believed, true = np.zeros((2, horizon, len(actions), len(states), len(states)))
    for t, (j, a), (i, s) in itertools.product(range(horizon), enumerate(actions), enumerate(states)):
        bases = np.array([-1, base] if types else [base])
        rest = slope * (s["x"] * math.sqrt(s[last] + 1) - timed * math.log(t + 1))
        u[:, t, j, i] = {"a": 0, "b": bases + rest, "c": -bases}[a]
        if a == "b" and limited and s["x"] == s[last] == 0:
            u[:, t, j, i] = -np.inf
        survival = 1 / (1 + dies * math.exp(-2 + 0.3 * s["x"] + 0.5 * (a == "a"))) * (a != "c" or not ends)
        for matrix, chosen in ((true, usual | own[a]), (believed, usual | own[a] | beliefs[a])):
            row = np.array([math.prod(chosen[name][1](s, t + 1, a, then[name]) for name in names) for then in states])
            matrix[t, j, i] = survival * row / row.sum()
    return Expanded({"dgp": "custom", "parameters": parameters, "design": design}, u, believed, true)
