"""What a user should know before believing a fit to data."""

import math
from collections.abc import Collection, Iterator, Mapping

import numpy as np

from hdmc.discrete.model import DiscreteModel
from hdmc.discrete.panels import impossible_moves
from hdmc.errors import (
    ConvergenceWarning,
    Doubt,
    IdentificationWarning,
    InferenceWarning,
    SpecificationWarning,
)
from hdmc.estimators.base import Fit
from hdmc.estimators.remarks import MISSED_MAXIMUM, NO_FINITE_ESTIMATE, SINGULAR
from hdmc.fitting.sets import length
from hdmc.likelihood.first_steps import first_steps_for
from hdmc.model.base import Model
from hdmc.model.parameters import Parameter
from hdmc.samples.base import Counts, Panel, Sample
from hdmc.samples.visits import Visits

#: A bounded parameter is weakly identified if its confidence set is longer than this share of its range.
WEAK = 0.5
#: The model is called rejected below this p-value.
REJECTED = 0.01
#: A row of transitions is thin if it rests on fewer moves than this. They are many past this share of the rows.
FEW_MOVES, MANY_ROWS = 5, 0.1
#: Clustered errors are far larger than the plain ones past this ratio, and unreliable with fewer clusters than this.
FAR_LARGER, FEW_CLUSTERS = 1.5, 50


def _precision(fit: Fit, parameter: Parameter, rejected: bool, has_profile: bool) -> Iterator[Doubt]:
    name, width = parameter.name, parameter.upper - parameter.lower
    estimate, se = fit.estimates.get(name, math.nan), fit.se.get(name)
    unit = fit.units.get(name, 1.0)
    if se is None or math.isinf(se):
        return
    if not math.isnan(se):
        if max(3.92 * se, length(fit.sets.get(name, ()))) > WEAK * width or se > 10 * max(abs(estimate), unit):
            within = f", in a range of {width:.3g}" if math.isfinite(width) else ""
            remedy = "Report its profile set rather than its estimate, or hold a parameter with the option 'fixed'"
            yield Doubt.of(
                IdentificationWarning,
                f"{name} is weakly identified: its standard error is {se:.3g}{within}. "
                + (remedy if has_profile else "Do not rely on its estimate; mle gives a profile set"),
            )
    elif rejected:
        return
    elif SINGULAR in fit.notes:
        yield Doubt.of(
            IdentificationWarning,
            f"{name} has no standard error: the information is singular at the estimate; use the profile's set",
        )
    else:
        yield Doubt.of(
            IdentificationWarning,
            f"{name} is not identified at the estimate: the likelihood is flat in it. Hold it, or a parameter that "
            "offsets it, with the option 'fixed'",
        )


def fit_warnings(fit: Fit, model: Model, outputs: Collection[str], has_profile: bool) -> Iterator[Doubt]:
    rejected = fit.misfit < REJECTED
    if rejected:
        yield Doubt.of(
            SpecificationWarning,
            f"the model is rejected: no parameter value fits these choices (p = {fit.misfit:.2g}). The estimates are "
            "only the nearest that it comes, and their intervals assume that it is true; revise the model",
        )
    for note, text in fit.remarks.items():
        yield Doubt.of(ConvergenceWarning if note == MISSED_MAXIMUM else IdentificationWarning, text)
    if lost := [name for name in fit.unidentified if "[" not in name]:
        yield Doubt.of(
            IdentificationWarning,
            f"the effect on {', '.join(lost)} is not identified: it changes along a direction in which the likelihood "
            "is flat. Its estimate is one of many that fit equally well; report its profile set",
        )
    for name in model.expressions if isinstance(model, DiscreteModel) else ():
        if not math.isfinite(fit.estimates.get(name, 0.0)):
            yield Doubt.of(InferenceWarning, f"derived.{name} has no finite value at the estimates; rewrite it")
    for parameter in (each for each in model.parameters if each.name in outputs):
        name = parameter.name
        if parameter.inert:
            yield Doubt.of(
                IdentificationWarning,
                f"{name} is not identified: it cancels from every choice probability, so do not report it",
            )
        if name in fit.at_bound:
            yield Doubt.of(
                InferenceWarning,
                f"{name} is at a bound, {fit.estimates[name]:.4g}, where its standard error is only a rough guide; "
                + ("use its profile set" if has_profile else "mle gives a profile set"),
            )
        yield from _precision(fit, parameter, rejected, has_profile)
    if not fit.converged and not any(note.startswith(NO_FINITE_ESTIMATE) for note in fit.notes):
        yield Doubt.of(ConvergenceWarning, "the search did not converge; raise 'starts' or 'max_evaluations'")


