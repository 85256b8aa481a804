"""What every model offers to estimators, to the simulator and to the reports."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields
from typing import Literal

import numpy as np

from hdmc.arrays import Floats, Values
from hdmc.errors import SettingsError
from hdmc.kernels import ascent, nelder_mead
from hdmc.model.states import StateSpace
from hdmc.samples.base import Panel, Sample
from hdmc.settings import MOST_INDIVIDUALS

Agent = Literal["consistent", "sophisticated", "naive", "partially-naive"]
Sampler = Callable[[int, np.random.Generator], Sample]
Notes = dict[str, int]

#: The least that a search lets a discount factor be, and the most that it lets delta be with an infinite horizon.
LEAST_FACTOR, MOST_DELTA = 1e-3, 0.9999
USUAL_PATIENCE = 10.0


@dataclass(frozen=True)
class Parameter:
    """A parameter's default bounds, its neutral start, and the range over which further starts are spread."""

    name: str
    lower: float = -math.inf
    upper: float = math.inf
    start: float = 0.0
    spread: tuple[float, float] | None = None
    factor: bool = False  # a discount factor
    inert: bool = False  # it cancels from every choice probability, so it is not searched over

    def fault(self, value: float, finite: bool) -> str | None:
        """What is wrong with a true or fixed value, if anything."""
        if self.factor:
            return factor_fault(self.name, value, finite)
        outside = 0 <= self.lower < self.upper <= 1 and not 0 <= value <= 1
        return f"{value:g} is not a probability; use a value from 0 to 1" if outside else None


def discount_factor(name: str, upper: float = 1.0) -> Parameter:
    return Parameter(name, LEAST_FACTOR, upper, 0.6, (0.05, 0.99), factor=True)


def factor_fault(name: str, value: float, finite: bool) -> str | None:
    """What is wrong with the value of a discount factor, if anything."""
    if name.startswith("beta"):
        return None if 0 < value <= 1 else f"{value:g} is outside the range; use a value above 0 and at most 1"
    if 0 <= value < 1 or (finite and value == 1):
        return None
    return f"{value:g} is outside the range; use a value from 0 to {'1' if finite else 'below 1'}"


@dataclass(frozen=True)
class Variant:
    """How an estimator's model departs from the design's. None leaves a thing as it is."""

    agent: Agent | None = None
    transitions: Literal["known", "estimated"] | None = None
    beliefs: Literal["stated", "rational", "subjective"] | None = None
    known_action: int | str | None = None
    known_state: int | None = None
    types: Literal["observed", "hidden", "consistent"] | None = None

    def only(self, name: str) -> "Variant":
        return Variant(**{name: getattr(self, name)})

    def allow(self, *names: str) -> None:
        unusable = [f.name for f in fields(self) if f.name not in names and getattr(self, f.name) is not None]
        if unusable:
            raise SettingsError(
                *(((name,), "this option does not apply to this model; remove it") for name in unusable)
            )


class Likelihood(ABC):
    """A log-likelihood in the free parameters x. It keeps working space, so each thread needs its own."""

    def __init__(self, free: Sequence[str], fixed: Values) -> None:
        self.free, self.fixed = tuple(free), dict(fixed)

    def affine(self, term: str | float) -> tuple[float, Floats]:
        """A parameter or a number as `base + slope @ x`."""
        slope = np.array([float(name == term) for name in self.free])
        return 0.0 if slope.any() else self.fixed[term] if isinstance(term, str) else term, slope

    @abstractmethod
    def load(self, sample: Sample) -> Notes:
        """Take a sample, and count what was irregular in it."""

    @abstractmethod
    def evaluate(self, x: Floats, gradient: Floats, information: Floats) -> float:
        """The log-likelihood, or -inf where the model has no solution. Fills the other two arrays."""

    def at(self, x: Floats) -> tuple[float, Floats, Floats]:
        gradient, information = np.zeros(len(x)), np.zeros((len(x), len(x)))
        return self.evaluate(x, gradient, information), gradient, information

    def outer_product(self, x: Floats, by_individual: bool) -> Floats:
        """The outer product of the scores. Where individuals are the observations, `evaluate` already gives it."""
        return self.at(x)[2]

    def curvature(self, x: Floats, lower: Floats, upper: Floats) -> Floats:
        """Minus the Hessian, from differences of the score within the bounds; if not definite, the information."""
        rows, information = [], self.at(x)[2]
        for j, unit in enumerate(np.eye(len(x)) * 1e-6 * np.maximum(abs(x), 1.0)):
            below, above = np.maximum(x - unit, lower), np.minimum(x + unit, upper)
            rows.append((self.at(below)[1] - self.at(above)[1]) / (above - below)[j])
        hessian = (np.array(rows) + np.array(rows).T) / 2
        return hessian if np.isfinite(hessian).all() and np.linalg.eigvalsh(hessian)[0] > 0 else information

    def climb(self, search: ascent.Search, starts: Floats) -> None:
        """Run the search from each start (start, parameter)."""
        x, gradient = search.vectors[ascent.TRIAL], search.vectors[ascent.SCORE]
        information = search.matrices[ascent.INFORMATION]
        for start in starts:
            ascent.begin(search, start)
            while ascent.advance(search, self.evaluate(x, gradient, information)):
                pass
            ascent.keep_best(search)

    def crawl(self, simplex: nelder_mead.Simplex, lower: Floats, upper: Floats) -> None:
        x, going = np.zeros(len(lower)), True
        while going:
            nelder_mead.from_logits(simplex.points[nelder_mead.TRIAL], lower, upper, x)
            going = nelder_mead.crawl(simplex, -self.at(x)[0])


