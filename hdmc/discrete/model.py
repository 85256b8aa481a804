"""A model with finitely many observed states, as a `Model`.

The description says what the model is. This class hands each request on: to `solving/` for choice probabilities, to
`simulating/` for samples, and to `likelihood/` for likelihoods.
"""

import itertools
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from hdmc.arrays import Floats, Ints, Values
from hdmc.discrete.panels import DiscreteRules
from hdmc.discrete.parameters import parameters_of, simplexes_of
from hdmc.discrete.standard import in_standard_coordinates
from hdmc.discrete.variants import assumptions_of, variant_of
from hdmc.errors import InputError
from hdmc.fitting.search_settings import MIXTURE, SearchSettings
from hdmc.likelihood.base import DiscreteObjective
from hdmc.likelihood.choices import ChoiceObjective, CompiledChoiceObjective
from hdmc.likelihood.first_steps import fitted_parts
from hdmc.likelihood.mixtures import MixtureObjective, first_cells
from hdmc.likelihood.solving import DiscreteLikelihood
from hdmc.model.agents import label_sources, matched_by_rank, relabelled, share_name, stated_ranks, type_shares
from hdmc.model.base import Model, Outcomes, Sampler
from hdmc.model.beliefs import MOST_BELIEF_ROWS, belief_name
from hdmc.model.description import Description
from hdmc.model.needs import Need
from hdmc.model.panel_rules import PanelRules
from hdmc.model.parameters import FACTORS, Parameter
from hdmc.model.variant import Variant
from hdmc.samples.base import Panel, Sample
from hdmc.samples.visits import Visits
from hdmc.simulating.population import Population, largest_sample
from hdmc.simulating.summaries import collect
from hdmc.solving.choosing import ChoiceProbabilities, is_compiled, is_costly
from hdmc.solving.reach import Roots
from hdmc.solving.solution import Solution

#: Each type's choice probabilities have true values of their own, for estimators that report them, up to so many.
MOST_NAMED_PROBABILITIES = 200_000


