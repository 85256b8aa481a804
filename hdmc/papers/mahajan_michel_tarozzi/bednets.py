"""The four-period bednet model of Mahajan, Michel and Tarozzi (2020), Section 4.2 and Appendix G."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from hdmc.arrays import Bools, Floats, Ints, Values
from hdmc.errors import SettingsError
from hdmc.fitting.search_settings import MIXTURE, SearchSettings
from hdmc.model.base import Contrast, Model, Outcome, Outcomes, Sampler
from hdmc.model.likelihood import Likelihood
from hdmc.model.panel_rules import Covariates, PanelRules
from hdmc.model.parameters import BIASES, Parameter, Role, discount_factor
from hdmc.model.states import StateSpace
from hdmc.model.variant import Variant
from hdmc.papers.mahajan_michel_tarozzi import kernels
from hdmc.papers.mahajan_michel_tarozzi.exercises import mean_outcomes, median_losses, type_probabilities
from hdmc.papers.mahajan_michel_tarozzi.households import (
    CHANCE,
    DAYS,
    DAYS_SPREAD,
    DELTAS,
    HIGH,
    LOW,
    OLD_NET,
    RETREAT,
    RISKS,
    SKIP,
    TYPES,
    WIDTH,
    Households,
    Population,
    at_nodes,
    shares_by_signal,
)
from hdmc.papers.mahajan_michel_tarozzi.kernels import BLOCK, Prices, in_blocks
from hdmc.papers.mahajan_michel_tarozzi.likelihood import BednetLikelihood
from hdmc.samples.base import Panel, Sample
from hdmc.settings import MOST_ROWS

#: With two hidden betas the likelihood has a top for each order of the betas and each leading type. These starts
#: (delta, the naive and the sophisticated beta, gamma1, gamma2) reach the highest one in nearly every sample.
TWO_BETA_STARTS = (
    (0.8, 0.5, 0.5, 0, 0),
    (0.8, 0.8, 0.2, 0, -3),
    (0.8, 0.2, 0.8, 2.5, -3),
    (0.8, 0.05, 0.4, -2.5, 0),
    (0.8, 0.5, 0.5, 0, 3),
    (0.8, 0.5, 0.5, -2.5, -3),
    (0.96, 0.25, 0.73, -3.5, 4.4),
    (0.99, 0.14, 0.76, -4.0, 1.1),
    (0.91, 0.38, 0.09, -3.6, -6.8),
    (0.72, 0.97, 0.65, -2.3, -5.4),
    (0.82, 0.18, 0.68, 2.3, -5.8),
    (0.91, 0.16, 0.23, -0.8, 4.7),
    (0.88, 0.49, 0.06, -3.1, -3.5),
    (0.61, 0.35, 0.92, -1.5, 4.0),
    (0.7, 0.2, 0.8, -7.0, 10.0),
    (1.0, 0.3, 0.001, 0.3, -1.0),
    (0.6, 0.001, 0.9, -4.0, 4.0),
)


@dataclass(frozen=True, kw_only=True, eq=False)
class BednetModel(Model):
    prices: Prices
    types: str  # observed or hidden. A fit may also assume one that is `consistent`, or assign them `by-rule`
    betas: int
    partial_sophistication: bool
    signal_rate: float
    deltas: int = 1  # 2 for the consistent type and the others, 3 for each
    traits: tuple[str, ...] = ()  # the household's covariates in (25); with any, the types have their own levels too
    type_probabilities: bool = False  # report those of Table 4
    old_net_rate: float | None = None  # with either of these, a panel has a column for it
    days_missed: float | None = None
    simulated: bool = False  # the shares are needed to draw types, even where these are observed

    states = StateSpace.of(contract=("none", "standard", "commitment"), health=("healthy", "malaria"))
    actions = ("none", "standard", "commitment", "skip", "retreat")
    horizon = periods = 3  # of choice; period 4 brings utility only
    population_keys = ("signal_rate", "old_net_rate", "days_missed")

    @cached_property
    def terms(self) -> list[list[str | float]]:
        """For each type: beta, beta_tilde, delta and theta."""
        naive, aware = ("beta", "beta") if self.betas == 1 else ("beta_naive", "beta_sophisticated")
        biases: list[tuple[str | float, str | float]] = [
            (1.0, 1.0),
            (naive, 1.0),
            (aware, "beta_tilde" if self.partial_sophistication else aware),
        ]
        if self.types == "consistent":
            return [[1.0, 1.0, "delta", "theta"] for _ in TYPES]
        return [[*bias, delta, "theta"] for bias, delta in zip(biases, DELTAS[self.deltas], strict=True)]

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        roles: dict[str, Role] = {str(row[2]): "delta" for row in self.terms}
        for row in self.terms:
            for role, term in zip(BIASES, row, strict=False):
                if isinstance(term, str):
                    roles.setdefault(term, role)
        factors = [
            discount_factor(name, role=role, start=0.5 if role == "beta" else 0.8) for name, role in roles.items()
        ]
        found = [*factors, Parameter("theta", inert=True)]
        # (25) adds one number to every state and action of a household, so it cancels as theta does.
        levels = [*(TYPES[1:] if self.types != "consistent" else ()), *self.traits] if self.traits else []
        found += [Parameter(f"phi_{name}", inert=True) for name in levels]
        if self.types == "hidden" or self.simulated:
            found += [Parameter(name, -10, 10, 0.0, (-2, 2)) for name in ("gamma1", "gamma2")]
        return tuple(found)

    @property
    def features(self) -> frozenset[str]:
        return frozenset({"finite", "hidden-types" if self.types == "hidden" else "one-type"})

    @property
    def type_names(self) -> tuple[str, ...]:
        return TYPES

    @property
    def bias_pairs(self) -> tuple[tuple[str, str], ...]:
        return ((str(self.terms[2][0]), "beta_tilde"),) if "beta_tilde" in self.names else ()

    @property
    def search_settings(self) -> SearchSettings:
        if self.types != "hidden":
            return SearchSettings(starts=1, scan=False)
        more = 2 if self.partial_sophistication else 0
        more += 3 * (self.deltas - 1)
        if self.betas == 1:
            return SearchSettings(starts=3 + more, scan=False)
        names = ("delta", "beta_naive", "beta_sophisticated", "gamma1", "gamma2")
        first_starts = [
            dict(zip(names, start, strict=True)) | dict.fromkeys(DELTAS[self.deltas], start[0])
            for start in TWO_BETA_STARTS
        ]
        return replace(MIXTURE, starts=len(first_starts) + more, first_starts=first_starts, patience=100.0)

    @property
    def panel_rules(self) -> PanelRules:
        return BednetRules(self)

    @property
    def largest_sample(self) -> int:
        return MOST_ROWS // 10

    @property
    def spare_names(self) -> tuple[str, ...]:
        return ("delta",)

    def variant(self, variant: Variant) -> "BednetModel":
        variant.allow("types")
        if variant.types == "observed" != self.types:
            raise SettingsError((("types",), "the design hides the types; set design.types to 'observed'"))
        return replace(self, types=variant.types or self.types)

    def form(self, values: Values | None) -> "BednetModel":
        return replace(self, simulated=False)

    def assumptions(self) -> list[str]:
        assumed = {
            "consistent": "one time-consistent type assumed",
            "by-rule": "types from the signal and the contract",
        }
        return [assumed.get(self.types, f"types {self.types}")]

    def derived(self, values: Values, sample: Sample | None = None) -> dict[str, float]:
        """The shares, at the sample's rate of the signal if there is a sample."""
        if "gamma1" not in self.names:
            return {}
        rate = sample.signal @ sample.weights / sample.n if isinstance(sample, Households) else self.signal_rate
        shares = shares_by_signal(values["gamma1"], values["gamma2"]) @ [1 - rate, rate]
        found = {f"share_{name}": float(share) for name, share in zip(TYPES, shares, strict=True)}
        return found | type_probabilities(self, values, sample) if self.type_probabilities else found

    def likelihood(self, free: Sequence[str], fixed: Values) -> Likelihood:
        return BednetLikelihood(self, free, fixed)

    def choices(self, values: Values, risk: Floats, kind: Ints) -> Floats:
        """(5, household): the chances of each contract, then of retreating under the standard and commitment ones."""
        own = np.array([[values[term] if isinstance(term, str) else term for term in row] for row in self.terms], float)
        blocks, kinds, place = in_blocks(risk, kind)
        out = np.empty((len(blocks), 5, BLOCK))
        kernels.household_probabilities(blocks, kinds, self.prices, own, kernels.empty_work(0), out)
        return out[place // BLOCK, :, place % BLOCK].T

    def population(self, nodes: int = 4) -> Population:
        return at_nodes(nodes, self.signal_rate, self.old_net_rate, self.days_missed)

    def _sample(self, who: Population, contract: Ints, treated: Floats) -> Households:
        return Households(
            n=float(who.weights.sum()),
            risk=who.risk,
            signal=who.signal.astype(float),
            kind=who.kind if self.types == "observed" else np.full(len(who.kind), -1),
            contract=contract,
            treated=treated * (contract > 0),
            skipped=(2.0 - treated) * (contract > 0),
            weights=who.weights,
            old_net=who.old_net,
            days=who.days,
        )

    def sampler(self, values: Values) -> Sampler:
        edges = shares_by_signal(values["gamma1"], values["gamma2"]).cumsum(axis=0)[:2]

        def draw(n: int, rng: np.random.Generator) -> Sample:
            uniform = rng.random((11, n))
            risk = np.where(uniform[:3] < CHANCE, HIGH, LOW) + WIDTH * uniform[3:6]
            signal = (uniform[6] < self.signal_rate).astype(int)
            kind = (uniform[7] >= edges[:, signal]).sum(axis=0)
            old_net = None if self.old_net_rate is None else rng.random(n) < self.old_net_rate
            days = None if self.days_missed is None else self.days_missed * rng.choice(DAYS_SPREAD, n)
            who = Population(risk, signal, kind, np.ones(n), old_net, days)
            p = self.choices(values, who.faced, kind)
            contract = (uniform[8] >= p[0]).astype(int) + (uniform[8] >= p[0] + p[1])
            retreats = uniform[9:] < np.where(contract == 1, p[3], p[4])
            sample = self._sample(who, contract, retreats.sum(axis=0) * 1.0)
            return replace(sample, deal=partial(self._deal, sample, retreats, rng))  # a cycle would outlive its fit

        return draw

    def _deal(self, sample: Households, retreats: np.ndarray, rng: np.random.Generator) -> Panel:
        """Malaria strikes at the believed rates. A new net is treated."""
        n, net = len(sample.contract), sample.contract > 0
        protection = np.array([np.zeros(n, int), 2 * net, (1 + retreats[0]) * net])
        ill = rng.random((3, n)) < np.take_along_axis(sample.population.faced, protection, axis=0)
        state = 2 * np.outer([0, 1, 1], sample.contract) + ill
        action = np.vstack((sample.contract, SKIP + (retreats & net)))
        columns: dict[str, Any] = dict(zip(RISKS, sample.risk, strict=True))
        columns |= {"signal": sample.signal, "type": sample.kind, OLD_NET: sample.old_net, DAYS: sample.days}
        extra = {name: np.repeat(columns[name], 3) for name in self.panel_rules.covariates()}
        return Panel(np.repeat(np.arange(n), 3), np.tile(np.arange(3), n), state.T.ravel(), action.T.ravel(), extra)

    def expected(self, values: Values, n: float) -> Sample:
        who = self.population().by_type(values)
        p = self.choices(values, who.faced, who.kind)
        paths = [(0, 0), *itertools.product((1, 2), range(3))]
        chances = [p[c] * (math.comb(2, k) * p[2 + c] ** k * (1 - p[2 + c]) ** (2 - k) if c else 1) for c, k in paths]
        contract, treated = np.tile(paths, (len(who.kind), 1)).T
        weights = (n * who.weights * np.array(chances)).T.ravel()
        return self._sample(who.repeated(len(paths))._replace(weights=weights), contract, treated * 1.0)

    def probabilities(self, values: Values) -> Floats:
        """Averages over households' beliefs; those of retreating are among the holders of each contract."""
        who, out = self.population(), np.full((3, 3, 5, 6), np.nan)
        for k in range(3):
            p, weights = self.choices(values, who.faced, np.full(len(who.kind), k)), who.weights
            out[k, 0, :3, :2] = np.average(p[:3], axis=1, weights=weights)[:, None]
            rate = np.repeat([0.0, *(np.average(p[2 + c], weights=weights * (p[c] + 1e-300)) for c in (1, 2))], 2)
            out[k, 1:, SKIP], out[k, 1:, RETREAT] = 1 - rate, rate
        return out

    def outcomes(self, values: Values) -> Outcomes:
        return mean_outcomes(self, values, None)

    def outcomes_among(self, values: Values, sample: Sample) -> Outcomes:
        return mean_outcomes(self, values, sample)

    def contrasts(
        self, values: Values, other: Model, changed: Values, sample: Sample | None
    ) -> dict[Outcome, Contrast]:
        assert isinstance(other, BednetModel)
        if any(getattr(self, key) != getattr(other, key) for key in self.population_keys):
            return {}  # these compare each household with itself
        return median_losses(self, values, other, changed, sample)

    def collect(self, panel: Panel) -> Sample:
        first, n = panel.starts, panel.individuals
        contract = panel.action[first].astype(int)
        treated, skipped = (np.bincount(panel.id, panel.action == a, n) * (contract > 0) for a in (RETREAT, SKIP))
        return Households(
            n=float(n),
            deal=lambda: panel,
            risk=np.array([panel.extra[name][first] for name in RISKS]),
            signal=panel.extra["signal"][first].astype(float),
            kind=panel.extra["type"][first].astype(int) if "type" in panel.extra else np.full(n, -1),
            contract=contract,
            treated=treated.astype(float),
            skipped=skipped.astype(float),
            weights=np.ones(n),
            old_net=panel.extra[OLD_NET][first] > 0 if OLD_NET in panel.extra else None,
            days=panel.extra[DAYS][first] if DAYS in panel.extra else None,
        )


class BednetRules(PanelRules[BednetModel]):
    def covariates(self) -> Covariates:
        columns: Covariates = {**dict.fromkeys(RISKS), "signal": ("0", "1")}
        if self.model.types == "observed":
            columns["type"] = TYPES
        if self.model.old_net_rate is not None:
            columns[OLD_NET] = ("0", "1")
        if self.model.days_missed is not None:
            columns[DAYS] = None
        return columns

    def amounts(self) -> tuple[str, ...]:
        return (DAYS,)

    def impossible_rows(self, panel: Panel) -> list[tuple[Bools, str]]:
        first, later = panel.starts[panel.id], panel.period > 0
        found = [
            (panel.period[first] > 0, "the household has no row for period 1, so its purchase is unknown"),
            (
                later != (panel.action >= SKIP),
                "period 1 takes none, standard or commitment, and later periods skip or retreat",
            ),
            (panel.state // 2 != later * panel.action[first], "the state's contract is not the one bought in period 1"),
            ((panel.action == RETREAT) & (panel.state < 2), "a household with no net cannot retreat it"),
            (
                (panel.action == RETREAT) & (panel.state // 2 == 1) & (self.model.prices.barrier > 0),
                "the design's standard contract has no option to retreat",
            ),
        ]
        return found + [
            (column != column[first], f"'{name}' changes within a household") for name, column in panel.extra.items()
        ]
