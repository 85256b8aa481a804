"""One evaluation of a likelihood in which each individual has their own income: python -m benchmarks.covariates [N]

The model has 20 periods, 50 states and 6 parameters. hdmc's value and score stand beside vectorised NumPy with finite
differences, and beside a plain compiled loop with exact derivatives.
"""

import resource
import sys

import numba
import numpy as np

import hdmc
from benchmarks.timing import alternated
from hdmc.analysis.data import among_data, load_data

PERIODS, STATES = 20, 50
VALUES = {"delta": 0.9, "wear": 0.05, "square": 0.001, "cost": 4.0, "rich": 0.5, "both": 0.01}
DESIGN = {
    "horizon": PERIODS,
    "states": {"miles": STATES},
    "covariates": {"income": {"draw": {"normal": [0, 1]}}},
    "actions": {
        "keep": {
            "utility": "-wear * miles - square * miles ** 2 - both * miles * income",
            "transition": {"increments": [0.5, 0.5]},
        },
        "replace": {"utility": "-cost + rich * income", "transition": {"to": 0}},
    },
}


def with_numpy(x, income, state, action):
    delta, wear, square, cost, rich, both = x
    miles, v, total, each = np.arange(STATES), np.zeros((len(income), STATES)), 0.0, np.arange(len(income))
    u = -wear * miles - square * miles**2 - both * miles * income[:, None]
    for t in reversed(range(PERIODS)):
        keep = u + delta * (v + v[:, np.minimum(miles + 1, STATES - 1)]) / 2
        replace = (-cost + rich * income + delta * v[:, 0])[:, None]
        v = np.logaddexp(keep, replace)
        total += (np.where(action[:, t], replace[:, 0], keep[each, state[:, t]]) - v[each, state[:, t]]).sum()
    return total


@numba.njit(fastmath=True)
def with_a_loop(x, income, state, action):
    delta, wear, square, cost, rich, both = x
    total, keep, replace = np.zeros(7), np.zeros(7), np.zeros(7)
    for i in range(len(income)):
        v = np.zeros((STATES, 7))  # the value, and then its derivatives
        for t in range(PERIODS - 1, -1, -1):
            for j in range(7):
                replace[j] = delta * v[0, j]
            replace[0] += rich * income[i] - cost
            replace[1] += v[0, 0]
            replace[4] -= 1
            replace[5] += income[i]
            for s in range(STATES):
                ahead = min(s + 1, STATES - 1)
                for j in range(7):
                    keep[j] = delta * (v[s, j] + v[ahead, j]) / 2
                keep[0] -= wear * s + square * s * s + both * s * income[i]
                keep[1] += (v[s, 0] + v[ahead, 0]) / 2
                keep[2] -= s
                keep[3] -= s * s
                keep[6] -= s * income[i]
                odds = np.exp(keep[0] - replace[0])
                v[s, 0] = replace[0] + np.log1p(odds)
                for j in range(1, 7):
                    v[s, j] = (odds * keep[j] + replace[j]) / (1 + odds)
                for j in range(7 if s == state[i, t] else 0):
                    total[j] += (replace[j] if action[i, t] else keep[j]) - v[s, j]
    return total


def main(n):
    config = {"dgp": "custom", "parameters": VALUES, "design": DESIGN, "data": {"state": "miles"}}
    panel = hdmc.simulate(config, n)
    panel["income"] += 1e-7 * panel.id  # so that each has their own
    study = among_data(hdmc.load_study(config), panel, None)
    loaded = load_data(study, study.design(), panel)
    objective = loaded.form.likelihood(list(VALUES), {}).bind(loaded.sample)
    x, nudges = np.array(list(VALUES.values())), iter(1e-13 * np.arange(1, 99))
    height, score, _ = objective.at(x)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    arrays = [
        panel.income.to_numpy()[::PERIODS],
        *(panel[name].to_numpy().reshape(n, -1) for name in ("miles", "action")),
    ]
    plain, looped = with_numpy(x, *arrays), with_a_loop(x, *arrays)
    np.testing.assert_allclose([plain, *looped], [height, height, *score], rtol=1e-5, atol=1e-2)

    def ours():
        return objective.at(x + next(nudges))

    loop = alternated(ours, lambda: with_a_loop(x, *arrays), pairs=5)
    print(f"hdmc {loop.ours:.2f} s and {peak:.2f} GB; the loop takes {loop.text} times as long")
    if n <= 10_000:
        differences = alternated(ours, lambda: [with_numpy(x + step, *arrays) for step in 1e-7 * np.eye(7, 6)])
        print(f"NumPy takes {differences.text} times as long")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 10_000)
