"""What every solver of one type's problem offers, whichever back end does the work.

With EV_a = Q_a V the value that an agent expects after action a, the choice that is observed and its *score* are

    P = softmax(W),  W = u + beta * delta * EV,  dlog P_a = dW_a - sum_b P_b dW_b

`rules.py` says how V follows from u and EV. In a model with normal shocks, u here lacks the terms that have them. P is
then no probability, but log P and its score still give W and dW up to a constant, from which the likelihood makes one.

A solver takes the free parameters as a vector x. Its arguments and results
number the states as the model does, and a *visit* is a period and a state in which choices are wanted.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from hdmc.arrays import Floats, Ints, Values
from hdmc.model.description import Description
from hdmc.model.parameters import FACTORS
from hdmc.model.transition import Transition


class Choices(NamedTuple):
    p: Floats  # (visit, action)
    log_p: Floats
    score: Floats  # (visit, action, free parameter): the derivative of log_p


class Solver(ABC):
    def __init__(self, model: Description, k: int, free: Sequence[str], fixed: Values) -> None:
        self.model, self.k, self.free, self.fixed = model, k, tuple(free), fixed
        self.believed, self.shape = model.believed[k], (len(model.actions), model.states.size)
        #: Start each fixed point from the last, whichever equilibrium that leads to.
        self.reuse = False
        kind = model.types[k]
        #: For each name in this type's primitives: the model's parameter that it stands for, or a number.
        self.terms: dict[str, str | float] = {role: kind.term(role) for role in FACTORS}
        self.terms |= {name: kind.named(name) for name in (*model.preference_names, *self.believed.names)}

    def believe(self, parts: tuple[Transition, ...]) -> None:
        """Take other parts for the model's transitions, such as estimated ones."""
        if any(new is not old for new, old in zip(parts, self.believed.parts, strict=False)):
            self.believed = replace(self.believed, parts=parts + self.believed.parts[len(parts) :])

    @abstractmethod
    def forget(self) -> None:
        """Drop the last solution, so that no sample's fit depends on the one before it."""

    @abstractmethod
    def visit(self, period: Ints, state: Ints) -> None:
        """Say where choices are wanted. The periods are sorted."""

    @abstractmethod
    def choices(self, x: Floats) -> Choices | None:
        """At the visits. None if the model has no solution."""

    @abstractmethod
    def probabilities(self, x: Floats, periods: int, first: int = 0) -> Floats | None:
        """(period, action, state), filled in from the period `first`."""

    @property
    @abstractmethod
    def weight_on_future(self) -> float:
        """beta * delta, in the last solution."""

    @abstractmethod
    def reverse(self, x: Floats, weights: Floats, by_part: Mapping[int, Floats]) -> Iterator[tuple[int, Floats]]:
        """After a solution at x: the derivatives of sums of `weights` (sum, visit, action) * EV, by a reverse pass.

        Those in the entries of some parts of the transitions are added to `by_part`, each (sum, entry). Those in the
        log probabilities of a given policy are yielded by period, as (sum, action, state).
        """

    @abstractmethod
    def value_policy(self, log_p: Sequence[Floats | None], reference: int | None) -> None:
        """From now on, V is the value of these probabilities (action, state) in each period. See `PolicyValue`."""

    # The rest serves stationary models.

    @abstractmethod
    def invert(self, odds: Floats) -> None:
        """From now on, the utilities are those that give these log odds (action, state). See `Inversion`."""

    @abstractmethod
    def implied_utilities(self, x: Floats) -> tuple[Floats, Floats] | None:
        """After `invert`: the utilities (action, state) and their derivatives (action, state, free parameter)."""

    @property
    @abstractmethod
    def value_function(self) -> Floats:
        """V of the last solution."""

    @abstractmethod
    def start_from(self, v: Floats) -> None:
        """Take this for the last solution."""