def cluster_warnings(panel: Panel, clustered: bool, factors: Mapping[str, float]) -> Iterator[Doubt]:
    """`factors` are the ratios of the sandwich errors, clustered by individual, to the plain ones."""
    rows, counts = panel.cluster_sizes
    effective = (counts @ rows) ** 2 / (counts @ rows**2)
    if clustered and effective < FEW_CLUSTERS:
        worth = f", of such unequal sizes that they are worth {effective:.0f}" if effective < 0.9 * counts.sum() else ""
        yield Doubt.of(
            InferenceWarning,
            f"there are only {counts.sum():,.0f} clusters{worth}. With so few clusters the errors tend to be too "
            "small, the sets too short and the tests too ready to reject; use smaller clusters if you can",
        )
    beyond_chance = max(FAR_LARGER, 1 + 3 / math.sqrt(2 * effective))
    if larger := {name: factor for name, factor in factors.items() if factor > beyond_chance}:
        name = max(larger, key=lambda each: larger[each])
        yield Doubt.of(
            InferenceWarning,
            f"with the sandwich, clustered by individual, the standard error of {name} is {larger[name]:.1f} times as "
            "large. The two agree in a large sample if the model is true, so these errors, sets and tests probably "
            "claim too much; use --se sandwich, or a richer model, such as one with more hidden types",
        )


def type_warnings(model: Model, sample: Sample, real: bool, p_present_bias: float, level: float) -> Iterator[Doubt]:
    if not isinstance(model, DiscreteModel):
        return
    if len(model.types) == 1:
        if p_present_bias < level:
            yield Doubt.of(
                SpecificationWarning,
                "beta = 1 is rejected in a model with one type. Hidden types can cause that, even if each is "
                "time-consistent; add design.types and test again before concluding that there is present bias",
            )
        return
    if model.share_logit or model.types_observed or not isinstance(sample, Visits) or not sample.histories:
        return
    late = sample.histories.period[sample.histories.firsts].any() or (real and sample.rows.late_starts)
    start = "the choices that are used start" if model.first_choice > model.first_observed else "the panel starts"
    if late and model.random_effects:
        if not model.states.covariates:
            yield Doubt.of(
                SpecificationWarning,
                f"{start} after period 1, so the first state may depend on the random effects, which this fit "
                "rules out. That can bias every estimate; add the first state as a covariate (Wooldridge 2005)",
            )
    elif late:
        regressors = ", ".join(variable.name for variable in model.states.own.variables if not variable.named)
        yield Doubt.of(
            SpecificationWarning,
            f"{start} after period 1, so the first state may depend on the type, which this fit rules out. "
            "That can bias every estimate; let the types' shares depend on the first state, with the estimator's "
            f"option 'shares: [{regressors or '...'}]'",
        )


def move_warnings(model: Model, panel: Panel) -> Iterator[Doubt]:
    """`model` has the first steps' estimates in place."""
    if not isinstance(model, DiscreteModel):
        return
    following = panel.following
    for name, rows in impossible_moves(model, panel).items():
        k = int(rows.argmax())
        after = f"to {model.states.label(following[k])}" if following[k] >= 0 else "to its end"
        yield Doubt.of(
            SpecificationWarning,
            f"{rows.sum():,} of {np.sum(following >= 0):,} moves cannot happen under the transition of {name}, such as "
            f"one from {model.states.label(panel.state[k])} {after} after '{model.actions[panel.action[k]]}'. The "
            "agent "
            "is taken not to expect them, which can bias every estimate. Correct the transition or the data, or "
            "estimate it with the option 'transitions: estimated', in a form that allows such moves",
        )


def first_step_warnings(model: Model, sample: Sample) -> Iterator[Doubt]:
    """On transitions estimated row by row. The rows that count are those of the states that the sample reaches."""
    if not isinstance(model, DiscreteModel) or not model.estimated:
        return
    assert isinstance(sample, Counts | Visits)
    steps, grid = first_steps_for(model, sample, model.estimated, None), model.grid
    visits, all_moves = sample if isinstance(sample, Visits) else Visits.of_table(sample), steps.moves_in(model, sample)
    for k, span in steps.spans.items():
        part = steps.parts[k]
        if part.method != "frequencies":
            continue
        cells = (grid.cells(visits.state, visits.period, a) for a in model.transitions.users(k))
        reached = np.unique([part.rows(grid, each, len(visits.state)) for each in cells])
        uncertain = reached[(part.known.widths[reached] > 1) | (not part.stated)]
        moves = np.bincount(part.known.row, all_moves[span])[uncertain]
        if (thin := int(np.sum(moves < FEW_MOVES))) > MANY_ROWS * len(reached):
            yield Doubt.of(
                SpecificationWarning,
                f"the moves of {part.name} are estimated by frequencies, but {thin:,} of their {len(reached):,} rows "
                f"rest on fewer than {FEW_MOVES} moves and {np.sum(moves == 0):,} on none. That can bias every "
                "estimate, by more than the intervals allow. Use a form whose few probabilities all states share, "
                "such as {increments: [...], origin: 0} or 'logit'; or list fewer variables under 'given'",
            )
