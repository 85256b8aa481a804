"""Predicted beside observed choices, at a study's values or at a fit's.

With hidden types a row's prediction weighs the types by the individual's earlier choices, so that it uses nothing
that came later.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hdmc.analysis.data import Data, Loaded, load_data
from hdmc.analysis.fitting import Fitted, Occasion, fit_sample
from hdmc.arrays import Floats, Ints, sums_at
from hdmc.config.study import Design, Study
from hdmc.discrete.model import DiscreteModel
from hdmc.effects.fitted import FittedModel
from hdmc.errors import ConvergenceError, InputError, suggest
from hdmc.estimators.requests import Request
from hdmc.likelihood.mixtures import MixtureLikelihood
from hdmc.model.logits import log_softmax
from hdmc.samples.base import COUNT, ID_LABEL, PERIOD_LABEL, Panel
from hdmc.simulating.summaries import used_rows, weights_of

PREDICT_COLUMNS = ("action", "rows", "observed", "predicted")
#: With an infinite horizon, the default groups are the states if they are at most so many.
MOST_STATES_SHOWN = 100


@dataclass
class Prediction:
    model: DiscreteModel
    panel: Panel  # the rows whose choices are used
    p: Floats  # (row, action)
    types: Floats  # (row, type): given the individual's whole history
    log_likelihood: float
    period_column: str  # as the file names it
    source: str
    notes: list[str]
    fitted: Fitted | None

    def keys(self, by: str | Sequence[str] | None) -> list[str]:
        """To group by. A text lists them with commas."""
        if by is not None:
            return list(dict.fromkeys(filter(None, map(str.strip, by.split(",") if isinstance(by, str) else by))))
        variables = [variable.name for variable in self.model.states.variables]
        if self.model.horizon:
            return [self.period_column if self.period_column not in variables else "period"]
        return variables if self.model.states.size <= MOST_STATES_SHOWN else variables[:1]

    def _key(self, name: str) -> tuple[Ints, Sequence[Any]]:
        """By row, a position among the values."""
        model, panel = self.model, self.panel
        if name in (axes := model.grid.axes(())):
            variable = model.states.variables[axes[name]]
            values = (
                variable.names if variable.named else [int(v) if v % 1 == 0 else v for v in variable.numbers.tolist()]
            )
            return np.asarray(model.grid.cells(panel.state)[axes[name]]), values
        if name == "period":
            return panel.period, range(1, int(panel.period.max()) + 2)
        if name == "state":
            return panel.state, range(model.states.size)
        if name != self.period_column:
            raise InputError(
                f"--by: there is no '{name}'; {suggest(name, dict.fromkeys(['period', self.period_column, *axes]))}"
            )
        texts, first, which = np.unique(panel.extra[PERIOD_LABEL].astype(str), return_index=True, return_inverse=True)
        labels = [int(float(text)) if text.removesuffix(".0").isdigit() else text for text in texts.tolist()]
        order = np.argsort(labels if all(isinstance(each, int) for each in labels) else panel.period[first])
        return np.argsort(order)[which], [labels[k] for k in order]

    def grouped(self, keys: Sequence[str]) -> list[dict[str, Any]]:
        """The shares are weighted, if the rows are."""
        columns, panel = list(map(self._key, keys)), self.panel
        positions = np.column_stack([np.zeros(len(panel), int), *(codes for codes, _ in columns)])
        groups, which = np.unique(positions, axis=0, return_inverse=True)
        weights, which, found = weights_of(panel), which.ravel(), []
        totals, rows = (sums_at(which, each, len(groups)) for each in (weights, panel.extra.get(COUNT)))
        observed, predicted = (
            np.array([sums_at(which, weights * column, len(groups)) for column in table.T]).T
            for table in (np.eye(self.p.shape[1])[panel.action], self.p)
        )
        for g in np.flatnonzero(totals).tolist():
            place = {key: values[k] for key, (_, values), k in zip(keys, columns, groups[g, 1:], strict=True)}
            for a, action in enumerate(self.model.actions):
                shares = {"observed": observed[g, a] / totals[g], "predicted": predicted[g, a] / totals[g]}
                found.append(
                    place | {"action": action, "rows": int(rows[g])} | {k: float(v) for k, v in shares.items()}
                )
        return found

    @property
    def row_columns(self) -> list[str]:
        types = [f"type_{name}" for name in self.model.type_names] if len(self.model.types) > 1 else []
        return ["id", "period", "action", *(f"p_{action}" for action in self.model.actions), *types]

    def each_row(self) -> Iterator[dict[str, Any]]:
        """With the file's own ids and periods."""
        panel, columns = self.panel, self.row_columns
        numbers = np.hstack((self.p, self.types))[:, : len(columns) - 3].tolist()
        actions = np.array(self.model.actions)[panel.action].tolist()
        for *labels, own in zip(
            panel.extra[ID_LABEL].tolist(), panel.extra[PERIOD_LABEL].tolist(), actions, numbers, strict=True
        ):
            yield dict(zip(columns, [*labels, *own], strict=True))


