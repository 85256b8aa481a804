"""An, Hu and Ni (2013): present bias with a hidden state and hidden types."""

from collections.abc import Iterable

from hdmc.arrays import Values
from hdmc.config.paper import Condition, Paper, register_paper
from hdmc.model.base import Model
from hdmc.papers.an_hu_ni import conditions, dgp, hidden_count, spectral

__all__ = ["conditions", "dgp", "hidden_count", "spectral"]


@register_paper
class AnHuNiPaper(Paper):
    name = "an-hu-ni"
    citation = "An, Hu and Ni (2013)"
    claim = (
        "This draft proposes to recover a hidden state and each hidden type's present bias by an "
        "eigendecomposition, and prints a design but no results."
    )
    dgps = (dgp.AnHuNi.name,)

    def conditions(self, model: Model, values: Values) -> Iterable[Condition]:
        return conditions.conditions(model, values)
