"""Wang, Weiergraeber and Xiao (2023): present bias, identified by a terminating action."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from hdmc.arrays import Values
from hdmc.config.paper import Condition, Paper, register_paper
from hdmc.model.base import Model
from hdmc.papers.wang_weiergraeber_xiao import as_published, conditions, dgp, estimators

__all__ = ["as_published", "conditions", "dgp", "estimators"]


@register_paper
class WangWeiergraeberXiaoPaper(Paper):
    name = "wang-weiergraeber-xiao"
    citation = "Wang, Weiergraeber and Xiao (2023)"
    claim = (
        "The paper reports that a terminating action and a finite horizon let both discount factors be "
        "estimated with no normalisation of utility."
    )
    dgps = (dgp.WangWeiergraeberXiao.name,)
    published = Path(__file__).with_name("published.csv")

    def conditions(self, model: Model, values: Values) -> Iterable[Condition]:
        return conditions.conditions(model, values)

    def figures(self) -> Iterable[tuple[str, str, Any]]:
        from hdmc.papers.wang_weiergraeber_xiao.figures import figures  # Matplotlib is slow to import

        return figures()
