"""An, Hu and Ni (2013), Section 5. The draft states only the discount factors; the other defaults are ours."""

from typing import Any

from pydantic import Field

from hdmc.config.dgp import Dgp, register_dgp
from hdmc.model.base import Model
from hdmc.papers.an_hu_ni.model import ALPHA, ETA, GAMMA, HiddenStateModel
from hdmc.settings import Whole


@register_dgp
class AnHuNi(Dgp):
    """A hidden, serially correlated state and two hidden present-bias types."""

    name = "an-hu-ni"
    defaults = {
        "delta": 0.9,
        "beta1": 1.0,
        "beta2": 0.7,
        **dict(zip(GAMMA, (-0.5, 3.0, -0.5), strict=True)),
        **dict(zip(ALPHA, (-0.5, 1.0, -2.5, 2.5, 3.0, 1.0, -2.0), strict=True)),
        **dict(zip(ETA, (-3.0, 1.0, 3.0, 3.5, -2.5), strict=True)),
        "share_type1": 0.5,
    }
    usual = {"sample_sizes": [5000], "estimators": ["mle"], "replications": 20}

    periods: Whole = Field(6, ge=1, le=200, description="periods observed, from the stationary distribution")
    interactions: bool = Field(False, description="add alpha5 x h' and alpha6 x type to (26), as Assumption 6 needs")

    def model(self) -> Model:
        return HiddenStateModel(periods=self.periods, interactions=self.interactions)

    def counterfactuals(self) -> dict[str, dict[str, Any]]:
        return {"no present bias": {"set": {"beta1": 1, "beta2": 1}}}