class Model(ABC):
    """The form of a model. Methods that need parameter values take them as an argument."""

    states: StateSpace
    actions: tuple[str, ...]
    horizon: int | None
    periods: int  # observed

    @property
    @abstractmethod
    def parameters(self) -> tuple[Parameter, ...]: ...

    @property
    @abstractmethod
    def features(self) -> frozenset[str]:
        """What estimators may ask of the model; see `hdmc.estimators.base.NEEDS`."""

    @property
    @abstractmethod
    def type_names(self) -> tuple[str, ...]: ...

    @abstractmethod
    def probabilities(self, values: Values) -> Floats:
        """(type, period, action, state); NaN for a choice that is not on offer. A stationary model has one period."""

    @abstractmethod
    def sampler(self, values: Values) -> Sampler: ...

    @abstractmethod
    def expected(self, values: Values, n: float) -> Sample:
        """The sample of size n that has exactly the model's probabilities."""

    @abstractmethod
    def collect(self, panel: Panel) -> Sample: ...

    @abstractmethod
    def likelihood(self, free: Sequence[str], fixed: Values) -> Likelihood: ...

    @abstractmethod
    def outcomes(self, values: Values) -> dict[tuple[int | None, str], float]:
        """Population rates by period (from 1, or None for all periods) and name."""

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(parameter.name for parameter in self.parameters)

    @property
    def simplexes(self) -> tuple[tuple[str, ...], ...]:
        """Groups of parameters that sum to at most 1."""
        return ()

    @property
    def bias_pairs(self) -> tuple[tuple[str, str], ...]:
        """The pairs (beta, beta_tilde) among the parameters."""
        return ()

    @property
    def covariates(self) -> dict[str, tuple[str, ...] | None]:
        """Further columns of a panel, each with the names of its values, or None for a probability."""
        return {}

    @property
    def terminating(self) -> tuple[bool, ...]:
        return (False,) * len(self.actions)

    @property
    def usual_starts(self) -> int:
        """How many starts a search takes unless told."""
        return 4

    @property
    def patience(self) -> float:
        """How far a start may outdo its own forecast. On the plateaus of a mixture's likelihood there is no limit."""
        return math.inf if "hidden-types" in self.features else USUAL_PATIENCE

    @property
    def first_starts(self) -> list[dict[str, float]]:
        """Where the first searches begin. What one leaves out has its neutral start."""
        return [{}]

    @property
    def largest_sample(self) -> int:
        return MOST_INDIVIDUALS

    @property
    def spare_names(self) -> tuple[str, ...]:
        """Parameters that a config may give though they are not the model's, because types inherit them."""
        return ()

    def variant(self, variant: Variant) -> "Model":
        variant.allow()
        return self

    def form(self, values: Values | None) -> "Model":
        """What estimators may know of the design. `values` serve only to tell which hidden type has which name."""
        return self

    def fitted(self, sample: Sample) -> "Model":
        """With the estimates of a first step in place, if there is one."""
        return self

    def assumptions(self) -> list[str]:
        """What an estimator of this model takes as known, for the notes under a table."""
        return []

    def derived(self, values: Values, sample: Sample | None = None) -> dict[str, float]:
        """Functions of the parameters that are reported beside them."""
        return {}

    def primitives(self, values: Values) -> dict[str, float]:
        """The values of whatever else an estimator might report: utilities by state, beliefs, probabilities."""
        return {}

    def relabel(self, values: Values, fixed: Values) -> Values:
        """The same point with hidden types in their stated order."""
        return values

    def incomplete(self) -> str | None:
        """Why the model cannot be simulated, if it cannot."""
        return None

    def faults(self, panel: Panel) -> list[tuple[np.ndarray, str]]:
        """Rows that the model cannot have produced, as a mask and the reason."""
        return []

    def adapted(self, panel: Panel) -> "Model":
        """The model with room for everything seen in a real panel."""
        return self

    def oddities(self, panel: Panel) -> list[str]:
        """What a user should know about how a real panel is used."""
        return []
