"""A flaw that the search behind Tables 1 to 4 seems to have had. It is here only to rerun that search."""

from hdmc.arrays import Floats
from hdmc.estimators.base import Fitter, register_estimator
from hdmc.estimators.mle import Mle
from hdmc.estimators.searching import SearchingFitter
from hdmc.model.base import Model
from hdmc.model.needs import LOGIT_NEEDS, Need
from hdmc.search.scales import to_scale


class _Fitter(SearchingFitter):
    def first_point(self, start: Floats) -> Floats:
        return to_scale(start, self.scale)


@register_estimator
class RoundedLogOdds(Mle):
    """mle whose Nelder-Mead keeps a rounding error in its first log odds, as An, Hu and Xiao's seems to have.

    In the row (.2, .6, .2), the last entry computed as 1 - .2 - .6 is not exactly .2. The first log odds is then near
    1e-16 and not 0, the first simplex steps by 5% of that, and the coordinate never moves.
    """

    name = "ahx-rounded-log-odds"
    needs = (Need.DISCRETE, *LOGIT_NEEDS)

    def prepare(self, model: Model) -> Fitter:
        return _Fitter(self, model)
