"""The model by brute force: dense NumPy and loops, written from the definitions. It shares no code with hdmc.

A state is a mapping from each variable to its value. A covariate is a variable that never moves, and a random effect is
a type for each node of a Gauss-Hermite rule.
A law may also read the `type` in it, and the parameters' `value`.
Normal shocks are integrated by a product of Gauss-Hermite rules, with no regard to the outcomes. Arrays are (type,
period, action, state, next state), and a stationary model has one period. Periods count from 0, except where a config's
expression sees them.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np
from scipy.optimize import minimize
from scipy.special import logsumexp, softmax

NODES = 30


@dataclass(frozen=True, eq=False)
class Law:
    """How one variable moves. The variable `whole` is the state's number, and `exit` is 1 for one who leaves."""

    variable: str
    size: int
    written: object  # in a config
    weight: Callable  # of (state, period, action, next value)
    row: Callable | None = None  # estimated by frequencies: what they are conditional on
    base: Callable | None = None  # estimated as increments of 0 or 1: where the rise starts
    regressors: Callable | None = None  # estimated by a logit
    informative: bool = False  # it has a parameter or the type in it, so its moves are in the likelihood

    def chances(self, state, period, action):
        weights = np.array([self.weight(state, period, action, value) for value in range(self.size)], float)
        return weights / weights.sum()

    def estimated(self, moves):
        """From (state, period, action, next value, weight)."""
        if self.row:
            return self._by_frequencies(moves)
        if self.base:
            return self._by_increments(moves)
        return self._by_logit(moves) if self.regressors else self

    def _by_frequencies(self, moves):
        counts = defaultdict(lambda: np.zeros(self.size))
        for *cell, value, weight in moves:
            counts[self.row(*cell)][value] += weight

        def weight(*cell):
            seen = counts[self.row(*cell[:3])]
            return seen[cell[3]] if seen.any() else self.weight(*cell) > 0

        return replace(self, weight=weight)

    def _by_increments(self, moves):
        counts = np.zeros(2)
        for state, _, _, value, weight in moves:
            if self.base(state) < self.size - 1:
                counts[value - self.base(state)] += weight
        if not counts.any():
            counts += 1

        def weight(state, period, action, value):
            return sum(counts[rise] for rise in (0, 1) if min(self.base(state) + rise, self.size - 1) == value)

        return replace(self, weight=weight)

    def _by_logit(self, moves):
        x = np.array([[self.regressors(*move[:3], value) for value in range(self.size)] for move in moves], float)
        chosen, weights = np.eye(self.size)[[move[3] for move in moves]], np.array([move[4] for move in moves])

        def loss(b):
            log_p = x @ b - logsumexp(x @ b, axis=1, keepdims=True)
            slope = np.einsum("m,mv,mvj->j", weights, np.exp(log_p) - chosen, x)
            return -weights @ (chosen * log_p).sum(axis=1), slope

        b = minimize(loss, np.zeros(x.shape[2]), jac=True, method="BFGS", options={"gtol": 1e-10}).x
        return replace(self, weight=lambda *cell: math.exp(np.dot(self.regressors(*cell), b)))


@dataclass(frozen=True)
class Kind:
    name: str
    agent: str
    own: tuple[str, ...] = ()  # the parameters that carry its name
    beliefs: dict = field(default_factory=dict)  # by action: laws that replace the true ones of their variables

    weight: float | None = None  # at a node of a random effect: its known share
    normal: float = 0.0  # and the standard normal there

    def value(self, values, role):
        if role == "standard normal":
            return self.normal
        return values[f"{role}_{self.name}" if role in self.own else role]

    def factors(self, values):
        beta = 1.0 if self.agent == "consistent" else self.value(values, "beta")
        expected = {"consistent": 1.0, "naive": 1.0, "sophisticated": beta}.get(self.agent)
        return beta, self.value(values, "beta_tilde") if expected is None else expected, self.value(values, "delta")


