"""A small model's choice probabilities, from forms for the compiled solver that are built once."""

from collections.abc import Sequence

import numpy as np

from hdmc.arrays import Floats, Values
from hdmc.kernels import solver
from hdmc.model.discrete import DiscreteModel, no_solution
from hdmc.model.likelihood import Likelihood, Notes


class AllFree(Likelihood):
    """It has no sample, and only makes a solver's primitives affine in all of a model's parameters."""

    def __init__(self, model: DiscreteModel) -> None:
        super().__init__(model.names, {})

    def load(self, sample: object) -> Notes:
        return {}

    def evaluate(self, x: Floats, gradient: Floats, information: Floats) -> float:
        return 0.0


class Forms:
    """Each type's form in all the parameters. They are only read, so threads may share them."""

    def __init__(self, model: DiscreteModel, forms: Sequence[solver.Form]) -> None:
        self.types, self.forms, self.horizon = model.types, forms, model.horizon
        used = np.any([form.du.any(axis=(0, 1)) | form.dfactors.any(axis=0) for form in forms], axis=0)
        for form in forms:
            used[form.beliefs.term[:, 2]] = True
        self.names = [name if needed else None for name, needed in zip(model.names, used, strict=True)]

    def probabilities(self, values: Values, periods: int | None) -> Floats:
        """(type, period, action, state)."""
        x, found = np.array([values[name] if name else 0.0 for name in self.names], float), []
        for kind, form in zip(self.types, self.forms, strict=True):
            out = solver.empty_solution(form, (periods or self.horizon) if self.horizon else 1, derivatives=False)
            if not solver.solve(form, x, out, derivatives=False):
                raise no_solution(kind)
            found.append(out.p)
        return np.array(found)
