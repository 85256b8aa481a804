"""The bednet model's households: their types, their beliefs, and a sample of them."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from hdmc.arrays import Floats, Ints, Values
from hdmc.papers.mahajan_michel_tarozzi.kernels import Prices
from hdmc.samples.base import Sample

TYPES = ("consistent", "naive", "sophisticated")
DELTAS = {
    1: ("delta",) * 3,
    2: ("delta_consistent", "delta_inconsistent", "delta_inconsistent"),
    3: tuple(f"delta_{name}" for name in TYPES),
}
RISKS = ("risk_no_net", "risk_untreated", "risk_treated")
SKIP, RETREAT = 3, 4
#: A believed risk is `high` with probability `chance` and otherwise `low`, plus `width` times a uniform draw.
LOW, HIGH, CHANCE, WIDTH = np.array([[0.8, 0.2, 0.05], [0.8, 0.7, 0.3], [0.0, 0.6, 0.5], [0.2, 0.05, 0.05]])[..., None]


def shares_by_signal(gamma1: float, gamma2: float) -> Floats:
    """(type, signal): the Hardy-Weinberg shares of (26)."""
    psi = 1.0 / (1.0 + np.exp([-gamma1, -gamma1 - gamma2]))
    return np.array([psi**2, 2 * psi * (1 - psi), (1 - psi) ** 2])


@dataclass(kw_only=True)
class Households(Sample):
    """The bednet sample, one column per household."""

    risk: Floats  # (no net | untreated | treated, household): the believed risk of malaria
    signal: Floats
    kind: Ints  # the type, or -1 where it is hidden
    contract: Ints  # none, standard, commitment
    treated: Floats  # times that the net was retreated
    skipped: Floats  # times that it was not
    weights: Floats


class Bednets(Protocol):
    """What the likelihood and the paper's exercises need of the model."""

    @property
    def actions(self) -> tuple[str, ...]: ...

    @property
    def prices(self) -> Prices: ...

    @property
    def types(self) -> str: ...

    @property
    def terms(self) -> list[list[str | float]]: ...

    def choices(self, values: Values, risk: Floats, kind: Ints) -> Floats: ...

    def population(self, values: Values, nodes: int) -> tuple[Floats, Floats, Ints, Floats]: ...
