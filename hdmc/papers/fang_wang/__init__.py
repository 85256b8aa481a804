"""Fang and Wang (2015): partial naivety, identified by an exclusion restriction."""

from collections.abc import Iterable
from pathlib import Path

from hdmc.arrays import Values
from hdmc.config.paper import Condition, Paper, register_paper
from hdmc.model.base import Model
from hdmc.papers.fang_wang import conditions, dgp, pml

__all__ = ["conditions", "dgp", "pml"]


@register_paper
class FangWangPaper(Paper):
    name = "fang-wang"
    citation = "Fang and Wang (2015)"
    claim = (
        "The paper reports that its two-step estimator recovers the discount factor, present bias and naivety "
        "to about 0.02 from fewer than 10,000 choices."
    )
    dgps = (dgp.FangWang.name,)
    published = Path(__file__).with_name("published.csv")

    def conditions(self, model: Model, values: Values) -> Iterable[Condition]:
        return conditions.conditions(model, values)