@dataclass(frozen=True, kw_only=True, eq=False)
class DiscreteModel(Description, Model):
    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        return parameters_of(self)

    @cached_property
    def simplexes(self) -> tuple[tuple[str, ...], ...]:
        return simplexes_of(self)

    @property
    def bias_pairs(self) -> tuple[tuple[str, str], ...]:
        partial_types = [kind for kind in self.types if kind.agent == "partially-naive"]
        return tuple(dict.fromkeys((kind.named("beta"), kind.named("beta_tilde")) for kind in partial_types))

    @property
    def spare_names(self) -> tuple[str, ...]:
        return tuple(self.types[0].own)

    @property
    def features(self) -> frozenset[str]:
        return self.facts

    @property
    def search_settings(self) -> SearchSettings:
        beliefs = len(self.free_rows) * (self.belief_rows - 1)
        usual = SearchSettings(starts=min(max(4, 2 + beliefs), 12))
        if self.types_with_free_shares:
            usual = replace(MIXTURE, starts=12)
        if not is_costly(self):
            return usual
        return replace(usual, starts=2, patience=SearchSettings.patience, scan=False, costly=True)

    # Solving and simulating

    @cached_property
    def choice_probabilities(self) -> ChoiceProbabilities:
        return ChoiceProbabilities(self, self.names)

    def release(self) -> None:
        """Drop the solvers and the transitions that it has written out."""
        self.__dict__.pop("choice_probabilities", None)
        for transitions in (self.transitions, *self.believed):
            transitions.release()

    def solution(self, values: Values, periods: int | None = None, roots: Roots | None = None) -> Solution:
        """With `roots`, only the states that can be reached from them need be solved."""
        return self.choice_probabilities.solution(values, (periods or self.horizon) if self.horizon else 1, roots)

    def probabilities(self, values: Values, periods: int | None = None) -> Floats:
        """With normal shocks a state is costly, so one that cannot be reached from the first states has NaN."""
        if not self.has_normal_shocks:
            return self.solution(values, periods).p
        found = self.solution(values, periods, Roots.first_states(self))
        return np.where(np.isnan(found.table), np.nan, found.p)

    def population(self, values: Values) -> Population:
        roots = Roots.first_states(self) if self.sampling == "individuals" else None
        return Population(self.solution(values, self.periods, roots))

    def sampler(self, values: Values) -> Sampler:
        return self.population(values).sampler()

    def expected(self, values: Values, n: float) -> Sample:
        return self.population(values).expected(n)

    def outcomes(self, values: Values) -> Outcomes:
        return self.population(values).rates()

    @property
    def largest_sample(self) -> int:
        return largest_sample(self)

    def incomplete(self) -> str | None:
        for name in self.undrawn:
            return f"the covariate {name} has no distribution; give it one, as in {name}: {{draw: {{normal: [0, 1]}}}}"
        for action, move in zip(self.actions, self.transitions.moves, strict=True):
            for part in (self.transitions.parts[k] for k in move or ()):
                if part.omitted:
                    return f"the action '{action}' has no transition; give one, or 'terminating: true'"
                if not part.stated:
                    return f"the probabilities of {part.name} are left to be estimated; state them"
        return None

    # Fitting

    @property
    def panel_rules(self) -> PanelRules:
        return DiscreteRules(self)

    def collect(self, panel: Panel) -> Sample:
        return collect(self, panel)

    def likelihood(self, free: Sequence[str], fixed: Values) -> DiscreteLikelihood[DiscreteObjective]:
        if reason := self.why_no_likelihood():
            raise InputError(reason)
        if len(self.types) > 1:
            return DiscreteLikelihood(self, free, fixed, MixtureObjective)
        in_tables = is_compiled(self) and not self.explains_more_than_choices
        return DiscreteLikelihood(self, free, fixed, CompiledChoiceObjective if in_tables else ChoiceObjective)

    def why_no_likelihood(self) -> str | None:
        if self.shocks and not self.shocks.smooth:
            return (
                "with design.shocks.scale = 0 the likelihood jumps, so it cannot be maximised; give the estimator "
                "small Gumbel shocks, as in assume: {shocks: {scale: 0.1}}, in the units of utility"
            )
        for each in self.outcome_equations:
            if not each.has_error and not (each.linear_form and each.linear_form[1]):
                return (
                    f"design.outcomes.{each.name} has an sd of 0 and is not linear in a normal shock, so it has no "
                    "density; give it an sd, or write it as a sum with a shock, such as the log of a wage"
                )
        return None

    def form(self, values: Values | None) -> Self:
        types = self.types if self.beliefs_known else tuple(replace(kind, beliefs=()) for kind in self.types)
        if self.starts_stationary and len(self.initial) > 1 and values is not None:  # those would tell of the truth
            return replace(self, initial=type_shares(self.types, values)[None] @ self.initial).form(values)
        if len(types) == 1 or len(self.initial) > 1 or self.random_effects:
            return replace(self, types=types)
        order = range(len(types)) if values is None else self.ranking(values).tolist()
        return replace(self, types=types, order=tuple(order))

    def variant(self, variant: Variant) -> Self:
        return variant_of(self, variant)

    def for_search(self, restricted: Collection[str], always: bool = False) -> Self:
        return in_standard_coordinates(self, restricted, always)

    def fitted(self, sample: Sample) -> Self:
        return replace(self.with_parts(fitted_parts(self, sample)), estimated=()) if self.estimated else self

    def assumptions(self) -> list[str]:
        labelled = not self.types_observed and not self.names_types
        return assumptions_of(self) + (self.labelling() if labelled else [])

    # What is reported beside the parameters

    def derived(self, values: Values, sample: Sample | None = None) -> dict[str, float]:
        shares = self._other_shares(values, sample)
        if not self.expressions:
            return shares
        scope = {"beta": 1.0, **self.standard_coordinates.original(values), **shares}
        scope.setdefault("beta_tilde", 1.0 if self.types[0].agent == "naive" else scope["beta"])
        numbers = {name: np.array(value) for name, value in scope.items()}
        known = {name: each for name, each in self.expressions.items() if scope.keys() >= set(each.names)}
        return shares | {name: float(each.numbers(numbers)) for name, each in known.items()}

    def _other_shares(self, values: Values, sample: Sample | None) -> dict[str, float]:
        """With a logit, each type's mean share over the sample's first states, or else over the design's."""
        if not self.types_with_free_shares:
            return {}
        if self.share_logit is None:
            return {share_name(self.types[-1]): float(type_shares(self.types, values)[-1])}
        if isinstance(sample, Visits) and not self.draws_types_unseen:
            shares = sample.weights @ self.share_logit.shares(self.types, values, first_cells(self, sample))
        else:
            shares = self.entering(values)[1].sum(axis=1)
        return dict(zip(map(share_name, self.types), (shares / shares.sum()).tolist(), strict=True))

    def primitives(self, values: Values) -> dict[str, float]:
        found, rows, steady = {}, self.belief_rows, Need.TIME_INVARIANT in self.facts
        is_plain = not self.random_effects and not self.states.covariates
        for kind, believed in zip(self.types[: 1 if self.random_effects else None], self.believed, strict=False):
            suffix = f"_{kind.name}" if kind.name and not self.random_effects else ""
            for role in FACTORS:
                term = kind.term(role)
                found[role + suffix] = values[term] if isinstance(term, str) else term
            found["beta_delta" + suffix] = found["beta" + suffix] * found["delta" + suffix]
            if is_plain and steady and Need.FEW_STATES in self.facts and not self.has_normal_shocks:
                for (a, s), u in np.ndenumerate(self.utilities(values, kind)):
                    found[f"u_{self.actions[a]}_{s}{suffix}"] = float(u)
            if is_plain and rows <= MOST_BELIEF_ROWS and not believed.by_period:
                own = {name: values[kind.named(name)] for name in believed.names}
                for (a, x, y), chance in np.ndenumerate(self.marginals(believed, own)[0]):
                    found[belief_name(a, x, y, rows, kind.belief_suffix)] = float(chance)
        cells = len(self.types) * (self.horizon or 1) * len(self.actions) * self.states.size
        if is_plain and len(self.types) > 1 and cells <= MOST_NAMED_PROBABILITIES and not self.shocks:
            found |= {self.probability_name(*cell): float(p) for cell, p in np.ndenumerate(self.probabilities(values))}
        return found

    def probability_name(self, kind: int, period: int, action: int, state: int) -> str:
        return f"p{period + 1 if self.horizon else ''}_{self.actions[action]}_{state}_{self.types[kind].name}"

    # The labels of hidden types

    def labelled_by(self, values: Values) -> Self:
        """For a design that lacks some true values. Only the order of the types' own values is kept."""
        return replace(self, ranks=stated_ranks(self.types, values)) if self.order else self

    def labelling(self) -> list[str]:
        """How hidden types get their names, where only a convention tells them apart."""
        if self.ranks:
            return [f"types labelled by the order of their stated {' and '.join(role for role, _ in self.ranks)}"]
        ranked = ", ".join(self.types[k].name for k in self.order)
        return [f"types labelled by rising mean probability of '{self.actions[-1]}' ({ranked})"] if self.order else []

    def ranking(self, values: Values) -> Ints:
        """The types that should take the labels in `order`: by their ranks, or else by rising mean probability of the
        last action."""
        if self.ranks:
            return matched_by_rank(self.types, self.ranks, values, self.standard_coordinates)
        return np.argsort(np.nanmean(self.probabilities(values, self.periods)[:, :, -1], axis=(1, 2)), kind="stable")

    def near_ties(self, values: Values) -> list[tuple[str, str]]:
        """Pairs of types whose choices differ far more than the mean that labels them does."""
        if not self.order or self.ranks:
            return []
        p, found = self.probabilities(values, self.periods), []
        for lower, higher in itertools.pairwise(self.order):
            gap = p[higher] - p[lower]
            if abs(np.nanmean(gap[:, -1])) < 0.1 * np.nanmean(gap.clip(min=0).sum(axis=1)):
                found.append((self.types[lower].name, self.types[higher].name))
        return found

    def relabel(self, values: Values, fixed: Values) -> Values:
        if not self.order or self.types_observed or self.names_types:
            return values
        if self.share_logit is None:
            return relabelled(self.types, values, fixed, self.ranking(values), self.order)
        sources = label_sources(self.types, values, fixed, self.ranking(values), self.order)
        index, result = self.share_logit.coefficients(self.types, values)[sources], dict(values)
        for kind, source, own in zip(self.types, sources, (index - index[-1]).tolist(), strict=True):
            result |= {kind.named(role): values.get(self.types[source].named(role), 0.0) for role in kind.own}
            result |= dict(zip(self.share_logit.names(kind), own, strict=True))
        return {name: result[name] for name in values}


def lacks_likelihood(model: Model) -> str | None:
    """The reason, if it does."""
    return model.why_no_likelihood() if isinstance(model, DiscreteModel) else None


def with_more_draws(model: Model, times: int) -> Model:
    """The model itself if it has no normal shocks."""
    if times == 1 or not isinstance(model, DiscreteModel) or not model.shocks or not model.shocks.sd:
        return model
    return replace(model, shocks=replace(model.shocks, count=times * model.shocks.count))