@dataclass(frozen=True)
class Reference:
    sizes: dict
    actions: str
    horizon: int | None
    periods: int
    kinds: list
    laws: dict  # by action; None if it terminates
    utility: Callable  # of (parameter's value by role, type's name, state, period, action); -inf if not available
    initial: np.ndarray
    shock_mean: float = 0.0
    share_terms: dict | None = None  # by name, the regressors of logit shares as functions of the state
    first_observed: int = 0
    first_choice: int = 0
    terminal: Callable = lambda value, state: 0.0
    continuation: Callable = lambda value, state, period, action: 0.0  # as of the next period
    scale: Callable = lambda value: 1.0  # of the Gumbel shocks
    covariance: Callable = lambda value: np.zeros((0, 0))  # of the normal shocks
    drawn: Callable = lambda value, kind, state, period, action, shocks: 0.0  # the utility that they add
    #: Each takes (value, state, period, action, shocks), and gives the mean and the sd, or None if there is no outcome.
    outcomes: tuple = ()

    def nodes(self, value):
        """The normal shocks (shock, node), and the nodes' weights."""
        covariance, (points, weights) = self.covariance(value), np.polynomial.hermite_e.hermegauss(NODES)
        grid = np.array(list(itertools.product(range(NODES), repeat=len(covariance))), int).T
        spreads, directions = np.linalg.eigh(covariance)
        return directions * np.sqrt(spreads) @ points[grid], (weights / weights.sum())[grid].prod(axis=0)

    @cached_property
    def states(self):
        combinations = itertools.product(*map(range, self.sizes.values()))
        return [dict(zip(self.sizes, each, strict=True)) | {"whole": k} for k, each in enumerate(combinations)]

    def matrices(self, kind=None, values=None, believed=True):
        """(period, action, state, next state): what a type believes, or the truth."""
        states, beliefs = self.states, kind.beliefs if kind and believed else {}
        whose = {"type": kind.name, "value": partial(kind.value, values)} if kind else {}
        found = np.zeros((self.horizon or 1, len(self.actions), len(states), len(states)))
        for t, a, s in np.ndindex(found.shape[:3]):
            action = self.actions[a]
            if self.laws[action] is not None:
                found[t, a, s] = 1.0
                for name, law in {law.variable: law for law in self.laws[action] + beliefs.get(action, [])}.items():
                    chances = law.chances(states[s] | whose, t + 1, action)
                    found[t, a, s] *= chances[[(then | {"exit": 0})[name] for then in states]]
        return found

    def true_matrices(self, values):
        return np.array([self.matrices(kind, values, believed=False) for kind in self.kinds])

    def continued(self, value):
        """(period, action, state)."""
        periods = range(1, (self.horizon or 1) + 1)
        return np.array(
            [[[self.continuation(value, s, t, a) for s in self.states] for a in self.actions] for t in periods]
        )

    def solution(self, kind, values, believed=None):
        """By backward induction, or by iterating the same step until nothing changes.

        The choice probabilities and the utilities, each (period, action, state, node).
        """
        states, value, (beta, beta_tilde, delta) = self.states, partial(kind.value, values), kind.factors(values)
        q = self.matrices(kind, values) if believed is None else believed
        (shocks, weights), scale = self.nodes(value), self.scale(value)
        u = np.zeros((*q.shape[:3], len(weights)))
        for t, a, s in np.ndindex(q.shape[:3]):
            cell = value, kind.name, states[s], t + 1, self.actions[a]
            u[t, a, s] = self.utility(*cell) + self.drawn(*cell, shocks)
        v, p = np.array([self.terminal(value, state) for state in states]), np.zeros(u.shape)
        continued = self.continued(value)
        for t in reversed(range(self.horizon)) if self.horizon else [0] * 130:
            ev = (q[t] @ v + continued[t])[..., None]
            foreseen = np.exp((u[t] + beta_tilde * delta * ev) / scale)
            total, earlier = foreseen.sum(axis=0), v
            v = (
                scale * (np.log(total) + self.shock_mean)
                + (1 - beta_tilde) * delta * (foreseen * ev).sum(axis=0) / total
            )
            v = v @ weights
            if self.horizon or abs(v - earlier).max() < 1e-13:
                p[t] = softmax((u[t] + beta * delta * ev) / scale, axis=0)
                if not self.horizon:
                    break
        return p, u

    def probabilities(self, values):
        return np.array([self.solution(k, values)[0] @ self.nodes(partial(k.value, values))[1] for k in self.kinds])

    def shares(self, values):
        """(type, state)."""
        *others, _ = self.kinds
        if self.kinds[0].weight:
            return np.outer([kind.weight for kind in self.kinds], np.ones(len(self.initial)))
        if not self.share_terms:
            shares = [values[f"share_{kind.name}"] for kind in others]
            return np.outer([*shares, 1 - sum(shares)], np.ones(len(self.initial)))
        index = np.zeros((len(self.kinds), len(self.initial)))
        for (k, kind), (name, term) in itertools.product(enumerate(others), self.share_terms.items()):
            index[k] += values[f"share_{kind.name}_{name}"] * np.array([term(state) for state in self.states])
        return softmax(index, axis=0)

    def flows(self, values, p=None, true=None):
        """(type, period, action, state): the share of the population that makes each choice, in every period."""
        p = self.probabilities(values) if p is None else p
        true = self.true_matrices(values) if true is None else true
        mass, found = self.shares(values) * self.initial, []
        for t in range(self.periods):
            t = t if self.horizon else 0
            found.append(mass[:, None] * p[:, t])
            mass = np.einsum("kas,kasn->kn", found[-1], true[:, t])
        return np.stack(found, axis=1)

    def welfare(self, values, money=lambda kind: 1.0):
        """The mean over the first period's population of W, by following it forwards and adding up what it enjoys."""
        p, total = self.probabilities(values), 0.0
        for k, (kind, mass) in enumerate(zip(self.kinds, self.shares(values) * self.initial, strict=True)):
            value, true = partial(kind.value, values), self.matrices(kind, values, believed=False)
            mass = mass / money(kind)
            chosen, u = self.solution(kind, values)
            shock = self.scale(value) * (self.shock_mean - np.log(np.where(chosen > 0, chosen, 1)))
            enjoyed = (chosen * (np.where(chosen > 0, u, 0) + shock)) @ self.nodes(value)[1]
            enjoyed += p[k] * value("delta") * self.continued(value)
            for age in range(self.horizon or 130):
                t = age if self.horizon else 0
                total += value("delta") ** age * (mass * enjoyed[t]).sum()
                mass = np.einsum("as,asn->n", mass * p[k, t], true[t])
            if self.horizon:
                total += value("delta") ** self.horizon * mass @ [self.terminal(value, state) for state in self.states]
        return total

    def estimated(self, people):
        """With every law of the true transitions estimated from the moves of these individuals."""
        states, moves = self.states, defaultdict(list)
        for person in people:
            for (t, s, a, left), then in zip(person.rows, [*person.rows[1:], None], strict=True):
                seen = (states[then[1]] if then and then[0] == t + 1 else {}) | {"exit": left}
                for law in self.laws[self.actions[a]] or ():
                    if law.variable in seen:
                        moves[law].append((states[s], t + 1, self.actions[a], seen[law.variable], person.weight))
        new = {law: law.estimated(moves[law]) for laws in self.laws.values() for law in laws or ()}
        return replace(self, laws={a: laws and [new[law] for law in laws] for a, laws in self.laws.items()})

    def across_gap(self, p, true, before, after):
        """By type: the chance of the state after some periods that were not seen. 1 if no type can reach it."""
        mass = np.tile(true[min(before[0], len(true) - 1), before[2], before[1]], (len(p), 1))
        for t in range(before[0] + 1, after[0]):
            t = min(t, len(true) - 1)
            mass = np.einsum("ks,kas,asn->kn", mass, p[:, t], true[t])
        return mass[:, after[1]] if mass[:, after[1]].any() else 1.0

    def chance_of_row(self, kind, values, p, nodes, person, j):
        """Of a choice, its outcomes and, where that tells anything, the move after it. `p` is by node."""
        (t, s, a, left), value, (shocks, weights) = person.rows[j], partial(kind.value, values), nodes
        cell, chance = (self.states[s], t + 1, self.actions[a]), p[t if self.horizon else 0, a, s]
        for outcome, seen in zip(self.outcomes, person.outcomes[j] if self.outcomes else (), strict=True):
            if not math.isnan(seen):
                mean, sd = outcome(value, *cell, shocks)
                chance = chance * np.exp(-(((seen - mean) / sd) ** 2) / 2) / (sd * math.sqrt(2 * math.pi))
        chance, then = chance @ weights, person.rows[j + 1 : j + 2]
        following = (self.states[then[0][1]] if then and then[0][0] == t + 1 else {}) | {"exit": left}
        for law in self.laws[cell[2]] or ():
            if law.informative and law.variable in following:
                chance *= law.chances(cell[0] | {"type": kind.name, "value": value}, *cell[1:])[following[law.variable]]
        return chance

    def log_likelihood(self, people, observed=False):
        """As a function of the values: of the rows, given their states, with types summed out unless `observed`."""
        laws = [each for own in (self.laws, *(kind.beliefs for kind in self.kinds)) for each in own.values() if each]
        are_known = not any(law.informative for own in laws for law in own)
        believed = [self.matrices(kind) if are_known else None for kind in self.kinds]
        known = self.true_matrices({}) if are_known else None

        def function(values):
            nodes = [self.nodes(partial(kind.value, values)) for kind in self.kinds]
            by_node = [self.solution(kind, values, q)[0] for kind, q in zip(self.kinds, believed, strict=True)]
            p = np.array([each @ weights for each, (_, weights) in zip(by_node, nodes, strict=True)])
            prior, total, true = self.shares(values), 0.0, known if are_known else self.true_matrices(values)
            if self.share_terms and self.first_observed:  # the logit is in the state of the first period
                prior = self.flows(values, p, true)[:, self.first_choice].sum(axis=1)
            for person in people:
                used = [j for j, row in enumerate(person.rows) if row[0] >= self.first_choice]
                if rows := [person.rows[j] for j in used]:
                    joint = prior[:, rows[0][1]] / prior[:, rows[0][1]].sum()
                    for j, k in itertools.product(used, range(len(self.kinds))):
                        joint[k] *= self.chance_of_row(self.kinds[k], values, by_node[k], nodes[k], person, j)
                    for before, after in itertools.pairwise(rows):
                        if after[0] > before[0] + 1 and len(self.kinds) > 1 and not observed:
                            joint = joint * self.across_gap(p, true[0], before, after)
                    total += person.weight * math.log(joint[person.kind] if observed else joint.sum())
            return total

        return function


@dataclass
class Person:
    rows: list  # (period, state, action, 1 for an exit after it)
    weight: float = 1.0
    kind: int = 0
    outcomes: list = field(default_factory=list)  # by row


def slopes(function, values, step=1e-5):
    """Central differences in each value."""
    moved = [[function(values | {name: values[name] + h}) for h in (step, -step)] for name in values]
    return np.array([(up - down) / (2 * step) for up, down in moved])
