"""An, Hu and Xiao (2018): subjective beliefs about the transitions."""

from collections.abc import Iterable
from pathlib import Path

from hdmc.arrays import Values
from hdmc.config.paper import Condition, Paper, register_paper
from hdmc.model.base import Model
from hdmc.papers.an_hu_xiao import closed_form, conditions, dgp, frozen

__all__ = ["closed_form", "conditions", "dgp", "frozen"]


@register_paper
class AnHuXiaoPaper(Paper):
    name = "an-hu-xiao"
    citation = "An, Hu and Xiao (2018)"
    claim = (
        "The paper reports that choices reveal mistaken beliefs about transitions, and that assuming rational "
        "expectations then biases the utilities."
    )
    dgps = (dgp.AnHuXiaoFinite.name, dgp.AnHuXiaoInfinite.name)
    published = Path(__file__).with_name("published.csv")

    def conditions(self, model: Model, values: Values) -> Iterable[Condition]:
        return conditions.conditions(model, values)
