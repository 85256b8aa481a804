"""What a run will produce, written down before it starts, so that its results can be read without the model."""

import math

import numpy as np

from hdmc.config.study import Design, Method, Study
from hdmc.engine.plan import REFERENCE_REPLICATIONS, EstimatorPlan, PanelPlan, ParameterPlan, Plan
from hdmc.engine.precision import precision_of
from hdmc.estimators.options import Structural
from hdmc.model.released import search_settings_of
from hdmc.samples.base import Sample


def signature(*arrays: np.ndarray) -> float:
    """A weighted sum that any change moves, and that rounding on another platform moves very little."""
    flat = np.nan_to_num(np.concatenate([array.ravel() for array in arrays]))
    return float(np.cos(np.arange(len(flat))) @ flat)


def draw_signature(sample: Sample) -> float:
    return signature(*sample.statistics()) / sample.n


def _estimator(design: Design, method: Method, exact: Sample) -> EstimatorPlan:
    model, found = method.model(design.form), precision_of(design, method.estimator, exact)
    unit_sd = found.unit_sd if found else {p.name: math.nan for p in model.parameters if p.inert}
    parameters = [
        ParameterPlan(
            name=name,
            true=design.truth.get(name),
            identified=not math.isnan(unit_sd.get(name, 0.0)),
            unit_sd=float(f"{unit_sd[name]:.6g}") if unit_sd.get(name, 0.0) > 0 else None,
        )
        for name in method.estimator.outputs(model)
    ]
    return EstimatorPlan(
        label=method.label,
        notes=method.notes(model),
        chaotic=method.estimator.chaotic,
        rugged=search_settings_of(model).multimodal and isinstance(method.estimator, Structural),
        started_at_truth=bool(method.started_at_truth),
        parameters=parameters,
    )


def _panel(study: Study, design: Design) -> PanelPlan:
    exact, first = design.model.expected(design.values, 1.0), range(REFERENCE_REPLICATIONS)
    return PanelPlan(
        label=design.label,
        sample_sizes=design.sample_sizes,
        estimators=[_estimator(design, method, exact) for method in design.methods],
        probabilities=signature(design.model.probabilities(design.values)),
        draws=[[draw_signature(study.sample(n, r, design)) for r in first] for n in design.sample_sizes],
    )


def plan_of(study: Study) -> Plan:
    study.require_truth(sizes=True)
    plugins = {plugin.name: plugin.digest for plugin in study.plugins}
    panels = [_panel(study, design) for design in study.designs]
    return Plan(config=study.resolved(), plugins=plugins, panels=panels)
