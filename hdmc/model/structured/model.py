"""A model whose utilities are fields and whose transitions are products of laws."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache

import numpy as np

from hdmc.arrays import Bools, Floats, Values, sums_at
from hdmc.model.agents import label_sources, share_name
from hdmc.model.base import Outcomes
from hdmc.model.beliefs import MOST_BELIEF_ROWS, belief_name
from hdmc.model.discrete import COSTLY_ENTRIES, COSTLY_STATES, DiscreteModel, no_solution
from hdmc.model.discrete_parameters import parameters_of, share_names
from hdmc.model.forms import AllFree, Forms
from hdmc.model.grid import ACTION, PERIOD, TYPE, Grid
from hdmc.model.likelihood import Likelihood
from hdmc.model.panel_rules import PanelRules
from hdmc.model.parameters import FACTORS, Parameter
from hdmc.model.sampling import Sampler
from hdmc.model.structured import panels, sampling
from hdmc.model.structured.chain import Chain
from hdmc.model.structured.compiled import CompiledSolver
from hdmc.model.structured.first_steps import estimated_laws
from hdmc.model.structured.laws import Law, Move
from hdmc.model.structured.likelihoods import OneTypeLikelihood, VisitLikelihood
from hdmc.model.structured.mixture import HistoryLikelihood
from hdmc.model.structured.shares import ShareLogit
from hdmc.model.structured.solver import Solver
from hdmc.model.structured.variants import variant_of
from hdmc.model.variant import Variant
from hdmc.samples.base import Panel, Sample
from hdmc.samples.visits import Visits

#: The compiled solver is the faster up to so many entries in an action's transitions, and, for a fixed point, states.
COMPILED_STATES, COMPILED_ENTRIES = 250, 4000


@lru_cache(maxsize=6)
def _chains(
    grid: Grid, laws: tuple[Law, ...], moves: tuple[Move, ...], axes: tuple[int, ...]
) -> Callable[[int], Chain]:
    by_period = any(PERIOD in laws[k].given for move in moves for k in move or ())
    chain = cache(lambda t: Chain(grid, laws, moves, axes, {PERIOD: t}))
    return lambda t: chain(t if by_period else 0)


@dataclass(frozen=True, kw_only=True, eq=False)
class StructuredModel(DiscreteModel):
    """A type's beliefs about an action are the positions of the laws that it believes in."""

    grid: Grid
    laws: tuple[Law, ...]
    moves: tuple[Move, ...]  # by action
    available: Bools | None = None  # a field
    estimated: tuple[int, ...] = ()  # the laws that a first step estimates
    first_observed: int = 0  # a sample has no rows of earlier periods
    share_logit: ShareLogit | None = None
    types_observed: bool = False
    #: Turns a sample of another class into visits, where this model stands in for one in plain matrices.
    translate: Callable[[Sample], Visits] | None = None

    @property
    def belief_rows(self) -> int:
        return self.states.size

    @cached_property
    def believed(self) -> list[tuple[Move, ...]]:
        """By type and action."""
        return [
            tuple(
                move if own is None else tuple(own.tolist())
                for move, own in zip(self.moves, kind.beliefs or (None,) * len(self.moves), strict=True)
            )
            for kind in self.types
        ]

    @cached_property
    def estimable(self) -> tuple[int, ...]:
        return tuple(sorted({k for move in self.moves for k in move or () if self.laws[k].form != "certain"}))

    @cached_property
    def _entries(self) -> int:
        """Of the transitions, were they written out."""
        moves = [move for each in self.believed for move in each if move is not None]
        widths = [law.outcomes if law.table is None else float(law.table.widths.mean()) for law in self.laws]
        return int(self.states.size * max(np.prod([widths[k] for k in move if self.laws[k].moved]) for move in moves))

    @property
    def costly(self) -> bool:
        periods = self.horizon or 5  # about as many linear systems as a fixed point and its derivatives take
        return self.states.size * periods > COSTLY_STATES or self._entries * periods > COSTLY_ENTRIES

    @cached_property
    def by_period(self) -> bool:
        fields = [*self.regressors.values(), *([] if self.available is None else [self.available])]
        return any(field.shape[PERIOD] > 1 for field in fields) or any(PERIOD in law.given for law in self.laws)

    @property
    def small(self) -> bool:
        few = (self.horizon or self.states.size <= COMPILED_STATES) and self._entries <= COMPILED_ENTRIES
        return bool(few) and not self.by_period and self.states.size * (self.horizon or 1) <= 50_000

    @property
    def by_type(self) -> list[str]:
        """The parameters whose regressors depend on the type."""
        return [name for name, field in self.regressors.items() if field.shape[TYPE] > 1]

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        found = [
            replace(each, start=0.5, spread=(0.1, 2.0)) if each.name in self.by_type else each  # 0 is a saddle
            for each in parameters_of(self)
        ]
        if self.share_logit is None:
            return tuple(found)
        logit = [Parameter(name) for kind in self.types[:-1] for name in self.share_logit.names(kind)]
        return (*(each for each in found if each.role != "share"), *logit)

    @cached_property
    def simplexes(self) -> tuple[tuple[str, ...], ...]:
        return tuple(group for group in super().simplexes if not self.share_logit or group != share_names(self))

    @property
    def panel_rules(self) -> PanelRules:
        return panels.StructuredRules(self)

    @property
    def terminating(self) -> tuple[bool, ...]:
        return tuple(move is None for move in self.moves)

    @property
    def features(self) -> frozenset[str]:
        normalised = not any(field[..., 0, :].any() for field in self.regressors.values())
        holds = {"normalised": normalised, "observed-types": self.types_observed}
        return super().features | {name for name, held in holds.items() if held}

    @property
    def largest_sample(self) -> int:
        return sampling.largest_sample(self, self._entries)

    def chains(self, laws: tuple[Law, ...], moves: tuple[Move, ...], axes: tuple[int, ...]) -> Callable[[int], Chain]:
        """By period."""
        return _chains(self.grid, laws, moves, axes)

    def visits(self, sample: Sample) -> Visits:
        if isinstance(sample, Visits):
            return sample
        assert self.translate
        return self.collect(sample.panel) if self.weighted else self.translate(sample)

    def fitted(self, sample: Sample) -> "StructuredModel":
        if not self.estimated:
            return self
        laws = estimated_laws(self.grid, self.laws, self.visits(sample).tallies, self.estimated)[0]
        return replace(self, laws=laws, estimated=())

    def incomplete(self) -> str | None:
        lacking = [law.name for law in self.laws if law.table is None]
        return f"the probabilities of {lacking[0]} are left to be estimated; state them" if lacking else None

    def assumptions(self) -> list[str]:
        forms: dict[str, list[str]] = {}
        for k in self.estimated:
            forms.setdefault("a logit" if self.laws[k].form == "logit" else self.laws[k].form, []).append(
                self.laws[k].name
            )
        notes = [f"{' and '.join(names)} estimated by {form}" for form, names in forms.items()] or ["transitions known"]
        if any(kind.beliefs for kind in self.types):
            notes.append("beliefs as stated in the design")
        if self.types_observed:
            return [*notes, "types observed"]
        if len(self.types) > 1 and self.share_logit:
            notes.append("shares a logit in the first observed state")
        elif len(self.types) > 1 and self.first_choice:
            notes.append("type taken to be independent of the first observed state, though earlier choices led to it")
        return notes + ([] if self.by_type else self.labelling())

    def likelihood(self, free: Sequence[str], fixed: Values) -> VisitLikelihood:
        return (OneTypeLikelihood if len(self.types) == 1 else HistoryLikelihood)(self, free, fixed)

    def solver(self, k: int, owner: Likelihood) -> Solver | CompiledSolver:
        return CompiledSolver(self, k, owner, self.horizon or 1) if self.small else Solver(self, k, owner)

    @cached_property
    def _forms(self) -> Forms:
        return Forms(self, [CompiledSolver(self, k, AllFree(self), 1).form for k in range(len(self.types))])

    def probabilities(self, values: Values, periods: int | None = None) -> Floats:
        if self.small:
            return self._forms.probabilities(values, periods)
        shape = (len(self.types), periods or self.horizon or 1, len(self.actions), self.states.size)
        found, blank = np.empty(shape), self.likelihood((), values)
        for kind, solver, own in zip(self.types, blank.general, found, strict=True):
            with np.errstate(all="ignore"):
                if not solver.probabilities(np.zeros(0), own):
                    raise no_solution(kind)
        return found

    def derived(self, values: Values, sample: Sample | None = None) -> dict[str, float]:
        """With a logit, each type's mean share over the sample's first states, or else over the design's."""
        if self.share_logit is None:
            return super().derived(values)
        if sample is None:
            state = np.flatnonzero(self.initial[0])
            cells, weights = self.grid.cells(state), self.initial[0, state]
        else:
            cells, weights = panels.first_cells(self, self.visits(sample))
        shares = weights @ self.share_logit.shares(self.types, values, cells) / weights.sum()
        return dict(zip(map(share_name, self.types), shares.tolist(), strict=True))

    def primitives(self, values: Values) -> dict[str, float]:
        found, states = {}, self.states.size
        for kind, moves in zip(self.types, self.believed, strict=True):
            suffix = f"_{kind.name}" if kind.name else ""
            for role in FACTORS:
                term = kind.term(role)
                found[role + suffix] = values[term] if isinstance(term, str) else term
            found["beta_delta" + suffix] = found["beta" + suffix] * found["delta" + suffix]
            if states <= MOST_BELIEF_ROWS and not self.by_period:
                row, column, chance = self.chains(self.laws, moves, self.grid.state_axes)(0).entries
                matrix = sums_at(row * states + column, chance, len(moves) * states**2).reshape(-1, states, states)
                matrix /= np.maximum(matrix.sum(axis=2, keepdims=True), 1e-300)
                for a, x, y in np.ndindex(matrix.shape):
                    found[belief_name(a, x, y, states, kind.belief_suffix)] = float(matrix[a, x, y])
        return found

    def relabel(self, values: Values, fixed: Values) -> Values:
        if self.by_type or self.types_observed or not self.order:
            return values
        if self.share_logit is None:
            return super().relabel(values, fixed)
        sources = label_sources(self.types, values, fixed, self.ranking(values), self.order)
        index, result = self.share_logit.coefficients(self.types, values)[sources], dict(values)
        for kind, source, own in zip(self.types, sources, (index - index[-1]).tolist(), strict=True):
            result |= {kind.named(role): values.get(self.types[source].named(role), 0.0) for role in kind.own}
            result |= dict(zip(self.share_logit.names(kind), own, strict=True))
        return {name: result[name] for name in values}

    def offered(self, t: int) -> Bools:
        """(action, state)."""
        field = np.ones((1,) * len(self.grid.sizes), bool) if self.available is None else self.available
        return self.grid.spread(field, (ACTION, *self.grid.state_axes), {PERIOD: t}).reshape(len(self.actions), -1)

    def variant(self, variant: Variant) -> "StructuredModel":
        return variant_of(self, variant)

    def sampler(self, values: Values) -> Sampler:
        return sampling.Population(self, values).draw

    def expected(self, values: Values, n: float) -> Sample:
        return sampling.Population(self, values).expected(n)

    def collect(self, panel: Panel) -> Visits:
        return panels.collect(self, panel)

    def outcomes(self, values: Values) -> Outcomes:
        return sampling.Population(self, values).rates()
