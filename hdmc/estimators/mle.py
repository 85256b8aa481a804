"""Maximum likelihood."""

from hdmc.estimators.base import Fitter, register_estimator
from hdmc.estimators.searching import Searching, SearchingFitter
from hdmc.model.base import Model


@register_estimator
class Mle(Searching):
    """Full-solution maximum likelihood, for every model."""

    name = "mle"
    own_errors = ("information", "opg", "sandwich")

    def prepare(self, model: Model) -> Fitter:
        return SearchingFitter(self, model)
