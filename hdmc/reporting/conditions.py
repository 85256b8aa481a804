"""The papers' rank conditions, evaluated at a design's exact probabilities."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from hdmc.arrays import Floats, Values
from hdmc.data.samples import Paths
from hdmc.errors import EstimationError
from hdmc.estimators import closed_form, spectral, type_probabilities
from hdmc.estimators.decomposition import windows
from hdmc.estimators.terminating import Adoption
from hdmc.model.base import Model
from hdmc.model.beliefs import MOST_BELIEF_ROWS, belief_rows, factors
from hdmc.model.hidden_state import HiddenStateModel
from hdmc.model.likelihoods import CountLikelihood
from hdmc.model.markov import MarkovModel
from hdmc.model.three_period import BLOCKS, X

#: A singular value or a gap counts as 0 below this share of the largest.
ZERO = 1e-9


@dataclass(frozen=True)
class Condition:
    name: str
    values: Floats
    holds: bool
    kind: str = "singular values"


def rank_condition(name: str, matrix: Floats, rank: int | None = None, floor: float = 1e-13) -> Condition:
    """Full column rank, unless another is given."""
    values = np.linalg.svd(matrix, compute_uv=False) if matrix.size and np.isfinite(matrix).all() else np.zeros(0)
    found = np.sum(values > max(ZERO * values.max(initial=0), floor))
    return Condition(name, values, bool(found >= (matrix.shape[1] if rank is None else rank)))


def distinct(name: str, values: np.ndarray) -> Condition:
    ordered = np.sort(values.real)
    return Condition(name, ordered, bool(np.diff(ordered).min() > 1e-6 * abs(ordered).max()), "eigenvalues")


def _gradient(function: Callable[[float, float], Floats], beta: float, delta: float) -> Floats:
    steps = np.eye(2) * 1e-5
    return np.column_stack([function(beta + b, delta + d) - function(beta - b, delta - d) for b, d in steps]) / 2e-5


def adoption(model: MarkovModel, values: Values) -> Adoption:
    q = model.transitions.dense()
    p = model.probabilities(values)[0, model.first_choice : model.periods]
    return Adoption(p, q, np.linalg.pinv(q.reshape(-1, q.shape[-1])), model.shock_mean)


def naive_residual(data: Adoption, beta: float, delta: float) -> Floats:
    left, right = data.naive_sides(np.array([beta]))
    return left - delta * right[0]


def _terminating(model: MarkovModel, values: Values) -> Iterator[Condition]:
    data, agent, paper = adoption(model, values), model.types[0].agent, "Wang et al., Assumption"
    beta, delta = values.get("beta", 1.0), values["delta"]
    yield rank_condition(
        f"{paper} 5: the transitions have full rank", data.q[data.moving].reshape(-1, data.q.shape[-1])
    )
    if len(data.p) >= 3 and "final-periods" in model.features:
        if agent == "naive":
            slopes = _gradient(lambda b, d: naive_residual(data, b, d), beta, delta)
            yield rank_condition(f"{paper} 7: the gradient of (27) has rank 2", slopes, floor=1e-8)
        else:
            yield rank_condition(f"{paper} 6: the matrix of (22) has rank 2", data.omega()[0])
    if len(data.p) >= 3:
        least = abs(np.diff(data.p, axis=0)).max(axis=1).min(axis=1)
        yield Condition(
            f"{paper} 8: choices change over time in every state", least, bool(least.min() > ZERO), "least changes"
        )
        if len(data.p) >= 4 and agent == "sophisticated" and beta < 0.999 and least.min() > ZERO:
            yield rank_condition(
                f"{paper} 9: the gradient of (33) has rank 2", _gradient(data.disagreement, beta, delta), floor=1e-6
            )


def _exclusion(model: MarkovModel, values: Values) -> Iterator[Condition]:
    u, law = np.array(list(model.regressors.values())).reshape(-1, model.states.size).T, model.transitions.dense()
    _, first, group = np.unique(u, axis=0, return_index=True, return_inverse=True)
    moved = (law - law[:, first[group.ravel()]]).reshape(-1, model.states.size)
    yield rank_condition("Fang and Wang, Assumption 5: states of equal utility differ in their transitions", moved, 1)
    names = [p.name for p in model.parameters if p.factor]
    likelihood = CountLikelihood(model, [*names, *model.regressors], values)
    likelihood.solvers[0].solve(np.array([values[name] for name in likelihood.free]))
    score = likelihood.solvers[0].out.score[0]
    by_factors, by_utilities = np.split((score[1:] - score[0]).reshape(-1, score.shape[-1]), [len(names)], axis=1)
    net = by_factors - by_utilities @ np.linalg.lstsq(by_utilities, by_factors)[0]
    yield rank_condition(
        f"Fang and Wang, Proposition 2: {', '.join(names)} move the log odds as utility cannot", net, floor=1e-11
    )


def _beliefs(model: MarkovModel, values: Values) -> Iterator[Condition]:
    true, paper = factors(model.transitions, model.transitions.probability)[0], "An, Hu and Xiao, Assumption"
    stated = model.types[0].beliefs or [None] * len(true)
    held, log_p = (
        np.array([t if s is None else s for t, s in zip(true, stated, strict=True)]),
        np.log(model.probabilities(values)[0]),
    )
    if not model.horizon:
        matrix = closed_form.stationary_system(model, log_p[0], values["delta"])[0]
        yield rank_condition(f"{paper} 10: w moves values as utility cannot (were action 0's beliefs known)", matrix)
        return
    log_p, known = log_p[model.first_choice : model.periods], len(true) - 1
    yield rank_condition(f"{paper} 4: beliefs differ between actions", (held[0] - held[known])[:-1, :-1])
    if len(log_p) < 3:
        return
    xi = closed_form.liveliest(closed_form.variation(log_p, known, False)[0])
    yield rank_condition(f"{paper} 5A: one row known", np.hstack((xi[1:], xi[:-1])))
    yield rank_condition(
        f"{paper} 5B: one action known",
        closed_form.known_action_system(xi, closed_form.tilde(held[known]), values["delta"] or 1),
    )
    if "final-periods" in model.features:
        eta = closed_form.liveliest(closed_form.variation(log_p, known, True)[0])
        yield rank_condition(f"{paper} 5C: one row known, with the last period", np.hstack((eta[1:], eta[:-1])))
        yield rank_condition(f"{paper} 5D: one action known, with the last period", eta)


def _mixture(model: MarkovModel, exact: Paths) -> Iterator[Condition]:
    reach, types = type_probabilities.reach_of(model), len(model.types)
    joint = type_probabilities.neighbour_counts(
        *windows(exact.cells[:, : 2 * reach + 2][:, -2 * reach - 1 :], exact.weights, 2 * reach + 1), model
    )
    pairs = joint.reshape(-1, *joint.shape[2:])
    pair = pairs[np.linalg.svd(pairs.sum(axis=1), compute_uv=False)[:, types - 1].argmax()]
    yield rank_condition(
        "An, Hu and Xiao, Assumption 12: past and future choices reveal the types (best states)",
        pair.sum(axis=0),
        types,
    )
    roots = np.linalg.eigvals(pair[-1] @ np.linalg.pinv(pair.sum(axis=0), rcond=ZERO))
    yield distinct(
        "An, Hu and Xiao, Assumption 13: the types choose differently", roots[np.argsort(-abs(roots))[:types]]
    )


def _three_period(model: MarkovModel, values: Values) -> Iterator[Condition]:
    law, paper = model.transitions.dense(), "Mahajan et al.,"
    shift = law[1] - law[0]
    ahead = shift[BLOCKS[1], BLOCKS[2]] @ -np.log(model.probabilities(values)[0, 2, 0, BLOCKS[2]])
    yield rank_condition(
        f"{paper} Assumption 7: z moves the value of period 3", np.column_stack((np.eye(2)[X[1]], ahead))
    )
    yield rank_condition(
        f"{paper} Assumption 13: z moves the state of period 2", (shift[1:8:2] - shift[:8:2])[:, BLOCKS[1]][:, 1:]
    )
    if isinstance(exact := model.expected(values, 1.0), Paths):
        matrix = type_probabilities.mixing_matrices(exact)[0][0]
        yield rank_condition(f"{paper} Proposition 1: the rank is the number of types", matrix, len(model.types))


def _hidden_state(exact: Paths) -> Iterator[Condition]:
    m = spectral.four_period_counts(exact)
    each = [
        rank_condition("An, Hu and Ni, Assumption 5: four hidden values show (weakest matrix)", part)
        for part in m.reshape(16, 4, 4)
    ]
    yield min(each, key=lambda found: found.values[-1] / (found.values[0] or 1))
    roots = [np.linalg.eigvals(a @ np.linalg.inv(b)) for a, b, _ in spectral.ratio_matrices(m, 0)]
    if roots:
        best = max(roots, key=lambda found: np.diff(np.sort(found.real)).min() / abs(found).max())
        yield distinct("An, Hu and Ni, Assumption 6: the eigenvalues of A B^-1 are distinct", best)


def _applicable(model: Model, values: Values) -> Iterator[Condition]:
    features = model.features
    if isinstance(model, HiddenStateModel):
        exact = model.expected(values, 1.0)
        assert isinstance(exact, Paths)
        yield from _hidden_state(exact)
    if not isinstance(model, MarkovModel) or model.states.size > 1000:
        return
    few = belief_rows(model.transitions) <= MOST_BELIEF_ROWS
    if "three-period" in features:
        yield from _three_period(model, values)
    elif "hidden-types" in features:
        if few and isinstance(exact := model.expected(values, 1.0), Paths):
            yield from _mixture(model, exact)
    elif {"finite", "terminating", "correct-beliefs"} <= features:
        yield from _terminating(model, values)
    elif {"time-consistent", "no-terminating", "normalised"} <= features and "correct-beliefs" not in features and few:
        yield from _beliefs(model, values)
    elif "stationary" in features and model.regressors:
        yield from _exclusion(model, values)


def conditions(model: Model, values: Values) -> list[Condition]:
    found: list[Condition] = []
    try:
        with np.errstate(all="ignore"):
            for condition in _applicable(model, values):
                found.append(condition)
    except (EstimationError, np.linalg.LinAlgError) as error:
        found.append(Condition(f"further conditions cannot be evaluated: {error}", np.zeros(0), False, ""))
    return found
