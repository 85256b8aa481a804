"""What a design can identify, and how well at each sample size, by calculation alone."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from hdmc.analysis.conditions import conditions_of
from hdmc.analysis.rows import IdentifyRow, columns_of
from hdmc.config.paper import Condition
from hdmc.config.study import Design, Study
from hdmc.engine.precision import Precision, precision, precision_of
from hdmc.errors import ConvergenceError, InputError, suggest
from hdmc.model.variant import Variant
from hdmc.wording import size

IDENTIFY_COLUMNS = columns_of(IdentifyRow)


@dataclass
class Identification:
    design: Design
    label: str  # of the estimator whose assumptions are used; empty for the design's own model
    assumed: list[str]
    precision: Precision
    conditions: list[Condition]
    sizes: list[int]
    targets: Mapping[str, float]  # the sd wanted, by parameter or '*'

    def needed(self, name: str) -> int | None:
        unit, target = self.precision.unit_sd[name], self.targets.get(name, self.targets.get("*"))
        return math.ceil(min((unit / target), 1e150) ** 2) if target and not math.isnan(unit) else None

    def identified(self, name: str) -> bool:
        return not math.isnan(self.precision.unit_sd[name])

    def rows(self) -> list[IdentifyRow]:
        return [
            IdentifyRow(
                panel=self.design.label,
                n=n,
                parameter=name,
                identified=self.identified(name),
                sd_bound=unit / math.sqrt(n),
                n_needed=self.needed(name),
                estimator=self.label,
            )
            for n in self.sizes
            for name, unit in self.precision.unit_sd.items()
        ]

    def findings(self) -> list[str]:
        found = [
            "Flat direction: " + " ".join(f"{w:+.3g} {name}" for name, w in each.items()) + "."
            for each in self.precision.flat
        ]
        for parameter in self.design.model.parameters:
            bound = self.precision.unit_sd.get(parameter.name, 0.0) / math.sqrt(max(self.sizes))
            if bound > parameter.upper - parameter.lower:
                found.append(
                    f"{parameter.name} is hopeless at N = {size(max(self.sizes))}: "
                    f"its bound, {bound:.3g}, exceeds its whole range."
                )
        return found


def _basis(design: Design, label: str | None, all_free: bool) -> tuple[str, list[str], Precision]:
    """The first estimator whose model contains the design, or else the design's own model."""
    exact = design.model.expected(design.values, 1.0)
    for method in [design.method(label)] if label else [] if all_free else design.methods:
        if found := precision_of(design, method.estimator, exact):
            model = method.model(design.form)
            return method.label, method.fixed_note() + model.assumptions(), found
        if label:
            raise InputError(f"the model of '{label}' does not contain the design, so no bound applies; choose another")
    model = design.form.variant(Variant())
    for candidate in (model, design.model):
        if found := precision(design, candidate, {}, exact):
            return "", candidate.assumptions(), found
    raise ConvergenceError("the information cannot be computed at these parameters; try less extreme ones")


def identify(
    study: Study,
    sizes: list[int] | None = None,
    targets: Mapping[str, float] | None = None,
    estimator: str | None = None,
    all_free: bool = False,
) -> list[Identification]:
    study.require_truth(sizes=not sizes)
    found = [
        Identification(
            design,
            *_basis(design, estimator, all_free),
            conditions_of(design.model, design.values),
            sizes or design.sample_sizes,
            targets or {},
        )
        for design in study.designs
    ]
    names = dict.fromkeys(name for each in found for name in each.precision.unit_sd)
    for name in set(targets or {}) - {"*", *names}:
        raise InputError(f"--sd: no parameter '{name}' is estimated; {suggest(name, names)}")
    return found
