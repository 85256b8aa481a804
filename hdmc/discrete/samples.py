"""A sample that one model drew, as another model with the same states and actions needs it."""

from dataclasses import replace

from hdmc.arrays import Values
from hdmc.discrete.model import DiscreteModel
from hdmc.model.base import Model
from hdmc.samples.base import Sample
from hdmc.settings import MOST_INDIVIDUALS
from hdmc.simulating.individuals import MOST_DRAWN_ROWS


def shares_samples(drawing: Model, fitting: Model) -> bool:
    """Are the counts and histories of the one all that the other needs?"""
    if not isinstance(drawing, DiscreteModel) or not isinstance(fitting, DiscreteModel):
        return False
    if drawing.explains_more_than_choices or fitting.explains_more_than_choices:
        return False
    ours, theirs = drawing.transitions, fitting.transitions
    same_rows = drawing.first_choice == fitting.first_choice and bool(drawing.horizon) == bool(fitting.horizon)
    same_moves = ours.moves == theirs.moves and all(ours.parts[k].has_entries_of(theirs.parts[k]) for k in ours.used)
    has_histories = len(fitting.types) == 1 or len(drawing.types) > 1
    same_labels = not fitting.types_observed or drawing.type_names == fitting.type_names
    return same_rows and (same_moves or not fitting.estimated) and has_histories and same_labels


def largest_convertible(drawing: Model, fitting: Model) -> int:
    return MOST_INDIVIDUALS if shares_samples(drawing, fitting) else MOST_DRAWN_ROWS // drawing.periods


def converted(sample: Sample, drawing: Model, fitting: Model) -> Sample:
    if shares_samples(drawing, fitting) or not sample.has_panel:  # the latter comes from `expected_for`
        return sample
    return replace(fitting.collect(sample.panel), n=sample.n)


def expected_for(drawing: Model, values: Values, n: float, fitting: Model) -> Sample:
    """The sample of size n that has exactly the probabilities of `drawing`."""
    if not isinstance(drawing, DiscreteModel) or not isinstance(fitting, DiscreteModel):
        return drawing.expected(values, n)
    if shares_samples(drawing, fitting):
        return drawing.expected(values, n)
    return drawing.population(values).expected_for(fitting, n)
