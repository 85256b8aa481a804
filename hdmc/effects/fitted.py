"""A fit as one object, so that nothing that uses it can lose a part."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from hdmc.arrays import Floats, Ints, Values, sums_at
from hdmc.config.redesign import Keys
from hdmc.config.study import Design, Method
from hdmc.config.variables import with_first_values
from hdmc.discrete.model import DiscreteModel
from hdmc.errors import EstimationError
from hdmc.estimators.base import Fit
from hdmc.fitting.information import Covariance
from hdmc.model.agents import share_name
from hdmc.model.base import Model
from hdmc.samples.base import Sample
from hdmc.samples.visits import Visits
from hdmc.simulating.summaries import used_rows, weights_of
from hdmc.simulating.totals import Entrants


class FirstRows(NamedTuple):
    """The distinct periods and states in which a panel's individuals start."""

    period: Ints
    state: Ints
    share: Floats


@dataclass(frozen=True)
class FittedModel:
    """A model with values for all its parameters and transitions, and the population that lives in it."""

    design: Design  # as the estimator assumes it
    model: Model  # as the estimator sees it, with the first steps' estimates in place
    values: Values
    sample: Sample | None = None  # None for the true values
    real: bool = False  # is the sample a user's data?
    covariance: Covariance | None = None
    warnings: list[str] = field(default_factory=list)

    @classmethod
    def of_truth(cls, design: Design) -> Self:
        return cls(design, design.model, design.values)

    @classmethod
    def of_fit(cls, design: Design, method: Method, model: Model, sample: Sample, fit: Fit, real: bool) -> Self:
        """`model` is the one that was fitted."""
        inert = {parameter.name: parameter.start for parameter in model.parameters if parameter.inert}
        # A paper's own model may have a population, such as the shares of observed types, that its fit takes as given.
        population = {} if isinstance(model, DiscreteModel) else {**design.dgp.defaults, **design.values}
        values = {name: value for name, value in population.items() if name not in model.names}
        values |= inert | method.estimator.held()
        values |= {name: value for name, value in fit.estimates.items() if name in model.names and name not in inert}
        if lacking := [name for name in model.names if not np.isfinite(values.get(name, np.nan))]:
            raise EstimationError(f"{method.label} has no estimate of {', '.join(lacking)}")
        return cls(design.seen_by(method), model.fitted(sample), values, sample, real, fit.covariance)

    @property
    def data(self) -> Sample | None:
        return self.sample if self.real else None

    def with_model(self, model: Model) -> Self:
        return replace(self, model=model)

    @cached_property
    def first_rows(self) -> FirstRows:
        """Of the sample. A logit of the types' shares is in the first state whose choice is used."""
        assert self.sample and isinstance(self.model, DiscreteModel)
        model, panel = self.model, self.sample.rows
        rows = used_rows(model, panel) if model.share_logit else np.arange(len(panel))
        rows = rows[np.diff(panel.id[rows], prepend=-1) > 0]
        period = panel.period[rows].astype(np.int64) if model.horizon else 0
        keys, which = np.unique(period * model.states.size + panel.state[rows], return_inverse=True)
        weights = sums_at(which, weights_of(panel)[rows], len(keys))
        return FirstRows(*np.divmod(keys, model.states.size), weights / weights.sum())

    def starts_as_the_data(self, design: Design) -> bool:
        """Is the population of this design the data's first rows? Otherwise it is the design's own."""
        stated = "initial" in design.dgp.model_fields_set and getattr(design.dgp, "initial", None) not in (
            None,
            "stationary",
        )
        return self.real and isinstance(self.model, DiscreteModel) and not stated and not self.model.draws_types_unseen

    @cached_property
    def has_late_logit(self) -> bool:
        """Are the types' shares a logit in a state that was seen after period 1?"""
        model, sample = self.model, self.sample
        if not isinstance(model, DiscreteModel) or not model.share_logit or model.draws_types_unseen:
            return False
        if not isinstance(sample, Visits) or not sample.histories:
            return False
        late = sample.histories.period[sample.histories.firsts].any()
        return bool(late or (self.real and sample.rows.late_starts))

    def _first_states(self, design: Design, model: DiscreteModel) -> dict[int, Floats]:
        if not self.starts_as_the_data(design):
            return model.first_states
        period, state, share = self.first_rows
        return {
            t: sums_at(state[period == t], share[period == t], model.states.size)[None]
            for t in np.unique(period).tolist()
        }

    def entrants(self, design: Design, model: DiscreteModel, values: Values, first_values: Keys) -> Entrants:
        """For this design, or a changed one, with its model and values. Some variables may have other first values."""
        found = {}
        is_late = self.has_late_logit and model.share_logit and not self.starts_as_the_data(design)
        for t, first in self._first_states(design, model).items():
            first = with_first_values(first, first_values, model.states)
            if is_late and not (model.survey and model.survey.has_own_population):  # the logit is not of period 1
                shares = model.derived(values, self.sample)
                found[t] = np.array([[shares[share_name(kind)]] for kind in model.types]) * first
            else:
                state, mass = model.entering(values, first, t)
                found[t] = np.zeros((len(model.types), model.states.size))
                found[t][:, state] = mass
        return found

    def population_note(self, design: Design) -> str:
        if self.real and self.model.population_keys:
            return "The population is the data's individuals, taken as given."
        if not isinstance(self.model, DiscreteModel):
            return "The population is the design's own."
        if self.starts_as_the_data(design):
            late = " Each joins in the period of their first row." if self.first_rows.period.any() else ""
            return f"The population is the data's first rows, taken as given.{late}"
        survey = design.model.survey if isinstance(design.model, DiscreteModel) else None
        if survey and survey.has_own_population:
            return "The population is the survey's cohorts. Each joins in its own period and first states."
        if getattr(design.dgp, "initial", "its own") is None:
            text = "The population starts uniform over the states, as the design has no 'initial'."
        elif getattr(design.dgp, "initial", None) == "stationary":
            text = "The population starts in the stationary distribution of the design's true values, taken as given."
        else:
            text = "The population starts in the design's first states ('initial')."
        if self.has_late_logit:
            text += " Each type has its mean share in the sample, in every first state."
            if any(self.model.terminating) or self.model.transitions.has_exit:
                text += " Those shares are of the survivors, and may not be those of period 1."
        return text
