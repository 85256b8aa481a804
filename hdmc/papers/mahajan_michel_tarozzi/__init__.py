"""Mahajan, Michel and Tarozzi (2020): consistent, naive and sophisticated households."""

from collections.abc import Iterable
from pathlib import Path

from hdmc.arrays import Values
from hdmc.config.paper import Condition, Paper, register_paper
from hdmc.model.base import Model
from hdmc.papers.mahajan_michel_tarozzi import conditions, constructive, dgp, types

__all__ = ["conditions", "constructive", "dgp", "types"]


@register_paper
class MahajanMichelTarozziPaper(Paper):
    name = "mahajan-michel-tarozzi"
    citation = "Mahajan, Michel and Tarozzi (2020)"
    claim = (
        "The paper reports that bednet purchases and retreatments reveal discount factors and the shares of "
        "consistent, naive and sophisticated households."
    )
    dgps = (dgp.MahajanMichelTarozzi.name, dgp.MahajanThreePeriod.name)
    published = Path(__file__).with_name("published.csv")

    def conditions(self, model: Model, values: Values) -> Iterable[Condition]:
        return conditions.conditions(model, values)