def _values(study: Study, design: Design, data: Data, label: str | None) -> tuple[FittedModel, Loaded, Fitted | None]:
    """The study's own, if it has them all and no estimator is named."""
    if design.complete and not label:
        loaded = load_data(study, design, data, labels=True)
        assert isinstance(loaded.form, DiscreteModel) and isinstance(design.model, DiscreteModel)
        model = replace(design.model, periods=loaded.form.periods, estimated=())
        return FittedModel(design, model, design.values, model.collect(loaded.sample.rows), True), loaded, None
    method = design.method(label) if label else design.methods[0]
    method = replace(method, scenarios={}, intervals=method.intervals.model_copy(update={"interval": "none"}))
    loaded = load_data(study, design, data, method, labels=True)
    request = Request(thorough=True) if method.estimator.own_errors else None
    fitted = fit_sample(Occasion(study, design, loaded.sample, loaded, request), method)
    return fitted.whole_model(), loaded, fitted


def predict(study: Study, data: Data, estimator: str | None = None, panel: str | None = None) -> Prediction:
    design = study.design(panel)
    if not isinstance(design.model, DiscreteModel):
        raise InputError(
            f"{study.source}: this model's choices depend on more than the observed state, which predict needs"
        )
    result, loaded, fitted = _values(study, design, data, estimator)
    model, every = result.model, loaded.sample.rows
    assert isinstance(model, DiscreteModel) and result.sample
    likelihood = model.likelihood((), result.values)
    likelihood.load(result.sample)
    with np.errstate(all="ignore"):
        height = likelihood.at(np.zeros(0))[0]
    if not np.isfinite(height):
        raise ConvergenceError("the model has no solution at these values; try less extreme ones")
    rows = used_rows(model, every)
    used = every.take(rows, np.cumsum(np.diff(every.id[rows], prepend=-1) > 0) - 1)
    period = used.period if model.horizon else np.zeros(len(used), int)
    by_type = model.probabilities(result.values, model.periods)[:, period, :, used.state]  # (row, type, action)
    weights = types = np.ones((len(used), 1))
    if isinstance(likelihood, MixtureLikelihood):
        logs = np.log(np.maximum(by_type[np.arange(len(used)), :, used.action], 1e-300))
        earlier = np.cumsum(logs, axis=0) - logs
        prior = (
            np.log(np.maximum(likelihood.prior, 1e-300)) + likelihood.ruled_out + np.zeros(likelihood.posterior.shape)
        )
        weights = np.exp(log_softmax(prior.T[used.id] + earlier - earlier[used.starts][used.id]))
        types = likelihood.posterior.T[used.id]
    source = f"the estimates of {fitted.label} on these data" if fitted else "the study's values"
    p = np.einsum("rk,rka->ra", weights, by_type)
    return Prediction(model, used, p, types, height, study.config.data.period, source, loaded.notes, fitted)
